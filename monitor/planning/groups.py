"""E.550's inaccessibility, measured over a group of connections (5.4 and 6).

Each member loses a share of its traffic in each second: all or none by its state, or the share of
its calls that failed. The group's loss follows from the members' weights, and its integral is
split into the seconds in which everything was lost and the rest.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Literal, NamedTuple

from monitor.core.accounting.figures import ratio
from monitor.core.accounting.objectives import Verdict
from monitor.core.intervals import Interval
from monitor.core.measures.calls import IDLE, WHOLE, CallRun
from monitor.core.timeline import Run, Span, State, overlay
from monitor.core.times import YEAR
from monitor.planning.erlang import lost_shares
from monitor.planning.inaccessibility import MIN_DURATION, Inaccessibility, Limits

_UNKNOWN, _EXCLUDED = -2, -3
_LOSS_BY_STATE: dict[int, int] = {State.AVAILABLE: 0, State.UNAVAILABLE: WHOLE}


@dataclass(frozen=True, eq=False)
class Group:
    """With `erlangs`, a member's weight is its circuits; else it stands for its traffic."""

    weights: Mapping[str, int]
    erlangs: float | None = None
    by_calls: bool = False
    min_duration: int = MIN_DURATION
    limits: Limits = Limits()  # noqa: RUF009 (a tuple)
    min_coverage: Fraction = Fraction(9, 10)

    @property
    def method(self) -> Literal["shares", "circuits", "calls"]:
        return "calls" if self.by_calls else "shares" if self.erlangs is None else "circuits"

    @property
    def margin(self) -> int:
        """How far past a period one must look to know whether a failure at its edge is short."""
        return 2 * self.min_duration

    @cached_property
    def weight(self) -> int:
        return sum(self.weights.values())

    @cached_property
    def lost_by_circuits(self) -> list[int]:
        shares = lost_shares(self.weight, self.erlangs or 0)
        return [round(share * WHOLE) for share in shares]


class Member(NamedTuple):
    """A connection over the period and the group's margin on either side.

    `runs` are from before exclusions. `calls` has a list for each direction that each monitor saw.
    """

    runs: Sequence[Run]
    excluded: Sequence[Interval] = ()
    calls: Sequence[Sequence[CallRun]] = ()


class GroupTotals(NamedTuple):
    """Seconds. One in which some members are unknown is split by weight between the last two."""

    total_seconds: int = 0
    partial_seconds: Fraction = Fraction()
    excluded_seconds: int = 0
    observed_seconds: Fraction = Fraction()
    unknown_seconds: Fraction = Fraction()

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
    return GroupTotals._make(map(sum, zip(GroupTotals(), *totals, strict=True)))


def measure_group(
    group: Group, members: Mapping[str, Member], excluded: Sequence[Interval], start: int, end: int
) -> GroupTotals:
    """An unknown member adds no loss, so the integral is the least that the truth can be.

    An excluded member is taken as available. A second is excluded if all are, or by `excluded`.
    """
    # By second, the changes in the weight that is lost, unknown and excluded.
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
        seconds, since = second - since, second
        if excluded_weight >= whole:
            excluded_seconds += seconds
        elif lost == whole * WHOLE:
            total += seconds
        else:
            by_circuits = group.erlangs is not None
            partial += seconds * (
                group.lost_by_circuits[lost // WHOLE] * whole if by_circuits else lost
            )
            unknown_weighted += seconds * unknown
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


def verdicts(group: Group, year: GroupTotals, future_seconds: int = 0) -> tuple[Verdict, Verdict]:
    """For total and for partial failures, in 365 days of which some may be still to come.

    A limit is breached by the seconds that were lost, never by a rate scaled up to a year.
    """
    elapsed = year.observed_seconds + year.unknown_seconds - future_seconds
    has_coverage = year.observed_seconds and year.observed_seconds >= group.min_coverage * elapsed

    def evaluate(lost: Fraction | int, limit: int) -> Verdict:
        if lost > limit:
            return Verdict.BREACHED
        if (future_seconds or not has_coverage) and lost * YEAR > limit * year.observed_seconds:
            return Verdict.AT_RISK
        return Verdict.MET if has_coverage else Verdict.UNDETERMINED

    limits = group.limits
    return evaluate(year.total_seconds, limits.total), evaluate(
        year.partial_seconds, limits.partial
    )


def _losses(group: Group, member: Member, start: int, end: int) -> Iterator[Span]:
    """Without gaps: the share that the member lost, or that it was unknown or excluded."""
    start, end = start - group.margin, end + group.margin
    # A track's values must be above 0, which stands for a gap.
    offset = 1 - IDLE
    tracks = [
        [(run.start, run.end, int(run.state)) for run in member.runs],
        [(low, high, 1) for low, high in member.excluded],
        *([(run.start, run.end, run.share + offset) for run in runs] for runs in member.calls),
    ]
    found = []
    for low, high, (state, is_excluded, *shares) in overlay(tracks, start, end):
        loss = _LOSS_BY_STATE.get(state, _UNKNOWN)
        # Where nobody called the state decides, since calls may not reach a dead unit (clause 6).
        if group.by_calls and (worst := max(shares, default=0) - offset) != IDLE:
            loss = worst if worst >= 0 else _UNKNOWN
        found.append((low, high, loss, is_excluded))
    short = _short_failures([span[:3] for span in found], group.min_duration)
    for index, (low, high, loss, is_excluded) in enumerate(found):
        yield low, high, _EXCLUDED if is_excluded else 0 if index in short else loss


def _short_failures(losses: Sequence[Span], min_duration: int) -> set[int]:
    """The spans of failures under `min_duration`. Less unknown time than that splits no failure."""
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
