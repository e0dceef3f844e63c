"""Keeping one connection's or service's live figures up to date.

A tracker's ledger holds the whole timeline, with the seconds that hysteresis has yet to decide;
gauges read that. Counters stop at `confirmed_until`, and never fall.
"""

from collections.abc import Iterable
from operator import ge
from typing import NamedTuple, TypeAlias

from monitor.core.live.timeline_index import TimelineIndex
from monitor.core.rule_history import MIN_STALE_AFTER
from monitor.core.timeline import Cause, Run, State
from monitor.core.times import FOREVER

# Available seconds, unavailable seconds, outages.
Counters: TypeAlias = tuple[int, int, int]

# The counters, degraded seconds, `confirmed_until` and `counter_baseline`.
CounterSnapshot: TypeAlias = tuple[int, int, int, int, int, int, int, int]


class StateChange(NamedTuple):
    name: str
    available: bool
    since: int
    causes: tuple[Cause, ...] = ()


class Tracker:
    __slots__ = (
        "confirmed_until",
        "counter_baseline",
        "counters",
        "degraded",
        "dirty_from",
        "fresh_until",
        "name",
        "stale_after",
        "state",
        "timeline",
    )

    def __init__(self, name: str, timeline: TimelineIndex) -> None:
        self.name = name
        self.timeline = timeline
        self.confirmed_until = 0
        self.counters: Counters = (0, 0, 0)
        # The ledger's sums at `confirmed_until`, as they were when the counters last took them.
        self.counter_baseline: Counters = (0, 0, 0)
        self.degraded = 0
        self.dirty_from = FOREVER
        self.state = State.UNKNOWN
        self.fresh_until = 0
        self.stale_after = MIN_STALE_AFTER

    def current_state(self, now: int) -> State:
        """The latest decided state, whatever the exclusions; unknown once it is stale."""
        state, until = self.state, self.fresh_until
        if self.confirmed_until > now + MIN_STALE_AFTER:  # by a clock that has since been set back
            state, until = self.timeline.last_known(now)
        return state if now - until <= self.stale_after else State.UNKNOWN

    def counter_snapshot(self) -> CounterSnapshot:
        return (*self.counters, self.degraded, self.confirmed_until, *self.counter_baseline)

    def resume(self, shown: CounterSnapshot) -> None:
        """Count on from what was shown before a restart, unless the checkpoint is more recent."""
        if all(map(ge, shown[:5], self.counter_snapshot())):
            self.counters, self.counter_baseline = shown[:3], shown[5:]
            self.degraded, self.confirmed_until = shown[3:5]

    def _count(self, confirmed_until: int) -> None:
        """Add what a correction raised, keep what it lowered, and add the newly decided seconds."""
        corrected = self.timeline.sums_at(self.confirmed_until)
        sums = (
            self.timeline.sums_at(confirmed_until)
            if confirmed_until > self.confirmed_until
            else corrected
        )
        counters, counter_baseline = self.counters, self.counter_baseline
        self.counters = (
            counters[0] + sums[0] - min(corrected[0], counter_baseline[0]),
            counters[1] + sums[1] - min(corrected[1], counter_baseline[1]),
            counters[2] + sums[2] - min(corrected[2], counter_baseline[2]),
        )
        self.counter_baseline = sums[:3]
        self.confirmed_until = max(confirmed_until, self.confirmed_until)

    def _move_through(self, runs: Iterable[Run]) -> list[StateChange]:
        changes = []
        for run in runs:
            if run.state and run.state is not self.state:
                self.state = run.state
                available = run.state is State.AVAILABLE
                changes.append(StateChange(self.name, available, run.start, run.causes))
        return changes
