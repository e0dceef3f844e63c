"""The data for the status page of one connection or service."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

from monitor.config import Config
from monitor.core.accounting.annotations import Annotation
from monitor.core.accounting.causes import as_causes
from monitor.core.accounting.figures import Figures, Outage, measure
from monitor.core.accounting.services import Node, evaluation_order
from monitor.core.live.dependent_tracker import DependentTracker
from monitor.core.live.live_figures import LiveFigures
from monitor.core.live.tracker import Tracker
from monitor.core.measures.quality import Quality
from monitor.core.observation import Observation
from monitor.core.series import separate_series
from monitor.core.streams.connection import Connection
from monitor.core.streams.failure_reasons import texts_of
from monitor.core.streams.hysteresis import BAD, DOWN, GOOD, IDLE
from monitor.core.timeline import Cause, Run
from monitor.daemon.snapshot import cause_of
from monitor.daemon.window_quality import read_quality, start_of_bin
from monitor.web.context import Caller
from monitor.web.pages import timelines
from monitor.web.pages.budgets import Budget, billing_budget
from monitor.web.pages.explanation import Explanation
from monitor.web.pages.fleet import CONDITIONS
from monitor.web.pages.graphs import Graph
from monitor.web.pages.time_range import TimeRange
from monitor.web.pages.unconfirmed import find_unconfirmed

Runner: TypeAlias = Callable[[Iterator[None]], Awaitable[None]]

OUTAGES_LISTED = 20
_MEMBER_TIMELINES = 50
_MAX_GRAPHS = 6
# A shorter window is not widened to the start of a bin.
_MIN_WIDENED_SECONDS = 6 * 3600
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


class OutageRow(NamedTuple):
    outage: Outage
    is_ongoing: bool
    reasons: list[str]
    annotations: list[Annotation]


class Member(NamedTuple):
    name: str
    condition: str
    runs: list[Run] | None = None


@dataclass
class Detail:
    """It has no name of a connection or service that the caller may not see."""

    name: str
    shown: TimeRange
    live: LiveFigures
    config: Config
    caller: Caller
    annotations: Sequence[Annotation] | None
    condition: str = ""
    runs: list[Run] = field(default_factory=list)
    figures: Figures = field(default_factory=Figures)
    quality: Quality | None = None
    budget: Budget | None = None
    graphs: list[Graph] = field(default_factory=list)
    outages: list[OutageRow] = field(default_factory=list)
    explanation: Explanation | None = None
    streams: list[StreamRow] = field(default_factory=list)
    separate_series: str = ""
    members: list[Member] = field(default_factory=list)
    has_hidden_members: bool = False
    # Those of this name and its members whose present state is unconfirmed.
    unconfirmed: set[str] = field(default_factory=set)
    depends_on: list[Member] = field(default_factory=list)
    # The dependency that explains an unknown state. It is "" if the caller may not see it.
    cause: str | None = None
    dependency_seconds: int = 0
    is_retired: bool = False
    has_deleted_history: bool = False
    _ongoing: Outage | None = None

    @property
    def is_service(self) -> bool:
        return self.name in self.live.services

    async def read(self, run: Runner, outage_at: int | None) -> None:
        """`run` runs a long job in steps. The outage at the second `outage_at` is explained."""
        name, live = self.name, self.live
        live.dependencies.expire()
        await run(timelines.refresh_services([name], live))
        tracker = timelines.tracker_of(name, live)
        self._read_state(tracker)
        self.runs = await self._runs(tracker)
        self.figures = await asyncio.to_thread(measure, self.runs, tracker.timeline.forget)
        await run(self._read_outages(tracker, outage_at))
        if self.is_service:
            await run(self._read_members())
            for index, member in enumerate(self.members[:_MEMBER_TIMELINES]):
                runs = await self._runs(timelines.tracker_of(member.name, live))
                self.members[index] = member._replace(runs=runs)
        elif connection := live.engine.connections.get(name):
            await run(self._read_measurements(connection))
        await run(self._read_dependencies())
        await run(find_unconfirmed([name], live, self.unconfirmed))

    def _may_see(self, name: str) -> bool:
        return self.caller.may_see(name, self.config)

    def _read_state(self, tracker: Tracker) -> None:
        live, (start, end, now, _) = self.live, self.shown
        self.condition, cause = timelines.condition_of(tracker, now), cause_of(tracker, now)
        self.cause = "" if cause and not self._may_see(cause) else cause
        self.budget = billing_budget(tracker, live, self.config, self.annotations)
        self.has_deleted_history = timelines.has_deleted_history(self.name, start, end, live)
        self._ongoing = timelines.outage_in_progress(tracker, live)
        if isinstance(tracker, DependentTracker):
            measured, counted = (
                timelines.window_sums(each, start, end, live.kept_from)[1]
                for each in (tracker.measured.timeline, tracker.timeline)
            )
            self.dependency_seconds = measured - counted
        if not self.is_service and (connection := live.engine.connections.get(self.name)):
            self.streams = _streams(connection, live.observation)
            self.separate_series = separate_series(connection.streams)
            self.is_retired = connection.is_retired()

    async def _runs(self, tracker: Tracker) -> list[Run]:
        # The thread gets a copy, because the tracker goes on changing.
        timeline, period = tracker.timeline.copy(), self.shown[:2]
        excluded, kept_from = timeline.calendar.intervals(*period), self.live.kept_from
        return await asyncio.to_thread(
            timelines.complete_runs, timeline, excluded, *period, kept_from
        )

    def _read_outages(self, tracker: Tracker, outage_at: int | None) -> Iterator[None]:
        for outage in self.figures.outages[: -OUTAGES_LISTED - 1 : -1]:
            # The list gives the true times of an outage that the range cuts.
            is_outer = outage in (self.figures.outages[0], self.figures.outages[-1])
            whole = is_outer and timelines.outage_at(tracker.timeline, outage.start, self.live)
            yield from self._describe(whole or outage, self.outages)
        if outage_at is None:
            return
        if chosen := timelines.outage_at(tracker.timeline, outage_at, self.live):
            rows: list[OutageRow] = []
            yield from self._describe(chosen, rows)
            self.explanation = Explanation(rows[0].outage, rows[0].is_ongoing, rows[0].annotations)
            yield from self.explanation.read(tracker, self.live)

    def _describe(self, outage: Outage, into: list[OutageRow]) -> Iterator[None]:
        live, start, end = self.live, outage.start, outage.end
        causes: tuple[Cause, ...] = ()
        if self.is_service:
            found: list[str] = []
            yield from live.live_services.find_causes(self.name, start, end, found)
            causes = as_causes(filter(self._may_see, found))
        elif connection := live.engine.connections.get(self.name):
            causes = timelines.failed_streams(connection, outage, live.observation)
        notes = [
            # An operator's free text may mention other customers.
            replace(each, note="") if self.caller.labels else each
            for each in self.annotations or ()
            if each.name == self.name and each.overlaps(start, end)
        ]
        is_ongoing = self._ongoing is not None and self._ongoing.start < end
        outage = replace(outage, causes=causes)
        reasons = texts_of(timelines.failures_of(self.name, outage, live))
        into.append(OutageRow(outage, is_ongoing, reasons, notes))
        yield

    def _read_measurements(self, connection: Connection) -> Iterator[None]:
        shown, start, end = self.shown, self.shown.start, self.shown.end
        if shown.window and shown.seconds >= _MIN_WIDENED_SECONDS:
            end = self.live.observation.now
            start = start_of_bin(start, end, self.config)
        found: list[Quality] = []
        yield from read_quality(connection, start, end, self.live, found)
        self.quality = found[0] if found else None
        for key, stream in list(connection.streams.items()):
            # The measurements of a `ses` stream are errored blocks, and not lost packets.
            if stream.measurements and stream.type != "ses" and len(self.graphs) < _MAX_GRAPHS:
                graph = Graph(Cause(*key), shown.start, shown.end)
                yield from graph.read(stream)
                self.graphs += [graph] * bool(graph.marks)
                connection.unsaved |= stream.evidence.has_loaded_runs()

    def _read_members(self) -> Iterator[None]:
        service = self.live.live_services.graph.services.get(self.name)
        for item in evaluation_order([service] if service else []):
            name = item.name if isinstance(item, Node) else item
            if name and not self._may_see(name):
                self.has_hidden_members = True
            elif isinstance(item, str):
                self.members.append(self._member(item))
            yield
        if len(self.members) > _MEMBER_TIMELINES:
            self.members.sort(key=lambda each: CONDITIONS.index(each.condition))

    def _read_dependencies(self) -> Iterator[None]:
        listed = self.live.dependencies.definition.listed_for(self.name)
        visible = list(filter(self._may_see, listed))
        yield from timelines.refresh_services(visible, self.live)
        for name in visible:
            self.depends_on.append(self._member(name))
            yield

    def _member(self, name: str) -> Member:
        tracker = timelines.tracker_of(name, self.live)
        return Member(name, timelines.condition_of(tracker, self.live.observation.now))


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
