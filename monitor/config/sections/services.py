"""The `services` section."""

from collections.abc import Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import count
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, ValidatorFunctionWrapHandler, WrapValidator
from typing_extensions import TypedDict

from monitor.config.parsing.problems import KeyPath, Problem, nearest
from monitor.config.parsing.values import Block, Items, parse_name, quote_value
from monitor.config.sections.connections import AccountingKeys, WrittenNames
from monitor.core.accounting.services import Tree

# Finding a suggestion reads every configured name, so only the first few errors get one.
_MAX_SUGGESTIONS = 5


def _name_or_group(value: object, as_group: ValidatorFunctionWrapHandler) -> Any:
    # A union would report each mistake twice, once for each of its types.
    return as_group(value) if isinstance(value, Mapping) else parse_name(value)


def _check_members(members: tuple[Any, ...]) -> tuple[Any, ...]:
    if not members:
        raise ValueError("is empty; list connections, services or groups")
    return members


def _check_group(group: Mapping[str, Any]) -> Mapping[str, Any]:
    if "all" in group and "any" in group:
        raise ValueError("has both all and any; nest one, as in {all: [a, {any: [b, c]}]}")
    if "all" not in group and "any" not in group:
        raise ValueError("has no members; add all: [...] for a series or any: [...] for protection")
    return group


Members = Annotated[
    Items[Annotated["GroupKeys", AfterValidator(_check_group), WrapValidator(_name_or_group)]],
    AfterValidator(_check_members),
]


class GroupKeys(TypedDict, total=False):
    """A group of members. A member is a name or another group."""

    all: Members
    any: Members


class ServiceKeys(GroupKeys, AccountingKeys, total=False):
    pass


Service = Annotated[Block[ServiceKeys], AfterValidator(_check_group)]


def service_trees(services: Mapping[str, ServiceKeys]) -> dict[str, Tree]:
    """Return the tree of each service. A service comes after the services that it contains."""
    return {name: _tree(services[name]) for name in _sorter(services).static_order()}


def service_members(services: Mapping[str, ServiceKeys]) -> Iterator[str]:
    """Yield the connections that the services name."""
    for service in services.values():
        yield from (name for _, name in _member_names(service, ()) if name not in services)


def reference_problems(connections: object, services: object) -> Iterator[Problem]:
    """Yield a problem for each unknown member, duplicate name and cycle.

    This reads unvalidated data, so that one error can list these problems with all the others.
    """
    if not isinstance(services, Mapping) or not services:
        return
    services = {str(name): service for name, service in services.items()}
    written = WrittenNames(connections)
    for name in services:
        if name in written.keys:
            yield Problem(("services", name), "is also the name of a connection; rename one")
    configured = written.keys.union(services)
    unknown_count = count()
    for name, service in services.items():
        for path, member in _member_names(service, ("services", name)):
            if member not in services and member not in written:
                suggestion = (
                    nearest(member, configured) if next(unknown_count) < _MAX_SUGGESTIONS else None
                )
                fix = "add it under connections" + (
                    f", or did you mean {quote_value(suggestion)}?" if suggestion else ""
                )
                yield Problem(
                    path, f"{quote_value(member)} is not a configured connection or service; {fix}"
                )
    yield from _cycles(services)


def _cycles(services: dict[str, Any]) -> Iterator[Problem]:
    for _ in range(_MAX_SUGGESTIONS):
        try:
            return _sorter(services).prepare()
        except CycleError as error:
            cycle = error.args[1][::-1]
        chain = " -> ".join(cycle if len(cycle) <= 10 else [*cycle[:5], "...", *cycle[-2:]])
        yield Problem(("services", cycle[0]), f"contains itself ({chain}); remove one member")
        services = {name: services[name] for name in services if name != cycle[0]}


def _sorter(services: Mapping[str, Any]) -> "TopologicalSorter[str]":
    return TopologicalSorter(
        {
            name: [member for _, member in _member_names(service, ()) if member in services]
            for name, service in services.items()
        }
    )


def _member_names(group: object, path: KeyPath) -> Iterator[tuple[KeyPath, str]]:
    """Yield the names in a group, at any depth. Malformed entries are reported by the schema."""
    if not isinstance(group, Mapping):
        return
    for mode in ("all", "any"):
        members = group.get(mode)
        for index, member in enumerate(members if isinstance(members, list | tuple) else [members]):
            if isinstance(member, str | int) and member != "":
                yield (*path, mode, index), str(member)
            else:
                yield from _member_names(member, (*path, mode, index))


def _tree(group: GroupKeys) -> Tree:
    mode: Literal["all", "any"] = "all" if "all" in group else "any"
    members: tuple[Any, ...] = group[mode]
    return Tree(mode, tuple(m if isinstance(m, str) else _tree(m) for m in members))
