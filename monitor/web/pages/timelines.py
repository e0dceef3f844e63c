"""Reads the live timelines for the pages."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from monitor.core.accounting.contract_outages import ends_any_outage
from monitor.core.accounting.exclusions import Calendar
from monitor.core.accounting.figures import Outage, measure
from monitor.core.intervals import Interval, subtract
from monitor.core.live.live_figures import LiveFigures
from monitor.core.live.timeline_index import TimelineIndex
from monitor.core.live.tracker import Tracker
from monitor.core.observation import Observation
from monitor.core.streams.connection import Connection
from monitor.core.streams.failure_reasons import Failure
from monitor.core.timeline import Cause, Run, State, exclude
from monitor.core.times import YEAR
from monitor.daemon.snapshot import is_excluded
from monitor.reports.runs import cut

STRIP_CELLS = 48
# A row of the overview adds up loss and delay in one step. More runs would block ingest too long.
MAX_QUALITY_RUNS = 5000
_MAX_MARGIN = 10 * YEAR
# Reading causes from the evidence blocks ingest, so only the two ends of a long outage are read.
_CAUSES_MAX_SECONDS = 1800


def condition(state: int, is_excluded: bool) -> str:
    return "excluded" if is_excluded else State(state).name.lower()


def condition_of(tracker: Tracker, now: int) -> str:
    return condition(tracker.current_state(now), is_excluded(tracker, now))


def refresh_services(names: list[str], live: LiveFigures) -> Iterator[None]:
    """Call this before `tracker_of`, which refreshes only connections."""
    if services := [name for name in names if name in live.services]:
        yield from live.live_services.refresh(services)


def tracker_of(name: str, live: LiveFigures) -> Tracker:
    return live.services.get(name) or live.refresh_named(name) or live.without_events(name)


def has_deleted_history(name: str, start: int, end: int, live: LiveFigures) -> bool:
    service = live.services.get(name)
    oldest = service.members.oldest if service else live.engine.connections.get(name)
    return bool(oldest and oldest.has_deleted_history(start, end, live.kept_from))


def window_sums(
    timeline: TimelineIndex, start: int, end: int, kept_from: int
) -> tuple[int, int, int, int]:
    """Return the available seconds, unavailable seconds, outages and excluded seconds."""
    kept = min(end, max(start, kept_from))
    up, down, outages, excluded = timeline.window(kept, end, timeline.sums_at(end))
    return up, down, outages, excluded + timeline.calendar.seconds(start, kept)


def complete_runs(
    timeline: TimelineIndex, excluded: list[Interval], start: int, end: int, kept_from: int
) -> list[Run]:
    """Return runs that cover the whole period. This can run in a thread, on a copy."""
    known = timeline.runs(max(start, kept_from), end)
    gaps = subtract([(start, end)], [run[:2] for run in known])
    return exclude(sorted([*known, *(Run(*gap, State.UNKNOWN) for gap in gaps)]), excluded)


def runs_with_whole_outages(
    timeline: TimelineIndex, start: int, end: int, live: LiveFigures, calendar: Calendar | None
) -> list[Run]:
    """Return the runs of the period, and of enough time around it that no outage is cut."""
    calendar, now, margin = calendar or timeline.calendar, live.observation.now, 60
    first = max(live.kept_from, timeline.starts[0] if timeline.starts else now)
    while True:
        low, high = max(0, start - margin), max(end, min(end + margin, now))
        runs = complete_runs(timeline, calendar.intervals(low, high), low, high, live.kept_from)
        has_start = low <= first or ends_any_outage(cut(runs, low, start), timeline.forget)
        has_end = high >= now or ends_any_outage(cut(runs, end, high), timeline.forget)
        if (has_start and has_end) or margin > _MAX_MARGIN:
            return runs
        margin *= 8


def outage_at(timeline: TimelineIndex, second: int, live: LiveFigures) -> Outage | None:
    runs = runs_with_whole_outages(timeline, second, second + 1, live, None)
    outages = measure(runs, timeline.forget).outages
    return next((each for each in outages if each.start <= second < each.end), None)


def outage_in_progress(tracker: Tracker, live: LiveFigures) -> Outage | None:
    now = live.observation.now
    if condition_of(tracker, now) != "unavailable":
        return None
    # The newest seconds may be good ones that have not yet ended the outage.
    until = min(now, tracker.timeline.end)
    while until > live.kept_from and (runs := tracker.timeline.runs(until - 1, until)):
        if runs[0].state is State.UNAVAILABLE:
            return outage_at(tracker.timeline, until - 1, live)
        until = tracker.timeline.start_of(until - 1)
    return None


def failed_streams(
    connection: Connection, outage: Outage, observation: Observation
) -> tuple[Cause, ...]:
    middle = min(outage.end, outage.start + _CAUSES_MAX_SECONDS)
    parts = [(outage.start, middle), (max(middle, outage.end - _CAUSES_MAX_SECONDS), outage.end)]
    runs = [
        run
        for low, high in parts
        if low < high
        for run in connection.timeline(low, high, observation)
    ]
    connection.unsaved = True  # so the next checkpoint frees the evidence loaded just now
    return tuple(dict.fromkeys(cause for run in runs for cause in run.causes))


def failures_of(name: str, outage: Outage, live: LiveFigures) -> list[Failure]:
    """Return what the sources said about the streams or members that caused an outage."""
    connections, period = live.engine.connections, (outage.start, outage.end)
    if name in live.services:
        members = filter(None, (connections.get(each.detail) for each in outage.causes))
        return sorted(each for own in members for each in own.failures(own.streams, *period))
    return connections[name].failures(outage.causes, *period) if name in connections else []


class Cell(NamedTuple):
    """A part of a strip. `state` is a CSS class."""

    start: int
    end: int
    state: str
    unavailable_seconds: int
    unknown_seconds: int


def strip(tracker: Tracker, start: int, live: LiveFigures) -> list[Cell]:
    """Each cell shows the worst that happened in it. Only a wholly observed cell is `up`."""
    timeline, now = tracker.timeline, live.observation.now
    # The events for the last few seconds are still on their way. That is not unknown time.
    end = min(now, timeline.end) if tracker.current_state(now) and timeline.end > start else now
    edges = [start + (end - start) * n // STRIP_CELLS for n in range(STRIP_CELLS + 1)]
    sums = [timeline.sums_at(max(edge, live.kept_from)) for edge in edges]
    cells = []
    for (low, high), (before, after) in zip(pairwise(edges), pairwise(sums), strict=True):
        up, down = after[0] - before[0], after[1] - before[1]
        excluded = after[3] - before[3] + timeline.calendar.seconds(low, high)
        unknown = high - low - up - down - excluded
        if down:
            state = "down"
        elif unknown:
            state = "partial" if up else "unknown"
        else:
            state = "excluded" if excluded else "up"
        if low < high:
            cells.append(Cell(low, high, state, down, unknown))
    return cells
