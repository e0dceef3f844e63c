"""The value types that sections use.

Scalars from a file arrive as text, and the key's type decides how they are parsed. A name such as
`0100` is therefore never read as a number. Each parser also accepts Python values, including the
values that it returns.
"""

import os
import re
from collections.abc import Callable, Mapping
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from monitor.core.events import MAX_NAME_LENGTH
from monitor.core.times import DAY, YEAR

T = TypeVar("T")

_DECIMAL = r"(?:[0-9]{1,30}(?:\.[0-9]{0,30})?|\.[0-9]{1,30})"
_NUMBER = re.compile(rf"[-+]?{_DECIMAL}(?:[eE][-+]?[0-9]{{1,2}})?")
_RADIX = re.compile(r"0x[0-9a-fA-F]{1,16}|0o[0-7]{1,22}")
_DIGIT_SEPARATOR = re.compile(r"(?<=[0-9])_(?=[0-9])")
_DURATION_PART = re.compile(rf"({_DECIMAL}) ?(min|[ywdhms]) ?")
_UNITS = {"y": YEAR, "w": 7 * DAY, "d": DAY, "h": 3600, "min": 60, "m": 60, "s": 1}
_DELAY_UNITS: dict[str, int | Fraction] = {
    "s": 1000,
    "ms": 1,
    "us": Fraction(1, 1000),
    "µs": Fraction(1, 1000),
}
_DELAY = re.compile(rf"({_DECIMAL}) ?({'|'.join(_DELAY_UNITS)})")
_MAX_DURATION = 1000 * YEAR
_MAX_SHARED = 10_000
_YES, _NO = ("true", "yes", "on", "1"), ("false", "no", "off", "0")


