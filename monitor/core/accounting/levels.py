"""Levels: what a service needs to know about a member, for each second.

The levels are ordered so that `all` is the lowest level of its members, and `any` is the highest.
A level includes the effect of exclusions at any depth. So a service reads only its direct members.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, MutableSequence, Sequence
from itertools import compress, pairwise
from operator import ne
from typing import Literal, TypeAlias

from monitor.core.accounting.exclusions import Calendar
from monitor.core.intervals import Interval
from monitor.core.timeline import Run, State
from monitor.core.times import FOREVER

# EXCLUDED_OUTAGE means that the measured state is unavailable, but an exclusion covers it.
OUTAGE, EXCLUDED_OUTAGE, UNKNOWN, AVAILABLE = range(4)
# The state of each level, as measured and with exclusions.
MEASURED = (State.UNAVAILABLE, State.UNAVAILABLE, State.UNKNOWN, State.AVAILABLE)
COUNTED = (State.UNAVAILABLE, State.EXCLUDED, State.UNKNOWN, State.AVAILABLE)

# One number for each change of level, in time order: 4 * second + level. The level is UNKNOWN
# before the first change, and the last change is always to UNKNOWN.
Levels: TypeAlias = Sequence[int]

_LEVEL_OF = {State.AVAILABLE: AVAILABLE, State.UNAVAILABLE: OUTAGE, State.UNKNOWN: UNKNOWN}


def from_spans(spans: Iterable[tuple[int, int, int]]) -> Levels:
    """The spans must be sorted and must not overlap. Time between them is unknown."""
    levels: list[int] = []
    for start, end, level in spans:
        if level != UNKNOWN and start < end:
            extend(levels, (4 * start + level, 4 * end + UNKNOWN))
    return levels


def from_runs(runs: Iterable[Run], calendar: Calendar) -> Levels:
    """Return the levels of a connection. `runs` is its timeline before exclusions."""
    return excluding(from_spans((run[0], run[1], _LEVEL_OF[run[2]]) for run in runs), calendar)


def to_runs(levels: Levels, states: Sequence[State], start: int, end: int) -> list[Run]:
    """Return runs that cover the period. `states` is MEASURED or COUNTED."""
    runs, state = [], State.UNKNOWN
    for change in cut(levels, start, end):
        second, new = change >> 2, states[change & 3]
        if new is not state:
            if second > start:
                runs.append(Run(start, second, state))
            start, state = second, new
    return [*runs, Run(start, end, state)] if start < end else runs


def spans(levels: Levels) -> Iterator[tuple[int, int, int]]:
    return ((change >> 2, following >> 2, change & 3) for change, following in pairwise(levels))


def level_at(levels: Levels, second: int) -> int:
    index = bisect_left(levels, 4 * second + 4)
    return levels[index - 1] & 3 if index else UNKNOWN


def start_of_state(levels: Levels, second: int) -> int:
    """Return since when the measured state has been the same as in this second."""
    index = bisect_left(levels, 4 * second + 4) - 1
    while index > 0 and MEASURED[levels[index - 1] & 3] is MEASURED[levels[index] & 3]:
        index -= 1
    return levels[index] >> 2 if index >= 0 else second


def after_changes(levels: Levels, start: int, count: int) -> int:
    """Return the end of a period from `start` that has about `count` changes, or FOREVER."""
    index = bisect_left(levels, 4 * start + 4) + count
    return levels[index] >> 2 if index < len(levels) else FOREVER


def steps(levels: Levels, start: int, end: int, count: int) -> Iterator[Interval]:
    """Divide a period into parts with about `count` changes each."""
    while start < end:
        until = min(end, after_changes(levels, start, count))
        yield start, until
        start = until


def cut(levels: Levels, start: int, end: int) -> Levels:
    """Return levels that are unknown outside the period."""
    if start >= end:
        return []
    first = bisect_left(levels, 4 * start + 4)
    at_start = levels[first - 1] & 3 if first else UNKNOWN
    found = [] if at_start == UNKNOWN else [4 * start + at_start]
    found += levels[first : bisect_left(levels, 4 * end, first)]
    if found and found[-1] & 3 != UNKNOWN:
        found.append(4 * end + UNKNOWN)
    return found


def truncate(levels: MutableSequence[int], end: int) -> None:
    """Make all time from `end` on unknown."""
    del levels[bisect_left(levels, 4 * end) :]
    if levels and levels[-1] & 3 != UNKNOWN:
        levels.append(4 * end + UNKNOWN)


def trim(levels: MutableSequence[int], cutoff: int) -> None:
    """Drop old changes. The levels from `cutoff` on stay the same."""
    old = bisect_left(levels, 4 * cutoff) - 1
    if old > len(levels) // 8:
        del levels[: old + (levels[old] & 3 == UNKNOWN)]


def extend(levels: MutableSequence[int], later: Levels) -> None:
    """Append levels that begin at or after the end of `levels`."""
    if levels and later and levels[-1] >> 2 == later[0] >> 2:
        levels.pop()
        if levels[-1] & 3 == later[0] & 3:
            later = later[1:]
    levels.extend(later)


def first_difference(old: Levels, new: Levels) -> int:
    """Return the first second at which the levels differ, or FOREVER."""
    common = min(len(old), len(new))
    index = next(compress(range(common), map(ne, old, new)), common)
    return min([*old[index : index + 1], *new[index : index + 1], 4 * FOREVER]) >> 2


def failures(levels: Levels, start: int, end: int, highest: int) -> list[Interval]:
    """Return the intervals in the period in which the level is at most `highest`."""
    found: list[Interval] = []
    index = max(0, bisect_left(levels, 4 * start + 4) - 1)
    while index < len(levels) and levels[index] < 4 * end:
        if levels[index] & 3 <= highest:
            low, high = max(start, levels[index] >> 2), min(end, levels[index + 1] >> 2)
            found.append((found.pop()[0] if found and found[-1][1] == low else low, high))
        index += 1
    return found


def combine(mode: Literal["all", "any"], members: Sequence[Levels]) -> Levels:
    """Return the levels of a group. The cost depends only on the number of changes."""
    if len(members) == 1:
        return members[0]
    # Each number is 16 * second + 4 * new level + old level.
    changes: list[int] = []
    for levels in members:
        changes += [
            4 * new + (old & 3) for new, old in zip(levels, (UNKNOWN, *levels), strict=False)
        ]
    changes.sort()
    counts = [0, 0, len(members), 0]
    first, second, third, last = range(4) if mode == "all" else range(3, -1, -1)
    combined, current = [], UNKNOWN
    for change, following in pairwise([*changes, -1]):
        counts[change & 3] -= 1
        counts[change >> 2 & 3] += 1
        if change >> 4 != following >> 4:
            level = (
                first
                if counts[first]
                else second
                if counts[second]
                else third
                if counts[third]
                else last
            )
            if level != current:
                combined.append(4 * (change >> 4) + level)
                current = level
    return combined


def excluding(levels: Levels, calendar: Calendar) -> Levels:
    """Turn each OUTAGE second that the calendar excludes into EXCLUDED_OUTAGE."""
    if calendar.empty:
        return levels
    excluded = from_spans(
        (*interval, EXCLUDED_OUTAGE)
        for start, end, level in spans(levels)
        if level == OUTAGE and calendar.seconds(start, end)
        for interval in calendar.intervals(start, end)
    )
    return overwritten(levels, excluded) if excluded else levels


def overwritten(levels: Levels, by: Levels) -> Levels:
    """Return `by` wherever it is not unknown, and `levels` elsewhere."""
    result: list[int] = []
    done = 0
    for start, end, level in spans(by):
        if level != UNKNOWN:
            extend(result, cut(levels, done, start))
            extend(result, (4 * start + level, 4 * end + UNKNOWN))
            done = end
    extend(result, cut(levels, done, FOREVER))
    return result
