"""The number of ports over time, and the failure model's figures that need no statistics."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from operator import itemgetter

from monitor.core.times import YEAR
from monitor.planning.ranges import OutOfRangeError, check_positive, check_range

LARGE_EXCHANGE = 2000
_MAX_PORTS = 1e12


@dataclass(frozen=True)
class Ports:
    """The number of ports over time, M(t). Each point is an epoch second and a number of ports.

    M is constant before the first point, and linear between points. After the last point, it grows
    by the ratio `growth` each year.
    """

    points: Sequence[tuple[int, float]]
    growth: float = 0

    def __post_init__(self) -> None:
        check_range("the yearly growth", self.growth, -0.99, 100)
        for _, ports in self.points:
            check_positive("the number of ports", ports)
            check_range("the number of ports", ports, 0, _MAX_PORTS)
        if not self.points or any(a[0] >= b[0] for a, b in pairwise(self.points)):
            raise OutOfRangeError(
                "give the number of ports for at least one date, in order and with no date repeated"
            )

    def at(self, second: int) -> float:
        index = bisect_right(self.points, second, key=itemgetter(0))
        since, ports = self.points[max(0, index - 1)]
        if index == len(self.points):
            exponent = math.log1p(self.growth) * (second - since) / YEAR
            if exponent > math.log(_MAX_PORTS / ports):
                raise OutOfRangeError(
                    f"a growth of {self.growth:.0%} a year gives more than {_MAX_PORTS:,.0f} "
                    "ports; lower the growth, or shorten the forecast"
                )
            return ports * math.exp(exponent)
        until, later = self.points[index]
        return ports + (later - ports) * (second - since) / (until - since) if index else ports

    def port_years(self, start: int, end: int) -> float:
        """Return the integral of M from `start` to `end`, in port-years."""
        return (self._integral_to(end) - self._integral_to(start)) / YEAR

    def _integral_to(self, second: int) -> float:
        index = max(0, bisect_right(self.points, second, key=itemgetter(0)) - 1)
        since, ports = self.points[index]
        mean = (ports + self.at(second)) / 2
        if self.growth and second > self.points[-1][0]:
            exponent = math.log1p(self.growth) * (second - since) / YEAR
            mean = ports * math.expm1(exponent) / exponent
        return self._integrals[index] + mean * (second - since)

    @cached_property
    def _integrals(self) -> list[float]:
        areas = ((b[0] - a[0]) * (a[1] + b[1]) / 2 for a, b in pairwise(self.points))
        return list(accumulate(areas, initial=0.0))


def failure_share(failed_seconds: float, period_seconds: float) -> float:
    """Return the model's q: the share of the period in which one parameter was in failure."""
    check_positive("the period", period_seconds)
    check_range("the time in failure", failed_seconds, 0, period_seconds)
    return failed_seconds / period_seconds


def mean_failure_share(shares: Iterable[float]) -> float | None:
    """Return the model's Q: the mean of the q of all parameters."""
    listed = list(shares)
    return math.fsum(listed) / len(listed) if listed else None


def allowed_board_failures(lines: int, trunks: int, k: float | None = None) -> float:
    """Return the board failures a year that an exchange is allowed.

    The model gives the factor k only for a large exchange, where it is 1.
    """
    check_range("the number of subscriber lines", lines)
    check_range("the number of trunks", trunks)
    if k is None and lines + trunks <= LARGE_EXCHANGE:
        raise OutOfRangeError(
            f"the factor k is known only above {LARGE_EXCHANGE:,} ports, and this exchange has "
            f"{lines + trunks:,}; give --k"
        )
    factor = 1.0 if k is None else k
    check_positive("k", factor)
    return factor * (20 * lines + 17 * trunks) / 4000
