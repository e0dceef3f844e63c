"""Timelines and calendars for HTML pages. `templates/parts.html` and `base.css` style them."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, timedelta, tzinfo
from functools import cache
from itertools import groupby
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from monitor.core.accounting.figures import Figures
from monitor.core.intervals import union
from monitor.core.text import printable
from monitor.core.timeline import Run, State
from monitor.core.times import DAY
from monitor.reports.periods import Part, Unit, midnight, parts
from monitor.reports.render import quality_wording, wording
from monitor.reports.runs import cut

# A timeline has this many columns, which limits its size for any number of runs.
_COLUMNS = 1000
_MIN_MARK_COLUMNS = 2
_MAX_TICKS = 8
_CLOCK_STEPS = (1, 5, 15, 30, 60, 120, 300, 900, 1800, 3600, 7200, 10800, 21600, 43200)
_CLASSES = {
    State.AVAILABLE: "up",
    State.UNAVAILABLE: "down",
    State.UNKNOWN: "unknown",
    State.EXCLUDED: "excluded",
}


class Day(NamedTuple):
    """A cell of a calendar. `state` is a CSS class, and `text` shows the state without colour."""

    day: date
    state: str = "outside"
    text: str = ""
    title: str = ""


class Month(NamedTuple):
    title: str
    weeks: list[list[Day | None]]


@cache
def templates() -> Environment:
    """Return the Jinja environment, which escapes HTML and control characters in every value.

    Other pages add their own template loader with `overlay`.
    """
    environment = Environment(
        loader=PackageLoader("monitor.reports.render"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.globals.update(words=wording, quality_words=quality_wording, timeline=timeline)
    return environment


def timeline(
    runs: Sequence[Run], start: int, end: int, now: int, description: str, marks_gaps: bool = False
) -> Markup:
    """Return an SVG of the states, to scale. Each outage also gets a mark of a minimum width.

    With `marks_gaps`, so does unknown time that is too short to be seen in the band.
    """

    def column(second: int) -> int:
        return round((second - start) * _COLUMNS / (end - start))

    past = cut(runs, start, min(end, now))
    shapes = [
        _rectangle(column(run.start), column(run.end), _CLASSES[run.state], 'y="40%" height="60%"')
        for run in past
        if column(run.start) < column(run.end)
    ]

    def marks(marked: Iterable[Run], state: str, height: str) -> list[str]:
        columns = union(
            (low, max(column(run.end), low + _MIN_MARK_COLUMNS))
            for run in marked
            for low in [min(column(run.start), _COLUMNS - _MIN_MARK_COLUMNS)]
        )
        return [_rectangle(low, high, state, height) for low, high in columns]

    if marks_gaps:
        unknown = (run for run in past if run.state is State.UNKNOWN)
        short = (run for run in unknown if column(run.end) - column(run.start) < _MIN_MARK_COLUMNS)
        shapes += marks(short, "gap", 'y="70%" height="30%"')
    shapes += marks((r for r in past if r.state is State.UNAVAILABLE), "mark", 'height="42%"')
    frame = Markup('<svg class="timeline" role="img" aria-label="{}">{}</svg>')
    return frame.format(printable(description), Markup("".join(shapes)))


def _rectangle(low: int, high: int, state: str, height: str) -> str:
    x, width = low * 100 / _COLUMNS, (high - low) * 100 / _COLUMNS
    return f'<rect class="{state}" x="{x:g}%" width="{width:g}%" {height}/>'


def ticks(start: int, end: int, zone: tzinfo) -> list[tuple[float, str]]:
    """Return the position in percent and the label of each tick on a timeline's axis."""
    if end - start > 3 * DAY:
        is_long = end - start > 100 * DAY
        days = [
            part.first_day for part in parts(start, end, Unit.month if is_long else Unit.day, zone)
        ]
        marks = [
            (midnight(day, zone), f"{day:%b %Y}" if is_long else f"{day.day} {day:%b}")
            for day in days[:: -(-len(days) // _MAX_TICKS)]
        ]
    else:
        marks = list(_clock_ticks(start, end, zone))
    return [
        (round(100 * (second - start) / (end - start), 2), label)
        for second, label in marks
        # A label at the very end would not fit on the page.
        if 0 <= second - start < 0.94 * (end - start)
    ]


def _clock_ticks(start: int, end: int, zone: tzinfo) -> Iterator[tuple[int, str]]:
    step = next(step for step in _CLOCK_STEPS if step * _MAX_TICKS >= end - start)
    first = midnight(datetime.fromtimestamp(start, zone).date(), zone)
    for second in range(start + (first - start) % step, end, step):
        moment = datetime.fromtimestamp(second, zone)
        clock = f"{moment:%H:%M:%S}" if step < 60 else f"{moment:%H:%M}"
        yield second, f"{moment.day} {moment:%b}" if clock == "00:00" else clock


def calendar(days: Sequence[tuple[Part, Figures]], now: int) -> list[Month]:
    """Arrange the days in months and weeks. A week starts on Monday."""
    months = []
    for first, own in groupby(days, lambda each: each[0].first_day.replace(day=1)):
        cells = {part.first_day: _day(part, figures, now) for part, figures in own}
        monday = min(cells) - timedelta(days=min(cells).weekday())
        weeks = [
            [
                cells.get(day, Day(day)) if day.month == first.month else None
                for day in (monday + timedelta(days=offset + step) for step in range(7))
            ]
            for offset in range(0, (max(cells) - monday).days + 1, 7)
        ]
        months.append(Month(f"{first:%B %Y}", weeks))
    return months


def _day(part: Part, figures: Figures, now: int) -> Day:
    if part.start >= now:
        return Day(part.first_day)
    unknown = figures.unknown_seconds - max(0, part.end - now)
    if down := figures.unavailable_seconds:
        state, text = "down" if down >= 3600 else "brief", wording.duration(down, 1)
    elif not figures.observed_seconds:
        state, text = ("unknown", "?") if unknown > 0 else ("excluded", "excl")
    elif unknown * 9 > figures.observed_seconds:
        state, text = "unknown", "✓?"
    else:
        state, text = "up", "✓"
    title = (
        f"{part.label}: {wording.availability(figures)} available, "
        f"{wording.duration(down)} down, {wording.coverage(figures)} coverage"
    )
    return Day(part.first_day, state, text, title)
