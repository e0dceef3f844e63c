"""Windows of time that occur once, or that recur by the week or the month in local time."""

from calendar import monthrange
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta, tzinfo
from functools import lru_cache
from hashlib import blake2b
from typing import NamedTuple, TypeAlias

from monitor.core.intervals import Interval, clip, intersect, subtract, union
from monitor.core.times import DAY, FOREVER

LAST = -1
ORDINALS = {1: "first", 2: "second", 3: "third", 4: "fourth", 5: "fifth", LAST: "last"}
_DAYS_PER_BLOCK = 28


@dataclass(frozen=True, slots=True)
class Once:
    start: int
    end: int

    def within(self, start: int, end: int) -> list[Interval]:
        return clip([(self.start, self.end)], start, end)


class MonthDay(NamedTuple):
    """A day of each month. `number` counts from 1, or is LAST.

    With a `weekday` (0 is Monday), only those days are counted: (2, 1) is the second Tuesday.
    """

    number: int
    weekday: int | None = None

    def is_on(self, day: date) -> bool:
        if self.weekday not in (None, day.weekday()):
            return False
        step = 1 if self.weekday is None else 7
        if self.number == LAST:
            return day.day + step > monthrange(day.year, day.month)[1]
        return (day.day - 1) // step + 1 == self.number


@dataclass(frozen=True, slots=True, repr=False)
class Recurring:
    """A window in local time. It starts on `days` of the week (0 is Monday) and on `month_days`.

    It does not start on `holidays`. Only its seconds from `since` and before `until` count.
    """

    days: tuple[int, ...]
    start: time
    end: time
    zone: tzinfo
    month_days: tuple[MonthDay, ...] = ()
    holidays: frozenset[date] = frozenset()
    since: int = -FOREVER
    until: int = FOREVER

    def __repr__(self) -> str:
        # Stores keep a hash of this text, so it must not change for a plain weekly window.
        text = f"days={self.days!r}, start={self.start!r}, end={self.end!r}, zone={self.zone!r}"
        if self.month_days or self.holidays or self.is_limited:
            month_days = [tuple(day) for day in self.month_days]
            text += f", {month_days}, {_digest(self.holidays)}, {self.since}, {self.until}"
        return f"Weekly({text})"

    @property
    def is_limited(self) -> bool:
        return (self.since, self.until) != (-FOREVER, FOREVER)

    def within(self, start: int, end: int) -> list[Interval]:
        start, end = max(start, self.since), min(end, self.until)
        if start >= end:
            return []
        # A margin of two days covers any time zone offset, and a window that ends after midnight.
        first, last = ((start // DAY - 2) // _DAYS_PER_BLOCK, (end // DAY + 2) // _DAYS_PER_BLOCK)
        found = (each for block in range(first, last + 1) for each in _occurrences(self, block))
        return clip(union(found), start, end)

    def starts_on(self, day: date) -> bool:
        is_listed = day.weekday() in self.days or any(each.is_on(day) for each in self.month_days)
        return is_listed and day not in self.holidays


Weekly: TypeAlias = Recurring
Window: TypeAlias = Once | Recurring


def limits_of(window: Window) -> Interval:
    """Return the time in which the window occurs. An open end is -FOREVER or FOREVER."""
    return (window.start, window.end) if isinstance(window, Once) else (window.since, window.until)


def with_limits(window: Window, start: int, end: int) -> Window:
    return Once(start, end) if isinstance(window, Once) else replace(window, since=start, until=end)


def seconds_of(windows: Iterable[Window], start: int, end: int) -> list[Interval]:
    return union(each for window in windows for each in window.within(start, end))


def outside_service_hours(hours: Sequence[Recurring], start: int, end: int) -> list[Interval]:
    """While no entry is in force, there is service at all hours, as there is without entries."""
    in_force = union(clip(((entry.since, entry.until) for entry in hours), start, end))
    return subtract(in_force, seconds_of(hours, start, end))


def lost_to_holidays(hours: Sequence[Recurring], start: int, end: int) -> list[Interval]:
    """Return the seconds that are outside the service hours only because of a holiday."""
    usual = [replace(entry, holidays=frozenset()) for entry in hours if entry.holidays]
    if not usual:
        return []
    return intersect(seconds_of(usual, start, end), outside_service_hours(hours, start, end))


@lru_cache(maxsize=4096)
def _occurrences(window: Recurring, block: int) -> tuple[Interval, ...]:
    """Return the occurrences that start in one block of days. Many calendars share them."""

    def second(day: date, clock: time) -> int:
        # A clock change can skip or repeat a local time. The default, fold=0, reads such a time
        # with the offset that applied before the change.
        return int(datetime.combine(day, clock, window.zone).timestamp())

    overnight = timedelta(days=window.end <= window.start)
    first = date(1970, 1, 1).toordinal() + block * _DAYS_PER_BLOCK
    days = filter(window.starts_on, map(date.fromordinal, range(first, first + _DAYS_PER_BLOCK)))
    return tuple((second(day, window.start), second(day + overnight, window.end)) for day in days)


@lru_cache(maxsize=256)
def _digest(holidays: frozenset[date]) -> str:
    return blake2b(" ".join(map(str, sorted(holidays))).encode(), digest_size=16).hexdigest()
