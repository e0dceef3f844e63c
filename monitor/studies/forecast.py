"""The inputs of a forecast: measured histories, and what the objective still allows."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from monitor.core.accounting.figures import Figures
from monitor.core.accounting.objectives import Objective
from monitor.core.timeline import State
from monitor.core.times import YEAR
from monitor.planning.fitting import History
from monitor.planning.forecasts import Allowance
from monitor.planning.ports import Ports, failure_share
from monitor.planning.ranges import HOUR
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.model import Entry


class ForecastPeriod(NamedTuple):
    """The forecast runs from `start` to `end`. The objective's period began at `since`."""

    since: int
    start: int
    end: int


def histories(entries: Sequence[Entry], weights: Mapping[str, float]) -> list[History]:
    return [
        History(
            weights[each.name], each.runs, each.figures.outages, each.began_down, each.ended_down
        )
        for each in entries
    ]


def failure_shares(entries: Sequence[Entry], weights: Mapping[str, float]) -> dict[str, float]:
    """Return q for each type of event, over the connections that use it, weighted by ports."""
    failed: dict[str, float] = {}
    observed: dict[str, float] = {}
    for entry in entries:
        seconds: Counter[str] = Counter()
        for run in entry.runs:
            if run.state is State.UNAVAILABLE:
                seconds.update(dict.fromkeys({c.type for c in run.causes}, run.end - run.start))
        weight = weights[entry.name]
        for kind in entry.event_types:
            failed[kind] = failed.get(kind, 0) + weight * seconds[kind]
            observed[kind] = observed.get(kind, 0) + weight * entry.figures.observed_seconds
    return {kind: failure_share(failed[kind], observed[kind]) for kind in sorted(failed)}


def allowance(
    objective: Objective,
    period: ForecastPeriod,
    ports: Ports,
    weights: Mapping[str, float],
    dataset: Dataset | None,
) -> Allowance | None:
    """Return what the objective still allows at the start of the forecast.

    For one connection, that is hours and outages. For several, it is port-hours only.
    Return None if deleted history makes the answer unknown.
    """
    since, start, end = period
    is_fleet = len(weights) > 1
    downtime = failures = None
    if objective.availability is not None:
        # Future exclusions reduce the budget and the exposure equally, so they are ignored.
        excluded = spent = 0.0
        for name, weight in weights.items():
            past = dataset.figures(name, since, start) if dataset and since < start else Figures()
            excluded += weight * past.excluded_seconds
            for outage in past.outages:
                affected = weight * ports.at(outage.start) if is_fleet else 1
                spent += outage.unavailable_seconds * affected
        size = ports.port_years(since, end) * YEAR / (end - since) if is_fleet else 1
        budget = float(1 - objective.availability) * (end - since - excluded) * size
        downtime = (budget - spent) / HOUR
    if objective.outages_per_year is not None and not is_fleet:
        # The limit is on the 365 days that end with the period (G.827 7.2).
        failures = math.floor(objective.outages_per_year * max(1, (end - start) / YEAR))
        if dataset and end - YEAR < start:
            failures -= dataset.figures(min(weights), max(0, end - YEAR), start).outage_count
    found = Allowance(downtime, failures)

    def is_unknown(left: float | None, counted_from: int) -> bool:
        if dataset is None or left is None or left < 0:
            return False
        return any(dataset.has_deleted_history(name, counted_from, start) for name in weights)

    known = Allowance(
        None if is_unknown(downtime, since) else downtime,
        None if is_unknown(failures, end - YEAR) else failures,
    )
    return known if known == found or known.is_spent else None
