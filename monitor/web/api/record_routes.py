"""/api/v1/history and /api/v1/annotations. They use the store on a thread, as it may be locked."""

import asyncio
import re
from collections.abc import Callable, Collection
from functools import partial
from typing import TYPE_CHECKING

from aiohttp import web

from monitor.core.errors import AvailmonError, UsageError
from monitor.reports.maintenance import checked_text
from monitor.reports.render.annotations import annotation_fields
from monitor.store.annotations import UnknownAnnotationError
from monitor.store.current_annotations import read_annotations
from monitor.web.api.decision_requests import author_of, json_object
from monitor.web.context import DAEMON, error

if TYPE_CHECKING:
    from monitor.reports.annotating import Outcome, Signature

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

        times = {key: _UNESCAPED_OFFSET.sub(r"\1+", given[key]) for key in _PERIOD if key in given}
        query = Query(times.get("from"), times.get("to"), times.get("month"), times.get("last"))
        record = Record.read(directory)
        names, kinds = given.getall("name", []), given.getall("kind", [])
        entries = record.select(names, kinds, *ends_of(query, config, now))
        return record.render(entries, form, config.zone).encode(errors="replace")

    try:
        _check_parameters(request, (*_PERIOD, "format"), ("name", "kind"))
        if form not in _CONTENT_TYPES:
            raise UsageError(f"format: write one of {', '.join(_CONTENT_TYPES)}")
        body = await asyncio.to_thread(rendered)
    except AvailmonError as failure:
        return error(_status(failure), _FLAG.sub("", str(failure)))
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
        directory = request.app[DAEMON].durable_state.directory
        found = await asyncio.to_thread(read_annotations, directory, request.query.get("name"))
    except AvailmonError as failure:
        return error(_status(failure), str(failure))
    return web.json_response({"annotations": [*map(annotation_fields, found)]})


@routes.post("/api/v1/annotations")
@routes.patch(_ANNOTATION)
async def add_or_change_annotation(request: web.Request) -> web.Response:
    state, number = request.app[DAEMON].durable_state, request.match_info.get("number")
    fields = await json_object(request, "the values" if number else "name, and ticket or cause")
    if isinstance(fields, web.Response):
        return fields
    if request.query:
        return error(400, "there are no parameters; put all values in the body, also dry_run")

    def decide(fields: dict[str, object], by: "Signature") -> "Outcome":
        from monitor.reports import annotating

        name = None if number else fields.pop("name", None)
        wanted = annotating.parse_request(fields, state.config, by.now)
        if number:
            return annotating.change(state.directory, int(number), wanted, by)
        if not isinstance(name, str):
            raise UsageError("name: give the name of the connection or service")
        return annotating.annotate(state.directory, name, wanted, by)

    signed = {key: fields.pop(key) for key in _SIGNATURE if key in fields}
    return await _decided(request, signed, partial(decide, fields))


@routes.delete(_ANNOTATION)
async def withdraw_annotation(request: web.Request) -> web.Response:
    def decide(by: "Signature") -> "Outcome":
        from monitor.reports.annotating import withdraw

        _check_parameters(request, _SIGNATURE)
        directory = request.app[DAEMON].durable_state.directory
        return withdraw(directory, int(request.match_info["number"]), by)

    signed: dict[str, object] = dict(request.query)
    flag = request.query.get("dry_run", "false")
    signed["dry_run"] = {"true": True, "false": False}.get(flag, flag)
    return await _decided(request, signed, decide)


async def _decided(
    request: web.Request, signed: dict[str, object], decide: Callable[["Signature"], "Outcome"]
) -> web.Response:
    daemon, dry_run = request.app[DAEMON], signed.get("dry_run", False)
    if not isinstance(dry_run, bool):
        return error(400, "dry_run: write true or false")
    now = int(daemon.clock())

    def outcome() -> "Outcome":
        from monitor.reports.annotating import Signature

        author = author_of(request, signed.get("author", ""))
        reason = checked_text(signed.get("reason", ""), "reason")
        return decide(Signature(now, author, reason, bool(dry_run)))

    try:
        done = await asyncio.to_thread(outcome)
    except AvailmonError as failure:
        return error(_status(failure), str(failure))
    await daemon.load_decisions()
    return web.json_response(done.document(), status=200 if done.old or dry_run else 201)


def _check_parameters(
    request: web.Request, single: Collection[str], repeatable: Collection[str] = ()
) -> None:
    for key in request.query:
        if key not in single and key not in repeatable:
            known = ", ".join((*single, *repeatable))
            raise UsageError(f"{key[:40]!r} is not a parameter; use {known}")
        if key in single and len(request.query.getall(key)) > 1:
            raise UsageError(f"{key} is given twice; remove one")


def _status(failure: AvailmonError) -> int:
    if isinstance(failure, UnknownAnnotationError):
        return 404
    return 400 if isinstance(failure, UsageError) else 503
