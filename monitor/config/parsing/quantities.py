"""Value types for costs, groups and planning files."""

import re
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, tzinfo
from fractions import Fraction
from typing import Annotated, Any, NotRequired

from pydantic import AfterValidator, PlainValidator, ValidatorFunctionWrapHandler, WrapValidator
from typing_extensions import TypedDict

from monitor.config.parsing.values import (
    Items,
    Ratio,
    count,
    parse_duration,
    parse_rate,
    parse_ratio,
    quote_value,
)
from monitor.planning.erlang import MAX_CIRCUITS, MAX_ERLANGS
from monitor.planning.profiles import DayProfile, Hours

_MAX_NUMBER = 10**15
_CLOCK = re.compile(r"([01]?[0-9]|2[0-3]):([0-5][0-9])")
_NUMBER_WITHOUT_UNIT = re.compile(r"[0-9._]*[1-9][0-9._]*")


def number(most: int = _MAX_NUMBER, *, positive: bool = False) -> Callable[[object], Fraction]:
    def parse(value: object) -> Fraction:
        parsed = parse_rate(value)
        if parsed > most or (positive and not parsed):
            bound = f"at most {most:,}" if parsed else "more than 0"
            raise ValueError(f"{quote_value(value)} is out of range; write {bound}")
        return parsed

    return parse


def whole_number(least: int, most: int) -> Callable[[object], int]:
    def parse(value: object) -> int:
        parsed = count(least)(value)
        if parsed > most:
            raise ValueError(f"{quote_value(value)} is out of range; write at most {most:,}")
        return parsed

    return parse


def parse_span(value: object) -> int:
    """Parse a duration into seconds. The unit is required, because the standards use hours."""
    if isinstance(value, str) and _NUMBER_WITHOUT_UNIT.fullmatch(value.strip()):
        raise ValueError(f"{quote_value(value)} has no unit; write it like 4h, 15m or 30s")
    return parse_duration(value)


def parse_positive_span(value: object) -> int:
    if not (seconds := parse_span(value)):
        raise ValueError(f"{quote_value(value)} is too short; write at least 1s")
    return seconds


def only_one(keys: Mapping[str, Any], choices: Sequence[str]) -> str:
    """Return the one key of `choices` that is present. Raises ValueError for none or several."""
    given = [key for key in choices if key in keys]
    if not given:
        raise ValueError(f"needs one of the keys {', '.join(choices)}; add one")
    if len(given) > 1:
        raise ValueError(f"has both {given[0]} and {given[1]}; remove one")
    return given[0]


def _check_clock(value: object) -> str:
    if not isinstance(value, str) or not _CLOCK.fullmatch(value):
        raise ValueError(f'{quote_value(value)} is not a time of day; write it like "09:00"')
    return value


class HoursKeys(TypedDict):
    hours: Annotated[Fraction, PlainValidator(number(24))]
    share: Ratio
    start: NotRequired[Annotated[str, PlainValidator(_check_clock)]]


def profile_of(value: Sequence[HoursKeys] | Fraction | None, zone: tzinfo = UTC) -> DayProfile:
    """Return the profile of a list of entries, or of a constant share. The default is 100%."""
    if value is None or isinstance(value, Fraction):
        return DayProfile.constant(Fraction(1) if value is None else value)
    return DayProfile(tuple(map(_hours_of, value)), zone)


def _hours_of(entry: HoursKeys) -> Hours:
    clock = _CLOCK.fullmatch(entry.get("start", ""))
    start = int(clock[1]) * 3600 + int(clock[2]) * 60 if clock else None
    return Hours(entry["hours"], entry["share"], start)


def check_profile(entries: tuple[HoursKeys, ...]) -> tuple[HoursKeys, ...]:
    if not entries:
        raise ValueError("is empty; list entries such as {hours: 3, share: 20%}")
    profile_of(entries)
    return entries


def _check_timed(entries: tuple[HoursKeys, ...]) -> tuple[HoursKeys, ...]:
    if "start" not in entries[0]:
        raise ValueError('needs times of day; add a start such as "09:00" to each entry')
    return entries


def _share_or_profile(value: object, as_profile: ValidatorFunctionWrapHandler) -> object:
    return as_profile(value) if isinstance(value, list | tuple) else parse_ratio(value)


Amount = Annotated[Fraction, PlainValidator(number())]
PositiveAmount = Annotated[Fraction, PlainValidator(number(positive=True))]
Erlangs = Annotated[Fraction, PlainValidator(number(MAX_ERLANGS))]
Circuits = Annotated[int, PlainValidator(whole_number(1, MAX_CIRCUITS))]
Span = Annotated[int, PlainValidator(parse_span)]
PositiveSpan = Annotated[int, PlainValidator(parse_positive_span)]
Profile = Annotated[Items[HoursKeys], AfterValidator(check_profile)]
TimedProfile = Annotated[Profile, AfterValidator(_check_timed)]
# A daily profile, or one ratio, which is kept as a Fraction. `profile_of` accepts both.
ShareOrProfile = Annotated[Profile, WrapValidator(_share_or_profile)]
