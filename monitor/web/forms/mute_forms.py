"""The form that mutes a connection's notifications, and ends a mute."""

import asyncio

from aiohttp import web

from monitor.core.errors import AvailmonError, UsageError
from monitor.notify.mutes import mute_end, mute_name, unmatched_warnings
from monitor.reports.maintenance import checked_text
from monitor.store.mutes import Mute, add_mute, end_mute, list_mutes
from monitor.web.api.decision_requests import author_of
from monitor.web.context import DAEMON
from monitor.web.forms.form import Form, see_other
from monitor.web.views import NotOwnError, may_mute, require_name, scope_of, visible_mutes

_FIELDS = ("name", "duration", "reason", "author")

routes = web.RouteTableDef()


@routes.get("/mute")
async def show(request: web.Request) -> web.Response:
    form = Form.from_query(request)
    form.values.setdefault("duration", "2h")
    return await _mute_page(form)


@routes.post("/mute")
async def change(request: web.Request) -> web.Response:
    form = await Form.posted(request)
    if not form.errors:
        try:
            await (_unmute if form["unmute"] else _mute)(form)
            return see_other("mute", done="unmuted" if form["unmute"] else "muted")
        except AvailmonError as failure:
            form.refuse(failure, _FIELDS)
    return await _mute_page(form)


async def _mute(form: Form) -> None:
    daemon = form.request.app[DAEMON]
    state, config, now = daemon.durable_state, daemon.config, int(daemon.clock())
    name = mute_name(form["name"], "name")
    _check_own(form.request, name)
    require_name(scope_of(form.request), name)
    known = [*state.live.engine.connections, *config.configured_connections, *config.services]
    if await asyncio.to_thread(unmatched_warnings, name, known):
        raise UsageError(f"name: no connection or service matches {name!r}; check the spelling")
    entry = Mute(
        name,
        mute_end(form["duration"], None, config.zone, now),
        now,
        author_of(form.request, form["author"]),
        checked_text(form["reason"], "reason"),
    )
    await asyncio.to_thread(add_mute, state.directory, entry)


async def _unmute(form: Form) -> None:
    daemon = form.request.app[DAEMON]
    _check_own(form.request, form["unmute"])
    directory, now = daemon.durable_state.directory, int(daemon.clock())
    await asyncio.to_thread(end_mute, directory, form["unmute"], now)


def _check_own(request: web.Request, name: str) -> None:
    if not may_mute(scope_of(request), name):
        raise NotOwnError("name: this token may mute only its own connections, each by its name")


async def _mute_page(form: Form) -> web.Response:
    daemon, mutes = form.request.app[DAEMON], []
    try:
        directory, now = daemon.durable_state.directory, int(daemon.clock())
        mutes = await asyncio.to_thread(list_mutes, directory, now)
    except AvailmonError as failure:
        form.refuse(failure)
    scope = scope_of(form.request)
    return form.page(
        "mute.html",
        mutes=await asyncio.to_thread(visible_mutes, scope, mutes),
        own_mutes={each for each in mutes if may_mute(scope, each.name)},
    )
