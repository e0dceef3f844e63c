"""How long each sample of a series speaks. It depends only on the set of samples.

The evidence of a series holds one second for each sample. Everything else is derived when it is
read, in the order of the stamps, so late and repeated samples give the same result.

A sample speaks until the next one. If that is over 2.5 intervals away, it speaks for one interval.
The interval is stored with the sample if its source gave one. Otherwise it is the median of the
gaps around the sample, so it follows a change of the scrape interval. Gaps are measured between the
samples of one replica, because two Prometheus servers scrape at different moments.

A run of several seconds stands for several samples with the same result. They came in consecutive
seconds, or they were the middle of a long regular stretch, and have been joined to save space.
"""

from collections.abc import Iterable, Sequence
from hashlib import blake2s
from itertools import groupby

from msgspec.structs import replace

from monitor.core.events import Loopback
from monitor.core.measures.waiting import ANSWERED
from monitor.core.streams.attempts import IMPAIRED, WITHOUT_COUNTS, attempts_of, combined
from monitor.core.streams.hysteresis import BAD, GOOD
from monitor.core.streams.stream import MISDATED, VERDICT
from monitor.core.timeline import Span
from monitor.core.times import DAY, FOREVER

# The bit fields of an evidence value. A stale marker has MISDATED in place of a verdict.
# `attempts` describes the bits above these.
_REPLICA_SHIFT = 3
_REPLICA = (2**16 - 1) << _REPLICA_SHIFT
_INTERVAL_SHIFT = 19
_INTERVAL = 2**17 - 1
_RANK = (0, 2, 1, 0)  # by verdict

# The median is taken over this many runs on each side of a sample.
WINDOW = 10
# The next sample of the same replica is looked for among this many runs.
_REPLICAS = 8
# A run can change how long the runs up to this many places away speak.
CONTEXT = WINDOW + _REPLICAS + 1
# One gap alone gives the interval only up to this length. A longer one may be a pause.
_LONGEST_SINGLE_GAP = 300
# One event stands for at most this many samples: five minutes of them, a second apart.
_MOST_JOINED = 300

# Marks the verdict of a failure that no replica has seen twice. It cannot start an outage.
SINGLE = 32


def value_of(event: Loopback, verdict: int) -> int:
    value = MISDATED if event.sample_stale else verdict
    if event.sample_replica:
        digest = blake2s(event.sample_replica.encode(), digest_size=2).digest()
        value |= int.from_bytes(digest) << _REPLICA_SHIFT
    return value | (event.sample_interval or 0) << _INTERVAL_SHIFT


def separated(event: Loopback) -> list[Loopback]:
    """Return the samples for which an event with `seconds` stands, or nothing if that is unclear.

    Prometheus's history comes as such events. The limits on delay and loss need each sample.
    """
    seconds, interval, count = (
        event.seconds or 0,
        event.sample_interval or 0,
        sum(attempts_of(event)),
    )
    if not seconds or 2 * seconds > 5 * interval * max(1, count):
        return []
    point = replace(event, seconds=None)
    if count <= 1 or 2 * seconds <= 3 * interval:
        return [point]
    if count > min(seconds, _MOST_JOINED) or (not event.rtts_ms and all(attempts_of(event))):
        return []
    time: float = event.time  # type: ignore[assignment]
    rtts = event.rtts_ms or [(event.rtt_ms or ANSWERED) if event.ok else None] * count
    point = replace(point, rtts_ms=None, packets_sent=None, packets_received=None)
    return [
        replace(point, time=time + index * seconds / count, ok=rtt is not None, rtt_ms=rtt)
        for index, rtt in enumerate(rtts)
    ]


def preferred(old: int, new: int) -> int:
    """Within one second, a reply wins over a failure, and a failure over a stale marker."""
    if old | new >= IMPAIRED:
        return combined(old, new, preferred)
    return old if (_RANK[old & VERDICT], old) > (_RANK[new & VERDICT], new) else new


