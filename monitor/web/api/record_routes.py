"""/api/v1/history and /api/v1/annotations. They use the store on a thread, as it may be locked."""

import asyncio
import re
from collections.abc import Awaitable, Callable, Collection
from functools import partial
from typing import TYPE_CHECKING

from aiohttp import web

from monitor.core.errors import AvailmonError, UsageError
from monitor.reports.render.annotations import annotation_fields
from monitor.web.api import annotations
from monitor.web.api.decision_requests import json_object
from monitor.web.context import DAEMON, error
from monitor.web.views import scope_of, status_of

if TYPE_CHECKING:
    from monitor.reports.annotating import Outcome

_PERIOD = ("from", "to", "month", "last")
_SIGNATURE: Collection[str] = ("author", "reason", "dry_run")
_CONTENT_TYPES = {"json": "application/json", "csv": "text/csv", "table": "text/plain"}
_FLAG = re.compile(rf"(?<![\w'\"-])--(?={'|'.join(_PERIOD)})")
# The + of an offset arrives as a space unless the client escaped it.
_UNESCAPED_OFFSET = re.compile(r"(T[0-9:.]+) (?=[0-9]{2}:?[0-9]{2}$)")
_ANNOTATION = "/api/v1/annotations/{number:[0-9]{1,18}}"

routes = web.RouteTableDef()


@routes.get("/api/v1/history")
async def history(request: web.Request) -> web.Response:
    daemon, given = request.app[DAEMON], request.query
    directory, config = daemon.durable_state.directory, daemon.durable_state.config
    form, now = given.get("format", "json"), int(daemon.clock())

    def rendered() -> bytes:
        from monitor.reports.history import Record, ends_of
        from monitor.reports.query import Query
        from monitor.reports.scopes.record import customer_record

        times = {key: _UNESCAPED_OFFSET.sub(r"\1+", given[key]) for key in _PERIOD if key in given}
        query = Query(times.get("from"), times.get("to"), times.get("month"), times.get("last"))
        record = Record.read(directory)
        if scope := scope_of(request):
            record = customer_record(record, scope)
        names, kinds = given.getall("name", []), given.getall("kind", [])
        entries = record.select(names, kinds, *ends_of(query, config, now))
        return record.render(entries, form, config.zone).encode(errors="replace")

    try:
        _check_parameters(request, (*_PERIOD, "format"), ("name", "kind"))
        if form not in _CONTENT_TYPES:
            raise UsageError(f"format: write one of {', '.join(_CONTENT_TYPES)}")
        body = await asyncio.to_thread(rendered)
    except AvailmonError as failure:
        return error(status_of(failure), _FLAG.sub("", str(failure)))
    return web.Response(
        body=body,
        content_type=_CONTENT_TYPES[form],
        charset="utf-8",
        headers={"X-Content-Type-Options": "nosniff"},
    )


@routes.get("/api/v1/annotations")
async def list_annotations(request: web.Request) -> web.Response:
    try:
        _check_parameters(request, ("name",))
        found = await annotations.visible(request, request.query.get("name"))
    except AvailmonError as failure:
        return error(status_of(failure), str(failure))
    return web.json_response({"annotations": [*map(annotation_fields, found)]})


@routes.post("/api/v1/annotations")
@routes.patch(_ANNOTATION)
async def add_or_change_annotation(request: web.Request) -> web.Response:
    number = request.match_info.get("number")
    fields = await json_object(request, "the values" if number else "name, and ticket or cause")
    if isinstance(fields, web.Response):
        return fields
    if request.query:
        return error(400, "there are no parameters; put all values in the body, also dry_run")
    signed = {key: fields.pop(key) for key in _SIGNATURE if key in fields}
    decide = partial(annotations.add_or_change, request, int(number) if number else None, fields)
    return await _decided(signed, decide)


@routes.delete(_ANNOTATION)
async def withdraw_annotation(request: web.Request) -> web.Response:
    try:
        _check_parameters(request, _SIGNATURE)
    except UsageError as failure:
        return error(400, str(failure))
    signed: dict[str, object] = dict(request.query)
    flag = request.query.get("dry_run", "false")
    signed["dry_run"] = {"true": True, "false": False}.get(flag, flag)
    number = int(request.match_info["number"])
    return await _decided(signed, partial(annotations.withdraw, request, number))


async def _decided(
    signed: dict[str, object], decide: Callable[[dict[str, object]], Awaitable["Outcome"]]
) -> web.Response:
    try:
        done = await decide(signed)
    except AvailmonError as failure:
        return error(status_of(failure), str(failure))
    is_new = not done.old and not signed.get("dry_run")
    return web.json_response(done.document(), status=201 if is_new else 200)


def _check_parameters(
    request: web.Request, single: Collection[str], repeatable: Collection[str] = ()
) -> None:
    for key in request.query:
        if key not in single and key not in repeatable:
            known = ", ".join((*single, *repeatable))
            raise UsageError(f"{key[:40]!r} is not a parameter; use {known}")
        if key in single and len(request.query.getall(key)) > 1:
            raise UsageError(f"{key} is given twice; remove one")
