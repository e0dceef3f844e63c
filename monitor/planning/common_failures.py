"""Find connections that fail together far more often than independent ones would.

G.827 A-3 and E.862 A.2 assume independent routes. A shared duct, site or power supply breaks that
assumption, and shows as outages that overlap.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

from monitor.core.intervals import Interval
from monitor.planning.distributions import poisson_tails

# The accepted chance of any false finding among independent connections.
SIGNIFICANCE = 0.001
# Outages of one connection that are this close are one episode, so that flapping counts once.
_EPISODE_GAP = 3600
# One cause may take this long to reach every connection, and to be measured on it.
_SAME_START = 300
_MIN_RATIO = 10
# If more connections than this are down, the pairs among them are too many to count. They are
# tested as one set.
_MAX_DOWN = 30


class Record(NamedTuple):
    """A connection's observed seconds, and its outages whose start was observed."""

    name: str
    observed_seconds: int
    outages: Sequence[Interval]


class CommonFailures(NamedTuple):
    """Connections that were all down at these `times`, where chance would give `expected` times."""

    names: tuple[str, ...]
    times: tuple[int, ...]
    expected: float


class _Episode(NamedTuple):
    start: int
    end: int
    owner: int


def find_common_failures(records: Sequence[Record]) -> list[CommonFailures]:
    """Return the findings, those with the most failures first."""
    records = [record for record in records if record.outages]
    if len(records) < 2:
        return []
    episodes = [_episodes(record.outages, owner) for owner, record in enumerate(records)]
    ordered = sorted(each for own in episodes for each in own)
    found = _pairs(records, episodes, ordered)
    known = {
        pair
        for each in found
        if len(each.names) <= _MAX_DOWN
        for pair in combinations(each.names, 2)
    }
    for crowd in _crowds(records, episodes, ordered):
        if len(crowd.names) > _MAX_DOWN or not known.issuperset(combinations(crowd.names, 2)):
            found = [each for each in found if not _is_within(each, crowd)]
            found.append(crowd)
    return sorted(found, key=lambda each: (-len(each.times), -len(each.names), each.names))


def _episodes(outages: Sequence[Interval], owner: int) -> list[_Episode]:
    found: list[_Episode] = []
    for start, end in outages:
        is_same = found and start - found[-1].end <= _EPISODE_GAP
        found.append(_Episode(found.pop().start if is_same else start, end, owner))
    return found


def _is_unlikely(count: int, expected: float, tests: float) -> bool:
    if count < _MIN_RATIO * expected:
        return False
    # Each of the `tests` could give a false finding, and there are three kinds (Bonferroni).
    return count > 0 and 3 * tests * poisson_tails(count, expected)[1] < SIGNIFICANCE


def _pairs(
    records: Sequence[Record], episodes: Sequence[Sequence[_Episode]], ordered: Sequence[_Episode]
) -> list[CommonFailures]:
    """Test each pair's overlaps, and those of its overlaps that also began together."""
    # For each overlap: when the earlier outage began, and the seconds until the later one did.
    overlaps: dict[tuple[int, int], list[tuple[int, int]]] = defaultdict(list)
    down: list[_Episode] = []
    for episode in ordered:
        down = [each for each in down[-_MAX_DOWN:] if each.end > episode.start]
        for other in down if len(down) < _MAX_DOWN else ():
            pair = min(other.owner, episode.owner), max(other.owner, episode.owner)
            overlaps[pair].append((other.start, episode.start - other.start))
        down.append(episode)
    means = [sum(each.end - each.start for each in own) / len(own) for own in episodes]
    tests, found = math.comb(len(records), 2), []
    for (one, two), shared in overlaps.items():
        # This assumes that the shorter observation lies within the longer, which gives the most.
        rate = len(episodes[one]) * len(episodes[two])
        per_second = rate / max(records[one].observed_seconds, records[two].observed_seconds)
        close = [each for each in shared if each[1] <= _SAME_START]
        for times, seconds in ((shared, means[one] + means[two]), (close, 2 * _SAME_START)):
            if _is_unlikely(len(times), per_second * seconds, tests):
                names = records[one].name, records[two].name
                starts = tuple(start for start, _ in times)
                found.append(CommonFailures(tuple(sorted(names)), starts, per_second * seconds))
                break
    return _joined(found)


def _joined(pairs: Sequence[CommonFailures]) -> list[CommonFailures]:
    """Join the pairs that have a connection in common, and failed at the same times."""
    found: list[CommonFailures] = []
    places: dict[str, set[int]] = defaultdict(set)
    for pair in sorted(pairs):
        near = sorted(places[pair.names[0]] | places[pair.names[1]])
        index = next((each for each in near if _has_same_times(pair, found[each])), len(found))
        if index == len(found):
            found.append(pair)
        names, times, expected = found[index]
        found[index] = CommonFailures(
            tuple(sorted({*names, *pair.names})),
            tuple(map(min, times, pair.times)),
            max(expected, pair.expected),
        )
        for name in pair.names:
            places[name].add(index)
    return found


def _has_same_times(one: CommonFailures, other: CommonFailures) -> bool:
    gaps = (abs(a - b) for a, b in zip(one.times, other.times, strict=True))
    return len(one.times) == len(other.times) and max(gaps) <= _SAME_START


def _is_within(pair: CommonFailures, crowd: CommonFailures) -> bool:
    is_then = all(any(abs(a - b) <= _SAME_START for b in crowd.times) for a in pair.times)
    return is_then and set(crowd.names).issuperset(pair.names)


def _crowds(
    records: Sequence[Record], episodes: Sequence[Sequence[_Episode]], ordered: Sequence[_Episode]
) -> Iterator[CommonFailures]:
    """Test the sets of three or more connections whose outages all began at about one time."""
    rate = sum(
        len(own) / each.observed_seconds for own, each in zip(episodes, records, strict=True)
    )
    times: dict[tuple[str, ...], list[int]] = defaultdict(list)
    first = 0
    while first < len(ordered):
        last, start = first, ordered[first].start
        while last < len(ordered) and ordered[last].start - start <= _SAME_START:
            last += 1
        if last - first > 2 and _is_unlikely(last - first - 1, rate * _SAME_START, len(ordered)):
            times[tuple(sorted(records[e.owner].name for e in ordered[first:last]))].append(start)
            first = last
        else:
            first += 1
    for names, starts in times.items():
        expected = len(ordered) * poisson_tails(len(names) - 1, rate * _SAME_START)[1]
        yield CommonFailures(names, tuple(starts), expected)
