"""Lists and changes maintenance for a caller. The JSON routes and the forms share this.

The store is used on a thread, because it may be locked.
"""

import asyncio
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from aiohttp import web

from monitor.core.accounting.exclusions import Maintenance
from monitor.reports import maintenance
from monitor.reports.maintenance import Change, Listing, checked_text, record_fields
from monitor.reports.scopes.scope import Scope
from monitor.store import decisions
from monitor.store.decisions import MaintenanceRecord
from monitor.store.maintenance_endings import NoSuchEntry, end_maintenance, ended
from monitor.web.api.decision_requests import author_of
from monitor.web.api.maintenance_previews import preview_fields
from monitor.web.context import DAEMON, caller_of
from monitor.web.views import NotOwnError, require_own, scope_of


async def visible(request: web.Request, *, with_removed: bool = False) -> Listing:
    state, scope = request.app[DAEMON].durable_state, scope_of(request)

    def listing() -> Listing:
        found = maintenance.listing(state.directory, state.config, with_removed=with_removed)
        return _own_part(found, scope) if scope else found

    return await asyncio.to_thread(listing)


async def add(request: web.Request, fields: dict[str, object], *, dry_run: bool) -> dict[str, Any]:
    daemon, scope = request.app[DAEMON], scope_of(request)
    state, now = daemon.durable_state, int(daemon.clock())
    author, measured = (
        author_of(request, fields.pop("author", "")),
        [*state.live.engine.connections],
    )
    entry = await asyncio.to_thread(maintenance.parse, fields, state.config, now)
    await asyncio.to_thread(require_own, scope, entry.names)
    warnings = await asyncio.to_thread(maintenance.unmatched, entry, state.config, measured)
    if scope:
        # The most similar name may be that of another customer.
        warnings = [each.partition("; did you mean ")[0] for each in warnings]
    preview = await _preview(request, now, Change([entry]), dry_run)
    preview["warnings"][:0] = warnings
    if maintenance.recurs_in_all_past(entry) and _changes_figures(preview["changes"]):
        preview["warnings"].append(
            'this window also repeats in the past; an entry with "from": "now" does not'
        )
    number = 0
    if not dry_run:
        number = await asyncio.to_thread(
            decisions.add_maintenance, state.directory, entry, now, author
        )
        await daemon.load_decisions()
    record = record_fields(MaintenanceRecord(number, entry, now, author))
    return record | preview | {"id": number or None, "dry_run": dry_run}


async def end(
    request: web.Request, number: int, fields: Mapping[str, object], *, dry_run: bool
) -> dict[str, Any]:
    daemon = request.app[DAEMON]
    state, now = daemon.durable_state, int(daemon.clock())
    author, reason = _author_and_reason(request, fields)
    old = await changeable(request, number)
    at = maintenance.parse_end(fields.get("at", "now"), old.maintenance, state.config, now, "at")
    record = ended(old, at)
    change = Change.of_ending(old.maintenance, record.maintenance, at, now)
    preview = await _preview(request, now, change, dry_run)
    if not dry_run:
        await asyncio.to_thread(end_maintenance, state.directory, number, at, now, author, reason)
        await daemon.load_decisions()
    return record_fields(record) | preview | {"dry_run": dry_run}


async def remove(
    request: web.Request, number: int, fields: Mapping[str, object], *, dry_run: bool
) -> dict[str, Any]:
    daemon = request.app[DAEMON]
    directory, now = daemon.durable_state.directory, int(daemon.clock())
    author, reason = _author_and_reason(request, fields)
    record = await changeable(request, number)
    preview = await _preview(request, now, Change(removed=[record.maintenance]), dry_run)
    if not dry_run:
        record = await asyncio.to_thread(
            decisions.remove_maintenance, directory, number, now, author, reason
        )
        await daemon.load_decisions()
    return record_fields(record) | preview | {"dry_run": dry_run}


async def changeable(request: web.Request, number: int) -> MaintenanceRecord:
    """Return an entry that is in force, if the caller may change it."""
    scope, directory = scope_of(request), request.app[DAEMON].durable_state.directory
    if scope and all(each.id != number for each in (await visible(request)).records):
        raise NoSuchEntry(f"there is no maintenance {number}, or it was removed")
    record = await asyncio.to_thread(maintenance.stored_record, directory, number)
    if scope and not await asyncio.to_thread(all, map(scope.owns, record.maintenance.names)):
        raise NotOwnError(
            f"maintenance {number} also applies to names without this token's labels; "
            "ask the operator of the monitor to change it"
        )
    return record


def _own_part(listing: Listing, scope: Scope) -> Listing:
    def narrowed(entry: Maintenance) -> Maintenance:
        return replace(entry, names=scope.narrowed(entry.names))

    records = (replace(each, maintenance=narrowed(each.maintenance)) for each in listing.records)
    return listing._replace(
        configured=[each for each in map(narrowed, listing.configured) if each.names],
        records=[each for each in records if each.maintenance.names],
    )


def _author_and_reason(request: web.Request, fields: Mapping[str, object]) -> tuple[str, str]:
    author = author_of(request, fields.get("author", ""))
    return author, checked_text(fields.get("reason", ""), "reason")


async def _preview(request: web.Request, now: int, change: Change, dry_run: bool) -> dict[str, Any]:
    directory, labels = request.app[DAEMON].durable_state.directory, caller_of(request).labels
    return await preview_fields(directory, now, change, dry_run=dry_run, labels=labels)


def _changes_figures(changes: dict[str, Any] | None) -> bool:
    return not changes or bool(changes["connections"]["count"] or changes["services"]["count"])
