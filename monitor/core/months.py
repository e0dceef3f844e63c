"""Calendar months as numbers: twelve times the year, plus 0 for January to 11 for December."""

from calendar import monthrange
from datetime import datetime, tzinfo


def month_number(second: int, zone: tzinfo) -> int:
    moment = datetime.fromtimestamp(second, zone)
    return moment.year * 12 + moment.month - 1


def month_start(number: int, zone: tzinfo, day: int = 1) -> int:
    """Return the first second of a day in the month, or of its last day if it is too short."""
    year, month = number // 12, number % 12 + 1
    return int(datetime(year, month, min(day, monthrange(year, month)[1]), tzinfo=zone).timestamp())
