"""Import CSV, TSV and similar tables, as programs and spreadsheets save them."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from monitor.core.errors import AvailmonError
from monitor.core.events import AnyEvent
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.importers import supported_formats
from monitor.inputs.files.input_file import InputFile
from monitor.inputs.files.layout import Record, find_layout, is_known_column
from monitor.inputs.files.options import ReadOptions
from monitor.inputs.files.rows import RowReader
from monitor.inputs.files.values import decimal_mark

_SEPARATORS = ",;\t|"
_HEADER_WITHIN = 50
_SAMPLE_ROWS = 1000
_NUMBER = re.compile(r"[-+]?[\d.,:]*\d")
_NOT_TEXT = re.compile(r"\x1b\[[0-9;]*m|[\0\u200b\ufeff]")


class _Header(NamedTuple):
    line: int
    separator: str
    names: list[str]


class _Row(NamedTuple):
    """A row and its first line. `cells` is empty if the row cannot be split."""

    line: int
    cells: list[str]


def detect(file: InputFile) -> bool:
    """Accept every file. If `read` finds no header, it reports that the format is unknown."""
    return True


def read(file: InputFile, context: ImportContext) -> Iterator[AnyEvent]:
    options, diagnostics = context.options, context.diagnostics
    context.warn_of_ping_options(file)
    header = _find_header(file, options)
    names, width = header.names, len(header.names)

    def records() -> Iterator[Record]:
        return (dict(zip(names, row.cells, strict=False)) for row in _rows(file, header))

    sample = list(islice(records(), _SAMPLE_ROWS))
    layout = find_layout(file.name, file.stem, names, sample, options)
    cells = (str(cell) for record in sample for cell in record.values())
    mark = decimal_mark(cells) or ("." if header.separator == "," else None)
    reader = RowReader(file.name, layout, records, context, mark=mark, spreadsheet=True)
    # If most rows are complete, a short row is truncated. Its missing cells must not get defaults.
    used = {name for columns in layout.columns.values() for name in columns}
    rows_are_complete = sum(used <= record.keys() for record in sample) >= max(2, 0.8 * len(sample))
    needed = max(map(names.index, used), default=0) + 1 if rows_are_complete else 1
    for line, row in _rows(file, header):
        if not row:
            diagnostics.skip(
                file.name, line, "the row cannot be split into cells; check its quotes"
            )
        elif len(row) < needed:
            cause = f"the row has {len(row)} of the header's {width} cells"
            diagnostics.skip(file.name, line, cause)
        elif len(row) > width and any(row[width:]):
            cause = (
                f"the row has {len(row)} cells, but the header has {width}; "
                f"put cells that hold a {header.separator!r} in double quotes"
            )
            diagnostics.skip(file.name, line, cause)
        elif event := reader.read(line, dict(zip(names, row, strict=False))):
            yield event


def _find_header(file: InputFile, options: ReadOptions) -> _Header:
    """Find the line and the separator that give the most known column names."""
    best, best_score = None, (0, 1)
    for number, line in enumerate(islice(file.lines(), _HEADER_WITHIN), 1):
        for separator in _SEPARATORS:
            names = _split(line[:20_000].lstrip("# "), separator)
            if any(_NUMBER.fullmatch(name) for name in names):
                continue
            known = sum(is_known_column(name, options) for name in set(names))
            score = (known, sum(map(bool, names)))
            # A data row may contain words such as `status` and `up`, but is not a header.
            may_be_data = best and best.separator == separator and len(names) <= len(best.names)
            if (
                score > best_score
                and score[1] > 1
                and not (may_be_data and _has_date_or_time(line))
            ):
                best, best_score = _Header(number, separator, names), score
        if best_score[0] > 1 and best and number > best.line and _has_date_or_time(line):
            width = len(_split(line, best.separator))
            if width == len(best.names) > 2:
                break
    if best is None:
        raise AvailmonError(
            f"{file.name}: the format is not recognised. It must be one of: {supported_formats()}"
        )
    return best


def _has_date_or_time(line: str) -> bool:
    return re.search(r"\d{4}|\d:\d\d", line) is not None


def _rows(file: InputFile, header: _Header) -> Iterator[_Row]:
    width = len(header.names)
    for row in _split_all(islice(file.lines(), header.line, None), header):
        cells = row.cells
        is_comment = 0 < len(cells) < width and cells[0].startswith(("#", "```"))
        if not cells or (any(cells) and cells != header.names and not is_comment):
            yield row


def _split_all(lines: Iterable[str], header: _Header) -> Iterator[_Row]:
    row_lines: list[str] = []

    def feed() -> Iterator[str]:
        for line in lines:
            row_lines.append(line)
            yield line.replace("\0", "")

    reader = csv.reader(feed(), delimiter=header.separator, skipinitialspace=True)
    first = header.line + 1
    while True:
        try:
            cells = next(reader, None)
        except csv.Error:
            cells = []
        if cells is None:
            return
        # An unclosed quote joins the following rows into one cell. Split those lines one by one.
        if cells and (len(row_lines) == 1 or not _spans_several_rows(row_lines, header)):
            yield _Row(first, _clean(cells, row_lines))
        else:
            for number, line in enumerate(row_lines, first):
                if line.strip():
                    yield _Row(number, _split(line, header.separator))
        first += len(row_lines)
        row_lines.clear()


def _spans_several_rows(lines: list[str], header: _Header) -> bool:
    full = len(header.names) - 1
    return (
        sum(line.count(header.separator) >= full and _has_date_or_time(line) for line in lines) > 1
    )


def _split(line: str, separator: str) -> list[str]:
    text = line.rstrip("\r\n").replace("\0", "")
    try:
        return _clean(next(csv.reader([text], delimiter=separator, skipinitialspace=True)), [text])
    except csv.Error:
        return []


def _clean(cells: list[str], lines: list[str]) -> list[str]:
    if not all(line.isascii() and "\x1b" not in line for line in lines):
        cells = [unicodedata.normalize("NFC", _NOT_TEXT.sub("", cell)) for cell in cells]
        cells = [cell.replace("\u00a0", " ") for cell in cells]
    return [cell.strip() for cell in cells]
