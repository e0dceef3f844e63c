"""The /api/v1/maintenance routes. They use the store on a thread, because it may be locked."""

import asyncio

from aiohttp import web

from monitor.core.errors import AvailmonError, UsageError
from monitor.reports import maintenance
from monitor.store import decisions
from monitor.web.api.decision_requests import author_of, json_object
from monitor.web.context import DAEMON, error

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
    now = int(daemon.clock())
    try:
        author = author_of(request, fields.pop("author", ""))
        entry = await asyncio.to_thread(maintenance.parse, fields, durable_state.config, now)
        known_names = list(durable_state.live.engine.connections)
        warnings = await asyncio.to_thread(
            maintenance.unmatched, entry, durable_state.config, known_names
        )
        number = await asyncio.to_thread(
            decisions.add_maintenance, durable_state.directory, entry, now, author
        )
    except AvailmonError as failure:
        return error(400 if isinstance(failure, UsageError) else 503, str(failure))
    await daemon.load_decisions()
    record = maintenance.record_fields(decisions.MaintenanceRecord(number, entry, now, author))
    return web.json_response(record | {"warnings": warnings}, status=201)


@routes.delete("/api/v1/maintenance/{id:[0-9]{1,18}}")
async def remove_maintenance(request: web.Request) -> web.Response:
    daemon = request.app[DAEMON]
    if set(request.query) - {"author", "reason"}:
        return error(400, "the only parameters are reason and author")
    try:
        author = author_of(request, request.query.get("author", ""))
        reason = maintenance.checked_text(request.query.get("reason", ""), "reason")
    except UsageError as failure:
        return error(400, str(failure))
    number, now = int(request.match_info["id"]), int(daemon.clock())
    try:
        record = await asyncio.to_thread(
            decisions.remove_maintenance,
            daemon.durable_state.directory,
            number,
            now,
            author,
            reason,
        )
    except AvailmonError as failure:
        return error(404 if isinstance(failure, UsageError) else 503, str(failure))
    await daemon.load_decisions()
    return web.json_response(maintenance.record_fields(record))
