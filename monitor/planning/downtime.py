"""The distribution of future downtime, where the failure model has no closed formula.

That is so if failures take down different numbers of ports, or if a limit applies to a window that
slides over the forecast.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]

_MOST_TRIALS, _FEWEST_TRIALS = 10_000, 500
# The steps or failures of all trials together. It limits a simulation's time and memory.
_MOST_VALUES = 5_000_000
_SEED = 827


class Repairs(NamedTuple):
    """How long failures last, and how many ports they take down.

    A repair time is exponential with the mean `hours`. `sizes` has pairs of a share of the failures
    and their ports. `ongoing` has the ports of each failure that is still being repaired.
    `counted` is the share of the failures that count toward a limit on outages.
    """

    hours: float
    sizes: Sequence[tuple[float, float]] = ((1.0, 1.0),)
    ongoing: Sequence[float] = ()
    counted: float = 1


def chance_of_more(limit: float, failures: float, repairs: Repairs) -> float:
    """Return the probability of more than `limit` port-hours, when `failures` are expected.

    The sum is a compound Poisson variable. Its distribution is computed on a grid, by a Fourier
    transform.
    """
    if not limit:
        return 1.0 if repairs.ongoing else -math.expm1(-failures)
    steps = 2**12 if failures < 100 else 2**16
    # The transform wraps large sums around to small ones. This damping makes them negligible.
    damping = np.exp(-5 * np.arange(steps + 1) / steps)

    def transform(ports: float) -> NDArray[np.complex128]:
        # Each value is divided between its two grid points, which keeps the mean exact.
        rate = limit / steps / (repairs.hours * ports)
        within = -math.expm1(-rate)
        chances = np.append(1 - within / rate, within**2 / rate * np.exp(-rate * np.arange(steps)))
        return np.fft.rfft(chances * damping, 4 * steps)

    total = np.exp(failures * (sum(share * transform(ports) for share, ports in repairs.sizes) - 1))
    for ports in repairs.ongoing:
        total *= transform(ports)
    chances = np.fft.irfft(total)[: steps + 1] / damping
    return float(np.clip(1 - chances.sum() + chances[-1] / 2, 0, 1))


class Trials(NamedTuple):
    """Simulated futures: a row for each, with the sums up to each edge of the forecast's steps."""

    downtime: Floats
    failures: Floats


def simulate(expected: Floats, hours: Floats, repairs: Repairs) -> Trials | None:
    """Simulate steps with these expected failures and hours of service, always with one seed.

    Return None if there are too many steps or failures.
    """
    steps = len(expected)
    trials = min(_MOST_TRIALS, int(_MOST_VALUES / max(steps, expected.sum())))
    if trials < _FEWEST_TRIALS:
        return None
    random = np.random.default_rng(_SEED)
    counts = random.poisson(expected.sum(), trials)
    cells = np.repeat(np.arange(trials) * (steps + 1), counts)
    if len(cells):
        cells += 1 + random.choice(steps, len(cells), p=expected / expected.sum())
    shares, ports = np.transpose(repairs.sizes)
    lengths = random.exponential(repairs.hours, len(cells))
    lengths *= random.choice(ports, len(cells), p=shares / shares.sum())
    downtime, failures = (
        np.bincount(cells, weights, trials * (steps + 1)).reshape(trials, -1).cumsum(1, np.float64)
        for weights in (lengths, random.random(len(cells)) < repairs.counted)
    )
    elapsed = np.append(0, hours.cumsum())
    for size in repairs.ongoing:
        downtime += size * np.minimum(random.exponential(repairs.hours, (trials, 1)), elapsed)
    return Trials(downtime, failures)
