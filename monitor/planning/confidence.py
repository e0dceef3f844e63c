"""Two-sided confidence intervals that are also valid for small samples."""

from typing import NamedTuple

from monitor.planning.distributions import beta_quantile, gamma_quantile
from monitor.planning.ranges import check_confidence, check_positive, check_range


class Estimate(NamedTuple):
    """An estimated value and its confidence interval. None means that there is no finite value."""

    value: float | None
    low: float | None
    high: float | None

    def scaled(self, factor: float) -> "Estimate":
        return Estimate(*(None if each is None else each * factor for each in self))

    def inverse(self) -> "Estimate":
        return Estimate(*(1 / each if each else None for each in (self.value, self.high, self.low)))


def poisson_rate(count: int, exposure: float, confidence: float) -> Estimate:
    """Estimate the rate of events counted over a fixed exposure, with Garwood's interval."""
    check_range("the count", count)
    check_positive("the exposure", exposure)
    tail = _tail(confidence)
    low = gamma_quantile(count, tail) if count else 0.0
    return Estimate(count, low, gamma_quantile(count + 1, 1 - tail)).scaled(1 / exposure)


def exponential_rate(count: int, total: float, confidence: float) -> Estimate:
    """Estimate the rate of exponential durations, with the chi-squared interval.

    `count` is the number of durations that ended. `total` also includes those that did not.
    """
    check_positive("the count", count)
    check_positive("the total time", total)
    tail = _tail(confidence)
    low, high = (gamma_quantile(count, level) for level in (tail, 1 - tail))
    return Estimate(count, low, high).scaled(1 / total)


def proportion(hits: int, trials: int, confidence: float) -> Estimate:
    """Estimate a proportion, with Clopper and Pearson's interval."""
    check_positive("the number of trials", trials)
    check_range("the number of hits", hits, 0, trials)
    tail, misses = _tail(confidence), trials - hits
    low = beta_quantile(hits, misses + 1, tail) if hits else 0.0
    high = beta_quantile(hits + 1, misses, 1 - tail) if misses else 1.0
    return Estimate(hits / trials, low, high)


def _tail(confidence: float) -> float:
    check_confidence(confidence)
    return (1 - confidence) / 2
