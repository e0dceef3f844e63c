"""The live figures of a service."""

from collections.abc import Iterator

from monitor.core.accounting import levels
from monitor.core.accounting.exclusions import Calendar
from monitor.core.accounting.levels import AVAILABLE, EXCLUDED_OUTAGE, OUTAGE, Levels
from monitor.core.intervals import subtract, union
from monitor.core.live.member_summary import NO_CONNECTIONS, Summary
from monitor.core.live.timeline_index import TimelineIndex
from monitor.core.live.tracker import CounterSnapshot, StateChange, Tracker
from monitor.core.live.withdrawals import Correction
from monitor.core.timeline import Run, State
from monitor.core.times import FOREVER

_CHANGES_PER_STEP = 2000


class ServiceTracker(Tracker):
    """Turns a service's levels into a timeline, a state and counters.

    The timeline has the state EXCLUDED where exclusions cover an outage. Its calendar has the
    exclusions that name the service. `calendar` and `forget` reach the timeline in the next update.
    The methods that read a long history are generators, so that the caller can pause them.
    """

    __slots__ = ("_announced_from", "calendar", "forget", "is_outage_excluded", "members")

    def __init__(self, name: str, forget: int, calendar: Calendar) -> None:
        super().__init__(name, TimelineIndex(forget, calendar))
        self.forget, self.calendar = forget, calendar
        self.members = NO_CONNECTIONS
        # Whether exclusions cover the present outage, if there is one.
        self.is_outage_excluded = False
        # The start of the last outage that was announced before it was confirmed.
        self._announced_from = 0
        # The timeline of a service is not stored, so it is not known what changed during a restart.
        self.note_correction(Correction.within(0, FOREVER, by_exclusion=True))

    def resume(self, exported: CounterSnapshot) -> None:
        """The timeline must be up to date."""
        super().resume(exported)
        sums = self.timeline.sums_at(self.confirmed_until)[:3]
        # The same seconds give another number of outages only if `forget` has changed.
        if sums[:2] == self.counter_baseline[:2]:
            self.counter_baseline = sums

    def update_timeline(self, history: Levels, kept_from: int) -> Iterator[None]:
        """Write the timeline again from `dirty_from` on."""
        since, self.dirty_from = max(self.dirty_from, kept_from), FOREVER
        self.timeline.trim(kept_from)
        yield from self._rewrite(history, since, self.timeline.forget, self.calendar)

    def apply_forget(self, history: Levels, kept_from: int) -> Iterator[None]:
        """Group past outages by the current `forget`, as a connection does.

        The baseline moves with them, so the outage counter does not treat this as a correction.
        """
        if self.timeline.forget != self.forget:
            before = self.timeline.sums_at(self.confirmed_until)[2]
            yield from self._rewrite(history, kept_from, self.forget, self.timeline.calendar)
            gain = self.timeline.sums_at(self.confirmed_until)[2] - before
            available, unavailable, outages = self.counter_baseline
            self.counter_baseline = (available, unavailable, max(0, outages + gain))

    def confirm(self, history: Levels, members: Summary, now: int) -> Iterator[StateChange]:
        """Update the counters and the state. Yield the changes of state, without their causes."""
        before = self.confirmed_until
        # Wait for every member that is not stale.
        confirmed = max(before, members.slowest[0][0] if members.slowest else 0)
        # Do not wait for a member that is behind, if its state cannot change the service's state.
        for start, end, level in levels.spans(levels.cut(members.certain, confirmed, FOREVER)):
            if start > confirmed or level not in (AVAILABLE, OUTAGE):
                break
            confirmed = end
        self._advance_counters(confirmed)
        self.members, self.stale_after, self.cause = members, members.stale_after, members.cause

        last = None
        recent = min(before or confirmed, confirmed - self.stale_after - 1)
        announced_until = max(before, self._announced_from) if before else FOREVER
        for start, end in levels.steps(history, recent, confirmed, _CHANGES_PER_STEP):
            for run in levels.to_runs(history, levels.MEASURED, start, end):
                last = run if run.state else last
                if run.end > announced_until:
                    yield from self._follow(run, history)
        # As for a connection, an outage is announced as soon as it is certain.
        ahead = levels.failures(members.certain, confirmed, FOREVER, EXCLUDED_OUTAGE)
        if ahead and (last is None or last.state is not State.UNAVAILABLE):
            last = Run(*ahead[0], State.UNAVAILABLE)
            self._announced_from = last.start
        elif not ahead:
            self._announced_from = 0
        if last is None:
            self.fresh_until = 0
            return
        # The state is fresh for as long as the members that decide it are.
        level, self.fresh_until = levels.level_at(history, last.end - 1), last.end
        if levels.MEASURED[members.present] is last.state:
            level, self.fresh_until = members.present, max(last.end, now)
        elif not members.has_state or (members.cause and members.present == levels.UNKNOWN):
            self.fresh_until = 0
        self.is_outage_excluded = level == EXCLUDED_OUTAGE
        yield from self._follow(last, history)

    def _follow(self, run: Run, history: Levels) -> Iterator[StateChange]:
        for change in self._follow_states([run]):
            yield change._replace(since=levels.start_of_state(history, run.start))

    def _rewrite(
        self, history: Levels, since: int, forget: int, calendar: Calendar
    ) -> Iterator[None]:
        old = new = self.timeline
        calendars, start = (old.calendar, calendar), since
        while True:
            end = min(
                levels.after_changes(history, start, _CHANGES_PER_STEP),
                old.after_runs(start, _CHANGES_PER_STEP),
            )
            if end < FOREVER and new is old:
                # Readers keep the old timeline until the new one is complete.
                new = old.copy()
            new.forget, new.calendar = forget, calendar
            counted = (start, min(end, self.confirmed_until))
            before = old.runs(*counted)
            new.replace(start, levels.to_runs(history, levels.COUNTED, start, end))
            if before != (after := new.runs(*counted)):
                correction = Correction.of_runs(
                    *(_without_own_exclusions(runs, calendars) for runs in (before, after))
                )
                if correction.lost or correction.gained:
                    self.note_correction(correction)
            if end == FOREVER:
                break
            start = end
            yield
        self.timeline = new


def _without_own_exclusions(runs: list[Run], calendars: tuple[Calendar, Calendar]) -> list[Run]:
    """Show outages as measured where these calendars exclude them, as a connection's timeline does.

    A change of the service's own calendar is a separate correction.
    """
    found = []
    for run in runs:
        if run.state is State.EXCLUDED:
            own = union(each for calendar in calendars for each in calendar.intervals(*run[:2]))
            found += [Run(*each, State.UNAVAILABLE) for each in own]
            found += [Run(*each, State.EXCLUDED) for each in subtract([run[:2]], own)]
        else:
            found.append(run)
    return found
