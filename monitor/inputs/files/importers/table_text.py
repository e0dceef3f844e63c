"""Find the header of a CSV, TSV or similar file, and split its rows into cells."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

from monitor.core.errors import AvailmonError
from monitor.inputs.files.column_names import UNNAMED, is_address, is_timelike
from monitor.inputs.files.importers import supported_formats
from monitor.inputs.files.input_file import InputFile
from monitor.inputs.files.layout import is_known_column
from monitor.inputs.files.options import ReadOptions

_SEPARATORS = ",;\t|"
_TOTALS = {"Total", "TOTAL", "total", "Totals", "Total:", "Sum", "Summe", "Gesamt"}
_HEADER_WITHIN = 50
_NUMBER = re.compile(r"[-+]?[\d.,:]*\d")
_CLOCK = re.compile(r"(?<![\w:])\d\d?:\d\d:\d\d(?![\w:])")
_STAMP = re.compile(
    r"\[?(.{0,30}?\d:\d\d(?::\d\d(?:[.,]\d+)?)?(?: [AP]M)?(?:Z|[+-]\d\d:?\d\d)?"
    r"(?: (?:[A-Z]{3,4} )?\d{4}(?![\w.])| UTC)?)\]?:? "
)
_NOT_TEXT = re.compile(r"\x1b\[[0-9;]*m|[\0\u200b\ufeff]")


class Header(NamedTuple):
    """The rows start after `line`."""

    line: int
    separator: str
    names: list[str]


class Row(NamedTuple):
    """A row and its first line. `cells` is empty if the row cannot be split."""

    line: int
    cells: list[str]


def find_header(file: InputFile, options: ReadOptions) -> Header:
    """Find the line and the separator that give the most known column names."""
    best, best_score = None, (0, 1)
    for number, line in enumerate(islice(file.lines(), _HEADER_WITHIN), 1):
        for separator in _SEPARATORS:
            names = _split(line[:20_000].lstrip("# "), separator)
            if any(map(_is_value, names)):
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
                best, best_score = Header(number, separator, names), score
        if best_score[0] > 1 and best and number > best.line and _has_date_or_time(line):
            width = len(_split(line, best.separator))
            if width == len(best.names) > 2:
                break
    best = best or _numbered_columns(file)
    if best is None:
        raise AvailmonError(
            f"{file.name}: the format is not recognised. It must be one of: {supported_formats()}"
        )
    return best


def _is_value(cell: str) -> bool:
    if _NUMBER.fullmatch(cell):
        return not is_address(cell)
    return (cell[:1].isdigit() and is_timelike(cell.lower())) or bool(_CLOCK.search(cell))


def _numbered_columns(file: InputFile) -> Header | None:
    """Name the columns of a table without a header, if most lines have a time and equal width."""
    lines = [line[:20_000] for line in islice(file.lines(), _HEADER_WITHIN) if line.strip()]
    for separator in _SEPARATORS + " ":
        split = (_split(line, separator) for line in lines)
        widths = Counter(len(cells) for cells in split if any(map(is_timelike, cells)))
        for width, count in widths.most_common(1):
            if separator == " ":
                # The last column takes the rest of the line, so a longer message fits too.
                count = widths.total()
            if width > 1 and 2 * count > len(lines):
                return Header(0, separator, [f"{UNNAMED}{n}" for n in range(1, width + 1)])
    return None


def _has_date_or_time(line: str) -> bool:
    return re.search(r"\d{4}|\d:\d\d", line) is not None


def rows(file: InputFile, header: Header) -> Iterator[Row]:
    width = len(header.names)
    totals = None
    for row in _split_all(islice(file.lines(), header.line, None), header):
        cells = row.cells
        is_comment = 0 < len(cells) < width and cells[0].startswith(("#", "```"))
        if not cells or (any(cells) and cells != header.names and not is_comment):
            if totals:
                yield totals
            # A row of totals is left out, but only at the end: a link may have such a name.
            totals = (
                row if cells and cells[0] in _TOTALS and ":" not in "".join(cells[1:]) else None
            )
            if not totals:
                yield row


def _split_all(lines: Iterator[str], header: Header) -> Iterator[Row]:
    if header.separator == " ":
        for number, line in enumerate(lines, 1):
            words, last = _split(line, " "), len(header.names) - 1
            yield Row(number, [*words[:last], " ".join(words[last:])])
        return
    row_lines: list[str] = []

    def feed(first_line: str) -> Iterator[str]:
        for line in chain([first_line], lines):
            row_lines.append(line)
            yield line.replace("\0", "")

    first, separator = header.line + 1, header.separator
    for text in lines:
        # Most lines need none of the work below.
        if text.isascii() and '"' not in text and "\0" not in text and "\x1b" not in text:
            yield Row(first, list(map(str.strip, text.split(separator))))
            first += 1
            continue
        try:
            cells = next(csv.reader(feed(text), delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = []
        # An unclosed quote joins the following rows into one cell. Split those lines one by one.
        if cells and (len(row_lines) == 1 or not _spans_several_rows(row_lines, header)):
            yield Row(first, _clean(cells, row_lines))
        else:
            for number, line in enumerate(row_lines, first):
                if line.strip():
                    yield Row(number, _split(line, header.separator))
        first += len(row_lines)
        row_lines.clear()


def _spans_several_rows(lines: list[str], header: Header) -> bool:
    full = len(header.names) - 1
    return (
        sum(line.count(header.separator) >= full and _has_date_or_time(line) for line in lines) > 1
    )


def _split(line: str, separator: str) -> list[str]:
    text = line.rstrip("\r\n").replace("\0", "")
    if separator == " ":
        stamp = _STAMP.match(text)
        return [stamp[1], *text[stamp.end() :].split()] if stamp else text.split()
    try:
        return _clean(next(csv.reader([text], delimiter=separator, skipinitialspace=True)), [text])
    except csv.Error:
        return []


def _clean(cells: list[str], lines: list[str]) -> list[str]:
    text = "".join(lines)
    if not text.isascii() or "\x1b" in text:
        cells = [unicodedata.normalize("NFC", _NOT_TEXT.sub("", cell)) for cell in cells]
        cells = [cell.replace("\u00a0", " ") for cell in cells]
    return list(map(str.strip, cells))
