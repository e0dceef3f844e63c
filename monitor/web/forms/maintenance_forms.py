"""The forms that enter, end and withdraw maintenance."""

import asyncio
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from aiohttp import web

from monitor.core.accounting.exclusions import Maintenance
from monitor.core.accounting.windows import Once
from monitor.core.errors import AvailmonError, UsageError
from monitor.core.times import DAY, format_time
from monitor.reports.maintenance import parse
from monitor.reports.render.wording import DAY_NAMES
from monitor.web.api import maintenance
from monitor.web.context import DAEMON
from monitor.web.forms.form import Form, see_other

_FIELDS = ("connections", "start", "end", "duration", "days", "reason", "author", "at")
_MOST_LISTED = 100

routes = web.RouteTableDef()


@routes.get("/maintenance")
async def show(request: web.Request) -> web.Response:
    form = Form.from_query(request)
    form.values["connections"] = form["name"]
    return await _entry_page(form)


@routes.post("/maintenance")
async def enter(request: web.Request) -> web.Response:
    form = await Form.posted(request)

    async def decide(dry_run: bool) -> Mapping[str, Any]:
        fields = await asyncio.to_thread(_entry_fields, form)
        return await maintenance.add(request, fields | form.given("author"), dry_run=dry_run)

    if await form.decide(decide, _FIELDS):
        return see_other("maintenance", done="entered")
    return await _entry_page(form)


@routes.get("/maintenance-end")
@routes.get("/maintenance-withdraw")
async def show_change(request: web.Request) -> web.Response:
    return await _change_page(Form.from_query(request))


@routes.post("/maintenance-end")
@routes.post("/maintenance-withdraw")
async def change(request: web.Request) -> web.Response:
    form, is_ending = await Form.posted(request), request.path == "/maintenance-end"
    action = maintenance.end if is_ending else maintenance.remove

    async def decide(dry_run: bool) -> Mapping[str, Any]:
        fields = form.given("at", "reason", "author")
        return await action(request, form.number("id"), fields, dry_run=dry_run)

    if await form.decide(decide, _FIELDS):
        return see_other("maintenance", done="ended" if is_ending else "withdrawn")
    return await _change_page(form)


def _entry_fields(form: Form) -> dict[str, object]:
    daemon = form.request.app[DAEMON]
    if not (names := form.lines("connections")):
        raise UsageError("connections: give at least one name or glob")
    if len(form.given("end", "duration")) != 1:
        raise UsageError("duration: give either a duration or an end")
    common = {"connections": names, "reason": form["reason"]}
    once = {**common, "start": "now", **form.given("start", "end", "duration")}
    if not (days := form.lines("days")):
        return once
    when = parse(once, daemon.config, int(daemon.clock())).when
    assert isinstance(when, Once)
    if when.end - when.start > DAY:
        raise UsageError("days: a window that repeats lasts at most 24 hours; shorten it")
    start, end = (
        f"{datetime.fromtimestamp(each, daemon.config.zone):%H:%M:%S}"
        for each in (when.start, when.end)
    )
    return {**common, "days": days, "start": start, "end": end, "from": format_time(when.start)}


async def _entry_page(form: Form) -> web.Response:
    now = int(form.request.app[DAEMON].clock())
    entries: list[tuple[int | None, Maintenance]] = []
    try:
        listing = await maintenance.visible(form.request)
        entries += [(each.id, each.maintenance) for each in reversed(listing.records)]
        entries += [(None, each) for each in listing.configured]
    except AvailmonError as failure:
        form.refuse(failure)
    rows = sorted(
        ((number, entry, _phase(entry, now)) for number, entry in entries),
        key=lambda row: row[2] == "Over",
    )
    return form.page("maintenance.html", rows=rows[:_MOST_LISTED], total=len(rows), days=DAY_NAMES)


def _phase(entry: Maintenance, now: int) -> str:
    when = entry.when
    if when.within(now, now + 1):
        return "Now"
    start, end = (when.start, when.end) if isinstance(when, Once) else (when.since, when.until)
    return "Over" if end <= now else "Planned" if now < start else "Repeats"


async def _change_page(form: Form) -> web.Response:
    record = None
    try:
        record = await maintenance.changeable(form.request, form.number("id"))
    except AvailmonError as failure:
        form.errors.clear()
        form.refuse(failure)
    is_ending = form.request.path == "/maintenance-end"
    return form.page("maintenance_change.html", record=record, is_ending=is_ending)
