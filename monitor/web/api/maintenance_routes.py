"""The /api/v1/maintenance routes. They use the store on a thread, because it may be locked."""

import asyncio
import json

from aiohttp import web

from monitor.core.errors import AvailmonError, UsageError
from monitor.reports import maintenance
from monitor.store import decisions
from monitor.web.context import DAEMON, error

_BODY_SECONDS = 30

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
    fields = await _json_object(request)
    if isinstance(fields, web.Response):
        return fields
    now = int(daemon.clock())
    try:
        author = _author(request, fields.pop("author", ""))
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
        author = _author(request, request.query.get("author", ""))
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


async def _json_object(request: web.Request) -> dict[str, object] | web.Response:
    if request.content_type != "application/json":
        return error(415, "set the Content-Type header to application/json")
    try:
        async with asyncio.timeout(_BODY_SECONDS):
            fields = json.loads(await request.read())
    except TimeoutError:
        return error(
            408, f"the body did not arrive within {_BODY_SECONDS} s; send the request again"
        )
    except web.HTTPRequestEntityTooLarge:
        return error(413, "the body is too large; name the connections with a glob")
    except (ValueError, RecursionError, web.RequestPayloadError, ConnectionError):
        fields = None
    if not isinstance(fields, dict):
        return error(
            400, "the body is not a JSON object; send one with connections, start, end and reason"
        )
    return fields


def _author(request: web.Request, given_name: object) -> str:
    """Return the author to record: the name that the client gave, if any, and its address."""
    name, address = maintenance.checked_text(given_name, "author"), f"http {request.remote}"
    return f"{name} ({address})" if name else address
