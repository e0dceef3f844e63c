"""Collect the outages that the files list, and convert them to `status` events."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from monitor.core.events import AnyEvent, Direction, Status
from monitor.core.intervals import Interval, union
from monitor.core.times import FOREVER, format_time
from monitor.inputs.files.diagnostics import Diagnostics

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
        self._diagnostics = diagnostics
        self._outages: dict[_Key, list[Interval]] = defaultdict(list)
        self._ongoing: list[_OngoingOutage] = []

    def add(self, file: str, line: int, event: AnyEvent, start: float, end: float | None) -> None:
        """Add an outage of the connection and direction of `event`, or raise ValueError."""
        key, first = (event.connection, event.direction), math.floor(start)
        if end is None:
            self._ongoing.append(_OngoingOutage(file, line, key, first))
        elif not first < math.floor(end) < FOREVER:
            raise ValueError(f"the outage of {format_time(start)} does not end after it starts")
        else:
            self.cover(key, (first, math.floor(end)), [(first, math.floor(end))])
        self.rows += 1
        self._diagnostics.note(
            "The log lists outages only. All other time in the period counts as available, "
            "and outages that overlap or touch count as one."
        )

    def cover(self, key: _Key, span: Interval, outages: list[Interval]) -> None:
        """Record that the logs cover `span`, and that it contains these outages."""
        self._outages[key] += outages
        first, last = self.span or span
        self.span = (min(first, span[0]), max(last, span[1]))

    def events(self) -> Iterator[AnyEvent]:
        self._add_ongoing_outages()
        if self.span is None:
            return
        yield from self.up_since(self.span[0])
        for (connection, direction), outages in self._outages.items():
            for outage in union(outages):
                for time, up in zip(outage, (False, True), strict=True):
                    if time < FOREVER:
                        yield Status(
                            connection=connection,
                            time=time,
                            direction=direction,
                            up=up,
                            signal=SIGNAL,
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
                continue
            self.cover(row.key, (row.start, row.start + 1), [(row.start, FOREVER)])
            self._diagnostics.note(
                f"The outage of {format_time(row.start)} has no end, so it counts as ongoing."
            )
        self._ongoing.clear()
