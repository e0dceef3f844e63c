"""Services: trees of members that are in series (`all`) or protect each other (`any`)."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Literal

from monitor.core.accounting.exclusions import Calendar
from monitor.core.timeline import Cause, Run, Span, State, merged, overlay

# A tree gets the first state in this list that any of its members has.
_STATE_PRIORITY = {
    "all": (State.UNAVAILABLE, State.UNKNOWN, State.AVAILABLE),
    "any": (State.AVAILABLE, State.UNKNOWN, State.UNAVAILABLE),
}


@dataclass(frozen=True, slots=True)
class Tree:
    """A member is a subtree, or the name of a connection or of another service."""

    mode: Literal["all", "any"]
    members: tuple["Tree | str", ...]


def names_within(name: str, trees: Mapping[str, Tree]) -> list[str]:
    """Return the service's own name, and every service and connection in it at any depth."""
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
    """Return the service's runs, with exclusions marked.

    `timeline_of` must return a connection's runs before exclusions.
    """
    names = names_within(name, trees)
    connections = [member for member in names if member not in trees]
    tracks: list[list[Span]] = [[run[:3] for run in timeline_of(member)] for member in connections]
    tracks += [[(*i, 1) for i in calendar_for(member).intervals(start, end)] for member in names]

    @cache
    def evaluate(values: tuple[int, ...]) -> tuple[State, bool, tuple[Cause, ...]]:
        states = dict(zip(connections, map(State, values), strict=False))
        flags = zip(names, values[len(connections) :], strict=True)
        excluded = {member: State.AVAILABLE for member, is_excluded in flags if is_excluded}
        if name in excluded:
            return State.EXCLUDED, False, ()
        state = _state(name, trees, dict(states))
        if state is not State.UNAVAILABLE:
            return state, False, ()
        # Evaluate again with the excluded members treated as available. If the service is then not
        # unavailable, their exclusions caused the failure, so this second is excluded.
        adjusted = states | excluded
        if _state(name, trees, adjusted) is not State.UNAVAILABLE:
            return State.EXCLUDED, False, ()
        causes = dict.fromkeys(_causes(name, trees, adjusted))
        return state, False, tuple(Cause("member", None, member) for member in causes)

    return merged(
        Run(low, high, *evaluate(values)) for low, high, values in overlay(tracks, start, end)
    )


def _state(member: Tree | str, trees: Mapping[str, Tree], known: dict[str, State]) -> State:
    if isinstance(member, str):
        if member not in known:
            known[member] = _state(trees[member], trees, known)
        return known[member]
    states = {_state(inner, trees, known) for inner in member.members}
    return next(state for state in _STATE_PRIORITY[member.mode] if state in states)


def _causes(member: Tree | str, trees: Mapping[str, Tree], known: dict[str, State]) -> list[str]:
    """Return the connections that make `member` unavailable.

    A failed connection is not a cause if its protection is working.
    """
    if _state(member, trees, known) is not State.UNAVAILABLE:
        return []
    if isinstance(member, str):
        return _causes(trees[member], trees, known) if member in trees else [member]
    return [name for inner in member.members for name in _causes(inner, trees, known)]
