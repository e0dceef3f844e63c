"""The formats in which a report can be written."""

from enum import StrEnum

from monitor.core.errors import UsageError
from monitor.reports.sections import SECTIONS


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"
    html = "html"


# The values of `--rows`. mypy cannot check an enum whose members are computed.
Rows = StrEnum(  # type: ignore[misc]
    "Rows", {name.replace("-", "_"): name for names in SECTIONS.values() for name in names}
)


def check_rows(rows: Rows | None, form: Format, *, is_divided: bool) -> None:
    if rows and form is not Format.csv:
        raise UsageError("--rows applies only to CSV output; add --format csv")
    if rows == "periods" and not is_divided:
        raise UsageError("--rows periods needs --by day, week or month")
