"""Computes the seconds that maintenance and service hours exclude from a timeline."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from functools import cached_property, lru_cache
from hashlib import blake2b
from itertools import accumulate
from typing import NamedTuple

from monitor.core.accounting.globs import GlobSet, is_glob
from monitor.core.intervals import Interval, clip, subtract, union
from monitor.core.times import DAY, FOREVER, YEAR

OUTSIDE_SERVICE_HOURS = "outside service hours"
# The entries of a pattern that has this many are expanded once, for all the names that it matches.
_MIN_SHARED_ENTRIES = 64
_MAX_SHARED_PATTERNS = 4
_MAX_CHANGED_PARTS = 16
_DAYS_PER_BLOCK = 28


@dataclass(frozen=True, slots=True)
class Once:
    start: int
    end: int

    def within(self, start: int, end: int) -> list[Interval]:
        return clip([(self.start, self.end)], start, end)


@dataclass(frozen=True, slots=True)
class Weekly:
    """A weekly window in local time. `days` lists the days on which it starts (0 is Monday)."""

    days: tuple[int, ...]
    start: time
    end: time
    zone: tzinfo

    def within(self, start: int, end: int) -> list[Interval]:
        # A margin of two days covers any time zone offset, and a window that ends after midnight.
        first, last = ((start // DAY - 2) // _DAYS_PER_BLOCK, (end // DAY + 2) // _DAYS_PER_BLOCK)
        found = (each for block in range(first, last + 1) for each in _occurrences(self, block))
        return clip(union(found), start, end)


@lru_cache(maxsize=4096)
def _occurrences(window: Weekly, block: int) -> tuple[Interval, ...]:
    """Return the occurrences that start in one block of days. Many calendars share them."""

    def second(day: date, clock: time) -> int:
        # A clock change can skip or repeat a local time. The default, fold=0, reads such a time
        # with the offset that applied before the change.
        return int(datetime.combine(day, clock, window.zone).timestamp())

    overnight = timedelta(days=window.end <= window.start)
    first = date(1970, 1, 1) + timedelta(days=block * _DAYS_PER_BLOCK)
    days = (
        first + timedelta(days=number)
        for weekday in window.days
        for number in range((weekday - first.weekday()) % 7, _DAYS_PER_BLOCK, 7)
    )
    return tuple((second(day, window.start), second(day + overnight, window.end)) for day in days)


@dataclass(frozen=True, slots=True)
class Maintenance:
    """A maintenance window. `names` holds names or glob patterns of connections or services.

    It is not planned work if it stands for an outage that the customer or a third party caused.
    """

    names: tuple[str, ...]
    when: Once | Weekly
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
        service_hours: Sequence[Weekly] = (),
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
        found = [
            (*interval, entry.reason)
            for entry in self._maintenance
            for interval in entry.when.within(start, end)
        ]
        found += [(*i, OUTSIDE_SERVICE_HOURS) for i in self._outside_service_hours(start, end)]
        return sorted(found + self._shared.with_reasons(start, end) if self._shared else found)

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
        if list(self._service_hours) != list(other._service_hours):
            return (
                ChangedParts([(start, end)], are_joined=True) if start < end else ChangedParts([])
            )
        found = [i for window in self._windows ^ other._windows for i in window.within(start, end)]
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
    def _windows(self) -> frozenset[Once | Weekly]:
        return frozenset(entry.when for entry in self._maintenance)

    def _outside_service_hours(self, start: int, end: int) -> list[Interval]:
        if not self._service_hours:
            return []
        hours = union(i for rule in self._service_hours for i in rule.within(start, end))
        return subtract([(start, end)], hours)

    def _expand(self, start: int, end: int) -> None:
        # Cache an extra month on each side, so that the advancing clock rarely causes a rebuild.
        low, high = start - YEAR // 12, end + YEAR // 12
        if self._high:
            low, high = min(low, self._low), max(high, self._high)
        if not self._service_hours and all(isinstance(each, Once) for each in self._windows):
            low, high = -FOREVER, FOREVER
        self._low, self._high = low, high
        found = [each for window in self._windows for each in window.within(low, high)]
        own = union(found + self._outside_service_hours(low, high))
        if shared := self._shared:
            own = [part for each in own for part in subtract([each], shared.intervals(*each))]
        self._starts = [low for low, _ in own]
        self._ends = [high for _, high in own]
        self._sums = [0, *accumulate(high - low for low, high in own)]


NO_EXCLUSIONS = Calendar()


class Exclusions:
    """Finds the calendar for a name. Names with the same exclusions share one calendar."""

    def __init__(
        self,
        maintenance: Iterable[Maintenance] = (),
        service_hours_for: Callable[[str], tuple[Weekly, ...]] = lambda name: (),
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

    def _calendar_of(self, patterns: tuple[str, ...], hours: tuple[Weekly, ...]) -> Calendar:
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
