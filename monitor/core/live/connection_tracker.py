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
from monitor.core.live.timeline_index import TimelineIndex
from monitor.core.live.tracker import StateChange, Tracker
from monitor.core.observation import Observation
from monitor.core.rule_history import MIN_STALE_AFTER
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

    def __init__(self, connection: Connection, timeline: TimelineIndex) -> None:
        super().__init__(connection.name, timeline)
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
            return self.dirty_from
        lookback = max(
            (connection.rule_history.lookback[key[0]] for key in connection.streams), default=0
        )
        return max(0, min(self.dirty_from, connection.changed_from - lookback))

    def recount(self, calendar: Calendar, since: int) -> None:
        """The counters follow at the next derivation."""
        self.timeline.recount(calendar, since)
        if since < self.timeline.end:
            self._in_step = None
        self.connection.unsaved = True

    def try_fast_update(self, observation: Observation) -> bool:
        """The cheap way to settle: steady streams that keep step only lengthen the last run."""
        streams = self._in_step
        if not streams:
            return False
        connection, timeline, now = self.connection, self.timeline, observation.now
        ends, confirmed_until = [], now
        if streams is not connection.streams:
            connection.flush()
        for stream in streams.values():
            if stream.gathers:
                connection.note_change(stream.flush())
                confirmed_until = min(confirmed_until, stream.provisional_from(now))
            until, verdict = stream.tail(observation)
            if verdict != stream.steady_phase & VERDICT:
                return False
            if until < confirmed_until:
                confirmed_until = until
            ends.append(until if until < now else now)
        end = newest = ends[0]
        if ends.count(end) < len(ends):
            # Once all have fallen silent, `recompute` must decide not to wait for the laggard.
            if connection.last_event == self._heard or not self._good_and_close(streams, ends):
                return False
            self._heard, self._heard_at = connection.last_event, now
            newest = max(ends)
            end = available_until(tuple(streams), ends, connection.rule_history.current)
        if connection.changed_from != FOREVER or end < timeline.end:
            return False
        fills_in = timeline.end < self.confirmed_until
        timeline.end, self.fresh_until, self.dirty_from = end, newest, confirmed_until
        excludes = not timeline.calendar.empty and timeline.calendar.seconds(
            self.confirmed_until, confirmed_until
        )
        if fills_in or excludes or self.state is not State.AVAILABLE:
            self._count(confirmed_until)
        elif confirmed_until > self.confirmed_until:
            gain, counters, counter_baseline = (
                confirmed_until - self.confirmed_until,
                self.counters,
                self.counter_baseline,
            )
            self.counters = (counters[0] + gain, counters[1], counters[2])
            self.counter_baseline = (
                counter_baseline[0] + gain,
                counter_baseline[1],
                counter_baseline[2],
            )
            self.confirmed_until = confirmed_until
        return True

    def _good_and_close(self, streams: Mapping[StreamKey, Stream], ends: list[int]) -> bool:
        """So close that none of the streams is forgotten, or no longer waited for."""
        close = max(ends) - min(ends) < min(
            MIN_STALE_AFTER, self.connection.rule_history.current.forget
        )
        return close and all(stream.steady_phase == GOOD for stream in streams.values())

    def recompute(self, observation: Observation, kept_from: int) -> list[StateChange]:
        connection, timeline = self.connection, self.timeline
        connection.flush()
        if not self._heard:
            self._catch_up(observation)
        since = max(self.stale_from(), kept_from)
        connection.changed_from = FOREVER
        # After the clock stepped back, what was already counted stays.
        now = max(observation.now, timeline.end, self.confirmed_until)
        if now > observation.now:
            observation = observation._replace(now=now)
        since = min(since, now)
        tracks, tails = [], []
        self._wake = FOREVER
        for key, stream in connection.streams.items():
            phases = stream.phases(since, FOREVER, observation)
            stream.review(phases, observation)
            tracks.append(phases)
            if tail := tail_of(key, stream, phases, now):
                tails.append(tail)
                if phases[-2][0] >= now:  # stamped ahead of our clock
                    ahead = next(low for low, _, phase in phases if low >= now and phase != IDLE)
                    self._wake = min(self._wake, ahead + 1)
        runs = combine(
            tuple(connection.streams), tracks, connection.rule_history.bidirectional, since, now
        )
        before = self.confirmed_until
        ran_ahead = self.state is State.UNAVAILABLE is not timeline.last_known(before)[0]
        self._follow_forget()
        timeline.replace(since, runs)
        if timeline.unsaved_from is not None:
            connection.unsaved = True

        confirmed_until = max(before, self._confirmed_by_streams(tails, observation))
        upcoming = None
        for outage in certain_outages(runs, tails):
            if outage.start > confirmed_until:
                upcoming = outage
                break
            confirmed_until = max(confirmed_until, outage.end)
        self._count(confirmed_until)

        passed = [run for run in runs if max(before, run.start) < min(confirmed_until, run.end)]
        for run in passed:
            if run.degraded:
                start, end = max(before, run.start), min(confirmed_until, run.end)
                self.degraded += end - start - timeline.calendar.seconds(start, end)
        if ran_ahead:
            passed = list(dropwhile(lambda run: run.state is not State.UNAVAILABLE, passed))
            if not passed:  # the outage that was announced early still lies ahead
                outages = (run for run in runs if run.state is State.UNAVAILABLE)
                upcoming = next((run for run in outages if run.end > confirmed_until), None)
        changes = self._take_state(passed, runs, upcoming, tails, now)
        self._in_step = self._streams_in_step(tails, tracks, observation)
        if not self._in_step:
            self._watch(tails, observation)
        return changes

    def _streams_in_step(
        self, tails: list[Tail], tracks: list[list[Span]], observation: Observation
    ) -> Mapping[StreamKey, Stream] | None:
        """Return the streams that `try_fast_update` can follow, or None."""
        connection, timeline = self.connection, self.timeline
        streams = connection.streams
        # The silence before a retirement may still be unread.
        if any(
            since > observation.watermark for each in streams.values() for since, _ in each.retired
        ):
            return None
        if len(streams) > 1:
            long_ago = min(self.confirmed_until, timeline.end) - self.stale_after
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
            and max(t.stream.steady_since for t in tails) < min(t.confirmed_until for t in tails)
            and min(ends) <= timeline.end
            and (set(ends) == {timeline.end} or self._good_and_close(streams, ends))
            and timeline.start_of(timeline.end - 1) < self.confirmed_until
            and timeline.last_known(timeline.end) == (self.state, timeline.end)
            and connection.rule_history.versions[-1][0] < min(ends)
        )
        if not in_step:
            return None
        return connection.streams if len(streams) == len(connection.streams) else streams

    def next_due(self, observation: Observation) -> int:
        """When to settle again, if no event reports a change before then."""
        due = self._wake if self._wake > observation.now else FOREVER
        for stream in self.connection.streams.values():
            due = min(due, silence_due(stream, observation))
            # In step for now, but an unavailable stream may stop and leave the word to this one.
            outvoted = self.state is State.UNAVAILABLE and stream.steady_phase == GOOD
            if (
                self._in_step
                and outvoted
                and observation.now - self.fresh_until <= self.stale_after
            ):
                due = min(due, observation.now + MIN_STALE_AFTER)
        return due

    def _catch_up(self, observation: Observation) -> None:
        """A restored ledger may be older than the last rules, or the last blind stretches."""
        rule_history = self.connection.rule_history.versions
        if (
            rule_history[-1][0] >= self.dirty_from
            and len({rules.forget for _, rules in rule_history}) > 1
        ):
            self.timeline.forget = 0  # not known, so that the outages are counted again
        if any(stream.reads_silence() for stream in self.connection.streams.values()):
            for start, end in reversed(observation.monitor_downtime):
                if end < min(self.dirty_from, self.timeline.end):
                    break
                self.connection.note_change(start)

    def _follow_forget(self) -> None:
        """Gauges count outages as a report does. To the counters, that is no correction."""
        timeline, forget = self.timeline, self.connection.rule_history.current.forget
        if timeline.forget != forget:
            timeline.forget = forget
            timeline.recount(timeline.calendar, 0)
            self.counter_baseline = timeline.sums_at(self.confirmed_until)[:3]

    def _confirmed_by_streams(self, tails: list[Tail], observation: Observation) -> int:
        """How far all streams have had their say. Notes where the next derivation must start."""
        connection = self.connection
        if connection.last_event != self._heard:
            self._heard, self._heard_at = connection.last_event, observation.now
        self.dirty_from = observation.now
        for stream in connection.streams.values():
            if stream.reads_silence():
                unread = observation.watermark if stream.needs_listening else observation.now
                self.dirty_from = min(
                    self.dirty_from, unread - connection.rule_history.lookback[stream.type]
                )
        if not tails:
            return self.timeline.end
        timing = connection.rule_history.timing
        self.stale_after = max(timing[tail.stream.type].stale_after for tail in tails)
        newest = max(tail.end for tail in tails)
        quiet = abs(observation.now - self._heard_at) >= _QUIET
        confirmed_until = newest
        for tail in tails:
            if newest - tail.end > timing[tail.stream.type].stale_after:
                tail.stream.report_next_event()
                continue
            self.dirty_from = min(self.dirty_from, tail.confirmed_until)
            if (
                not quiet
                or tail.confirmed_until < tail.end
                or moves_with_clock(tail.stream, observation)
            ):
                confirmed_until = min(confirmed_until, tail.confirmed_until)
        return confirmed_until

    def _take_state(
        self, passed: list[Run], runs: list[Run], upcoming: Run | None, tails: list[Tail], now: int
    ) -> list[StateChange]:
        """The state runs ahead of the counters for an outage that is certain."""
        timeline = self.timeline
        state, until = timeline.last_known(min(self.confirmed_until, now))
        causes = next((run.causes for run in runs if run.start < until <= run.end), ())
        last = Run(until - 1, until, state, causes=causes)
        if upcoming and state is not State.UNAVAILABLE:
            last = upcoming
        newest = max((tail.end for tail in tails), default=0)
        self.fresh_until = newest if last.end >= self.confirmed_until or not tails else until
        changes = self._move_through([*passed, last])
        self.state = last.state
        return [change._replace(since=timeline.start_of(change.since)) for change in changes]

    def _watch(self, tails: list[Tail], observation: Observation) -> None:
        """Steady streams report nothing, so arrange to hear of what could change the state."""
        now = observation.now
        # Past the end of a steady unavailable stream nothing is decided until it changes or stops.
        until, newest = FOREVER, max((tail.end for tail in tails), default=0)
        for tail in tails:
            stale_at = (
                tail.end + self.connection.rule_history.timing[tail.stream.type].stale_after + 1
            )
            if (
                tail.down
                and tail.stream.steady_phase
                and self.confirmed_until <= tail.end < newest < stale_at
            ):
                until = min(until, tail.end)
                self._wake = min(self._wake, stale_at if stale_at > now else now + _QUIET)
        undecided = self.timeline.runs(self.confirmed_until, until)
        if any(run.state and run.state is not self.state for run in undecided):
            if len(tails) > 1 and self._heard_at + _QUIET > now:
                self._wake = min(self._wake, self._heard_at + _QUIET)
            for tail in tails:
                tail.stream.report_next_event()
                clocked = (
                    moves_with_clock(tail.stream, observation) or tail.stream.evidence.end > now
                )
                if clocked and tail.confirmed_until == tail.end:
                    self._wake = now + 1
                self._wake = min(self._wake, tail.stream.next_closing(now))
        elif self.state is not State.AVAILABLE and len(self.connection.streams) > 1:
            # The stream that stands in the way may stop, and leave the word to a steady one.
            alive = any(not tail.down and tail.end >= now - self.stale_after for tail in tails)
            self._wake = min(self._wake, now + MIN_STALE_AFTER if alive else FOREVER)
