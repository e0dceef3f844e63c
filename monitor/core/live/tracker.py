"""What the live figures of a connection and of a service have in common."""

from collections.abc import Iterable
from operator import ge
from typing import NamedTuple, TypeAlias

from msgspec import Struct
from msgspec.structs import astuple

from monitor.core.live.timeline_index import TimelineIndex
from monitor.core.rule_history import MIN_STALE_AFTER
from monitor.core.timeline import Cause, Run, State
from monitor.core.times import FOREVER

# Available seconds, unavailable seconds, outages.
Counters: TypeAlias = tuple[int, int, int]


class CounterSnapshot(Struct, array_like=True, frozen=True, gc=False):
    """The counters of one scrape, and what is needed to continue from them after a restart.

    It is stored as an array, so the order of the fields must not change.
    """

    available_seconds: int = 0
    unavailable_seconds: int = 0
    outages: int = 0
    degraded_seconds: int = 0
    confirmed_until: int = 0
    baseline_available_seconds: int = 0
    baseline_unavailable_seconds: int = 0
    baseline_outages: int = 0


class StateChange(NamedTuple):
    name: str
    available: bool
    since: int
    causes: tuple[Cause, ...] = ()


class Tracker:
    """Gauges read `timeline`, which includes unconfirmed seconds. `counters` never decrease."""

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
        # The timeline's sums at `confirmed_until`, as they were when the counters last advanced.
        self.counter_baseline: Counters = (0, 0, 0)
        self.degraded = 0
        # The next recomputation starts no later than this second.
        self.dirty_from = FOREVER
        self.state = State.UNKNOWN
        # The end of the newest evidence for `state`, which is stale `stale_after` seconds later.
        self.fresh_until = 0
        self.stale_after = MIN_STALE_AFTER

    def current_state(self, now: int) -> State:
        """Return the latest confirmed state, ignoring exclusions, or UNKNOWN if it is stale."""
        state, until = self.state, self.fresh_until
        if self.confirmed_until > now + MIN_STALE_AFTER:  # the clock has been set back
            state, until = self.timeline.last_known(now)
        return state if now - until <= self.stale_after else State.UNKNOWN

    def counter_snapshot(self) -> CounterSnapshot:
        return CounterSnapshot(
            *self.counters, self.degraded, self.confirmed_until, *self.counter_baseline
        )

    def resume(self, exported: CounterSnapshot) -> None:
        """Continue from the last scrape before a restart, unless the checkpoint is newer."""
        values = astuple(exported)
        if all(map(ge, values, (*self.counters, self.degraded, self.confirmed_until))):
            self.counters, self.counter_baseline = values[:3], values[5:]
            self.degraded = exported.degraded_seconds
            self.confirmed_until = exported.confirmed_until

    def _advance_counters(self, until: int) -> None:
        """Add the newly confirmed seconds to the counters.

        Counters must never decrease, so a correction to earlier seconds is applied only if it
        raises a sum.
        """
        corrected = self.timeline.sums_at(self.confirmed_until)
        sums = self.timeline.sums_at(until) if until > self.confirmed_until else corrected
        counters, baseline = self.counters, self.counter_baseline
        self.counters = (
            counters[0] + sums[0] - min(corrected[0], baseline[0]),
            counters[1] + sums[1] - min(corrected[1], baseline[1]),
            counters[2] + sums[2] - min(corrected[2], baseline[2]),
        )
        self.counter_baseline = sums[:3]
        self.confirmed_until = max(until, self.confirmed_until)

    def _follow_states(self, runs: Iterable[Run]) -> list[StateChange]:
        """Set `state` to that of each known run in turn, and return the changes."""
        changes = []
        for run in runs:
            if run.state and run.state is not self.state:
                self.state = run.state
                available = run.state is State.AVAILABLE
                changes.append(StateChange(self.name, available, run.start, run.causes))
        return changes
