"""InfluxDB's line protocol: `measurement[,tag=value...] field=value[,...] [timestamp]`."""

import math
import re
from collections.abc import Iterator
from fractions import Fraction

from monitor.inputs.mapping.records import (
    MAX_RECORDS,
    TOO_MANY_RECORDS,
    Record,
    TooLargeError,
    text_of,
)
from monitor.inputs.payloads.native import Rejection

# The seconds in one unit of a timestamp, by the `precision` of InfluxDB 1 and 2.
PRECISIONS = {
    **dict.fromkeys(("ns", "n"), Fraction(1, 10**9)),
    **dict.fromkeys(("us", "u"), Fraction(1, 10**6)),
    "ms": Fraction(1, 1000),
    "s": Fraction(1),
    "m": Fraction(60),
    "h": Fraction(3600),
}

_NAME = r"(?:[^\\,= \n]++|\\[,= ]?)++"
_MEASUREMENT = r"(?:[^\\, \n]++|\\[, ]?)++"
_TAG_VALUE = r"(?:[^\\, \n]++|\\[,= ]?)++"
_VALUE = (
    r'"(?:[^\\"]++|\\[\s\S])*+"'
    r"|-?[0-9]{1,20}[iu]|-?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
    r"|true|True|TRUE|t|T|false|False|FALSE|f|F"
)
_LINE = re.compile(
    rf"({_MEASUREMENT})((?:,{_NAME}={_TAG_VALUE})*+) ++"
    rf"({_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+)(?: ++(-?[0-9]{{1,19}}))?[ \r]*+(?:\n|\Z)"
)
_SKIPPED = re.compile(r"(?:\s++|#[^\n]*+)*+")
_TAG = re.compile(rf",({_NAME})=({_TAG_VALUE})")
_FIELD = re.compile(rf",?({_NAME})=({_VALUE})(?=,|\Z)")
_NAME_ESCAPE = re.compile(r"\\([,= ])")
_STRING_ESCAPE = re.compile(r'\\(["\\])')
_EXPECTED = "expected MEASUREMENT,TAG=VALUE FIELD=VALUE TIMESTAMP"


def decode_lines(payload: bytes, unit: Fraction | None = None) -> list[Record | Rejection]:
    """Without a `unit`, the size of a timestamp gives it, as in an event. Raises ValueError."""
    records: list[Record | Rejection] = []
    for _, record in read_lines(payload.decode("utf-8-sig", "backslashreplace"), unit):
        records.append(record)
        if len(records) > MAX_RECORDS:
            raise TooLargeError(TOO_MANY_RECORDS)
    return records


def read_lines(text: str, unit: Fraction | None = None) -> Iterator[tuple[int, Record | Rejection]]:
    """Yield each line's number with its record. A string value may go on over several lines."""
    position, counted, number = 0, 0, 1
    while (skipped := _SKIPPED.match(text, position)) and (position := skipped.end()) < len(text):
        number += text.count("\n", counted, position)
        counted = position
        if match := _LINE.match(text, position):
            position = match.end()
            name, tags, fields, stamp = match.groups()
            labels = {_unescaped(key): _unescaped(value) for key, value in _TAG.findall(tags)}
            values = {_unescaped(key): _value(value) for key, value in _FIELD.findall(fields)}
            time = _seconds(int(stamp), unit) if stamp else None
            yield number, Record(_unescaped(name), labels, values, time)
        else:
            position = text.find("\n", position) + 1 or len(text)
            yield number, Rejection(number, "malformed", f"line {number}: {_EXPECTED}")


def _unescaped(name: str) -> str:
    return _NAME_ESCAPE.sub(r"\1", name) if "\\" in name else name


def _value(text: str) -> str:
    if text[0] == '"':
        return _STRING_ESCAPE.sub(r"\1", text[1:-1])
    if text[0] in "tTfF":
        return text_of(text[0] in "tT")
    return text[:-1] if text[-1] in "iu" else text_of(float(text))


def _seconds(stamp: int, unit: Fraction | None) -> float:
    if unit is None:
        return stamp
    scaled, divisor = stamp * unit.numerator, unit.denominator
    # Rounding must not move the last nanoseconds of a second into the next second.
    return min(scaled / divisor, math.nextafter(scaled // divisor + 1, 0))
