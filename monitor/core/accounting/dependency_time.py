"""Finds dependency time: unavailable seconds that are unknown, because a dependency was down."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple, TypeAlias

from monitor.core.accounting.services import Node
from monitor.core.streams.connection import Connection
from monitor.core.streams.sample_stream import SampleStream
from monitor.core.timeline import Cause, Run, State
from monitor.core.times import FOREVER

# The start and end of some unavailable time, and the name of the dependency that caused it. Lists
# of these are sorted, and do not overlap.
Down: TypeAlias = tuple[int, int, str]
# Takes the cause of each member that is down, by the member's position. Returns the node's cause,
# or None if the node is not down.
Rule: TypeAlias = Callable[[Node, Mapping[int, str]], str | None]

_START, _END = itemgetter(0), itemgetter(1)


def root_cause(node: Node, causes: Mapping[int, str]) -> str | None:
    """The rule for an upstream, and for the services in it."""
    if len(causes) < (len(node.members) if node.mode == "any" else 1):
        return None
    return node.name or causes[min(causes)]


def cause_for_service(node: Node, causes: Mapping[int, str]) -> str | None:
    """The rule for a service whose members have dependencies.

    A member that is unavailable after its dependencies has the cause "". So does such a service.
    """
    if root_cause(node, causes) is None:
        return None
    if node.mode == "all" and "" in causes.values():
        return ""
    return next(filter(None, map(causes.get, sorted(causes))), "")


def combined(node: Node, members: Sequence[Sequence[Down]], rule: Rule = root_cause) -> list[Down]:
    """Return when a node is down. The cost depends on the number of changes in its members."""
    edges: list[tuple[int, bool, int, str]] = []
    for position, member in enumerate(members):
        for start, end, name in member:
            edges += ((start, True, position, name), (end, False, position, name))
    edges.sort()
    found: list[Down] = []
    causes: dict[int, str] = {}
    since, current = 0, None
    for second, changes in groupby(edges, _START):
        for _, starts, position, name in changes:
            if starts:
                causes[position] = name
            else:
                del causes[position]
        if (cause := rule(node, causes)) != current:
            if current is not None:
                found.append((since, second, current))
            since, current = second, cause
    return found


def down_in(runs: Iterable[Run], cause: str) -> list[Down]:
    return [(run.start, run.end, cause) for run in runs if run.state is State.UNAVAILABLE]


def within(down: Sequence[Down], start: int, end: int) -> list[Down]:
    found = down[bisect_right(down, start, key=_END) : bisect_left(down, end, key=_START)]
    return [(max(low, start), min(high, end), cause) for low, high, cause in found if start < end]


class OutageRules:
    """A connection's `enter` and `forget`. With several event types, the longest `enter` counts.

    For the event types that are evaluated in windows, `enter` is at least one window.
    """

    def __init__(self, connections: Iterable[Connection]) -> None:
        streams = [stream for each in connections for stream in each.streams.values()]
        self._kinds = {(stream.rule_history, stream.type) for stream in streams}
        self._sampled = [stream for stream in streams if isinstance(stream, SampleStream)]
        starts = {start for history, _ in self._kinds for start, _ in history.versions}
        self._longest_configured = max(map(self._configured_enter, starts), default=1)
        # A second can change whether seconds up to this far from it are dependency time.
        self.reach = self.longest_enter * (max(map(self.forget_at, starts), default=0) + 1)

    @property
    def longest_enter(self) -> int:
        intervals = (stream.last_interval() for stream in self._sampled)
        return max([self._longest_configured, *map(_enter_of_samples, intervals)])

    def enter_at(self, second: int) -> int:
        intervals = (each for s in self._sampled for each in s.intervals(second, second + 1))
        return max([self._configured_enter(second), *map(_enter_of_samples, intervals)])

    def _configured_enter(self, second: int) -> int:
        # A window makes an outage longer at each end, by less than the window's length.
        return max(
            max(timing.enter, timing.window)
            for history, kind in self._kinds
            for timing in [history.timing_at(kind, second)]
        )

    def forget_at(self, second: int) -> int:
        return max(history.rules_at(second).forget for history, _ in self._kinds)


def _enter_of_samples(interval: int) -> int:
    """One failed sample is not an outage. Targets are scraped up to an interval apart."""
    return (3 * interval + 1) // 2


class DependencyTime(NamedTuple):
    parts: list[Down]
    # The start of a last remainder that is still shorter than `enter`, or else FOREVER. Later
    # evidence decides whether it counts.
    open_from: int


def dependency_time(
    runs: Iterable[Run], upstream: Sequence[Down], rules: OutageRules
) -> DependencyTime:
    """Return the dependency time in a connection's measured runs.

    The time in which the upstream is down divides an outage into remainders. A remainder with fewer
    than `enter` unavailable seconds would not have been an outage alone, so it is included.
    """
    parts: list[Down] = []
    remainder: list[Down] = []
    # The cause of the latest dependency time in the present outage.
    cause, outage_end = "", 0

    def is_short() -> bool:
        seconds = sum(end - start for start, end, _ in remainder)
        return bool(remainder) and seconds < rules.enter_at(remainder[0][0])

    def close_remainder(its_cause: str) -> None:
        if its_cause and is_short():
            parts.extend((start, end, its_cause) for start, end, _ in remainder)
        remainder.clear()

    for run in runs:
        if not run.state:
            continue
        gap = run.start - outage_end
        if run.state is State.AVAILABLE or (gap and gap > rules.forget_at(outage_end)):
            close_remainder(cause)
            cause = ""
        if run.state is State.UNAVAILABLE:
            outage_end = run.end
            for part in _divided(run.start, run.end, upstream):
                if part[2]:
                    close_remainder(cause or part[2])
                    parts.append(part)
                    cause = part[2]
                else:
                    remainder.append(part)
    open_from = remainder[0][0] if is_short() else FOREVER
    close_remainder(cause)
    return DependencyTime(parts, open_from)


def with_dependency_time(runs: Iterable[Run], parts: Sequence[Down]) -> list[Run]:
    """Make these parts unknown, with their causes. Excluded time stays excluded."""
    found: list[Run] = []
    for run in runs:
        if run.state in (State.AVAILABLE, State.EXCLUDED):
            found.append(run)
            continue
        for start, end, cause in _divided(run.start, run.end, parts):
            if not cause:
                found.append(Run(start, end, *run[2:]))
                continue
            causes = (Cause("dependency", None, cause),)
            if found and found[-1].end == start and found[-1].causes == causes:
                start = found.pop().start
            found.append(Run(start, end, State.UNKNOWN, causes=causes))
    return found


def is_dependency_time(run: Run) -> bool:
    return run.state is State.UNKNOWN and bool(run.causes)


def _divided(start: int, end: int, down: Sequence[Down]) -> Iterator[Down]:
    """Yield parts that cover the period. Those outside `down` have the cause ""."""
    for part in within(down, start, end):
        if start < part[0]:
            yield start, part[0], ""
        yield part
        start = part[1]
    if start < end:
        yield start, end, ""
