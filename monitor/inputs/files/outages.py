"""Collect the outages that the files list, and convert them to `status` events."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import NamedTuple, TypeAlias

from monitor.core.events import AnyEvent, Direction, Status
from monitor.core.intervals import Interval, subtract, union
from monitor.core.times import FOREVER, format_time
from monitor.inputs.files.diagnostics import Diagnostics, MissingResult

SIGNAL = "outage log"

_Key: TypeAlias = tuple[str, Direction | None]


class _OngoingOutage(NamedTuple):
    file: str
    line: int
    key: _Key
    start: int


class OutageLog:
    """The outages of all files. `span` is the interval from the first start to the last end."""

    def __init__(self, diagnostics: Diagnostics) -> None:
        self.span: Interval | None = None
        self.rows = 0
        # For each connection, the outages with each value of the column `signal`.
        self.causes: dict[str, dict[str, list[Interval]]] = {}
        self._diagnostics = diagnostics
        self._outages: dict[_Key, list[Interval]] = defaultdict(list)
        self._ongoing: list[_OngoingOutage] = []
        self._uptime: dict[_Key, list[tuple[int, int | None]]] = defaultdict(list)
        self._unknown: list[tuple[Collection[str], float | None, float | None]] = []

    def add(self, file: str, line: int, event: AnyEvent, start: float, end: float | None) -> None:
        """Add an outage of the connection and direction of `event`, or raise ValueError."""
        key, first = (event.connection, event.direction), math.floor(start)
        if end is None:
            self._ongoing.append(_OngoingOutage(file, line, key, first))
        elif not first < math.floor(end) < FOREVER:
            raise ValueError(f"the outage of {format_time(start)} does not end after it starts")
        else:
            self.cover(key, (first, math.floor(end)), [(first, math.floor(end))])
        listed = self.causes.setdefault(event.connection, {})
        cause = event.signal if isinstance(event, Status) else ""
        listed.setdefault(cause, []).append((first, FOREVER if end is None else math.floor(end)))
        self.rows += 1
        self._diagnostics.note(
            "The log lists outages only. All other time in the period counts as available, "
            "and outages that overlap or touch count as one."
        )

    def add_uptime(self, event: AnyEvent, start: float, end: float | None) -> None:
        """Add a period in which a connection was up, or raise ValueError."""
        if end is not None and not start <= end < FOREVER:
            raise ValueError(f"the period of {format_time(start)} ends before it starts")
        period = math.floor(start), None if end is None else math.floor(end)
        self._uptime[event.connection, event.direction].append(period)
        self.rows += 1
        self._diagnostics.note(
            "The log lists the periods in which a link was up. The time between two periods counts "
            "as an outage, and the time before the first and after the last is unknown."
        )

    def add_unknown(self, names: Collection[str], start: float | None, end: float | None) -> None:
        """Add a row that cannot be used. Without a start or an end, it reaches to the next row."""
        self._unknown.append((names, start, end))

    def cover(self, key: _Key, span: Interval, outages: list[Interval]) -> None:
        """Record that the logs cover `span`, and that it contains these outages."""
        self._outages[key] += outages
        first, last = self.span or span
        self.span = (min(first, span[0]), max(last, span[1]))

    def events(self) -> Iterator[AnyEvent]:
        self._add_ongoing_outages()
        for key, periods in self._uptime.items():
            yield from self._uptime_events(key, periods)
        if self.span is None:
            return
        yield from self.up_since(self.span[0])
        for key, outages in self._outages.items():
            listed = union(outages)
            unknown = self._unknown_intervals(key[0], listed)
            changes = {end: True for _, end in (*unknown, *listed)}
            yield from self._changes(key, changes | {start: False for start, _ in listed}, unknown)

    def spans(self) -> list[Interval]:
        """Return the intervals that the logs of outages and of up periods cover."""
        periods = (period for periods in self._uptime.values() for period in periods)
        return [(start, end or start + 1) for start, end in periods] + (
            [self.span] if self.span else []
        )

    def up_since(self, start: int) -> Iterator[AnyEvent]:
        """Mark each connection as up from `start`, also in a direction that has no outages."""
        for connection in dict.fromkeys(connection for connection, _ in self._outages):
            yield Status(connection=connection, time=start, up=True, signal=SIGNAL)

    def _add_ongoing_outages(self) -> None:
        latest = {key: max(outages, default=(0, 0))[0] for key, outages in self._outages.items()}
        for row in self._ongoing:
            latest[row.key] = max(latest.get(row.key, 0), row.start)
        for row in self._ongoing:
            if row.start < latest[row.key]:
                # If this counted as ongoing, one empty cell would make all later time an outage.
                self.rows -= 1
                cause = "the outage has no end, but a later outage is listed; fill in its end"
                self._diagnostics.skip(row.file, row.line, cause)
                self.add_unknown([row.key[0]], row.start, None)
                continue
            self.cover(row.key, (row.start, row.start + 1), [(row.start, FOREVER)])
            self._diagnostics.note(
                f"The outage of {format_time(row.start)} has no end, so it counts as ongoing."
            )
        self._ongoing.clear()

    def _uptime_events(self, key: _Key, rows: list[tuple[int, int | None]]) -> Iterator[AnyEvent]:
        # Only the newest period can be ongoing. An older one has lost the record of its end.
        newest = max(start for start, _ in rows)
        for start, end in rows:
            if end is None and start < newest:
                self.add_unknown([key[0]], start + 1, None)
        listed = union(
            (start, max(start + 1, end or (FOREVER if start == newest else 0)))
            for start, end in rows
        )
        last = listed[-1][1]
        unknown = [*self._unknown_intervals(key[0], listed), (last, FOREVER)]
        changes = {end: False for _, end in (*unknown, *listed) if listed[0][0] < end <= last}
        return self._changes(key, changes | {start: True for start, _ in listed}, unknown)

    def _unknown_intervals(self, connection: str, listed: list[Interval]) -> list[Interval]:
        found = []
        for names, start, end in self._unknown:
            if connection not in names or not listed:
                continue
            if start is None and end is not None:
                start = max((high for _, high in listed if high <= end), default=listed[0][0])
            elif end is None and start is not None:
                end = min((low for low, _ in listed if low >= start), default=FOREVER)
            low, high = sorted((math.floor(start or 0), math.floor(end or 0)))
            found.append((low, high))
        return subtract(union(found), listed)

    def _changes(
        self, key: _Key, changes: dict[int, bool], unknown: list[Interval]
    ) -> Iterator[AnyEvent]:
        connection, direction = key
        for start, _ in unknown:
            changes.pop(start, None)
            if start < FOREVER:
                self._diagnostics.missing.append(MissingResult([connection], start, start))
        for time, up in sorted(changes.items()):
            if time < FOREVER:
                yield Status(
                    connection=connection, time=time, direction=direction, up=up, signal=SIGNAL
                )
