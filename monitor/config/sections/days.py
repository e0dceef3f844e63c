"""The `days` of a recurring window: days of the week, and days of the month."""

import re
from collections.abc import Iterable
from typing import Annotated

from pydantic import AfterValidator

from monitor.config.parsing.values import Items, NonEmptyText, quote_value
from monitor.core.accounting.windows import LAST, ORDINALS, MonthDay

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_NUMBERS = {word: number for number, word in ORDINALS.items()} | {
    word: number for number, word in enumerate(("1st", "2nd", "3rd", "4th", "5th"), 1)
}
# A number alone is refused, because other programs use 1 for Monday.
_DAY_OF_MONTH = re.compile(r"day[ -]+0?([1-9]|[12][0-9]|3[01])")
_COUNTED_DAY = re.compile(rf"({'|'.join(_NUMBERS)})[ -]+([a-z]+)")
_WEEKLY_FORMS = "a list such as [sat, sun], a range such as mon-fri, or daily"
_MONTHLY_FORMS = "second tue, last fri, day 1 or last day"


def parse_days(days: Iterable[str]) -> tuple[tuple[int, ...], tuple[MonthDay, ...]]:
    """Return the days of the week and the days of the month, each in a fixed order."""
    of_week: set[int] = set()
    of_month: set[MonthDay] = set()
    for text in days:
        if day := _month_day(text):
            of_month.add(day)
        else:
            of_week.update(_weekdays(text))
    in_order = sorted(of_month, key=lambda day: (day.number == LAST, day.number, str(day.weekday)))
    return tuple(sorted(of_week)), tuple(in_order)


def _weekday(word: str) -> int | None:
    return next((n for n, day in enumerate(_DAYS) if len(word) >= 3 and day.startswith(word)), None)


def _weekdays(text: str) -> list[int]:
    """Return an empty list if the text does not name days of the week."""
    words = [word.strip() for word in text.lower().split("-")]
    if words == ["daily"]:
        return list(range(7))
    first, last = _weekday(words[0]), _weekday(words[-1])
    if first is None or last is None or len(words) > 2:
        return []
    return [(first + step) % 7 for step in range((last - first) % 7 + 1)]


def _month_day(text: str) -> MonthDay | None:
    text = text.strip().lower()
    if match := _DAY_OF_MONTH.fullmatch(text):
        return MonthDay(int(match[1]))
    match = _COUNTED_DAY.fullmatch(text)
    if match and (match[2] == "day" or _weekday(match[2]) is not None):
        return MonthDay(_NUMBERS[match[1]], _weekday(match[2]))
    return None


def _check_weekday(text: str) -> str:
    if not _weekdays(text):
        problem = "is not a day of the week" if _month_day(text) else "is not a day"
        raise ValueError(f"{quote_value(text)} {problem}; write {_WEEKLY_FORMS}")
    return text


def _check_day(text: str) -> str:
    if not _weekdays(text) and not _month_day(text):
        raise ValueError(
            f"{quote_value(text)} is not a day; write {_WEEKLY_FORMS}; "
            f"for a day of each month, write it like {_MONTHLY_FORMS}"
        )
    return text


def _check_not_empty(days: tuple[str, ...]) -> tuple[str, ...]:
    if not days:
        raise ValueError("is empty; list the days, as in [sat, sun]")
    return days


Days = Annotated[
    Items[Annotated[NonEmptyText, AfterValidator(_check_day)]], AfterValidator(_check_not_empty)
]
Weekdays = Annotated[
    Items[Annotated[NonEmptyText, AfterValidator(_check_weekday)]], AfterValidator(_check_not_empty)
]
