"""The live figures of a running monitor: its trackers, their timers and their exclusions."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from heapq import heappop, heappush

from monitor.core.accounting.dependencies import NO_DEPENDENCIES, Dependencies
from monitor.core.accounting.exclusions import Calendar, Exclusions
from monitor.core.accounting.services import Tree
from monitor.core.engine import Engine
from monitor.core.live.connection_tracker import ConnectionTracker
from monitor.core.live.dependent_tracker import DependentTracker, FiguresTracker
from monitor.core.live.live_dependencies import LiveDependencies
from monitor.core.live.live_services import LiveServices
from monitor.core.live.service_tracker import ServiceTracker
from monitor.core.live.timeline_index import TimelineIndex
from monitor.core.live.tracker import CounterSnapshot, StateChange, Tracker
from monitor.core.live.withdrawals import Correction
from monitor.core.observation import Observation
from monitor.core.rules import DEFAULT_FORGET
from monitor.core.streams.connection import Connection
from monitor.core.timeline import first_difference
from monitor.core.times import DAY, FOREVER

# A long refresh of services pauses after this many steps, for the connections that are due.
_SERVICE_STEPS = 5000
_MONTH = 30 * DAY


class LiveFigures:
    """Refreshes a tracker when it is read, when it has changed, or when its timer expires.

    Between two scrapes, a healthy connection costs only the time to apply its events.
    """

    def __init__(self, engine: Engine, observation: Observation) -> None:
        self.engine = engine
        self.observation = observation
        self.kept_from = 0
        # These follow the measured states. `figures_of` gives the figures after dependencies.
        self.trackers: dict[str, ConnectionTracker] = {}
        self.dependencies = LiveDependencies(self._measure_named)
        self.live_services = LiveServices(self)
        self.exclusions = Exclusions()
        self.listeners: list[Callable[[StateChange], None]] = []
        # The counters of the last scrape before a restart. Trackers continue from them.
        self.exported_counters: dict[str, CounterSnapshot] = {}
        # Counts the renamings and deletions. Each makes some `Connection` objects outdated.
        self.replacements = 0
        self._timers: list[tuple[int, str]] = []

    @property
    def services(self) -> dict[str, ServiceTracker]:
        return self.live_services.trackers

    def tracker_for(self, connection: Connection) -> ConnectionTracker:
        tracker = self.trackers.get(connection.name)
        if tracker is None:
            calendar = self.exclusions.calendar_for(connection.name)
            timeline = TimelineIndex(connection.rule_history.current.forget, calendar)
            tracker = self.trackers[connection.name] = ConnectionTracker(connection, timeline)
        return tracker

    def figures_of(self, name: str) -> FiguresTracker | None:
        return self.dependencies.trackers.get(name) or self.trackers.get(name)

    def all_figures(self) -> list[Tracker]:
        """Return the tracker with the figures of each connection and service."""
        connections: dict[str, Tracker] = {**self.trackers, **self.dependencies.trackers}
        return [*connections.values(), *self.services.values()]

    def refresh(self, connection: Connection) -> FiguresTracker:
        tracker = self.tracker_for(connection)
        if self.dependencies.is_in_use:
            if dependent := self._measure(tracker):
                self._refresh_dependent(dependent)
                return dependent
        elif connection.name in self.live_services.graph.parents:
            self._refresh_member(tracker)
        elif not tracker.try_fast_update(self.observation):
            self.notify(self._recompute(tracker))
        return tracker

    def without_events(self, name: str) -> Tracker:
        """Return the figures of a configured connection that has no events."""
        tracker = Tracker(name, TimelineIndex(DEFAULT_FORGET, self.exclusions.calendar_for(name)))
        upstream = self.dependencies.upstream_for(name, self.observation.now, self.kept_from)
        tracker.cause = upstream.cause
        if name in self.exported_counters:  # it had events while a renaming stood
            tracker.resume(self.exported_counters[name])
        return tracker

    def refresh_named(self, name: str) -> FiguresTracker | None:
        """Refresh the connection with this name, if it has events."""
        connection = self.engine.connections.get(name)
        return None if connection is None else self.refresh(connection)

    def refresh_due(self) -> Iterator[None]:
        """Refresh the trackers that have changed or are due.

        It yields after each tracker, so that the caller can do other work in between.
        """
        yield from self._refresh_due_connections()
        for step, _ in enumerate(self.live_services.refresh_due(), 1):
            if step % _SERVICE_STEPS == 0:
                yield from self._refresh_due_connections()
            yield

    def _refresh_due_connections(self) -> Iterator[None]:
        changed = self.engine.changed
        self.dependencies.expire()
        for name in list(changed):
            connection = changed.pop(name, None)
            if connection is not None:
                self.refresh(connection)
                yield
        now = self.observation.now
        while self._timers and self._timers[0][0] <= now:
            due, name = heappop(self._timers)
            tracker = self.trackers.get(name)
            if tracker and tracker.due == due:
                tracker.due = FOREVER
                self.refresh(tracker.connection)
                self.schedule(tracker)
                yield
        for dependent in self.dependencies.due(now, self.kept_from):
            if dependent:
                self.refresh_named(dependent)
            yield

    def observe(self, observation: Observation, changed_from: int = FOREVER) -> None:
        """Use a new record of listening, in which monitor downtime differs from this second on."""
        self.observation = observation
        if changed_from < FOREVER:
            for connection in self.engine.connections.values():
                for stream in connection.streams.values():
                    if stream.reads_silence():
                        connection.note_change(stream.invalidate(changed_from))
                        self.engine.changed[connection.name] = connection

    def keep_from(self, cutoff: int) -> None:
        """Treat all time before `cutoff` as unknown."""
        if cutoff < self.kept_from:
            self.dependencies.define(self.dependencies.definition)
            for connection in self.engine.connections.values():
                if connection.first_event < self.kept_from:
                    connection.note_change(cutoff)
                    self.engine.changed[connection.name] = connection
        self.kept_from = cutoff

    def rewind(self, second: int) -> None:
        """Drop all figures from `second` on. The counters keep what they have counted."""
        # After a restart, only a refresh brings the timelines level with the stored counters.
        deque(self.live_services.refresh(self.services), maxlen=0)
        refreshed = [self.refresh(each) for each in self.engine.connections.values()]
        for tracker in refreshed:
            tracker.rewind(second)
            if isinstance(tracker, DependentTracker):
                tracker.measured.rewind(second)
        self.dependencies.define(self.dependencies.definition)
        self.live_services.rewind(second)

    def set_accounting(
        self,
        exclusions: Exclusions,
        trees: Mapping[str, Tree],
        service_forget: int,
        dependencies: Dependencies = NO_DEPENDENCIES,
    ) -> Iterator[None]:
        """Use the new settings, in steps. No service is evaluated in between."""
        yield from exclusions.read_entries()
        yield from self.live_services.in_turn(
            self._account(exclusions, trees, service_forget, dependencies)
        )

    def _account(
        self,
        exclusions: Exclusions,
        trees: Mapping[str, Tree],
        service_forget: int,
        dependencies: Dependencies,
    ) -> Iterator[None]:
        if dependencies.source != self.dependencies.definition.source:
            self.dependencies.define(dependencies)
            for name in self.dependencies.trackers:
                self.live_services.member_changed(name, 0)
        self.exclusions = exclusions
        now = self.observation.now

        @cache
        def compare(old: Calendar, new: Calendar, start: int, end: int) -> Correction:
            parts, are_joined = old.changed_parts(new, start, end)
            if are_joined:
                return Correction.within(*parts[0], by_exclusion=True)
            return Correction.of_exclusions(
                *([i for part in parts for i in each.intervals(*part)] for each in (old, new))
            )

        def difference(old: Calendar, new: Calendar, timeline: TimelineIndex) -> Correction:
            # The start is rounded, so that many timelines share one comparison.
            start = (timeline.starts[0] if timeline.starts else now) // _MONTH * _MONTH
            return compare(old, new, max(self.kept_from, start), max(now, timeline.end))

        for tracker in list(self.trackers.values()):
            old, new = tracker.timeline.calendar, exclusions.calendar_for(tracker.name)
            dependent = self.dependencies.trackers.get(tracker.name)
            if old.fingerprint != new.fingerprint:
                correction = difference(old, new, tracker.timeline)
                if dependent:
                    dependent.set_calendar(new, correction)
                if tracker.set_calendar(new, correction):
                    self.engine.changed[tracker.name] = tracker.connection
                    self.live_services.member_changed(tracker.name, correction.period()[0])
            tracker.timeline.calendar = (dependent or tracker).timeline.calendar = new
            yield
        yield from self.live_services.define(
            trees, service_forget, exclusions.calendar_for, difference
        )

    def remove(self, name: str) -> None:
        self.dependencies.remove(name)
        self.engine.remove(name)
        self.trackers.pop(name, None)
        self.exported_counters.pop(name, None)

    def _recompute(self, tracker: ConnectionTracker) -> list[StateChange]:
        self.resume(tracker)
        changes = tracker.recompute(self.observation, self.kept_from)
        self.schedule(tracker)
        return changes

    def _measure_named(self, name: str) -> ConnectionTracker | None:
        connection = self.engine.connections.get(name)
        if connection is None:
            return None
        self._measure(tracker := self.tracker_for(connection))
        return tracker

    def _measure(self, tracker: ConnectionTracker) -> DependentTracker | None:
        """Refresh only the measured states. Return the dependent tracker that follows them."""
        self.resume(tracker)
        dependent = self.dependencies.dependent_for(tracker)
        self.dependencies.measured_changed(tracker.name, self._refresh_member(tracker, dependent))
        return dependent

    def _refresh_dependent(self, tracker: DependentTracker) -> None:
        now, dependencies, end = self.observation.now, self.dependencies, tracker.timeline.end
        upstream = dependencies.upstream_for(tracker.name, now, self.kept_from)
        dependencies.outdated.pop(tracker.name, None)
        if tracker.try_fast_update(upstream):
            changed_from, is_due = end if tracker.timeline.end > end else FOREVER, False
        else:
            confirmed_until, state = tracker.confirmed_until, tracker.state
            changed_from = tracker.update_timeline(upstream, self.kept_from)
            self.notify(tracker.confirm(upstream, now))
            has_advanced = (tracker.confirmed_until, tracker.state) != (confirmed_until, state)
            is_due = changed_from < FOREVER or has_advanced
            if tracker.has_open_outage:
                dependencies.watch(tracker, now)
        self.live_services.member_changed(tracker.name, changed_from, is_due=is_due)

    def _refresh_member(
        self, tracker: ConnectionTracker, dependent: DependentTracker | None = None
    ) -> int:
        """Refresh a connection, and tell its dependent tracker or else its services.

        Return the second from which its timeline has changed.
        """
        timeline, changes = tracker.timeline, []
        end, confirmed_until = timeline.end, tracker.confirmed_until
        if tracker.try_fast_update(self.observation):
            changed_from, is_due = end if timeline.end > end else FOREVER, False
        else:
            tracker.connection.flush()
            since = min(tracker.outdated_from(), end, self.observation.now)
            old = timeline.runs(since, FOREVER)
            changes = self._recompute(tracker)
            changed_from = first_difference(old, timeline.runs(since, FOREVER))
            is_due = changed_from < FOREVER or tracker.confirmed_until > confirmed_until
        if dependent is None:
            self.notify(changes)
            self.live_services.member_changed(tracker.name, changed_from, is_due=is_due)
        elif is_due or changes:
            dependent.causes = next((e.causes for e in changes[::-1] if e.causes), dependent.causes)
            self.dependencies.outdated[tracker.name] = None
        return changed_from

    def resume(self, tracker: Tracker) -> None:
        if tracker.name in self.exported_counters:
            tracker.resume(self.exported_counters.pop(tracker.name))

    def notify(self, changes: Iterable[StateChange]) -> None:
        for change in changes:
            for listener in self.listeners:
                listener(change)

    def schedule(self, tracker: ConnectionTracker) -> None:
        due = tracker.next_due(self.observation)
        if due < tracker.due:
            tracker.due = due
            heappush(self._timers, (due, tracker.name))
