"""The failure model's forecast of failures, downtime and breaches of an objective."""

import math
from bisect import bisect_left
from typing import NamedTuple

from monitor.planning.distributions import poisson_probability, poisson_tails
from monitor.planning.ranges import check_positive, check_range

MAX_FAILURES = 1e9


class Allowance(NamedTuple):
    """The downtime and the failures that an objective still allows.

    A value is negative if the limit is already exceeded, and None if there is no limit.
    """

    downtime: float | None = None
    failures: int | None = None

    @property
    def is_spent(self) -> bool:
        return any(left is not None and left < 0 for left in self)


def expected_downtime(failures: float, mu: float) -> float:
    """Return the expected downtime, in the time unit of mu."""
    check_range("the expected number of failures", failures)
    check_positive("mu", mu)
    return failures / mu


def remaining_repair(mean: float, limit: float) -> float:
    """Return the expected rest of an exponential repair that falls within the time `limit`."""
    return -mean * math.expm1(-limit / mean)


def chance_of(count: int, failures: float) -> float:
    """Return the probability of exactly `count` failures, when `failures` are expected."""
    check_range("the number of failures", count)
    check_range("the expected number of failures", failures)
    return poisson_probability(count, failures)


def chance_of_at_most(count: int, failures: float) -> float:
    return poisson_tails(count + 1, failures)[0]


def count_within(failures: float, level: float) -> int:
    """Return the lowest count that a period stays within, with at least the probability `level`."""
    counts = range(int(failures + 10 * math.sqrt(failures)) + 30)
    return bisect_left(counts, level, key=lambda count: chance_of_at_most(count, failures))


def chance_of_breach(
    failures: float, mean_downtime: float, allowance: Allowance, ongoing: int = 0
) -> float:
    """Return the probability of more failures or more downtime than the allowance.

    `failures` is the expected number. The downtime of each failure is exponential, and so is the
    rest of each of the `ongoing` ones.
    """
    check_range("the expected number of failures", failures, 0, MAX_FAILURES)
    check_range("the mean downtime", mean_downtime)
    if allowance.is_spent:
        return 1.0
    # Numbers of failures further than this from the mean are too unlikely to matter.
    spread = 10 * math.sqrt(failures) + 30
    fewest, most, chance = max(0, int(failures - spread)), int(failures + spread), 0.0
    if allowance.failures is not None:
        most = min(most, allowance.failures)
        _, chance = poisson_tails(allowance.failures + 1, failures)
    if allowance.downtime is not None and mean_downtime:
        # n failures exceed the allowed downtime if fewer than n repairs fit into it, and the
        # number of exponential repairs that fit is a Poisson count too.
        repairs = allowance.downtime / mean_downtime
        too_long, _ = poisson_tails(fewest + ongoing, repairs)
        for count in range(fewest, most + 1):
            chance += poisson_probability(count, failures) * too_long
            too_long += poisson_probability(count + ongoing, repairs)
    return min(1.0, chance)
