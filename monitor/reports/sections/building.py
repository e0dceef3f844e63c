"""Calculate a report from a dataset and a query."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import accumulate

from monitor.core.accounting.exclusions import Calendar
from monitor.core.accounting.figures import Figures, measure
from monitor.core.accounting.objectives import Assessment, Objective, Progress
from monitor.core.accounting.service_timelines import ServiceTimelines
from monitor.core.accounting.services import names_within
from monitor.core.intervals import Interval, length, subtract
from monitor.core.rules import Rules
from monitor.core.timeline import Run, State, exclude
from monitor.core.times import YEAR
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.datasets.decisions import find_decisions
from monitor.reports.datasets.downtime import DowntimeEffects
from monitor.reports.model import Entry, ExcludedOutage, Exclusion, Report, RuleSet, Slice
from monitor.reports.periods import Part, Unit, parts
from monitor.reports.query import Query
from monitor.reports.running_totals import RunningTotals
from monitor.reports.runs import cut, seconds_in
from monitor.reports.sections import all_sections
from monitor.reports.sections.decisions import decision_notes
from monitor.reports.sections.downtime import downtime_notes
from monitor.reports.sections.groups import group_entry
from monitor.reports.sections.high_loss import with_high_loss
from monitor.reports.sections.outages import position_notes
from monitor.reports.sections.populations import population_entries


def build_report(dataset: Dataset, query: Query) -> Report:
    report = build_figures(dataset, query)
    for section in all_sections():
        report.collected[type(section)] = section.collect(report, dataset)
    return report


def build_figures(dataset: Dataset, query: Query) -> Report:
    """Return a report without what its sections collect. It cannot be rendered."""
    start, end = query.period(dataset)
    dataset.set_period_start(start)
    connections, services = query.chosen(dataset)
    zone = dataset.config.zone
    divisions = parts(start, end, query.by, zone) if query.by else []
    builder = _Builder(dataset, start, end, divisions)
    # A member's maintenance can exclude time of its service, so the report lists that maintenance
    # even if the member is not selected.
    involved = set(names_within(services, dataset.trees))
    groups = query.chosen_groups(dataset)
    involved.update(*(dataset.groups[name].weights for name in groups))
    names = sorted(involved.union(connections))
    # A decision about a dependency changes the figures of the connections behind it.
    affecting = [*names, *dataset.dependencies.needed_by(names)]
    decisions = find_decisions(dataset, affecting, services, start, end)
    report = Report(
        start=start,
        end=end,
        now=dataset.now,
        zone=zone,
        by=query.by,
        parts=divisions,
        connections=[builder.entry(name) for name in connections],
        services=[builder.entry(name) for name in services],
        groups=[group_entry(dataset, name, start, end) for name in groups],
        exclusions=builder.exclusions([*names, *groups]),
        rule_sets=builder.rule_sets(names),
        skipped_rows=dataset.skipped_rows,
        notes=[*dataset.notes_on(names, start, end), *decision_notes(decisions, zone)],
        decisions=decisions,
    )
    if not (query.names or query.labels):
        populations = population_entries(dataset, report.connections, start, end)
        report = replace(report, populations=populations)
    report = builder.with_downtime(report)
    return replace(report, notes=[*report.notes, *position_notes(report, dataset)])


def _years(objective: Objective | None, history: list[Run], forget: int) -> RunningTotals | None:
    if objective is None or not objective.needs_year:
        return None
    return RunningTotals(history, forget, objective.min_outage)


class _Builder:
    def __init__(self, dataset: Dataset, start: int, end: int, divisions: list[Part]) -> None:
        self._dataset = dataset
        self._start, self._end = start, end
        self._parts = divisions
        self._downtime = DowntimeEffects(dataset, start, end)
        self._rule_sets: dict[Rules, RuleSet] = {}
        # Keyed by id(), because hashing rules is slow. The dataset keeps the objects alive.
        self._rule_set_by_id: dict[int, RuleSet] = {}
        self._days = cache(lambda low, high: parts(low, high, Unit.day, dataset.config.zone))
        self._calendar_for = cache(dataset.calendar_for)
        self._reasons_of = cache(lambda calendar: calendar.with_reasons(start, end))
        # For each of those windows, the latest end among it and the windows before it.
        self._latest_ends = cache(
            lambda calendar: [*accumulate((each[1] for each in self._reasons_of(calendar)), max)]
        )

    def entry(self, name: str) -> Entry:
        dataset, start, end = self._dataset, self._start, self._end
        config, tree = dataset.config_for(name), dataset.trees.get(name)
        objective, forget = config.objective_for(name), dataset.forget(name, end)
        needs_year = objective is not None and objective.needs_year
        # One extra second on each side shows whether an outage continues outside the period.
        since, until = max(0, start - (YEAR if needs_year else 1)), end + 1
        raw = dataset.raw_timeline(name, since, until)
        services = dataset.services(since, until) if tree else None
        if services:
            history = dataset.timeline(name, since, until)
        else:
            history = exclude(raw, self._calendar_for(name).intervals(since, until))
        runs = cut(history, start, end)
        affected = self._downtime.affected(name, runs, (since, until))
        figures = affected.added_to(measure(runs, forget), start, end)
        figures = self._with_measures(name, runs, figures, objective)
        if services:
            figures = services.with_all_causes(name, figures)
        years = _years(objective, history, forget)
        has_excluded_outages = (
            seconds_in(State.UNAVAILABLE, raw, start, end) > figures.unavailable_seconds
        )
        slices = []
        for part in self._parts:
            own_runs = cut(runs, *part[:2])
            own = affected.added_to(measure(own_runs, forget), *part[:2])
            own = self._with_measures(name, own_runs, own, objective)
            slices.append(
                Slice(part, own, self._assess(name, objective, own, history, *part[:2], years))
            )
        return Entry(
            name=name,
            labels=config.labels_for(name),
            tree=tree,
            runs=runs,
            forget=forget,
            figures=figures,
            began_down=seconds_in(State.UNAVAILABLE, history, start - 1, start + 1) == 2,
            ended_down=self._ended_down(name, figures, raw, forget),
            excluded_outages=list(self._excluded_outages(name, raw, runs, forget, services))
            if has_excluded_outages
            else [],
            assessment=self._assess(name, objective, figures, history, start, end, years),
            slices=slices,
            event_types=[] if tree else self._event_types(name),
            rule_sets=[] if tree else list(self._rule_sets_of(name)),
            tariff=config.tariff_for(name),
            confirmed_assessment=self._assess_confirmed(name, objective, forget, since, until)
            if self._downtime.may_change(name, figures)
            else None,
        )

    def with_downtime(self, report: Report) -> Report:
        """Add the monitor downtime and its notes, if it affects the report's figures."""
        dataset, period = self._dataset, (self._start, self._end)
        services = [each.name for each in report.services if each.figures.unconfirmed_seconds]
        members = set(names_within(services, dataset.trees))
        members.update(*(each.group.weights for each in report.groups))
        members.difference_update(dataset.trees, (each.name for each in report.connections))
        unconfirmed = [each.name for each in report.connections if each.figures.unconfirmed_seconds]
        unconfirmed += [
            name
            for name in filter(self._downtime.may_be_unconfirmed, members)
            if self._downtime.affected(
                name, dataset.raw_timeline(name, *period), period
            ).unconfirmed
        ]
        if not unconfirmed and not any(e.figures.monitor_downtime_seconds for e in report.entries):
            return report
        report = replace(report, monitor_downtime=self._downtime.downtime())
        return replace(report, notes=[*report.notes, *downtime_notes(report, sorted(unconfirmed))])

    def exclusions(self, names: Sequence[str]) -> list[Exclusion]:
        sharing: dict[Calendar, list[str]] = defaultdict(list)
        for name in names:
            sharing[self._calendar_for(name)].append(name)
        covered: dict[tuple[int, int, str], list[str]] = defaultdict(list)
        for calendar, own in sharing.items():
            for window in set(self._reasons_of(calendar)):
                covered[window] += own
        return [Exclusion(*window, sorted(covered[window])) for window in sorted(covered)]

    def rule_sets(self, names: Sequence[str]) -> list[RuleSet]:
        for name in names:
            if name not in self._dataset.trees:
                for rule_set in {each for _, each in self._rule_sets_of(name)}:
                    rule_set.names.append(name)
                    rule_set.event_types.update(self._event_types(name))
                    rule_set.criteria.update(
                        "samples" if stream.is_sampled else stream.type
                        for _, connection in self._dataset.measured(name)
                        for stream in connection.streams.values()
                    )
        return list(self._rule_sets.values())

    def _with_measures(
        self, name: str, runs: list[Run], figures: Figures, objective: Objective | None
    ) -> Figures:
        figures = self._dataset.with_quality(name, runs, figures)
        return with_high_loss(self._dataset, name, runs, figures, objective)

    def _rule_sets_of(self, name: str) -> Iterator[tuple[int, RuleSet]]:
        for since, rules in self._dataset.rules(name, self._start, self._end):
            if id(rules) not in self._rule_set_by_id:
                new = RuleSet(len(self._rule_sets) + 1, rules, [], set(), set())
                self._rule_set_by_id[id(rules)] = self._rule_sets.setdefault(rules, new)
            yield since, self._rule_set_by_id[id(rules)]

    def _event_types(self, name: str) -> list[str]:
        measured = self._dataset.measured(name)
        return sorted({key[0] for _, connection in measured for key in connection.streams})

    def _assess(
        self,
        name: str,
        objective: Objective | None,
        figures: Figures,
        history: list[Run],
        start: int,
        end: int,
        years: RunningTotals | None,
    ) -> Assessment | None:
        if objective is None:
            return None
        dataset = self._dataset
        now, is_deleted = dataset.now, dataset.has_deleted_history
        future = seconds_in(State.UNKNOWN, history, max(start, now), end) if end > now else 0
        period = Progress(figures, future, is_deleted(name, start, end))
        if years is None:
            return objective.assess(period)
        # The window moves in whole days (G.827 7.2). Without outages, the first and last suffice.
        earlier = [day.end for day in self._days(start, end)[:-1]] if objective.sliding else []
        ends = [*(earlier if years.has_outages else earlier[:1]), end]
        windows = [
            Progress(
                years.within(last - YEAR, last),
                years.within(max(last - YEAR, now), last).unknown_seconds if last > now else 0,
                is_deleted(name, last - YEAR, last),
                last,
            )
            for last in ends
        ]
        return objective.assess(period, windows)

    def _assess_confirmed(
        self, name: str, objective: Objective | None, forget: int, since: int, until: int
    ) -> Assessment | None:
        if objective is None:
            return None
        start, end = self._start, self._end
        history = self._downtime.confirmed.timeline(name, since, until)
        years = _years(objective, history, forget)
        runs = cut(history, start, end)
        figures = self._with_measures(name, runs, measure(runs, forget), objective)
        return self._assess(name, objective, figures, history, start, end, years)

    def _ended_down(self, name: str, figures: Figures, raw: list[Run], forget: int) -> bool:
        """Return whether the last outage was still in progress at the period's end, or is now."""
        if not figures.outages:
            return False
        last, end = figures.outages[-1].end, self._end
        if seconds_in(State.AVAILABLE, raw, last, max(end, last + 1)):
            return False
        if seconds_in(State.UNKNOWN, raw, last, min(end, self._dataset.now)) > forget:
            return False
        is_service = name in self._dataset.trees
        failed = [cause.detail for cause in figures.outages[-1].causes] if is_service else [name]
        return not all(self._dataset.is_retired_at(each, last) for each in failed)

    def _excluded_outages(
        self,
        name: str,
        raw: list[Run],
        runs: list[Run],
        forget: int,
        services: ServiceTimelines | None,
    ) -> Iterator[ExcludedOutage]:
        for outage in measure(cut(raw, self._start, self._end), forget).outages:
            excluded = tuple(
                (piece.start, piece.end)
                for run in cut(raw, outage.start, outage.end)
                if run.state is State.UNAVAILABLE
                for piece in cut(runs, run.start, run.end)
                if piece.state is State.EXCLUDED
            )
            if not excluded:
                continue
            if services:
                # The service's own exclusions count, and those of the members that failed.
                reasons = services.reasons(name, excluded, self._reasons)
                measured = services.with_causes(name, outage, as_measured=True)
            else:
                reasons, measured = self._reasons(name, excluded), outage
            yield ExcludedOutage(measured, length(excluded), tuple(reasons))

    def _reasons(self, name: str, excluded: tuple[Interval, ...]) -> list[str]:
        """Return the reasons of the name's own exclusions that overlap these intervals."""
        calendar = self._calendar_for(name)
        windows = self._reasons_of(calendar)
        first = bisect_right(self._latest_ends(calendar), excluded[0][0])
        found = (
            reason
            for start, end, reason in windows[first : bisect_left(windows, (excluded[-1][1],))]
            if subtract([(start, end)], excluded) != [(start, end)]
        )
        return list(dict.fromkeys(found))
