"""A timeline with running sums, so that any window's figures cost two look-ups."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from monitor.core.accounting.exclusions import NO_EXCLUSIONS, Calendar
from monitor.core.timeline import Run, State

# Available seconds, unavailable seconds, outages begun, and seconds in the state EXCLUDED. Last,
# 0 outside an outage, else 1 more than the unknown seconds since its last unavailable one.
Sums: TypeAlias = tuple[int, int, int, int, int]

ROW = 5
_NOTHING: Sums = (0, 0, 0, 0, 0)
_STATE_BITS = 2
_STATE = 3
_MAX_FORGET = 2**29
_UNKNOWN, _AVAILABLE, _UNAVAILABLE = map(int, (State.UNKNOWN, State.AVAILABLE, State.UNAVAILABLE))


class TimelineIndex:
    """A run lasts until the next one starts, and the last until `end`; other time is unknown.

    The runs are kept as measured. Each has a row with the sums before it, less the seconds that
    `calendar` excludes; the run's state shares the row's last number. Rows from `unsaved_from` on
    changed since they were stored.
    """

    __slots__ = ("calendar", "end", "forget", "rows", "starts", "unsaved_from")

    def __init__(self, forget: int, calendar: Calendar = NO_EXCLUSIONS) -> None:
        self.forget = forget
        self.calendar = calendar
        self.starts = array("I")
        self.rows = array("I")
        self.end = 0
        self.unsaved_from: int | None = None

    def sums_at(self, second: int) -> Sums:
        starts = self.starts
        if not starts:
            return _NOTHING
        index = bisect_right(starts, second, 1) - 1
        available, unavailable, outages, excluded, last = self.rows[ROW * index : ROW * index + ROW]
        until = second if second < self.end else self.end
        if last & _STATE == _AVAILABLE:
            since, calendar = starts[index], self.calendar
            gain = until - since - (0 if calendar.empty else calendar.seconds(since, until))
            if gain > 0:
                return available + gain, unavailable, outages, excluded, 0
        sums = (available, unavailable, outages, excluded, last >> _STATE_BITS)
        sums = self._after(sums, starts[index], until, last & _STATE)
        return self._after(sums, until, second, _UNKNOWN) if sums[4] else sums

    def window(self, start: int, end: int, at_end: Sums) -> tuple[int, int, int, int]:
        """Available seconds, unavailable seconds, outages and excluded seconds."""
        before = self.sums_at(start)
        outages = at_end[2] - before[2]
        if before[4]:
            outages += self._goes_on(before, start, end)
        excluded = at_end[3] - before[3]
        if not self.calendar.empty:
            excluded += self.calendar.seconds(start, end)
        return at_end[0] - before[0], at_end[1] - before[1], outages, excluded

    def windows(self, starts: Sequence[int], end: int, into: list[int]) -> None:
        """Append `window`'s four numbers for each start. This is the inner loop of a scrape."""
        own, rows = self.starts, self.rows
        last = self.end if self.end < end else end  # the clock moves on during a long scrape
        if not (own and rows[-1] & _STATE == _AVAILABLE and own[-1] < last and self.calendar.empty):
            at_end = self.sums_at(end)
            for start in starts:
                into += self.window(start, end, at_end)
            return
        available, unavailable, outages, excluded = (
            rows[-5] + last - own[-1],
            rows[-4],
            rows[-3],
            rows[-2],
        )
        for start in starts:
            index = bisect_right(own, start) - 1
            at = ROW * index
            if index < 0:
                into += (
                    available - rows[0],
                    unavailable - rows[1],
                    outages - rows[2],
                    excluded - rows[3],
                )
            elif rows[at + 4] & _STATE == _AVAILABLE and start < last:
                into += (
                    available - rows[at] - start + own[index],
                    unavailable - rows[at + 1],
                    outages - rows[at + 2],
                    excluded - rows[at + 3],
                )
            else:
                into += self.window(start, end, (available, unavailable, outages, excluded, 0))

    def runs(self, start: int, end: int) -> list[Run]:
        """Those parts of the runs that lie in the period."""
        starts = self.starts
        found = []
        for index in range(max(0, bisect_right(starts, start) - 1), bisect_left(starts, end)):
            low = max(starts[index], start)
            high = min(starts[index + 1] if index + 1 < len(starts) else self.end, end)
            if low < high:
                found.append(Run(low, high, State(self.rows[ROW * index + 4] & _STATE)))
        return found

    def start_of(self, second: int) -> int:
        """Where the run that holds this second starts."""
        index = bisect_right(self.starts, second)
        return self.starts[index - 1] if index else second

    def last_known(self, before: int) -> tuple[State, int]:
        """The last available or unavailable run's state, and where it ends."""
        until = min(before, self.end)
        for index in range(bisect_left(self.starts, until) - 1, -1, -1):
            state = self.rows[ROW * index + 4] & _STATE
            if state in (_AVAILABLE, _UNAVAILABLE):
                return State(state), until
            until = self.starts[index]
        return State.UNKNOWN, 0

    def replace(self, since: int, runs: Iterable[Run]) -> None:
        """Put `runs` in place of all from `since` on."""
        starts, rows = self.starts, self.rows
        since = min(since, self.end)
        sums = self.sums_at(since)
        kept = bisect_left(starts, since)
        old = starts[kept:], rows[ROW * kept :]
        del starts[kept:], rows[ROW * kept :]
        self.end = since
        for start, end, state, _, _ in runs:
            if state:
                if starts and start > self.end:
                    sums = self._append(sums, self.end, start, _UNKNOWN)
                sums = self._append(sums, start, end, state)
        if old != (starts[kept:], rows[ROW * kept :]):
            self._changed(kept)

    def recount(self, calendar: Calendar, since: int) -> None:
        """Take on a calendar that equals the present one before `since`."""
        self.calendar = calendar
        if since < self.end:
            self.replace(since, self.runs(since, self.end))

    def trim(self, cutoff: int) -> None:
        """Drop runs that ended before `cutoff`, once they repay rewriting the rest."""
        old = bisect_left(self.starts, cutoff) - 1
        if old > len(self.starts) // 8:
            del self.starts[:old], self.rows[: ROW * old]
            self._changed(0)

    def _changed(self, index: int) -> None:
        self.unsaved_from = index if self.unsaved_from is None else min(index, self.unsaved_from)

    def _append(self, sums: Sums, start: int, end: int, state: int) -> Sums:
        if not self.starts or self.rows[-1] & _STATE != state:
            self.starts.append(start)
            self.rows.extend((*sums[:4], sums[4] << _STATE_BITS | state))
        self.end = end
        return self._after(sums, start, end, state)

    def _after(self, sums: Sums, start: int, end: int, state: int) -> Sums:
        """The rule of `figures.measure`, as a step from one run to the next."""
        seconds = end - start - self.calendar.seconds(start, end)
        if seconds <= 0:
            return sums
        available, unavailable, outages, excluded, lull = sums
        if state == _AVAILABLE:
            return available + seconds, unavailable, outages, excluded, 0
        if state == _UNAVAILABLE:
            return available, unavailable + seconds, outages + (not lull), excluded, 1
        if state == _UNKNOWN:
            still_open = lull and lull - 1 + seconds <= min(self.forget, _MAX_FORGET)
            return available, unavailable, outages, excluded, lull + seconds if still_open else 0
        return available, unavailable, outages, excluded + seconds, lull

    def _goes_on(self, before: Sums, start: int, end: int) -> bool:
        """Whether the outage that is open at `start` has a second in the period."""
        for boundary in self.starts[bisect_right(self.starts, start) :]:
            sums = self.sums_at(min(boundary, end))
            if sums[1] > before[1] or not sums[4] or boundary >= end:
                break
        else:
            sums = self.sums_at(end)
        return sums[1] > before[1] and sums[2] == before[2]
