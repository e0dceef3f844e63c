"""A report as DataFrames. Each has the same columns and types, even when it has no rows."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

import pandas as pd

from monitor.reports.content import TIME, DataTable
from monitor.reports.formats import Rows
from monitor.reports.model import Entry, Report
from monitor.reports.render import as_json
from monitor.reports.sections import data_table
from monitor.reports.sections.summary import summary_table


class Tables:
    """A report. Times are in UTC, and an undefined figure is missing (`pandas.isna`).

    Each value of `--rows` is an attribute: a DataFrame with the columns of that CSV file.

    - `summary`: the connections and then the services.
    - `outages`: the outages that count.
    - `excluded_outages`: the outages that exclusions removed or shortened, as measured.
    - `dependency_outages`: the time that is unknown because a dependency was unavailable.
    - `exclusions`: the windows. They may overlap, so their sum may exceed the excluded seconds.
    - `decisions`: the entries of the record that affect the period.
    - `causes`: the downtime of each name by its cause.
    - `periods`: a row for each name and each day, week or month. It is empty without `by`.
    - `groups`: the inaccessibility of each group (E.550).
    """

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
        """The connections, services, groups and populations with a breached objective."""
        return self._report.breached

    @cached_property
    def connections(self) -> pd.DataFrame:
        """The figures of each connection, indexed by name."""
        return self._indexed(self._report.connections)

    @cached_property
    def services(self) -> pd.DataFrame:
        """The figures of each service, indexed by name."""
        return self._indexed(self._report.services).drop(columns="degraded_seconds")

    def __getattr__(self, name: str) -> pd.DataFrame:
        """Build a section's DataFrame on first use, and keep it as an attribute."""
        if name not in Rows.__members__:
            raise AttributeError(f"'Tables' object has no attribute {name!r}", name=name, obj=self)
        frame = self.__dict__[name] = to_frame(data_table(self._report, Rows[name]))
        return frame

    def __dir__(self) -> Iterable[str]:
        return {*super().__dir__(), *Rows.__members__}

    def to_dict(self) -> dict[str, Any]:
        """Return the data that `--format json` prints."""
        return as_json.document(self._report)

    def to_html(self, *, all_rows: bool = False) -> str:
        """Return the page. `all_rows` is the option `--all`."""
        from monitor.reports.render import as_html

        return as_html.render(self._report, all_rows=all_rows)

    def __str__(self) -> str:
        from monitor.reports.render import as_table

        return as_table.render(self._report)

    def _indexed(self, entries: Sequence[Entry]) -> pd.DataFrame:
        frame = to_frame(summary_table(self._report, entries))
        return frame.drop(columns=["kind", "start", "end"]).set_index("name")


def to_frame(table: DataTable) -> pd.DataFrame:
    types = table.columns
    columns = list(zip(*table.rows, strict=True)) or [()] * len(types)
    return pd.DataFrame(
        {key: _column(values, types[key]) for key, values in zip(types, columns, strict=True)}
    )


def _column(values: Sequence[Any], kind: str) -> "pd.Series[Any]":
    if kind == TIME:
        return pd.Series(values, dtype="Int64").astype("datetime64[s]").dt.tz_localize("UTC")
    return pd.Series(values, dtype=kind)
