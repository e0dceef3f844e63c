"""Keeping one connection's or service's live figures up to date.

A tracker's ledger holds the whole timeline, with the seconds that hysteresis has yet to decide;
gauges read that. Counters stop at `decided`, and never fall.
"""

from collections.abc import Iterable
from operator import ge
from typing import NamedTuple, TypeAlias

from monitor.core.live.timeline_index import Ledger
from monitor.core.rule_history import LEAST_PATIENCE
from monitor.core.timeline import Cause, Run, State
from monitor.core.times import FOREVER

# Available seconds, unavailable seconds, outages.
Counters: TypeAlias = tuple[int, int, int]

# Those, degraded seconds, and what it takes to count on from there: `decided` and `counted`.
Shown: TypeAlias = tuple[int, int, int, int, int, int, int, int]


class StateChange(NamedTuple):
    name: str
    available: bool
    since: int
    causes: tuple[Cause, ...] = ()


class Tracker:
    __slots__ = (
        "counted",
        "counters",
        "decided",
        "degraded",
        "fresh_until",
        "ledger",
        "name",
        "patience",
        "redo_from",
        "state",
    )

    def __init__(self, name: str, ledger: Ledger) -> None:
        self.name = name
        self.ledger = ledger
        self.decided = 0
        self.counters: Counters = (0, 0, 0)
        # The ledger's sums at `decided`, as they were when the counters last took them.
        self.counted: Counters = (0, 0, 0)
        self.degraded = 0
        self.redo_from = FOREVER
        self.state = State.UNKNOWN
        self.fresh_until = 0
        self.patience = LEAST_PATIENCE

    def current_state(self, now: int) -> State:
        """The latest decided state, whatever the exclusions; unknown once it is stale."""
        state, until = self.state, self.fresh_until
        if self.decided > now + LEAST_PATIENCE:  # by a clock that has since been set back
            state, until = self.ledger.last_known(now)
        return state if now - until <= self.patience else State.UNKNOWN

    def shown(self) -> Shown:
        return (*self.counters, self.degraded, self.decided, *self.counted)

    def resume(self, shown: Shown) -> None:
        """Count on from what was shown before a restart, unless the checkpoint is more recent."""
        if all(map(ge, shown[:5], self.shown())):
            self.counters, self.counted = shown[:3], shown[5:]
            self.degraded, self.decided = shown[3:5]

    def _count(self, decided: int) -> None:
        """Add what a correction raised, keep what it lowered, and add the newly decided seconds."""
        corrected = self.ledger.sums_at(self.decided)
        sums = self.ledger.sums_at(decided) if decided > self.decided else corrected
        counters, counted = self.counters, self.counted
        self.counters = (
            counters[0] + sums[0] - min(corrected[0], counted[0]),
            counters[1] + sums[1] - min(corrected[1], counted[1]),
            counters[2] + sums[2] - min(corrected[2], counted[2]),
        )
        self.counted = sums[:3]
        self.decided = max(decided, self.decided)

    def _move_through(self, runs: Iterable[Run]) -> list[StateChange]:
        changes = []
        for run in runs:
            if run.state and run.state is not self.state:
                self.state = run.state
                available = run.state is State.AVAILABLE
                changes.append(StateChange(self.name, available, run.start, run.causes))
        return changes
