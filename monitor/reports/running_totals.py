"""The totals of any part of a timeline, without reading that part again."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from operator import sub

from monitor.core.accounting.figures import Figures, measure
from monitor.core.timeline import Run


@dataclass(frozen=True, slots=True)
class Totals(Figures):
    """Figures that have the number of outages, but no list of them and no degraded seconds."""

    count: int = 0

    @property
    def outage_count(self) -> int:
        return self.count


class RunningTotals:
    """`runs` must have no gaps, and must have its exclusions marked.

    Outages shorter than `min_outage` seconds are not counted, but their seconds are.
    """

    def __init__(self, runs: Sequence[Run], forget: int, min_outage: int = 0) -> None:
        self._runs = runs
        self._starts = [run.start for run in runs]
        # The seconds in each state before each run.
        self._sums = []
        seconds = [0, 0, 0, 0]
        for run in runs:
            self._sums.append(seconds[:])
            seconds[run.state] += run.end - run.start
        outages = measure(runs, forget).outages
        self.has_outages = bool(outages)
        outages = tuple(each for each in outages if each.unavailable_seconds >= min_outage)
        self._outage_starts = [outage.start for outage in outages]
        self._outage_ends = [outage.end for outage in outages]

    def within(self, start: int, end: int) -> Totals:
        unknown, available, unavailable, excluded = map(sub, self._before(end), self._before(start))
        # An outage can span the whole period with excluded time, and have no second in it.
        count = unavailable and (
            bisect_left(self._outage_starts, end) - bisect_right(self._outage_ends, start)
        )
        return Totals(available, unavailable, unknown, excluded, count=count)

    def _before(self, second: int) -> list[int]:
        index = bisect_right(self._starts, second) - 1
        if index < 0:
            return [0, 0, 0, 0]
        run, seconds = self._runs[index], self._sums[index][:]
        seconds[run.state] += min(second, run.end) - run.start
        return seconds
