"""What the failure model expects of a period to come."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc, gammaln, pdtrc, xlogy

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
    return math.exp(xlogy(count, failures) - failures - math.lgamma(count + 1))


def chance_of_breach(failures: float, mean_downtime: float, allowance: Allowance) -> float:
    """Of more failures or more downtime than is allowed, each failure's being exponential."""
    check_range("the expected number of failures", failures, 0, _MAX_FAILURES)
    check_range("the mean downtime", mean_downtime)
    if allowance.is_spent:
        return 1.0
    reach = 10 * math.sqrt(failures) + 30
    most, chance = int(failures + reach), 0.0
    if allowance.failures is not None:
        most, chance = min(most, allowance.failures), float(pdtrc(allowance.failures, failures))
    if allowance.downtime is not None and mean_downtime:
        counts = np.arange(max(1, int(failures - reach)), most + 1, dtype=np.float64)
        weights = np.exp(xlogy(counts, failures) - failures - gammaln(counts + 1))
        # The sum of n exponential times has a gamma distribution.
        chance += float(weights @ gammaincc(counts, allowance.downtime / mean_downtime))
    return min(1.0, chance)
