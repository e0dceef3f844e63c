"""Rename and delete connections. A name can hold any character, so it is never in the path."""

import asyncio
from collections.abc import Callable
from typing import TYPE_CHECKING

from aiohttp import web

from monitor.core.errors import AvailmonError, UsageError, reading_option
from monitor.core.times import parse_time
from monitor.reports.maintenance import checked_text
from monitor.web.api.decision_requests import author_of, json_object
from monitor.web.context import DAEMON, error
from monitor.web.views import NotOwnError, require_name, scope_of, status_of

if TYPE_CHECKING:
    from monitor.reports.annotating import Signature
    from monitor.reports.renaming import Outcome

_SIGNATURE = ("author", "reason", "dry_run")

routes = web.RouteTableDef()


@routes.post("/api/v1/connections/rename")
async def rename(request: web.Request) -> web.Response:
    state = request.app[DAEMON].durable_state

    def decide(fields: dict[str, object], by: "Signature") -> "Outcome":
        from monitor.reports import renaming

        undo, reuse, old = _flag(fields, "undo"), _flag(fields, "reuse"), _name(fields, "old")
        if "since" in fields and (undo or not reuse):
            raise UsageError("since goes only with reuse; a renaming applies to the whole history")
        if reuse and "new" in fields:
            raise UsageError("reuse takes only the former name, as old; leave out new")
        names = [old, _name(fields, "new")] if "new" in fields else [old]
        if scope := scope_of(request):
            require_name(scope, old)
            if undo and "new" not in fields:
                raise UsageError("new: a token with labels must give both names of the renaming")
            if not all(map(scope.may_change, names)):
                raise NotOwnError(
                    f"{names[-1][:200]!r} would not have this token's labels; choose another name"
                )
        if undo:
            return renaming.undo(state.directory, names, by)
        if not reuse:
            return renaming.rename(state.directory, old, _name(fields, "new"), by)
        since = None
        if "since" in fields:
            with reading_option("since"):
                since = int(parse_time(str(fields["since"]), state.config.zone, by.now))
        return renaming.reuse(state.directory, old, since, by)

    return await _decided(request, ("old", "new", "undo", "reuse", "since"), decide)


@routes.post("/api/v1/connections/delete")
async def delete(request: web.Request) -> web.Response:
    def decide(fields: dict[str, object], by: "Signature") -> "Outcome":
        from monitor.reports import renaming

        name = _name(fields, "name")
        require_name(scope_of(request), name)
        if not by.dry_run and fields.get("confirm") != name:
            raise UsageError(
                "nothing was deleted; a deletion cannot be undone, so repeat the name as confirm"
            )
        return renaming.delete(request.app[DAEMON].durable_state.directory, name, by)

    return await _decided(request, ("name", "confirm"), decide)


async def _decided(
    request: web.Request,
    keys: tuple[str, ...],
    decide: Callable[[dict[str, object], "Signature"], "Outcome"],
) -> web.Response:
    daemon, body = request.app[DAEMON], await json_object(request, " and ".join(keys[:2]))
    if isinstance(body, web.Response):
        return body
    if request.query:
        return error(400, "there are no parameters; put all values in the body, also dry_run")
    fields = {key: value for key, value in body.items() if value is not None}

    def outcome() -> web.Response:
        from monitor.reports.annotating import Signature
        from monitor.reports.renaming import UnknownNameError

        try:
            if unknown := [key for key in fields if key not in keys + _SIGNATURE]:
                known = ", ".join(keys + _SIGNATURE)
                raise UsageError(f"{unknown[0][:40]!r} is not a key of this route; use {known}")
            author = author_of(request, fields.get("author", ""))
            reason = checked_text(fields.get("reason", ""), "reason")
            by = Signature(int(daemon.clock()), author, reason, _flag(fields, "dry_run"))
            done = decide(fields, by)
            if scope := scope_of(request):
                done = done._replace(preview=scope.own_effects(done.preview))
            return web.json_response(done.document(by.dry_run))
        except UnknownNameError as failure:
            return error(404, str(failure))
        except AvailmonError as failure:
            return error(status_of(failure), str(failure))

    # The store may be locked, so it is used on a thread.
    response = await asyncio.to_thread(outcome)
    await daemon.load_decisions()
    return response


def _name(fields: dict[str, object], key: str) -> str:
    if not isinstance(name := fields.get(key), str):
        raise UsageError(f"{key}: give the name of a connection, as text")
    return name


def _flag(fields: dict[str, object], key: str) -> bool:
    if not isinstance(value := fields.get(key, False), bool):
        raise UsageError(f"{key}: write true or false")
    return value
