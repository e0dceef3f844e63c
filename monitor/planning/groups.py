"""E.550's inaccessibility, measured over a group of connections (clauses 5.4 and 6).

In each second, each member loses a share of its traffic. That share is all or nothing according to
its state, or it is the share of its calls that failed. The group's loss is the weighted sum over
its members. Seconds in which all traffic is lost are total failures, and any other loss is a
partial failure.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Literal, NamedTuple

from monitor.core.accounting.figures import ratio
from monitor.core.accounting.objectives import Verdict
from monitor.core.intervals import Interval
from monitor.core.measures.calls import IDLE, WHOLE, CallRun
from monitor.core.timeline import Run, Span, State, overlay
from monitor.core.times import YEAR
from monitor.planning.inaccessibility import MIN_DURATION, CircuitGroup, Inaccessibility, Limits
from monitor.planning.profiles import DayProfile, by_clock
from monitor.planning.tariffs import Tariff

_UNKNOWN, _EXCLUDED = -2, -3
_LOSS_BY_STATE: dict[int, int] = {State.AVAILABLE: 0, State.UNAVAILABLE: WHOLE}


@dataclass(frozen=True, eq=False)
class Group:
    """A group of connections and its objective.

    With `erlangs`, a member's weight is its number of circuits, and `profile` and `retries` are as
    in a `CircuitGroup`. Otherwise the weight is proportional to the member's traffic.
    """

    weights: Mapping[str, int]
    erlangs: float | None = None
    by_calls: bool = False
    min_duration: int = MIN_DURATION
    limits: Limits = Limits()  # noqa: RUF009 (a tuple)
    min_coverage: Fraction = Fraction(9, 10)
    profile: DayProfile = field(default_factory=DayProfile)
    retries: float = 0
    tariff: Tariff | None = None

    @property
    def method(self) -> Literal["shares", "circuits", "calls"]:
        return "calls" if self.by_calls else "shares" if self.erlangs is None else "circuits"

    @property
    def margin(self) -> int:
        """The extra seconds to read on each side of a period, to see if a failure is short."""
        return 2 * self.min_duration

    @cached_property
    def weight(self) -> int:
        return sum(self.weights.values())

    @cached_property
    def circuits(self) -> CircuitGroup:
        return CircuitGroup(self.weight, self.erlangs or 0, self.profile, retries=self.retries)


class GroupLoss(NamedTuple):
    """An interval in which a group lost a constant share of its traffic (E.550 4.2.1)."""

    start: int
    end: int
    share: Fraction


class Member(NamedTuple):
    """One connection's data, for the period and the group's margin on each side.

    Exclusions are not yet applied to `runs`. `calls` has one list for each monitor and direction.
    """

    runs: Sequence[Run]
    excluded: Sequence[Interval] = ()
    calls: Sequence[Sequence[CallRun]] = ()


class GroupTotals(NamedTuple):
    """A group's lost, excluded, observed and unknown seconds.

    A second in which only some members are unknown is divided by weight between `observed_seconds`
    and `unknown_seconds`.
    """

    total_seconds: int = 0
    partial_seconds: Fraction = Fraction()
    excluded_seconds: int = 0
    observed_seconds: Fraction = Fraction()
    unknown_seconds: Fraction = Fraction()

    @property
    def seconds(self) -> Fraction:
        return self.excluded_seconds + self.observed_seconds + self.unknown_seconds

    @property
    def coverage_ratio(self) -> float | None:
        return ratio(
            float(self.observed_seconds), float(self.observed_seconds + self.unknown_seconds)
        )

    @property
    def inaccessibility(self) -> Inaccessibility | None:
        if not self.observed_seconds:
            return None
        observed = self.observed_seconds
        return Inaccessibility(self.total_seconds / observed, self.partial_seconds / observed)


def added(totals: Iterable[GroupTotals]) -> GroupTotals:
    """Return the sum of several totals, field by field."""
    return GroupTotals._make(map(sum, zip(GroupTotals(), *totals, strict=True)))


def measure_group(
    group: Group,
    members: Mapping[str, Member],
    excluded: Sequence[Interval],
    start: int,
    end: int,
    on_loss: Callable[[GroupLoss], None] | None = None,
) -> GroupTotals:
    """Return the group's totals from `start` to `end`, and pass each loss to `on_loss`.

    An unknown member adds no loss, so the lost time is a lower bound. An excluded member counts as
    available. A second is excluded if all members are excluded, or if it is in `excluded`.
    """
    # For each second, the changes in the weight that is lost, unknown and excluded.
    steps: dict[int, list[int]] = defaultdict(lambda: [0, 0, 0])
    whole = group.weight

    def add(low: int, high: int, column: int, amount: int) -> None:
        if amount and max(low, start) < min(high, end):
            steps[max(low, start)][column] += amount
            steps[min(high, end)][column] -= amount

    for name, weight in group.weights.items():
        for low, high, loss in _losses(group, members[name], start, end):
            column = 0 if loss >= 0 else 1 if loss == _UNKNOWN else 2
            add(low, high, column, weight * (1 if column else loss))
    for low, high in excluded:
        add(low, high, 2, whole)

    lost = unknown = excluded_weight = total = partial = excluded_seconds = unknown_weighted = 0
    since = start
    for second in sorted({*steps, end}):
        low, seconds, since = since, second - since, second
        if excluded_weight >= whole:
            excluded_seconds += seconds
        else:
            unknown_weighted += seconds * unknown
            for first, last, amount in _lost_amounts(group, low, second, lost):
                if amount == whole * WHOLE:
                    total += last - first
                else:
                    partial += (last - first) * amount
                if on_loss and amount:
                    on_loss(GroupLoss(first, last, Fraction(amount, whole * WHOLE)))
        step = steps[second]
        lost, unknown, excluded_weight = (
            lost + step[0],
            unknown + step[1],
            excluded_weight + step[2],
        )
    unknown_seconds = Fraction(unknown_weighted, whole)
    observed = end - start - excluded_seconds - unknown_seconds
    return GroupTotals(
        total, Fraction(partial, whole * WHOLE), excluded_seconds, observed, unknown_seconds
    )


def verdicts(
    group: Group, year: GroupTotals, future_seconds: int = 0, *, has_deleted_history: bool = False
) -> tuple[Verdict, Verdict]:
    """Return the verdicts for total and for partial failures in 365 days.

    The last `future_seconds` of those days have not passed yet. Only seconds that were really lost
    can breach a limit; a rate extrapolated to a year cannot.
    """
    elapsed = year.observed_seconds + year.unknown_seconds - future_seconds
    has_coverage = year.observed_seconds and year.observed_seconds >= group.min_coverage * elapsed

    def evaluate(lost: Fraction | int, limit: int) -> Verdict:
        if lost > limit:
            return Verdict.BREACHED
        if (future_seconds or not has_coverage) and lost * YEAR > limit * year.observed_seconds:
            return Verdict.AT_RISK
        return Verdict.MET if has_coverage and not has_deleted_history else Verdict.UNDETERMINED

    limits = group.limits
    return evaluate(year.total_seconds, limits.total), evaluate(
        year.partial_seconds, limits.partial
    )


def _lost_amounts(group: Group, start: int, end: int, lost: int) -> Iterator[Span]:
    """Yield the traffic lost, where the group's weight x WHOLE is all of it."""
    if not lost or start == end:
        return
    if group.erlangs is None or lost == group.weight * WHOLE:
        yield start, end, lost
        return
    profile = group.profile
    parts = (
        by_clock(start, end, profile.zone, profile.edges) if profile.is_timed else [(start, end, 0)]
    )
    for low, high, clock in parts:
        share = round(group.circuits.lost(lost // WHOLE, clock) * WHOLE)
        yield low, high, min(share, WHOLE - 1) * group.weight


def _losses(group: Group, member: Member, start: int, end: int) -> Iterator[Span]:
    """Yield spans that cover all the time, each with the share lost, _UNKNOWN or _EXCLUDED."""
    start, end = start - group.margin, end + group.margin
    # `overlay` uses 0 for a gap, so the shares are shifted to be above 0.
    offset = 1 - IDLE
    tracks = [
        [(run.start, run.end, int(run.state)) for run in member.runs],
        [(low, high, 1) for low, high in member.excluded],
        *([(run.start, run.end, run.share + offset) for run in runs] for runs in member.calls),
    ]
    found = []
    for low, high, (state, is_excluded, *shares) in overlay(tracks, start, end):
        loss = _LOSS_BY_STATE.get(state, _UNKNOWN)
        # Without call attempts, use the state: calls may not reach a failed unit (clause 6).
        if group.by_calls and (worst := max(shares, default=0) - offset) != IDLE:
            loss = worst if worst >= 0 else _UNKNOWN
        found.append((low, high, loss, is_excluded))
    short = _short_failures([span[:3] for span in found], group.min_duration)
    for index, (low, high, loss, is_excluded) in enumerate(found):
        yield low, high, _EXCLUDED if is_excluded else 0 if index in short else loss


def _short_failures(losses: Sequence[Span], min_duration: int) -> set[int]:
    """Return the indexes of the spans that belong to failures shorter than `min_duration`.

    Unknown time that is shorter than `min_duration` does not split a failure in two.
    """
    failures: list[list[int]] = []
    is_open = False
    for index, (low, _, loss) in enumerate(losses):
        if loss > 0:
            if not is_open or low - losses[failures[-1][-1]][1] >= min_duration:
                failures.append([])
            failures[-1].append(index)
        is_open = loss > 0 or (is_open and loss == _UNKNOWN)
    return {
        index
        for failure in failures
        if losses[failure[-1]][1] - losses[failure[0]][0] < min_duration
        for index in failure
    }
