"""The share of call attempts that failed, over time: the integrand of E.550 5.4.

A connection's timeline keeps only verdicts, so these shares are collected separately. That is done
only for the connections that a group needs. They are stored as runs, so a year without failures is
a single run.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping
from operator import attrgetter
from typing import NamedTuple

from monitor.core.events import AnyEvent, Calls
from monitor.core.times import FOREVER

# Shares are integers, and this value means 100%. Sums of shares then have no rounding errors.
WHOLE = 10**12
# Used instead of a share when no call was attempted.
IDLE = -1
DIRECTIONS = ("", "forward", "reverse")
# The last two runs can still change. The last interval can get more counts, and those decide
# whether it is joined to the run before it.
OPEN_RUNS = 2


class CallRun(NamedTuple):
    """Seconds with an equal failure share. The counts and `time` are from its last interval."""

    start: int
    end: int
    attempts: float
    failed: float
    time: float

    @property
    def share(self) -> int:
        if not self.attempts:
            return IDLE
        return min(WHOLE, round(self.failed / self.attempts * WHOLE))


class CallLog:
    """The runs of each connection. As in a `calls` stream, late or repeated events are ignored."""

    def __init__(self) -> None:
        self._runs: dict[tuple[str, str], list[CallRun]] = {}

    def apply(self, events: Iterable[AnyEvent], bridges: Mapping[str, int]) -> None:
        """Log the calls of the connections in `bridges`. Its values are their `bridge` seconds."""
        if bridges:
            for event in events:
                if type(event) is Calls and event.connection in bridges:
                    self._add(event, bridges[event.connection])

    def within(self, name: str, direction: str, start: int, end: int) -> list[CallRun]:
        """Return the runs, cut to the period."""
        runs = self._overlapping(name, direction, start, end) if start < end else []
        if runs:
            runs[0] = runs[0]._replace(start=max(start, runs[0].start))
            runs[-1] = runs[-1]._replace(end=min(end, runs[-1].end))
        return runs

    def cut(self, name: str, direction: str, second: int) -> list[CallRun]:
        """Remove the seconds from `second` on, and return their runs."""
        removed = self.within(name, direction, second, FOREVER)
        if removed:
            kept = self._runs[name, direction] = self.within(name, direction, 0, second)
            if kept:
                kept[-1] = kept[-1]._replace(time=min(kept[-1].time, kept[-1].end - 1))
        return removed

    def put_back(self, name: str, direction: str, removed: Iterable[CallRun]) -> None:
        runs = self._runs_in_memory(name, direction)
        runs += [run for run in removed if not runs or run.start >= runs[-1].end]

    def revision(self, name: str, direction: str, until: int) -> float | None:
        """Return a cache key that stays the same while the seconds before `until` do not change."""
        runs = self._runs_in_memory(name, direction)
        if len(runs) > 1 and runs[-2].end >= until:
            return None
        return runs[-1].time if runs else -1

    def _overlapping(self, name: str, direction: str, start: int, end: int) -> list[CallRun]:
        runs = self._runs_in_memory(name, direction)
        first = bisect_right(runs, start, key=attrgetter("end"))
        return runs[first : bisect_left(runs, end, key=attrgetter("start"))]

    def _runs_in_memory(self, name: str, direction: str) -> list[CallRun]:
        return self._runs.setdefault((name, direction), [])

    def _add(self, event: Calls, bridge: int) -> None:
        time: float = event.time  # type: ignore[assignment]
        runs = self._runs_in_memory(event.connection, event.direction or "")
        start = int(time)
        end = start + (event.seconds or 1)
        attempts, failed = float(event.attempts), float(event.setup_errors + event.setup_failures)
        if runs:
            last = runs[-1]
            if time <= last.time:
                return
            if end <= last.end:
                runs[-1] = CallRun(*last[:2], last.attempts + attempts, last.failed + failed, time)
                return
            start = max(start, last.end)
            if (
                len(runs) > 1
                and runs[-2].share == last.share
                and last.start - runs[-2].end <= bridge
            ):
                runs[-2:] = [last._replace(start=runs[-2].start)]
        runs.append(CallRun(start, end, attempts, failed, time))
