"""Import InfluxDB's line protocol, and the CSV that InfluxDB 2 exports."""

import csv
import re
from collections.abc import Iterator

from monitor.core.events import AnyEvent
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.input_file import InputFile
from monitor.inputs.files.series import TELEGRAF_FORMATS, read_samples
from monitor.inputs.mapping.line_protocol import read_lines
from monitor.inputs.mapping.records import Record

_CSV_HEADER = re.compile(r'^(?=.*\b_time\b)(?=.*\b_(?:field|measurement)\b)[\w"]*([,;\t])', re.M)
_NOT_LABELS = {"", "result", "table", "_start", "_stop", "_time", "_measurement"}


def detect(file: InputFile) -> bool:
    lines = [line.strip() for line in file.head.splitlines()[:50] if line.strip("# ") == line != ""]
    records = (record for line in lines for _, record in read_lines(line.removeprefix("> ")))
    stamped = sum(isinstance(each, Record) and _is_series(each) for each in records)
    return 2 * stamped > len(lines) or _csv_header(file) is not None


def read(file: InputFile, context: ImportContext) -> Iterator[AnyEvent]:
    return read_samples(file, context, _rows if _csv_header(file) else _lines, TELEGRAF_FORMATS)


def _is_series(record: Record) -> bool:
    return bool(record.labels) or float(record.time or 0) >= 10**8


def _csv_header(file: InputFile) -> re.Match[str] | None:
    return _CSV_HEADER.search(file.head[:4000].replace("\r", "\n"))


def _lines(file: InputFile) -> Iterator[tuple[int, Record | str]]:
    for number, line in enumerate(file.lines(), 1):
        # `telegraf --test` puts "> " before each line.
        text = line.strip().removeprefix("> ")
        for _, record in () if text.startswith("CREATE DATABASE") else read_lines(text):
            expected = "expected `NAME,TAG=VALUE FIELD=VALUE TIME`"
            yield number, record if isinstance(record, Record) else expected


def _rows(file: InputFile) -> Iterator[tuple[int, Record | str]]:
    """Each table of an export has its own header. `_start` and `_stop` are the query's range."""
    header = _csv_header(file)
    separator = header[1] if header else ","
    names: list[str] = []
    for number, line in enumerate(file.lines(), 1):
        try:
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator), [])]
        except csv.Error:
            cells = [line]
        if "_time" in cells:
            names = cells
        elif not names or not any(cells) or cells[0].startswith("#"):
            continue
        elif len(cells) != len(names):
            yield number, f"the row has {len(cells)} cells, but the header has {len(names)}"
        else:
            yield number, _sample(dict(zip(names, cells, strict=True)))


def _sample(row: dict[str, str]) -> Record:
    rest = {key: value for key, value in row.items() if key not in _NOT_LABELS}
    if "_value" in rest:
        fields = {rest.pop("_field", ""): rest.pop("_value").replace(",", ".")}
    else:
        # After `pivot`, each field has a column. Tags are text, and fields are numbers.
        numeric = [key for key in rest if re.fullmatch(r"-?\d*(\.\d+)?", rest[key])]
        fields = {key: rest.pop(key) for key in numeric if key not in ("port", "ifIndex")}
    return Record(row.get("_measurement", ""), rest, fields, row["_time"])
