"""Give each result of a polled log the time for which it is valid.

A result is valid until the next one. If the next one is over 2.5 intervals later, polling had
stopped. Then the result is valid for one interval, and the rest of the gap is unknown.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping
from operator import itemgetter
from typing import NamedTuple

from monitor.core.events import AnyEvent, Frames, Loopback, Status, StreamKey
from monitor.core.intervals import Interval, union
from monitor.core.rules import LoopbackRules
from monitor.inputs.files.diagnostics import MissingResult

_MAX_GAP_INTERVALS = 2.5
# A failed probe delays the next one by its time-out, which is at most this many seconds.
_MAX_TIMEOUT = 60
# A duration in whole minutes differs from the time to the next row by less than this.
_ROUNDING = 60


class Polling(NamedTuple):
    """The seconds from a result to the next, and the same while probes fail."""

    interval: int
    failed_interval: int


def missing_intervals(missing: Iterable[MissingResult]) -> dict[str, list[Interval]]:
    """Return for each connection the sorted intervals in which it lacks a result."""
    found = defaultdict(list)
    for names, start, end in missing:
        for name in names:
            found[name].append((math.floor(start), math.floor(end) + 1))
    return {name: union(intervals) for name, intervals in found.items()}


class _Series:
    __slots__ = ("event", "follows_failure", "gaps", "held", "missing", "polling")

    def __init__(
        self, event: Loopback | Status, polling: Polling | None, missing: list[Interval]
    ) -> None:
        self.event = event
        self.polling = polling
        self.missing = missing
        self.follows_failure = False
        # The last two gaps. If they recur, the interval has changed.
        self.gaps = (0, 0)
        # The state of the last poll that was passed on, if it has no expiry.
        self.held: bool | None = None

    def close(self, following: Loopback | Status | None) -> AnyEvent | None:
        """Return the waiting event with its duration, unless it adds nothing to the one before."""
        event, held = self.event, self.held
        self.event, self.held = following or event, None
        start = int(event.time)  # type: ignore[arg-type]
        gap = int(following.time) - start if following else None  # type: ignore[arg-type]
        if isinstance(event, Loopback):
            if self.polling and gap is not None and not (event.seconds or event.sample_series):
                next_fails = isinstance(following, Loopback) and not following.ok
                event.seconds = self._probe_span(self.polling, event, start, gap, next_fails)
            self.follows_failure = not event.ok
        elif event.valid_for is not None:
            if not self.polling and gap is not None and 0 < gap - event.valid_for < _ROUNDING:
                event.valid_for = None
        elif self.polling:
            span = self._span(self.polling.interval, self.polling.interval, start, gap)
            if span == gap and not self.missing:
                self.held = event.up
                return None if held == event.up else event
            event.valid_for = span
        return event

    def _probe_span(
        self, polling: Polling, event: Loopback, start: int, gap: int, next_fails: bool
    ) -> int:
        interval = expected = polling.interval
        if next_fails or not event.ok:
            expected = max(interval, min(polling.failed_interval, interval + _MAX_TIMEOUT))
        span = self._span(interval, expected, start, gap)
        if not (event.ok or next_fails or self.follows_failure):
            # One lost probe is not an outage, however long it took (X.147 C.2).
            return min(span, LoopbackRules(interval=interval).effective_enter - 1)
        return span

    def _span(self, interval: int, expected: int, start: int, gap: int | None) -> int:
        if gap is None:
            return interval
        earlier, self.gaps = self.gaps, (self.gaps[1], gap)
        if gap > _MAX_GAP_INTERVALS * expected and any(abs(gap - g) > gap / 10 for g in earlier):
            return interval
        if self.missing:
            index = bisect_left(self.missing, start + 1, key=itemgetter(1))
            if index < len(self.missing) and self.missing[index][0] < start + gap:
                gap = min(gap, interval)
        return max(1, gap)


def with_spans(
    batches: Iterable[list[AnyEvent]],
    polling: Mapping[tuple[str, str], Polling],
    rounded: Container[str],
    missing: Mapping[str, list[Interval]],
) -> Iterator[list[AnyEvent]]:
    """Set the durations of events in time order. `polling` is by connection and event type.

    An event is delayed until the next one of its stream. These two types may come in any order.
    """
    if not polling and not rounded:
        yield from batches
        return
    waiting: dict[tuple[str, StreamKey], _Series] = {}
    for batch in batches:
        ready: list[AnyEvent] = []
        for event in batch:
            name = event.connection
            if not isinstance(event, (Loopback, Status)):
                if isinstance(event, Frames) and (polled := polling.get((name, event.type))):
                    event.seconds = event.seconds or polled.interval
                ready.append(event)
            elif series := waiting.get((name, event.stream_key())):
                if closed := series.close(event):
                    ready.append(closed)
            elif (polled := polling.get((name, event.type))) or name in rounded:
                waiting[name, event.stream_key()] = _Series(event, polled, missing.get(name, []))
            else:
                ready.append(event)
        yield ready
    yield [last for series in waiting.values() if (last := series.close(None))]
