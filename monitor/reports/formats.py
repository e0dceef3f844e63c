"""The formats of a report. Each one's libraries are imported only when it is asked for."""

from enum import StrEnum
from typing import TYPE_CHECKING

from monitor.core.errors import UsageError

if TYPE_CHECKING:
    from monitor.reports.model import Report


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"
    html = "html"


class Rows(StrEnum):
    """What a CSV file has a row for."""

    summary = "summary"
    outages = "outages"
    excluded_outages = "excluded-outages"
    exclusions = "exclusions"
    periods = "periods"
    groups = "groups"


def check_rows(rows: Rows | None, form: Format, *, is_divided: bool) -> None:
    if rows and form is not Format.csv:
        raise UsageError("--rows chooses what a CSV file holds; add --format csv")
    if rows is Rows.periods and not is_divided:
        raise UsageError("--rows periods needs --by day, week or month")


def render(report: "Report", form: Format, rows: Rows | None = None) -> str:
    check_rows(rows, form, is_divided=report.by is not None)
    if form is Format.json:
        from monitor.reports.render import as_json

        return as_json.render(report)
    if form is Format.csv:
        from monitor.reports.render import as_csv

        return as_csv.render(report, rows or (Rows.periods if report.by else Rows.summary))
    if form is Format.html:
        from monitor.reports.render import as_html

        return as_html.render(report)
    from monitor.reports.render import as_table

    return as_table.render(report)
