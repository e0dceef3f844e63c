"""Select entries of the record, and write them for `availmon history` and its route."""

import csv
import io
import json
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import tzinfo
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Any

from monitor.config import Config
from monitor.config.parsing.problems import nearest
from monitor.core.accounting.globs import is_glob
from monitor.core.accounting.windows import Window, limits_of, with_limits
from monitor.core.errors import UsageError
from monitor.core.text import escape_formula
from monitor.core.times import FOREVER, YEAR, format_time
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.query import Query
from monitor.reports.render.schedules import schedule
from monitor.reports.render.terminal import paragraph
from monitor.reports.render.wording import counted, local_time, some
from monitor.store.config_changes import CONFIGURATION, Change, changes_in
from monitor.store.database import explained, open_for_reading
from monitor.store.names import DELETE, NameHistory
from monitor.store.record import Decision, read_record
from monitor.store.schedules import decode_schedule

KINDS = (
    *("annotation", "close", "configuration", "delete", "import", "maintenance", "prune"),
    *("reevaluation", "rename", "reopen", "retirement"),
)
_COLUMNS = (
    *("number", "id", "kind", "added_at", "added_by", "reason", "summary", "names"),
    *("from", "to", "withdraws", "withdrawn_by"),
)
_MOST_NAMES = 10
_MOST_CHANGES = 20
_INDENT = " " * 8


@dataclass(frozen=True)
class Record:
    """All entries of one store."""

    entries: Sequence[Decision]

    @classmethod
    def read(cls, directory: Path) -> "Record":
        with explained(directory), closing(open_for_reading(directory)) as database:
            return cls(read_record(database))

    def select(
        self,
        names: Sequence[str] = (),
        kinds: Collection[str] = (),
        start: int | None = None,
        end: int | None = None,
    ) -> list[Decision]:
        """A period selects the entries that were made in it, and those that affect its figures."""
        known = sorted({*KINDS, *(each.kind for each in self.entries)})
        for kind in kinds:
            if kind not in known:
                near = nearest(kind, known)
                fix = f"did you mean {near}?" if near else f"use {', '.join(known)}"
                raise UsageError(f"{kind[:40]!r} is not a kind of entry; {fix}")
        low, high = start or 0, FOREVER if end is None else end
        if low >= high:
            raise UsageError("the period is empty; its start must be earlier than its end")
        about = self._ids_about(names) if names else set()
        return [
            each
            for each in self.entries
            if not kinds or each.kind in kinds
            if not names or each.id in about
            if low <= (each.added_at or 0) < high or self.bears_on(each, low, high)
        ]

    def _ids_about(self, names: Sequence[str]) -> set[str]:
        """An entry is found under a connection's name of that time, and under its last name."""

        def is_wanted(entry: Decision) -> bool:
            return any(_is_about(entry, name) for name in names)

        entries = self.entries
        found = {each.id for each in entries if is_wanted(each)}
        # A deletion ends the renamings, so also use the names of the time just before it.
        ends = [
            n for n, e in enumerate(entries) if e.kind == DELETE and e.names[1:] and is_wanted(e)
        ]
        for end in (*ends, len(entries)):
            renamed = NameHistory(entries[:end]).current_record(entries[:end])
            found.update(each.id for each in renamed if is_wanted(each))
        return found

    def bears_on(self, entry: Decision, start: int, end: int) -> bool:
        """Return whether the entry affects the figures of this period, or once did."""
        if entry.kind == CONFIGURATION and entry.details["is_complete"]:
            return any(change_bears_on(entry, each, start, end) for each, _ in changes_in(entry))
        if window := window_of(entry):
            # Any schedule that has a window in the period has one within its first years.
            first = max(start, entry.since or 0)
            return bool(window.within(first, min(end, first + 3 * YEAR)))
        if earlier := self._earlier_version.get(entry.id):
            return entry.overlaps(start, end) or earlier.overlaps(start, end)
        if entry.until is None and entry.kind != "retirement":
            # An entry without an end would otherwise be in the reports of all later periods.
            return entry.overlaps(start, end) and (entry.added_at or 0) >= start
        return entry.overlaps(start, end)

    def withdrawal_of(self, entry: Decision) -> Decision | None:
        return self._withdrawals.get(
            entry.details.get("changes") if _is_change(entry) else entry.id
        )

    def fields(self, entry: Decision) -> dict[str, Any]:
        """Return the JSON form of an entry, without its `details`."""
        withdrawal = self.withdrawal_of(entry)
        values = (
            *(entry.number, entry.id, entry.kind, _time(entry.added_at), entry.added_by),
            *(entry.reason, entry.summary, list(entry.names), _time(entry.since)),
            *(_time(entry.until), self._numbers.get(entry.withdraws or "")),
            withdrawal and withdrawal.number,
        )
        return dict(zip(_COLUMNS, values, strict=True))

    def render(self, entries: Sequence[Decision], form: str, zone: tzinfo) -> str:
        if form == "json":
            listed = [self.fields(each) | {"changes": _changes(each)} for each in entries]
            return json.dumps({"entries": listed}, indent=2) + "\n"
        if form == "csv":
            return self._csv(entries)
        return "".join(f"{line}\n" for each in entries for line in self._lines(each, zone))

    def _csv(self, entries: Sequence[Decision]) -> str:
        output = io.StringIO()
        writer = csv.writer(output, lineterminator="\n")
        writer.writerow(_COLUMNS)
        for entry in entries:
            row = (self.fields(entry) | {"names": some(entry.names, 100)}).values()
            writer.writerow(escape_formula(e) if isinstance(e, str) else e for e in row)
        return output.getvalue()

    def _lines(self, entry: Decision, zone: tzinfo) -> Iterator[str]:
        yield from paragraph(
            f"{entry.kind}, {entered(entry, zone)}", f"{entry.number:<7} ", _INDENT
        )
        texts = [entry.summary, subject(entry.names, period_of(entry, zone))]
        if entry.kind == CONFIGURATION:
            changes = [f"{change} ({subject(names, '')})" for change, names in changes_in(entry)]
            texts = changes[:_MOST_CHANGES]
            if more := len(changes) - len(texts):
                texts.append(f"The JSON format lists {counted(more, 'more change')}.")
            if not entry.details["is_complete"]:
                texts.append("There were more changes than the record lists.")
        if entry.reason:
            texts.append(f"Reason: {entry.reason}")
        if withdrawal := self.withdrawal_of(entry):
            texts.append(f"Withdrawn by entry {withdrawal.number}.")
        for text in filter(None, texts):
            yield from paragraph(text, _INDENT, f"{_INDENT}  ")

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {each.id: each.number for each in self.entries}

    @cached_property
    def _withdrawals(self) -> dict[str | None, Decision]:
        return {each.withdraws: each for each in self.entries if each.withdraws}

    @cached_property
    def _earlier_version(self) -> dict[str, Decision]:
        """A change that shortens an annotation also affects the time that it leaves out."""
        earlier, latest = {}, {each.id: each for each in self.entries}
        for entry in filter(_is_change, self.entries):
            first = entry.details["changes"]
            earlier[entry.id], latest[first] = latest.get(first, entry), entry
        return earlier


