"""The formats in which a report can be written."""

from enum import StrEnum

from monitor.core.errors import UsageError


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
