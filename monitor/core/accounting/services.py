"""Services: trees of series and protected members."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Literal

from monitor.core.accounting.exclusions import Calendar
from monitor.core.timeline import Cause, Run, Span, State, merged, overlay

# In order of precedence: the first state that a member has is the state of the whole.
_PRECEDENCE = {
    "all": (State.UNAVAILABLE, State.UNKNOWN, State.AVAILABLE),
    "any": (State.AVAILABLE, State.UNKNOWN, State.UNAVAILABLE),
}


@dataclass(frozen=True, slots=True)
class Tree:
    """A member is a subtree, or the name of a connection or of another service."""

    mode: Literal["all", "any"]
    members: tuple["Tree | str", ...]


def names_within(name: str, trees: Mapping[str, Tree]) -> list[str]:
    """The service itself, and every service and connection in it at any depth."""
    found: dict[str, None] = {}
    waiting: list[Tree | str] = [name]
    while waiting:
        member = waiting.pop()
        if isinstance(member, Tree):
            waiting += reversed(member.members)
        elif member not in found:
            found[member] = None
            waiting += [trees[member]] if member in trees else []
    return list(found)


def service_timeline(
    name: str,
    trees: Mapping[str, Tree],
    timeline_of: Callable[[str], Iterable[Run]],
    calendar_for: Callable[[str], Calendar],
    start: int,
    end: int,
) -> list[Run]:
    """The service's runs, exclusions included, from its connections' runs before exclusions."""
    names = names_within(name, trees)
    connections = [member for member in names if member not in trees]
    tracks: list[list[Span]] = [[run[:3] for run in timeline_of(member)] for member in connections]
    tracks += [[(*i, 1) for i in calendar_for(member).intervals(start, end)] for member in names]

    @cache
    def evaluate(values: tuple[int, ...]) -> tuple[State, bool, tuple[Cause, ...]]:
        states = dict(zip(connections, map(State, values), strict=False))
        flags = zip(names, values[len(connections) :], strict=True)
        excused = {member: State.AVAILABLE for member, is_excluded in flags if is_excluded}
        if name in excused:
            return State.EXCLUDED, False, ()
        state = _state(name, trees, dict(states))
        if state is not State.UNAVAILABLE:
            return state, False, ()
        excused = states | excused
        if _state(name, trees, excused) is not State.UNAVAILABLE:
            return State.EXCLUDED, False, ()
        culprits = dict.fromkeys(_culprits(name, trees, excused))
        return state, False, tuple(Cause("member", None, member) for member in culprits)

    return merged(
        Run(low, high, *evaluate(values)) for low, high, values in overlay(tracks, start, end)
    )


def _state(member: Tree | str, trees: Mapping[str, Tree], known: dict[str, State]) -> State:
    if isinstance(member, str):
        if member not in known:
            known[member] = _state(trees[member], trees, known)
        return known[member]
    states = {_state(inner, trees, known) for inner in member.members}
    return next(state for state in _PRECEDENCE[member.mode] if state in states)


def _culprits(member: Tree | str, trees: Mapping[str, Tree], known: dict[str, State]) -> list[str]:
    """The connections whose failure reaches the top; one that its protection covers is not."""
    if _state(member, trees, known) is not State.UNAVAILABLE:
        return []
    if isinstance(member, str):
        return _culprits(trees[member], trees, known) if member in trees else [member]
    return [name for inner in member.members for name in _culprits(inner, trees, known)]
