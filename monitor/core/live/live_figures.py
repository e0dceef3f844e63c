"""The live figures of a running monitor: its trackers, their timers and their exclusions."""

from collections.abc import Callable, Iterator, Mapping
from heapq import heappop, heappush

from monitor.core.accounting.exclusions import Calendar, Exclusions
from monitor.core.accounting.services import Tree
from monitor.core.engine import Engine
from monitor.core.live.connection_tracker import ConnectionTracker
from monitor.core.live.service_tracker import ServiceTracker
from monitor.core.live.timeline_index import TimelineIndex
from monitor.core.live.tracker import CounterSnapshot, StateChange, Tracker
from monitor.core.live.withdrawals import Correction
from monitor.core.observation import Observation
from monitor.core.streams.connection import Connection
from monitor.core.timeline import first_difference
from monitor.core.times import FOREVER


class LiveFigures:
    """Refreshes a tracker when it is read, when it has changed, or when its timer expires.

    Between two scrapes, a healthy connection costs only the time to apply its events.
    """

    def __init__(self, engine: Engine, observation: Observation) -> None:
        self.engine = engine
        self.observation = observation
        self.kept_from = 0
        self.trackers: dict[str, ConnectionTracker] = {}
        self.services: dict[str, ServiceTracker] = {}
        self.exclusions = Exclusions()
        self.listeners: list[Callable[[StateChange], None]] = []
        # The counters of the last scrape before a restart. Trackers continue from them.
        self.exported_counters: dict[str, CounterSnapshot] = {}
        self._trees: Mapping[str, Tree] = {}
        self._services_of: dict[str, list[ServiceTracker]] = {}
        self._outdated_services: dict[str, ServiceTracker] = {}
        self._waiting_services: dict[str, ServiceTracker] = {}
        self._services_checked_at = 0
        self._timers: list[tuple[int, str]] = []

    def tracker_for(self, connection: Connection) -> ConnectionTracker:
        tracker = self.trackers.get(connection.name)
        if tracker is None:
            calendar = self.exclusions.calendar_for(connection.name)
            timeline = TimelineIndex(connection.rule_history.current.forget, calendar)
            tracker = self.trackers[connection.name] = ConnectionTracker(connection, timeline)
        return tracker

    def refresh(self, connection: Connection) -> ConnectionTracker:
        tracker = self.tracker_for(connection)
        services = self._services_of.get(connection.name)
        if services:
            self._refresh_member(tracker, services)
        elif not tracker.try_fast_update(self.observation):
            self._recompute(tracker)
        return tracker

    def refresh_service(self, service: ServiceTracker) -> ServiceTracker:
        for name in service.connections:
            if name in self.engine.connections:
                self.refresh(self.engine.connections[name])
        calendar_for = self.exclusions.calendar_for
        now = self.observation.now
        self._resume(service)
        self._notify(
            service.recompute(self._trees, self.trackers, calendar_for, now, self.kept_from)
        )
        self._outdated_services.pop(service.name, None)
        # A member's change is confirmed for the service only when the other members have caught up.
        # Until then, check the service every second.
        if now - 2 * service.stale_after <= service.confirmed_until <= self._last_change(service):
            self._waiting_services[service.name] = service
        return service

    def refresh_due(self) -> Iterator[None]:
        """Refresh the trackers that have changed or are due.

        It yields after each tracker, so that the caller can do other work in between.
        """
        changed = self.engine.changed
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
                self._schedule(self.refresh(tracker.connection))
                yield
        if now != self._services_checked_at:
            self._services_checked_at = now
            self._outdated_services |= self._waiting_services
            self._waiting_services.clear()
        for name in list(self._outdated_services):
            if name in self._outdated_services:
                self.refresh_service(self.services[name])
                yield

    def advance(self, now: int, watermark: int) -> None:
        self.observation = self.observation.advanced(now, watermark)

    def begin_downtime(self) -> None:
        """From the watermark on, silence is not evidence, until `end_downtime`."""
        if self.observation.is_listening:
            self.add_downtime(self.observation.watermark, FOREVER)

    def end_downtime(self, now: int) -> None:
        if not self.observation.is_listening:
            start, _ = self.observation.monitor_downtime[-1]
            self.observation = self.observation.with_downtime_within(0, start)
            self.add_downtime(min(start, now), now)

    def rewind(self, second: int) -> None:
        self.observation = self.observation.rewound(second)

    def expire(self, cutoff: int) -> None:
        """Treat all time before `cutoff` as unknown."""
        self.kept_from = max(self.kept_from, cutoff)
        self.observation = self.observation.with_downtime_within(self.kept_from, FOREVER)

    def add_downtime(self, start: int, end: int) -> None:
        """Record an interval in which the monitor was not listening."""
        self.observation = self.observation.with_downtime(start, end)
        for connection in self.engine.connections.values():
            for stream in connection.streams.values():
                if stream.needs_listening and stream.reads_silence():
                    connection.note_change(stream.invalidate(start))
                    self.engine.changed[connection.name] = connection

    def set_accounting(self, exclusions: Exclusions, trees: Mapping[str, Tree]) -> Iterator[None]:
        """Use new exclusions and services. It yields after each connection."""
        self.exclusions = exclusions
        self._set_services(trees)
        differences: dict[tuple[Calendar, Calendar], Correction] = {}
        for tracker in list(self.trackers.values()):
            old, new = tracker.timeline.calendar, exclusions.calendar_for(tracker.name)
            if old.fingerprint != new.fingerprint:
                if (old, new) not in differences:
                    period = (self.kept_from, max(self.observation.now, tracker.timeline.end))
                    differences[old, new] = Correction.of_exclusions(
                        old.intervals(*period), new.intervals(*period)
                    )
                if tracker.set_calendar(new, differences[old, new]):
                    self.engine.changed[tracker.name] = tracker.connection
            tracker.timeline.calendar = new
            yield

    def remove(self, name: str) -> None:
        for table in (
            self.engine.connections,
            self.engine.changed,
            self.trackers,
            self.exported_counters,
        ):
            table.pop(name, None)

    def _recompute(self, tracker: ConnectionTracker) -> None:
        self._resume(tracker)
        self._notify(tracker.recompute(self.observation, self.kept_from))
        self._schedule(tracker)

    def _refresh_member(self, tracker: ConnectionTracker, services: list[ServiceTracker]) -> None:
        """Refresh a member, and tell its services from which second its timeline has changed."""
        timeline = tracker.timeline
        end, confirmed_until = timeline.end, tracker.confirmed_until
        if tracker.try_fast_update(self.observation):
            changed_from = end if timeline.end > end else FOREVER
        else:
            tracker.connection.flush()
            since = min(tracker.outdated_from(), end, self.observation.now)
            old = timeline.runs(since, FOREVER)
            self._recompute(tracker)
            changed_from = first_difference(old, timeline.runs(since, FOREVER))
            if changed_from < FOREVER or tracker.confirmed_until > confirmed_until:
                self._outdated_services |= {service.name: service for service in services}
        for service in services:
            service.dirty_from = min(service.dirty_from, changed_from)

    def _set_services(self, trees: Mapping[str, Tree]) -> None:
        old, self._trees = self.services, trees
        self.services = {name: old.get(name) or ServiceTracker(name, trees) for name in trees}
        self._outdated_services = dict(self.services)
        self._waiting_services, self._services_of = {}, {}
        for service in self.services.values():
            service.redefine(trees)
            for member in service.connections:
                self._services_of.setdefault(member, []).append(service)

    def _last_change(self, service: ServiceTracker) -> int:
        members = (self.trackers[name] for name in service.connections if name in self.trackers)
        return max(
            (each.timeline.starts[-1] for each in members if each.timeline.starts), default=0
        )

    def _resume(self, tracker: Tracker) -> None:
        if tracker.name in self.exported_counters:
            tracker.resume(self.exported_counters.pop(tracker.name))

    def _notify(self, changes: list[StateChange]) -> None:
        for change in changes:
            for listener in self.listeners:
                listener(change)

    def _schedule(self, tracker: ConnectionTracker) -> None:
        due = tracker.next_due(self.observation)
        if due < tracker.due:
            tracker.due = due
            heappush(self._timers, (due, tracker.name))
