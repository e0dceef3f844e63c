"""What a stream's events said, as runs of seconds with equal values.

Only what was reported is kept. Bridging and silence are worked out when the runs are read, which is
why late, doubled and shuffled events end in the same runs. Old runs may live in an archive, and are
loaded when a late event or a reader needs them.
"""

from array import array
from bisect import bisect_left
from collections.abc import Callable, Sequence
from itertools import chain
from typing import TypeAlias

from monitor.core.timeline import Span, overlay

NO_VALUE = 0

# Given `since` and `before`: the archived runs that start before `before`, back to at least one
# that starts before `since` if there is one, as a flat sequence of start, end and value.
ArchiveLoader: TypeAlias = Callable[[int, int], Sequence[int]]


class Evidence:
    """The last run is held in `start`, `end` and `value`, so that a healthy event costs one store.

    Runs that start before `archived_until` are in the archive as they are here. Those that start
    before `loaded_from` are only there.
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
        self._lift_last()

    def append(self, start: int, end: int, value: int) -> None:
        """Add a run at or after `end`."""
        if start != self.end or value != self.value:
            self._lower_last()
            self.start, self.value = start, value
        self.end = end

    def merge(self, start: int, end: int, value: int, choose: Callable[[int, int], int]) -> bool:
        """Give each second `choose(old value, value)`, and tell whether any changed."""
        if start >= self.end:
            if value != NO_VALUE:
                self.append(start, end, value)
            return value != NO_VALUE
        if start >= self.start and choose(self.value, value) == self.value:
            grows = end > self.end and value != NO_VALUE
            if grows:
                self.append(self.end, end, value)
            return grows
        first, last = self._open(start, end)
        old = self._slice(first, last)
        new: list[Span] = []
        bounds = (min(start, old[0][0]), max(end, old[-1][1]))
        for low, high, (had, inside) in overlay([old, [(start, end, 1)]], *bounds):
            has = choose(had, value) if inside else had
            if new and new[-1][1:] == (low, has):
                new[-1] = (new[-1][0], high, has)
            elif has != NO_VALUE:
                new.append((low, high, has))
        changed = new != old
        if changed:
            self._earlier[3 * first : 3 * last] = array("q", chain.from_iterable(new))
            self.archived_until = min(self.archived_until, bounds[0])
        self._lift_last()
        return changed

    def around(self, start: int, end: int) -> list[Span]:
        """The runs that touch the period, and the nearest one on either side."""
        if start > self.start:
            return [(self.start, self.end, self.value)] if self.value else []
        runs = self._slice(*self._open(start, end))
        self._lift_last()
        return runs

    def unarchived(self) -> list[int]:
        runs = self._earlier.tolist()
        if runs and runs[0] < self.archived_until:
            del runs[: 3 * self._count_before(self.archived_until)]
        return [*runs, self.start, self.end, self.value] if self.value else runs

    def release(self) -> None:
        """Let go of the runs that the archive holds."""
        if self.loaded_from < self.archived_until:
            del self._earlier[: 3 * self._count_before(self.archived_until)]
            self.loaded_from = self.archived_until

    def _open(self, start: int, end: int) -> tuple[int, int]:
        """Put all runs that matter to the period in the array, and give their index range."""
        self._lower_last()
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
            self._lift_last()
            raise
        first = max(0, self._count_before(start) - 1)
        return first, min(self._count_before(end) + 1, len(self._earlier) // 3)

    def _count_before(self, second: int) -> int:
        runs = self._earlier
        return bisect_left(range(0, len(runs), 3), second, key=runs.__getitem__)

    def _slice(self, first: int, last: int) -> list[Span]:
        flat = iter(self._earlier[3 * first : 3 * last])
        return list(zip(flat, flat, flat, strict=True))

    def _lower_last(self) -> None:
        if self.value != NO_VALUE:
            self._earlier.extend((self.start, self.end, self.value))

    def _lift_last(self) -> None:
        self.start, self.end, self.value = self._earlier[-3:] or (0, 0, NO_VALUE)
        del self._earlier[-3:]
        # The last run changes without notice, so it never counts as archived.
        self.archived_until = min(self.archived_until, self.start)
