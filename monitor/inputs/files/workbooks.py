"""Convert a sheet of an Excel workbook (.xlsx) to CSV."""

import csv
import warnings
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import IO, Any

from monitor.core.errors import AvailmonError
from monitor.inputs.files.column_names import is_timelike
from monitor.inputs.files.values import as_option

# As in outages.xlsx#March.
SHEET_MARK = "#"
_ROWS_WITH_A_TIME = 60


def write_as_csv(name: str, path: Path, sheet: str | None, output: IO[str]) -> None:
    """Write the named sheet, or else the only one that has times in it."""
    import openpyxl

    try:
        with path.open("rb") as binary, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(binary, read_only=True, data_only=True)
            csv.writer(output).writerows(_rows(_choose(name, book.worksheets, sheet)))
    except AvailmonError:
        raise
    # openpyxl passes on the errors of zipfile, zlib and the XML parser, among others.
    except Exception:
        raise AvailmonError(
            f"{name} is a zip archive or a damaged workbook, and not an .xlsx file; "
            "save the sheet as CSV, or unpack the archive"
        ) from None


def _choose(name: str, sheets: list[Any], wanted: str | None) -> Any:
    def has_times(sheet: Any) -> bool:
        rows = zip(range(_ROWS_WITH_A_TIME), _rows(sheet), strict=False)
        return any(any(map(is_timelike, row)) and sum(map(bool, row)) > 1 for _, row in rows)

    if wanted is not None:
        found = [sheet for sheet in sheets if sheet.title == wanted]
    else:
        found = list(filter(has_times, sheets)) or sheets[:1]
    if len(found) == 1:
        return found[0]
    file = name.removesuffix(f"{SHEET_MARK}{wanted}")
    names = " ".join(as_option("", f"{file}{SHEET_MARK}{s.title}", "") for s in found or sheets)
    problem = "has several sheets with data" if found else "has no such sheet"
    raise AvailmonError(f"{name} {problem}; name one or more of these instead: {names}")


def _rows(sheet: Any) -> Iterator[list[str]]:
    # Some programs write a wrong size into the sheet, which would hide rows.
    sheet.reset_dimensions()
    width = 0
    for row in sheet.iter_rows():
        cells = [_text(cell.value, cell.number_format or "") for cell in row]
        width = max(width, len(cells))
        yield cells + [""] * (width - len(cells))


def _text(value: object, number_format: str) -> str:
    if isinstance(value, datetime):
        # A day number has rounding errors of some microseconds.
        rounded = value + timedelta(microseconds=5000)
        if rounded.time() < time(0, 0, 1) and "h" not in number_format.lower():
            return rounded.date().isoformat()
        return rounded.isoformat(" ", "milliseconds")[:-1]
    if isinstance(value, timedelta):
        return f"{round(value.total_seconds())} s"
    if isinstance(value, int | float) and "%" in number_format:
        return f"{value * 100:g}%"
    return "" if value is None else str(value)
