"""The data for the status page of one connection or service."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from monitor.config import Config
from monitor.core.accounting.figures import Figures, Outage, measure
from monitor.core.intervals import subtract
from monitor.core.live.live_figures import LiveFigures
from monitor.core.live.timeline_index import TimelineIndex
from monitor.core.live.tracker import Tracker
from monitor.core.observation import Observation
from monitor.core.rules import DEFAULT_FORGET
from monitor.core.streams.connection import Connection
from monitor.core.streams.hysteresis import BAD, DOWN, GOOD, IDLE
from monitor.core.timeline import Cause, Run, State, exclude
from monitor.core.times import DAY
from monitor.daemon.snapshot import is_excluded
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.datasets.source import Source
from monitor.web.pages.fleet import condition

OUTAGES_LISTED = 20
# Reading causes from the evidence blocks ingest. So they are read only for recent outages, and only
# for the last part of each outage.
_CAUSES_MAX_AGE = 31 * DAY
_CAUSES_MAX_SECONDS = 3600
_PHASES = {
    GOOD: "available",
    BAD: "available, with bad seconds",
    BAD | DOWN: "unavailable",
    GOOD | DOWN: "unavailable, recovering",
}


class StreamRow(NamedTuple):
    key: Cause
    last_state: str
    until: int | None


@dataclass
class Detail:
    name: str
    condition: str
    runs: list[Run]
    figures: Figures
    outages: list[Outage]
    streams: list[StreamRow]
    members: list[tuple[str, str]]
    is_retired: bool


def detail_of(name: str, dataset: Dataset, live: LiveFigures, start: int) -> Detail:
    now = live.observation.now
    tracker = _refreshed_tracker(name, live)
    timeline = tracker.timeline
    known = timeline.runs(max(start, live.kept_from), now)
    gaps = subtract([(start, now)], [run[:2] for run in known])
    runs = sorted([*known, *(Run(*gap, State.UNKNOWN) for gap in gaps)])
    runs = exclude(runs, live.exclusions.calendar_for(name).intervals(start, now))
    figures = measure(runs, timeline.forget)
    outages = [
        _with_causes(name, each, dataset) for each in figures.outages[: -OUTAGES_LISTED - 1 : -1]
    ]
    service = live.services.get(name)
    connection = None if service else live.engine.connections.get(name)
    members = service.connections if service else []
    for each in filter(None, map(live.engine.connections.get, [name, *members])):
        each.unsaved = True  # so the next checkpoint frees the evidence loaded for this page
    return Detail(
        name,
        _condition(tracker, live),
        runs,
        figures,
        outages,
        _streams(connection, live.observation) if connection else [],
        [(member, _condition(_refreshed_tracker(member, live), live)) for member in members],
        connection is not None and connection.is_retired(),
    )


def live_dataset(live: LiveFigures, config: Config) -> Dataset:
    dataset = Dataset(
        [Source(live.engine, live.observation, kept_from=live.kept_from)],
        config,
        live.observation.now,
    )
    dataset.exclusions = live.exclusions
    return dataset


def _refreshed_tracker(name: str, live: LiveFigures) -> Tracker:
    if name in live.services:
        return live.refresh_service(live.services[name])
    if name in live.engine.connections:
        return live.refresh(live.engine.connections[name])
    return Tracker(name, TimelineIndex(DEFAULT_FORGET, live.exclusions.calendar_for(name)))


def _condition(tracker: Tracker, live: LiveFigures) -> str:
    now = live.observation.now
    return condition(tracker.current_state(now), is_excluded(tracker, live, now))


def _with_causes(name: str, outage: Outage, dataset: Dataset) -> Outage:
    if outage.end < dataset.now - _CAUSES_MAX_AGE:
        return outage
    runs = dataset.timeline(name, max(outage.start, outage.end - _CAUSES_MAX_SECONDS), outage.end)
    return replace(outage, causes=tuple(dict.fromkeys(c for run in runs for c in run.causes)))


def _streams(connection: Connection, observation: Observation) -> list[StreamRow]:
    rows = []
    for key, stream in connection.streams.items():
        phases = stream.phases(observation.now - 1, observation.now, observation)
        past = [span for span in phases if span[2] != IDLE and span[0] < observation.now]
        if stream.is_retired():
            rows.append(StreamRow(Cause(*key), "retired", stream.retired[-1][0]))
        elif past:
            _, until, phase = past[-1]
            rows.append(StreamRow(Cause(*key), _PHASES[phase], min(until, observation.now)))
        else:
            rows.append(StreamRow(Cause(*key), "not enough evidence yet", None))
    return rows
