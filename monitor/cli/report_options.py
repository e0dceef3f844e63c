"""The options that `report` and `analyze` share, and the way from them to standard output.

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

_BREACHED = 3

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
    typer.Option("--to", metavar="TIME", help="The first second after the period, or now."),
]
Month = Annotated[
    str | None,
    typer.Option(
        "--month", metavar="YYYY-MM", help="A month in the configured zone; also last or this."
    ),
]
Last = Annotated[
    str | None,
    typer.Option("--last", metavar="DURATION", help="Such as 7d, up to now or to --to."),
]
By = Annotated[
    Unit | None, typer.Option("--by", help="Add the figures of each part of the period.")
]
Names = Annotated[
    list[str] | None,
    typer.Option(
        "--name",
        "--connection",
        metavar="NAME",
        help="Only this connection or service, or those that match a glob. May be repeated.",
    ),
]
Labels = Annotated[
    list[str] | None,
    typer.Option(
        "--label", metavar="KEY=VALUE", help="Only those with this label. May be repeated."
    ),
]
FormatOption = Annotated[Format, typer.Option("--format", help="How to write the report.")]
RowsOption = Annotated[
    Rows | None,
    typer.Option("--rows", help="What CSV lists. Default: summary, or with --by, periods."),
]
FailOnBreach = Annotated[
    bool, typer.Option("--fail-on-breach", help="Exit with 3 if an objective is breached.")
]


@contextmanager
def _without_collection() -> Iterator[None]:
    """A report is millions of objects without cycles, which the collector would scan in vain."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


@dataclass(frozen=True)
class ReportRequest:
    query: "Query"
    form: Format
    rows: Rows | None
    fail_on_breach: bool

    @_without_collection()
    def build(self, dataset: "Dataset") -> "Report":
        from monitor.reports.sections.building import build_report

        return build_report(dataset, self.query)

    @_without_collection()
    def write(self, report: "Report") -> None:
        from monitor.reports.render.wording import some

        # Only the table is for the terminal; the other formats are files, and those are UTF-8.
        encoding = sys.stdout.encoding if self.form is Format.table else "utf-8"
        output = memoryview(render(report, self.form, self.rows).encode(encoding, "replace"))
        while output:
            output = output[sys.stdout.buffer.write(output) :]
        sys.stdout.buffer.flush()
        if self.fail_on_breach and report.breached:
            tell(f"objective breached: {some(report.breached)}")
            raise typer.Exit(_BREACHED)


def report_request(
    *,
    start: str | None = None,
    end: str | None = None,
    month: str | None = None,
    last: str | None = None,
    by: Unit | None = None,
    names: Sequence[str] | None = None,
    labels: Sequence[str] | None = None,
    form: Format = Format.table,
    rows: Rows | None = None,
    fail_on_breach: bool = False,
) -> ReportRequest:
    from monitor.reports.query import Query, parse_labels

    check_rows(rows, form, is_divided=by is not None)
    query = Query(start, end, month, last, by, names or (), parse_labels(labels or ()))
    return ReportRequest(query, form, rows, fail_on_breach)
