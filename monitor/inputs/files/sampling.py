"""Infer each connection's sampling interval, for events that have no duration."""

import math
from collections import Counter, defaultdict
from collections.abc import Container, Iterable
from typing import NamedTuple

from monitor.core.events import AnyEvent, Calls, Frames, Loopback, Reply, Status, StreamKey
from monitor.core.times import DAY

# Only the first gaps of each stream are measured. This limits memory when there are many streams.
_SAMPLE_GAPS = 1000
_MAX_DISTINCT_GAPS = 64


class Sampling(NamedTuple):
    """`interval` is the median gap in seconds. `is_steady` means most gaps are within 10% of it.

    `failed_interval` is the median gap after a failed probe, which includes its time-out.
    """

    connection: str
    type: str
    interval: int
    is_steady: bool
    failed_interval: int


class _Gaps:
    """Counts the gaps between two good results, between two bad ones, and at a change (None)."""

    __slots__ = ("counts", "last", "seen", "was_good")

    def __init__(self, time: float, is_good: bool) -> None:
        self.counts: defaultdict[bool | None, Counter[int]] = defaultdict(Counter)
        self.last = time
        self.was_good = is_good
        self.seen = 0

    def add(self, time: float, is_good: bool) -> None:
        # Failures may begin late in a file, so their gaps are always measured.
        if math.floor(time) > math.floor(self.last) and (self.seen < _SAMPLE_GAPS or not is_good):
            counts = self.counts[is_good if is_good == self.was_good else None]
            gap = max(1, round(time - self.last))
            if gap not in counts and len(counts) >= _MAX_DISTINCT_GAPS:
                gap = min(counts, key=lambda known: abs(known - gap))
            counts[gap] += 1
            self.seen += 1
        self.last, self.was_good = time, is_good

    def sampling(self, connection: str, kind: str, is_polled: bool) -> Sampling | None:
        good, bad, changes = (self.counts[key] for key in (True, False, None))
        # A time-out delays the next probe, so the gaps between replies are preferred.
        usual = good + bad if kind == "status" else good + bad + changes
        usual = good if good.total() >= 5 else usual
        if is_polled and usual:
            usual = _between_bursts(usual) or usual
        if usual.total() < 2 or (median := _median(usual)) > DAY:
            return None
        near = sum(n for gap, n in usual.items() if abs(gap - median) <= max(1, median / 10))
        is_steady = 2 * near > usual.total()
        if kind == "status":
            # A poll repeats the state at a regular interval. A log of changes seldom repeats it.
            repeats = (good + bad).total()
            if repeats < 2 or (2 * repeats if is_steady else repeats / 3) < changes.total():
                return None
            if not is_steady and repeats < 10:
                return None
        elif is_polled and usual.total() >= 10:
            # A script that waits for each probe before it sleeps has only a rough interval.
            rough = sum(n for gap, n in usual.items() if median / 3 <= gap <= 2.5 * median)
            is_steady |= rough >= 0.8 * usual.total()
        return Sampling(connection, kind, median, is_steady, _median(bad) if bad else median)


def _between_bursts(counts: Counter[int]) -> Counter[int] | None:
    """Return the long gaps, if they recur regularly and make up most of the time."""
    long = Counter({gap: n for gap, n in counts.items() if gap > 2.5 * _median(counts)})
    if long.total() < max(5, counts.total() / 30):
        return None
    pause = _median(long)
    regular = sum(gap * n for gap, n in long.items() if abs(gap - pause) <= pause / 10)
    return long if 2 * regular > sum(gap * n for gap, n in counts.items()) else None


def _median(counts: Counter[int]) -> int:
    rest = (counts.total() - 1) // 2
    for gap in sorted(counts):
        if (rest := rest - counts[gap]) < 0:
            break
    return gap


def find_sampling(batches: Iterable[list[AnyEvent]], polled: Container[str]) -> list[Sampling]:
    """Return the sampling of each stream that has one. Events must be in time order.

    The `status` events of the `polled` connections are examined too.
    """
    streams: dict[tuple[str, StreamKey], _Gaps] = {}
    for batch in batches:
        for event in batch:
            if type(event) is Loopback and not (event.seconds or event.sample_series):
                is_good = event.ok
            elif type(event) is Status:
                if event.valid_for is not None or event.connection not in polled:
                    continue
                is_good = event.up
            elif _has_no_duration(event):
                is_good = True
            else:
                continue
            time: float = event.time  # type: ignore[assignment]
            key = (event.connection, event.stream_key())
            if (gaps := streams.get(key)) is None:
                streams[key] = _Gaps(time, is_good)
            elif gaps.seen < _SAMPLE_GAPS or (not is_good and event.connection in polled):
                gaps.add(time, is_good)
            else:
                gaps.was_good = True
    found = (gaps.sampling(name, key[0], name in polled) for (name, key), gaps in streams.items())
    return [sampling for sampling in found if sampling]


def _has_no_duration(event: AnyEvent) -> bool:
    if isinstance(event, Calls):
        return event.seconds is None
    if isinstance(event, Frames):
        return event.seconds is None and event.sent is not None
    return isinstance(event, Reply)