def ends_of(query: Query, config: Config, now: int) -> tuple[int | None, int | None]:
    return query.given_ends(Dataset([], config, now))


def change_bears_on(entry: Decision, change: Change, start: int, end: int) -> bool:
    """A changed setting is of interest only for the periods that had begun when it changed."""
    if (change.since or 0) >= end:
        return False
    return (entry.added_at or 0) >= start if change.until is None else start < change.until


def window_of(entry: Decision) -> Window | None:
    """Return the windows that a maintenance entry affects."""
    if entry.kind != "maintenance":
        return None
    window = decode_schedule(json.dumps(entry.details["schedule"]))
    _, end = limits_of(window)
    # An early end stores the windows that remain, but it affects those that it cancels.
    return with_limits(window, end, entry.until or FOREVER) if entry.since == end else window


def entered(entry: Decision, zone: tzinfo) -> str:
    when = (
        "at an unknown time" if entry.added_at is None else f"on {local_time(entry.added_at, zone)}"
    )
    return f"by {entry.added_by or 'an unknown author'} {when}"


def period_of(entry: Decision, zone: tzinfo) -> str:
    if window := window_of(entry):
        return schedule(window, zone)
    since = "" if entry.since is None else f"from {local_time(entry.since, zone)}"
    if entry.until is None:
        return since
    return f"{since or 'up'} to {local_time(entry.until, zone)}"


def subject(names: Sequence[str], period: str) -> str:
    listed = "all names" if "*" in names else some(names, _MOST_NAMES)
    return ", ".join(filter(None, (listed and f"for {listed}", period)))


def _is_change(entry: Decision) -> bool:
    return entry.kind == "annotation" and "changes" in entry.details


def _is_about(entry: Decision, pattern: str) -> bool:
    if entry.affects(pattern):
        return True
    return is_glob(pattern) and any(fnmatchcase(name, pattern) for name in entry.names)


def _changes(entry: Decision) -> list[dict[str, Any]]:
    if entry.kind != CONFIGURATION:
        return []
    return [
        {"key": change.key, "names": names, "old": change.old, "new": change.new}
        for change, names in changes_in(entry)
    ]


def _time(second: int | None) -> str | None:
    return None if second is None else format_time(second)
