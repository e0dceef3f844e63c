"""A report for one customer."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path

from monitor.core.accounting.exclusions import Calendar
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.maintenance import measured_names
from monitor.reports.model import Report
from monitor.reports.scopes.scope import Scope
from monitor.reports.sections.decisions import DecisionList, shown_entries

_OTHERS_REASON = "excluded time of a hidden member"


def scope_of(labels: Mapping[str, str], dataset: Dataset) -> Scope:
    """The dataset must be that of one store. It need not have loaded all connections."""
    (source,) = dataset.sources
    return Scope(labels, dataset.config, source.names, measured_names(Path(source.label)))


class _WithoutReasons(Calendar):
    def __init__(self, calendar: Calendar) -> None:
        super().__init__(shared=None if calendar.empty else calendar)

    def with_reasons(self, start: int, end: int) -> list[tuple[int, int, str]]:
        return [(low, high, _OTHERS_REASON) for low, high, _ in super().with_reasons(start, end)]


def hide_reasons(dataset: Dataset, scope: Scope) -> None:
    """A member's maintenance counts for its service, but the reason is not this customer's."""
    plain = cache(_WithoutReasons)
    dataset.adjust_calendar = lambda name, own: own if scope.may_see(name) else plain(own)


def customer_report(report: Report, scope: Scope) -> Report:
    entries = []
    for each in shown_entries(report):
        if names := [name for name in each.names if scope.may_see(name)]:
            entries.append(each._replace(names=names, fields=each.fields | {"names": names}))
    return scope.hide(replace(report, collected=report.collected | {DecisionList: entries}))
