"""What an objective still allows during a forecast, and the chance that this is exceeded."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from monitor.core.accounting.exclusions import Calendar
from monitor.core.accounting.figures import measure
from monitor.core.accounting.objectives import Objective
from monitor.core.intervals import subtract
from monitor.core.timeline import State
from monitor.core.times import DAY, YEAR
from monitor.planning import downtime
from monitor.planning.downtime import Floats, Repairs, Trials
from monitor.planning.forecasts import Allowance, chance_of_breach
from monitor.planning.ports import Ports
from monitor.planning.ranges import HOUR
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.runs import in_state

# A longer forecast has too many days for a simulation.
_MOST_DAYS = 10_000
_FEWEST_STEPS = 60


class ForecastPeriod(NamedTuple):
    """The forecast runs from `start` to `end`. The objective's period began at `since`."""

    since: int
    start: int
    end: int


@dataclass(frozen=True)
class Subject:
    """What a forecast is about.

    `weights` and `calendars` have the share of the ports of each connection and of each calendar.
    The downtime of a fleet is in port-hours, and that of one connection in hours.
    """

    ports: Ports
    weights: Mapping[str, float]
    calendars: Mapping[Calendar, float]
    is_fleet: bool
    dataset: Dataset | None = None

    def port_years(self, start: int, end: int) -> float:
        """Return the port-years in service."""
        return math.fsum(
            weight * self.ports.port_years(*interval)
            for calendar, weight in self.calendars.items()
            for interval in subtract([(start, end)], calendar.intervals(start, end))
        )

    def service_hours(self, start: int, end: int) -> float:
        excluded = sum(w * calendar.seconds(start, end) for calendar, w in self.calendars.items())
        return (end - start - excluded) / HOUR

    def capacity(self, start: int, end: int) -> float:
        """Return the downtime if everything were down for the whole time."""
        mean_ports = self.ports.port_years(start, end) * YEAR / (end - start)
        return self.service_hours(start, end) * (mean_ports if self.is_fleet else 1)


class Past(NamedTuple):
    """Each interval of downtime with its ports, and the end of each outage that counts."""

    starts: Floats
    ends: Floats
    ports: Floats
    outage_ends: Floats

    def downtime_since(self, second: int) -> float:
        seconds = np.maximum(0, self.ends - np.maximum(self.starts, second))
        return float(seconds @ self.ports) / HOUR


