"""What the live figures of a connection and of a service have in common."""

from collections.abc import Iterable
from operator import ge
from typing import NamedTuple

from msgspec import Struct

from monitor.core.live.timeline_index import TimelineIndex
from monitor.core.live.withdrawals import Correction, Counters, Withdrawals, settle
from monitor.core.rule_history import MIN_STALE_AFTER
from monitor.core.timeline import Cause, Run, State
from monitor.core.times import FOREVER

_NOTHING_KNOWN = Correction((), (), exact=False)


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
    withdrawals: Withdrawals = ()


class StateChange(NamedTuple):
    name: str
    available: bool
    since: int
    causes: tuple[Cause, ...] = ()


class Tracker:
    """Gauges read `timeline`, which includes unconfirmed seconds. `counters` never decrease."""

    __slots__ = (
        "_correction",
        "cause",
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
        "withdrawals",
    )

    def __init__(self, name: str, timeline: TimelineIndex) -> None:
        self.name = name
        self.timeline = timeline
        self.confirmed_until = 0
        self.counters: Counters = (0, 0, 0)
        # The timeline's sums at `confirmed_until`, as they were when the counters last advanced.
        self.counter_baseline: Counters = (0, 0, 0)
        self.withdrawals: Withdrawals = ()
        # How confirmed seconds have changed since the counters last advanced. After a restart, the
        # counters can be newer than the timeline, so the first correction is never exact.
        self._correction: Correction | None = _NOTHING_KNOWN
        self.degraded = 0
        # The next recomputation starts no later than this second.
        self.dirty_from = FOREVER
        self.state = State.UNKNOWN
        # The end of the newest evidence for `state`, which is stale `stale_after` seconds later.
        self.fresh_until = 0
        self.stale_after = MIN_STALE_AFTER
        # While `current_state` is unknown: the unavailable dependency that explains it, if any.
        self.cause: str | None = None

    def current_state(self, now: int) -> State:
        """Return the latest confirmed state, ignoring exclusions, or UNKNOWN if it is stale."""
        state, until = self.state, self.fresh_until
        if self.confirmed_until > now + MIN_STALE_AFTER:  # the clock has been set back
            state, until = self.timeline.last_known(now)
        return state if now - until <= self.stale_after else State.UNKNOWN

    def counter_snapshot(self) -> CounterSnapshot:
        return CounterSnapshot(
            *self.counters,
            self.degraded,
            self.confirmed_until,
            *self.counter_baseline,
            self.withdrawals,
        )

    def resume(self, exported: CounterSnapshot) -> None:
        """Continue from the last scrape before a restart, unless the checkpoint is newer."""
        counters = (exported.available_seconds, exported.unavailable_seconds, exported.outages)
        shown, own = (*counters, exported.degraded_seconds), (*self.counters, self.degraded)
        is_later = shown != own or exported.confirmed_until >= self.confirmed_until
        if is_later and all(map(ge, shown, own)):
            self.counters, self.degraded = counters, exported.degraded_seconds
            self.confirmed_until, self.withdrawals = exported.confirmed_until, exported.withdrawals
            self.counter_baseline = (
                exported.baseline_available_seconds,
                exported.baseline_unavailable_seconds,
                exported.baseline_outages,
            )

    def continue_from(self, other: "Tracker") -> None:
        """Take over the counters and the announced state of the same connection."""
        self.counters, self.counter_baseline = other.counters, other.counter_baseline
        self.withdrawals, self._correction = other.withdrawals, other._correction
        self.confirmed_until, self.degraded = other.confirmed_until, other.degraded
        self.state = other.state

    def note_correction(self, correction: Correction) -> None:
        self._correction = correction.joined(self._correction) if self._correction else correction

    def note_unknown_past(self) -> None:
        """If this is the first update after a restart, any second may have changed since then."""
        if self._correction:
            self.note_correction(Correction.within(0, FOREVER))

    def rewind(self, second: int) -> None:
        """Drop the timeline from `second` on, and continue counting from its new end."""
        self._replace_timeline(second, [])
        self._advance_counters(self.confirmed_until)
        self.confirmed_until = min(self.confirmed_until, self.timeline.last_known(second)[1])
        self.counter_baseline = self.timeline.sums_at(self.confirmed_until)[:3]
        self.dirty_from = min(self.dirty_from, self.timeline.end)

    def _replace_timeline(self, since: int, runs: Iterable[Run]) -> None:
        timeline, until = self.timeline, self.confirmed_until
        old = timeline.runs(since, until)
        timeline.replace(since, runs)
        if old != (new := timeline.runs(since, until)):
            self.note_correction(Correction.of_runs(old, new))

    def _advance_counters(self, until: int) -> None:
        """Add the newly confirmed seconds, and the corrected seconds that were never counted."""
        before, correction = self.confirmed_until, self._correction
        sums = self.timeline.sums_at(before)[:3]
        if sums != self.counter_baseline or (correction and correction.exact):
            if correction is None or correction is _NOTHING_KNOWN:
                # No state has changed, so exclusions have, before the restart.
                correction = Correction.within(0, before, by_exclusion=True)
            self._count(sums, before, correction)
        self._correction = None
        if until > before:
            # After a rewind, time passes again over seconds that were already counted.
            repeats = any(each.periods[-1][1] > before for each in self.withdrawals)
            correction = Correction.within(before, until) if repeats else None
            self._count(self.timeline.sums_at(until)[:3], until, correction)
            self.confirmed_until = until

    def _count(self, sums: Counters, until: int, correction: Correction | None) -> None:
        counters, baseline = self.counters, self.counter_baseline
        gain = (sums[0] - baseline[0], sums[1] - baseline[1], sums[2] - baseline[2])
        if correction:
            gain, self.withdrawals = settle(
                self.withdrawals, correction, gain, self.timeline, until
            )
        self.counters = (counters[0] + gain[0], counters[1] + gain[1], counters[2] + gain[2])
        self.counter_baseline = sums

    def _follow_states(self, runs: Iterable[Run]) -> list[StateChange]:
        """Set `state` to that of each known run in turn, and return the changes."""
        changes = []
        for run in runs:
            if run.state and run.state is not self.state:
                self.state = run.state
                available = run.state is State.AVAILABLE
                changes.append(StateChange(self.name, available, run.start, run.causes))
        return changes
