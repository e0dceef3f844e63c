"""Keeps all services up to date. Each refresh evaluates each node once, members first."""

from array import array
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

from monitor.core.accounting import levels
from monitor.core.accounting.causes import CauseSearch, Failure, as_causes
from monitor.core.accounting.exclusions import NO_EXCLUSIONS, Calendar
from monitor.core.accounting.levels import EXCLUDED_OUTAGE, OUTAGE, Levels
from monitor.core.accounting.services import Member, Node, ServiceGraph, Tree, evaluation_order
from monitor.core.live import member_summary
from monitor.core.live.dependent_tracker import FiguresTracker
from monitor.core.live.member_summary import NO_CONNECTIONS, Summary
from monitor.core.live.service_tracker import ServiceTracker
from monitor.core.live.timeline_index import TimelineIndex
from monitor.core.live.tracker import StateChange, Tracker
from monitor.core.live.withdrawals import Correction
from monitor.core.observation import Observation
from monitor.core.rule_history import MIN_STALE_AFTER
from monitor.core.times import FOREVER

_CHANGES_PER_STEP = 4000


class Connections(Protocol):
    """The part of `LiveFigures` that services use."""

    observation: Observation
    kept_from: int

    def figures_of(self, name: str) -> FiguresTracker | None: ...
    def refresh_named(self, name: str) -> FiguresTracker | None: ...
    def resume(self, tracker: Tracker) -> None: ...
    def notify(self, changes: Iterable[StateChange]) -> None: ...


@dataclass(slots=True)
class _History:
    """A node's levels. They are out of date from `dirty_from` on."""

    levels: "array[int]" = field(default_factory=lambda: array("q"))
    dirty_from: int = 0


