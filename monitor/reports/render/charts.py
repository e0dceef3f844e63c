"""Charts with two linear axes, for HTML pages. `templates/chart.html` draws them.

Positions are in percent of the plot. The labels are HTML beside the SVG, so they keep their size
on any screen.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeAlias

from monitor.reports.render.wording import number

Point: TypeAlias = tuple[float, float]

_MOST_STEPS = 6


class Axis(NamedTuple):
    """Each tick is a position in percent, and a label."""

    title: str
    low: float
    high: float
    ticks: Sequence[tuple[float, str]]

    @classmethod
    def from_zero(cls, title: str, highest: float) -> Self:
        """Return an axis that ends at a round number above `highest`."""
        least_step = (1.05 * highest if highest > 1e-12 else 1) / _MOST_STEPS
        power = 10.0 ** math.floor(math.log10(least_step))
        step = next(power * each for each in (1, 2, 5, 10) if power * each >= least_step)
        steps = math.ceil(least_step * _MOST_STEPS / step)
        ticks = [(round(100 * n / steps, 2), _label(n * step)) for n in range(steps + 1)]
        return cls(title, 0, steps * step, ticks)

    def position(self, value: float) -> float:
        return round(100 * (value - self.low) / (self.high - self.low), 2)


class Series(NamedTuple):
    """Lines or filled shapes, as the CSS class `style` decides. The legend shows the `label`."""

    label: str
    style: str
    shapes: Sequence[Sequence[Point]]


class Mark(NamedTuple):
    """A numbered point. The list under the chart shows its `label`."""

    label: str
    style: str
    point: Point


@dataclass(frozen=True)
class Chart:
    title: str
    explanation: str
    x: Axis
    y: Axis
    series: Sequence[Series]
    marks: Sequence[Mark] = ()
    template = "chart.html"

    def outline(self, series: Series) -> str:
        """Return the data of an SVG path."""
        return "".join(
            "M" + "L".join(f"{self.x.position(x):g} {100 - self.y.position(y):g}" for x, y in shape)
            for shape in series.shapes
        )


def _label(value: float) -> str:
    return f"{value:g}" if value and not 1e-4 <= value < 1e10 else number(value)
