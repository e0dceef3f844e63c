"""Converts timestamps to and from epoch seconds."""

import math
import re
from datetime import UTC, datetime, timedelta

DAY = 86400
YEAR = 365 * DAY
# Later than any event, because timestamps from this value up are read as milliseconds.
FOREVER = 10**11

_EPOCH = datetime.fromtimestamp(0, UTC)
_NUMBER = re.compile(r"[0-9]{1,20}(\.[0-9]+)?")
_LEAP_SECOND = re.compile(r"(?<=[T ]\d\d:\d\d:)60")


def epoch_seconds(time: float | str) -> float:
    """Parse RFC 3339, or epoch seconds, milli-, micro- or nanoseconds. May raise ValueError."""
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
