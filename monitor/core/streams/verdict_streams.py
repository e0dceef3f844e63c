"""Streams in which each event has its own verdict, so the events may arrive in any order."""

from collections.abc import Iterable
from itertools import groupby

from monitor.core.events import Loopback, Reply, Ses
from monitor.core.intervals import length, subtract
from monitor.core.measures.waiting import MAX_COUNT, SEVERE
from monitor.core.observation import Arrival, Observation
from monitor.core.rule_history import RuleHistory
from monitor.core.streams.attempt_stream import AttemptStream
from monitor.core.streams.attempts import IMPAIRED, WITHOUT_COUNTS, combined
from monitor.core.streams.evidence import Evidence
from monitor.core.streams.hysteresis import BAD, GOOD
from monitor.core.streams.stream import MISDATED, UNCHANGED, VERDICT, Stream
from monitor.core.timeline import Span
from monitor.core.times import FOREVER


class SesStream(Stream):
    """Severely errored seconds (G.827 4.1.1)."""

    __slots__ = ()
    type = "ses"

    def apply(self, event: Ses, arrival: Arrival) -> int:
        verdict = BAD if event.ses or event.defect else GOOD
        if event.errored_blocks and event.blocks:
            threshold = self.rule_history.current.ses.threshold
            if event.errored_blocks * threshold.denominator >= threshold.numerator * event.blocks:
                verdict = BAD
        start = int(event.time)  # type: ignore[arg-type]
        end = start + (event.seconds or 1)
        if event.blocks or (verdict == BAD and self.measurements):
            errored = SEVERE if verdict == BAD else min(event.errored_blocks, MAX_COUNT)
            log = self.measurements or self.measurement_log()
            log.counts.fromlist([start, end, errored, min(event.blocks or 0, MAX_COUNT)])
        return self.record(start, end, verdict)

    @staticmethod
    def choose(old: int, new: int) -> int:
        return BAD if old == BAD else new

    def reads_silence(self) -> bool:
        return self.rule_history.ses_silence_is_good

    def tail(self, observation: Observation) -> tuple[int, int]:
        end, verdict = self.evidence.end, self.evidence.value & VERDICT
        if self.rule_history.ses_silence_is_good and verdict:
            until = self._good_until(
                end, FOREVER if observation.recording else observation.watermark
            )
            if until > end:
                return until, GOOD
        return end, verdict

    def _silence(self, run: Span, following: Span | None, observation: Observation) -> list[Span]:
        if run[2] == MISDATED:
            return []
        if following:
            start, until = run[1], following[0]
        else:
            start = max(run[1], observation.first_started)
            until = FOREVER if observation.recording else observation.watermark
        silence = [(start, self._good_until(run[1], until))]
        return [(*part, GOOD) for part in subtract(silence, observation.monitor_downtime)]

    def _good_until(self, end: int, until: int) -> int:
        rules = self.rule_history.rules_at(end - 1)
        return min(until, end + rules.forget) if rules.ses.silence == "good" else end


