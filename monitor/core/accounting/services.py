"""Services: trees of members that are in series (`all`) or protect each other (`any`)."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias, TypeVar

# Longer lists of members are divided into groups of this size. One change, or one search for
# causes, then reads only a few members at each depth.
MAX_MEMBERS = 16

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Tree:
    """A service as it is configured. A member is a subtree, a connection or another service."""

    mode: Literal["all", "any"]
    members: tuple["Tree | str", ...]


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Node:
    """A service, or a part of one if it has no `name`. A member is a node or a connection."""

    name: str
    mode: Literal["all", "any"]
    members: tuple["Member", ...]


Member: TypeAlias = Node | str


class ServiceGraph:
    """All services, as nodes with at most MAX_MEMBERS members. Equal parts share one node."""

    def __init__(self) -> None:
        self.services: dict[str, Node] = {}
        # The nodes that have each node or connection as a direct member.
        self.parents: dict[Member, list[Node]] = {}
        self._nodes: dict[tuple[object, ...], Node] = {}

    @classmethod
    def of(cls, trees: Mapping[str, Tree]) -> "ServiceGraph":
        graph = cls()
        for _ in graph.build(trees):
            pass
        return graph

    @property
    def nodes(self) -> Iterable[Node]:
        """All nodes, each after all of its members."""
        return self._nodes.values()

    def members_among(
        self, services: Iterable[str], connections: Container[str]
    ) -> dict[str, list[str]]:
        """Return, for each service, those of the connections that it has at any depth, sorted."""
        nodes = [self.services[name] for name in services]
        found: dict[Member, list[str]] = {}
        for item in evaluation_order(nodes):
            if isinstance(item, str):
                found[item] = [item] if item in connections else []
            else:
                found[item] = sorted({name for member in item.members for name in found[member]})
        return {node.name: found[node] for node in nodes}

    def build(
        self, trees: Mapping[str, Tree], previous: "ServiceGraph | None" = None
    ) -> Iterator[None]:
        """Add the services, in steps. A part that has not changed keeps its node in `previous`."""
        reusable = previous._nodes if previous else {}

        def node(name: str, mode: Literal["all", "any"], members: tuple[Member, ...]) -> Node:
            key = (name, mode, members)
            if key not in self._nodes:
                new = self._nodes[key] = reusable.get(key) or Node(*key)
                for member in members:
                    self.parents.setdefault(member, []).append(new)
            return self._nodes[key]

        # Subtrees are identified by id(), because hashing a tree reads all of it.
        parts: dict[int, Node] = {}

        def inner(item: Tree | str) -> list[Tree | str]:
            members = (trees[item] if isinstance(item, str) else item).members
            return [each for each in members if isinstance(each, Tree) or each in trees]

        roots: Iterable[Tree | str] = trees
        for item in _members_first(roots, inner, lambda x: x if isinstance(x, str) else id(x)):
            name, tree = (item, trees[item]) if isinstance(item, str) else ("", item)
            members: tuple[Member, ...] = tuple(
                dict.fromkeys(
                    self.services.get(each, each) if isinstance(each, str) else parts[id(each)]
                    for each in tree.members
                )
            )
            while len(members) > MAX_MEMBERS:
                groups = []
                for first in range(0, len(members), MAX_MEMBERS):
                    groups.append(node("", tree.mode, members[first : first + MAX_MEMBERS]))
                    yield
                members = tuple(groups)
            if name:
                self.services[name] = node(name, tree.mode, members)
            else:
                parts[id(tree)] = node(name, tree.mode, members)
            yield


def evaluation_order(roots: Iterable[Member], done: Container[Member] = ()) -> Iterator[Member]:
    """Yield the roots and everything in them once, each after all of its members.

    What is in `done` is left out, with its members.
    """

    def members(item: Member) -> list[Member]:
        return [] if isinstance(item, str) else [m for m in item.members if m not in done]

    return _members_first((each for each in roots if each not in done), members, lambda x: x)


def names_within(names: list[str], trees: Mapping[str, Tree]) -> list[str]:
    """Return these names, and every service and connection in them at any depth."""
    found: dict[str, None] = {}
    waiting: list[Tree | str] = [*reversed(names)]
    while waiting:
        member = waiting.pop()
        if isinstance(member, Tree):
            waiting += reversed(member.members)
        elif member not in found:
            found[member] = None
            waiting += [trees[member]] if member in trees else []
    return list(found)


def _members_first(
    roots: Iterable[T], members_of: Callable[[T], Iterable[T]], key: Callable[[T], object]
) -> Iterator[T]:
    """A topological order. It does not use recursion, so a chain may have any length."""
    seen = set()
    path: list[T] = []
    waiting = [iter(roots)]
    while waiting:
        for item in waiting[-1]:
            if key(item) not in seen:
                seen.add(key(item))
                path.append(item)
                waiting.append(iter(members_of(item)))
                break
        else:
            waiting.pop()
            if path:
                yield path.pop()
