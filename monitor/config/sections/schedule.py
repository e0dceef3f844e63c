"""Time zones, `service_hours` and the `maintenance` section."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, time, tzinfo
from functools import lru_cache
from typing import Annotated, NotRequired
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, PlainValidator, ValidationInfo, field_validator
from typing_extensions import TypedDict

from monitor.config.parsing.problems import nearest
from monitor.config.parsing.values import (
    Items,
    Name,
    NonEmptyText,
    Section,
    Text,
    is_blank,
    quote_value,
)
from monitor.core.accounting.exclusions import Maintenance, Once, Weekly
from monitor.core.times import parse_time

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_TIME_OF_DAY = re.compile(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(?::([0-5][0-9]))?")
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_NUMBER = re.compile(r"[0-9]+(\.[0-9]+)?")
# Excludes the names that differ between machines: localtime, posixrules, right/ and posix/.
_ZONE_NAME = re.compile(r"[A-Z][A-Za-z0-9_+/-]{1,60}")


def parse_zone(name: str) -> ZoneInfo:
    """Return the IANA time zone with this name. Raises ValueError."""
    try:
        if _ZONE_NAME.fullmatch(name):
            return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        pass
    zones = sorted(filter(_ZONE_NAME.fullmatch, available_timezones()))
    if same := [zone for zone in zones if zone.lower() == name.lower()]:
        return ZoneInfo(same[0])
    cities = {zone.rpartition("/")[2]: zone for zone in zones if not zone.startswith("Etc/")}
    # Offsets and abbreviations get no suggestion: a similar name often has another offset. For
    # example, Etc/GMT+1 is UTC-1.
    is_offset_or_abbreviation = len(name) <= 4 or re.search("[0-9]", name)
    suggestion = (
        None
        if is_offset_or_abbreviation
        else nearest(name, zones, 0.8) or cities.get(nearest(name, cities, 0.8))
    )
    fix = (
        f"did you mean {suggestion}?"
        if suggestion
        else "write an IANA name such as Europe/Madrid, or UTC"
    )
    raise ValueError(f"{quote_value(name)} is not a time zone; {fix}")


def _day_numbers(text: str) -> list[int]:
    if text.strip().lower() == "daily":
        return list(range(7))
    ends = [
        next((n for n, day in enumerate(_DAYS) if len(word) >= 3 and day.startswith(word)), -1)
        for word in map(str.strip, text.lower().split("-"))
    ]
    if -1 in ends or len(ends) > 2:
        raise ValueError(
            f"{quote_value(text)} is not a day; write a list such as [sat, sun], "
            "a range such as mon-fri, or daily"
        )
    return [(ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1)]


def _check_day(text: str) -> str:
    _day_numbers(text)
    return text


def _check_days(days: tuple[str, ...]) -> tuple[str, ...]:
    if not days:
        raise ValueError("is empty; list the days, as in [sat, sun]")
    return days


def _time_of_day(text: str, *, is_end: bool) -> time:
    if is_end and text in ("24:00", "24:00:00"):
        return time()
    match = _TIME_OF_DAY.fullmatch(text)
    if not match:
        raise ValueError(
            f"{quote_value(text)} is not a time of day; "
            "an entry with days needs HH:MM on the 24-hour clock"
        )
    return time(int(match[1]), int(match[2]), int(match[3] or 0))


def _timestamp(text: str, zone: tzinfo, now: int | None = None) -> int:
    if _TIME_OF_DAY.fullmatch(text) or text == "24:00":
        raise ValueError(
            f"{quote_value(text)} has no date; add days for a weekly window, "
            "or write it like 2026-03-01T01:00:00Z"
        )
    # A date alone could mean the start or the end of that day, and 0 could mean midnight.
    if _DATE.fullmatch(text) or text == "0":
        raise ValueError(
            f"{quote_value(text)} is not a date and time; write it like 2026-03-01T01:00:00Z"
        )
    return int(parse_time(text, zone, now))


def _as_accepted(text: str) -> str:
    """Mark a number as an epoch time, because it was accepted as one when it was entered."""
    return f"@{text}" if _NUMBER.fullmatch(text) else text


def _time_text(value: object) -> str:
    if is_blank(value) or not isinstance(value, str | int | float | datetime | time):
        raise ValueError(f"{quote_value(value)} is not a time; write one, or remove the entry")
    return str(value).strip()


def _parse_timestamp(value: object, info: ValidationInfo) -> int:
    return int(parse_time(_time_text(value), (info.context or {}).get("zone", UTC)))


def _check_start(text: str) -> str:
    _time_of_day(text, is_end=False)
    return text


def _check_end(text: str) -> str:
    _time_of_day(text, is_end=True)
    return text


def _check_names(names: tuple[str, ...]) -> tuple[str, ...]:
    if not names:
        raise ValueError('is empty; list names or globs, or write "*" for all names')
    return names


ZoneName = Annotated[NonEmptyText, AfterValidator(lambda name: parse_zone(name).key)]
Days = Annotated[
    Items[Annotated[NonEmptyText, AfterValidator(_check_day)]], AfterValidator(_check_days)
]
TimeText = Annotated[str, PlainValidator(_time_text)]
# Epoch seconds. A date means 00:00 on that day, in the `zone` of the validation context.
Moment = Annotated[int, PlainValidator(_parse_timestamp)]


class ServiceHours(TypedDict):
    days: Days
    start: Annotated[TimeText, AfterValidator(_check_start)]
    end: Annotated[TimeText, AfterValidator(_check_end)]
    timezone: NotRequired[ZoneName]


@lru_cache(maxsize=1024)
def weekly(days: tuple[str, ...], start: str, end: str, timezone: str) -> Weekly:
    numbers = tuple(sorted({number for day in days for number in _day_numbers(day)}))
    return Weekly(
        numbers,
        _time_of_day(start, is_end=False),
        _time_of_day(end, is_end=True),
        ZoneInfo(timezone),
    )


def service_windows(hours: Iterable[ServiceHours], timezone: str) -> tuple[Weekly, ...]:
    return tuple(
        weekly(rule["days"], rule["start"], rule["end"], rule.get("timezone", timezone))
        for rule in hours
    )


class MaintenanceEntry(Section):
    """A maintenance window. With `days` it repeats weekly, and otherwise it occurs once.

    The validation context gives the file's time zone as `zone`. It may also give the time as
    `now`, and `stored` for a configuration that comes from a store.
    """

    connections: Annotated[Items[Name], AfterValidator(_check_names)]
    days: Days | None = None
    timezone: ZoneName | None = None
    start: TimeText
    end: TimeText
    reason: Text = ""

    @field_validator("start", "end")
    @classmethod
    def _check_time(cls, text: str, info: ValidationInfo) -> str:
        is_end = info.field_name == "end"
        # `days` is absent here only if it was given and is invalid.
        if info.data.get("days", ()) is not None:
            _time_of_day(text, is_end=is_end)
            return text
        own_zone, context = info.data.get("timezone"), info.context or {}
        zone = ZoneInfo(own_zone) if own_zone else context.get("zone", UTC)
        checked = _as_accepted(text) if context.get("stored") else text
        parsed, start = _timestamp(checked, zone, context.get("now")), info.data.get("start")
        if is_end and start and parsed <= _timestamp(_as_accepted(start), zone):
            raise ValueError(f"{quote_value(text)} is not after the start; correct one of the two")
        return text

    def maintenance(self, default_timezone: str) -> Maintenance:
        timezone = self.timezone or default_timezone
        when: Once | Weekly
        if self.days:
            when = weekly(self.days, self.start, self.end, timezone)
        else:
            zone = ZoneInfo(timezone)
            when = Once(*(_timestamp(_as_accepted(each), zone) for each in (self.start, self.end)))
        return Maintenance(self.connections, when, self.reason)
