"""Fit the failure model to measured outages, and check its assumptions.

Failures are a Poisson process with the intensity beta x M(t), where M is the number of ports.
Repair times are exponential with the rate mu.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from monitor.core.accounting.figures import Outage
from monitor.core.timeline import Run, State
from monitor.planning.confidence import Estimate, exponential_rate, poisson_rate
from monitor.planning.ports import Ports
from monitor.planning.ranges import HOUR, OutOfRangeError

# With fewer failures, the confidence interval for beta spans more than a factor of 2.5.
ENOUGH_FAILURES = 20
# Outages of several connections that start and end this close together are one failure.
SAME_FAILURE_SECONDS = 2
_SIGNIFICANCE = 0.01
# Stephens's 1% point of the Kolmogorov-Smirnov distance from an exponential with a fitted mean.
_CRITICAL_DISTANCE = 1.308
# With very many outages even a tiny distance is significant. Below this it has no practical effect.
_MIN_DISTANCE = 0.05


class History(NamedTuple):
    """One connection's timeline and outages in the period. `weight` is its share of the ports."""

    weight: float
    runs: Sequence[Run]
    outages: Sequence[Outage]
    began_down: bool = False
    ended_down: bool = False


@dataclass(frozen=True)
class Failure:
    """One failure of one or more connections.

    If it began before the period, it is not counted as a failure, but its repair is counted.
    `members` has the index of each history that it affected.
    """

    start: int
    end: int
    seconds: int
    port_seconds: float
    began_in_period: bool
    ended_in_period: bool
    members: tuple[int, ...] = ()


class Shape(NamedTuple):
    """How far a set of times is from an exponential distribution.

    `variation` is the standard deviation divided by the mean, which is 1 for an exponential
    distribution. `distance` is the Kolmogorov-Smirnov distance, and `limit` its highest accepted
    value.
    """

    variation: float
    distance: float
    limit: float

    @property
    def fits(self) -> bool:
        return self.distance <= self.limit


class Trend(NamedTuple):
    """The test for a changing failure rate. `score` is above 0 if the rate per port rose."""

    score: float
    p_value: float

    @property
    def fits(self) -> bool:
        return self.p_value >= _SIGNIFICANCE


@dataclass(frozen=True)
class Fit:
    """The fitted model. `beta` is in failures per port and year, and `mu` in repairs per hour.

    `gaps`, `trend` and `durations` check the model. Each is None if there are too few failures.
    """

    failures: int
    repairs: int
    port_years: float
    down_hours: float
    port_hours: float
    beta: Estimate
    mu: Estimate | None
    gaps: Shape | None
    trend: Trend | None
    durations: Shape | None


def fit(
    histories: Sequence[History],
    ports: Ports,
    confidence: float = 0.95,
    tolerance: int = SAME_FAILURE_SECONDS,
) -> Fit:
    """Fit beta and mu by maximum likelihood. Unknown and excluded time is left out."""
    exposure = math.fsum(
        history.weight * ports.port_years(run.start, run.end)
        for history in histories
        for run in history.runs
        if run.state in (State.AVAILABLE, State.UNAVAILABLE)
    )
    if exposure <= 0:
        raise OutOfRangeError("nothing was observed in the period; choose another period")
    failures = failures_of(histories, ports, tolerance)
    starts = [each.start for each in failures if each.began_in_period]
    repairs = sum(each.ended_in_period for each in failures)
    down_hours = sum(each.seconds for each in failures) / HOUR
    *exposures, span = _exposure_at(histories, ports, starts)
    gaps = _shape(np.diff(exposures, prepend=0.0).tolist())
    return Fit(
        failures=len(starts),
        repairs=repairs,
        port_years=exposure,
        down_hours=down_hours,
        port_hours=math.fsum(each.port_seconds for each in failures) / HOUR,
        beta=poisson_rate(len(starts), exposure, confidence),
        mu=exponential_rate(repairs, down_hours, confidence) if repairs else None,
        gaps=gaps,
        trend=_trend(exposures, span, gaps.variation) if gaps else None,
        durations=_shape(
            [each.seconds for each in failures if each.began_in_period and each.ended_in_period]
        ),
    )


def failures_of(histories: Sequence[History], ports: Ports, tolerance: int) -> list[Failure]:
    """Return the failures in time order.

    Outages of several connections that start and end within `tolerance` seconds are one failure.
    Its duration counts once for each port in `port_seconds`.
    """
    outages = [
        Failure(
            outage.start,
            outage.end,
            outage.unavailable_seconds,
            outage.unavailable_seconds * history.weight * ports.at(outage.start),
            began_in_period=not (history.began_down and index == 0),
            ended_in_period=not (history.ended_down and index == len(history.outages) - 1),
            members=(number,),
        )
        for number, history in enumerate(histories)
        for index, outage in enumerate(history.outages)
    ]
    outages.sort(key=lambda each: (each.start, each.end))
    if len(histories) == 1:
        return outages
    failures: list[Failure] = []
    recent = 0
    for outage in outages:
        while recent < len(failures) and outage.start - failures[recent].start > tolerance:
            recent += 1
        for index in range(recent, len(failures)):
            same = failures[index]
            if abs(same.end - outage.end) <= tolerance:
                failures[index] = replace(
                    same,
                    seconds=max(same.seconds, outage.seconds),
                    port_seconds=same.port_seconds + outage.port_seconds,
                    members=same.members + outage.members,
                )
                break
        else:
            failures.append(outage)
    return failures


def _exposure_at(histories: Sequence[History], ports: Ports, starts: Sequence[int]) -> list[float]:
    """Return the port-years of available time up to each start, and then up to the period's end.

    Measured in this unit, the model's failure rate is constant, even if the number of ports grows
    or the timeline has gaps.
    """
    steps: dict[int, float] = defaultdict(float, dict.fromkeys(starts, 0.0))
    for history in histories:
        for run in history.runs:
            if run.state is State.AVAILABLE:
                steps[run.start] += history.weight
                steps[run.end] -= history.weight
    exposure_at: dict[int, float] = {}
    exposure = at_risk = 0.0
    since = min(steps, default=0)
    for second in sorted(steps):
        exposure += max(0.0, at_risk) * ports.port_years(since, second)
        exposure_at[second], since = exposure, second
        at_risk += steps[second]
    return [*(exposure_at[start] for start in starts), exposure]


def _shape(times: Sequence[float]) -> Shape | None:
    size = len(times)
    if size < ENOUGH_FAILURES or not any(times):
        return None
    scaled = np.sort(times) / np.mean(times)
    above = np.arange(1, size + 1) / size + np.expm1(-scaled)
    distance = float(max(above.max(), 1 / size - above.min()))
    root = math.sqrt(size)
    limit = _CRITICAL_DISTANCE / (root + 0.26 + 0.5 / root) + 0.2 / size
    return Shape(float(scaled.std(ddof=1)), distance, max(limit, _MIN_DISTANCE))


def _trend(exposures: Sequence[float], span: float, variation: float) -> Trend:
    """Apply Laplace's test with Lewis and Robinson's correction, so that bursts are not a trend."""
    score = (float(np.mean(exposures)) / span - 0.5) * math.sqrt(12 * len(exposures))
    score /= max(1.0, variation)
    return Trend(score, math.erfc(abs(score) / math.sqrt(2)))