class Section(BaseModel):
    """The base class of a section that occurs once in a file.

    Settings that occur for each connection use a TypedDict instead. It contains only the keys that
    were written, which overriding `defaults` requires, and it needs much less memory.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)


def is_blank(value: object) -> bool:
    return value is None or value == ""


def quote_value(value: object) -> str:
    """Return a short form of a value, for an error message."""
    if isinstance(value, Mapping):
        return "a mapping"
    if isinstance(value, list | tuple):
        return "a list"
    if is_blank(value):
        return "an empty value"
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def parse_text(value: object) -> str:
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    if value is None:
        raise ValueError('needs a value; if you mean the text "null", put it in quotes')
    if not isinstance(value, str):
        raise ValueError(f"{quote_value(value)} is not text; put the text in quotes")
    return value


def parse_non_empty(value: object) -> str:
    if value == "":
        raise ValueError("is empty; give a value, or remove it")
    return parse_text(value)


def parse_name(value: object) -> str:
    name = parse_non_empty(value)
    if len(name) > MAX_NAME_LENGTH:
        raise ValueError(f"has {len(name)} characters; shorten it to {MAX_NAME_LENGTH}")
    return name


def _parse_path(value: object) -> Path:
    text = parse_non_empty(os.fspath(value) if isinstance(value, os.PathLike) else value)
    if "\0" in text:
        raise ValueError("contains a NUL character; remove it")
    try:
        return Path(text).expanduser()
    except RuntimeError:
        raise ValueError("starts with an unknown home directory; write the full path") from None


def _path_text(path: Path) -> str:
    # So that ./~data is not read back as a home directory.
    return str(path) if path.is_absolute() else f"./{path}"


def _number(value: object) -> Fraction | None:
    if isinstance(value, Fraction):
        return value
    if not isinstance(value, str | int | float):
        return None
    # Converting to text first makes the float 0.1 exactly one tenth.
    text = _DIGIT_SEPARATOR.sub("", str(value).strip())
    if _RADIX.fullmatch(text):
        return Fraction(int(text, 0))
    return Fraction(text) if _NUMBER.fullmatch(text) else None


def _wrong_kind_error(kind: str, value: object, fix: str) -> ValueError:
    if isinstance(value, str) and re.search(r"[0-9],[0-9]", value):
        fix = "write decimals with a point, and thousands without a separator"
    return ValueError(f"{quote_value(value)} is not {kind}; {fix}")


def parse_duration(value: object) -> int:
    """Parse `90`, `90s`, `5m`, `1h30m`, `30d`, `2w` or `1y` into seconds. Raises ValueError."""
    seconds = _number(value)
    if seconds is None and isinstance(value, str) and len(value) < 100:
        text = value.strip()
        parts = _DURATION_PART.findall(text)
        if parts and not _DURATION_PART.sub("", text):
            seconds = sum((Fraction(count) * _UNITS[unit] for count, unit in parts), Fraction())
    if seconds is None or seconds < 0:
        raise _wrong_kind_error(
            "a duration", value, "write seconds, or a unit as in 10s, 5m, 2h or 30d"
        )
    if seconds.denominator != 1:
        raise ValueError(f"{quote_value(value)} is not a whole number of seconds; round it")
    if seconds > _MAX_DURATION:
        raise ValueError(
            f"{quote_value(value)} is too long; write at most {format_duration(_MAX_DURATION)}"
        )
    return int(seconds)


def parse_delay(value: object) -> Fraction:
    """Parse `45ms`, `250us` or `1.5s` into milliseconds. Raises ValueError."""
    match = _DELAY.fullmatch(value.strip()) if isinstance(value, str) else None
    if not match:
        raise _wrong_kind_error("a delay", value, "write it with a unit, as in 45ms, 250us or 1s")
    return Fraction(match[1]) * _DELAY_UNITS[match[2]]


def _check_delay(value: object) -> str:
    if not parse_delay(value):
        raise ValueError(f"{quote_value(value)} is too short; write more than 0ms")
    return str(value).strip()


def format_duration(seconds: int) -> str:
    unit = next(unit for unit in "ydhms" if seconds % _UNITS[unit] == 0)
    return f"{seconds // _UNITS[unit]}{unit}"


def duration(least: int = 1, most: int = _MAX_DURATION) -> Callable[[object], int]:
    def parse(value: object) -> int:
        seconds = parse_duration(value)
        if seconds < least:
            raise ValueError(f"{quote_value(value)} is too short; write at least {least}s")
        if seconds > most:
            raise ValueError(
                f"{quote_value(value)} is too long; write at most {format_duration(most)}"
            )
        return seconds

    return parse


def count(least: int) -> Callable[[object], int]:
    def parse(value: object) -> int:
        number = _number(value)
        if number is None or number.denominator != 1:
            raise _wrong_kind_error("a whole number", value, "write digits only")
        if not least <= number < 2**63:
            bound = f"at least {least}" if number < least else "less than 2^63"
            raise ValueError(f"{quote_value(value)} is out of range; write {bound}")
        return int(number)

    return parse


def parse_rate(value: object) -> Fraction:
    """Parse a decimal, a percentage or a fraction into an exact number that is 0 or more."""
    numerator, denominator = _number(value), _number(1)
    if isinstance(value, str) and value.rstrip().endswith("%"):
        numerator, denominator = _number(value.rstrip()[:-1]), _number(100)
    elif isinstance(value, str) and "/" in value:
        numerator, denominator = map(_number, value.split("/", 1))
    if numerator is None or not denominator:
        raise _wrong_kind_error("a number", value, "write it like 0.10, 10% or 1/300")
    rate = numerator / denominator
    if rate < 0:
        raise ValueError(f"{quote_value(value)} is negative; write 0 or more")
    # The stored form, a fraction in lowest terms, must be short enough to be read back.
    if max(rate.numerator, rate.denominator) >= 10**30:
        raise ValueError(f"{quote_value(value)} has too many digits; write fewer than 30")
    return rate


def parse_ratio(value: object) -> Fraction:
    ratio = parse_rate(value)
    if ratio > 1:
        is_plain_number = ratio <= 100 and _number(value) is not None
        fix = (
            f"for a percentage, write {value}%"
            if is_plain_number
            else "write 0 to 1, or 0% to 100%"
        )
        raise ValueError(f"{quote_value(value)} is more than 1; {fix}")
    return ratio


def parse_flag(value: object) -> bool:
    word = str(value).strip().lower() if isinstance(value, str | int) else None
    if word not in _YES + _NO:
        raise ValueError(f"{quote_value(value)} is neither true nor false; write one of the two")
    return word in _YES


def one_of(*choices: T) -> Callable[[object], T]:
    def parse(value: object) -> T:
        for choice in choices:
            if str(choice) == str(value).strip().lower():
                return choice
        raise ValueError(
            f"{quote_value(value)} is not allowed; write {' or '.join(map(str, choices))}"
        )

    return parse


def _as_mapping(value: Any) -> Any:
    return {} if is_blank(value) else value


def _as_list(value: Any) -> Any:
    if is_blank(value):
        return ()
    if isinstance(value, str) and "," in value:
        raise ValueError("must be a list; put the entries in [ ]")
    return (value,) if isinstance(value, str | int) else value


def _validate_once(value: Any, validate: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
    seen = (info.context or {}).get("shared", {})
    key = (info.field_name, repr(value))
    if key in seen:
        return seen[key]
    result = validate(value)
    if len(seen) < _MAX_SHARED:
        seen[key] = result
    return result


# Block reads a key without a value as an empty section. Items reads a single value as a list.
Block = Annotated[T, BeforeValidator(_as_mapping)]
Items = Annotated[tuple[T, ...], BeforeValidator(_as_list)]
# A value that many connections repeat is validated once, and they share the result.
Shared = Annotated[T, WrapValidator(_validate_once)]

Text = Annotated[str, PlainValidator(parse_text)]
NonEmptyText = Annotated[str, PlainValidator(parse_non_empty)]
Name = Annotated[str, PlainValidator(parse_name)]
FilePath = Annotated[Path, PlainValidator(_parse_path), PlainSerializer(_path_text)]
Flag = Annotated[bool, PlainValidator(parse_flag)]
Duration = Annotated[int, PlainValidator(duration())]
# A delay stays text, so that the stored configuration keeps its unit. `parse_delay` converts it.
Delay = Annotated[str, PlainValidator(_check_delay)]
Count = Annotated[int, PlainValidator(count(0))]
PositiveCount = Annotated[int, PlainValidator(count(1))]
Rate = Annotated[Fraction, PlainValidator(parse_rate)]
Ratio = Annotated[Fraction, PlainValidator(parse_ratio)]
