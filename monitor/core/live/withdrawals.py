"""What the counters include but the timeline no longer does, so that nothing is counted twice.

A correction can take seconds out of the timeline, for example when maintenance is entered for the
past. The counters keep them, because they must not decrease. If the correction is undone, those
seconds return to the timeline. They are not new, and must not be added again. Other seconds are
new, even if they are also in the past, such as those of a backlog.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from msgspec import Struct

from monitor.core.intervals import Interval, clip, subtract, union
from monitor.core.live.timeline_index import TimelineIndex
from monitor.core.timeline import Run, State, overlay
from monitor.core.times import FOREVER

# Available seconds, unavailable seconds, outages.
Counters: TypeAlias = tuple[int, int, int]

# These limit the memory and the stored size for each connection.
_MAX_PERIODS = 6
_MAX_WITHDRAWALS = 16
_COUNTED = (State.AVAILABLE, State.UNAVAILABLE)


class Correction(NamedTuple):
    """A change to confirmed seconds: those in `lost` left a sum, and those in `gained` joined one.

    If it is not `exact`, both are one period that contains all changed seconds, and others too.
    """

    lost: Sequence[Interval]
    gained: Sequence[Interval]
    by_exclusion: bool = False
    exact: bool = True

    @classmethod
    def within(cls, start: int, end: int, by_exclusion: bool = False) -> "Correction":
        return cls([(start, end)], [(start, end)], by_exclusion, exact=False)

    @classmethod
    def of_exclusions(cls, old: Sequence[Interval], new: Sequence[Interval]) -> "Correction":
        return cls(subtract(new, old), subtract(old, new), by_exclusion=True)._limited()

    @classmethod
    def of_runs(cls, old: Sequence[Run], new: Sequence[Run]) -> "Correction":
        tracks = [[(run.start, run.end, run.state) for run in runs] for runs in (old, new)]
        changes = [part for part in overlay(tracks, 0, FOREVER) if part[2][0] != part[2][1]]
        lost, gained = (
            union((start, end) for start, end, states in changes if states[side] in _COUNTED)
            for side in (0, 1)
        )
        by_exclusion = any(State.EXCLUDED in states for *_, states in changes)
        return cls(lost, gained, by_exclusion)._limited()

    def period(self) -> Interval:
        periods = [*self.lost, *self.gained]
        return (min(periods)[0], max(end for _, end in periods)) if periods else (FOREVER, 0)

    def joined(self, other: "Correction") -> "Correction":
        starts, ends = zip(self.period(), other.period(), strict=True)
        return self.within(min(starts), max(ends), self.by_exclusion or other.by_exclusion)

    def _limited(self) -> "Correction":
        return self if len(self.lost) + len(self.gained) <= _MAX_PERIODS else self.joined(self)


class Withdrawal(Struct, array_like=True, frozen=True, gc=False):
    """What one correction removed. It is stored as an array, so the field order must not change."""

    periods: tuple[Interval, ...]
    by_exclusion: bool
    counts: Counters


Withdrawals: TypeAlias = tuple[Withdrawal, ...]


def settle(
    withdrawals: Withdrawals,
    correction: Correction,
    change: Counters,
    timeline: TimelineIndex,
    until: int,
) -> tuple[Counters, Withdrawals]:
    """Return what to add to the counters, and the withdrawals that stand afterwards.

    `change` is the effect of the correction on the timeline's sums at `until`.
    """
    gained = clip(correction.gained, 0, until)
    # One correction can add seconds in one place and remove as many in another.
    up, down = _seconds_in(timeline, gained) if correction.exact else (0, 0)
    up, down, outages = max(up, change[0]), max(down, change[1]), max(0, change[2])
    lost = (up - change[0], down - change[1], outages - change[2])
    standing = []
    for each in withdrawals:
        periods, counts = list(each.periods), each.counts
        # Weekly maintenance is kept as one long period. A backlog in that period does not undo it.
        may_undo = correction.by_exclusion or not each.by_exclusion
        # Periods that only touch can each hide a part of the same outage.
        if may_undo and any(clip(periods, start - 1, end + 1) for start, end in gained):
            others = subtract(periods, gained)
            back = _seconds_in(timeline, subtract(periods, others))
            again = (
                min(up, counts[0], back[0]),
                min(down, counts[1], back[1]),
                min(outages, counts[2]) if correction.exact or any(back) else 0,
            )
            up, down, outages = up - again[0], down - again[1], outages - again[2]
            counts = (counts[0] - again[0], counts[1] - again[1], counts[2] - again[2])
            if correction.exact and correction.by_exclusion and others:
                periods = others
        if any(counts):
            standing.append(Withdrawal(tuple(periods), each.by_exclusion, counts))
    if any(lost):
        periods = clip(correction.lost or correction.gained, 0, until) or [(0, until)]
        standing.append(Withdrawal(tuple(periods), correction.by_exclusion, lost))
    return (up, down, outages), _limited(standing)


def _seconds_in(timeline: TimelineIndex, periods: Sequence[Interval]) -> tuple[int, int]:
    available = unavailable = 0
    for start, end in periods:
        first, last = timeline.sums_at(start), timeline.sums_at(end)
        available, unavailable = available + last[0] - first[0], unavailable + last[1] - first[1]
    return available, unavailable


def _limited(withdrawals: list[Withdrawal]) -> Withdrawals:
    """If there are too many, join the two oldest that have the more common cause."""
    if len(withdrawals) > _MAX_WITHDRAWALS:
        cause = 2 * sum(each.by_exclusion for each in withdrawals) > len(withdrawals)
        first, second, *_ = (each for each in withdrawals if each.by_exclusion == cause)
        period = Correction(first.periods, second.periods).period()
        a, b = first.counts, second.counts
        joined = Withdrawal((period,), cause, (a[0] + b[0], a[1] + b[1], a[2] + b[2]))
        withdrawals[withdrawals.index(first)] = joined
        withdrawals.remove(second)
    return tuple(withdrawals)
