"""Sets of seconds, as sorted lists of half-open intervals."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import TypeAlias

Interval: TypeAlias = tuple[int, int]

_END = itemgetter(1)


def union(intervals: Iterable[Interval]) -> list[Interval]:
    merged: list[Interval] = []
    for start, end in sorted(intervals):
        if start >= end:
            continue
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(end, merged[-1][1]))
        else:
            merged.append((start, end))
    return merged


def clip(intervals: Iterable[Interval], start: int, end: int) -> list[Interval]:
    cut = ((max(low, start), min(high, end)) for low, high in intervals)
    return [(low, high) for low, high in cut if low < high]


def subtract(intervals: Iterable[Interval], holes: Sequence[Interval]) -> list[Interval]:
    """Return the parts of `intervals` outside `holes`, which must be sorted and not overlap."""
    remaining = []
    for start, end in intervals:
        index = bisect_right(holes, start, key=_END)
        while index < len(holes) and holes[index][0] < end:
            if start < holes[index][0]:
                remaining.append((start, holes[index][0]))
            start = holes[index][1]
            index += 1
        if start < end:
            remaining.append((start, end))
    return remaining


def length(intervals: Iterable[Interval]) -> int:
    return sum(end - start for start, end in intervals)


def intersect(intervals: Sequence[Interval], others: Sequence[Interval]) -> list[Interval]:
    """Return the seconds that are in both lists. Each must be sorted and without overlaps."""
    return subtract(intervals, subtract(intervals, others))
