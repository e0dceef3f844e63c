"""Streams whose events each carry their own verdict, and so may come in any order."""

from monitor.core.events import Loopback, Reply, Ses, Status
from monitor.core.intervals import subtract
from monitor.core.observation import Sight
from monitor.core.streams.evidence import NO_VALUE
from monitor.core.streams.hysteresis import BAD, GOOD
from monitor.core.streams.stream import UNCHANGED, VERDICT, Stream
from monitor.core.timeline import Span
from monitor.core.times import FOREVER


def _in_sight(start: int, end: int, verdict: int, sight: Sight) -> list[Span]:
    return [(low, high, verdict) for low, high in subtract([(start, end)], sight.blind)]


class SesStream(Stream):
    """Severely errored seconds (G.827 4.1.1)."""

    __slots__ = ()
    type = "ses"

    def take(self, event: Ses) -> int:
        verdict = BAD if event.ses or event.defect else GOOD
        if event.errored_blocks and event.blocks:
            threshold = self.eras.current.ses.threshold
            if event.errored_blocks * threshold.denominator >= threshold.numerator * event.blocks:
                verdict = BAD
        start = int(event.time)  # type: ignore[arg-type]
        return self.record(start, start + (event.seconds or 1), verdict)

    @staticmethod
    def choose(old: int, new: int) -> int:
        return BAD if old == BAD else new

    def reads_silence(self) -> bool:
        return self.eras.ses_silence_is_good

    def tail(self, sight: Sight) -> tuple[int, int]:
        end = self.evidence.end
        if self.eras.ses_silence_is_good and end:
            until = self._good_until(end, FOREVER if sight.recording else sight.horizon)
            if until > end:
                return until, GOOD
        return end, self.evidence.value

    def _silence(self, run: Span, until: int | None, sight: Sight) -> list[Span]:
        start = run[1]
        if until is None:
            start, until = max(start, sight.began), FOREVER if sight.recording else sight.horizon
        return _in_sight(start, self._good_until(run[1], until), GOOD, sight)

    def _good_until(self, end: int, until: int) -> int:
        rules = self.eras.rules_at(end - 1)
        return min(until, end + rules.forget) if rules.ses.silence == "good" else end


class LoopbackStream(Stream):
    """The results of loopback attempts (X.147 Annex C)."""

    __slots__ = ()
    type = "loopback"

    def take(self, event: Loopback) -> int:
        start = int(event.time)  # type: ignore[arg-type]
        end = start + (event.seconds or self.eras.current.loopback.interval)
        # User frames prove the connection as well as a reply does (C.3 b).
        return self.record(start, end, GOOD if event.ok or event.user_frames else BAD)

    @staticmethod
    def choose(old: int, new: int) -> int:
        return GOOD if old == GOOD else new


class ReplyStream(Stream):
    """Only the replies that were heard; too long a silence is the failure (X.147 C.2 c)."""

    __slots__ = ()
    type = "reply"

    def take(self, event: Reply) -> int:
        start = int(event.time)  # type: ignore[arg-type]
        return self.record(start, start + self.eras.current.loopback.interval, GOOD)

    @staticmethod
    def choose(old: int, new: int) -> int:
        return new

    def reads_silence(self) -> bool:
        return True

    def tail(self, sight: Sight) -> tuple[int, int]:
        end = self.evidence.end
        return (sight.horizon, BAD) if self._too_long(end, sight.horizon) else (end, GOOD)

    def _silence(self, run: Span, until: int | None, sight: Sight) -> list[Span]:
        if until is not None:
            return _in_sight(run[1], until, BAD, sight)
        if not self._too_long(run[1], sight.horizon):
            return []
        return _in_sight(max(run[1], sight.began), sight.horizon, BAD, sight)

    def _too_long(self, start: int, end: int) -> bool:
        return end > start and end - start > self.eras.timing_at("reply", start - 1).bridge


_MICROSECONDS_SHIFT = 2
_MICROSECONDS = (2**20 - 1) << _MICROSECONDS_SHIFT
_VALID_FOR_SHIFT = 22


class StatusStream(Stream):
    """A status that holds until the next one (X.147 Annex B).

    The evidence is the seconds that had an event. Beside the verdict, its value holds the event's
    microsecond, to order events within a second, and its `valid_for`.
    """

    __slots__ = ()
    type = "status"
    needs_sight = False

    def take(self, event: Status) -> int:
        time: float = event.time  # type: ignore[assignment]
        second = int(time)
        value = GOOD if event.up else BAD
        if time != second:
            value |= min(round((time - second) * 1e6), 999_999) << _MICROSECONDS_SHIFT
        if event.valid_for:
            value |= event.valid_for << _VALID_FOR_SHIFT
        evidence = self.evidence
        repeats = not (value ^ self._quiet_value) & ~_MICROSECONDS and second >= evidence.end
        if repeats and (not event.valid_for or second < evidence.end + event.valid_for):
            evidence.append(second, second + 1, value)
            return UNCHANGED
        changed = evidence.paint(second, second + 1, value, self.choose)
        return self.disturb(second) if changed else UNCHANGED

    @staticmethod
    def choose(old: int, new: int) -> int:
        return new if old == NO_VALUE or new & _MICROSECONDS >= old & _MICROSECONDS else old

    def reads_silence(self) -> bool:
        return True

    def tail(self, sight: Sight) -> tuple[int, int]:
        end, value = self.evidence.end, self.evidence.value
        return max(end, self._held_until(end, value, sight.now)), value & VERDICT

    def _speaks_until(self, run: Span) -> int:
        return self._held_until(run[1], run[2], FOREVER)

    def _silence(self, run: Span, until: int | None, sight: Sight) -> list[Span]:
        _, end, value = run
        until = self._held_until(end, value, sight.now if until is None else until)
        return [(end, until, value & VERDICT)] if until > end else []

    @staticmethod
    def _held_until(end: int, value: int, until: int) -> int:
        valid_for = value >> _VALID_FOR_SHIFT
        return min(until, end - 1 + valid_for) if valid_for else until
