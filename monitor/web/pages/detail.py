"""The data for the status page of one connection or service."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

from monitor.config import Config
from monitor.core.accounting.causes import as_causes
from monitor.core.accounting.dependencies import NO_DEPENDENCIES
from monitor.core.accounting.figures import Figures, Outage, measure
from monitor.core.accounting.services import evaluation_order
from monitor.core.intervals import Interval, subtract
from monitor.core.live.dependent_tracker import DependentTracker
from monitor.core.live.live_figures import LiveFigures
from monitor.core.live.service_tracker import ServiceTracker
from monitor.core.live.timeline_index import TimelineIndex
from monitor.core.live.tracker import Tracker
from monitor.core.observation import Observation
from monitor.core.series import separate_series
from monitor.core.streams.connection import Connection
from monitor.core.streams.hysteresis import BAD, DOWN, GOOD, IDLE
from monitor.core.timeline import Cause, Run, State, exclude
from monitor.core.times import DAY
from monitor.daemon.snapshot import cause_of, is_excluded
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.datasets.source import Source
from monitor.web.pages.fleet import condition
from monitor.web.pages.unconfirmed import find_unconfirmed

Runner: TypeAlias = Callable[[Iterator[None]], Awaitable[None]]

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
    unconfirmed_from: int | None = None


@dataclass
class Detail:
    name: str
    condition: str = ""
    runs: list[Run] = field(default_factory=list)
    figures: Figures = field(default_factory=Figures)
    outages: list[Outage] = field(default_factory=list)
    streams: list[StreamRow] = field(default_factory=list)
    separate_series: str = ""
    members: list[tuple[str, str]] = field(default_factory=list)
    # Those of this name and its members whose present state is unconfirmed.
    unconfirmed: set[str] = field(default_factory=set)
    depends_on: list[tuple[str, str]] = field(default_factory=list)
    # The unavailable dependency that explains an unknown state.
    cause: str | None = None
    dependency_seconds: int = 0
    is_retired: bool = False
    has_deleted_history: bool = False


async def detail_of(
    name: str, dataset: Dataset, live: LiveFigures, start: int, run: Runner
) -> Detail:
    """`run` runs a long job in steps."""
    now, detail = dataset.now, Detail(name)
    is_service = name in live.services
    live.dependencies.expire()
    if is_service:
        await run(live.live_services.refresh([name]))
    tracker = live.services.get(name) or _refreshed_tracker(name, live)
    detail.condition, detail.cause = _condition(tracker, live), cause_of(tracker, now)
    if isinstance(tracker, DependentTracker):
        kept, timelines = max(start, live.kept_from), (tracker.measured.timeline, tracker.timeline)
        measured, counted = (each.window(kept, now, each.sums_at(now))[1] for each in timelines)
        detail.dependency_seconds = measured - counted
    if not is_service and (connection := live.engine.connections.get(name)):
        detail.streams = _streams(connection, live.observation)
        detail.separate_series = separate_series(connection.streams)
        detail.is_retired = connection.is_retired()
    oldest = (
        tracker.members.oldest
        if isinstance(tracker, ServiceTracker)
        else live.engine.connections.get(name)
    )
    detail.has_deleted_history = bool(
        oldest and oldest.has_deleted_history(start, now, live.kept_from)
    )
    # The thread gets a copy, because the tracker goes on changing.
    timeline, excluded = tracker.timeline.copy(), tracker.timeline.calendar.intervals(start, now)
    detail.runs, detail.figures = await asyncio.to_thread(
        _measured, timeline, excluded, start, now, live.kept_from
    )
    latest = detail.figures.outages[: -OUTAGES_LISTED - 1 : -1]
    if is_service:
        await run(_read_members(detail, latest, dataset, live))
    else:
        detail.outages = [_with_causes(name, each, dataset) for each in latest]
        if connection := live.engine.connections.get(name):
            connection.unsaved = True  # so the next checkpoint frees the evidence loaded just now
    await run(_read_dependencies(detail, live))
    await run(find_unconfirmed([name], live, detail.unconfirmed))
    return detail


def _measured(
    timeline: TimelineIndex, excluded: list[Interval], start: int, end: int, kept_from: int
) -> tuple[list[Run], Figures]:
    known = timeline.runs(max(start, kept_from), end)
    gaps = subtract([(start, end)], [run[:2] for run in known])
    runs = exclude(sorted([*known, *(Run(*gap, State.UNKNOWN) for gap in gaps)]), excluded)
    return runs, measure(runs, timeline.forget)


def _read_members(
    detail: Detail, outages: Iterable[Outage], dataset: Dataset, live: LiveFigures
) -> Iterator[None]:
    for outage in outages:
        found: list[str] = []
        yield from live.live_services.find_causes(detail.name, outage.start, outage.end, found)
        detail.outages.append(replace(outage, causes=as_causes(found)))
    service = dataset.graph.services.get(detail.name)
    for member in evaluation_order([service] if service else []):
        if isinstance(member, str):
            detail.members.append((member, _condition(_refreshed_tracker(member, live), live)))
        yield


def _read_dependencies(detail: Detail, live: LiveFigures) -> Iterator[None]:
    listed = live.dependencies.definition.listed_for(detail.name)
    if services := [name for name in listed if name in live.services]:
        yield from live.live_services.refresh(services)
    for name in listed:
        tracker = live.services.get(name) or _refreshed_tracker(name, live)
        detail.depends_on.append((name, _condition(tracker, live)))
        yield


def live_dataset(live: LiveFigures, config: Config) -> Dataset:
    dataset = Dataset(
        [Source(live.engine, live.observation, kept_from=live.kept_from)],
        config,
        live.observation.now,
    )
    dataset.exclusions, dataset.graph = live.exclusions, live.live_services.graph
    # The page reads only the failed streams of an outage from the dataset.
    dataset.dependencies = NO_DEPENDENCIES
    return dataset


def _refreshed_tracker(name: str, live: LiveFigures) -> Tracker:
    return live.refresh_named(name) or live.without_events(name)


def _condition(tracker: Tracker, live: LiveFigures) -> str:
    now = live.observation.now
    return condition(tracker.current_state(now), is_excluded(tracker, now))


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
            until, since = min(until, observation.now), stream.unconfirmed_from(observation)
            rows.append(
                StreamRow(Cause(*key), _PHASES[phase], until, since if since < until else None)
            )
        else:
            rows.append(StreamRow(Cause(*key), "not enough evidence yet", None))
    return rows
