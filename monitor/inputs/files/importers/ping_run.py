"""One run of ping against one host: which pings were answered, and when each was sent.

An answered ping was sent at the time of its reply minus the round-trip time. The other pings are
spread evenly between those whose time is known. Before the first and after the last known time,
they are spaced by the run's interval.
"""

import math
from array import array
from bisect import bisect_right
from collections.abc import Iterator
from operator import itemgetter
from typing import TypeAlias

from monitor.inputs.files.importers.ping_lines import PingLine

# When a ping was sent, its `rtt_ms` or None if it was lost, and the reason of a loss.
Ping: TypeAlias = tuple[float, float | None, str]

# icmp_seq has 16 bits, so it wraps to 0 after this many pings.
_WRAP = 2**16
# A larger gap in the sequence (58 days at one ping per second) means that the number is corrupt.
MAX_GAP = 5_000_000
# A time-out or "host unreachable" is printed at most about this many seconds after the ping.
_MAX_ERROR_DELAY = 3.1
# If more pings than this are missing right after the PING line, lines may have been removed.
_MAX_LOST_AT_START = 3600


class PingRun:
    """The pings of one run, stored by their index in the run. Each takes 17 bytes."""

    def __init__(
        self, host: str | None, first_sequence: int | None, line: int, *, wraps: bool
    ) -> None:
        self.host = host
        self.line = line
        self.has_timestamps = False
        # When the run began, if a line before it says so.
        self.date: float | None = None
        self.has_header = first_sequence is not None
        self.answered = bytearray()
        self._sent_at = array("d")
        self._rtts_ms = array("d")
        # For each run of error lines with the same text: its first and last index, and the text.
        self._error_texts: list[tuple[int, int, str]] = []
        self._first_sequence = first_sequence
        self.wraps = wraps
        # How many pings at the start have an unknown result. The totals may show they were lost.
        self.unknown_at_start = 0
        self._duration: float | None = None
        # Index and time of the first and last ping with a known time, and the same for error lines.
        self._known: list[tuple[int, float]] = []
        self._errors: list[tuple[int, float]] = []

    def add(self, probe: PingLine, timestamp: float | None) -> bool:
        """Add a probe. Return False if it cannot belong to this run, because ping was restarted."""
        if self._first_sequence is None or (not self.answered and probe.sequence == 0):
            self._first_sequence = probe.sequence
        sent_at = None if timestamp is None else timestamp - max(probe.rtt_ms or 0, 0) / 1000
        index = self._index_of(probe, probe.sequence - self._first_sequence, sent_at)
        if index is None:
            return False
        if index < 0:
            return True
        if not self.answered and index > _MAX_LOST_AT_START:
            self.unknown_at_start = index
        self._grow(index + 1)
        is_duplicate = self.answered[index]
        if probe.rtt_ms is not None and not is_duplicate:
            self.answered[index] = True
            self._rtts_ms[index] = probe.rtt_ms
        if probe.failure_reason:
            self._note_error_text(index, probe.failure_reason)
        if sent_at is None or is_duplicate:
            return True
        self.has_timestamps = True
        if probe.rtt_ms is not None:
            self._set_time(index, sent_at)
        elif probe.at_next_send:
            self._grow(index + 2)
            self._set_time(index + 1, sent_at)
        elif not self._errors or index > self._errors[-1][0]:
            self._errors[1:] = [(index, sent_at)]
        return True

    def close(self, sent: int, seconds: float | None) -> bool:
        """Apply the closing totals, which are the only record of pings lost at the very end.

        Return False if the totals do not match this run.
        """
        if not self.has_header:
            return True
        if not 0 <= sent - len(self.answered) <= MAX_GAP:
            return sent == len(self.answered) - 1
        self._grow(sent)
        self._duration = seconds
        return True

    def interval(self) -> float | None:
        """Return the seconds from one ping to the next, or None if the log does not show them."""
        for anchors in (self._known, self._errors):
            if len(anchors) == 2 and anchors[1][1] > anchors[0][1]:
                return (anchors[1][1] - anchors[0][1]) / (anchors[1][0] - anchors[0][0])
        if self._duration and len(self.answered) > 1:
            return self._duration / (len(self.answered) - 1)
        return None

    def begin_at(self, start: float) -> None:
        self._set_time(self.unknown_at_start, start)

    def pings(self, interval: float) -> Iterator[Ping]:
        self._estimate_first_and_last_times(interval)
        before = self.unknown_at_start
        for index, time in enumerate(self._sent_at):
            if math.isnan(time):
                continue
            step = (time - self._sent_at[before]) / (index - before or 1)
            for lost in range(before + 1, index):
                yield self._sent_at[before] + step * (lost - before), *self._result(lost)
            yield time, *self._result(index)
            before = index

    def _result(self, index: int) -> tuple[float | None, str]:
        if self.answered[index]:
            return self._rtts_ms[index], ""
        after = bisect_right(self._error_texts, index, key=itemgetter(0))
        _, last, text = self._error_texts[after - 1] if after else (0, -1, "")
        return None, text if index <= last else "timeout"

    def _note_error_text(self, index: int, text: str) -> None:
        first, last, known = self._error_texts[-1] if self._error_texts else (0, -1, "")
        if (last + 1, known) == (index, text):
            self._error_texts[-1] = (first, index, text)
        elif index > last:
            self._error_texts.append((index, index, text))

    def _estimate_first_and_last_times(self, interval: float) -> None:
        if not self._known:
            self._set_time(self._errors[0][0], self._errors[0][1] - min(interval, _MAX_ERROR_DELAY))
        (first, first_time), (last, last_time) = self._known[0], self._known[-1]
        began = first_time - first * interval
        self._set_time(self.unknown_at_start, began + self.unknown_at_start * interval)
        if self._errors and self._errors[-1][0] > last:
            index, printed = self._errors[-1]
            expected = last_time + (index - last) * interval
            last, last_time = index, min(max(expected, printed - _MAX_ERROR_DELAY), printed)
            self._set_time(last, last_time)
        end = len(self.answered) - 1
        if end > last:
            # Prefer the duration in the totals, because ping slows down while it gets no replies.
            by_totals = began + (self._duration or 0)
            by_interval = last_time + (end - last) * interval
            agree = abs(by_totals - by_interval) < 0.5 * (by_interval - last_time) or last == first
            self._set_time(
                end,
                by_totals if self._duration and agree and by_totals > last_time else by_interval,
            )

    def _index_of(self, probe: PingLine, index: int, sent_at: float | None) -> int | None:
        """Return the probe's index in this run, or None if it belongs to another run.

        The elapsed time shows how often the sequence number has wrapped.
        """
        newest = len(self.answered) - 1
        if newest < 0:
            return index if 0 <= index <= MAX_GAP else None
        anchors = self._known[-1:] + self._errors[-1:]
        if index == newest + 1 or (self.wraps and (index - newest) % _WRAP == 1 and not anchors):
            return newest + 1
        interval = self.interval()
        if sent_at is None or not anchors:
            index = self._nearest(index, newest)
            restarted = probe.sequence <= 1 and 0 <= index < newest - 10 and self.answered[index]
            return None if restarted or index - newest > MAX_GAP else index
        anchor, anchor_time = max(anchors)
        elapsed = sent_at - anchor_time
        expected = elapsed / interval if interval else 0
        if self.wraps and (index - newest) % _WRAP == 1 and expected < _WRAP / 2:
            return newest + 1
        unwrapped = self._nearest(index, anchor + expected)
        ahead = unwrapped - anchor
        if ahead <= 0:
            # A late or duplicate reply is for a ping no later than the newest. Errors print later.
            delay = (interval or 1) + (0 if probe.rtt_ms is not None else _MAX_ERROR_DELAY)
            return (
                unwrapped if elapsed <= delay and (unwrapped >= 0 or not self.has_header) else None
            )
        if ahead > MAX_GAP or (
            interval and ahead > 2 * abs(expected) + 10 + _MAX_ERROR_DELAY / interval
        ):
            return None
        wrapped = unwrapped - index > (anchor + (self._first_sequence or 0)) // _WRAP * _WRAP
        if wrapped and ahead > 100 and (probe.sequence <= 1 or abs(ahead - expected) > ahead / 10):
            return None
        return unwrapped

    def _nearest(self, index: int, target: float) -> int:
        return index + max(0, round((target - index) / _WRAP)) * _WRAP if self.wraps else index

    def _grow(self, length: int) -> None:
        if (missing := length - len(self.answered)) > 0:
            self.answered += bytes(missing)
            self._sent_at += array("d", [math.nan]) * missing
            self._rtts_ms += array("d", [0]) * missing

    def _set_time(self, index: int, time: float) -> None:
        self._sent_at[index] = time
        if not self._known or index > self._known[-1][0]:
            self._known[1:] = [(index, time)]
