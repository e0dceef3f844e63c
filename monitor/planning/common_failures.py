"""Find connections that fail together far more often than independent ones would.

G.827 A-3 and E.862 A.2 assume independent routes. A shared duct, site or power supply breaks that
assumption, and shows as outages that overlap.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from monitor.core.intervals import Interval
from monitor.planning.distributions import poisson_tails
from monitor.planning.overlaps import Episode, Overlaps

# The accepted chance of any false finding among independent connections.
SIGNIFICANCE = 0.001
# Outages of one connection that are this close are one episode, so that flapping counts once.
_EPISODE_GAP = 3600
# One cause may take this long to reach every connection, and to be measured on it.
_SAME_START = 300
_MIN_RATIO = 10
# The pairs within a larger set are too many to count, and add nothing to the set itself.
_MAX_PAIRED = 30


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


def find_common_failures(records: Sequence[Record]) -> list[CommonFailures]:
    """Return the findings, those with the most failures first."""
    records = [record for record in records if record.outages]
    if len(records) < 2:
        return []
    episodes = [_episodes(record.outages, owner) for owner, record in enumerate(records)]
    ordered = sorted(each for own in episodes for each in own)
    crowds = list(_crowds(records, episodes, ordered))
    explained = {e for crowd, own in crowds if len(crowd.names) > _MAX_PAIRED for e in own}
    found = _pairs(records, episodes, [e for e in ordered if e not in explained])
    known = {pair for each in found for pair in combinations(each.names, 2)}
    for crowd, _ in crowds:
        if not known.issuperset(combinations(crowd.names, 2)):
            found = [each for each in found if not _is_within(each, crowd)]
            found.append(crowd)
    return sorted(found, key=lambda each: (-len(each.times), -len(each.names), each.names))


def _episodes(outages: Sequence[Interval], owner: int) -> list[Episode]:
    found: list[Episode] = []
    for start, end in outages:
        is_same = found and start - found[-1].end <= _EPISODE_GAP
        found.append(Episode(found.pop().start if is_same else start, end, owner))
    return found


def _is_unlikely(count: int, expected: float, tests: float) -> bool:
    if count < _MIN_RATIO * expected:
        return False
    # Each of the `tests` could give a false finding, and there are three kinds (Bonferroni).
    return count > 0 and 3 * tests * poisson_tails(count, expected)[1] < SIGNIFICANCE


def _pairs(
    records: Sequence[Record], episodes: Sequence[Sequence[Episode]], ordered: Sequence[Episode]
) -> list[CommonFailures]:
    """Test each pair's overlaps, and those of its overlaps that also began together."""
    overlaps = Overlaps(ordered)
    one, two, tests = overlaps.one, overlaps.two, math.comb(len(records), 2)
    sizes = np.array([len(own) for own in episodes])
    means = np.array([sum(each.end - each.start for each in own) for own in episodes]) / sizes
    observed = np.array([each.observed_seconds for each in records])
    # This assumes that the shorter observation lies within the longer, which gives the most.
    rates = sizes[one] * sizes[two] / np.maximum(observed[one], observed[two])
    lengths = means[one] + means[two]
    # A quick test leaves out most pairs. Each count's chance is above exp(-m) x (m / n)^n.
    least, counts = rates * np.minimum(lengths, 2 * _SAME_START), overlaps.counts
    may_be_unlikely = counts * np.log(least / counts) - least < math.log(SIGNIFICANCE / 3 / tests)
    found = []
    for pair in np.flatnonzero(may_be_unlikely & (counts >= _MIN_RATIO * least)).tolist():
        shared = list(overlaps.times(pair))
        close = [each for each in shared if each[1] <= _SAME_START]
        for times, seconds in ((shared, lengths[pair]), (close, 2 * _SAME_START)):
            if _is_unlikely(len(times), expected := float(rates[pair] * seconds), tests):
                names = sorted((records[one[pair]].name, records[two[pair]].name))
                found.append(CommonFailures(tuple(names), tuple(t for t, _ in times), expected))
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
    records: Sequence[Record], episodes: Sequence[Sequence[Episode]], ordered: Sequence[Episode]
) -> Iterator[tuple[CommonFailures, list[Episode]]]:
    """Test the sets of three or more connections whose outages all began at about one time."""
    rate = sum(
        len(own) / each.observed_seconds for own, each in zip(episodes, records, strict=True)
    )
    times: dict[tuple[str, ...], list[int]] = defaultdict(list)
    members: dict[tuple[str, ...], list[Episode]] = defaultdict(list)
    first = 0
    while first < len(ordered):
        last, start = first, ordered[first].start
        while last < len(ordered) and ordered[last].start - start <= _SAME_START:
            last += 1
        if last - first > 2 and _is_unlikely(last - first - 1, rate * _SAME_START, len(ordered)):
            names = tuple(sorted(records[each.owner].name for each in ordered[first:last]))
            times[names].append(start)
            members[names] += ordered[first:last]
            first = last
        else:
            first += 1
    for names, starts in times.items():
        expected = len(ordered) * poisson_tails(len(names) - 1, rate * _SAME_START)[1]
        yield CommonFailures(names, tuple(starts), expected), members[names]
