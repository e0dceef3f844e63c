"""The stream of `status` events, each of which holds until the next one (X.147 Annex B).

A status holds only while the monitor would have received the next one:

- It does not hold in an interval of `Observation.missed_changes`. An event from inside such an
  interval that arrives late does hold from its timestamp on, because it is part of a backlog.
- After the interval it holds again, but is *unconfirmed* until the next event.
- If the next event repeats it, the opposite status may have been lost. Then all time from the
  interval up to that event is unknown.
- If the next event is the opposite, it confirms the status from the last such interval on. Between
  two intervals the status stays unconfirmed, because each may have lost one change.
"""

from bisect import bisect_left, bisect_right
from operator import itemgetter

from monitor.core.events import Status
from monitor.core.intervals import Interval, subtract
from monitor.core.observation import Arrival, Observation
from monitor.core.streams.evidence import NO_VALUE
from monitor.core.streams.hysteresis import BAD, GOOD
from monitor.core.streams.stream import UNCHANGED, VERDICT, Stream
from monitor.core.timeline import Span
from monitor.core.times import EARLIEST_VALID_TIME, FOREVER

# The bit fields of an evidence value, after the verdict. The microsecond orders the events within
# one second.
_MICROSECONDS_SHIFT = 2
_MICROSECONDS = (2**20 - 1) << _MICROSECONDS_SHIFT
_VALID_FOR_SHIFT = 22
_VALID_FOR = (2**26 - 1) << _VALID_FOR_SHIFT
# With this bit, a run does not hold after its last second.
NOT_HELD = 1 << _VALID_FOR_SHIFT
# Set if no monitor downtime had begun after the event's timestamp when the event arrived.
_ON_TIME = 1 << 54


class StatusStream(Stream):
    """The evidence holds only the seconds that had an event."""

    __slots__ = ()
    type = "status"

    def apply(self, event: Status, arrival: Arrival) -> int:
        time: float = event.time  # type: ignore[assignment]
        second = int(time)
        value = GOOD if event.up else BAD
        if time != second:
            value |= min(round((time - second) * 1e6), 999_999) << _MICROSECONDS_SHIFT
        if event.valid_for:
            value |= event.valid_for << _VALID_FOR_SHIFT
        if second >= arrival.listening_since:
            value |= _ON_TIME
        evidence = self.evidence
        # A steady stream reports no change if its status is repeated before that status expires.
        differences = (value ^ self._steady_value) & (VERDICT | _VALID_FOR)
        repeats = not differences and second >= evidence.end
        if repeats and (not event.valid_for or second < evidence.end + event.valid_for):
            evidence.append(second, second + 1, value)
            return UNCHANGED
        last_end = evidence.end
        if not evidence.merge(second, second + 1, value, self.choose):
            return UNCHANGED
        # After monitor downtime, the event also decides how long the status before it has held.
        if arrival.listening_since < last_end <= second:
            return self.invalidate(second)
        return self.invalidate(last_end if 0 < last_end <= second else self._run_before(second))

    @staticmethod
    def choose(old: int, new: int) -> int:
        if old | _ON_TIME == new | _ON_TIME:  # delivered twice
            return old
        is_later = old == NO_VALUE or new & _MICROSECONDS >= old & _MICROSECONDS
        return new if is_later or not old & VERDICT else old

    def note_misdated(self, event: Status, second: int) -> int:
        """A status ends if the rejected event may be a newer one, and says the opposite."""
        time: float = event.time or second  # type: ignore[assignment]
        evidence = self.evidence
        is_history = EARLIEST_VALID_TIME <= time < evidence.end
        if is_history or evidence.value & VERDICT != (BAD if event.up else GOOD):
            return UNCHANGED
        return super().note_misdated(event, second)

    def reads_silence(self) -> bool:
        return True

    def tail(self, observation: Observation) -> tuple[int, int]:
        end, value = self.evidence.end, self.evidence.value
        until = _held_until(end, value, min(observation.now, observation.caught_up))
        if not observation.holds_unconfirmed:
            missed = _missed_after((self.evidence.start, end, value), until, observation)
            until = missed[0][0] if missed else until
        return max(end, until), value & VERDICT

    def unconfirmed_from(self, observation: Observation) -> int:
        last = (self.evidence.start, self.evidence.end, self.evidence.value)
        missed = _missed_after(last, self.tail(observation)[0], observation)
        return missed[0][1] if missed else FOREVER

    def is_backlog_from(self, second: int) -> bool:
        """Return whether the last event is from `second` or later, and did not arrive on time."""
        return self.evidence.end > second and not self.evidence.value & _ON_TIME

    def _bridges(self, run: Span, following: Span, observation: Observation) -> bool:
        held = (run[0], _held_until(run[1], run[2], FOREVER), run[2])
        return super()._bridges(held, following, observation) and not _missed_after(
            run, following[0], observation
        )

    def _silence(self, run: Span, following: Span | None, observation: Observation) -> list[Span]:
        _, end, value = run
        next_event = following[0] if following else min(observation.now, observation.caught_up)
        until = _held_until(end, value, next_event)
        missed = _missed_after(run, until, observation)
        holds_again = (
            (value ^ following[2]) & VERDICT if following else observation.holds_unconfirmed
        )
        if missed and not holds_again:
            until = missed[0][0]
        elif missed and not observation.holds_unconfirmed:
            missed = ((missed[0][0], missed[-1][1]),)
        return [(*part, value & VERDICT) for part in subtract([(end, until)], missed)]


def _held_until(end: int, value: int, until: int) -> int:
    if not value & VERDICT:
        return end
    valid_for = (value & _VALID_FOR) >> _VALID_FOR_SHIFT
    return min(until, end - 1 + valid_for) if valid_for else until


def _missed_after(run: Span, until: int, observation: Observation) -> tuple[Interval, ...]:
    """Return the intervals before `until` in which a change from the run's status may be lost."""
    _, end, value = run
    missed = observation.missed_changes
    if not missed or until <= end:
        return ()
    first = bisect_right(missed, end, key=itemgetter(1))
    if first < len(missed) and missed[first][0] < end and not value & _ON_TIME:
        first += 1
    return missed[first : bisect_left(missed, until, key=itemgetter(0))]
