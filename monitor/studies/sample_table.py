"""Sampled tests as a table for a spreadsheet: write a schedule, and read it with its results."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from monitor.config.parsing.problems import Problem, config_error, schema_problems
from monitor.config.parsing.values import format_duration
from monitor.config.plans import SampleFile
from monitor.core.errors import UsageError
from monitor.core.text import escape_formula
from monitor.core.times import format_time
from monitor.inputs.files import values
from monitor.inputs.files.column_names import normalized_name
from monitor.inputs.files.diagnostics import Diagnostics
from monitor.inputs.files.importers.table_text import Header, Row, find_header, rows
from monitor.inputs.files.input_file import open_input
from monitor.inputs.files.options import ReadOptions
from monitor.inputs.files.timestamps import TimestampParser
from monitor.studies.sampling import Schedule

SUFFIXES = (".csv", ".tsv", ".xlsx")

_FLAGS = ("ok", "after")
_COUNTS = ("passed", "sent", "received", "errored", "extra")
# These have one value for the whole file.
_SHARED = ("connection", "expected_mtbso")
_KEYS = {
    normalized_name(key): key for key in ("time", "length", "class", *_FLAGS, *_COUNTS, *_SHARED)
} | {"start": "time", "result": "ok"}


def schedule_csv(schedule: Schedule) -> str:
    """A row with a `length` is an interval, and any other row is a test."""
    name, _, _, tests, mtbso, starts, seconds, _ = schedule
    shared = {"connection": escape_formula(name)} if name else {}
    columns = ["time", "ok", *shared]
    if mtbso:
        shared["expected_mtbso"] = format_duration(mtbso)
        columns = ["time", "ok", "length", "passed", "after", *shared]
    timed = [(each, "") for each in tests] + [(each, format_duration(seconds)) for each in starts]
    records = ({"time": format_time(s), "length": length, **shared} for s, length in sorted(timed))
    return _as_csv(columns, records)


def estimates_csv(fields: Mapping[str, Any]) -> str:
    """Return the estimates in the JSON `fields` of `plan sample`, with a row for each."""
    records = []
    if ratio := fields["availability"]:
        counts = {"samples": ratio["tests"], "failures": ratio["tests"] - ratio["passed"]}
        records.append({"figure": "availability_ratio", **ratio, **counts})
    if mtbso := fields["mtbso"]:
        records += [
            {"figure": name, **own["seconds"], "samples": mtbso["intervals"], **own}
            for name, own in (
                ("mtbso_seconds", mtbso),
                ("corrected_mtbso_seconds", mtbso["corrected"]),
            )
            if own
        ]
    columns = ("figure", "value", "low", "high", "confidence", "samples", "failures")
    return _as_csv(columns, (each | {"confidence": fields["confidence"]} for each in records))


def _as_csv(columns: Sequence[str], records: Iterable[Mapping[str, object]]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue().removesuffix("\n")


def read_samples(path: Path, options: ReadOptions, diagnostics: Diagnostics) -> SampleFile:
    """Read a table of results. No row is ever skipped, because it may be a failed test."""
    with open_input(str(path), options.encoding, lambda *_: None) as file:
        header = find_header(file, options)
        table = list(rows(file, header))
    keys = _keys_of(header, path, diagnostics)
    cells = [dict(zip(keys, row.cells, strict=False)) for row in table]
    times = [each.get("time", "") for each in cells]
    parser = TimestampParser(str(path), options, diagnostics, lambda: times, spreadsheet=True)
    plan: dict[str, Any] = {"tests": [], "intervals": []}
    lines: dict[tuple[object, ...], int] = {}
    problems = []
    for row, own in zip(table, cells, strict=True):
        try:
            record = dict(_parsed(row, own, len(keys), parser))
            _move_shared_values(record, plan)
        except ValueError as error:
            problems.append(Problem((), str(error), row.line))
            continue
        kind = "intervals" if "length" in record else "tests"
        if kind == "intervals":
            record["start"] = record.pop("time")
        lines[kind, len(plan[kind])] = row.line
        plan[kind].append(record)
    try:
        samples = SampleFile.model_validate(plan)
    except ValidationError as error:
        problems += [
            Problem(place[2:], message, lines[place[:2]])
            if place[:2] in lines
            else Problem(place, message)
            for place, message, _ in schema_problems(SampleFile, error)
        ]
    if problems:
        raise config_error(sorted(problems, key=lambda each: each.line or 0), str(path))
    return samples


def _keys_of(header: Header, path: Path, diagnostics: Diagnostics) -> list[str]:
    """Return the key of each column, or "" for a column that is not read."""
    keys = [_KEYS.get(normalized_name(name), "") for name in header.names]
    if "time" not in keys:
        raise UsageError(
            f"{path}: no column is named `time`; use the headings that `availmon plan schedule "
            "--format csv` writes"
        )
    if twice := [key for key in keys if key and keys.count(key) > 1]:
        raise UsageError(f"{path}: two columns give `{twice[0]}`; remove or rename one")
    if unread := [name for name, key in zip(header.names, keys, strict=True) if name and not key]:
        diagnostics.warn(f"{path}: these columns are not read: {', '.join(unread)}")
    return keys


def _parsed(
    row: Row, cells: Mapping[str, str], width: int, parser: TimestampParser
) -> Iterator[tuple[str, object]]:
    if not row.cells or any(row.cells[width:]):
        raise ValueError("the cells do not match the headings; check the separators and quotes")
    if not cells.get("time"):
        raise ValueError("the row has no time; add it, or remove the row")
    for key, cell in cells.items():
        if not key or values.is_blank(cell):
            continue
        try:
            if key == "time":
                yield key, format_time(int(parser.read(cell)))
            elif key in _COUNTS:
                yield key, values.number(cell, None, whole=True)
            else:
                yield key, values.is_up(cell) if key in _FLAGS else cell
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None


def _move_shared_values(record: dict[str, Any], plan: dict[str, Any]) -> None:
    for key in _SHARED:
        if value := record.pop(key, None):
            # Some spreadsheets keep the apostrophe that marks a cell as text.
            value = value[1:] if escape_formula(value[1:]) == value else value
            if plan.setdefault(key, value) != value:
                raise ValueError(
                    f"{key}: differs from the rows before; use a separate file for each link"
                )
