"""The graphs of delay and loss. A mark covers the time of its bins, so it never adds detail."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import groupby
from typing import NamedTuple

from monitor.core.measures.bins import USUAL_GAP, Bin, in_order, joined
from monitor.core.measures.quality import Delays, Quality
from monitor.core.streams.stream import Stream
from monitor.core.timeline import Cause

# The size of the SVG's own coordinates.
WIDTH, HEIGHT = 1000, 100
_COLUMNS = 240
_COLUMNS_PER_STEP = 8
_MIN_MARK_WIDTH = 2
_PERCENTILES = (5, 25, 50, 75, 95)
# The loss axis is logarithmic, so that 0.1% can be seen beside an outage.
_LOSS_DECADES = 4
_MIN_LOSS_HEIGHT = 8


class Spread(NamedTuple):
    """Delays in milliseconds."""

    lowest: float
    p5: float
    p25: float
    median: float
    p75: float
    p95: float
    highest: float


class Mark(NamedTuple):
    start: int
    end: int
    sent: int
    lost: int
    delay: Spread | None

    @property
    def loss_ratio(self) -> float | None:
        return max(0, self.lost) / self.sent if self.sent else None


@dataclass
class Graph:
    """The measurements of one stream from `start` up to `end`, in all states."""

    key: Cause
    start: int
    end: int
    marks: list[Mark] = field(default_factory=list)
    has_averages: bool = False
    # The longest gap between two measurements that is only the source's interval, or too narrow
    # to be seen.
    _usual_gap: int = 0

    def read(self, stream: Stream) -> Iterator[None]:
        column = -(-(self.end - self.start) // _COLUMNS)
        timing = stream.timing()
        interval = timing.stale_after if stream.is_sampled else timing.bridge
        self._usual_gap = max(interval, min(column, USUAL_GAP))
        for low in range(self.start, self.end, column * _COLUMNS_PER_STEP):
            high = min(self.end, low + column * _COLUMNS_PER_STEP)
            bins = [
                each
                for each in self._bins(stream, low, high, column)
                if low <= each.start or low == self.start
            ]
            for _, own in groupby(bins, lambda each: (each.start - self.start) // column):
                self._add(joined(list(own)), stream)
            yield

    def _bins(self, stream: Stream, low: int, high: int, column: int) -> list[Bin]:
        """Return the stored bins, and one bin for each column of the single measurements."""
        if (log := stream.measurements) is None:
            return []

        def next_column(second: int) -> int:
            return second + column - (second - self.start) % column

        log.sort()
        waiting = log.between(max(low, stream.quality_from), high)
        newest = log.new_bins(waiting, stream.type, (), next_column)
        return in_order([*log.bins_within(low, high), *newest])

    def _add(self, total: Bin, stream: Stream) -> None:
        if self.marks and self._speaks_until(self.marks[-1].end, total.start, stream):
            self.marks[-1] = self.marks[-1]._replace(end=total.start)
        self.has_averages |= total.averages > 0
        if total.sent or total.delays:
            self.marks.append(Mark(total.start, total.end, total.sent, total.lost, _spread(total)))

    def _speaks_until(self, end: int, following: int, stream: Stream) -> bool:
        """A bin ends with its last measurement, but that event may cover the time to the next."""
        if not 0 < following - end <= max(self._usual_gap, USUAL_GAP):
            return False
        return following - end <= self._usual_gap or any(
            low < end and following <= high
            for low, high, _ in stream.evidence.around(end, following)
        )

    @property
    def has_loss(self) -> bool:
        return any(each.sent for each in self.marks)

    @property
    def longest_mark(self) -> int:
        return max(each.end - each.start for each in self.marks)

    @property
    def delays(self) -> list[Spread]:
        return [each.delay for each in self.marks if each.delay]

    def top(self) -> float:
        """Return a round upper end for the delay axis. Single slow packets may lie above it."""
        highest = max(1.1 * max(each.p95 for each in self.delays), 0.001)
        unit = 10.0 ** math.floor(math.log10(highest))
        return next(n * unit for n in (1, 1.5, 2, 3, 4, 5, 6, 8, 10) if n * unit >= highest)

    def extent(self, mark: Mark) -> tuple[float, float]:
        scale = WIDTH / (self.end - self.start)
        left = min(max(mark.start - self.start, 0) * scale, WIDTH - _MIN_MARK_WIDTH)
        right = (min(mark.end, self.end) - self.start) * scale
        return round(left, 1), round(max(right, left + _MIN_MARK_WIDTH), 1)

    def band(self, lower: str, upper: str) -> str:
        """Return the SVG path of the area between two fields of `Spread`."""
        top = self.top()
        return "".join(
            self._box(mark, *(_height(getattr(mark.delay, end), top) for end in (lower, upper)))
            for mark in self.marks
            if mark.delay
        )

    def median(self) -> str:
        """Return an SVG path that is broken wherever no delay was measured."""
        top, steps, reached = self.top(), [], -1
        for mark in self.marks:
            if mark.delay:
                (left, right), y = self.extent(mark), HEIGHT - _height(mark.delay.median, top)
                steps.append(f"{'L' if mark.start <= reached else 'M'}{left:g} {y:.1f}H{right:g}")
                reached = mark.end
        return "".join(steps)

    def loss(self) -> str:
        return "".join(
            self._box(mark, 0, max(_MIN_LOSS_HEIGHT, HEIGHT * share))
            for mark in self.marks
            if mark.loss_ratio
            for share in [1 + math.log10(min(mark.loss_ratio, 1)) / _LOSS_DECADES]
        )

    def without_loss(self) -> str:
        """Return the SVG path that tells "no loss" from "not measured"."""
        return "".join(self._box(mark, 0, 5) for mark in self.marks if mark.loss_ratio == 0)

    def _box(self, mark: Mark, bottom: float, top: float) -> str:
        left, right = self.extent(mark)
        return f"M{left:g} {HEIGHT - bottom:.1f}H{right:g}V{HEIGHT - top:.1f}H{left:g}Z"


def _height(milliseconds: float, top: float) -> float:
    return min(milliseconds / top, 1) * HEIGHT


def _spread(total: Bin) -> Spread | None:
    if not total.delays:
        return None
    quality = Quality(0, 0, Delays(total, Bin(0, 0), 0, 0), {})
    middle: Sequence[float] = [
        float(quality.percentile(Fraction(each, 100)) or 0) for each in _PERCENTILES
    ]
    return Spread._make([quality.delay_min_ms or 0, *middle, quality.delay_max_ms or 0])
