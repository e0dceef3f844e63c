"""Time zones, `service_hours` and the `maintenance` section."""

import re
from collections.abc import Iterable
from datetime import UTC, date, time, tzinfo
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any, NotRequired, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import (
    AfterValidator,
    PlainValidator,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    create_model,
    field_validator,
    model_serializer,
    model_validator,
)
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
from monitor.config.sections.days import Days, Weekdays, parse_days
from monitor.config.sections.holidays import Holidays, holiday_dates
from monitor.core.accounting.exclusions import Maintenance
from monitor.core.accounting.windows import Once, Recurring, Window
from monitor.core.times import FOREVER, parse_time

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


def is_time_of_day(text: str) -> bool:
    return text in ("24:00", "24:00:00") or bool(_TIME_OF_DAY.fullmatch(text))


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
    if is_time_of_day(text):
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
    if is_blank(value) or not isinstance(value, str | int | float | date | time):
        raise ValueError(f"{quote_value(value)} is not a time; write one, or remove the entry")
    return str(value).strip()


def _parse_timestamp(value: object, info: ValidationInfo) -> int:
    return int(parse_time(_time_text(value), (info.context or {}).get("zone", UTC)))


def _check_limit(text: str, info: ValidationInfo) -> str:
    context = info.context or {}
    if is_time_of_day(text):
        raise ValueError(f"{quote_value(text)} has no date; write it like 2026-03-01")
    parse_time(_as_accepted(text) if context.get("stored") else text, UTC, context.get("now"))
    return text


def _limits(since: str | None, until: str | None, zone: tzinfo) -> tuple[int, int]:
    """Convert `from` and `until` to epoch seconds. A date means 00:00 on that day."""
    first = int(parse_time(_as_accepted(since), zone)) if since else -FOREVER
    return first, int(parse_time(_as_accepted(until), zone)) if until else FOREVER


def _check_order(
    since: str | None, until: str | None, timezone: str | None, info: ValidationInfo
) -> None:
    zone = ZoneInfo(timezone) if timezone else (info.context or {}).get("zone", UTC)
    first, end = _limits(since, until, zone)
    if end <= first:
        raise ValueError(
            f"until ({until}) is not after from ({since}); correct one of the two, "
            "and note that the day of until is not included"
        )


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
TimeText = Annotated[str, PlainValidator(_time_text)]
# Epoch seconds. A date means 00:00 on that day, in the `zone` of the validation context.
Moment = Annotated[int, PlainValidator(_parse_timestamp)]


_Limit = Annotated[TimeText, AfterValidator(_check_limit)]
# `from` is a keyword of Python, so a class statement cannot declare it.
_HoursKeys = TypedDict(
    "_HoursKeys",
    {
        "days": Weekdays,
        "start": Annotated[TimeText, AfterValidator(_check_start)],
        "end": Annotated[TimeText, AfterValidator(_check_end)],
        "timezone": NotRequired[ZoneName],
        "holidays": NotRequired[Holidays],
        "from": NotRequired[_Limit],
        "until": NotRequired[_Limit],
    },
)
if TYPE_CHECKING:
    _WithFrom = Section
else:
    _WithFrom = create_model("_WithFrom", __base__=Section, **{"from": (_Limit | None, None)})


def _check_hours(hours: _HoursKeys, info: ValidationInfo) -> _HoursKeys:
    _check_order(hours.get("from"), hours.get("until"), hours.get("timezone"), info)
    return hours


ServiceHours = Annotated[_HoursKeys, AfterValidator(_check_hours)]


@lru_cache(maxsize=1024)
def _recurring(
    days: tuple[str, ...],
    start: str,
    end: str,
    timezone: str,
    since: str | None,
    until: str | None,
    holidays: tuple[str, ...] = (),
) -> Recurring:
    zone = ZoneInfo(timezone)
    of_week, of_month = parse_days(days)
    return Recurring(
        of_week,
        _time_of_day(start, is_end=False),
        _time_of_day(end, is_end=True),
        zone,
        of_month,
        holiday_dates(holidays),
        *_limits(since, until, zone),
    )


def service_windows(hours: Iterable[ServiceHours], timezone: str) -> tuple[Recurring, ...]:
    return tuple(
        _recurring(
            rule["days"],
            rule["start"],
            rule["end"],
            rule.get("timezone", timezone),
            rule.get("from"),
            rule.get("until"),
            rule.get("holidays", ()),
        )
        for rule in hours
    )


class MaintenanceEntry(_WithFrom):
    """A maintenance window. With `days` it recurs, and otherwise it occurs once.

    The validation context gives the file's time zone as `zone`. It may also give the time as
    `now`, and `stored` for a configuration that comes from a store.
    """

    connections: Annotated[Items[Name], AfterValidator(_check_names)]
    days: Days | None = None
    timezone: ZoneName | None = None
    start: TimeText
    end: TimeText
    until: _Limit | None = None
    reason: Text = ""

    @property
    def since(self) -> str | None:
        since: str | None = getattr(self, "from")
        return since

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

    @model_validator(mode="after")
    def _check_limits(self, info: ValidationInfo) -> Self:
        if not self.days and (self.since or self.until):
            raise ValueError(
                "from and until limit a window that recurs; add days, or use only start and end"
            )
        _check_order(self.since, self.until, self.timezone, info)
        return self

    @model_serializer(mode="wrap")
    def _without_open_limits(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Keep the stored form of an entry without limits as earlier releases wrote it."""
        fields = dump(self).items()
        return {key: value for key, value in fields if value or key not in ("from", "until")}

    def maintenance(self, default_timezone: str) -> Maintenance:
        timezone = self.timezone or default_timezone
        when: Window
        if self.days:
            when = _recurring(self.days, self.start, self.end, timezone, self.since, self.until)
        else:
            zone = ZoneInfo(timezone)
            when = Once(*(_timestamp(_as_accepted(each), zone) for each in (self.start, self.end)))
        return Maintenance(self.connections, when, self.reason)
