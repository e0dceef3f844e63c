"""Adds up the measurements of a connection's streams for the seconds that count.

A connection with many outages has many bins and intervals. The work is therefore done in steps,
so that the daemon can take in events between them.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, pairwise
from operator import itemgetter
from typing import NamedTuple

from msgspec.structs import replace

from monitor.core.events import StreamKey
from monitor.core.intervals import Interval, clip, intersect, length, subtract, union
from monitor.core.measures.binner import Binner
from monitor.core.measures.bins import USUAL_GAP, Bin, Page, in_order, joined
from monitor.core.measures.quality import Delays, Quality, QualityPart, Ratio
from monitor.core.observation import Observation
from monitor.core.streams.hysteresis import BAD
from monitor.core.streams.stream import VERDICT, Stream
from monitor.core.times import FOREVER

_START, _END = itemgetter(0), itemgetter(1)
# The number of bins or intervals in one step.
STEP_SIZE = 1000


class Reading(NamedTuple):
    """A stream, and the sorted intervals in which its measurements count."""

    key: StreamKey
    stream: Stream
    observation: Observation
    during: Sequence[Interval]


class _Sums:
    """The sums of one stream."""

    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        self.counted = self.doubtful = Bin(0, 0)
        self.has_bins = False
        # For each field, the time that is near a counted bin with a value in that field.
        self._near: dict[str, list[Interval]] = {
            "samples": [],
            "sent": [],
            "delays": [],
            "pairs": [],
        }

    def read(self) -> Iterator[None]:
        for bins in _bins(self.reading.stream, self.reading.during):
            self._add(bins)
            yield
        self._near = {field: union(near) for field, near in self._near.items()}

    def measured(self, field: str, intervals: Sequence[Interval]) -> list[Interval]:
        """Return the part of the intervals that is near a bin with a value in this field."""
        return intersect(intervals, self._near[field]) if self._near[field] else []

    def _add(self, bins: Sequence[Bin]) -> None:
        _, stream, _, during = self.reading
        counted: list[Bin] = []
        doubtful = [self.doubtful]
        for each in bins:
            outside = subtract([(each.start, each.end)], during)
            if outside != [(each.start, each.end)]:
                is_doubtful = any(_has_evidence(stream, *part) for part in outside)
                (doubtful if is_doubtful else counted).append(each)
        self.doubtful = _total(doubtful)
        if not counted:
            return
        reach = max(stream.timing().stale_after, USUAL_GAP // 2)
        for field, near in self._near.items():
            near += union((b.start - reach, b.end + reach) for b in counted if getattr(b, field))
        counted[:0] = [self.counted] * self.has_bins
        consecutive = (_is_within(a.end - 1, b.start + 1, during) for a, b in pairwise(counted))
        # The sum stands for its last bin when the next step looks for consecutive attempts.
        self.counted = replace(joined(counted, consecutive), end=counted[-1].end)
        self.has_bins = True


def has_quality(stream: Stream) -> bool:
    return stream.measurements is not None or stream.type == "ses"


def quality_of(readings: Iterable[Reading], available_seconds: int) -> Quality | None:
    """Return None if there is no measurement in the time that counts, or in doubt."""
    found: list[Quality] = []
    for _ in find_quality(readings, available_seconds, found):
        pass
    return found[0] if found else None


def find_quality(
    readings: Iterable[Reading], available_seconds: int, found: list[Quality]
) -> Iterator[None]:
    """Do the work of `quality_of` in steps, and add the result to `found` if there is one."""
    sums = [_Sums(each) for each in map(_while_active, readings) if each.during]
    for each in sums:
        yield from each.read()
    ratios: dict[QualityPart, list[Ratio]] = defaultdict(list)
    for each in sums:
        if each.reading.key[0] == "ses":
            yield from _add_error_ratios(each, ratios)
    frames = [each for each in sums if each.reading.key[0] == "frames"]
    frames = [each for each in frames if each.counted.sent or each.doubtful.sent]
    # The loss of excess traffic is disregarded beside that of committed traffic (X.147 Table A.1).
    frames = [each for each in frames if each.reading.key[2] != "eir"] or frames
    attempts = [each for each in sums if each.reading.key[0] == "loopback"]
    with_loss = [own for own in (attempts, frames) if own]
    wanted = [(sums, "delays"), (sums, "pairs"), *((own, "sent") for own in with_loss)]
    seconds = [0] * len(wanted)
    for period in _periods(max((each.reading.during for each in sums), key=len, default=())):
        for index, (own, field) in enumerate(wanted):
            seconds[index] += _measured_seconds(own, field, period)
        yield
    ratios["loss"] = list(map(_loss, with_loss, seconds[2:]))
    delays = Delays(
        _total([each.counted for each in sums]),
        _total([each.doubtful for each in sums]),
        *seconds[:2],
    )
    has_ratio = any(each.whole for own in ratios.values() for each in own)
    if has_ratio or delays.counted.delays or delays.doubtful.samples:
        found.append(Quality(delays.doubtful.samples, available_seconds, delays, dict(ratios)))


def _while_active(reading: Reading) -> Reading:
    retired = reading.stream.retired
    return reading._replace(during=subtract(reading.during, retired)) if retired else reading


def _total(bins: Sequence[Bin]) -> Bin:
    return joined(bins, [False] * len(bins))


def _periods(intervals: Sequence[Interval]) -> Iterator[Interval]:
    """Divide all time into periods that each have the intervals for one step."""
    return pairwise([0, *map(_START, intervals[STEP_SIZE::STEP_SIZE]), FOREVER])


def _part(intervals: Sequence[Interval], start: int, end: int) -> list[Interval]:
    """Do the same as `clip`, without reading the intervals outside the period."""
    first, last = bisect_right(intervals, start, key=_END), bisect_left(intervals, end, key=_START)
    return clip(intervals[first:last], start, end)


def _measured_seconds(sums: Sequence[_Sums], field: str, period: Interval) -> int:
    parts = (each.measured(field, _part(each.reading.during, *period)) for each in sums)
    return length(union(chain.from_iterable(parts)))


def _loss(sums: Sequence[_Sums], measured_seconds: int) -> Ratio:
    return Ratio(
        # A stream that received more than was sent must not hide the loss of another.
        sum(max(0, each.counted.lost) for each in sums),
        sum(each.counted.sent for each in sums),
        measured_seconds,
        sum(each.doubtful.lost for each in sums),
        sum(each.doubtful.sent for each in sums),
    )


def _add_error_ratios(sums: _Sums, ratios: dict[QualityPart, list[Ratio]]) -> Iterator[None]:
    """Add G.826's ratios for one direction. The evidence gives the severely errored seconds."""
    _, stream, observation, during = sums.reading
    all_reported = all_severe = reported = severe = 0
    reads_silence = stream.reads_silence()
    for start, end in _periods(during):
        if part := _part(during, max(start, stream.quality_from), end):
            phases = stream.phases(part[0][0], part[-1][1], observation)
            judged = intersect(union(run[:2] for run in phases if run[2] & VERDICT), part)
            bad = intersect([run[:2] for run in phases if run[2] & BAD], part)
            all_reported += length(judged)
            all_severe += length(bad)
            reported += length(judged if reads_silence else sums.measured("samples", judged))
            severe += length(bad if reads_silence else sums.measured("samples", bad))
            yield
    ratios["sesr"].append(Ratio(all_severe, all_reported, all_reported))
    if not sums.has_bins and not sums.doubtful.samples:
        return
    counted, doubtful, blocks = sums.counted, sums.doubtful, sums.counted.sent
    if reads_silence and counted.seconds:
        # The seconds without a report were free of errors, and had as many blocks as the others.
        blocks = blocks * (reported - severe) // counted.seconds
    errored = counted.errored_seconds + severe
    ratios["esr"].append(
        Ratio(errored, reported, reported, doubtful.errored_seconds, doubtful.seconds)
    )
    ratios["bber"].append(Ratio(counted.lost, blocks, reported, doubtful.lost, doubtful.sent))


def _bins(stream: Stream, during: Sequence[Interval]) -> Iterator[list[Bin]]:
    """Yield the bins of each step, in order. A page that counts as a whole is one bin."""
    if (log := stream.measurements) is None:
        return
    start, end = during[0][0], during[-1][1]
    log.sort()
    # A count that starts before the period can reach into it.
    waiting = log.between(stream.quality_from, end)
    first = bisect_left(during, waiting.first_time() if waiting.size else FOREVER, key=_END)
    cuts = list(chain.from_iterable(during[first:]))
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
        if len(found) >= STEP_SIZE and reach <= following.total.start:
            yield in_order(found)
            found = []
    yield in_order(found)


def _is_within(start: int, end: int, intervals: Sequence[Interval]) -> bool:
    index = bisect_right(intervals, start, key=_START)
    return index > 0 and end <= intervals[index - 1][1]


def _has_evidence(stream: Stream, start: int, end: int) -> bool:
    """A bin can have a gap in its measurements, and it does not matter whether that counts."""
    runs = stream.evidence.around(start, end)
    return any(value & VERDICT and low < end and start < high for low, high, value in runs)
