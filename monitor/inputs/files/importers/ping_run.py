"""One run of ping against one host: which pings were answered, and when each was sent.

A reply gives its ping's time: its own less the round trip. Other pings are spread evenly between
those whose time is known, and go on at the run's pace before the first and after the last.
"""

import math
from array import array
from collections.abc import Iterator

from monitor.inputs.files.importers.ping_lines import Probe

_WRAP = 2**16
# No run loses so many on end without a word (58 days at one a second); it is a damaged number.
MAX_GAP = 5_000_000
# A time-out or "host unreachable" is printed at most about this long after its ping was sent.
_ERROR_LAG = 3.1
# More pings than this between the PING line and the first word of one may be a log that was cut.
_LONGEST_LEAD = 3600


class PingRun:
    """Pings are kept by their place in the run, at nine bytes each."""

    def __init__(
        self, host: str | None, first_sequence: int | None, line: int, *, wraps: bool
    ) -> None:
        self.host = host
        self.line = line
        self.stamped = False
        self.has_header = first_sequence is not None
        self.answered = bytearray()
        self._sent_at = array("d")
        self._first_sequence = first_sequence
        self.wraps = wraps
        # Pings at the start of which nothing is known, unless the totals show that they were lost.
        self.unknown_lead = 0
        self._duration: float | None = None
        # Place and time: of the first and last pings whose time is known, and of errors' lines.
        self._known: list[tuple[int, float]] = []
        self._errors: list[tuple[int, float]] = []

    def take(self, probe: Probe, stamp: float | None) -> bool:
        """False if the probe cannot belong to this run: ping was started again."""
        if self._first_sequence is None or (not self.answered and probe.sequence == 0):
            self._first_sequence = probe.sequence
        sent_at = None if stamp is None else stamp - (probe.rtt or 0)
        place = self._place(probe, probe.sequence - self._first_sequence, sent_at)
        if place is None:
            return False
        if place < 0:
            return True
        if not self.answered and place > _LONGEST_LEAD:
            self.unknown_lead = place
        self._grow(place + 1)
        is_duplicate = self.answered[place]
        if probe.rtt is not None:
            self.answered[place] = True
        if sent_at is None or is_duplicate:
            return True
        self.stamped = True
        if probe.rtt is not None:
            self._fix(place, sent_at)
        elif probe.at_next_send:
            self._grow(place + 2)
            self._fix(place + 1, sent_at)
        elif not self._errors or place > self._errors[-1][0]:
            self._errors[1:] = [(place, sent_at)]
        return True

    def close(self, sent: int, seconds: float | None) -> bool:
        """Pings lost at the very end show only in the totals. False if those are not this run's."""
        if not self.has_header:
            return True
        if not 0 <= sent - len(self.answered) <= MAX_GAP:
            return sent == len(self.answered) - 1
        self._grow(sent)
        self._duration = seconds
        return True

    def pace(self) -> float | None:
        """Seconds from one ping to the next, if the log shows it."""
        for marks in (self._known, self._errors):
            if len(marks) == 2 and marks[1][1] > marks[0][1]:
                return (marks[1][1] - marks[0][1]) / (marks[1][0] - marks[0][0])
        if self._duration and len(self.answered) > 1:
            return self._duration / (len(self.answered) - 1)
        return None

    def begin_at(self, start: float) -> None:
        self._fix(self.unknown_lead, start)

    def pings(self, pace: float) -> Iterator[tuple[float, bool]]:
        self._fix_ends(pace)
        before = self.unknown_lead
        for place, time in enumerate(self._sent_at):
            if math.isnan(time):
                continue
            step = (time - self._sent_at[before]) / (place - before or 1)
            for lost in range(before + 1, place):
                yield self._sent_at[before] + step * (lost - before), bool(self.answered[lost])
            yield time, bool(self.answered[place])
            before = place

    def _fix_ends(self, pace: float) -> None:
        if not self._known:
            self._fix(self._errors[0][0], self._errors[0][1] - min(pace, _ERROR_LAG))
        (first, first_time), (last, last_time) = self._known[0], self._known[-1]
        began = first_time - first * pace
        self._fix(self.unknown_lead, began + self.unknown_lead * pace)
        if self._errors and self._errors[-1][0] > last:
            place, printed = self._errors[-1]
            expected = last_time + (place - last) * pace
            last, last_time = place, min(max(expected, printed - _ERROR_LAG), printed)
            self._fix(last, last_time)
        end = len(self.answered) - 1
        if end > last:
            # The totals know better than the pace, which slackens while no reply comes.
            by_totals = began + (self._duration or 0)
            by_pace = last_time + (end - last) * pace
            agree = abs(by_totals - by_pace) < 0.5 * (by_pace - last_time) or last == first
            self._fix(
                end, by_totals if self._duration and agree and by_totals > last_time else by_pace
            )

    def _place(self, probe: Probe, place: int, sent_at: float | None) -> int | None:
        """icmp_seq has 16 bits. The time that has passed says how often it went round."""
        newest = len(self.answered) - 1
        if newest < 0:
            return place if 0 <= place <= MAX_GAP else None
        marks = self._known[-1:] + self._errors[-1:]
        if place == newest + 1 or (self.wraps and (place - newest) % _WRAP == 1 and not marks):
            return newest + 1
        pace = self.pace()
        if sent_at is None or not marks:
            place = self._nearest(place, newest)
            again = probe.sequence <= 1 and 0 <= place < newest - 10 and self.answered[place]
            return None if again or place - newest > MAX_GAP else place
        mark, marked_at = max(marks)
        elapsed = sent_at - marked_at
        expected = elapsed / pace if pace else 0
        if self.wraps and (place - newest) % _WRAP == 1 and expected < _WRAP / 2:
            return newest + 1
        unwrapped = self._nearest(place, mark + expected)
        ahead = unwrapped - mark
        if ahead <= 0:
            # A late or doubled reply was sent no later than the newest ping; an error may lag.
            lag = (pace or 1) + (0 if probe.rtt is not None else _ERROR_LAG)
            return unwrapped if elapsed <= lag and (unwrapped >= 0 or not self.has_header) else None
        if ahead > MAX_GAP or (pace and ahead > 2 * abs(expected) + 10 + _ERROR_LAG / pace):
            return None
        went_round = unwrapped - place > (mark + (self._first_sequence or 0)) // _WRAP * _WRAP
        if (
            went_round
            and ahead > 100
            and (probe.sequence <= 1 or abs(ahead - expected) > ahead / 10)
        ):
            return None
        return unwrapped

    def _nearest(self, place: int, target: float) -> int:
        return place + max(0, round((target - place) / _WRAP)) * _WRAP if self.wraps else place

    def _grow(self, length: int) -> None:
        if (missing := length - len(self.answered)) > 0:
            self.answered += bytes(missing)
            self._sent_at += array("d", [math.nan]) * missing

    def _fix(self, place: int, time: float) -> None:
        self._sent_at[place] = time
        if not self._known or place > self._known[-1][0]:
            self._known[1:] = [(place, time)]
