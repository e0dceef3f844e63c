"""The input of a report: the measured connections, with their exclusions and services."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

from monitor.config import Config
from monitor.core.accounting.dependencies import Dependencies
from monitor.core.accounting.dependency_time import OutageRules
from monitor.core.accounting.dependent_timelines import DependentTimelines
from monitor.core.accounting.exclusions import Calendar, Exclusions, Maintenance
from monitor.core.accounting.figures import Figures, measure
from monitor.core.accounting.service_timelines import ServiceTimelines
from monitor.core.accounting.services import Member, ServiceGraph, Tree, evaluation_order
from monitor.core.intervals import Interval, length
from monitor.core.measures.quality import Quality, only_severe
from monitor.core.measures.summary import quality_of
from monitor.core.rule_changes import Difference, all_differences
from monitor.core.rules import Rules
from monitor.core.streams.connection import Connection
from monitor.core.timeline import Run, State, exclude
from monitor.core.times import SHORT_EPOCH_END
from monitor.planning.groups import Group
from monitor.reports.datasets.overlap import merged_timeline, quality_readings
from monitor.reports.datasets.source import Source
from monitor.reports.runs import in_state

# A report needs the services in two periods: with and without the year before.
_KEPT_PERIODS = 2


@dataclass
class Dataset:
    """`maintenance` holds entries from outside the configuration. The report shows `notes`."""

    sources: Sequence[Source]
    config: Config
    now: int
    maintenance: Sequence[Maintenance] = ()
    skipped_rows: int = 0
    notes: list[str] = field(default_factory=list)
    # Gives a name other exclusions, such as those that a contract allows.
    adjust_calendar: Callable[[str, Calendar], Calendar] | None = field(default=None, kw_only=True)
    _services: dict[Interval, ServiceTimelines] = field(default_factory=dict, init=False)
    _oldest: dict[object, dict[Member, Connection | None]] = field(default_factory=dict, init=False)

    @cached_property
    def exclusions(self) -> Exclusions:
        return self.config.exclusions(self.maintenance)

    @property
    def configs(self) -> Sequence[Config]:
        return [self.config]

    @property
    def configured(self) -> Collection[str]:
        """The configured connections. They appear in a report even without events."""
        return self.config.configured_connections

    @property
    def trees(self) -> Mapping[str, Tree]:
        return self.config.service_trees

    @cached_property
    def graph(self) -> ServiceGraph:
        configs = self.configs
        return configs[0].service_graph if len(configs) == 1 else ServiceGraph.of(self.trees)

    @cached_property
    def dependencies(self) -> Dependencies:
        return self.config.dependencies

    @cached_property
    def groups(self) -> Mapping[str, Group]:
        configs = reversed(self.configs)
        return {name: group for each in configs for name, group in each.traffic_groups.items()}

    def config_for(self, name: str) -> Config:
        """The configuration that gives a connection or service its labels and objective."""
        return self.config

    def calendar_for(self, name: str) -> Calendar:
        calendar = self._stored_calendar(name)
        return self.adjust_calendar(name, calendar) if self.adjust_calendar else calendar

    def _stored_calendar(self, name: str) -> Calendar:
        return self.exclusions.calendar_for(name)

    def set_period_start(self, start: int) -> None:
        """Set the start of the report's period. The meaning of some input depends on it."""

    def logged_causes(self, name: str) -> Mapping[str, Sequence[Interval]]:
        """Return the outages of each cause, if an outage log names causes for the connection."""
        return {}

    def notes_on(self, names: Sequence[str], start: int, end: int) -> list[str]:
        """Return the notes for a report on these names."""
        return list(self.notes)

    def __contains__(self, name: str) -> bool:
        return name in self.configured or name in self.trees or bool(self.measured(name))

    def connection_names(self) -> list[str]:
        with_events = {name for source in self.sources for name in source.engine.connections}
        return sorted(with_events.union(self.configured).difference(self.trees))

    def service_names(self) -> list[str]:
        return sorted(self.trees)

    def measured(self, name: str) -> list[tuple[Source, Connection]]:
        """Return the connection from each source that has it."""
        return [
            (source, source.engine.connections[name])
            for source in self.sources
            if name in source.engine.connections
        ]

    def has_deleted_history(self, name: str, start: int, end: int) -> bool:
        """Return whether retention deleted history of this name, or of a member, in the period."""
        for number, source in enumerate(self.sources):
            if source.kept_from > start:
                oldest = self._oldest_within(name, number, source.engine.connections.get)
                if oldest and oldest.has_deleted_history(start, end, source.kept_from):
                    return True
        return False

    def is_retired_at(self, name: str, second: int) -> bool:
        streams = [each for _, found in self.measured(name) for each in found.streams.values()]
        return bool(streams) and all(
            any(since <= second <= until for since, until in stream.retired) for stream in streams
        )

    def span(self) -> Interval:
        """Return the default period of a report."""
        return self.evidence_span()

    def evidence_span(self) -> Interval:
        """Return the interval that the events cover. It is empty if there are no events."""
        spans = [
            (max(start, source.kept_from), end)
            for source in self.sources
            for connection in source.engine.connections.values()
            for start, end in [connection.span()]
        ]
        if not spans:
            return self.now, self.now
        start = min(start for start, _ in spans)
        return start, max(start + 1, *(end for _, end in spans))

    def counts_from_zero(self) -> bool:
        """Return whether the events have times such as 3600, which count from 0."""
        return any(
            connection.first_event < SHORT_EPOCH_END
            for source in self.sources
            for connection in source.engine.connections.values()
        )

    def rules(self, name: str, start: int, end: int) -> list[tuple[int, Rules]]:
        """Return the connection's rule versions in the period, each with its first second."""
        for _, connection in self.measured(name):
            return connection.rule_history.within(start, end)
        return [(start, self.config_for(name).rules_for(name))]

    def rule_differences(
        self, name: str, config: Config, start: int, end: int
    ) -> tuple[Difference, ...]:
        """Compare the rules that apply to the connection in the period with those of `config`."""
        versions: list[Rules] = []
        event_types: set[str] = set()
        for source, connection in self.measured(name):
            first = max(start, connection.first_event, source.kept_from)
            if first < end:
                versions += [rules for _, rules in connection.rule_history.within(first, end)]
                event_types.update(key[0] for key in connection.streams)
        return all_differences(versions, config.rules_for(name), event_types)

    def forget(self, name: str, end: int) -> int:
        """Return the `forget` that applied at the end of a period."""
        if name in self.trees:
            # Only connections record when a rule changed. So the earlier values of
            # `defaults.forget` come from a member that uses it.
            default = self.config_for(name).service_forget
            oldest = self._oldest_within(name, ("forget", default), partial(self._using, default))
            return oldest.rule_history.rules_at(end - 1).forget if oldest else default
        return self.rules(name, end - 1, end)[0][1].forget

    def raw_timeline(self, name: str, start: int, end: int) -> list[Run]:
        """Return runs that cover the whole period, after dependencies but without exclusions."""
        if name in self.trees:
            return self.services(start, end).measured(name)
        return self._dependent.of_connection(name, start, end)

    def timeline(self, name: str, start: int, end: int) -> list[Run]:
        """Return runs that cover the whole period, with exclusions."""
        if name in self.trees:
            runs = self.services(start, end).counted(name)
            return self._dependent.of_service(self.graph.services[name], runs)
        excluded = self.calendar_for(name).intervals(start, end)
        return exclude(self.raw_timeline(name, start, end), excluded)

    def figures(self, name: str, start: int, end: int) -> Figures:
        runs = self.timeline(name, start, end)
        figures = measure(runs, self.forget(name, end))
        if name in self.trees:
            return self.services(start, end).with_all_causes(name, figures)
        return self.with_quality(name, runs, figures)

    def quality(self, name: str, runs: Sequence[Run]) -> Quality | None:
        """Return a connection's quality in the available time of a timeline with exclusions."""
        available = in_state(State.AVAILABLE, runs)
        if name in self.trees or not available:
            return None
        measured = self.measured(name)
        only, *others = (each for _, found in measured for each in found.streams.values())
        if only.type == "ses" and not (others or only.measurements or only.quality_from):
            # The timeline already has the figure, and most connections of a large fleet are such.
            severe = (run for run in runs if run.degraded and run.state is State.AVAILABLE)
            return only_severe(length(run[:2] for run in severe), length(available))
        return quality_of(quality_readings(measured, available), length(available))

    def with_quality(self, name: str, runs: Sequence[Run], figures: Figures) -> Figures:
        quality = self.quality(name, runs)
        return replace(figures, quality=quality) if quality else figures

    def services(self, start: int, end: int) -> ServiceTimelines:
        """Return the services in a period. What they have evaluated is kept for the next call."""
        if (start, end) not in self._services:
            if len(self._services) == _KEPT_PERIODS:
                del self._services[next(iter(self._services))]
            self._services[start, end] = ServiceTimelines(
                self.graph,
                lambda name: self.raw_timeline(name, start, end),
                self.calendar_for,
                start,
                end,
            )
        return self._services[start, end]

    @cached_property
    def _dependent(self) -> DependentTimelines:
        return DependentTimelines(
            self.dependencies,
            lambda name, start, end: merged_timeline(self.measured(name), start, end),
            lambda name: OutageRules(connection for _, connection in self.measured(name)),
        )

    def _using(self, default_forget: int, name: str) -> Connection | None:
        """Return the connection if it has events, and takes its `forget` from `defaults`."""
        config = self.config_for(name)
        if config.has_own_forget(name) or config.service_forget != default_forget:
            return None
        return next((connection for _, connection in self.measured(name)), None)

    def _oldest_within(
        self, name: str, key: object, find: Callable[[str], Connection | None]
    ) -> Connection | None:
        """Return the oldest connection that `find` gives for a name or its members.

        The results for all services are kept under `key`.
        """
        if name not in self.trees:
            return find(name)
        service, known = self.graph.services[name], self._oldest.setdefault(key, {})
        for item in () if service in known else evaluation_order([service], known):
            if isinstance(item, str):
                known[item] = find(item)
            else:
                found = filter(None, map(known.get, item.members))
                known[item] = min(found, key=lambda each: each.first_event, default=None)
        return known[service]
