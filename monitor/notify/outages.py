"""Read outages and recoveries from the part of a live timeline that is certain."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from monitor.core.live.tracker import Tracker
from monitor.core.timeline import Run, State
from monitor.core.times import FOREVER

# Only a service's timeline has the state EXCLUDED. It marks an outage that exclusions cover.
_DOWN = (State.UNAVAILABLE, State.EXCLUDED)


class Outage(NamedTuple):
    """`end` follows its last unavailable second. `recovered_at` is 0 while it is not over."""

    start: int
    end: int
    ends_excluded: bool
    recovered_at: int = 0


def outages_after(tracker: Tracker, since: int) -> Iterator[Outage]:
    """Yield the outages that were not over at `since`, each from its true start."""
    timeline, outage = tracker.timeline, None
    for run in _certain_runs(tracker, _outage_start(tracker, since)):
        if run.state in _DOWN:
            continues = outage and run.start - outage.end <= timeline.forget
            is_excluded = _excluded_seconds(tracker, run._replace(start=run.end - 1)) > 0
            outage = Outage(
                outage.start if outage and continues else run.start, run.end, is_excluded
            )
        elif outage and run.state is State.AVAILABLE:
            yield outage._replace(recovered_at=run.start)
            outage = None
    if outage and tracker.state is State.UNAVAILABLE:
        yield outage


def recovery_after(tracker: Tracker, second: int, corrected_until: int) -> int | None:
    """Return the start of the first available run that reaches past `second`.

    A correction may have put available time into an outage that still goes on. That is no recovery.
    """
    runs = _certain_runs(tracker, second)
    for run in runs:
        if run.state is State.AVAILABLE and (run.end > corrected_until or run is runs[-1]):
            return tracker.timeline.start_of(run.start)
    return None


def downtime(tracker: Tracker, start: int, end: int) -> tuple[int, int]:
    """Return the measured unavailable seconds, and how many of them are excluded."""
    runs = [run for run in tracker.timeline.runs(start, end) if run.state in _DOWN]
    excluded = sum(_excluded_seconds(tracker, run) for run in runs)
    return sum(run.end - run.start for run in runs), excluded


def _excluded_seconds(tracker: Tracker, run: Run) -> int:
    if run.state is State.EXCLUDED:
        return run.end - run.start
    return tracker.timeline.calendar.seconds(run.start, run.end)


def _certain_runs(tracker: Tracker, since: int) -> Sequence[Run]:
    """Return the confirmed runs with a known state, and an outage that is certain before that."""
    timeline, confirmed = tracker.timeline, tracker.confirmed_until
    runs = [run for run in timeline.runs(since, confirmed) if run.state]
    if tracker.state is State.UNAVAILABLE and not (runs and runs[-1].state in _DOWN):
        later = timeline.runs(max(since, confirmed), FOREVER)
        runs += [run for run in later if run.state in _DOWN][:1]
    return runs


def _outage_start(tracker: Tracker, second: int) -> int:
    """Go back to the start of an outage that is not over at this second."""
    timeline = tracker.timeline
    second = min(second, timeline.end)
    while earlier := timeline.runs(timeline.start_of(second - 1), second):
        run = earlier[-1]
        if run.state is State.AVAILABLE or (not run.state and second - run.start > timeline.forget):
            break
        second = run.start
    return second
