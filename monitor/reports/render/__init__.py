"""Writing a report as a table, JSON, CSV, HTML or DataFrames."""

from typing import TYPE_CHECKING

from monitor.reports.formats import Format, Rows, check_rows

if TYPE_CHECKING:
    from monitor.reports.model import Report


def render(
    report: "Report", form: Format, rows: Rows | None = None, *, all_rows: bool = False
) -> str:
    """Return the report as text. A format's libraries are imported only when it is used.

    Without `all_rows`, the formats for people shorten their long lists.
    """
    check_rows(rows, form, is_divided=report.by is not None)
    if form is Format.json:
        from monitor.reports.render import as_json

        return as_json.render(report)
    if form is Format.csv:
        from monitor.reports.render import as_csv

        return as_csv.render(report, rows or ("periods" if report.by else "summary"))
    if form is Format.html:
        from monitor.reports.render import as_html

        return as_html.render(report, all_rows=all_rows)
    from monitor.reports.render import as_table

    return as_table.render(report, all_rows=all_rows)
