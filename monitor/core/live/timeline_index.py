"""A timeline with running sums, so that the figures of any window need only two look-ups."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from monitor.core.accounting.exclusions import NO_EXCLUSIONS, Calendar
from monitor.core.timeline import Run, State
from monitor.core.times import FOREVER

# Available seconds, unavailable seconds, outages started, seconds in the state EXCLUDED, and the
# outage gap. The outage gap is 0 outside an outage. In an outage, it is 1 plus the number of
# unknown seconds since the last unavailable second.
Sums: TypeAlias = tuple[int, int, int, int, int]

ROW = 5
_ZERO_SUMS: Sums = (0, 0, 0, 0, 0)
_STATE_BITS = 2
_STATE = 3
_MAX_FORGET = 2**29
_UNKNOWN, _AVAILABLE, _UNAVAILABLE = map(int, (State.UNKNOWN, State.AVAILABLE, State.UNAVAILABLE))


class TimelineIndex:
    """A timeline in two arrays: the start of each run, and one row of sums for each run.

    A run lasts until the next one starts, and the last run lasts until `end`. All other time is
    unknown. The runs are stored as measured, before exclusions.

    A row holds the `Sums` before its run, without the seconds that `calendar` excludes. The low
    bits of the row's last number hold the run's state. Rows from `unsaved_from` on have changed
    since they were saved.
    """

    __slots__ = ("calendar", "end", "forget", "rows", "starts", "unsaved_from")

    def __init__(self, forget: int, calendar: Calendar = NO_EXCLUSIONS) -> None:
        self.forget = forget
        self.calendar = calendar
        self.starts = array("I")
        self.rows = array("I")
        self.end = 0
        self.unsaved_from: int | None = None

    def copy(self) -> "TimelineIndex":
        new = TimelineIndex(self.forget, self.calendar)
        new.starts, new.rows, new.end = self.starts[:], self.rows[:], self.end
        return new

    def sums_at(self, second: int) -> Sums:
        starts = self.starts
        if not starts:
            return _ZERO_SUMS
        index = bisect_right(starts, second, 1) - 1
        available, unavailable, outages, excluded, last = self.rows[ROW * index : ROW * index + ROW]
        until = second if second < self.end else self.end
        if last & _STATE == _AVAILABLE:
            since, calendar = starts[index], self.calendar
            gain = until - since - (0 if calendar.empty else calendar.seconds(since, until))
            if gain > 0:
                return available + gain, unavailable, outages, excluded, 0
        sums = (available, unavailable, outages, excluded, last >> _STATE_BITS)
        sums = self._add_run(sums, starts[index], until, last & _STATE)
        return self._add_run(sums, until, second, _UNKNOWN) if sums[4] else sums

    def window(self, start: int, end: int, at_end: Sums) -> tuple[int, int, int, int]:
        """Return the available seconds, unavailable seconds, outages and excluded seconds."""
        before = self.sums_at(start)
        outages = at_end[2] - before[2]
        if before[4]:
            # An outage that started before the window counts if it continues into the window.
            outages += self._outage_continues(before, start, end)
        excluded = at_end[3] - before[3]
        if not self.calendar.empty:
            excluded += self.calendar.seconds(start, end)
        return at_end[0] - before[0], at_end[1] - before[1], outages, excluded

    def windows(self, starts: Sequence[int], end: int, into: list[int]) -> None:
        """Append `window`'s four numbers for each start. This is the inner loop of a scrape."""
        own, rows = self.starts, self.rows
        last = self.end if self.end < end else end  # the clock advances during a long scrape
        if not (own and rows[-1] & _STATE == _AVAILABLE and own[-1] < last and self.calendar.empty):
            at_end = self.sums_at(end)
            for start in starts:
                into += self.window(start, end, at_end)
            return
        # The usual case: the last run is available and nothing is excluded. Read the rows directly.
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
        """Return the runs, cut to the period."""
        starts = self.starts
        found = []
        for index in range(max(0, bisect_right(starts, start) - 1), bisect_left(starts, end)):
            low = max(starts[index], start)
            high = min(starts[index + 1] if index + 1 < len(starts) else self.end, end)
            if low < high:
                found.append(Run(low, high, State(self.rows[ROW * index + 4] & _STATE)))
        return found

    def start_of(self, second: int) -> int:
        """Return the start of the run that contains this second."""
        index = bisect_right(self.starts, second)
        return self.starts[index - 1] if index else second

    def after_runs(self, start: int, count: int) -> int:
        """Return the end of a period from `start` that has about `count` runs, or FOREVER."""
        index = bisect_right(self.starts, start) + count
        return self.starts[index] if index < len(self.starts) else FOREVER

    def last_known(self, before: int) -> tuple[State, int]:
        """Return the state and the end of the last available or unavailable run."""
        until = min(before, self.end)
        for index in range(bisect_left(self.starts, until) - 1, -1, -1):
            state = self.rows[ROW * index + 4] & _STATE
            if state in (_AVAILABLE, _UNAVAILABLE):
                return State(state), until
            until = self.starts[index]
        return State.UNKNOWN, 0

    def replace(self, since: int, runs: Iterable[Run]) -> None:
        """Replace everything from `since` on with `runs`."""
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
        """Use a new calendar, which must equal the current one before `since`."""
        self.calendar = calendar
        if since < self.end:
            self.replace(since, self.runs(since, self.end))

    def trim(self, cutoff: int) -> None:
        """Drop the runs that ended before `cutoff`.

        All other rows must then be saved again, so wait until over an eighth of the runs are old.
        """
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
        return self._add_run(sums, start, end, state)

    def _add_run(self, sums: Sums, start: int, end: int, state: int) -> Sums:
        """Return the sums after one more run. The rules are the same as in `figures.measure`."""
        seconds = end - start - self.calendar.seconds(start, end)
        if seconds <= 0:
            return sums
        available, unavailable, outages, excluded, outage_gap = sums
        if state == _AVAILABLE:
            return available + seconds, unavailable, outages, excluded, 0
        if state == _UNAVAILABLE:
            return available, unavailable + seconds, outages + (not outage_gap), excluded, 1
        if state == _UNKNOWN:
            still_open = outage_gap and outage_gap - 1 + seconds <= min(self.forget, _MAX_FORGET)
            return (
                available,
                unavailable,
                outages,
                excluded,
                outage_gap + seconds if still_open else 0,
            )
        return available, unavailable, outages, excluded + seconds, outage_gap

    def _outage_continues(self, before: Sums, start: int, end: int) -> bool:
        """Return whether the outage that is open at `start` has a second in the period."""
        for boundary in self.starts[bisect_right(self.starts, start) :]:
            sums = self.sums_at(min(boundary, end))
            if sums[1] > before[1] or not sums[4] or boundary >= end:
                break
        else:
            sums = self.sums_at(end)
        return sums[1] > before[1] and sums[2] == before[2]
