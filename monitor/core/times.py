"""Converts timestamps to and from epoch seconds."""

import math
import re
from datetime import UTC, datetime, timedelta, tzinfo

DAY = 86400
YEAR = 365 * DAY
# Later than any event, because timestamps from this value up are read as milliseconds.
FOREVER = 10**11
# 2025. availmon did not exist before that year, so a clock that shows an earlier time is wrong.
EARLIEST_VALID_TIME = 1_735_689_600

_EPOCH = datetime.fromtimestamp(0, UTC)
_NUMBER = re.compile(r"[0-9]{1,20}(\.[0-9]+)?")
_LEAP_SECOND = re.compile(r"(?<=[T ]\d\d:\d\d:)60")

# Epoch seconds before this time (March 1973) have fewer than nine digits.
SHORT_EPOCH_END = 10**8
# The digits of a recent time in epoch seconds, milliseconds, microseconds and nanoseconds.
_EPOCH_DIGITS = (9, 10, 13, 16, 19)
_ISO_TIME = re.compile(r"[0-9]{4}-?[0-9]{2}-?[0-9]{2}($|[T ][0-9]{2}(?![.,]))")
_YEAR_LAST = re.compile(r"[0-9]{1,2}([-/.])[0-9]{1,2}\1[0-9]{2}")
_COMPACT_DATE = re.compile(r"(19[7-9][0-9]|20[0-9]{2})([0-9]{2}){0,5}")


def parse_time(
    text: str, zone: tzinfo, now: int | None = None, *, short_epoch: bool = False
) -> float:
    """Parse a time that a person typed, and return epoch seconds. May raise ValueError.

    A date means its first second, and a time without an offset is in `zone`. Text that has two
    possible meanings is refused. `@` before a number marks it as an epoch time. `short_epoch`
    also accepts numbers such as 3600, for data whose times count from 0.
    """
    text = text.strip()
    if text == "now" and now is not None:
        return now
    if text.startswith("@") and _NUMBER.fullmatch(text[1:]):
        return epoch_seconds(text[1:])
    if _NUMBER.fullmatch(text):
        digits = text.partition(".")[0]
        is_short = digits == "0" or (short_epoch and len(digits) < 8 and digits[0] != "0")
        if is_short or _is_epoch(digits, now):
            return epoch_seconds(text)
        raise ValueError(
            f"{text!r} could be a date or epoch seconds; write it like {_example(digits)}, "
            f"or as @{text} for epoch seconds"
        )
    if _ISO_TIME.match(text.upper()):
        try:
            moment = datetime.fromisoformat(_LEAP_SECOND.sub("59", text.upper()))
        except ValueError:
            pass
        else:
            return _from_rfc3339(moment.replace(tzinfo=moment.tzinfo or zone).isoformat())
    cause = ", because countries order day and month differently" * bool(_YEAR_LAST.match(text))
    raise ValueError(f"{text[:40]!r} is not a time{cause}; write it like 2026-03-01T01:00:00Z")


def _is_epoch(digits: str, now: int | None) -> bool:
    """Return whether the digits can only be meant as an epoch time."""
    if len(digits) not in _EPOCH_DIGITS or digits[0] == "0":
        return False
    if len(digits) == 9 or digits[0] == "1":
        return True
    # From 2033 on, epoch times look like 2026090112. Then the meaning that is nearer to now wins.
    for form in ("%Y%m%d%H", "%y%m%d%H%M"):
        try:
            as_date = datetime.strptime(digits[:10], form).replace(tzinfo=UTC)
        except ValueError:
            continue
        if 2000 <= as_date.year < 2100 and (
            now is None or abs(as_date.timestamp() - now) < abs(int(digits[:10]) - now)
        ):
            return False
    return True


def _example(digits: str) -> str:
    """Return the date that the digits probably mean, in a form that is accepted."""
    if _COMPACT_DATE.fullmatch(digits):
        full = digits + "00000101000000"[len(digits) :]
        try:
            moment = datetime.fromisoformat(f"{full[:8]}T{full[8:]}")
        except ValueError:
            pass
        else:
            return moment.isoformat().removesuffix(":00")
    return "2026-03-01T01:00"


def epoch_seconds(time: float | str) -> float:
    """Parse RFC 3339, or epoch seconds, milli-, micro- or nanoseconds. May raise ValueError.

    This is for times that programs write. Use `parse_time` for times that people type.
    """
    if isinstance(time, str):
        if not _NUMBER.fullmatch(time):
            return _from_rfc3339(time)
        time = float(time) if "." in time else int(time)
    if not 0 <= time < 10**20:
        raise ValueError("an epoch time must be between 1970 and the year 5138")
    if time < FOREVER:
        return time
    unit = 10**3 if time < 10**14 else 10**6 if time < 10**17 else 10**9
    # Rounding must not move the last nanoseconds of a second into the next second.
    return min(time / unit, math.nextafter(time // unit + 1, 0))


def _from_rfc3339(text: str) -> float:
    try:
        moment = datetime.fromisoformat(_LEAP_SECOND.sub("59", text.upper()))
    except ValueError:
        raise ValueError(
            f"{text[:40]!r} is not a time; write 2026-01-01T00:00:00Z, or epoch seconds"
        ) from None
    if moment.tzinfo is None:
        raise ValueError(f"{text[:40]!r} has no time zone; add Z or an offset such as +01:00")
    seconds = (moment - _EPOCH).total_seconds()
    if not 0 <= seconds < FOREVER:
        raise ValueError(f"{text[:40]!r} is not between 1970 and the year 5138")
    return seconds


def format_time(second: float) -> str:
    return (_EPOCH + timedelta(seconds=math.floor(second))).strftime("%Y-%m-%dT%H:%M:%SZ")
