"""A histogram of delays that can be added to others without any further error.

Every delay with two significant digits, such as 45 ms, is the upper edge of a bucket. The number of
samples over such a target is therefore exact. The middle of a bucket is within 1.25% of its edges.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import repeat
from typing import TypeAlias

# The counts of consecutive buckets, from bucket 0. A negative number skips that many buckets.
Sketch: TypeAlias = list[int]

_DECADE = (*range(1000, 2000, 25), *range(2000, 4000, 50), *range(4000, 10000, 100))
# In nanoseconds, from 1 us to 10,000 s. These numbers are part of the stored format.
_EDGES = [*(edge * 10**power for power in range(10) for edge in _DECADE), 10**13]
MAX_DELAY = _EDGES[-1]


def sketch_of(delays: Iterable[int]) -> Sketch:
    return packed(Counter(map(bisect_left, repeat(_EDGES), delays)))


def packed(counts: Mapping[int, int]) -> Sketch:
    sketch, following = [], 0
    for bucket in sorted(counts):
        if bucket > following:
            sketch.append(following - bucket)
        sketch.append(counts[bucket])
        following = bucket + 1
    return sketch


def add_to(counts: dict[int, int], sketch: Sketch) -> None:
    bucket = 0
    for number in sketch:
        if number < 0:
            bucket -= number
        else:
            counts[bucket] = counts.get(bucket, 0) + number
            bucket += 1


def ranges(sketch: Sketch, lowest: int, highest: int) -> Iterator[tuple[int, int, int]]:
    """Yield for each bucket the lowest and the highest delay that it can hold, and its count."""
    counts: dict[int, int] = {}
    add_to(counts, sketch)
    for bucket, count in counts.items():
        low = _EDGES[bucket - 1] + 1 if bucket else 0
        yield max(low, lowest), min(_EDGES[bucket], highest), count