class LoopbackStream(AttemptStream):
    """The results of loopback attempts (X.147 Annex C)."""

    __slots__ = ()

    def apply(self, event: Loopback, arrival: Arrival) -> int:
        start = int(event.time)  # type: ignore[arg-type]
        history = self.rule_history
        end = start + (event.seconds or history.current.loopback.interval)
        if history.has_loopback_limits:
            return self._apply_with_limits(event, start, end, arrival)
        (self.measurements or self.measurement_log()).add_loopback(event)
        # User frames prove the connection as well as a reply does (C.3 b).
        return self.record(start, end, GOOD if event.ok or event.user_frames else BAD)

    def _apply_with_limits(self, event: Loopback, start: int, end: int, arrival: Arrival) -> int:
        value = self._verdict_of(event, start)
        if not self.rule_history.loss_rules:
            self.measurement_log().add_loopback(event)
            return self.record(start, end, value)
        first, value = self._values_of(event, start, end, value, arrival)
        self.measurement_log().add_loopback(event)
        last_end = self.evidence.end
        is_bridged = start - last_end <= self.rule_history.timing_at(self.type, last_end - 1).bridge
        is_steady = is_bridged and self._keeps_steady_verdict(event, start, value)
        if not self._write(start, end, first, value) or is_steady:
            return UNCHANGED
        self.invalidate(start)
        return UNCHANGED if self._can_wait(start) else start

    def _can_wait(self, start: int) -> bool:
        """Return whether the tracker needs no report of an event. See `defer_reports`."""
        latest, end = self._remembered(), self.evidence.end
        if not latest.second == start < latest.quiet_until or end > latest.quiet_until:
            return False
        since = end - self.timing().enter
        runs = self.evidence.around(since, end)
        return latest.is_down or any(value & GOOD and high > since for _, high, value in runs)

    @staticmethod
    def choose(old: int, new: int) -> int:
        if old | new >= IMPAIRED:
            return combined(old, new, LoopbackStream.choose)
        return GOOD if old == GOOD else new

    def tail(self, observation: Observation) -> tuple[int, int]:
        if self.rule_history.loss_rules:
            return self.evidence.end, self._last_verdict()
        return self.evidence.end, self.evidence.value & VERDICT

    def condensed(self, runs: Iterable[Span], observation: Observation) -> list[Span]:
        """Runs that still have counts stay as they are."""
        joined: list[Span] = []
        final = self._with_final_verdicts(list(runs))
        for has_counts, own in groupby(final, lambda run: run[2] > WITHOUT_COUNTS):
            part = list(own)
            joined += part if has_counts else super().condensed(part, observation)
        return joined

    def _margin(self) -> int:
        """A gap at the start of the window is bridged only while the two verdicts agree."""
        return self.timing().bridge


class ReplyStream(Stream):
    """Replies that were received. A silence that is too long is a failure (X.147 C.2 c)."""

    __slots__ = ("received",)
    type = "reply"

    def __init__(self, rule_history: RuleHistory, evidence: Evidence | None = None) -> None:
        super().__init__(rule_history, evidence)
        # When the newest reply arrived. While replies keep arriving the sender is not silent, even
        # if their timestamps are old because of a backlog or a difference between the clocks.
        self.received: float = 0

    def apply(self, event: Reply, arrival: Arrival) -> int:
        start = int(event.time)  # type: ignore[arg-type]
        end = start + self.rule_history.current.loopback.interval
        if end > self.evidence.end:
            self.received = arrival.received
        return self.record(start, end, GOOD)

    @staticmethod
    def choose(old: int, new: int) -> int:
        return GOOD if old == GOOD else new

    def cut(self, second: int) -> list[Span]:
        self.received = min(self.received, second)
        return super().cut(second)

    def reads_silence(self) -> bool:
        return True

    def tail(self, observation: Observation) -> tuple[int, int]:
        end = self.evidence.end
        if self._is_silent(end, observation):
            return observation.watermark - self.silence_lag(observation), BAD
        return end, self.evidence.value & VERDICT

    def silence_lag(self, observation: Observation) -> int:
        """If the last reply arrived late, the next one may be as late, as with a slow clock."""
        end, received = self.evidence.end, int(self.received)
        if received <= end or not self._is_silent(end, observation):
            return 0
        delay = (max(end, observation.first_started), received)
        return length(subtract([delay], observation.monitor_downtime))

    def _silence(self, run: Span, following: Span | None, observation: Observation) -> list[Span]:
        if following:
            silence = (run[1], following[0])
        elif self._is_silent(run[1], observation):
            lag = self.silence_lag(observation) if run[1] == self.evidence.end else 0
            silence = (max(run[1], observation.first_started), observation.watermark - lag)
        else:
            return []
        # Monitor downtime can leave a part that is no longer than the usual gap between replies.
        longest = self._longest_gap(run[1])
        parts = subtract([silence], observation.monitor_downtime)
        return [(start, end, BAD) for start, end in parts if end - start > longest]

    def _is_silent(self, end: int, observation: Observation) -> bool:
        received = int(self.received) if end == self.evidence.end else 0
        seconds = observation.watermark - max(end, received)
        return seconds > 0 and end > 0 and seconds > self._longest_gap(end)

    def _longest_gap(self, end: int) -> int:
        return self.rule_history.timing_at("reply", end - 1).bridge
