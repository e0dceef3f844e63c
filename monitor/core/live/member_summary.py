"""What a service needs to know about the present of its members, apart from their history."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from monitor.core.accounting import levels
from monitor.core.accounting.exclusions import Calendar
from monitor.core.accounting.levels import AVAILABLE, EXCLUDED_OUTAGE, OUTAGE, UNKNOWN, Levels
from monitor.core.live.dependent_tracker import DependentTracker, FiguresTracker
from monitor.core.rule_history import MIN_STALE_AFTER
from monitor.core.streams.connection import Connection
from monitor.core.timeline import State
from monitor.core.times import FOREVER


class Summary(NamedTuple):
    """Describes all the connections in a node, at any depth. The default describes none."""

    # The latest `confirmed_until`.
    newest: int = 0
    # The connections that a service may have to wait for, slowest first. Each has its
    # `confirmed_until`, and the latest `newest` at which it is not stale.
    slowest: Sequence[tuple[int, int]] = ()
    stale_after: int = MIN_STALE_AFTER
    last_change: int = 0
    last_event: float = 0
    # The connection with the earliest event.
    oldest: Connection | None = None
    # The recent levels, with every second that a connection has not confirmed taken as unknown.
    certain: Levels = ()
    # The level that follows from the present state and exclusions of each connection.
    present: int = UNKNOWN
    # False if every connection is stale or retired.
    has_state: bool = False
    # An unavailable dependency, because of which one of the connections is unknown.
    cause: str | None = None


NO_CONNECTIONS = Summary()


def of_connection(tracker: FiguresTracker, now: int, recent_seconds: int) -> Summary:
    timeline, confirmed = tracker.timeline, tracker.confirmed_until
    runs = timeline.runs(confirmed - recent_seconds, confirmed)
    certain = levels.from_runs(runs, timeline.calendar)
    if tracker.state is State.UNAVAILABLE and timeline.last_known(confirmed)[0] != tracker.state:
        # The connection has announced an outage that it has not counted yet. EXCLUDED_OUTAGE lets
        # a service announce it too, without counting it.
        ahead = (run for run in timeline.runs(confirmed, FOREVER) if run.state is tracker.state)
        if run := next(ahead, None):
            announced = levels.from_spans([(run.start, run.start + 1, EXCLUDED_OUTAGE)])
            certain = levels.overwritten(certain, announced)
    state = tracker.current_state(now)
    present = AVAILABLE if state is State.AVAILABLE else OUTAGE if state else UNKNOWN
    # A connection that waits for a dependency is not stale.
    measured = tracker.measured if isinstance(tracker, DependentTracker) else tracker
    return Summary(
        confirmed,
        ((confirmed, max(confirmed, measured.confirmed_until) + tracker.stale_after),),
        tracker.stale_after,
        timeline.starts[-1] if timeline.starts else 0,
        tracker.connection.last_event,
        tracker.connection,
        certain,
        _excluding(present, timeline.calendar, now),
        present != UNKNOWN,
        None if state else tracker.cause,
    )


def of_group(
    mode: Literal["all", "any"],
    members: Sequence[Summary],
    calendar: Calendar,
    now: int,
    recent_seconds: int,
) -> Summary:
    columns = list(zip(*members, strict=True))
    newests, waits, stale_afters, changes, events, connections, certains, presents = columns[:8]
    states, causes = columns[8:]
    newest = max(newests)
    slowest: list[tuple[int, int]] = []
    for confirmed, limit in sorted({each for own in waits for each in own}):
        # A connection does not matter if a slower one becomes stale no sooner.
        if limit >= newest and (not slowest or limit > slowest[-1][1]):
            slowest.append((confirmed, limit))
    certain = levels.cut(levels.combine(mode, certains), newest - recent_seconds, FOREVER)
    return Summary(
        newest,
        slowest,
        max(stale_afters),
        max(changes),
        max(events),
        min(filter(None, connections), key=lambda each: each.first_event, default=None),
        levels.excluding(certain, calendar),
        _excluding(min(presents) if mode == "all" else max(presents), calendar, now),
        any(states),
        next(filter(None, causes), None),
    )


def _excluding(level: int, calendar: Calendar, now: int) -> int:
    return EXCLUDED_OUTAGE if level == OUTAGE and calendar.seconds(now, now + 1) else level