def gaps_of(runs: Sequence[Span]) -> list[int]:
    """Return each run's distance to the next sample of its replica, or 0 if there is none."""
    gaps = [0] * len(runs)
    following: dict[int, int] = {}
    for index in reversed(range(len(runs))):
        start, end, value = runs[index]
        later = following.get(value & _REPLICA, FOREVER)
        following[value & _REPLICA] = index
        if not value & VERDICT:
            continue
        if (stored := value >> _INTERVAL_SHIFT & _INTERVAL) or end - start > 1:
            gaps[index] = stored or 1
        elif later - index <= _REPLICAS and runs[later][2] & VERDICT:
            gaps[index] = runs[later][0] - start if runs[later][0] - start <= DAY else 0
    return gaps


def interval_at(runs: Sequence[Span], gaps: list[int], index: int) -> int:
    """Return the interval of a run's samples, or 0 if it is not known yet."""
    if stored := runs[index][2] >> _INTERVAL_SHIFT & _INTERVAL:
        return stored
    near = sorted(gaps[index - WINDOW if index > WINDOW else 0 : index + WINDOW + 1])
    missing = 0 if near[0] else near.count(0)
    if missing == len(near) - 1 and near[-1] > _LONGEST_SINGLE_GAP:
        return 0
    return near[(missing + len(near) - 1) // 2]


def speaks_until(runs: Sequence[Span], gaps: list[int], index: int) -> int:
    _, end, value = runs[index]
    following = FOREVER
    for start, _, other in runs[index + 1 : index + _REPLICAS]:
        # A stale marker ends only the samples of its own replica.
        if other & VERDICT or not (other ^ value) & _REPLICA:
            following = start
            break
    interval = interval_at(runs, gaps, index) or 1
    return following if 2 * (following - end + 1) <= 5 * interval else end - 1 + interval


def verdicts_of(runs: Sequence[Span], indexes: Iterable[int], began: int, ended: int) -> list[Span]:
    """Return the verdicts of some of the runs, from `began` up to `ended`."""
    gaps = gaps_of(runs)
    verdicts: list[Span] = []
    failed: set[int] = set()
    low = high = verdict = 0
    for index in indexes:
        start, end, value = runs[index]
        if not value & VERDICT or end <= began or start >= ended:
            continue
        if start != high or value & VERDICT != verdict & VERDICT:
            verdicts.append((low, high, verdict))
            low, verdict = max(start, began), GOOD if value & GOOD else BAD | SINGLE
            failed.clear()
        high = speaks_until(runs, gaps, index)
        if verdict & SINGLE:
            if end - max(start, began) > 1 or value & _REPLICA in failed:
                verdict = BAD
            failed.add(value & _REPLICA)
    verdicts.append((low, min(high, ended), verdict))
    return verdicts[1:]


def leaves_no_gap(runs: Sequence[Span], gaps: list[int]) -> bool:
    """Return whether each run speaks until the next one, whichever of the gaps is the median."""
    longest = 5 * min(filter(None, gaps), default=0) // 2
    last = runs[0][0]
    for start, end, value in runs:
        if start - last > longest or not value & VERDICT:
            return False
        last = end - 1
    return True


def joined(runs: Sequence[Span]) -> list[Span]:
    """Replace the middle of each long regular stretch by one run. No verdict changes."""
    gaps = gaps_of(runs)
    known = sorted(filter(None, gaps)) or [0]
    usual = known[len(known) // 2]

    def regular_verdict(index: int) -> int:
        distance = runs[index + 1][0] - runs[index][1] + 1 if index + 1 < len(runs) else FOREVER
        is_regular = 4 * abs(gaps[index] - usual) <= usual and 4 * distance <= 5 * usual
        value = runs[index][2]
        return value & VERDICT if is_regular and value <= WITHOUT_COUNTS else 0

    result: list[Span] = []
    for verdict, indexes in groupby(range(len(runs)), regular_verdict):
        stretch = [runs[index] for index in indexes]
        if verdict and (middle := stretch[CONTEXT:-CONTEXT])[1:]:
            value = verdict | middle[0][2] & (_REPLICA | IMPAIRED) | usual << _INTERVAL_SHIFT
            stretch[CONTEXT:-CONTEXT] = [(middle[0][0], middle[-1][1], value)]
        result += stretch
    return result
