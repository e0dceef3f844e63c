"""The distributions agree with SciPy, from the smallest to the largest accepted values."""

import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

from monitor.planning.distributions import (
    beta_quantile,
    binomial_probability,
    gamma_quantile,
    poisson_probability,
    poisson_tails,
)
from monitor.planning.forecasts import Allowance, chance_of_breach

MEANS = [0, 1e-50, 1e-9, 0.3, 1, 7.5, 29.5, 440, 1e4, 1e5]
# The tails of the lowest, the default and the highest confidence.
LEVELS = [0.00005, 0.025, 0.25, 0.75, 0.975, 0.99995]


def close_to(expected, rel=1e-9):
    """Compare the digits of tiny values too, which `approx` would take for 0."""
    return approx(expected, rel=rel, abs=1e-300)


def counts_around(mean):
    near = (int(mean + sigmas * math.sqrt(mean)) for sigmas in (-30, -8, -1, 0, 1, 4, 8, 30))
    return sorted({1, 2, 29, 30, 31, int(mean) + 1, 10**18, *(n for n in near if n > 0)})


@pytest.mark.parametrize("mean", MEANS)
def test_poisson_probabilities(mean):
    for events in (0, *counts_around(mean)):
        assert poisson_probability(events, mean) == close_to(stats.poisson.pmf(events, mean))


@pytest.mark.parametrize("mean", [*MEANS, 1e40])
def test_poisson_tails(mean):
    assert poisson_tails(0, mean) == (0, 1)
    for events in counts_around(min(mean, 1e9)):
        expected = special.gammaincc(events, mean), special.gammainc(events, mean)
        assert poisson_tails(events, mean) == close_to(expected)


@pytest.mark.parametrize("sigmas", [-30, -8, -1, 0, 1, 8, 30])
def test_a_mean_of_a_billion_against_40_digit_arithmetic(sigmas):
    """SciPy's own probabilities and far tails lose digits at this size."""
    mean, events = 10**9, 10**9 + sigmas * 31_623
    with localcontext(prec=40):
        n = Decimal(events)
        log_factorial = n * n.ln() - n + (n * Decimal(math.tau)).ln() / 2 + 1 / (12 * n)
        probability = (n * Decimal(mean).ln() - mean - log_factorial).exp()
        term, tail = probability, probability if sigmas > 0 else 0
        for step in range(1, 280_000):
            term = term * mean / (n + step) if sigmas > 0 else term * (n - step + 1) / mean
            tail += term
    assert poisson_probability(events, mean) == close_to(float(probability))
    assert poisson_tails(events, mean)[sigmas > 0] == close_to(float(tail))


@pytest.mark.parametrize("trials", [1, 6, 300, 20_000])
@pytest.mark.parametrize("chance", [0, 1e-25, 0.001, 0.5, 0.999999, 1])
def test_binomial_probabilities(trials, chance):
    for hits in {0, 1, trials // 2, int(trials * chance), trials - 1, trials}:
        expected = stats.binom.pmf(hits, trials, chance)
        assert binomial_probability(hits, trials, chance) == close_to(expected)


@pytest.mark.parametrize("shape", [1, 2, 5, 29, 30, 31, 1000, 10**5, 10**7])
def test_gamma_quantiles(shape):
    found = [gamma_quantile(shape, level) for level in LEVELS]
    assert found == close_to(special.gammaincinv(shape, LEVELS).tolist())


@pytest.mark.parametrize("a", [1, 2, 30, 297, 10**4, 10**6])
@pytest.mark.parametrize("b", [1, 4, 31, 300, 10**6])
def test_beta_quantiles(a, b):
    found = [beta_quantile(a, b, level) for level in LEVELS]
    assert found == close_to(special.betaincinv(a, b, LEVELS).tolist())


def breach_by_scipy(failures, downtime, most):
    counts = np.arange(1, min(most, failures + 12 * math.sqrt(failures) + 40) + 1)
    by_downtime = stats.poisson.pmf(counts, failures) @ special.gammaincc(counts, downtime)
    return special.pdtrc(most, failures) + by_downtime


@pytest.mark.parametrize("failures", MEANS)
def test_the_chance_of_a_breach(failures):
    for downtime in (0, 1e-25, 3, failures, failures + 5 * math.sqrt(failures), 1e25):
        for most in (0, 7, int(failures), 10**18):
            found = chance_of_breach(failures, 2, Allowance(2 * downtime, most))
            assert found == close_to(breach_by_scipy(failures, downtime, most))


def test_the_chance_of_a_breach_at_the_largest_number_of_failures():
    """It is the chance that one Poisson count exceeds another, here with the same mean."""
    tie = special.i0e(2e9)
    assert chance_of_breach(1e9, 1, Allowance(1e9)) == close_to((1 - tie) / 2)
