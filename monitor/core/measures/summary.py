"""Adds up the measurements of a connection's streams for the seconds that count."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, pairwise
from operator import itemgetter
from typing import NamedTuple

from monitor.core.events import StreamKey
from monitor.core.intervals import Interval, clip, intersect, length, subtract, union
from monitor.core.measures.binner import Binner
from monitor.core.measures.bins import USUAL_GAP, Bin, Page, in_order, joined
from monitor.core.measures.quality import Delays, Quality, QualityPart, Ratio
from monitor.core.observation import Observation
from monitor.core.streams.hysteresis import BAD
from monitor.core.streams.stream import VERDICT, Stream
from monitor.core.times import FOREVER

_START = itemgetter(0)


class Reading(NamedTuple):
    """A stream, and the sorted intervals in which its measurements count."""

    key: StreamKey
    stream: Stream
    observation: Observation
    during: Sequence[Interval]


class _Sums(NamedTuple):
    reading: Reading
    bins: Sequence[Bin]
    counted: Bin
    doubtful: Bin

    def measured(self, field: str) -> list[Interval]:
        """Return the time that counts and is near a bin with a value in this field."""
        reach = max(self.reading.stream.timing().stale_after, USUAL_GAP // 2)
        near = ((b.start - reach, b.end + reach) for b in self.bins if getattr(b, field))
        return intersect(self.reading.during, union(near))


def has_quality(stream: Stream) -> bool:
    return stream.measurements is not None or stream.type == "ses"


def quality_of(readings: Iterable[Reading], available_seconds: int) -> Quality | None:
    """Return None if there is no measurement in the time that counts, or in doubt."""
    sums = [_sums(each) for each in map(_while_active, readings) if each.during]
    ratios: dict[QualityPart, list[Ratio]] = defaultdict(list)
    for each in sums:
        if each.reading.key[0] == "ses":
            for part, ratio in _error_ratios(each):
                ratios[part].append(ratio)
    frames = [each for each in sums if each.reading.key[0] == "frames"]
    frames = [each for each in frames if each.counted.sent or each.doubtful.sent]
    # The loss of excess traffic is disregarded beside that of committed traffic (X.147 Table A.1).
    frames = [each for each in frames if each.reading.key[2] != "eir"] or frames
    attempts = [each for each in sums if each.reading.key[0] == "loopback"]
    ratios["loss"] = [_loss(own) for own in (attempts, frames) if own]
    delays = Delays(
        _total([each.counted for each in sums]),
        _total([each.doubtful for each in sums]),
        *(_measured_seconds(sums, field) for field in ("delays", "pairs")),
    )
    has_ratio = any(each.whole for own in ratios.values() for each in own)
    if not (has_ratio or delays.counted.delays or delays.doubtful.samples):
        return None
    return Quality(delays.doubtful.samples, available_seconds, delays, dict(ratios))


def _while_active(reading: Reading) -> Reading:
    retired = reading.stream.retired
    return reading._replace(during=subtract(reading.during, retired)) if retired else reading


def _total(bins: Sequence[Bin]) -> Bin:
    return joined(bins, [False] * len(bins))


def _measured_seconds(sums: Sequence[_Sums], field: str) -> int:
    return length(union(chain.from_iterable(each.measured(field) for each in sums if each.bins)))


def _loss(sums: Sequence[_Sums]) -> Ratio:
    return Ratio(
        # A stream that received more than was sent must not hide the loss of another.
        sum(max(0, each.counted.lost) for each in sums),
        sum(each.counted.sent for each in sums),
        _measured_seconds(sums, "sent"),
        sum(each.doubtful.lost for each in sums),
        sum(each.doubtful.sent for each in sums),
    )


def _error_ratios(sums: _Sums) -> Iterator[tuple[QualityPart, Ratio]]:
    """Yield G.826's ratios for one direction. The evidence gives the severely errored seconds."""
    _, stream, observation, during = sums.reading
    during = clip(during, stream.quality_from, FOREVER)
    phases = stream.phases(during[0][0], during[-1][1], observation) if during else []
    reported = intersect(union(run[:2] for run in phases if run[2] & VERDICT), during)
    severe = intersect([run[:2] for run in phases if run[2] & BAD], during)
    yield "sesr", Ratio(length(severe), length(reported), length(reported))
    if not sums.bins and not sums.doubtful.samples:
        return
    counted, doubtful, blocks = sums.counted, sums.doubtful, sums.counted.sent
    if not stream.reads_silence():
        with_blocks = sums.measured("samples")
        reported, severe = intersect(reported, with_blocks), intersect(severe, with_blocks)
    elif counted.seconds:
        # The seconds without a report were free of errors, and had as many blocks as the others.
        blocks = blocks * (length(reported) - length(severe)) // counted.seconds
    seconds, errored = length(reported), counted.errored_seconds + length(severe)
    yield "esr", Ratio(errored, seconds, seconds, doubtful.errored_seconds, doubtful.seconds)
    yield "bber", Ratio(counted.lost, blocks, seconds, doubtful.lost, doubtful.sent)


def _sums(reading: Reading) -> _Sums:
    _, stream, _, during = reading
    counted: list[Bin] = []
    doubtful: list[Bin] = []
    consecutive: list[bool] = []
    for each in _bins(stream, during):
        outside = subtract([(each.start, each.end)], during)
        if outside == [(each.start, each.end)]:
            continue
        if any(_has_evidence(stream, *part) for part in outside):
            doubtful.append(each)
            continue
        if counted:
            consecutive.append(_is_within(counted[-1].end - 1, each.start + 1, during))
        counted.append(each)
    return _Sums(reading, counted, joined(counted, consecutive), _total(doubtful))


def _bins(stream: Stream, during: Sequence[Interval]) -> list[Bin]:
    """Return the bins of the period in order. A page that counts as a whole is one bin."""
    if (log := stream.measurements) is None:
        return []
    start, end = during[0][0], during[-1][1]
    log.sort()
    # A count that starts before the period can reach into it.
    waiting = log.between(stream.quality_from, end)
    cuts = list(chain.from_iterable(during))
    newest = log.new_bins(waiting, stream.type, cuts, Binner().next_slot)
    pages = [*log.pages(start, end), *(Page.of([each]) for each in newest)]
    pages.sort(key=lambda page: page.total.start)
    found: list[Bin] = []
    reach = 0
    for page, following in pairwise([*pages, Page(Bin(FOREVER, FOREVER), b"")]):
        total = page.total
        is_apart = reach <= total.start and total.end <= following.total.start
        is_whole = is_apart and not total.has_gaps and _is_within(total.start, total.end, during)
        found += [total] if is_whole else page.bins()
        reach = max(reach, total.end)
    return in_order(found)


def _is_within(start: int, end: int, intervals: Sequence[Interval]) -> bool:
    index = bisect_right(intervals, start, key=_START)
    return index > 0 and end <= intervals[index - 1][1]


def _has_evidence(stream: Stream, start: int, end: int) -> bool:
    """A bin can have a gap in its measurements, and it does not matter whether that counts."""
    runs = stream.evidence.around(start, end)
    return any(value & VERDICT and low < end and start < high for low, high, value in runs)
