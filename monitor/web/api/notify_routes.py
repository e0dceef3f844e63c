"""The /api/v1/mutes routes. They use the store on a thread, because it may be locked."""

import asyncio

from aiohttp import web

from monitor.core.errors import AvailmonError, UsageError
from monitor.notify.mutes import mute_end, mute_name, unmatched_warnings
from monitor.reports.maintenance import checked_text
from monitor.store.mutes import Mute, NotMutedError, add_mute, end_mute, list_mutes
from monitor.web.api.decision_requests import author_of, json_object
from monitor.web.context import DAEMON, error
from monitor.web.views import may_mute, scope_of, visible_mutes

_KEYS = ("connection", "duration", "until", "reason", "author")
_NOT_ALLOWED = "this token may mute only its own connections, each by its name"

routes = web.RouteTableDef()


@routes.get("/api/v1/mutes")
async def get_mutes(request: web.Request) -> web.Response:
    daemon = request.app[DAEMON]
    directory, now = daemon.durable_state.directory, int(daemon.clock())
    try:
        mutes = await asyncio.to_thread(list_mutes, directory, now)
    except AvailmonError as failure:
        return error(503, str(failure))
    visible = await asyncio.to_thread(visible_mutes, scope_of(request), mutes)
    return web.json_response({"mutes": [each.document() for each in visible]})


@routes.post("/api/v1/mutes")
async def mute(request: web.Request) -> web.Response:
    daemon = request.app[DAEMON]
    fields = await json_object(request, "connection and duration")
    if isinstance(fields, web.Response):
        return fields
    if set(fields) - set(_KEYS):
        return error(400, f"the only keys are {', '.join(_KEYS)}")
    config, now = daemon.config, int(daemon.clock())
    try:
        entry = Mute(
            mute_name(fields.get("connection"), "connection"),
            mute_end(fields.get("duration"), fields.get("until"), config.zone, now),
            now,
            author_of(request, fields.get("author", "")),
            checked_text(fields.get("reason", ""), "reason"),
        )
        if not may_mute(scope_of(request), entry.name):
            return error(403, _NOT_ALLOWED)
        await asyncio.to_thread(add_mute, daemon.durable_state.directory, entry)
    except AvailmonError as failure:
        return error(400 if isinstance(failure, UsageError) else 503, str(failure))
    measured = daemon.durable_state.live.engine.connections
    known = [*measured, *config.configured_connections, *config.services]
    warnings = await asyncio.to_thread(unmatched_warnings, entry.name, known)
    return web.json_response({**entry.document(), "warnings": warnings}, status=201)


@routes.delete("/api/v1/mutes")
async def unmute(request: web.Request) -> web.Response:
    daemon = request.app[DAEMON]
    if set(request.query) != {"connection"}:
        return error(400, "give the name or glob in the parameter connection, and no other")
    name, now = request.query["connection"], int(daemon.clock())
    if not may_mute(scope_of(request), name):
        return error(403, _NOT_ALLOWED)
    try:
        ended = await asyncio.to_thread(end_mute, daemon.durable_state.directory, name, now)
    except AvailmonError as failure:
        return error(404 if isinstance(failure, NotMutedError) else 503, str(failure))
    return web.json_response(ended.document())
