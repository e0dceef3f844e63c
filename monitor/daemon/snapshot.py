"""Every connection's live figures at one moment, for a scrape or the status page."""

import asyncio
from array import array
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from itertools import chain

from monitor.config import Config
from monitor.core.accounting.figures import measure
from monitor.core.live.live_figures import LiveFigures
from monitor.core.live.service_tracker import ServiceTracker
from monitor.core.live.tracker import CounterSnapshot, Tracker
from monitor.core.timeline import State, exclude
from monitor.core.times import DAY, YEAR
from monitor.daemon.writer import Writer
from monitor.store.durable_state import DurableState

NO_COUNTS = CounterSnapshot()
_STEP = 100
_COMMIT_TIMEOUT = 2
_NAMES_PER_SECOND_OF_REUSE = 2500


@dataclass
class WindowFigures:
    """The figures for one window: one column per figure, and one row per name.

    `deleted` has the rows for which retention deleted a part of what was measured in the window.
    """

    label: str
    seconds: int
    available: "array[int]" = field(default_factory=lambda: array("I"))
    unavailable: "array[int]" = field(default_factory=lambda: array("I"))
    outages: "array[int]" = field(default_factory=lambda: array("I"))
    excluded: "array[int]" = field(default_factory=lambda: array("I"))
    deleted: set[int] = field(default_factory=set)
    # The configured length. `seconds` is up to a day less for a year, which starts at midnight.
    length: int = 0

    def columns(self) -> list["array[int]"]:
        return [self.available, self.unavailable, self.outages, self.excluded]


@dataclass
class FleetSnapshot:
    """Columns with one row per name. Connections come first; services start at `first_service`."""

    now: int
    config: Config
    windows: list[WindowFigures]
    names: list[str] = field(default_factory=list)
    first_service: int = 0
    states: bytearray = field(default_factory=bytearray)
    excluded: bytearray = field(default_factory=bytearray)
    last_events: list[float] = field(default_factory=list)
    counters: list[CounterSnapshot] = field(default_factory=list)
    # For each name with a `min_outage`: its longer outages in 365 days, and what they depend on.
    long_outages: dict[str, tuple[int, object]] = field(default_factory=dict)
    # For each name whose state is unknown because of a dependency: that dependency.
    causes: dict[str, str] = field(default_factory=dict)


def window_start(seconds: int, now: int, config: Config) -> int:
    """A one-year window moves in whole days (G.827 7.2), so it starts at its first midnight."""
    start = max(0, now - seconds)
    if seconds != YEAR:
        return start
    day = datetime.fromtimestamp(start - 1, config.zone).date() + timedelta(days=1)
    return int(datetime.combine(day, time(), config.zone).timestamp())


def windows_of(config: Config) -> dict[str, int]:
    """The status page needs a window, even if none is configured for the metrics."""
    return config.metrics.window_seconds or {"24h": DAY}


def is_excluded(tracker: Tracker, now: int) -> bool:
    calendar = tracker.timeline.calendar
    if not calendar.empty and calendar.seconds(now, now + 1):
        return True
    # A service is also excluded while it is down only because of its members' maintenance.
    return (
        isinstance(tracker, ServiceTracker)
        and tracker.is_outage_excluded
        and tracker.current_state(now) is State.UNAVAILABLE
    )


def cause_of(tracker: Tracker, now: int) -> str | None:
    """Return the unavailable dependency that explains why the state is unknown."""
    return tracker.cause if tracker.cause and not tracker.current_state(now) else None


def count_long_outages(
    live: LiveFigures, into: FleetSnapshot, previous: FleetSnapshot | None
) -> Iterator[None]:
    """Count the outages for objectives with a `min_outage`, unless their year is unchanged."""
    config, now = into.config, into.now
    year = next((each for each in into.windows if each.length == YEAR), None)
    if year is None or not config.has_min_outage:
        return
    start = max(now - year.seconds, live.kept_from)
    for row, name in enumerate(into.names):
        objective, tracker = (
            config.objective_for(name),
            live.trackers.get(name) or live.services.get(name),
        )
        if objective and (shortest := objective.min_outage) and tracker:
            key = (shortest, year.outages[row], year.unavailable[row])
            found = previous.long_outages.get(name) if previous else None
            if found is None or found[1] != key:
                timeline, since = tracker.timeline, max(0, start - shortest)
                runs = exclude(timeline.runs(since, now), timeline.calendar.intervals(since, now))
                outages = measure(runs, timeline.forget).outages
                found = (
                    sum(o.unavailable_seconds >= shortest and o.end > start for o in outages),
                    key,
                )
            into.long_outages[name] = found
        if row % _STEP == 0 or name in into.long_outages:
            yield


