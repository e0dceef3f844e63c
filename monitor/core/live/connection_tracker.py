"""The live figures of a connection, derived again from the first second that changed."""

from collections.abc import Mapping
from itertools import dropwhile

from monitor.core.accounting.exclusions import Calendar
from monitor.core.events import StreamKey
from monitor.core.live.confirmation import (
    Tail,
    certain_outages,
    moves_with_clock,
    silence_due,
    tail_of,
)
from monitor.core.live.timeline_index import Ledger
from monitor.core.live.tracker import StateChange, Tracker
from monitor.core.observation import Sight
from monitor.core.rule_history import LEAST_PATIENCE
from monitor.core.streams.combine import available_until, combine
from monitor.core.streams.connection import Connection
from monitor.core.streams.hysteresis import GOOD, IDLE
from monitor.core.streams.stream import VERDICT, Stream
from monitor.core.timeline import Run, Span, State
from monitor.core.times import FOREVER

# When a whole connection has been silent this long, its lagging streams are not waited for.
_QUIET = 10


class ConnectionTracker(Tracker):
    __slots__ = ("_heard", "_heard_at", "_in_step", "_wake", "connection", "due")

    def __init__(self, connection: Connection, ledger: Ledger) -> None:
        super().__init__(connection.name, ledger)
        self.connection = connection
        self.due = FOREVER
        self._in_step: Mapping[StreamKey, Stream] | None = None
        self._heard: float = 0
        self._heard_at = 0
        self._wake = FOREVER

    def stale_from(self) -> int:
        """The first second for which the ledger may be out of date."""
        connection = self.connection
        if connection.changed_from == FOREVER:
            return self.redo_from
        reach = max((connection.eras.reach[key[0]] for key in connection.streams), default=0)
        return max(0, min(self.redo_from, connection.changed_from - reach))

    def recount(self, calendar: Calendar, since: int) -> None:
        """The counters follow at the next derivation."""
        self.ledger.recount(calendar, since)
        if since < self.ledger.end:
            self._in_step = None
        self.connection.unsaved = True

    def extend(self, sight: Sight) -> bool:
        """The cheap way to settle: steady streams that keep step only lengthen the last run."""
        streams = self._in_step
        if not streams:
            return False
        connection, ledger, now = self.connection, self.ledger, sight.now
        ends, decided = [], now
        if streams is not connection.streams:
            connection.flush()
        for stream in streams.values():
            if stream.gathers:
                connection.note_change(stream.flush())
                decided = min(decided, stream.provisional_from(now))
            until, verdict = stream.tail(sight)
            if verdict != stream.steady_phase & VERDICT:
                return False
            if until < decided:
                decided = until
            ends.append(until if until < now else now)
        end = newest = ends[0]
        if ends.count(end) < len(ends):
            # Once all have fallen silent, `derive` must decide not to wait for the laggard.
            if connection.last_event == self._heard or not self._good_and_close(streams, ends):
                return False
            self._heard, self._heard_at = connection.last_event, now
            newest = max(ends)
            end = available_until(tuple(streams), ends, connection.eras.current)
        if connection.changed_from != FOREVER or end < ledger.end:
            return False
        fills_in = ledger.end < self.decided
        ledger.end, self.fresh_until, self.redo_from = end, newest, decided
        excludes = not ledger.calendar.empty and ledger.calendar.seconds(self.decided, decided)
        if fills_in or excludes or self.state is not State.AVAILABLE:
            self._count(decided)
        elif decided > self.decided:
            gain, counters, counted = decided - self.decided, self.counters, self.counted
            self.counters = (counters[0] + gain, counters[1], counters[2])
            self.counted = (counted[0] + gain, counted[1], counted[2])
            self.decided = decided
        return True

    def _good_and_close(self, streams: Mapping[StreamKey, Stream], ends: list[int]) -> bool:
        """So close that none of the streams is forgotten, or no longer waited for."""
        close = max(ends) - min(ends) < min(LEAST_PATIENCE, self.connection.eras.current.forget)
        return close and all(stream.steady_phase == GOOD for stream in streams.values())

    def derive(self, sight: Sight, kept_from: int) -> list[StateChange]:
        connection, ledger = self.connection, self.ledger
        connection.flush()
        if not self._heard:
            self._catch_up(sight)
        since = max(self.stale_from(), kept_from)
        connection.changed_from = FOREVER
        # After the clock stepped back, what was already counted stays.
        now = max(sight.now, ledger.end, self.decided)
        if now > sight.now:
            sight = sight._replace(now=now)
        since = min(since, now)
        tracks, tails = [], []
        self._wake = FOREVER
        for key, stream in connection.streams.items():
            phases = stream.phases(since, FOREVER, sight)
            stream.review(phases, sight)
            tracks.append(phases)
            if tail := tail_of(key, stream, phases, now):
                tails.append(tail)
                if phases[-2][0] >= now:  # stamped ahead of our clock
                    ahead = next(low for low, _, phase in phases if low >= now and phase != IDLE)
                    self._wake = min(self._wake, ahead + 1)
        runs = combine(tuple(connection.streams), tracks, connection.eras.bidirectional, since, now)
        before = self.decided
        ran_ahead = self.state is State.UNAVAILABLE is not ledger.last_known(before)[0]
        self._follow_forget()
        ledger.replace(since, runs)
        if ledger.unsaved_from is not None:
            connection.unsaved = True

        decided = max(before, self._frontier(tails, sight))
        upcoming = None
        for outage in certain_outages(runs, tails):
            if outage.start > decided:
                upcoming = outage
                break
            decided = max(decided, outage.end)
        self._count(decided)

        passed = [run for run in runs if max(before, run.start) < min(decided, run.end)]
        for run in passed:
            if run.degraded:
                start, end = max(before, run.start), min(decided, run.end)
                self.degraded += end - start - ledger.calendar.seconds(start, end)
        if ran_ahead:
            passed = list(dropwhile(lambda run: run.state is not State.UNAVAILABLE, passed))
            if not passed:  # the outage that was announced early still lies ahead
                outages = (run for run in runs if run.state is State.UNAVAILABLE)
                upcoming = next((run for run in outages if run.end > decided), None)
        changes = self._take_state(passed, runs, upcoming, tails, now)
        self._in_step = self._streams_in_step(tails, tracks, sight)
        if not self._in_step:
            self._watch(tails, sight)
        return changes

    def _streams_in_step(
        self, tails: list[Tail], tracks: list[list[Span]], sight: Sight
    ) -> Mapping[StreamKey, Stream] | None:
        """The streams whose ends alone tell `extend` how the ledger goes on, if there are such."""
        connection, ledger = self.connection, self.ledger
        streams = connection.streams
        # The silence before a retirement may still be unread.
        if any(since > sight.horizon for each in streams.values() for since, _ in each.retired):
            return None
        if len(streams) > 1:
            long_ago = min(self.decided, ledger.end) - self.patience
            streams = {
                key: stream
                for (key, stream), phases in zip(streams.items(), tracks, strict=True)
                if (phases and phases[-1][1] >= long_ago)
                or (stream.reads_silence() and not stream.is_retired())
            }
            for key in connection.streams.keys() - streams.keys():
                connection.streams[key].report_next_event()
            tails = [tail for tail in tails if tail.key in streams]
        ends = [tail.end for tail in tails]
        in_step = (
            0 < len(tails) == len(streams)
            and max(t.stream.steady_since for t in tails) < min(t.decided for t in tails)
            and min(ends) <= ledger.end
            and (set(ends) == {ledger.end} or self._good_and_close(streams, ends))
            and ledger.start_of(ledger.end - 1) < self.decided
            and ledger.last_known(ledger.end) == (self.state, ledger.end)
            and connection.eras.eras[-1][0] < min(ends)
        )
        if not in_step:
            return None
        return connection.streams if len(streams) == len(connection.streams) else streams

    def next_due(self, sight: Sight) -> int:
        """When to settle again, if no event reports a change before then."""
        due = self._wake if self._wake > sight.now else FOREVER
        for stream in self.connection.streams.values():
            due = min(due, silence_due(stream, sight))
            # In step for now, but an unavailable stream may stop and leave the word to this one.
            outvoted = self.state is State.UNAVAILABLE and stream.steady_phase == GOOD
            if self._in_step and outvoted and sight.now - self.fresh_until <= self.patience:
                due = min(due, sight.now + LEAST_PATIENCE)
        return due

    def _catch_up(self, sight: Sight) -> None:
        """A restored ledger may be older than the last rules, or the last blind stretches."""
        eras = self.connection.eras.eras
        if eras[-1][0] >= self.redo_from and len({rules.forget for _, rules in eras}) > 1:
            self.ledger.forget = 0  # not known, so that the outages are counted again
        if any(stream.reads_silence() for stream in self.connection.streams.values()):
            for start, end in reversed(sight.blind):
                if end < min(self.redo_from, self.ledger.end):
                    break
                self.connection.note_change(start)

    def _follow_forget(self) -> None:
        """Gauges count outages as a report does. To the counters, that is no correction."""
        ledger, forget = self.ledger, self.connection.eras.current.forget
        if ledger.forget != forget:
            ledger.forget = forget
            ledger.recount(ledger.calendar, 0)
            self.counted = ledger.sums_at(self.decided)[:3]

    def _frontier(self, tails: list[Tail], sight: Sight) -> int:
        """How far all streams have had their say. Notes where the next derivation must start."""
        connection = self.connection
        if connection.last_event != self._heard:
            self._heard, self._heard_at = connection.last_event, sight.now
        self.redo_from = sight.now
        for stream in connection.streams.values():
            if stream.reads_silence():
                unread = sight.horizon if stream.needs_sight else sight.now
                self.redo_from = min(self.redo_from, unread - connection.eras.reach[stream.type])
        if not tails:
            return self.ledger.end
        timing = connection.eras.timing
        self.patience = max(timing[tail.stream.type].patience for tail in tails)
        newest = max(tail.end for tail in tails)
        quiet = abs(sight.now - self._heard_at) >= _QUIET
        decided = newest
        for tail in tails:
            if newest - tail.end > timing[tail.stream.type].patience:
                tail.stream.report_next_event()
                continue
            self.redo_from = min(self.redo_from, tail.decided)
            if not quiet or tail.decided < tail.end or moves_with_clock(tail.stream, sight):
                decided = min(decided, tail.decided)
        return decided

    def _take_state(
        self, passed: list[Run], runs: list[Run], upcoming: Run | None, tails: list[Tail], now: int
    ) -> list[StateChange]:
        """The state runs ahead of the counters for an outage that is certain."""
        ledger = self.ledger
        state, until = ledger.last_known(min(self.decided, now))
        causes = next((run.causes for run in runs if run.start < until <= run.end), ())
        last = Run(until - 1, until, state, causes=causes)
        if upcoming and state is not State.UNAVAILABLE:
            last = upcoming
        newest = max((tail.end for tail in tails), default=0)
        self.fresh_until = newest if last.end >= self.decided or not tails else until
        changes = self._move_through([*passed, last])
        self.state = last.state
        return [change._replace(since=ledger.start_of(change.since)) for change in changes]

    def _watch(self, tails: list[Tail], sight: Sight) -> None:
        """Steady streams report nothing, so arrange to hear of what could change the state."""
        now = sight.now
        # Past the end of a steady unavailable stream nothing is decided until it changes or stops.
        until, newest = FOREVER, max((tail.end for tail in tails), default=0)
        for tail in tails:
            stale_at = tail.end + self.connection.eras.timing[tail.stream.type].patience + 1
            if (
                tail.down
                and tail.stream.steady_phase
                and self.decided <= tail.end < newest < stale_at
            ):
                until = min(until, tail.end)
                self._wake = min(self._wake, stale_at if stale_at > now else now + _QUIET)
        undecided = self.ledger.runs(self.decided, until)
        if any(run.state and run.state is not self.state for run in undecided):
            if len(tails) > 1 and self._heard_at + _QUIET > now:
                self._wake = min(self._wake, self._heard_at + _QUIET)
            for tail in tails:
                tail.stream.report_next_event()
                clocked = moves_with_clock(tail.stream, sight) or tail.stream.evidence.end > now
                if clocked and tail.decided == tail.end:
                    self._wake = now + 1
                self._wake = min(self._wake, tail.stream.next_closing(now))
        elif self.state is not State.AVAILABLE and len(self.connection.streams) > 1:
            # The stream that stands in the way may stop, and leave the word to a steady one.
            alive = any(not tail.down and tail.end >= now - self.patience for tail in tails)
            self._wake = min(self._wake, now + LEAST_PATIENCE if alive else FOREVER)
