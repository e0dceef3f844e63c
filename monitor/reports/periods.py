"""Parse the start and end of a period, and divide it into local days, weeks or months."""

import re
from datetime import date, datetime, time, timedelta, tzinfo
from enum import StrEnum
from typing import NamedTuple

from monitor.core.intervals import Interval
from monitor.core.months import month_number, month_start
from monitor.core.times import parse_time

# The length in months, a pattern with the year and the number in that year, and an example.
_CALENDAR_PERIODS = {
    "month": (1, "([0-9]{4})-(0?[1-9]|1[0-2])", "2026-03"),
    "quarter": (3, "([0-9]{4})-?[Qq]([1-4])", "2026-Q1"),
    "year": (12, "([0-9]{4})()", "2026"),
}


class Unit(StrEnum):
    day = "day"
    week = "week"
    month = "month"


class Part(NamedTuple):
    """The part of a day, ISO week or month that is inside the period.

    `first_day` is the first day of the whole day, week or month.
    """

    start: int
    end: int
    label: str
    first_day: date


def parse_moment(text: str, zone: tzinfo, now: int, *, short_epoch: bool = False) -> int:
    """Return the second that contains the time, or raise ValueError."""
    return int(parse_time(text, zone, now, short_epoch=short_epoch))


def parse_calendar_period(kind: str, text: str, zone: tzinfo, now: int) -> Interval:
    """Return the start and end of a "month", "quarter" or "year" in `zone`, or raise ValueError."""
    months, pattern, example = _CALENDAR_PERIODS[kind]
    match = re.fullmatch(pattern, text.strip())
    if match and 1970 <= int(match[1]) < 5000:
        first = int(match[1]) * 12 + (int(match[2] or 1) - 1) * months
    elif text in ("this", "last"):
        this = month_number(now, zone) // months * months
        first = this if text == "this" else this - months
    else:
        raise ValueError(
            f"{text[:40]!r} is not a {kind}; write it like {example}, or write 'last' or 'this'"
        )
    return max(0, month_start(first, zone)), month_start(first + months, zone)


def midnight(day: date, zone: tzinfo) -> int:
    return int(datetime.combine(day, time(), zone).timestamp())


def parts(start: int, end: int, unit: Unit, zone: tzinfo) -> list[Part]:
    """Divide the period at local midnights. A day with a clock change has 23 or 25 hours."""
    day = datetime.fromtimestamp(start, zone).date()
    day -= timedelta(days={Unit.day: 0, Unit.week: day.weekday(), Unit.month: day.day - 1}[unit])
    label_format = {Unit.day: "%Y-%m-%d", Unit.week: "%G-W%V", Unit.month: "%Y-%m"}[unit]
    found = []
    while start < end:
        following = _following(day, unit)
        until = min(end, midnight(following, zone))
        if until > start:
            found.append(Part(start, until, day.strftime(label_format), day))
            start = until
        day = following
    return found


def _following(day: date, unit: Unit) -> date:
    if unit is Unit.month:
        return (day + timedelta(days=31)).replace(day=1)
    return day + timedelta(days=7 if unit is Unit.week else 1)
