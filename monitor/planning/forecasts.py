"""What the failure model expects of a period to come."""

import math
from typing import NamedTuple

from monitor.planning.distributions import poisson_probability, poisson_tails
from monitor.planning.ports import Ports
from monitor.planning.ranges import check_positive, check_range

_MAX_FAILURES = 1e9


class Allowance(NamedTuple):
    """What an objective still allows; below 0 once overspent, and None if it sets no limit."""

    downtime: float | None = None
    failures: int | None = None

    @property
    def is_spent(self) -> bool:
        return any(left is not None and left < 0 for left in self)


def expected_failures(beta: float, ports: Ports, start: int, end: int) -> float:
    """The integral of beta x M(t), which is also the variance of their number."""
    check_range("beta", beta)
    check_range("the length of the period", end - start)
    return beta * ports.port_years(start, end)


def expected_downtime(failures: float, mu: float) -> float:
    """In mu's unit of time."""
    check_range("the expected number of failures", failures)
    check_positive("mu", mu)
    return failures / mu


def chance_of(count: int, failures: float) -> float:
    """Of exactly `count` failures, where `failures` are expected."""
    check_range("the number of failures", count)
    check_range("the expected number of failures", failures)
    return poisson_probability(count, failures)


def chance_of_breach(failures: float, mean_downtime: float, allowance: Allowance) -> float:
    """Of more failures or more downtime than is allowed, each failure's being exponential."""
    check_range("the expected number of failures", failures, 0, _MAX_FAILURES)
    check_range("the mean downtime", mean_downtime)
    if allowance.is_spent:
        return 1.0
    # Numbers of failures further than this from the mean are too unlikely to matter.
    spread = 10 * math.sqrt(failures) + 30
    fewest, most, chance = max(1, int(failures - spread)), int(failures + spread), 0.0
    if allowance.failures is not None:
        most = min(most, allowance.failures)
        _, chance = poisson_tails(allowance.failures + 1, failures)
    if allowance.downtime is not None and mean_downtime:
        # n failures exceed the allowed downtime if fewer than n repairs fit into it, and the
        # number of exponential repairs that fit is a Poisson count too.
        repairs = allowance.downtime / mean_downtime
        too_long, _ = poisson_tails(fewest, repairs)
        for count in range(fewest, most + 1):
            chance += poisson_probability(count, failures) * too_long
            too_long += poisson_probability(count, repairs)
    return min(1.0, chance)
