"""The quality measurements of one stream: those that wait, and its bins."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import TypeAlias

from msgspec.structs import replace

from monitor.core.measures.bins import NO_DELAY, Bin, Page, in_order
from monitor.core.measures.waiting import Waiting
from monitor.core.times import FOREVER

# Returns the stored pages that overlap a period.
PageLoader: TypeAlias = Callable[[int, int], list[Page]]

# A page of imported or returned bins holds at most a day of the shortest bins.
_PAGE_BINS = 288


class MeasurementLog(Waiting):
    """Streams add to the tables of `Waiting` directly.

    An event may be a repeat, so a measurement is compared with the bins before it is counted.
    `binned_until` is the end of the latest bin; later measurements need no comparison.
    """

    __slots__ = ("binned_until", "loader", "stored_until", "unsaved")

    def __init__(self) -> None:
        super().__init__()
        self.binned_until = 0
        self.unsaved: tuple[Page, ...] | list[Page] = ()
        self.loader: PageLoader | None = None
        # The stored pages that end after this second are outdated, until a checkpoint deletes them.
        self.stored_until = FOREVER

    def has_unsaved_pages(self) -> bool:
        return bool(self.unsaved) or self.stored_until < FOREVER

    def pages(self, start: int, end: int) -> list[Page]:
        """Return the pages that overlap the period."""
        if start >= self.binned_until:
            return []
        stored = self.loader(start, end) if self.loader else []
        return [
            *(page for page in stored if page.total.end <= self.stored_until),
            *(page for page in self.unsaved if page.total.start < end and start < page.total.end),
        ]

    def bins_within(self, start: int, end: int) -> list[Bin]:
        """Return the bins that overlap the period, in order."""
        bins = in_order(each for page in self.pages(start, end) for each in page.bins())
        return [each for each in bins if each.start < end and start < each.end]

    def new_bins(
        self,
        waiting: Waiting,
        kind: str,
        cuts: Sequence[int],
        next_slot: Callable[[int], int],
        with_times: bool = False,
    ) -> list[Bin]:
        """Return bins for a sorted part of the waiting measurements, without the repeats."""
        if not waiting.size:
            return []
        known = self.bins_within(int(waiting.first_time()), int(waiting.last_time()) + 1)
        if not known:
            return list(waiting.bins(kind, cuts, next_slot, with_times))
        for each in known:
            waiting.remove_repeats(each)
        cuts = sorted({*cuts, *(edge for each in known for edge in (each.start, each.end))})
        is_among_others = _containment_test(known)
        # Late attempts among others are not consecutive, so they give no jitter.
        return [
            replace(each, pairs=0, pair_sum=0, first=NO_DELAY, last=NO_DELAY)
            if is_among_others(each)
            else each
            for each in waiting.bins(kind, cuts, next_slot, with_times)
        ]

    def add_bins(self, bins: Sequence[Bin]) -> None:
        """The bins must be in order."""
        for first in range(0, len(bins), _PAGE_BINS):
            self.add_page(bins[first : first + _PAGE_BINS])

    def add_page(self, bins: Sequence[Bin]) -> None:
        page = Page.of(bins)
        if isinstance(self.unsaved, tuple):  # most logs never need a list
            self.unsaved = list(self.unsaved)
        self.unsaved.append(page)
        self.binned_until = max(self.binned_until, page.total.end)

    def part(self, start: int, end: int) -> tuple[Waiting, list[list[Bin]]]:
        """Return what a copy needs for this period: waiting measurements, and each page's bins."""
        self.sort()
        waiting = self.between(0, end)
        first, last = (waiting.first_time(), waiting.last_time()) if waiting.size else (0, -1)
        pages = [
            [b if b.start <= last and first < b.end else replace(b, times=b"") for b in page.bins()]
            for page in self.pages(start, end)
        ]
        return waiting, pages

    def add_history(self, bins: Sequence[Bin]) -> bool:
        """Add the bins that count no measurement twice, and return whether there were any.

        A bin that has more samples than all the bins within it replaces those, so that a log file
        can be imported again after it has grown.
        """
        known = self.bins_within(bins[0].start, max(each.end for each in bins)) if bins else []
        starts = [each.start for each in known]
        reach = list(accumulate((each.end for each in known), max))
        new = []
        for each in bins:
            near = known[bisect_left(reach, each.start + 1) : bisect_left(starts, each.end)]
            near = [old for old in near if old.end > each.start]
            is_around = all(each.start <= old.start and old.end <= each.end for old in near)
            if is_around and sum(old.samples for old in near) < each.samples:
                new.append(replace(each, times=b"", is_imported=True) if near else each)
        self.add_bins(new)
        return bool(new)

    def cut(self, second: int) -> None:
        """Remove the measurements from `second` on, with every bin that reaches beyond it."""
        self.sort()
        self.remove_from(second)
        if pages := self.pages(second, FOREVER):
            bins = in_order(each for page in pages for each in page.bins())
            self.unsaved = [page for page in self.unsaved if page.total.end <= second]
            self.stored_until = min(self.stored_until, second)
            self.add_bins([each for each in bins if each.end <= second])


def _containment_test(known: Sequence[Bin]) -> Callable[[Bin], bool]:
    starts = [each.start for each in known]
    reach = [0, *accumulate((each.end for each in known), max)]
    return lambda each: reach[bisect_right(starts, each.start)] >= each.end
