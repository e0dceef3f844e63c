"""Streams in which each event has its own verdict, so the events may arrive in any order."""

from monitor.core.events import Loopback, Reply, Ses, Status
from monitor.core.intervals import subtract
from monitor.core.observation import Observation
from monitor.core.streams.evidence import NO_VALUE
from monitor.core.streams.hysteresis import BAD, GOOD
from monitor.core.streams.stream import UNCHANGED, VERDICT, Stream
from monitor.core.timeline import Span
from monitor.core.times import FOREVER


def _outside_downtime(start: int, end: int, verdict: int, observation: Observation) -> list[Span]:
    return [
        (low, high, verdict) for low, high in subtract([(start, end)], observation.monitor_downtime)
    ]


class SesStream(Stream):
    """Severely errored seconds (G.827 4.1.1)."""

    __slots__ = ()
    type = "ses"

    def apply(self, event: Ses) -> int:
        verdict = BAD if event.ses or event.defect else GOOD
        if event.errored_blocks and event.blocks:
            threshold = self.rule_history.current.ses.threshold
            if event.errored_blocks * threshold.denominator >= threshold.numerator * event.blocks:
                verdict = BAD
        start = int(event.time)  # type: ignore[arg-type]
        return self.record(start, start + (event.seconds or 1), verdict)

    @staticmethod
    def choose(old: int, new: int) -> int:
        return BAD if old == BAD else new

    def reads_silence(self) -> bool:
        return self.rule_history.ses_silence_is_good

    def tail(self, observation: Observation) -> tuple[int, int]:
        end = self.evidence.end
        if self.rule_history.ses_silence_is_good and end:
            until = self._good_until(
                end, FOREVER if observation.recording else observation.watermark
            )
            if until > end:
                return until, GOOD
        return end, self.evidence.value

    def _silence(self, run: Span, until: int | None, observation: Observation) -> list[Span]:
        start = run[1]
        if until is None:
            start, until = (
                max(start, observation.first_started),
                FOREVER if observation.recording else observation.watermark,
            )
        return _outside_downtime(start, self._good_until(run[1], until), GOOD, observation)

    def _good_until(self, end: int, until: int) -> int:
        rules = self.rule_history.rules_at(end - 1)
        return min(until, end + rules.forget) if rules.ses.silence == "good" else end


class LoopbackStream(Stream):
    """The results of loopback attempts (X.147 Annex C)."""

    __slots__ = ()
    type = "loopback"

    def apply(self, event: Loopback) -> int:
        start = int(event.time)  # type: ignore[arg-type]
        end = start + (event.seconds or self.rule_history.current.loopback.interval)
        # User frames prove the connection as well as a reply does (C.3 b).
        return self.record(start, end, GOOD if event.ok or event.user_frames else BAD)

    @staticmethod
    def choose(old: int, new: int) -> int:
        return GOOD if old == GOOD else new


class ReplyStream(Stream):
    """Replies that were received. A silence that is too long is a failure (X.147 C.2 c)."""

    __slots__ = ()
    type = "reply"

    def apply(self, event: Reply) -> int:
        start = int(event.time)  # type: ignore[arg-type]
        return self.record(start, start + self.rule_history.current.loopback.interval, GOOD)

    @staticmethod
    def choose(old: int, new: int) -> int:
        return new

    def reads_silence(self) -> bool:
        return True

    def tail(self, observation: Observation) -> tuple[int, int]:
        end = self.evidence.end
        return (
            (observation.watermark, BAD)
            if self._too_long(end, observation.watermark)
            else (end, GOOD)
        )

    def _silence(self, run: Span, until: int | None, observation: Observation) -> list[Span]:
        if until is not None:
            return _outside_downtime(run[1], until, BAD, observation)
        if not self._too_long(run[1], observation.watermark):
            return []
        return _outside_downtime(
            max(run[1], observation.first_started), observation.watermark, BAD, observation
        )

    def _too_long(self, start: int, end: int) -> bool:
        return end > start and end - start > self.rule_history.timing_at("reply", start - 1).bridge


_MICROSECONDS_SHIFT = 2
_MICROSECONDS = (2**20 - 1) << _MICROSECONDS_SHIFT
_VALID_FOR_SHIFT = 22


class StatusStream(Stream):
    """A status that applies until the next status event (X.147 Annex B).

    The evidence holds only the seconds that had an event. Each value has three bit fields: the
    verdict, the event's microsecond (to order events within one second), and its `valid_for`.
    """

    __slots__ = ()
    type = "status"
    needs_listening = False

    def apply(self, event: Status) -> int:
        time: float = event.time  # type: ignore[assignment]
        second = int(time)
        value = GOOD if event.up else BAD
        if time != second:
            value |= min(round((time - second) * 1e6), 999_999) << _MICROSECONDS_SHIFT
        if event.valid_for:
            value |= event.valid_for << _VALID_FOR_SHIFT
        evidence = self.evidence
        # A steady stream reports no change if its status is repeated before that status expires.
        repeats = not (value ^ self._steady_value) & ~_MICROSECONDS and second >= evidence.end
        if repeats and (not event.valid_for or second < evidence.end + event.valid_for):
            evidence.append(second, second + 1, value)
            return UNCHANGED
        changed = evidence.merge(second, second + 1, value, self.choose)
        return self.invalidate(second) if changed else UNCHANGED

    @staticmethod
    def choose(old: int, new: int) -> int:
        return new if old == NO_VALUE or new & _MICROSECONDS >= old & _MICROSECONDS else old

    def reads_silence(self) -> bool:
        return True

    def tail(self, observation: Observation) -> tuple[int, int]:
        end, value = self.evidence.end, self.evidence.value
        return max(end, self._status_end(end, value, observation.now)), value & VERDICT

    def _valid_until(self, run: Span) -> int:
        return self._status_end(run[1], run[2], FOREVER)

    def _silence(self, run: Span, until: int | None, observation: Observation) -> list[Span]:
        _, end, value = run
        until = self._status_end(end, value, observation.now if until is None else until)
        return [(end, until, value & VERDICT)] if until > end else []

    @staticmethod
    def _status_end(end: int, value: int, until: int) -> int:
        valid_for = value >> _VALID_FOR_SHIFT
        return min(until, end - 1 + valid_for) if valid_for else until
