"""The availability of a path whose measured parts may fail together (G.827 7.1).

Annex A holds only for independent parts. Where the members of a node were down at the same time,
the node is evaluated in each combination of failed connections that was measured.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import combinations
from typing import NamedTuple, TypeAlias

from monitor.core.intervals import Interval
from monitor.core.timeline import Run, State, overlay
from monitor.core.times import YEAR
from monitor.planning.elements import Performance
from monitor.planning.paths import Part, Path, Protected, combine, evaluate, parts_of

Down: TypeAlias = frozenset[str]


class Overlap(NamedTuple):
    """The share of the time in which two members of a node had a failed connection."""

    names: list[str]
    share: Fraction
    by_chance: Fraction


class _States(NamedTuple):
    """The share of the time in each state, and the changes between states in 8,760 hours."""

    shares: dict[Down, Fraction]
    changes: dict[tuple[Down, Down], Fraction]


class MeasuredPath:
    """`service` gives the seconds a year in which at least one of some connections is in service.

    An excluded connection counts as available. Time in which one is unknown is left out.
    """

    def __init__(
        self,
        path: Path,
        runs: Mapping[str, Sequence[Run]],
        period: Interval,
        service: Callable[[Sequence[str]], Fraction],
    ) -> None:
        self._path, self._runs, self._period, self._service = path, runs, period, service
        self._names: dict[int, Down] = {}
        self._states: dict[int, _States] = {}
        self._conditional: dict[tuple[int, Down, Part | None], Performance] = {}
        self._parts: dict[int, set[Part]] = {}
        self._results: dict[tuple[int, Part | None], Performance] = {}
        self._year = service(list(runs))
        self.overlaps = list(self._prepare(path))

    def evaluate(self, perfect: Part | None = None) -> Performance:
        """Return the path's performance, assuming that the part `perfect` never fails."""
        return self._result(self._path, perfect)

    def _prepare(self, node: Path) -> Iterator[Overlap]:
        self._parts[id(node)] = parts = set(parts_of(node))
        self._names[id(node)] = frozenset(each.connection for each in parts if each.connection)
        if isinstance(node, Part):
            return
        for member in node.members:
            yield from self._prepare(member)
        groups = [names for member in node.members if (names := self._names[id(member)])]
        if len(groups) < 2:
            return
        states = self._measure(sorted(self._names[id(node)]))
        together = [
            down for down in states.shares if sum(not down.isdisjoint(g) for g in groups) > 1
        ]
        if together:
            self._states[id(node)] = states
            alone = [
                sum(share for down, share in states.shares.items() if not down.isdisjoint(names))
                for names in groups
            ]
            yield Overlap(
                sorted(frozenset[str]().union(*together)),
                sum((states.shares[down] for down in together), Fraction()),
                Fraction(sum(float(a) * float(b) for a, b in combinations(alone, 2))),
            )

    def _measure(self, names: list[str]) -> _States:
        tracks = [[(*run[:2], int(run.state)) for run in self._runs[name]] for name in names]
        seconds: Counter[Down] = Counter()
        changes: Counter[tuple[Down, Down]] = Counter()
        before: Down = frozenset()
        for low, high, states in overlay(tracks, *self._period):
            if State.UNKNOWN not in states and set(states) != {State.EXCLUDED}:
                pairs = zip(names, states, strict=True)
                down = frozenset(name for name, state in pairs if state == State.UNAVAILABLE)
                seconds[down] += high - low
                if down != before:
                    changes[before, down] += 1
                before = down
        scale = self._service(names) / self._year / (seconds.total() or 1)
        shares = {down: total * scale for down, total in seconds.items() if down}
        shares[frozenset()] = 1 - sum(shares.values(), Fraction())
        return _States(shares, {pair: count * scale * YEAR for pair, count in changes.items()})

    def _result(self, node: Path, perfect: Part | None) -> Performance:
        if isinstance(node, Part):
            return evaluate(node, perfect)
        key = id(node), (perfect := self._if_within(node, perfect))
        if key not in self._results:
            self._results[key] = self._combined(node, perfect)
        return self._results[key]

    def _combined(self, node: Path, perfect: Part | None) -> Performance:
        assert not isinstance(node, Part)
        apart = combine(node, [self._result(member, perfect) for member in node.members])
        if (states := self._states.get(id(node))) is None:
            return apart
        joint = self._mean(node, states, perfect)
        if isinstance(node, Protected):
            # A short overlap on record does not make routes better than independent ones.
            return max(apart, joint, key=lambda each: each.unavailability)
        # Subtract only what the sum counts twice, so that each member keeps all its observed time.
        summed = combine(node, [self._mean(member, states, perfect) for member in node.members])
        down = apart.unavailability + joint.unavailability - summed.unavailability
        rates = [each.outage_intensity for each in (apart, joint, summed)]
        known = [rate for rate in rates if rate is not None]
        rate = max(Fraction(), known[0] + known[1] - known[2]) if len(known) == 3 else None
        return Performance(min(max(down, Fraction()), Fraction(1)), rate)

    def _mean(self, node: Path, states: _States, perfect: Part | None) -> Performance:
        found = {down: self._given(node, down, perfect) for down in states.shares}
        ratio = sum(
            (states.shares[d] * each.unavailability for d, each in found.items()), Fraction()
        )
        rate = Fraction()
        for down, (unavailability, outages) in found.items():
            if outages is None:
                return Performance(ratio)
            rate += states.shares[down] * outages if unavailability < 1 else 0
        for (before, after), count in states.changes.items():
            if (rise := found[after].unavailability - found[before].unavailability) > 0:
                rate += count * rise
        return Performance(ratio, rate)

    def _given(self, node: Path, down: Down, perfect: Part | None) -> Performance:
        """Return a node's performance while exactly the connections in `down` have failed."""
        perfect = self._if_within(node, perfect)
        key = id(node), down & self._names[id(node)], perfect
        if key in self._conditional:
            return self._conditional[key]
        if not isinstance(node, Part):
            members = [self._given(member, down, perfect) for member in node.members]
            # The other channels of 1:n were not measured, and so fail independently.
            found = combine(node, members, self._result(node.members[0], perfect))
        elif node.connection and perfect is None:
            ratio, rate = ((node.count - 1) * (each or Fraction()) for each in node.performance)
            found = Performance(min(Fraction(1), ratio + (node.connection in down)), rate)
        else:
            found = evaluate(node, perfect)
        self._conditional[key] = found
        return found

    def _if_within(self, node: Path, part: Part | None) -> Part | None:
        is_within = part and (
            part in self._parts[id(node)] or part.connection in self._names[id(node)]
        )
        return part if is_within else None
