"""Bins, which hold the sums of a stream's measurements, and pages, which hold bins."""

from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate, chain, pairwise, repeat
from operator import floordiv, mul, sub
from typing import NamedTuple

import msgspec

from monitor.core.measures import sketch
from monitor.core.measures.sketch import Sketch

NO_DELAY = -1
# The seconds between two bins that never count as a gap in the measurements.
USUAL_GAP = 300
_MAX_SUM = 2**63 - 1


class Bin(msgspec.Struct, array_like=True, gc=False):
    """The measurements from `start` up to `end`. Times are in seconds, and delays in nanoseconds.

    The order of the fields is part of the stored format.
    """

    start: int
    end: int
    samples: int = 0
    # Attempts or frames. For `ses` events: the blocks outside severely errored seconds.
    sent: int = 0
    lost: int = 0
    # Only for `ses` events: the seconds with those blocks, and those with an errored block.
    seconds: int = 0
    errored_seconds: int = 0
    delays: int = 0
    delay_sum: int = 0
    lowest: int = 0
    highest: int = 0
    sketch: Sketch = []
    # How many of the delays are a mean over several packets.
    averages: int = 0
    # The pairs of consecutive attempts that were both answered, and the sum of their differences.
    pairs: int = 0
    pair_sum: int = 0
    # The delays of the first and last attempt, which make pairs with the neighbouring bins.
    first: int = NO_DELAY
    last: int = NO_DELAY
    # The times of the measurements, while an event for this time can still arrive. Without them,
    # every measurement from `start` up to `end` is taken as a repeat.
    times: bytes = b""
    # An imported bin replaces the bins that lie within it.
    is_imported: bool = False
    # Only in the total of a page: there may be time within it in which nothing was measured.
    has_gaps: bool = False

    @property
    def lacks_delays(self) -> bool:
        return not self.delays and self.sent > self.lost

    def has_time(self) -> Callable[[float], bool]:
        """Return a test for whether a time within the bin is that of one of its measurements."""
        if not self.times:
            return lambda time: True
        unit, *steps = _decode_steps(self.times)
        known = set(accumulate(steps))
        return lambda time: round(time * 1000) // unit in known


class Page(NamedTuple):
    """Bins that are stored together. `total` is their sum, so a reader rarely needs the bins."""

    total: Bin
    encoded: bytes
    # Converts `encoded` first. A store decompresses a page only if its bins are needed.
    unpack: Callable[[bytes], bytes] = bytes

    @classmethod
    def of(cls, bins: Sequence[Bin]) -> "Page":
        """The bins must be in order."""
        if len(bins) == 1:
            return cls(_fitting(bins[0]), b"")
        try:
            encoded = _encode(bins)
        except OverflowError:
            encoded = _encode(list(map(_fitting, bins)))
        total = _fitting(joined(bins))
        total.has_gaps = any(b.start - a.end > USUAL_GAP for a, b in pairwise(bins)) or (
            total.delays > 0 and any(each.lacks_delays for each in bins)
        )
        return cls(total, encoded)

    def bins(self) -> list[Bin]:
        return _decode_bins(data) if (data := self.unpack(self.encoded)) else [self.total]


_encode = msgspec.msgpack.Encoder().encode
_decode_bins = msgspec.msgpack.Decoder(list[Bin]).decode
_decode_steps = msgspec.msgpack.Decoder(list[int]).decode


def _fitting(sums: Bin) -> Bin:
    """Cut absurd sums to the 64 bits that can be stored."""
    limited = {
        name: max(-_MAX_SUM, min(value, _MAX_SUM))
        for name in ("sent", "lost", "delay_sum", "pairs", "pair_sum")
        if abs(value := getattr(sums, name)) > _MAX_SUM
    }
    return msgspec.structs.replace(sums, **limited) if limited else sums


def encode_times(times: Iterable[float]) -> bytes:
    """Encode epoch seconds in a unit that is just fine enough to tell the measurements apart.

    Regular measurements then have equal steps, which the store compresses to almost nothing.
    """
    milliseconds = sorted(set(map(round, map(mul, times, repeat(1000)))))
    gap = min(map(sub, milliseconds[1:], milliseconds), default=0)
    unit = 100 if gap >= 400 else 10 if gap >= 40 else 1
    return _as_steps(unit, list(map(floordiv, milliseconds, repeat(unit))))


def joined_times(bins: Sequence[Bin]) -> bytes:
    if len(bins) == 1 or not all(each.times for each in bins):
        return bins[0].times if len(bins) == 1 else b""
    decoded = [_decode_steps(each.times) for each in bins]
    unit = max(each[0] for each in decoded)
    times = (map(floordiv, accumulate(steps), repeat(unit // own)) for own, *steps in decoded)
    return _as_steps(unit, sorted(chain.from_iterable(times)))


def _as_steps(unit: int, times: Sequence[int]) -> bytes:
    return _encode([unit, *times[:1], *map(sub, times[1:], times)])


def in_order(bins: Iterable[Bin]) -> list[Bin]:
    """Sort the bins, and leave out those that an imported bin replaces."""
    kept, imported_until = [], 0
    for each in sorted(bins, key=lambda each: (each.start, -each.end, -each.samples)):
        if each.end > imported_until:
            kept.append(each)
            imported_until = each.end if each.is_imported else imported_until
    return kept


def joined(bins: Sequence[Bin], are_consecutive: Iterable[bool] | None = None) -> Bin:
    """Return the sum of bins that are in order, without their `times`.

    `are_consecutive` says for each bin but the last whether no attempt lies between it and the
    next. By default, that is assumed for bins that do not overlap.
    """
    if not bins:
        return Bin(0, 0)
    total = Bin(bins[0].start, bins[0].end, first=bins[0].first, last=bins[-1].last)
    counts: dict[int, int] = {}
    for each in bins:
        total.end = max(total.end, each.end)
        total.samples += each.samples
        total.sent += each.sent
        total.lost += each.lost
        total.seconds += each.seconds
        total.errored_seconds += each.errored_seconds
        if each.delays:
            total.lowest = min(total.lowest, each.lowest) if total.delays else each.lowest
            total.highest = max(total.highest, each.highest)
            total.delays += each.delays
            total.delay_sum += each.delay_sum
            total.averages += each.averages
            total.pairs += each.pairs
            total.pair_sum += each.pair_sum
            sketch.add_to(counts, each.sketch)
    total.sketch = sketch.packed(counts)
    consecutive = iter(() if are_consecutive is None else are_consecutive)
    for before, after in pairwise(bins):
        has_pair = next(consecutive, True) and before.end <= after.start
        if has_pair and NO_DELAY not in (before.last, after.first):
            total.pairs += 1
            total.pair_sum += abs(after.first - before.last)
    return total
