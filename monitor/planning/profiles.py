"""How traffic varies over a day (E.550 A.1 note 2, E.862 3.2)."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from monitor.core.intervals import Interval
from monitor.core.times import DAY
from monitor.planning.ranges import HOUR, OutOfRangeError, check_range


class Hours(NamedTuple):
    """A number of hours in each day, and the share that applies during them.

    `start` is the second of the local day at which they begin, if it is known.
    """

    hours: Fraction
    share: Fraction
    start: int | None = None


ALL_DAY = (Hours(Fraction(24), Fraction(1)),)


def whole_day(profile: Iterable[Hours]) -> list[Hours]:
    """Complete a profile to 24 hours, with a share of 0 for the hours that it does not list."""
    listed = list(profile)
    for hours, share, _ in listed:
        check_range("a profile's hours", hours, 0, 24)
        check_range("a profile's share", share, 0, 1)
    covered = sum((each.hours for each in listed), Fraction())
    check_range("the sum of a profile's hours", covered, 0, 24)
    return [each for each in (*listed, Hours(24 - covered, Fraction())) if each.hours]


@dataclass(frozen=True)
class DayProfile:
    """A share for each second of the local day.

    Entries without a `start` are laid out from midnight, the highest share first. Their positions
    then mean only an order, and `is_timed` is false.
    """

    entries: tuple[Hours, ...] = ALL_DAY
    zone: tzinfo = UTC

    def __post_init__(self) -> None:
        whole_day(self.entries)
        if len({each.start is None for each in self.entries}) > 1:
            raise OutOfRangeError("only some entries have a start; give one to each, or to none")
        if any(a[1] > b[0] for a, b in zip(self._pieces, self._pieces[1:], strict=False)):
            raise OutOfRangeError("two entries overlap; change their start or their hours")

    @classmethod
    def constant(cls, share: Fraction) -> "DayProfile":
        return cls((Hours(Fraction(24), share),))

    @property
    def is_timed(self) -> bool:
        return self.entries[0].start is not None

    @cached_property
    def edges(self) -> list[int]:
        """The seconds of the day at which the share may change."""
        return sorted({0, *(second % DAY for piece in self._pieces for second in piece[:2])})

    def at(self, second_of_day: int) -> Fraction:
        index = bisect_right(self._pieces, second_of_day, key=lambda piece: piece[0]) - 1
        is_listed = index >= 0 and second_of_day < self._pieces[index][1]
        return self._pieces[index][2] if is_listed else Fraction()

    def busiest(self, hours: Fraction = Fraction(24)) -> tuple[Hours, ...]:
        """Return the entries for this many hours with the highest shares."""
        found = []
        for each in sorted(whole_day(self.entries), key=lambda each: -each.share):
            found.append(Hours(min(each.hours, hours), each.share))
            hours -= found[-1].hours
        return tuple(each for each in found if each.hours)

    def during(self, intervals: Iterable[Interval]) -> tuple[Hours, ...]:
        """Return how many hours of the intervals have each share. The profile must be timed."""
        seconds: Counter[Fraction] = Counter()
        for start, end in intervals:
            for low, high, clock in by_clock(start, end, self.zone, self.edges):
                seconds[self.at(clock)] += high - low
        return tuple(Hours(Fraction(total, HOUR), share) for share, total in seconds.items())

    @cached_property
    def _pieces(self) -> list[tuple[int, int, Fraction]]:
        pieces, end = [], 0
        for hours, share, start in sorted(self.entries, key=lambda each: -each.share):
            first = end if start is None else start
            end = first + int(hours * HOUR)
            pieces += [(first, min(end, DAY), share), (0, end - DAY, share)]
        return sorted(piece for piece in pieces if piece[0] < piece[1])


def mean_share(hours: Sequence[Hours]) -> Fraction:
    """Return the mean share. It applies if a fault is equally likely in each of these hours."""
    total = sum((each.hours * each.share for each in hours), Fraction())
    return total / sum(each.hours for each in hours)


def by_clock(
    start: int, end: int, zone: tzinfo, edges: Sequence[int] = ()
) -> Iterator[tuple[int, int, int]]:
    """Split an interval at each local hour, and at `edges`, which are sorted seconds of the day.

    Yield the start and the end of each part, and the second of the local day at which it starts.
    """
    while start < end:
        local = datetime.fromtimestamp(start, zone)
        clock = local.hour * HOUR + local.minute * 60 + local.second
        index = bisect_right(edges, clock)
        edge = min((local.hour + 1) * HOUR, edges[index] if index < len(edges) else DAY)
        until = min(end, start + edge - clock)
        yield start, until, clock
        start = until
