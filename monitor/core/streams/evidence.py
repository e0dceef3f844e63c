"""The evidence of a stream: what its events reported, as runs of seconds with equal values.

Only reported seconds are stored. Bridging and silence are computed when the runs are read. Late,
duplicate and reordered events therefore give the same runs. Old runs may be moved to an archive.
They are loaded again when a late event or a reader needs them.
"""

from array import array
from bisect import bisect_left
from collections.abc import Callable, Sequence
from itertools import chain
from typing import TypeAlias

from monitor.core.timeline import Span, overlay

NO_VALUE = 0

# Takes `since` and `before`, and returns archived runs that start before `before`. They go back far
# enough to include a run that starts before `since`, if there is one. The result is a flat
# sequence: start, end, value, start, end, value, and so on.
ArchiveLoader: TypeAlias = Callable[[int, int], Sequence[int]]


class Evidence:
    """The runs of one stream.

    The last run is in `start`, `end` and `value`, so an event that extends it needs only one
    assignment. All other runs in memory are in `_earlier`, as three numbers each.

    Runs that start before `archived_until` have an identical copy in the archive. Runs that start
    before `loaded_from` are only in the archive.
    """

    __slots__ = ("_earlier", "archived_until", "end", "loaded_from", "loader", "start", "value")

    start: int
    end: int
    value: int

    def __init__(
        self, runs: Sequence[int] = (), archived_until: int = 0, loader: ArchiveLoader | None = None
    ) -> None:
        self._earlier = array("q", runs)
        self.archived_until = self.loaded_from = archived_until
        self.loader = loader
        self._pop_last()

    def append(self, start: int, end: int, value: int) -> None:
        """Add a run at or after `end`."""
        if start != self.end or value != self.value:
            self._push_last()
            self.start, self.value = start, value
        self.end = end

    def merge(self, start: int, end: int, value: int, choose: Callable[[int, int], int]) -> bool:
        """Set each second to `choose(old value, value)`. Return whether any second changed."""
        # Two shortcuts: the interval is after the last run, or it leaves that run's value as it is.
        if start >= self.end:
            if value != NO_VALUE:
                self.append(start, end, value)
            return value != NO_VALUE
        if start >= self.start and choose(self.value, value) == self.value:
            grows = end > self.end and value != NO_VALUE
            if grows:
                self.append(self.end, end, value)
            return grows
        first, last = self._prepare_range(start, end)
        old = self._slice(first, last)
        new: list[Span] = []
        bounds = (min(start, old[0][0]), max(end, old[-1][1]))
        for low, high, (old_value, inside) in overlay([old, [(start, end, 1)]], *bounds):
            new_value = choose(old_value, value) if inside else old_value
            if new and new[-1][1:] == (low, new_value):
                new[-1] = (new[-1][0], high, new_value)
            elif new_value != NO_VALUE:
                new.append((low, high, new_value))
        changed = new != old
        if changed:
            self._earlier[3 * first : 3 * last] = array("q", chain.from_iterable(new))
            self.archived_until = min(self.archived_until, bounds[0])
        self._pop_last()
        return changed

    def around(self, start: int, end: int) -> list[Span]:
        """Return the runs that overlap the period, and the nearest run on each side."""
        if start > self.start:
            return [(self.start, self.end, self.value)] if self.value else []
        runs = self._slice(*self._prepare_range(start, end))
        self._pop_last()
        return runs

    def cut(self, second: int) -> list[Span]:
        """Remove the seconds from `second` on, and return their runs."""
        if self.end <= second:
            return []
        first, last = self._prepare_range(second, self.end)
        runs = self._slice(first, last)
        kept = [(start, min(end, second), value) for start, end, value in runs if start < second]
        self._earlier[3 * first :] = array("q", chain.from_iterable(kept))
        self._pop_last()
        return [(max(start, second), end, value) for start, end, value in runs if end > second]

    def unarchived(self) -> list[int]:
        runs = self._earlier.tolist()
        if runs and runs[0] < self.archived_until:
            del runs[: 3 * self._count_before(self.archived_until)]
        return [*runs, self.start, self.end, self.value] if self.value else runs

    def has_loaded_runs(self) -> bool:
        """Return whether archived runs are in memory."""
        return self.loaded_from < self.archived_until

    def release(self) -> None:
        """Remove the archived runs from memory."""
        if self.has_loaded_runs():
            del self._earlier[: 3 * self._count_before(self.archived_until)]
            self.loaded_from = self.archived_until

    def _prepare_range(self, start: int, end: int) -> tuple[int, int]:
        """Put all runs that the period needs into `_earlier`, and return their index range.

        This includes the last run, so the caller must call `_pop_last` afterwards.
        """
        self._push_last()
        try:
            if (
                self.loader
                and self.loaded_from
                and (not self._earlier or self._earlier[0] >= start)
            ):
                loaded = array("q", self.loader(start, self.loaded_from))
                self.loaded_from = loaded[0] if loaded and loaded[0] < start else 0
                self._earlier[:0] = loaded
        except BaseException:
            self._pop_last()
            raise
        first = max(0, self._count_before(start) - 1)
        return first, min(self._count_before(end) + 1, len(self._earlier) // 3)

    def _count_before(self, second: int) -> int:
        runs = self._earlier
        return bisect_left(range(0, len(runs), 3), second, key=runs.__getitem__)

    def _slice(self, first: int, last: int) -> list[Span]:
        flat = iter(self._earlier[3 * first : 3 * last])
        return list(zip(flat, flat, flat, strict=True))

    def _push_last(self) -> None:
        if self.value != NO_VALUE:
            self._earlier.extend((self.start, self.end, self.value))

    def _pop_last(self) -> None:
        self.start, self.end, self.value = self._earlier[-3:] or (0, 0, NO_VALUE)
        del self._earlier[-3:]
        # Streams extend the last run directly, so it never counts as archived.
        self.archived_until = min(self.archived_until, self.start)
