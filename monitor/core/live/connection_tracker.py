"""The live figures of a connection. The package docstring explains the two update paths."""

from collections.abc import Mapping
from itertools import dropwhile

from monitor.core.accounting.exclusions import Calendar
from monitor.core.events import StreamKey
from monitor.core.live.confirmation import (
    Tail,
    include_certain_outages,
    moves_with_clock,
    silence_due,
    tail_of,
)
from monitor.core.live.open_windows import defer_reports, outage_in_open_window
from monitor.core.live.timeline_index import TimelineIndex
from monitor.core.live.tracker import StateChange, Tracker
from monitor.core.live.withdrawals import Correction
from monitor.core.observation import Observation
from monitor.core.rule_history import MIN_STALE_AFTER
from monitor.core.streams.combine import available_until, combine
from monitor.core.streams.connection import Connection
from monitor.core.streams.hysteresis import GOOD, IDLE
from monitor.core.streams.stream import VERDICT, Stream
from monitor.core.timeline import Run, Span, State
from monitor.core.times import FOREVER

# After this many seconds without any event of a connection, no stream waits for a slower one.
_QUIET_SECONDS = 10


class ConnectionTracker(Tracker):
    __slots__ = ("_last_event", "_last_event_seen_at", "_steady", "_wake_at", "connection", "due")

    def __init__(self, connection: Connection, timeline: TimelineIndex) -> None:
        super().__init__(connection.name, timeline)
        self.connection = connection
        # When this tracker's timer in `LiveFigures` expires.
        self.due = FOREVER
        # The streams that the fast path follows, or None if the next update needs the full path.
        self._steady: Mapping[StreamKey, Stream] | None = None
        # The timestamp of the connection's newest event, and when this tracker first saw it.
        self._last_event: float = 0
        self._last_event_seen_at = 0
        # When the full path must run again even if no event arrives.
        self._wake_at = FOREVER

    def outdated_from(self) -> int:
        """Return the first second for which the timeline may be out of date."""
        connection = self.connection
        if connection.changed_from == FOREVER:
            return self.dirty_from
        lookbacks = connection.rule_history.lookback
        lookback = max((lookbacks[key[0]] for key in connection.streams), default=0)
        return max(0, min(self.dirty_from, connection.changed_from - lookback))

    def set_calendar(self, calendar: Calendar, difference: Correction) -> bool:
        """Use new exclusions. Return whether the counters must follow, at the next update."""
        since, _ = difference.period()
        self.timeline.recount(calendar, since)
        self.connection.unsaved = True
        if since >= self.timeline.end:
            return False
        self.note_correction(difference)
        self._steady = None
        return True

    def try_fast_update(self, observation: Observation) -> bool:
        """Extend the last run of the timeline, if that is all that has happened.

        Return False if the full path is needed. This runs for every connection in every scrape.
        """
        streams = self._steady
        if not streams:
            return False
        connection, timeline, now = self.connection, self.timeline, observation.now
        ends, confirmed = [], now
        if streams is not connection.streams:
            connection.flush()
        for stream in streams.values():
            if stream.has_windows:
                connection.note_change(stream.flush())
                confirmed = min(confirmed, stream.provisional_from(now))
            elif stream.is_sampled or stream.rule_history.loss_rules:
                confirmed = min(confirmed, stream.provisional_from(now))
            until, verdict = stream.tail(observation)
            if verdict != stream.steady_phase & VERDICT:
                return False
            if until < confirmed:
                confirmed = until
            ends.append(until if until < now else now)
        end = newest = ends[0]
        if ends.count(end) < len(ends):
            # If no event has arrived, the full path decides whether to wait for the slowest stream.
            if connection.last_event == self._last_event or not self._good_and_close(streams, ends):
                return False
            self._last_event, self._last_event_seen_at = connection.last_event, now
            newest = max(ends)
            end = available_until(tuple(streams), ends, connection.rule_history.current)
        if connection.changed_from != FOREVER or end < timeline.end:
            return False
        before, calendar, old_end = self.confirmed_until, timeline.calendar, timeline.end
        fills_confirmed_time = old_end < before
        timeline.end, self.fresh_until, self.dirty_from = end, newest, confirmed
        has_exclusions = not calendar.empty and calendar.seconds(before, confirmed)
        if fills_confirmed_time:
            self.note_correction(Correction.within(old_end, before))
        is_usual = self.state is State.AVAILABLE and not (has_exclusions or self.withdrawals)
        if fills_confirmed_time or not is_usual:
            self._advance_counters(confirmed)
        elif confirmed > before:
            # The usual case: all new seconds are available, so the sums need no look-up.
            gain, counters, baseline = confirmed - before, self.counters, self.counter_baseline
            self.counters = (counters[0] + gain, counters[1], counters[2])
            self.counter_baseline = (baseline[0] + gain, baseline[1], baseline[2])
            self.confirmed_until = confirmed
        return True

    def recompute(self, observation: Observation, kept_from: int) -> list[StateChange]:
        """The full path: update the timeline, the counters and the state from the evidence.

        Return the changes of state since the last update, oldest first.
        """
        connection, timeline = self.connection, self.timeline
        connection.flush()
        if not self._last_event:
            self._check_restored_timeline(observation)
        # If the clock has been set back, the seconds that were already counted stay.
        now = max(observation.now, timeline.end, self.confirmed_until)
        if now > observation.now:
            observation = observation._replace(now=now)
        since = min(max(self.outdated_from(), kept_from), now)
        connection.changed_from = FOREVER
        before = self.confirmed_until
        # An outage is announced as soon as it is certain, which can be before it is counted.
        counted_state, _ = timeline.last_known(before)
        announced_early = self.state is State.UNAVAILABLE and counted_state is not State.UNAVAILABLE

        tracks, tails = self._read_streams(since, observation)
        runs = self._update_timeline(tracks, since, now)
        confirmed = max(before, self._confirmed_by_all_streams(tails, observation))
        confirmed, next_outage = include_certain_outages(confirmed, runs, tails)
        has_loss_rule = bool(connection.rule_history.loss_rules)
        if has_loss_rule and not next_outage:
            next_outage = outage_in_open_window(confirmed, runs, tails, observation)
        self._advance_counters(confirmed)
        newly_confirmed = [run for run in runs if max(before, run.start) < min(confirmed, run.end)]
        self._count_degraded(newly_confirmed, before)
        if announced_early:
            newly_confirmed, next_outage = self._skip_to_outage(newly_confirmed, runs, next_outage)
        changes = self._update_state(newly_confirmed, runs, next_outage, tails, now)

        self._steady = self._streams_for_fast_path(tails, tracks, observation)
        if not self._steady:
            self._plan_next_update(tails, observation)
        if has_loss_rule:
            defer_reports(tails, now, self.state)
        return changes

    def next_due(self, observation: Observation) -> int:
        """Return when to refresh again, if no event reports a change before then."""
        now = observation.now
        due = self._wake_at if self._wake_at > now else FOREVER
        is_down = self.state is State.UNAVAILABLE and now - self.fresh_until <= self.stale_after
        for stream in self.connection.streams.values():
            due = min(due, silence_due(stream, observation))
            # If the failing stream stops reporting, this healthy one decides the state. Set a timer
            # to check.
            if self._steady and is_down and stream.steady_phase == GOOD:
                due = min(due, now + MIN_STALE_AFTER)
        return due

    def _check_restored_timeline(self, observation: Observation) -> None:
        """A timeline from a checkpoint may predate the last rule change or monitor downtime."""
        versions = self.connection.rule_history.versions
        if versions[-1][0] >= self.dirty_from and len({rules.forget for _, rules in versions}) > 1:
            # The `forget` of the stored sums is not known, so the outages are counted again.
            self.timeline.forget = 0
        if any(stream.reads_silence() for stream in self.connection.streams.values()):
            for start, end in reversed(observation.monitor_downtime):
                if end < min(self.dirty_from, self.timeline.end):
                    break
                self.connection.note_change(start)

    def _read_streams(
        self, since: int, observation: Observation
    ) -> tuple[list[list[Span]], list[Tail]]:
        """Return each stream's phases from `since` on, and the tails of the streams in use."""
        now = observation.now
        tracks, tails = [], []
        self._wake_at = FOREVER
        for key, stream in self.connection.streams.items():
            phases = stream.phases(since, FOREVER, observation)
            stream.update_steadiness(phases, observation)
            tracks.append(phases)
            if tail := tail_of(key, stream, phases, now):
                tails.append(tail)
                if phases[-2][0] >= now:  # the last run has a timestamp in the future
                    ahead = next(low for low, _, phase in phases if low >= now and phase != IDLE)
                    self._wake_at = min(self._wake_at, ahead + 1)
        return tracks, tails

    def _update_timeline(self, tracks: list[list[Span]], since: int, now: int) -> list[Run]:
        """Replace the timeline from `since` on, and return the new runs."""
        connection, timeline = self.connection, self.timeline
        history = connection.rule_history
        runs = combine(tuple(connection.streams), tracks, history.bidirectional, since, now)
        if timeline.forget != history.current.forget:
            # Gauges group past outages by the current rule, as a report does. The baseline moves
            # with them, so the outage counter does not treat this as a correction.
            outages_before = timeline.sums_at(self.confirmed_until)[2]
            timeline.forget = history.current.forget
            timeline.recount(timeline.calendar, 0)
            regrouped = timeline.sums_at(self.confirmed_until)[2] - outages_before
            available, unavailable, outages = self.counter_baseline
            self.counter_baseline = (available, unavailable, outages + regrouped)
        self._replace_timeline(since, runs)
        if timeline.unsaved_from is not None:
            connection.unsaved = True
        return runs

    def _confirmed_by_all_streams(self, tails: list[Tail], observation: Observation) -> int:
        """Return the time up to which every stream that is not stale has a confirmed state.

        This also sets `dirty_from` and `stale_after`.
        """
        connection, now = self.connection, observation.now
        history = connection.rule_history
        if connection.last_event != self._last_event:
            self._last_event, self._last_event_seen_at = connection.last_event, now
        self.dirty_from = now
        for stream in connection.streams.values():
            if stream.reads_silence():
                read_until = observation.watermark - history.lookback[stream.type]
                self.dirty_from = min(self.dirty_from, read_until)
        if not tails:
            return self.timeline.end
        self.stale_after = max(
            tail.stream.timing().stale_after + tail.stream.silence_lag(observation)
            for tail in tails
        )
        confirmed = newest = max(tail.end for tail in tails)
        is_quiet = abs(now - self._last_event_seen_at) >= _QUIET_SECONDS
        for tail in tails:
            if newest - tail.end > tail.stream.timing().stale_after:
                tail.stream.report_next_event()
                continue
            self.dirty_from = min(self.dirty_from, tail.confirmed_until)
            has_unconfirmed_run = tail.confirmed_until < tail.end
            if not is_quiet or has_unconfirmed_run or moves_with_clock(tail.stream, observation):
                confirmed = min(confirmed, tail.confirmed_until)
        return confirmed

    def _count_degraded(self, newly_confirmed: list[Run], since: int) -> None:
        for run in newly_confirmed:
            if run.degraded:
                start, end = max(since, run.start), min(self.confirmed_until, run.end)
                self.degraded += end - start - self.timeline.calendar.seconds(start, end)

    def _skip_to_outage(
        self, newly_confirmed: list[Run], runs: list[Run], next_outage: Run | None
    ) -> tuple[list[Run], Run | None]:
        """Drop the runs before an announced outage, because they would look like its end."""
        remaining = list(dropwhile(lambda run: run.state is not State.UNAVAILABLE, newly_confirmed))
        if not remaining:  # the counters have still not reached that outage
            outages = (run for run in runs if run.state is State.UNAVAILABLE)
            next_outage = next((run for run in outages if run.end > self.confirmed_until), None)
        return remaining, next_outage

    def _update_state(
        self,
        newly_confirmed: list[Run],
        runs: list[Run],
        next_outage: Run | None,
        tails: list[Tail],
        now: int,
    ) -> list[StateChange]:
        """Move to the last confirmed state, or to `next_outage`, which is already certain."""
        timeline = self.timeline
        state, until = timeline.last_known(min(self.confirmed_until, now))
        causes = next((run.causes for run in runs if run.start < until <= run.end), ())
        last = Run(until - 1, until, state, causes=causes)
        if next_outage and state is not State.UNAVAILABLE:
            last = next_outage
        newest = max((tail.end for tail in tails), default=0)
        self.fresh_until = newest if last.end >= self.confirmed_until or not tails else until
        changes = self._follow_states([*newly_confirmed, last])
        self.state = last.state
        return [change._replace(since=timeline.start_of(change.since)) for change in changes]

    def _streams_for_fast_path(
        self, tails: list[Tail], tracks: list[list[Span]], observation: Observation
    ) -> Mapping[StreamKey, Stream] | None:
        """Return the streams that the fast path can follow, or None."""
        all_streams = streams = self.connection.streams
        # The silence between the watermark and a retirement has not been evaluated yet.
        if any(at > observation.watermark for each in streams.values() for at, _ in each.retired):
            return None
        if len(streams) > 1:
            # A stream that became inactive long ago matters again only when it gets an event.
            long_ago = min(self.confirmed_until, self.timeline.end) - self.stale_after
            streams = {
                key: stream
                for (key, stream), phases in zip(streams.items(), tracks, strict=True)
                if (phases and phases[-1][1] >= long_ago)
                or (stream.reads_silence() and not stream.is_retired())
            }
            for key in all_streams.keys() - streams.keys():
                all_streams[key].report_next_event()
            tails = [tail for tail in tails if tail.key in streams]
        if not self._only_last_run_can_grow(streams, tails):
            return None
        return all_streams if len(streams) == len(all_streams) else streams

    def _only_last_run_can_grow(
        self, streams: Mapping[StreamKey, Stream], tails: list[Tail]
    ) -> bool:
        every_stream_has_evidence = 0 < len(tails) == len(streams)
        if not every_stream_has_evidence:
            return False
        timeline, ends = self.timeline, [tail.end for tail in tails]
        steady_since = max(tail.stream.steady_since for tail in tails)
        every_stream_is_steady = steady_since < min(tail.confirmed_until for tail in tails)
        if not every_stream_is_steady:
            return False
        timeline_reaches_streams = min(ends) <= timeline.end
        streams_end_together = set(ends) == {timeline.end} or self._good_and_close(streams, ends)
        last_run_is_confirmed = timeline.start_of(timeline.end - 1) < self.confirmed_until
        last_run_is_announced = timeline.last_known(timeline.end) == (self.state, timeline.end)
        rules_are_current = self.connection.rule_history.versions[-1][0] < min(ends)
        return (
            timeline_reaches_streams
            and streams_end_together
            and last_run_is_confirmed
            and last_run_is_announced
            and rules_are_current
        )

    def _good_and_close(self, streams: Mapping[StreamKey, Stream], ends: list[int]) -> bool:
        """Return whether all streams are good, and none is far enough behind to be ignored."""
        limit = min(MIN_STALE_AFTER, self.connection.rule_history.current.forget)
        is_close = max(ends) - min(ends) < limit
        return is_close and all(stream.steady_phase == GOOD for stream in streams.values())

    def _plan_next_update(self, tails: list[Tail], observation: Observation) -> None:
        """Steady streams do not report their events. If one of those events, or time alone, could
        change the state, ask the streams to report it or set `_wake_at`."""
        now = observation.now
        wake_times = [self._wake_at]
        # After the end of a steady, failing stream, nothing can be confirmed until that stream
        # changes or becomes stale.
        until, newest = FOREVER, max((tail.end for tail in tails), default=0)
        for tail in tails:
            stale_at = tail.end + tail.stream.timing().stale_after + 1
            is_steadily_down = tail.down and tail.stream.steady_phase
            if is_steadily_down and self.confirmed_until <= tail.end < newest < stale_at:
                until = min(until, tail.end)
                wake_times.append(stale_at if stale_at > now else now + _QUIET_SECONDS)
        unconfirmed = self.timeline.runs(self.confirmed_until, until)
        if any(run.state and run.state is not self.state for run in unconfirmed):
            if len(tails) > 1 and self._last_event_seen_at + _QUIET_SECONDS > now:
                wake_times.append(self._last_event_seen_at + _QUIET_SECONDS)
            for tail in tails:
                stream = tail.stream
                stream.report_next_event()
                grows_with_time = moves_with_clock(stream, observation) or stream.evidence.end > now
                if grows_with_time and tail.confirmed_until == tail.end:
                    wake_times.append(now + 1)
                wake_times.append(stream.next_closing(now))
        elif self.state is not State.AVAILABLE and len(self.connection.streams) > 1:
            # If the stream that prevents "available" stops, a healthy one decides the state.
            recent = now - self.stale_after
            if any(not tail.down and tail.end >= recent for tail in tails):
                wake_times.append(now + MIN_STALE_AFTER)
        self._wake_at = min(wake_times)
