"""The options that `report` and `analyze` share, and the steps that print the report.

request = report_request(start=start, end=end, ...)    # refuses bad options before any reading
report = request.build(dataset)
request.write(report)                                  # exits with 3 on a breach, if asked to
"""

import gc
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli.input_options import tell
from monitor.reports.formats import Format, Rows, check_rows
from monitor.reports.periods import Unit
from monitor.reports.render import render

if TYPE_CHECKING:
    from monitor.reports.datasets.dataset import Dataset
    from monitor.reports.model import Report
    from monitor.reports.query import Query

_EXIT_BREACHED = 3

From = Annotated[
    str | None,
    typer.Option(
        "--from",
        metavar="TIME",
        help="Start of the period: 2026-03-01, 2026-03-01T08:00:00Z, or epoch seconds.",
    ),
]
To = Annotated[
    str | None,
    typer.Option(
        "--to", metavar="TIME", help="End of the period (not included): a time, or 'now'."
    ),
]
Month = Annotated[
    str | None,
    typer.Option(
        "--month",
        metavar="YYYY-MM",
        help="A month in the configured time zone, or 'last' or 'this'.",
    ),
]
Quarter = Annotated[
    str | None,
    typer.Option(
        "--quarter", metavar="YYYY-QN", help="A quarter, such as 2026-Q1, or 'last' or 'this'."
    ),
]
Year = Annotated[
    str | None, typer.Option("--year", metavar="YYYY", help="A year, or 'last' or 'this'.")
]
Last = Annotated[
    str | None,
    typer.Option(
        "--last",
        metavar="DURATION",
        help="Length of the period, such as 7d. It ends now, or at --to.",
    ),
]
By = Annotated[Unit | None, typer.Option("--by", help="Add figures for each day, week or month.")]
Names = Annotated[
    list[str] | None,
    typer.Option(
        "--name",
        "--connection",
        metavar="NAME",
        help="Show only this connection, service or group. May be a glob, and may be repeated.",
    ),
]
Labels = Annotated[
    list[str] | None,
    typer.Option(
        "--label", metavar="KEY=VALUE", help="Show only names with this label. May be repeated."
    ),
]
FormatOption = Annotated[Format, typer.Option("--format", help="The output format.")]
RowsOption = Annotated[
    Rows | None,
    typer.Option(
        "--rows", help="The table to write as CSV. Default: summary, or periods with --by."
    ),
]
AllRows = Annotated[
    bool,
    typer.Option(
        "--all", help="Do not shorten long lists. JSON and CSV are complete without this option."
    ),
]
FailOnBreach = Annotated[
    bool, typer.Option("--fail-on-breach", help="Exit with status 3 if an objective is breached.")
]


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Pause the collector to save time: a report has millions of objects, but no cycles."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


def write_output(text: str, form: Format) -> None:
    # The table uses the terminal's encoding. The other formats are files, and always UTF-8.
    encoding = sys.stdout.encoding if form is Format.table else "utf-8"
    output = memoryview(text.encode(encoding, "replace"))
    while output:
        output = output[sys.stdout.buffer.write(output) :]
    sys.stdout.buffer.flush()


@dataclass(frozen=True)
class ReportRequest:
    query: "Query"
    form: Format
    rows: Rows | None
    fail_on_breach: bool
    all_rows: bool = False

    @_without_garbage_collection()
    def build(self, dataset: "Dataset") -> "Report":
        from monitor.reports.sections.building import build_report

        return build_report(dataset, self.query)

    @_without_garbage_collection()
    def write(self, report: "Report") -> None:
        from monitor.reports.render.wording import some

        write_output(render(report, self.form, self.rows, all_rows=self.all_rows), self.form)
        if self.fail_on_breach and report.breached:
            tell(f"objective breached: {some(report.breached)}")
            raise typer.Exit(_EXIT_BREACHED)


def report_request(
    *,
    start: str | None = None,
    end: str | None = None,
    month: str | None = None,
    quarter: str | None = None,
    year: str | None = None,
    last: str | None = None,
    by: Unit | None = None,
    names: Sequence[str] | None = None,
    labels: Sequence[str] | None = None,
    form: Format = Format.table,
    rows: Rows | None = None,
    all_rows: bool = False,
    fail_on_breach: bool = False,
) -> ReportRequest:
    from monitor.reports.query import Query, parse_labels

    check_rows(rows, form, is_divided=by is not None)
    query = Query(
        start, end, month, last, by, names or (), parse_labels(labels or ()), quarter, year
    )
    return ReportRequest(query, form, rows, fail_on_breach, all_rows)