class LiveServices:
    """Every node keeps its levels. A change in a member is evaluated only in the nodes above it,
    and only from the second that changed.

    The methods that return an iterator work in short steps. Between the steps, events may be
    applied and connections may be refreshed.
    """

    def __init__(self, connections: Connections) -> None:
        self.trackers: dict[str, ServiceTracker] = {}
        self.graph = ServiceGraph()
        self._connections = connections
        self._trees: Mapping[str, Tree] = {}
        self._histories: dict[Node, _History] = {}
        # Nodes whose state may have changed. The services that contain them are due.
        self._outdated: dict[Node, None] = {}
        # Services that wait for a member to confirm a change. They are due every second.
        self._waiting: dict[Node, None] = {}
        self._checked_at = 0
        self._jobs: deque[Iterator[None]] = deque()

    def in_turn(self, job: Iterator[None]) -> Iterator[None]:
        """Run a job after the earlier ones, so that it never sees their unfinished work.

        Every caller advances the oldest job. So a job is finished even if its caller has gone.
        """
        self._jobs.append(job)
        while job in self._jobs:
            if next(self._jobs[0], True):
                self._jobs.popleft()
            else:
                yield

    def member_changed(self, member: Member, since: int, *, is_due: bool = True) -> None:
        """Call this whenever the timeline or the calendar of a connection has changed."""
        for node in self.graph.parents.get(member, ()):
            history = self._histories[node]
            if since < history.dirty_from:
                history.dirty_from = since
            if is_due:
                self._outdated[node] = None

    def define(
        self,
        trees: Mapping[str, Tree],
        forget: int,
        calendar_for: Callable[[str], Calendar],
        difference: Callable[[Calendar, Calendar, TimelineIndex], Correction],
    ) -> Iterator[None]:
        """Use new services and exclusions. This must run `in_turn`."""
        if trees is not self._trees:
            yield from self._set_graph(trees, forget, calendar_for)
        for name, node in self.graph.services.items():
            tracker, calendar = self.trackers[name], calendar_for(name)
            if forget != tracker.forget:
                self._outdated[node] = None
            if tracker.calendar.fingerprint != calendar.fingerprint:
                correction = difference(tracker.calendar, calendar, tracker.timeline)
                since, history = correction.period()[0], self._histories[node]
                if since < tracker.timeline.end:
                    tracker.note_correction(correction)
                    tracker.dirty_from = min(tracker.dirty_from, since)
                    history.dirty_from = min(history.dirty_from, since)
                    self._outdated[node] = None
            tracker.forget, tracker.calendar = forget, calendar
            yield

    def refresh(self, names: Iterable[str]) -> Iterator[None]:
        """Refresh these services, everything in them, and the services that are due."""
        return self.in_turn(self._refresh(names))

    def refresh_due(self) -> Iterator[None]:
        now, waiting = self._connections.observation.now, []
        if now != self._checked_at:
            self._checked_at, waiting = now, [node.name for node in self._waiting]
        return self.refresh(waiting) if waiting or self._outdated else iter(())

    def rewind(self, second: int) -> None:
        """Drop all figures from `second` on. Call this after rewinding every connection."""
        # An unfinished job has read the members as they were before, so it must end first.
        while self._jobs:
            deque(self._jobs.popleft(), maxlen=0)
        for node, history in self._histories.items():
            history.dirty_from = min(history.dirty_from, second)
            self._outdated[node] = None
        for service in self.trackers.values():
            service.rewind(second)

    def find_causes(self, name: str, start: int, end: int, into: list[str]) -> Iterator[None]:
        """Find the connections that caused a service's outage, as a report does."""

        def job() -> Iterator[None]:
            if name in self.graph.services:
                search = CauseSearch(self.graph, partial(self._failures, OUTAGE))
                yield from search.steps(self.graph.services[name], start, end, into)

        return self.in_turn(job())

    def _set_graph(
        self, trees: Mapping[str, Tree], forget: int, calendar_for: Callable[[str], Calendar]
    ) -> Iterator[None]:
        graph, histories, trackers, new = ServiceGraph(), {}, {}, []
        yield from graph.build(trees, self.graph)
        for node in graph.nodes:
            if node in self._histories:
                histories[node] = self._histories[node]
            else:
                # A service that has new members keeps its levels, to see where they change.
                old = self.graph.services.get(node.name)
                histories[node] = _History(self._histories[old].levels) if old else _History()
                new.append(node)
            if name := node.name:
                tracker = self.trackers.get(name)
                trackers[name] = tracker or ServiceTracker(name, forget, calendar_for(name))
            yield
        self.graph, self._trees, self._histories, self.trackers = graph, trees, histories, trackers
        self._outdated = {node: None for node in (*self._outdated, *new) if node in histories}
        self._waiting = {node: None for node in self._waiting if node in histories}

    def _refresh(self, names: Iterable[str]) -> Iterator[None]:
        connections, graph = self._connections, self.graph
        roots = dict.fromkeys(graph.services[name] for name in names if name in graph.services)
        due, above = list(self._outdated), set(self._outdated)
        for node in due:
            roots[node] = None
            parents = [each for each in graph.parents.get(node, ()) if each not in above]
            above.update(parents)
            due += parents
            yield

        # A service never waits longer for a member than this.
        order, recent_seconds = [], MIN_STALE_AFTER
        for item in evaluation_order(roots):
            order.append(item)
            if isinstance(item, str) and (tracker := connections.refresh_named(item)):
                recent_seconds = max(recent_seconds, tracker.stale_after)
            yield

        summaries: dict[Member, Summary] = {}
        causes = CauseSearch(graph, partial(self._failures, EXCLUDED_OUTAGE))
        for item in order:
            now = connections.observation.now
            if isinstance(item, str):
                if tracker := connections.figures_of(item):
                    summaries[item] = member_summary.of_connection(tracker, now, recent_seconds)
            else:
                service = self.trackers.get(item.name)
                calendar = service.calendar if service else NO_EXCLUSIONS
                members = [summaries.get(member, NO_CONNECTIONS) for member in item.members]
                summary = member_summary.of_group(item.mode, members, calendar, now, recent_seconds)
                summaries[item] = summary
                if service:
                    yield from self._update_service(item, service, summary, causes)
                else:
                    yield from self._update_levels(item, calendar)
            yield

    def _update_service(
        self, node: Node, service: ServiceTracker, members: Summary, causes: CauseSearch
    ) -> Iterator[None]:
        connections, history = self._connections, self._histories[node].levels
        kept_from = connections.kept_from
        # After a restart, the stored counters fit only a timeline with the earlier `forget`.
        if history:
            yield from service.apply_forget(history, kept_from)
        yield from self._update_levels(node, service.calendar)
        yield from service.update_timeline(history, kept_from)
        connections.resume(service)
        yield from service.apply_forget(history, kept_from)
        now = connections.observation.now
        for change in service.confirm(history, members, now):
            found: list[str] = []
            if not change.available:
                yield from causes.steps(node, change.since, change.since + 1, found)
            connections.notify([change._replace(causes=as_causes(found))])
            yield
        # A member's change is confirmed for the service only when the other members have caught up.
        if now - 2 * service.stale_after <= service.confirmed_until <= members.last_change:
            self._waiting[node] = None
        else:
            self._waiting.pop(node, None)

    def _update_levels(self, node: Node, calendar: Calendar) -> Iterator[None]:
        history, kept_from = self._histories[node], self._connections.kept_from
        since, history.dirty_from = max(history.dirty_from, kept_from), FOREVER
        is_due = self._outdated.pop(node, False) is None
        new = array("q")
        start = since
        while start < FOREVER:
            if start > since:
                yield
            limit = _CHANGES_PER_STEP // len(node.members)
            end = min(self._after_changes(member, start, limit) for member in node.members)
            members = [self._levels(member, start, end) for member in node.members]
            levels.extend(new, levels.excluding(levels.combine(node.mode, members), calendar))
            start = end
        changed_from = levels.first_difference(levels.cut(history.levels, since, FOREVER), new)
        if changed_from < FOREVER:
            levels.truncate(history.levels, since)
            levels.extend(history.levels, new)
            levels.trim(history.levels, kept_from)
        if service := self.trackers.get(node.name):
            service.dirty_from = min(service.dirty_from, changed_from)
        self.member_changed(node, changed_from, is_due=is_due)

    def _after_changes(self, member: Member, start: int, count: int) -> int:
        """Return the second by which the member has changed `count` times since `start`."""
        if isinstance(member, Node):
            return levels.after_changes(self._histories[member].levels, start, count)
        tracker = self._connections.figures_of(member)
        return tracker.timeline.after_runs(start, count) if tracker else FOREVER

    def _levels(self, member: Member, start: int, end: int) -> Levels:
        if isinstance(member, Node):
            return levels.cut(self._histories[member].levels, start, end)
        if tracker := self._connections.figures_of(member):
            return levels.from_runs(tracker.timeline.runs(start, end), tracker.timeline.calendar)
        return ()

    def _failures(
        self, highest: int, members: Iterable[Member], start: int, end: int
    ) -> list[Failure]:
        return [
            (member, *interval)
            for member in members
            for interval in levels.failures(self._levels(member, start, end), start, end, highest)
        ]
