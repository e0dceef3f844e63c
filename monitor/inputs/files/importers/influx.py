"""Import InfluxDB's line protocol, and the CSV that InfluxDB 2 exports."""

import csv
import re
from collections.abc import Iterator

from monitor.core.events import AnyEvent
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.input_file import InputFile
from monitor.inputs.files.series import Sample, read_samples

_NAME = r"(?:\\.|[^\\,= ])++"
_VALUE = r'"(?:\\.|[^\\"])*+"|[^", ]++'
_LINE = re.compile(
    rf"({_NAME})((?:,{_NAME}={_NAME})*+) ({_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+)"
    r"(?: (\d{9,19}))?"
)
_TAG = re.compile(rf",({_NAME})=({_NAME})")
_FIELD = re.compile(rf"({_NAME})=({_VALUE})")
_ESCAPE = re.compile(r'\\([,= "])')
_INTEGER = re.compile(r"(-?\d+)[iu]")
_CSV_HEADER = re.compile(r'^(?=.*\b_time\b)(?=.*\b_(?:field|measurement)\b)[\w"]*([,;\t])', re.M)
_NOT_LABELS = {"", "result", "table", "_start", "_stop", "_time", "_measurement"}


def detect(file: InputFile) -> bool:
    lines = [line.strip() for line in file.head.splitlines()[:50] if line.strip("# ") == line != ""]
    matches = (_LINE.fullmatch(line) for line in lines)
    stamped = sum(bool(match and (match[2] or match[4])) for match in matches)
    return 2 * stamped > len(lines) or _csv_header(file) is not None


def read(file: InputFile, context: ImportContext) -> Iterator[AnyEvent]:
    return read_samples(file, context, _rows if _csv_header(file) else _lines)


def _csv_header(file: InputFile) -> re.Match[str] | None:
    return _CSV_HEADER.search(file.head[:4000].replace("\r", "\n"))


def _lines(file: InputFile) -> Iterator[tuple[int, Sample | str]]:
    for number, line in enumerate(file.lines(), 1):
        # `telegraf --test` puts "> " before each line.
        text = line.strip().removeprefix("> ")
        if match := _LINE.fullmatch(text):
            name, tags, fields, time = match.groups()
            labels = {key: _ESCAPE.sub(r"\1", value) for key, value in _TAG.findall(tags)}
            found = {key: _field_value(value) for key, value in _FIELD.findall(fields)}
            yield number, Sample(name, labels, found, time)
        elif text and not text.startswith(("#", "CREATE DATABASE")):
            yield number, "expected `NAME,TAG=VALUE FIELD=VALUE TIME`"


def _field_value(text: str) -> str:
    return match[1] if (match := _INTEGER.fullmatch(text)) else text.strip('"')


def _rows(file: InputFile) -> Iterator[tuple[int, Sample | str]]:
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


def _sample(row: dict[str, str]) -> Sample:
    rest = {key: value for key, value in row.items() if key not in _NOT_LABELS}
    if "_value" in rest:
        fields = {rest.pop("_field", ""): rest.pop("_value").replace(",", ".")}
    else:
        # After `pivot`, each field has a column. Tags are text, and fields are numbers.
        numeric = [key for key in rest if re.fullmatch(r"-?\d*(\.\d+)?", rest[key])]
        fields = {key: rest.pop(key) for key in numeric if key not in ("port", "ifIndex")}
    return Sample(row.get("_measurement", ""), rest, fields, row["_time"])
