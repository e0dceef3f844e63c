"""Find the finished months and billing periods whose verdicts differ between two datasets."""

from collections.abc import Callable, Iterator
from datetime import datetime, tzinfo
from functools import cache
from typing import NamedTuple

from monitor.core.accounting.figures import measure
from monitor.core.accounting.objectives import Objective, Progress, Verdict
from monitor.core.intervals import Interval
from monitor.core.timeline import Run
from monitor.core.times import DAY, YEAR, format_time
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.periods import Part, Unit, midnight, parts
from monitor.reports.query import Query
from monitor.reports.runs import cut
from monitor.reports.sections.building import build_figures
from monitor.reports.statements.lines import calculate
from monitor.reports.statements.model import Claim, Terms

# The cost of a verdict, a line of a statement and a name in a report, in runs of a timeline.
_WORK_PER_VERDICT = 10
_WORK_PER_LINE = 300
_WORK_PER_REPORT = 1000


class VerdictChange(NamedTuple):
    """`contract` is None for the name's own objective.

    `period` is a month such as 2026-03, or else the first and last day of a billing period.
    """

    name: str
    period: str
    before: Verdict
    after: Verdict
    contract: str | None = None


class VerdictComparison:
    """The datasets differ only in `period`. `timelines` returns a name's runs in both."""

    def __init__(
        self,
        before: Dataset,
        after: Dataset,
        period: Interval,
        timelines: Callable[[str, int, int], tuple[list[Run], list[Run]]],
    ) -> None:
        self._datasets = before, after
        self._timelines = timelines
        self._period = period
        self._months = _finished_months(before, *period)
        # An objective for 365 days is affected for a year after the change.
        self._months_with_year = _finished_months(before, period[0], period[1] + YEAR)
        self._needs_report = cache(_needs_report)
        self._for_report: list[str] = []
        self._claims: dict[str, list[Claim]] = {}
        self._found: list[VerdictChange] = []
        self.work = 0

    def add(self, name: str) -> None:
        """Compare a name whose timeline differs."""
        self._add_claims(name)
        objective = self._datasets[0].config_for(name).objective_for(name)
        if objective is None or not self._months:
            return
        if self._needs_report(objective):
            self._for_report.append(name)
            self.work += _WORK_PER_REPORT
        else:
            self._found += self._from_timelines(name, objective)

    def changes(self) -> list[VerdictChange]:
        found = [*self._found, *self._from_reports(), *self._from_contracts()]
        return sorted(found, key=lambda each: (each.period, each.name, each.contract or ""))

    def _add_claims(self, name: str) -> None:
        dataset = self._datasets[0]
        index = dataset.config.contract_index
        for contract in index.covering(name):
            # Under a contract, a change can make an outage too short to count in the next period.
            start, end = (
                self._period[0] - contract.min_outage,
                self._period[1] + contract.min_outage,
            )
            for period in contract.periods(max(0, start), end) if contract.objective else ():
                if period[1] <= dataset.now:
                    claim = Claim(name, *period, index.contracted_time(name, *period))
                    self._claims.setdefault(contract.name, []).append(claim)
                    self.work += _WORK_PER_LINE

    def _from_contracts(self) -> Iterator[VerdictChange]:
        config = self._datasets[0].config
        for contract, claims in self._claims.items():
            terms = Terms.of(config, contract)
            before, after = (calculate(each, terms, claims)[0] for each in self._datasets)
            for claim, old, new in zip(claims, before, after, strict=True):
                if old.verdict and new.verdict and old.verdict is not new.verdict:
                    label = _label(claim.start, claim.end, config.zone)
                    yield VerdictChange(claim.name, label, old.verdict, new.verdict, contract)

    def _from_timelines(self, name: str, objective: Objective) -> Iterator[VerdictChange]:
        timelines = self._timelines(name, self._months[0].start, self._months[-1].end)
        for start, end, label, _ in self._months:
            pieces = [cut(each, start, end) for each in timelines]
            self.work += 2 * _WORK_PER_VERDICT + sum(map(len, pieces))
            old, new = (
                objective.assess(
                    Progress(
                        measure(runs, dataset.forget(name, end)),
                        has_deleted_history=dataset.has_deleted_history(name, start, end),
                    )
                ).verdict
                for dataset, runs in zip(self._datasets, pieces, strict=True)
            )
            if old is not new:
                yield VerdictChange(name, label, old, new)

    def _from_reports(self) -> Iterator[VerdictChange]:
        if not (names := set(self._for_report)):
            return
        start, end = self._months_with_year[0].start, self._months_with_year[-1].end
        query = Query(format_time(start), format_time(end), by=Unit.month, names=self._for_report)
        before, after = (
            {
                (entry.name, each.part.label): each.assessment.verdict
                for entry in build_figures(dataset, query).entries
                for each in entry.slices
                if entry.name in names and each.assessment
            }
            for dataset in self._datasets
        )
        for key, new in after.items():
            # Without any event, a connection is in no report.
            if (old := before.get(key, Verdict.UNDETERMINED)) is not new:
                yield VerdictChange(*key, old, new)


def _label(start: int, end: int, zone: tzinfo) -> str:
    months = parts(start - 1, end + 1, Unit.month, zone)
    if len(months) == 3 and months[1][:2] == (start, end):
        return months[1].label
    first, last = (datetime.fromtimestamp(each, zone).date() for each in (start, end - 1))
    return f"{first} to {last}"


def _needs_report(objective: Objective) -> bool:
    """Return whether a month's verdict depends on more than the timeline of that month."""
    simple = Objective(
        availability=objective.availability,
        mtbso=objective.mtbso,
        mttr=objective.mttr,
        min_coverage=objective.min_coverage,
    )
    return objective.needs_year or objective != simple


def _finished_months(dataset: Dataset, start: int, end: int) -> list[Part]:
    """Return the whole months that overlap the period and are over."""
    zone, now = dataset.config.zone, dataset.now
    first = max(0, midnight(datetime.fromtimestamp(start, zone).date().replace(day=1), zone))
    months = parts(first, min(end, now) + 32 * DAY, Unit.month, zone)
    return [each for each in months if each.start < end and each.end <= now]