def read(
    live: LiveFigures, config: Config, into: FleetSnapshot, former_names: Container[str] = ()
) -> Iterator[None]:
    """Refresh and read every service, and every connection that is configured or not retired.

    It stops early if `live.replacements` changes, and the snapshot is then not valid.
    """
    now, has_dependencies = into.now, bool(config.dependencies)
    live.dependencies.expire()
    starts = [min(now, max(now - window.seconds, live.kept_from)) for window in into.windows]

    def add(trackers: Sequence[Tracker], last_events: Iterable[float]) -> None:
        # Fill the columns now, before another task can change the refreshed trackers.
        into.names += [each.name for each in trackers]
        into.states.extend([each.current_state(now) for each in trackers])
        into.excluded.extend([is_excluded(each, now) for each in trackers])
        into.last_events += last_events
        if has_dependencies:
            into.causes |= {each.name: name for each in trackers if (name := cause_of(each, now))}
        into.counters += [each.counter_snapshot() for each in trackers]
        numbers: list[int] = []
        for each in trackers:
            each.timeline.windows(starts, now, numbers)
        columns = [column for window in into.windows for column in window.columns()]
        for index, column in enumerate(columns):
            column.fromlist(numbers[index :: len(columns)])
        for window, kept in zip(into.windows, starts, strict=True):
            if now - window.seconds < kept:
                add_deleted_part(window, trackers, now - window.seconds, kept)

    def add_deleted_part(
        window: WindowFigures, trackers: Sequence[Tracker], start: int, kept: int
    ) -> None:
        for row, each in enumerate(trackers, len(into.names) - len(trackers)):
            # As in a report, exclusions also apply to the time that is no longer kept.
            window.excluded[row] += each.timeline.calendar.seconds(start, kept)
            oldest = (
                each.members.oldest
                if isinstance(each, ServiceTracker)
                else with_events.get(each.name)
            )
            if oldest and oldest.has_deleted_history(start, now, kept):
                window.deleted.add(row)

    configured, services = config.configured_connections, live.services
    with_events = dict(live.engine.connections)
    connections, replacements = list(with_events.values()), live.replacements
    for first in range(0, len(connections), _STEP):
        if live.replacements != replacements:
            return
        included = [
            each
            for each in connections[first : first + _STEP]
            if each.name not in services and (not each.is_retired() or each.name in configured)
        ]
        add([*map(live.refresh, included)], [each.last_event for each in included])
        yield
    for name in configured:
        if name not in with_events and name not in former_names:
            add([live.without_events(name)], [0])
            yield
    into.first_service = len(into.names)
    yield from live.live_services.refresh(services)
    for service in services.values():
        add([service], [service.members.last_event])
        yield


class SnapshotTaker:
    """Takes one snapshot at a time.

    Counters are stored before they are exported, so that they cannot decrease after a crash. While
    the store cannot be written, the exported counters do not change.
    """

    def __init__(self, durable_state: DurableState, writer: Writer) -> None:
        self._durable_state = durable_state
        self._writer = writer
        self._lock = asyncio.Lock()
        self._stored_counters: Mapping[str, CounterSnapshot] = dict(
            durable_state.live.exported_counters
        )
        self._latest: FleetSnapshot | None = None
        # The value of `LiveFigures.replacements` that `_latest` was taken with.
        self._replacements = 0
        self._storing: asyncio.Task[None] | None = None

    async def recent(self) -> FleetSnapshot:
        """Return a snapshot for display. Its counters may not be stored, so do not export them.

        The more connections there are, the longer a snapshot is reused.
        """
        if (latest := self._reusable()) is not None:
            return latest
        async with self._lock:
            return self._reusable() or await self._take()

    async def snapshot(self) -> FleetSnapshot:
        async with self._lock:
            snapshot = await self._take()
            counters = dict(zip(snapshot.names, snapshot.counters, strict=True))
            if not await self._store(counters):
                snapshot.counters = [
                    self._stored_counters.get(name, NO_COUNTS) for name in snapshot.names
                ]
            return snapshot

    async def close(self) -> None:
        if self._storing:
            self._storing.cancel()
            await asyncio.wait([self._storing])

    def _reusable(self) -> FleetSnapshot | None:
        latest = self._latest
        if latest is None or latest.config is not self._durable_state.config:
            return None
        if self._replacements != self._durable_state.live.replacements:
            return None
        age = self._durable_state.live.observation.now - latest.now
        return latest if 0 <= age < len(latest.names) // _NAMES_PER_SECOND_OF_REUSE else None

    async def _take(self) -> FleetSnapshot:
        live, config = self._durable_state.live, self._durable_state.config
        now, replacements = live.observation.now, live.replacements
        former_names = self._durable_state.state.names.all_former_names()
        windows = [
            WindowFigures(label, now - window_start(seconds, now, config), length=seconds)
            for label, seconds in windows_of(config).items()
        ]
        snapshot = FleetSnapshot(now, config, windows)
        steps = chain(
            read(live, config, snapshot, former_names),
            count_long_outages(live, snapshot, self._latest),
        )
        await self._writer.run(steps)
        if replacements != live.replacements:
            return await self._take()
        self._latest, self._replacements = snapshot, replacements
        return snapshot

    async def _store(self, counters: dict[str, CounterSnapshot]) -> bool:
        if counters == self._stored_counters:
            return True
        if self._writer.error_message or (self._storing and not self._storing.done()):
            return False
        self._storing = asyncio.create_task(
            self._writer.commit(self._durable_state.save_counters(counters))
        )
        await asyncio.wait([self._storing], timeout=_COMMIT_TIMEOUT)
        if not self._storing.done():
            return False
        self._storing.result()
        self._stored_counters = counters
        return True