class Budget:
    """An objective's limits, less what the past has used.

    A limit applies either to the whole period, or to each window of 365 days that ends in it.
    """

    def __init__(self, objective: Objective, period: ForecastPeriod, subject: Subject) -> None:
        self.objective, self.period, self.subject = objective, period, subject
        _, start, end = period
        self.is_sliding = objective.availability_window is not None
        self._most = None if subject.is_fleet else objective.outages_per_year
        self._slides_count = self._most is not None and "outages_per_year" in objective.sliding
        self.counted_from = max(0, start - YEAR) if self.is_sliding else period.since
        self._outages_from = max(0, start - YEAR if self._slides_count else min(start, end - YEAR))
        self.past = self._read_past()

    @cached_property
    def allowance(self) -> Allowance | None:
        """What is left at the start, or None if deleted history makes that unknown."""
        start, end = self.period[1:]
        hours = self.hours_left(start if self.is_sliding else end)
        count = None if self._most is None else self._count_left(self._outages_from + YEAR)

        def is_known(left: float | None, since: int) -> bool:
            dataset, names = self.subject.dataset, self.subject.weights
            if dataset is None or left is None or left < 0 or since >= start:
                return True
            return not any(dataset.has_deleted_history(name, since, start) for name in names)

        known = Allowance(
            hours if is_known(hours, self.counted_from) else None,
            count if is_known(count, self._outages_from) else None,
        )
        return known if known == (hours, count) or known.is_spent else None

    def limit(self, end: int) -> float | None:
        """Return the downtime allowed in the objective's period, or in the 365 days up to `end`."""
        if self.objective.availability is None:
            return None
        first, last = (end - YEAR, end) if self.is_sliding else (self.period.since, self.period.end)
        return float(1 - self.objective.availability) * self.subject.capacity(first, last)

    def spent(self, end: int) -> float:
        """Return the past downtime that counts toward the limit at `end`."""
        return self.past.downtime_since(end - YEAR if self.is_sliding else self.period.since)

    def hours_left(self, end: int) -> float | None:
        return None if (limit := self.limit(end)) is None else limit - self.spent(end)

    @cached_property
    def is_simulated(self) -> bool:
        """Whether the chance of a breach has no formula, because outages leave the window."""
        start, end = self.period[1:]
        is_long = end - start > YEAR
        if self.is_sliding and (is_long or self.spent(start) != self.spent(end)):
            return True
        leaves = self._slides_count and self._count_left(start) != self._count_left(end)
        return self._most is not None and (is_long or leaves or self.objective.min_outage > 0)

    def chance_of_breach(self, beta: float, repairs: Repairs) -> float | None:
        """Return None if the forecast is too long to simulate."""
        allowance, (_, start, end) = self.allowance, self.period
        assert allowance is not None
        if allowance.is_spent:
            return 1.0
        if self.is_simulated:
            return self._simulated_chance(beta, repairs)
        failures, hours = beta * self.subject.port_years(start, end), allowance.downtime
        if hours is not None and (hours >= self.subject.capacity(start, end) or not repairs.hours):
            hours = None
        sizes = {ports for _, ports in repairs.sizes}.union(repairs.ongoing)
        if len(sizes) > 1 and hours is not None:
            return downtime.chance_of_more(hours, failures, repairs)
        left = allowance._replace(downtime=hours)
        return chance_of_breach(failures, repairs.hours * max(sizes), left, len(repairs.ongoing))

    @cached_property
    def edges(self) -> list[int]:
        """The edges of a simulation's steps, which are days in all but a short forecast."""
        start, end = self.period[1:]
        return [*range(start, end, max(1, min(DAY, (end - start) // _FEWEST_STEPS))), end]

    def simulate(self, beta: float, repairs: Repairs) -> Trials | None:
        """Return the future downtime and failures that count toward the limits at each edge."""
        if self.period.end - self.period.start > _MOST_DAYS * DAY:
            return None
        exposure, hours = self._steps
        if (trials := downtime.simulate(beta * exposure, hours, repairs)) is None:
            return None
        first = np.searchsorted(self.edges, np.array(self.edges) - YEAR)
        if self.is_sliding:
            trials.downtime[:] -= trials.downtime[:, first]
        trials.failures[:] -= trials.failures[:, first]
        return trials

    def _simulated_chance(self, beta: float, repairs: Repairs) -> float | None:
        if (trials := self.simulate(beta, repairs)) is None:
            return None
        is_breached = np.zeros(len(trials.downtime), bool)
        if self.objective.availability is not None:
            left = np.array([self.hours_left(edge) for edge in self.edges])
            is_breached |= (trials.downtime > left).any(axis=1)
        if self._most is not None:
            first = self._outages_from + YEAR
            left = np.array([self._count_left(max(edge, first)) for edge in self.edges])
            is_breached |= (trials.failures > left).any(axis=1)
        return float(is_breached.mean())

    @cached_property
    def _steps(self) -> tuple[Floats, Floats]:
        steps = list(pairwise(self.edges))
        exposure = np.array([self.subject.port_years(*step) for step in steps])
        return exposure, np.array([self.subject.service_hours(*step) for step in steps])

    def _count_left(self, end: int) -> int:
        return math.floor(self._most or 0) - int(np.sum(self.past.outage_ends > end - YEAR))

    def _read_past(self) -> Past:
        subject, start = self.subject, self.period.start
        since = min(self.counted_from, start if self._most is None else self._outages_from)
        down, outage_ends = [], []
        for name, weight in subject.weights.items() if since < start else ():
            if dataset := subject.dataset:
                runs = dataset.timeline(name, since, start)
                down += [
                    (low, high, weight * subject.ports.at(low) if subject.is_fleet else 1)
                    for low, high in in_state(State.UNAVAILABLE, runs)
                ]
                outage_ends += [
                    each.end
                    for each in measure(runs, dataset.forget(name, start)).outages
                    if each.unavailable_seconds >= self.objective.min_outage
                ]
        starts, ends, ports = np.array(down, float).reshape(-1, 3).T
        return Past(starts, ends, ports, np.array(outage_ends, float))
