"""Find the columns that say when a row starts, and when it ends or how long it lasts."""

import re
from contextlib import suppress
from itertools import pairwise

from monitor.core.intervals import length, union
from monitor.inputs.files import column_names as known
from monitor.inputs.files.column_names import normalized_name, words
from monitor.inputs.files.columns import Columns
from monitor.inputs.files.values import duration

OUTAGE = "outage"
UPTIME = "uptime"
DURATION_FIELDS = ("seconds", "end", "minutes")

_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m\.?|uhr|z|[+-][\d:]+)?")
_WITH_UNIT = re.compile(r"\d ?(d|h|m(?!s)|s)|\d:\d\d:\d\d")
_UNIT_WORDS = {
    60: {"min", "mins", "minutes", "minuten", "minutos"},
    3600: {"h", "hr", "hrs", "hours", "stunden", "heures", "horas"},
    0.001: {"ms", "millis", "milliseconds"},
    1: {"s", "sec", "secs", "seconds", "sekunden", "acct", "acctsessiontime"},
}
_SESSION_TIME = ("acct_session_time", "acctsessiontime")


def assign_times(columns: Columns) -> None:
    """Assign `time`, and `end` if the rows have one."""
    # Beside a timestamp, `time` is often ping's name for the round-trip time.
    if (
        "time" in columns.assigned
        and "time" not in columns.set_by_user
        and not columns.holds_times(columns.assigned["time"][0])
        and any(map(columns.holds_times, columns.unassigned(known.TIME)))
    ):
        del columns.assigned["time"]
    if "type" not in columns.assigned:
        _assign_down_and_up(columns)
        _assign_by_words(columns, "end", known.END_WORDS | known.RECOVERY_WORDS)
    # A "start" column may hold the start time of the probing program. It takes precedence
    # over other time columns only if the rows also have an end or a duration.
    if columns.has(*DURATION_FIELDS) or _duration_columns(columns):
        _assign_by_words(columns, "time", known.START_WORDS | known.DOWN_WORDS)
    timelike = [name for name in columns.unassigned() if columns.holds_times(name)]
    times_of_day = [name for name in timelike if _is_time_of_day(columns, name)]
    if len(timelike) == 2 and len(times_of_day) == 1 and _date_columns(columns):
        columns.assign("time", times_of_day)
    named = columns.unassigned(known.TIME)
    columns.assign("time", [name for name in named if name in timelike] or named)
    _assign_by_words(columns, "time", known.START_WORDS)
    columns.assign("time", [name for name in timelike if name in columns.unassigned()])
    if not columns.has("time"):
        raise columns.error("no column holds the time; add --map time=COLUMN")
    _add_dates(columns)


def assign_duration(columns: Columns) -> None:
    """Assign a column such as `Duration`, if its name or its values give the unit."""
    if not columns.has(*DURATION_FIELDS):
        names = _duration_columns(columns)
        usable = [name for name in names if unit_of(name)]
        usable += [name for name in names if columns.mostly(name, _WITH_UNIT.search)]
        columns.assign("seconds", usable[:1])


def unit_of(column: str) -> float | None:
    """Return the seconds per unit, for a column such as `Duration (min)`."""
    return next((unit for unit, names in _UNIT_WORDS.items() if words(column) & names), None)


def lasts_until_next_row(columns: Columns) -> bool:
    """Return False if a state's duration is that of something else, such as the state before."""
    starts, ends = columns.times("time"), _ends(columns)
    fits: list[bool] = []
    for rows in columns.rows_by_link():
        periods = sorted((start, ends[row] or start) for row in rows if (start := starts[row]))
        fits += (abs(b[0] - a[1]) <= min(60, a[1] - a[0]) for a, b in pairwise(periods))
    return 3 * sum(fits) >= 2 * len(fits) - 2


def _ends(columns: Columns) -> list[float | None]:
    starts, ends = columns.times("time"), columns.times("end")
    for field, unit in (("seconds", 1), ("minutes", 60)):
        for name in columns.assigned.get(field, ())[:1]:
            for row, record in enumerate(columns.sample):
                with suppress(ValueError):
                    seconds = duration(record.get(name), ".", unit_of(name) or unit)
                    ends[row] = ends[row] or (starts[row] or 0) + min(max(0, seconds), 10**10)
    return ends


