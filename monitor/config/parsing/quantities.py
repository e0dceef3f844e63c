"""Value types for costs, groups and planning files."""

import re
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Annotated, Any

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
from monitor.planning.profiles import ALL_DAY, Hours, mean_share, whole_day

_MAX_NUMBER = 10**15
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


class HoursKeys(TypedDict):
    hours: Annotated[Fraction, PlainValidator(number(24))]
    share: Ratio


def profile_of(entries: Sequence[HoursKeys] | None) -> Sequence[Hours]:
    return whole_day(Hours(**entry) for entry in entries) if entries else ALL_DAY


def _check_profile(entries: tuple[HoursKeys, ...]) -> tuple[HoursKeys, ...]:
    if not entries:
        raise ValueError("is empty; list entries such as {hours: 3, share: 20%}")
    profile_of(entries)
    return entries


def _share_or_profile(value: object, as_profile: ValidatorFunctionWrapHandler) -> Fraction:
    if isinstance(value, list | tuple):
        return mean_share(profile_of(as_profile(value)))
    return parse_ratio(value)


Amount = Annotated[Fraction, PlainValidator(number())]
PositiveAmount = Annotated[Fraction, PlainValidator(number(positive=True))]
Erlangs = Annotated[Fraction, PlainValidator(number(MAX_ERLANGS))]
Circuits = Annotated[int, PlainValidator(whole_number(1, MAX_CIRCUITS))]
Span = Annotated[int, PlainValidator(parse_span)]
PositiveSpan = Annotated[int, PlainValidator(parse_positive_span)]
Profile = Annotated[Items[HoursKeys], AfterValidator(_check_profile)]
# Written as a ratio or as a daily profile. A profile is converted to its mean, a Fraction.
MeanShare = Annotated[Profile, WrapValidator(_share_or_profile)]
