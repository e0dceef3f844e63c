"""Lists and changes annotations for a caller. The JSON routes and the forms share this.

The store is used on a thread, because it may be locked. `signed` has `author`, `reason` and
`dry_run`, which are all optional.
"""

import asyncio
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from aiohttp import web

from monitor.core.accounting.annotations import Annotation
from monitor.core.errors import UsageError
from monitor.reports.maintenance import checked_text
from monitor.store.annotations import UnknownAnnotationError
from monitor.store.current_annotations import read_annotations
from monitor.web.api.decision_requests import author_of
from monitor.web.context import DAEMON
from monitor.web.views import require_name, scope_of

if TYPE_CHECKING:
    from monitor.reports.annotating import Outcome, Signature


async def visible(request: web.Request, name: str | None = None) -> list[Annotation]:
    directory, scope = request.app[DAEMON].durable_state.directory, scope_of(request)
    found = await asyncio.to_thread(read_annotations, directory, name)
    return [each for each in found if not scope or scope.may_see(each.name)]


async def add_or_change(
    request: web.Request,
    number: int | None,
    fields: Mapping[str, object],
    signed: Mapping[str, object],
) -> "Outcome":
    state = request.app[DAEMON].durable_state

    def decide(by: "Signature") -> "Outcome":
        from monitor.reports import annotating

        values = dict(fields)
        name = values.pop("name", None) if number is None else None
        wanted = annotating.parse_request(values, state.config, by.now)
        if number is not None:
            return annotating.change(state.directory, number, wanted, by)
        if not isinstance(name, str):
            raise UsageError("name: give the name of the connection or service")
        require_name(scope_of(request), name)
        return annotating.annotate(state.directory, name, wanted, by)

    return await _decided(request, number, signed, decide)


async def withdraw(request: web.Request, number: int, signed: Mapping[str, object]) -> "Outcome":
    def decide(by: "Signature") -> "Outcome":
        from monitor.reports import annotating

        return annotating.withdraw(request.app[DAEMON].durable_state.directory, number, by)

    return await _decided(request, number, signed, decide)


async def _decided(
    request: web.Request,
    number: int | None,
    signed: Mapping[str, object],
    decide: Callable[["Signature"], "Outcome"],
) -> "Outcome":
    daemon, scope = request.app[DAEMON], scope_of(request)
    if not isinstance(dry_run := signed.get("dry_run", False), bool):
        raise UsageError("dry_run: write true or false")
    if scope and number is not None and all(e.number != number for e in await visible(request)):
        raise UnknownAnnotationError(f"there is no annotation {number}, or it was withdrawn")
    now = int(daemon.clock())

    def outcome() -> "Outcome":
        from monitor.reports.annotating import Signature

        author = author_of(request, signed.get("author", ""))
        reason = checked_text(signed.get("reason", ""), "reason")
        done = decide(Signature(now, author, reason, bool(dry_run)))
        return done._replace(preview=scope.own_effects(done.preview)) if scope else done

    done = await asyncio.to_thread(outcome)
    await daemon.load_decisions()
    return done
