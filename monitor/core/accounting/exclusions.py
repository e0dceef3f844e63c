"""Computes the seconds that maintenance and service hours exclude from a timeline."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from hashlib import blake2b
from itertools import accumulate
from typing import NamedTuple

from monitor.core.accounting.globs import GlobSet, is_glob
from monitor.core.accounting.windows import Once as Once
from monitor.core.accounting.windows import (
    Recurring,
    Window,
    lost_to_holidays,
    outside_service_hours,
    seconds_of,
)
from monitor.core.accounting.windows import Weekly as Weekly
from monitor.core.intervals import Interval, clip, length, subtract, union
from monitor.core.times import FOREVER, YEAR

OUTSIDE_SERVICE_HOURS = "outside service hours"
PUBLIC_HOLIDAY = "public holiday"
# The entries of a pattern that has this many are expanded once, for all the names that it matches.
_MIN_SHARED_ENTRIES = 64
_MAX_SHARED_PATTERNS = 4
_MAX_CHANGED_PARTS = 16


@dataclass(frozen=True, slots=True)
class Maintenance:
    """A maintenance window. `names` holds names or glob patterns of connections or services.

    It is not planned work if it stands for an outage that the customer or a third party caused.
    """

    names: tuple[str, ...]
    when: Window
    reason: str = ""
    is_planned: bool = True


class ChangedParts(NamedTuple):
    """If there would be many intervals, they `are_joined` into one that contains them all."""

    intervals: list[Interval]
    are_joined: bool = False


class Calendar:
    """The excluded seconds of one connection or service.

    They include those of `shared`, a calendar that other calendars also build on.
    """

    def __init__(
        self,
        maintenance: Sequence[Maintenance] = (),
        service_hours: Sequence[Recurring] = (),
        shared: "Calendar | None" = None,
    ) -> None:
        self._maintenance = maintenance
        self._service_hours = service_hours
        self._shared = shared
        self.empty = not maintenance and not service_hours and not shared
        # Stored sums are valid only for a calendar with the same fingerprint.
        times = repr(([entry.when for entry in maintenance], list(service_hours))).encode()
        times += shared.fingerprint if shared else b""
        self.fingerprint: bytes = b"" if self.empty else blake2b(times, digest_size=8).digest()
        # A cache of the excluded intervals from `_low` to `_high`, with their running sums. It
        # leaves out the seconds that `_shared` excludes.
        self._low = self._high = 0
        self._starts: list[int] = []
        self._ends: list[int] = []
        self._sums = [0]
        self._changed: dict[tuple[bytes, int, int], ChangedParts] = {}

    def with_reasons(self, start: int, end: int) -> list[tuple[int, int, str]]:
        """Return each exclusion in the period with its reason. The intervals may overlap."""
        return self._with_reasons(start, end, ())

    def with_maintenance_cap(self, seconds: int, periods: Iterable[Interval]) -> "Calendar":
        """Return a calendar that excludes only the first `seconds` of planned work in each period.

        Overlapping windows count once. Planned work outside service hours uses none of the cap.
        Entries that are not planned use none either, and stay excluded.
        """
        planned = {entry.when for entry in self.all_maintenance() if entry.is_planned}
        over: list[Interval] = []
        for period in periods if planned else ():
            closed = union(
                each
                for layer in self._layers()
                for each in outside_service_hours(layer._service_hours, *period)
            )
            left = seconds
            for start, end in subtract(seconds_of(planned, *period), closed):
                if end - start > left:
                    over.append((start + left, end))
                left = max(0, left - (end - start))
        return _CappedCalendar(self, union(over)) if over else self

    def over_cap(self, start: int, end: int) -> list[Interval]:
        """Return the planned work in the period that is not excluded, because it is over a cap."""
        return []

    def intervals(self, start: int, end: int) -> list[Interval]:
        if self.empty:
            return []
        if start < self._low or end > self._high:
            self._expand(start, end)
        first, last = bisect_right(self._ends, start), bisect_left(self._starts, end)
        own = clip(zip(self._starts[first:last], self._ends[first:last], strict=True), start, end)
        return union(own + self._shared.intervals(start, end)) if self._shared else own

    def seconds(self, start: int, end: int) -> int:
        """Return the number of excluded seconds in the period."""
        if self.empty or start >= end:
            return 0
        if start < self._low or end > self._high:
            self._expand(start, end)
        shared = self._shared.seconds(start, end) if self._shared else 0
        first = bisect_right(self._ends, start)
        last = bisect_left(self._starts, end, first)
        if first == last:
            return shared
        early, late = start - self._starts[first], self._ends[last - 1] - end
        overhang = (early if early > 0 else 0) + (late if late > 0 else 0)
        return shared + self._sums[last] - self._sums[first] - overhang

    def changed_parts(self, other: "Calendar", start: int, end: int) -> ChangedParts:
        """Return the parts of the period in which the two calendars may differ.

        Windows that both calendars have are not expanded.
        """
        if self.fingerprint == other.fingerprint:
            return ChangedParts([])
        found = self.over_cap(start, end) + other.over_cap(start, end)
        found += _changed_windows(
            self._windows - other._windows, other._windows - self._windows, start, end
        )
        if (hours := tuple(self._service_hours)) != (others := tuple(other._service_hours)):
            found += _changed_hours(hours, others, start, end)
        mine, theirs = self._shared or NO_EXCLUSIONS, other._shared or NO_EXCLUSIONS
        if not theirs.empty:
            mine, theirs = theirs, mine
        shared = ChangedParts([])
        if not mine.empty:
            # Many calendars ask the same about their shared calendars.
            key = (theirs.fingerprint, start, end)
            if key not in mine._changed:
                mine._changed[key] = mine.changed_parts(theirs, start, end)
            shared = mine._changed[key]
        parts = union(found + shared.intervals)
        if shared.are_joined or len(parts) > _MAX_CHANGED_PARTS:
            return ChangedParts([(parts[0][0], parts[-1][1])], are_joined=True)
        return ChangedParts(parts)

    @cached_property
    def _windows(self) -> frozenset[Window]:
        return frozenset(entry.when for entry in self._maintenance)

    def _layers(self) -> list["Calendar"]:
        return [self, *self._shared._layers()] if self._shared else [self]

    def all_maintenance(self) -> Iterator[Maintenance]:
        return (entry for layer in self._layers() for entry in layer._maintenance)

    def _with_reasons(
        self, start: int, end: int, over_cap: Sequence[Interval]
    ) -> list[tuple[int, int, str]]:
        found: list[tuple[int, int, str]] = []
        for entry in self.all_maintenance():
            if intervals := entry.when.within(start, end):
                kept = subtract(intervals, over_cap) if entry.is_planned else intervals
                found += [(*each, entry.reason) for each in kept]
        for layer in self._layers():
            if hours := layer._service_hours:
                holidays = lost_to_holidays(hours, start, end)
                closed = subtract(outside_service_hours(hours, start, end), holidays)
                found += [(*each, PUBLIC_HOLIDAY) for each in holidays]
                found += [(*each, OUTSIDE_SERVICE_HOURS) for each in closed]
        return sorted(found)

    def _expand(self, start: int, end: int) -> None:
        # Cache an extra month on each side, so that the advancing clock rarely causes a rebuild.
        low, high = start - YEAR // 12, end + YEAR // 12
        if self._high:
            low, high = min(low, self._low), max(high, self._high)
        if not self._service_hours and all(isinstance(each, Once) for each in self._windows):
            low, high = -FOREVER, FOREVER
        self._low, self._high = low, high
        found = [each for window in self._windows for each in window.within(low, high)]
        own = union(found + outside_service_hours(self._service_hours, low, high))
        if shared := self._shared:
            own = [part for each in own for part in subtract([each], shared.intervals(*each))]
        self._starts = [low for low, _ in own]
        self._ends = [high for _, high in own]
        self._sums = [0, *accumulate(high - low for low, high in own)]


NO_EXCLUSIONS = Calendar()


class _CappedCalendar(Calendar):
    """Another calendar, without its planned work in `over`."""

    def __init__(self, whole: Calendar, over: list[Interval]) -> None:
        super().__init__(shared=whole)
        self._whole, self._over = whole, over
        unplanned = (entry.when for entry in whole.all_maintenance() if not entry.is_planned)
        still_excluded = seconds_of(unplanned, over[0][0], over[-1][1])
        self._counted = subtract(over, union(still_excluded + whole.over_cap(-FOREVER, FOREVER)))
        content = whole.fingerprint + repr(self._counted).encode()
        self.fingerprint = blake2b(content, digest_size=8).digest()

    def intervals(self, start: int, end: int) -> list[Interval]:
        return subtract(self._whole.intervals(start, end), self._counted)

    def seconds(self, start: int, end: int) -> int:
        return self._whole.seconds(start, end) - length(clip(self._counted, start, end))

    def over_cap(self, start: int, end: int) -> list[Interval]:
        return union(clip(self._counted, start, end) + self._whole.over_cap(start, end))

    def _with_reasons(
        self, start: int, end: int, over_cap: Sequence[Interval]
    ) -> list[tuple[int, int, str]]:
        return self._whole._with_reasons(start, end, union([*over_cap, *self._over]))


# One change normally affects many calendars in the same way, so these two are cached.
@lru_cache(maxsize=16)
def _changed_windows(
    old: frozenset[Window], new: frozenset[Window], start: int, end: int
) -> list[Interval]:
    return _in_only_one(seconds_of(old, start, end), seconds_of(new, start, end))


@lru_cache(maxsize=16)
def _changed_hours(
    old: tuple[Recurring, ...], new: tuple[Recurring, ...], start: int, end: int
) -> list[Interval]:
    return _in_only_one(*(outside_service_hours(hours, start, end) for hours in (old, new)))


def _in_only_one(first: list[Interval], second: list[Interval]) -> list[Interval]:
    return subtract(first, second) + subtract(second, first)


class Exclusions:
    """Finds the calendar for a name. Names with the same exclusions share one calendar."""

    def __init__(
        self,
        maintenance: Iterable[Maintenance] = (),
        service_hours_for: Callable[[str], tuple[Recurring, ...]] = lambda name: (),
    ) -> None:
        self._unread = iter(maintenance)
        self._service_hours_for = service_hours_for
        self._maintenance: list[Maintenance] = []
        # The positions in `_maintenance` of the entries that have each name or glob.
        self._entries_of: dict[str, set[int]] = {}
        self._globs = GlobSet()
        self._by_patterns: dict[tuple[object, ...], Calendar] = {}
        self._by_content: dict[tuple[object, ...], Calendar] = {((), (), None): NO_EXCLUSIONS}

    def read_entries(self) -> Iterator[None]:
        """Read the entries in steps. Otherwise, the first `calendar_for` reads them all."""
        for entry in self._unread:
            for pattern in entry.names:
                if pattern not in self._entries_of and is_glob(pattern):
                    self._globs.add(pattern)
                self._entries_of.setdefault(pattern, set()).add(len(self._maintenance))
            self._maintenance.append(entry)
            yield

    def calendar_for(self, name: str) -> Calendar:
        if not self._by_patterns:
            list(self.read_entries())
        patterns, hours = self._globs.matching(name), self._service_hours_for(name)
        if name in self._entries_of and name not in patterns:
            patterns += (name,)
        calendar = self._by_patterns.get((patterns, hours))
        if calendar is None:
            calendar = self._by_patterns[patterns, hours] = self._calendar_of(patterns, hours)
        return calendar

    def _calendar_of(self, patterns: tuple[str, ...], hours: tuple[Recurring, ...]) -> Calendar:
        """Build on one shared calendar for each pattern with many entries, such as `*`."""
        entries_of = self._entries_of
        large = [each for each in patterns if len(entries_of[each]) >= _MIN_SHARED_ENTRIES]
        large = sorted(large, key=lambda each: -len(entries_of[each]))[:_MAX_SHARED_PATTERNS]
        if large and len(large) == len(patterns):
            large.pop()
        own = {index for each in patterns if each not in large for index in entries_of[each]}
        for pattern in large:
            own = own - entries_of[pattern]
        shared = None
        if large:
            key = (tuple(large), hours)
            shared = self._by_patterns[key] = self._by_patterns.get(key) or self._calendar_of(*key)
            hours = ()
        content = (tuple(sorted(own)), hours, shared)
        if content not in self._by_content:
            entries = [self._maintenance[index] for index in content[0]]
            self._by_content[content] = Calendar(entries, hours, shared)
        return self._by_content[content]
