"""Infer each connection's sampling interval, for events that have no duration."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from monitor.core.events import AnyEvent, Calls, Frames, Loopback, Reply, StreamKey
from monitor.core.times import DAY

# Only the first gaps of each stream are measured. This limits memory when there are many streams.
_SAMPLE_GAPS = 1000
_MAX_DISTINCT_GAPS = 64


class Sampling(NamedTuple):
    """`interval` is the median gap in seconds. `is_steady` means most gaps are within 10% of it."""

    connection: str
    type: str
    interval: int
    is_steady: bool


class _Gaps:
    __slots__ = ("counts", "last", "seen")

    def __init__(self, time: float) -> None:
        self.counts: Counter[int] = Counter()
        self.last = time
        self.seen = 0

    def add(self, time: float) -> None:
        if math.floor(time) > math.floor(self.last):
            gap = max(1, round(time - self.last))
            if gap not in self.counts and len(self.counts) >= _MAX_DISTINCT_GAPS:
                gap = min(self.counts, key=lambda known: abs(known - gap))
            self.counts[gap] += 1
            self.seen += 1
        self.last = time


def find_sampling(batches: Iterable[list[AnyEvent]]) -> list[Sampling]:
    """Return the sampling of streams with an interval over 1 s. Events must be in time order."""
    streams: dict[tuple[str, StreamKey], _Gaps] = {}
    for batch in batches:
        for event in batch:
            if _has_no_duration(event):
                time: float = event.time  # type: ignore[assignment]
                key = (event.connection, event.stream_key())
                if (gaps := streams.get(key)) is None:
                    streams[key] = _Gaps(time)
                elif gaps.seen < _SAMPLE_GAPS:
                    gaps.add(time)
    found = []
    for (connection, (kind, _, _)), gaps in streams.items():
        ordered = sorted(gaps.counts.elements())
        if len(ordered) >= 2 and 1 < (median := ordered[(len(ordered) - 1) // 2]) <= DAY:
            near = sum(abs(gap - median) <= max(1, median / 10) for gap in ordered)
            found.append(Sampling(connection, kind, median, 2 * near > len(ordered)))
    return found


def _has_no_duration(event: AnyEvent) -> bool:
    if isinstance(event, (Loopback, Calls)):
        return event.seconds is None
    if isinstance(event, Frames):
        return event.seconds is None and event.sent is not None
    return isinstance(event, Reply)
