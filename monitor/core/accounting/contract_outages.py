"""Which outages count under a contract, and whether they are chronic."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from enum import Enum, auto
from itertools import accumulate
from typing import NamedTuple

from monitor.core.accounting.annotations import Annotation, ticket_opened_at
from monitor.core.accounting.contracts import Contract
from monitor.core.accounting.figures import Outage, measure
from monitor.core.intervals import Interval, clip, length, union
from monitor.core.timeline import Run, State, merged, overlay


class Ruling(Enum):
    COUNTS = auto()
    COUNTS_FROM_TICKET = auto()
    # The contract needs the time at which the ticket was opened, but it was not entered.
    COUNTS_WITHOUT_TICKET_TIME = auto()
    TOO_SHORT = auto()
    NO_TICKET = auto()
    LATE_TICKET = auto()


class ContractOutage(NamedTuple):
    """A whole outage, and the part of it that counts."""

    measured: Outage
    counted: Outage | None
    ruling: Ruling
    annotations: Sequence[Annotation]


def apply_outage_terms(
    contract: Contract, runs: list[Run], forget: int, annotations: Sequence[Annotation]
) -> tuple[list[Run], list[ContractOutage]]:
    """Return the timeline in which downtime that does not count is available, and its outages."""
    downtime = Downtime(runs)
    outages = [
        _ruled(
            contract, each, [a for a in annotations if a.overlaps(each.start, each.end)], downtime
        )
        for each in measure(runs, forget).outages
    ]
    dropped = union(
        (each.measured.start, each.counted.start if each.counted else each.measured.end)
        for each in outages
    )
    if not dropped:
        return runs, outages
    tracks = [
        [(run.start, run.end, index) for index, run in enumerate(runs)],
        [(start, end, 1) for start, end in dropped],
    ]
    counted = merged(
        Run(start, end, State.AVAILABLE)
        if is_dropped and runs[index].state is State.UNAVAILABLE
        else Run(start, end, *runs[index][2:])
        for start, end, (index, is_dropped) in overlay(tracks, runs[0].start, runs[-1].end)
    )
    return counted, outages


def _ruled(
    contract: Contract, outage: Outage, annotations: Sequence[Annotation], downtime: "Downtime"
) -> ContractOutage:
    terms, ruling, counted = contract.ticket, Ruling.COUNTS, outage
    opened = ticket_opened_at(annotations, outage.start, outage.end)
    has_ticket = opened is not None or any(each.ticket for each in annotations)
    is_exempt = terms.except_over is not None and outage.unavailable_seconds > terms.except_over
    needs_ticket = terms.is_required and not is_exempt
    deadline = outage.end + terms.within if needs_ticket and terms.within is not None else None
    if needs_ticket and not has_ticket:
        return ContractOutage(outage, None, Ruling.NO_TICKET, annotations)
    if opened is None:
        if has_ticket and (terms.starts_outage or deadline is not None):
            ruling = Ruling.COUNTS_WITHOUT_TICKET_TIME
    elif (deadline is not None and opened > deadline) or (
        terms.starts_outage and opened >= outage.end
    ):
        return ContractOutage(outage, None, Ruling.LATE_TICKET, annotations)
    elif terms.starts_outage and opened > outage.start:
        rest = downtime.within(opened, outage.end)
        ruling, counted = Ruling.COUNTS_FROM_TICKET, Outage(rest[0][0], outage.end, length(rest))
    if counted.unavailable_seconds < contract.min_outage:
        return ContractOutage(outage, None, Ruling.TOO_SHORT, annotations)
    return ContractOutage(outage, counted, ruling, annotations)


def ends_any_outage(runs: Iterable[Run], forget: int) -> bool:
    """Return whether no outage can continue through all these consecutive runs."""
    unknown = 0
    for run in runs:
        if run.state is State.UNAVAILABLE:
            unknown = 0
        elif run.state is State.UNKNOWN:
            unknown += run.end - run.start
        if run.state is State.AVAILABLE or unknown > forget:
            return True
    return False


class Downtime:
    """The unavailable seconds of a timeline."""

    def __init__(self, runs: Iterable[Run]) -> None:
        self._intervals = union(run[:2] for run in runs if run.state is State.UNAVAILABLE)
        self._starts = [start for start, _ in self._intervals]
        self._sums = [0, *accumulate(end - start for start, end in self._intervals)]

    def within(self, start: int, end: int) -> list[Interval]:
        first, last = bisect_right(self._starts, start), bisect_left(self._starts, end)
        return clip(self._intervals[max(0, first - 1) : last], start, end)

    def seconds(self, start: int, end: int) -> int:
        return self._before(end) - self._before(start)

    def totals(self, start: int, end: int, window: int) -> Iterator[tuple[int, int]]:
        """Yield the downtime and the end of each window that ends with downtime in the period."""
        for _, last in self.within(start, end):
            yield self.seconds(last - window, last), last

    def _before(self, second: int) -> int:
        count = bisect_left(self._starts, second)
        return count and self._sums[count] - max(0, self._intervals[count - 1][1] - second)


def outage_counts(
    outages: Sequence[Outage], start: int, end: int, window: int
) -> Iterator[tuple[int, int]]:
    """Yield the outages and the end of each window that ends as an outage of the period begins."""
    ends = [each.end for each in outages]
    for number, outage in enumerate(outages, 1):
        if start <= outage.start < end:
            last = outage.start + 1
            yield number - bisect_right(ends, last - window), last
