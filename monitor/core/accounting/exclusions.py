"""Computes the seconds that maintenance and service hours exclude from a timeline."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from fnmatch import fnmatchcase
from hashlib import blake2b
from itertools import accumulate

from monitor.core.intervals import Interval, clip, subtract, union
from monitor.core.times import DAY, YEAR

OUTSIDE_SERVICE_HOURS = "outside service hours"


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
        return clip(union(self._occurrences(start, end)), start, end)

    def _occurrences(self, start: int, end: int) -> Iterator[Interval]:
        overnight = timedelta(days=self.end <= self.start)
        # A margin of two days covers any time zone offset, and a window that ends after midnight.
        for number in range(start // DAY - 2, end // DAY + 2):
            day = date(1970, 1, 1) + timedelta(days=number)
            if day.weekday() in self.days:
                yield self._second(day, self.start), self._second(day + overnight, self.end)

    def _second(self, day: date, clock: time) -> int:
        # A clock change can skip or repeat a local time. The default, fold=0, reads such a time
        # with the offset that applied before the change.
        return int(datetime.combine(day, clock, self.zone).timestamp())


@dataclass(frozen=True, slots=True)
class Maintenance:
    """A maintenance window. `names` holds names or glob patterns of connections or services."""

    names: tuple[str, ...]
    when: Once | Weekly
    reason: str = ""


class Calendar:
    """The excluded seconds of one connection or service."""

    def __init__(
        self, maintenance: Sequence[Maintenance] = (), service_hours: Sequence[Weekly] = ()
    ) -> None:
        self._maintenance = maintenance
        self._service_hours = service_hours
        self.empty = not maintenance and not service_hours
        # Stored sums are valid only for a calendar with the same fingerprint.
        times = repr(([entry.when for entry in maintenance], list(service_hours)))
        self.fingerprint = b"" if self.empty else blake2b(times.encode(), digest_size=8).digest()
        # A cache of the excluded intervals from `_low` to `_high`, with their running sums.
        self._low = self._high = 0
        self._starts: list[int] = []
        self._ends: list[int] = []
        self._sums = [0]

    def with_reasons(self, start: int, end: int) -> list[tuple[int, int, str]]:
        """Return each exclusion in the period with its reason. The intervals may overlap."""
        found = [
            (*interval, entry.reason)
            for entry in self._maintenance
            for interval in entry.when.within(start, end)
        ]
        if self._service_hours:
            hours = union(i for rule in self._service_hours for i in rule.within(start, end))
            found += [(*i, OUTSIDE_SERVICE_HOURS) for i in subtract([(start, end)], hours)]
        return sorted(found)

    def intervals(self, start: int, end: int) -> list[Interval]:
        if self.empty:
            return []
        if start < self._low or end > self._high:
            self._expand(start, end)
        first, last = bisect_right(self._ends, start), bisect_left(self._starts, end)
        pairs = zip(self._starts[first:last], self._ends[first:last], strict=True)
        return clip(pairs, start, end)

    def seconds(self, start: int, end: int) -> int:
        """Return the number of excluded seconds in the period."""
        if self.empty or start >= end:
            return 0
        if start < self._low or end > self._high:
            self._expand(start, end)
        first = bisect_right(self._ends, start)
        last = bisect_left(self._starts, end, first)
        if first == last:
            return 0
        early, late = start - self._starts[first], self._ends[last - 1] - end
        overhang = (early if early > 0 else 0) + (late if late > 0 else 0)
        return self._sums[last] - self._sums[first] - overhang

    def _expand(self, start: int, end: int) -> None:
        if self._high:
            start, end = min(start, self._low), max(end, self._high)
        # Cache an extra month on each side, so that the advancing clock rarely causes a rebuild.
        self._low, self._high = start - YEAR // 12, end + YEAR // 12
        merged = union(entry[:2] for entry in self.with_reasons(self._low, self._high))
        self._starts = [low for low, _ in merged]
        self._ends = [high for _, high in merged]
        self._sums = [0, *accumulate(high - low for low, high in merged)]


NO_EXCLUSIONS = Calendar()


class Exclusions:
    """Finds the calendar for a name. Names with the same exclusions share one calendar."""

    def __init__(
        self,
        maintenance: Iterable[Maintenance] = (),
        service_hours_for: Callable[[str], tuple[Weekly, ...]] = lambda name: (),
    ) -> None:
        self._maintenance = list(maintenance)
        self._service_hours_for = service_hours_for
        self._calendars: dict[tuple[object, object], Calendar] = {((), ()): NO_EXCLUSIONS}
        self._by_name: dict[str, list[int]] = {}
        self._by_glob: dict[str, list[int]] = {}
        for index, entry in enumerate(self._maintenance):
            for pattern in entry.names:
                self._by_name.setdefault(pattern, []).append(index)
                if set(pattern) & set("*?["):
                    self._by_glob.setdefault(pattern, []).append(index)

    def calendar_for(self, name: str) -> Calendar:
        found = set(self._by_name.get(name, ()))
        for pattern, indexes in self._by_glob.items():
            if fnmatchcase(name, pattern):
                found.update(indexes)
        entries, hours = tuple(sorted(found)), self._service_hours_for(name)
        calendar = self._calendars.get((entries, hours))
        if calendar is None:
            calendar = Calendar([self._maintenance[index] for index in entries], hours)
            self._calendars[entries, hours] = calendar
        return calendar