def outage_or_uptime(columns: Columns) -> str:
    """Decide whether rows that have only a period list the outages or the time between them."""
    start, end = (
        {word for name in columns.assigned.get(field, ()) for word in words(name)}
        for field in ("time", "end")
    )
    everything = {word for name in columns.names for word in words(name)}
    if start & known.UP_WORDS:
        return UPTIME
    if (start | end) & (known.OUTAGE_WORDS | known.DOWN_WORDS):
        return OUTAGE
    if bool(everything & known.SESSION_WORDS) != bool(everything & known.OUTAGE_WORDS):
        return UPTIME if everything & known.SESSION_WORDS else OUTAGE
    starts, ends = columns.times("time"), _ends(columns)
    for rows in columns.rows_by_link():
        periods = union((int(a), int(b)) for row in rows if (a := starts[row]) and (b := ends[row]))
        if periods and len(rows) > 2 and length(periods) > 0.6 * (periods[-1][1] - periods[0][0]):
            raise columns.error(
                "the rows cover most of the time, so they may not be outages. If they are the "
                "periods in which the link was up, add --set type=uptime; if they are outages, "
                "add --set type=outage"
            )
    return OUTAGE


def _duration_columns(columns: Columns) -> list[str]:
    return [
        name
        for name in columns.unassigned()
        if words(name) & known.DURATION_WORDS or normalized_name(name) in _SESSION_TIME
    ]


def _assign_down_and_up(columns: Columns) -> None:
    """Assign a pair such as `Down at` and `Up at`. The earlier one starts the period."""
    if not (columns.is_open("time") and columns.is_open("end")):
        return
    down, up = (
        _with_words(columns, among, known.END_WORDS) for among in (known.DOWN_WORDS, known.UP_WORDS)
    )
    if down and up and down != up:
        _assign_parts(columns, "time", down)
        _assign_parts(columns, "end", up)
        pairs = zip(columns.times("time"), columns.times("end"), strict=True)
        if sum((a > b) - (a < b) for a, b in pairs if a is not None and b is not None) > 0:
            assigned = columns.assigned
            assigned["time"], assigned["end"] = assigned["end"], assigned["time"]


def _assign_by_words(columns: Columns, field: str, among: frozenset[str]) -> None:
    if columns.is_open(field):
        _assign_parts(columns, field, _with_words(columns, among))


def _with_words(
    columns: Columns, among: frozenset[str], unless: frozenset[str] = frozenset()
) -> list[str]:
    # The values are checked, because `from` and `to` may also name the two ends of a link.
    return [
        name
        for name in columns.unassigned()
        if words(name) & among
        and not words(name) & unless
        and name not in ("_start", "_stop")  # The range of an InfluxDB query.
        and (columns.holds_times(name) or not columns.values(name))
    ]


def _assign_parts(columns: Columns, field: str, names: list[str]) -> None:
    times = [name for name in names if _is_time_of_day(columns, name)]
    if len(names) == 2 and len(times) == 1:
        columns.assigned[field] = (*(name for name in names if name not in times), times[0])
    else:
        columns.assign(field, names)


def _is_time_of_day(columns: Columns, name: str) -> bool:
    return columns.mostly(name, _TIME_OF_DAY.fullmatch)


def _date_columns(columns: Columns) -> list[str]:
    return [
        name
        for name in columns.unassigned()
        if (normalized_name(name) in known.DATE and columns.holds_times(name))
        or columns.mostly(name, re.compile(r"\d+([-./])\w+\1\d+").fullmatch)
    ]


def _add_dates(columns: Columns) -> None:
    """Join the date to a start or an end that has only the time of day."""
    dates = _date_columns(columns)[:1]
    for field in ("time", "end"):
        names = columns.assigned.get(field, ())
        if len(names) == 1 and dates and _is_time_of_day(columns, names[0]):
            columns.assigned[field] = (*dates, *names)
        elif len(names) == 2:
            dates = [names[0]]
