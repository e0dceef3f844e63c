"""The part of the record that concerns one customer."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from monitor.reports.history import Record
from monitor.reports.scopes.scope import Scope
from monitor.store.config_changes import CONFIGURATION, Change, changes_in
from monitor.store.names import NameHistory
from monitor.store.record import Decision

# These summaries give the credit of all the names together.
_SHARED_SUMMARIES = {"close": "Closed a statement.", "reopen": "Reopened a statement."}
_SETTINGS_WITH_NAMES = ("all", "any", "depends_on", "connections")


def customer_record(record: Record, scope: Scope) -> Record:
    entries = []
    for entry in NameHistory(record.entries).current_record(record.entries):
        if not (names := scope.narrowed(entry.names)):
            continue
        if entry.kind == CONFIGURATION:
            if not (changes := list(_own_changes(entry, scope))):
                continue
            details = {**entry.details, "changes": changes}
            entry = replace(entry, summary="Loaded another configuration.", details=details)
        elif names != entry.names:
            entry = replace(entry, summary=_SHARED_SUMMARIES.get(entry.kind, entry.summary))
        entries.append(scope.hide(replace(entry, names=names)))
    return Record(entries)


def _own_changes(entry: Decision, scope: Scope) -> Iterator[dict[str, Any]]:
    for change, listed in changes_in(entry):
        section, _, name = change.place.partition(".")
        is_shown = not name or (section == "contracts" and scope.may_see_contract(name))
        if is_shown and (names := scope.narrowed(listed)):
            yield _without_names(change, scope)._asdict() | {"names": list(names)}


def _without_names(change: Change, scope: Scope) -> Change:
    if change.setting.partition(".")[0] in _SETTINGS_WITH_NAMES:
        # The list may have globs, and names that no longer exist.
        return change._replace(old=change.old and "a list", new=change.new and "a new list")
    return change._replace(old=scope.hide(change.old), new=scope.hide(change.new))
