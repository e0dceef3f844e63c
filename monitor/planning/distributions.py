"""The Poisson and binomial distributions, and the gamma and beta quantiles that follow from them.

Shape parameters are always whole numbers here, so every tail is a sum of probabilities. A sum
starts at its largest term and stops when the rest is negligible, after at most about nine standard
deviations. The work therefore grows only with the square root of the count.
"""

import math
from collections.abc import Callable, Iterable
from itertools import count

_NEGLIGIBLE = 1e-17
# From this count on, four terms of Stirling's series are as precise as a float.
_STIRLING_FROM = 30


def poisson_probability(events: int, mean: float) -> float:
    """Return the probability of exactly `events` events, when `mean` are expected."""
    if not mean:
        return float(events == 0)
    if events < _STIRLING_FROM:
        return math.exp(events * math.log(mean) - mean - math.lgamma(events + 1))
    # For a large count, the formula above subtracts nearly equal numbers and loses digits.
    # Stirling's series for the factorial lets the large terms cancel before rounding.
    excess, square = events - mean, (1 / events) ** 2
    log_ratio = math.log1p(excess / mean) if 2 * events > mean else math.log(events / mean)
    series = (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680))) / events
    return math.exp(excess - events * log_ratio - series) / math.sqrt(math.tau * events)


def binomial_probability(hits: int, trials: int, chance: float) -> float:
    """Return the probability of exactly `hits` in `trials`, each of which hits with `chance`."""
    # Two Poisson counts are binomial when their sum is given.
    return (
        poisson_probability(hits, trials * chance)
        / poisson_probability(trials, trials)
        * poisson_probability(trials - hits, trials * (1 - chance))
    )


def poisson_tails(events: int, mean: float) -> tuple[float, float]:
    """Return the probability of fewer than `events` events, and that of `events` or more.

    The tail that lies away from the mean is summed, so it is precise even when it is tiny.
    """
    if not events:
        return 0.0, 1.0
    if events > mean:
        ratios = (mean / n for n in count(events + 1))
        upper = poisson_probability(events, mean) * _sum_of_falling_terms(ratios)
        return 1 - upper, upper
    ratios = (n / mean for n in range(events - 1, 0, -1))
    lower = poisson_probability(events - 1, mean) * _sum_of_falling_terms(ratios)
    return lower, 1 - lower


def gamma_quantile(shape: int, level: float) -> float:
    """Return the Poisson mean at which `shape` or more events have the probability `level`."""

    def distribution(mean: float) -> float:
        return poisson_tails(shape, mean)[1]

    high = float(shape)
    while distribution(high) < level:
        high *= 2
    return _bisect(distribution, level, high)


def beta_quantile(a: int, b: int, level: float) -> float:
    """Return the chance at which `a` or more hits in a + b - 1 trials have probability `level`."""
    return _bisect(lambda chance: _binomial_at_least(a, a + b - 1, chance), level, 1.0)


def _binomial_at_least(hits: int, trials: int, chance: float) -> float:
    """Return the probability of `hits` or more, for a chance strictly between 0 and 1."""
    odds = chance / (1 - chance)
    if hits > trials * chance:
        ratios = (odds * (trials - n) / (n + 1) for n in range(hits, trials))
        return binomial_probability(hits, trials, chance) * _sum_of_falling_terms(ratios)
    ratios = (n / (odds * (trials - n + 1)) for n in range(hits - 1, 0, -1))
    return 1 - binomial_probability(hits - 1, trials, chance) * _sum_of_falling_terms(ratios)


def _sum_of_falling_terms(ratios: Iterable[float]) -> float:
    """Return 1 + r1 + r1 r2 + ..., for ratios that are below 1 and decrease."""
    total = term = 1.0
    for ratio in ratios:
        term *= ratio
        total += term
        if term < total * _NEGLIGIBLE:
            break
    return total


def _bisect(rising: Callable[[float], float], level: float, high: float) -> float:
    """Return the point between 0 and `high` at which a rising function reaches `level`."""
    low = 0.0
    while low < (middle := (low + high) / 2) < high:
        if rising(middle) < level:
            low = middle
        else:
            high = middle
    return high
