"""A report as DataFrames. Each has the same columns and types, whether or not it has rows."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

import pandas as pd

from monitor.core.accounting.figures import Figures
from monitor.reports.model import Entry, Report
from monitor.reports.render import as_json, wording
from monitor.reports.render.as_json import figure_fields
from monitor.reports.sections import pricing
from monitor.reports.sections.groups import FIGURES as GROUP_FIGURES

_TEXT, _TIME = "string", "datetime64[s, UTC]"
_FIGURES = {
    key: "int64" if isinstance(value, int) else "float64"
    for key, value in figure_fields(Figures()).items()
} | {"degraded_seconds": "Int64"}
_WHO = {"name": _TEXT, "kind": _TEXT}
_WHEN = {"start": _TIME, "end": _TIME}
_OBJECTIVE = {"verdict": _TEXT, "budget_seconds": "Int64", "budget_left_seconds": "Int64"}
_COST = {"cost": "float64", "currency": _TEXT}


class Tables:
    """A report. Times are in UTC, and a figure that is undefined is missing (`pandas.isna`)."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self.start = datetime.fromtimestamp(report.start, UTC)
        self.end = datetime.fromtimestamp(report.end, UTC)
        self.notes = list(report.notes)
        self.skipped_rows = report.skipped_rows

    @property
    def network_availability_ratio(self) -> float | None:
        return self._report.network.availability_ratio

    @property
    def breached(self) -> list[str]:
        """The connections, services and groups with a breached objective."""
        return self._report.breached

    @cached_property
    def connections(self) -> pd.DataFrame:
        """Indexed by name."""
        return self._indexed(self._report.connections)

    @cached_property
    def services(self) -> pd.DataFrame:
        """Indexed by name."""
        return self._indexed(self._report.services).drop(columns="degraded_seconds")

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The connections and then the services, each with the period."""
        return self._summary(self._report.entries)

    @cached_property
    def outages(self) -> pd.DataFrame:
        columns = {"unavailable_seconds": "int64", "causes": _TEXT}
        return _frame(
            _WHO | _WHEN | columns | {"began_earlier": "bool", "ongoing": "bool"} | _COST,
            (
                (
                    *(entry.name, entry.kind, each.start, each.end, each.unavailable_seconds),
                    wording.causes(each.causes),
                    entry.began_earlier(each),
                    entry.is_ongoing(each),
                    *(pricing.plain(entry.price(each)), pricing.currency(entry)),
                )
                for entry in self._report.entries
                for each in entry.figures.outages
            ),
        )

    @cached_property
    def excluded_outages(self) -> pd.DataFrame:
        """Outages as measured, which exclusions removed or shortened."""
        seconds = {"unavailable_seconds": "int64", "excluded_seconds": "int64"}
        return _frame(
            _WHO | _WHEN | seconds | {"causes": _TEXT, "reasons": _TEXT},
            (
                (
                    *(entry.name, entry.kind, each.start, each.end, each.unavailable_seconds),
                    excluded,
                    wording.causes(each.causes),
                    ", ".join(map(wording.reason, reasons)),
                )
                for entry in self._report.entries
                for each, excluded, reasons in entry.excused
            ),
        )

    @cached_property
    def exclusions(self) -> pd.DataFrame:
        """Windows may overlap, so their lengths need not add up to the excluded seconds."""
        return _frame(
            {"name": _TEXT, **_WHEN, "reason": _TEXT},
            sorted(
                (name, start, end, reason)
                for start, end, reason, names in self._report.exclusions
                for name in names
            ),
        )

    @cached_property
    def periods(self) -> pd.DataFrame:
        """A row for each name and each day, week or month; empty without `by`."""
        return _frame(
            {**_WHO, "period": _TEXT, **_WHEN, **_FIGURES, "verdict": _TEXT},
            (
                (
                    *(entry.name, entry.kind, part.label, part.start, part.end),
                    *_figures(entry, figures),
                    assessment and assessment.verdict.value,
                )
                for entry in self._report.entries
                for part, figures, assessment in entry.slices
            ),
        )

    @cached_property
    def groups(self) -> pd.DataFrame:
        """Each group's inaccessibility (E.550)."""
        report = self._report
        return _frame(
            {"name": _TEXT, "method": _TEXT, **_WHEN, **GROUP_FIGURES, "verdict": _TEXT},
            (
                (
                    *(each.name, each.group.method, report.start, report.end),
                    *map(each.figure_fields().get, GROUP_FIGURES),
                    each.verdict.value,
                )
                for each in report.groups
            ),
        )

    def to_dict(self) -> dict[str, Any]:
        """What `--format json` prints."""
        return as_json.document(self._report)

    def to_html(self) -> str:
        from monitor.reports.render import as_html

        return as_html.render(self._report)

    def __str__(self) -> str:
        from monitor.reports.render import as_table

        return as_table.render(self._report)

    def _indexed(self, entries: Sequence[Entry]) -> pd.DataFrame:
        return self._summary(entries).drop(columns=["kind", "start", "end"]).set_index("name")

    def _summary(self, entries: Sequence[Entry]) -> pd.DataFrame:
        keys = sorted({key for entry in entries for key in entry.labels})
        return _frame(
            _WHO | _WHEN | _FIGURES | _OBJECTIVE | _COST | {f"label_{key}": _TEXT for key in keys},
            (
                (
                    *(entry.name, entry.kind, self._report.start, self._report.end),
                    *_figures(entry, entry.figures),
                    entry.verdict and entry.verdict.value,
                    entry.assessment and entry.assessment.budget,
                    entry.assessment and entry.assessment.budget_left,
                    *(pricing.plain(entry.cost), pricing.currency(entry)),
                    *map(entry.labels.get, keys),
                )
                for entry in entries
            ),
        )


def _figures(entry: Entry, figures: Figures) -> Iterable[object]:
    return map(figure_fields(figures, is_service=entry.tree is not None).get, _FIGURES)


def _frame(types: Mapping[str, str], rows: Iterable[Sequence[object]]) -> pd.DataFrame:
    columns = list(zip(*rows, strict=True)) or [()] * len(types)
    return pd.DataFrame(
        {key: _column(values, types[key]) for key, values in zip(types, columns, strict=True)}
    )


def _column(values: Sequence[Any], kind: str) -> "pd.Series[Any]":
    if kind == _TIME:
        return pd.Series(values, dtype="int64").astype("datetime64[s]").dt.tz_localize("UTC")
    return pd.Series(values, dtype=kind)
