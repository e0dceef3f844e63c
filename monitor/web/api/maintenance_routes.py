"""The /api/v1/maintenance routes. They use the store on a thread, because it may be locked."""

import asyncio
from typing import Any

from aiohttp import web

from monitor.config.parsing.values import parse_flag
from monitor.core.errors import AvailmonError, UsageError
from monitor.reports import maintenance
from monitor.reports.maintenance import Change
from monitor.store import decisions
from monitor.store.maintenance_endings import NoSuchEntry, end_maintenance, ended
from monitor.web.api.decision_requests import author_of, json_object
from monitor.web.api.maintenance_previews import preview_fields
from monitor.web.context import DAEMON, error

_ENTRY = "/api/v1/maintenance/{id:[0-9]{1,18}}"

routes = web.RouteTableDef()


@routes.get("/api/v1/maintenance")
async def list_maintenance(request: web.Request) -> web.Response:
    durable_state = request.app[DAEMON].durable_state
    everything = request.query.get("all", "false")
    if everything not in ("", "true", "1", "false", "0") or set(request.query) - {"all"}:
        return error(400, "the only parameter is all=true, which also lists removed entries")
    try:
        listing = await asyncio.to_thread(
            maintenance.listing,
            durable_state.directory,
            durable_state.config,
            with_removed=everything not in ("false", "0"),
        )
    except AvailmonError as failure:
        return error(503, str(failure))
    return web.json_response(listing.document())


@routes.post("/api/v1/maintenance")
async def add_maintenance(request: web.Request) -> web.Response:
    daemon = request.app[DAEMON]
    durable_state = daemon.durable_state
    fields = await json_object(request, "connections, start, end and reason")
    if isinstance(fields, web.Response):
        return fields
    directory, config, now = durable_state.directory, durable_state.config, int(daemon.clock())
    try:
        author, dry_run = author_of(request, fields.pop("author", "")), _is_dry(request, fields)
        entry = await asyncio.to_thread(maintenance.parse, fields, config, now)
        known_names = list(durable_state.live.engine.connections)
        warnings = await asyncio.to_thread(maintenance.unmatched, entry, config, known_names)
        preview = await preview_fields(directory, now, Change([entry]), dry_run=dry_run)
        number = 0
        if not dry_run:
            number = await asyncio.to_thread(
                decisions.add_maintenance, directory, entry, now, author
            )
    except AvailmonError as failure:
        return _refusal(failure)
    preview["warnings"][:0] = warnings
    if maintenance.recurs_in_all_past(entry) and _changes_figures(preview["changes"]):
        preview["warnings"].append(
            'this window also repeats in the past; an entry with "from": "now" does not'
        )
    if not dry_run:
        await daemon.load_decisions()
    record = maintenance.record_fields(decisions.MaintenanceRecord(number, entry, now, author))
    answer = record | preview | {"id": number or None, "dry_run": dry_run}
    return web.json_response(answer, status=200 if dry_run else 201)


@routes.post(f"{_ENTRY}/end")
async def end(request: web.Request) -> web.Response:
    daemon = request.app[DAEMON]
    fields = await json_object(request, "at and reason, which are both optional")
    if isinstance(fields, web.Response):
        return fields
    if set(fields) - {"at", "reason", "author", "dry_run"}:
        return error(400, "the only keys are at, reason, author and dry_run")
    directory, config = daemon.durable_state.directory, daemon.durable_state.config
    number, now = int(request.match_info["id"]), int(daemon.clock())
    try:
        author, dry_run = author_of(request, fields.get("author", "")), _is_dry(request, fields)
        reason = maintenance.checked_text(fields.get("reason", ""), "reason")
        old = await asyncio.to_thread(maintenance.stored_record, directory, number)
        at = maintenance.parse_end(fields.get("at", "now"), old.maintenance, config, now, "at")
        record = ended(old, at)
        change = Change.of_ending(old.maintenance, record.maintenance, at, now)
        preview = await preview_fields(directory, now, change, dry_run=dry_run)
        if not dry_run:
            await asyncio.to_thread(end_maintenance, directory, number, at, now, author, reason)
    except AvailmonError as failure:
        return _refusal(failure)
    if not dry_run:
        await daemon.load_decisions()
    return web.json_response(maintenance.record_fields(record) | preview | {"dry_run": dry_run})


@routes.delete(_ENTRY)
async def remove_maintenance(request: web.Request) -> web.Response:
    daemon = request.app[DAEMON]
    if set(request.query) - {"author", "reason", "dry_run"}:
        return error(400, "the only parameters are reason, author and dry_run")
    try:
        author, dry_run = author_of(request, request.query.get("author", "")), _is_dry(request, {})
        reason = maintenance.checked_text(request.query.get("reason", ""), "reason")
    except UsageError as failure:
        return error(400, str(failure))
    directory = daemon.durable_state.directory
    number, now = int(request.match_info["id"]), int(daemon.clock())
    try:
        record = await asyncio.to_thread(maintenance.stored_record, directory, number)
        change = Change(removed=[record.maintenance])
        preview = await preview_fields(directory, now, change, dry_run=dry_run)
        if not dry_run:
            record = await asyncio.to_thread(
                decisions.remove_maintenance, directory, number, now, author, reason
            )
    except AvailmonError as failure:
        return error(404 if isinstance(failure, UsageError) else 503, str(failure))
    if not dry_run:
        await daemon.load_decisions()
    return web.json_response(maintenance.record_fields(record) | preview | {"dry_run": dry_run})


def _is_dry(request: web.Request, fields: dict[str, object]) -> bool:
    """Take `dry_run` out of the body. In the query, it is also true without a value."""
    in_query = (value or True for value in request.query.getall("dry_run", ()))
    try:
        return any(list(map(parse_flag, (fields.pop("dry_run", False), *in_query))))
    except ValueError as failure:
        raise UsageError(f"dry_run: {failure}") from None


def _changes_figures(changes: dict[str, Any] | None) -> bool:
    return not changes or bool(changes["connections"]["count"] or changes["services"]["count"])


def _refusal(failure: AvailmonError) -> web.Response:
    if isinstance(failure, NoSuchEntry):
        return error(404, str(failure))
    return error(400 if isinstance(failure, UsageError) else 503, str(failure))
