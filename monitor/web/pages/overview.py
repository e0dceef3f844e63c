"""The data for the overview. The ranking chooses the rows, and each row is then read afresh."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import NamedTuple

from monitor.config import Config
from monitor.core.accounting.annotations import Annotation
from monitor.core.accounting.causes import as_causes
from monitor.core.accounting.figures import Outage, percent
from monitor.core.live.live_figures import LiveFigures
from monitor.core.measures.quality import Quality
from monitor.core.streams.failure_reasons import texts_of
from monitor.core.timeline import State
from monitor.core.times import FOREVER
from monitor.daemon.snapshot import cause_of
from monitor.daemon.window_quality import QualityRow, quality_since
from monitor.web.pages import timelines
from monitor.web.pages.budgets import Budget, billing_budget
from monitor.web.pages.fleet import MAX_RANKED_AT_ONCE, UNCONFIRMED, Fleet, Selection

PAGE_SIZE = 50
_GROUPS_PER_PAGE = 10
_OUTAGES_SHOWN = 10
_DEPENDENTS_SHOWN = 10
# The CPU time for the delay and loss of rows that have none from the background work yet.
_QUALITY_SECONDS = 0.1


class Row(NamedTuple):
    name: str
    is_service: bool
    labels: Mapping[str, str]
    condition: str
    is_unconfirmed: bool
    # The dependency that explains an unknown state. It is "" if the caller may not see it.
    cause: str | None
    strip: list[timelines.Cell]
    availability: str
    coverage: str
    outages: int
    downtime: int
    has_deleted_history: bool
    quality: Quality | QualityRow | None
    budget: Budget | None


class Group(NamedTuple):
    """Some rows of the list. `value` is None for the rows that lack the label."""

    value: str | None
    counts: Counter[str]
    rows: list[Row]


class CurrentOutage(NamedTuple):
    name: str
    outage: Outage
    reasons: list[str]
    dependent_count: int
    dependents: list[Row]


class Query(NamedTuple):
    selection: Selection
    state: str
    group: str
    # Only the names whose state this dependency explains.
    behind: str
    page: int


@dataclass
class Overview:
    """Without a `fleet`, it has the outages in progress and the first names, but no counts."""

    live: LiveFigures
    config: Config
    fleet: Fleet | None
    query: Query
    start: int
    known_quality: Mapping[str, QualityRow]
    annotations: Sequence[Annotation] | None
    counts: Counter[str] = field(default_factory=Counter)
    label_keys: list[str] = field(default_factory=list)
    is_empty: bool = False
    unconfirmed_count: int = 0
    outages: list[CurrentOutage] = field(default_factory=list)
    has_more_outages: bool = False
    groups: list[Group] = field(default_factory=list)
    matches: int = 0
    page: int = 1
    pages: int = 1
    _quality_seconds: float = 0

    @property
    def rows(self) -> list[Row]:
        return [row for group in self.groups for row in group.rows]

    def read(self) -> Iterator[None]:
        fleet, query = self.fleet, self.query
        self.live.dependencies.expire()
        if fleet is None:
            yield from self._read_outages({})
            yield from self._read_unranked()
            return
        names, causes = fleet.snapshot.names, fleet.snapshot.causes
        visible = fleet.visible_to(query.selection.caller)
        self.is_empty, self.label_keys = not visible, fleet.label_keys(visible)
        yield
        rows = fleet.find(visible, query.selection)
        self.counts = fleet.counts(rows)
        self.unconfirmed_count = len(fleet.in_state(rows, UNCONFIRMED))
        yield
        dependents: dict[str, list[int]] = {}
        for row in rows if causes else ():
            if cause := causes.get(names[row]):
                dependents.setdefault(cause, []).append(row)
        if query.behind:
            rows = dependents.get(query.behind, []) if self._may_see(query.behind) else []
        elif not query.state:
            by_name = {cause: [names[row] for row in own] for cause, own in dependents.items()}
            yield from self._read_outages(by_name)
            if folded := {row for each in self.outages for row in dependents.get(each.name, ())}:
                rows = [row for row in rows if row not in folded]
        yield from self._read_list(fleet, fleet.in_state(rows, query.state))

    def _read_list(self, fleet: Fleet, rows: list[int]) -> Iterator[None]:
        self.matches = len(rows)
        # For each group: its value, all its rows, and the part of them to show.
        shown: list[tuple[str | None, list[int], slice]]
        if not self.query.group:
            shown = [(None, rows, self._page_of(len(rows), PAGE_SIZE))]
        else:
            groups = list(fleet.grouped(rows, self.query.group).items())
            most = PAGE_SIZE
            if len(rows) > PAGE_SIZE:
                groups = groups[self._page_of(len(groups), _GROUPS_PER_PAGE)]
                most = PAGE_SIZE // len(groups)
            shown = [(value, own, slice(most)) for value, own in groups]
        for value, own, part in shown:
            self.groups.append(group := Group(value, fleet.counts(own), []))
            yield from self._read_rows([fleet.snapshot.names[row] for row in own[part]], group.rows)

    def _page_of(self, count: int, size: int) -> slice:
        self.pages = max(1, -(-count // size))
        self.page = min(max(self.query.page, 1), self.pages)
        return slice((self.page - 1) * size, self.page * size)

    def _read_unranked(self) -> Iterator[None]:
        if self.query.state or self.query.behind:
            return
        first = islice(self.live.engine.connections, MAX_RANKED_AT_ONCE)
        names = islice((n for n in first if self._is_selected(n)), PAGE_SIZE)
        self.groups.append(group := Group(None, Counter(), []))
        yield from self._read_rows(list(names), group.rows)

    def _read_outages(self, dependents: Mapping[str, list[str]]) -> Iterator[None]:
        """A change of state updates its tracker at once, so this needs no ranking."""
        live, down = self.live, State.UNAVAILABLE
        trackers = (live.trackers, live.dependencies.trackers, live.services)
        every = chain.from_iterable(each.values() for each in trackers)
        latest = {t.name: t.timeline.starts[-1:] for t in every if t.state is down}
        order = sorted(latest, key=latest.__getitem__, reverse=True)
        # An outage that explains others comes first, and then the newest.
        for name in dict.fromkeys([*(each for each in dependents if each in latest), *order]):
            yield
            is_needed = name in dependents and self._may_see(name)
            if not (is_needed or self._is_selected(name)):
                continue
            yield from timelines.refresh_services([name], live)
            if outage := timelines.outage_in_progress(timelines.tracker_of(name, live), live):
                if len(self.outages) == _OUTAGES_SHOWN:
                    self.has_more_outages = True
                    return
                if name in live.services:
                    members: list[str] = []
                    yield from live.live_services.find_causes(
                        name, outage.start, outage.end, members
                    )
                    outage = replace(outage, causes=as_causes(filter(self._may_see, members)))
                elif found := live.engine.connections.get(name):
                    causes = timelines.failed_streams(found, outage, live.observation)
                    outage = replace(outage, causes=causes)
                own = dependents.get(name, [])
                reasons = texts_of(timelines.failures_of(name, outage, live))
                current = CurrentOutage(name, outage, reasons, len(own), [])
                self.outages.append(current)
                yield from self._read_rows(own[:_DEPENDENTS_SHOWN], current.dependents)

    def _read_rows(self, names: list[str], into: list[Row]) -> Iterator[None]:
        yield from timelines.refresh_services(names, self.live)
        for name in filter(self._may_see, names):
            into.append(self._row(name))
            yield

    def _row(self, name: str) -> Row:
        live, now, start = self.live, self.live.observation.now, self.start
        tracker = timelines.tracker_of(name, live)
        up, down, outages, excluded = timelines.window_sums(
            tracker.timeline, start, now, live.kept_from
        )
        cause = cause_of(tracker, now)
        return Row(
            name,
            name in live.services,
            self.config.labels_for(name),
            timelines.condition_of(tracker, now),
            self.fleet is not None and name in self.fleet.unconfirmed,
            "" if cause and not self._may_see(cause) else cause,
            timelines.strip(tracker, start, live),
            percent(up, up + down),
            percent(up + down, now - start - excluded, 2),
            outages,
            down,
            timelines.has_deleted_history(name, start, now, live),
            self.known_quality.get(name) or self._quality(name),
            billing_budget(tracker, live, self.config, self.annotations),
        )

    def _quality(self, name: str) -> Quality | None:
        connection = self.live.engine.connections.get(name)
        is_measured = connection and any(each.measurements for each in connection.streams.values())
        if not (connection and is_measured) or self._quality_seconds > _QUALITY_SECONDS:
            return None
        timeline = self.live.refresh(connection).timeline
        if timeline.after_runs(self.start, timelines.MAX_QUALITY_RUNS) < FOREVER:
            return None
        began = time.thread_time()
        quality = quality_since(connection, self.start, self.live, self.config)
        self._quality_seconds += time.thread_time() - began
        return quality

    def _may_see(self, name: str) -> bool:
        return self.query.selection.caller.may_see(name, self.config)

    def _is_selected(self, name: str) -> bool:
        return self.query.selection.includes(name, self.config)
