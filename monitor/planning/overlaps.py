"""Count how often the outages of each pair of connections overlap, among very many outages."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

# These limit the time and the memory that the count takes.
_MOST_OVERLAPS = 1_000_000
_FEWEST_COMPARED = 8


class Episode(NamedTuple):
    """Outages of the connection number `owner` that count as one."""

    start: int
    end: int
    owner: int


class Overlaps:
    """The overlaps among episodes that are sorted by start.

    The arrays `one`, `two` and `counts` have an item for each pair of owners that has an overlap.
    If there are too many overlaps, an episode is compared only with those that began soonest after
    it. Episodes that began together are then still counted.
    """

    def __init__(self, episodes: Sequence[Episode]) -> None:
        starts, ends, owners = np.array(episodes, np.int64).reshape(-1, 3).T
        indexes = np.arange(len(starts))
        later = np.searchsorted(starts, ends) - indexes - 1
        limits = range(_FEWEST_COMPARED + 1, len(starts))
        fitting = bisect_right(limits, _MOST_OVERLAPS, key=lambda n: np.minimum(later, n).sum())
        later = np.minimum(later, _FEWEST_COMPARED + fitting)
        first = np.repeat(indexes, later)
        second = first + 1 + np.arange(len(first)) - np.repeat(later.cumsum() - later, later)
        pairs = np.minimum(owners[first], owners[second]) << 32
        pairs |= np.maximum(owners[first], owners[second])
        order = np.argsort(pairs, kind="stable")
        self._starts = starts[first[order]]
        self._lags = starts[second[order]] - self._starts
        pairs, self._firsts, self.counts = np.unique(
            pairs[order], return_index=True, return_counts=True
        )
        self.one, self.two = pairs >> 32, pairs & (2**32 - 1)

    def times(self, pair: int) -> Iterator[tuple[int, int]]:
        """Yield when the earlier episode of each overlap began, and the seconds until the other."""
        own = slice(self._firsts[pair], self._firsts[pair] + self.counts[pair])
        return zip(self._starts[own].tolist(), self._lags[own].tolist(), strict=True)
