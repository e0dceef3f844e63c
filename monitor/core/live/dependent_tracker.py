"""The live figures of a connection that has `depends_on`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from monitor.core.accounting.dependency_time import (
    Down,
    OutageRules,
    dependency_time,
    with_dependency_time,
)
from monitor.core.accounting.exclusions import Calendar
from monitor.core.live.connection_tracker import ConnectionTracker
from monitor.core.live.tracker import StateChange, Tracker
from monitor.core.live.withdrawals import Correction
from monitor.core.timeline import Cause, Run, State, first_difference
from monitor.core.times import FOREVER


@dataclass(slots=True)
class Upstream:
    """What a dependent connection needs to know about its dependencies, at any distance."""

    down: list[Down] = field(default_factory=list)
    # The dependency that is unavailable now, if there is one.
    cause: str | None = None
    # The connections that may have to be waited for, slowest first. Each has its `confirmed_until`,
    # and the time at which its evidence becomes stale.
    slowest: Sequence[tuple[int, int]] = ()

    def confirmed_until(self, newest: int) -> int:
        """`newest` is how far the dependent is confirmed. A stale dependency is not waited for."""
        return next((until for until, stale_at in self.slowest if stale_at >= newest), FOREVER)


class DependentTracker(Tracker):
    """Derives a timeline, a state and counters from the tracker of the measured states.

    It continues the counters of that tracker, and `hand_back` returns them. `state` is the last
    state that was announced, so dependency time does not change it.
    """

    __slots__ = (
        "_announced_from",
        "_rules",
        "_rules_key",
        "causes",
        "connection",
        "has_open_outage",
        "measured",
        "stays_down",
        "waits_for_upstream",
    )

    def __init__(self, measured: ConnectionTracker) -> None:
        super().__init__(measured.name, measured.timeline.copy())
        self.measured, self.connection = measured, measured.connection
        self.continue_from(measured)
        self.dirty_from = 0
        # The streams that caused the latest measured outage.
        self.causes: tuple[Cause, ...] = ()
        # Whether the latest measured outage may still have to be announced, and whether that needs
        # more evidence from a dependency.
        self.has_open_outage = self.waits_for_upstream = False
        # Whether the measured state is unavailable, and no recovery waits to be announced.
        self.stays_down = False
        # The start of the last outage that was announced before it was counted.
        self._announced_from = 0
        self._rules: OutageRules | None = None
        self._rules_key: object = None

    def hand_back(self) -> None:
        """Let the measured tracker continue the counters, because the dependencies are gone."""
        measured, until = self.measured, self.confirmed_until
        measured.continue_from(self)
        measured.note_correction(
            Correction.of_runs(self.timeline.runs(0, until), measured.timeline.runs(0, until))
        )
        self.connection.note_change(until)

    def set_calendar(self, calendar: Calendar, difference: Correction) -> None:
        since, _ = difference.period()
        self.timeline.recount(calendar, since)
        if since < self.timeline.end:
            self.note_correction(difference)

    def try_fast_update(self, upstream: Upstream) -> bool:
        """Extend the last run, if it is available and nothing else has happened."""
        measured, timeline, end = self.measured, self.timeline, self.timeline.end
        source = measured.timeline
        is_up = self.state is measured.state is State.AVAILABLE and not self.has_open_outage
        same_rules = self._rules_key == (self.connection.rule_history, len(self.connection.streams))
        if not (is_up and same_rules and end <= self.dirty_from and end <= source.end):
            return False
        same_last_run = timeline.start_of(end) == source.start_of(source.end) < self.confirmed_until
        if not same_last_run or source.last_known(source.end) != (State.AVAILABLE, source.end):
            return False
        timeline.end, self.dirty_from = source.end, FOREVER
        self._advance_counters(measured.confirmed_until)
        self.degraded, self.fresh_until = measured.degraded, measured.fresh_until
        self.stale_after, self.cause = measured.stale_after, upstream.cause
        return True

    def update_timeline(self, upstream: Upstream, kept_from: int) -> int:
        """Write the timeline again from `dirty_from` on. Return the first second that changed."""
        measured, timeline, connection = self.measured, self.timeline, self.connection
        is_first, key = self._rules is None, (connection.rule_history, len(connection.streams))
        if self._rules is None or key != self._rules_key:
            self._rules, self._rules_key, self.dirty_from = OutageRules([connection]), key, 0
        if self.dirty_from == FOREVER:
            return FOREVER
        # A change can make an earlier remainder long or short, and that remainder has a context.
        since = max(kept_from, self._back(min(self.dirty_from, timeline.end), self._rules))
        runs = measured.timeline.runs(max(kept_from, self._back(since, self._rules)), FOREVER)
        parts = dependency_time(runs, upstream.down, self._rules).parts
        old, self.dirty_from = timeline.runs(since, FOREVER), FOREVER
        self._replace_timeline(
            since, with_dependency_time(measured.timeline.runs(since, FOREVER), parts)
        )
        if is_first and connection.first_event < kept_from:
            # After a restart, the dependency time in deleted history is no longer known. It must
            # not look like a correction.
            sums, (up, down, outages) = (
                timeline.sums_at(self.confirmed_until),
                self.counter_baseline,
            )
            self.counter_baseline = (up, max(down, sums[1]), max(outages, sums[2]))
        self._regroup_outages(measured.timeline.forget)
        timeline.trim(kept_from)
        return first_difference(old, timeline.runs(since, FOREVER))

    def confirm(self, upstream: Upstream, now: int) -> list[StateChange]:
        """Update the counters and the state, and return the changes of state."""
        measured, timeline, before = self.measured, self.timeline, self.confirmed_until
        counted = certain = measured.confirmed_until
        is_down = measured.state is State.UNAVAILABLE
        if is_down and measured.timeline.last_known(counted)[0] is not State.UNAVAILABLE:
            # The outage is certain, although another stream has not reported those seconds.
            certain = max(counted, min(measured.fresh_until, measured.timeline.end))
        decided = max(before, self._decided_until(upstream, certain))
        self._advance_counters(min(counted, decided))
        if self.confirmed_until >= counted:
            self.degraded = measured.degraded

        until = self.confirmed_until
        runs = timeline.runs(max(before, self._announced_from), until)
        state, end = timeline.last_known(min(until, now))
        last = Run(end - 1, end, state)
        self._announced_from = 0
        if state is not State.UNAVAILABLE:
            for run in timeline.runs(until, decided):
                if run.state is State.UNAVAILABLE:
                    last, self._announced_from = run, run.start
                    break
        changes = self._follow_states([*runs, last])

        is_explained = self._explain(upstream, min(decided, now), now)
        is_current = last.end >= min(until, now)
        self.fresh_until = measured.fresh_until if is_current else min(end, measured.fresh_until)
        if is_explained:
            self.fresh_until = 0
        undecided = {run.state for run in measured.timeline.runs(decided, certain)}
        self.stays_down = is_down and State.AVAILABLE not in undecided
        is_announced = self.stays_down and self.state is State.UNAVAILABLE
        self.has_open_outage = (is_explained or decided < certain) and not is_announced
        self.stale_after = measured.stale_after
        return [
            StateChange(self.name, up, timeline.start_of(since), () if up else self.causes)
            for _, up, since, _ in changes
        ]

    def _regroup_outages(self, forget: int) -> None:
        """Group past outages by `forget`. The outage counter must not see that as a correction."""
        timeline = self.timeline
        if timeline.forget != forget:
            before, timeline.forget = timeline.sums_at(self.confirmed_until)[2], forget
            timeline.recount(timeline.calendar, 0)
            gain = timeline.sums_at(self.confirmed_until)[2] - before
            available, unavailable, outages = self.counter_baseline
            self.counter_baseline = (available, unavailable, max(0, outages + gain))

    def _explain(self, upstream: Upstream, decided: int, now: int) -> bool:
        """Set `cause`, and return whether the latest measured state is dependency time."""
        measured, self.cause = self.measured, upstream.cause
        if upstream.cause and measured.state is State.UNAVAILABLE:
            return True
        until = measured.timeline.last_known(decided)[1]
        if until <= self.timeline.last_known(decided)[1]:
            return False
        if not self.cause and measured.current_state(now):
            # The dependency has recovered, and the connection may be about to follow.
            self.cause = upstream.down[-1][2] if upstream.down else None
        return True

    def _decided_until(self, upstream: Upstream, certain: int) -> int:
        """Return the first unavailable second that may still become dependency time, or stop being
        it. Available seconds wait for nothing."""
        source, rules = self.measured.timeline, self._rules
        assert rules is not None
        later = source.runs(max(self.confirmed_until, upstream.confirmed_until(certain)), certain)
        limit = next((run.start for run in later if run.state is State.UNAVAILABLE), certain)
        self.waits_for_upstream = limit < certain
        runs = source.runs(self._back(limit, rules), limit)
        return min(limit, dependency_time(runs, upstream.down, rules).open_from)

    def _back(self, second: int, rules: OutageRules) -> int:
        """Go back by `enter` unavailable seconds, but not across an available second."""
        source, missing = self.measured.timeline, rules.longest_enter
        while missing > 0:
            state, end = source.last_known(second)
            if state is not State.UNAVAILABLE:
                break
            second = max(source.start_of(end - 1), end - missing)
            missing -= end - second
        return second


# The tracker that has a connection's figures.
FiguresTracker: TypeAlias = ConnectionTracker | DependentTracker
