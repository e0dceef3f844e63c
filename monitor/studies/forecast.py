"""The inputs of a forecast that come from measured outages."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from monitor.core.accounting.services import names_within
from monitor.core.events import StreamKey
from monitor.core.intervals import Interval, intersect, length, union
from monitor.core.timeline import State
from monitor.inputs.files.outages import SIGNAL
from monitor.planning.downtime import Repairs
from monitor.planning.fitting import Failure, History
from monitor.planning.ports import failure_share
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.model import Entry
from monitor.reports.runs import in_state


def histories(entries: Sequence[Entry], weights: Mapping[str, float]) -> list[History]:
    return [
        History(
            weights[each.name], each.runs, each.figures.outages, each.began_down, each.ended_down
        )
        for each in entries
    ]


def repairs_of(failures: Sequence[Failure], min_outage: int, *, is_fleet: bool) -> Repairs:
    """Return the sizes of the failures on record. The repair time is left for the fit."""
    ongoing = [each for each in failures if not each.ended_in_period]
    long = sum(each.seconds >= min_outage for each in failures)
    counted = long / len(failures) if failures else 1
    if not is_fleet or not failures:
        return Repairs(0, ongoing=[1] * len(ongoing), counted=counted)
    # Failures of about the same number of ports form a class, which keeps its own mean downtime.
    classes = defaultdict(list)
    for each in failures:
        classes[round(math.log2(each.port_seconds / each.seconds))].append(each.port_seconds)
    mean_seconds = sum(each.seconds for each in failures) / len(failures)
    sizes = [(len(c) / len(failures), sum(c) / len(c) / mean_seconds) for c in classes.values()]
    return Repairs(0, sizes, [each.port_seconds / each.seconds for each in ongoing], counted)


def failure_shares(
    entries: Sequence[Entry], weights: Mapping[str, float], dataset: Dataset
) -> dict[str, float]:
    """Return q for each cause, over the connections that can have it, weighted by ports."""
    failed: dict[str, float] = defaultdict(float)
    observed: dict[str, float] = defaultdict(float)
    for entry in entries:
        found: dict[str, list[Interval]] = defaultdict(list)
        for cause, intervals in _causes(entry, dataset):
            found[cause] += intervals
        for cause, intervals in found.items():
            failed[cause] += weights[entry.name] * length(union(intervals))
            observed[cause] += weights[entry.name] * entry.figures.observed_seconds
    return {cause: failure_share(failed[cause], observed[cause]) for cause in sorted(failed)}


def _causes(entry: Entry, dataset: Dataset) -> Iterator[tuple[str, list[Interval]]]:
    """Yield each member, signal or type of event, with times at which it caused an outage."""
    down = in_state(State.UNAVAILABLE, entry.runs)
    if entry.tree:
        period = entry.runs[0].start, entry.runs[-1].end
        for name in names_within([entry.name], dataset.trees):
            if name not in dataset.trees:
                runs = dataset.timeline(name, *period)
                yield name, intersect(down, in_state(State.UNAVAILABLE, runs))
        return
    logged = dataset.logged_causes(entry.name)
    for cause, intervals in logged.items():
        yield cause, intersect(down, union(intervals))
    times: list[tuple[StreamKey, list[Interval]]] = [
        (key, []) for _, each in dataset.measured(entry.name) for key in each.streams
    ]
    times += [
        (cause, [run[:2]])
        for run in entry.runs
        if run.state is State.UNAVAILABLE
        for cause in run.causes
    ]
    for (kind, _, detail), intervals in times:
        is_logged = (kind, detail) == ("status", SIGNAL)
        if not (is_logged and logged):
            yield detail if kind == "status" and detail and not is_logged else kind, intervals
