"""Dependencies: a connection cannot be measured while something that it depends on is down."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import TypeAlias

from monitor.core.accounting.services import Member, Node, ServiceGraph, evaluation_order

Listed: TypeAlias = tuple[str, ...]


class Dependencies:
    """The dependencies of all connections, as nodes on top of the graph of services.

    Each distinct `depends_on` list is one `all` node, called an upstream. It is down while any
    dependency is down, at any distance. Its members are the listed names, each after its own
    upstream. So the first member that is down always leads to the root cause.

    `listed_for` returns a connection's own list, and must keep that object alive. `names` has the
    names in all lists. Two objects with an equal `source` give the same results.
    """

    def __init__(
        self,
        listed_for: Callable[[str], Listed],
        names: Iterable[str],
        graph: ServiceGraph,
        source: object = None,
    ) -> None:
        self.source = source
        self.names = tuple(names)
        self._listed_for = listed_for
        self._services: Mapping[str, Node] = graph.services
        self._upstreams: dict[Listed, Node] = {}
        # Many connections share one list, and hashing a list reads all of it.
        self._upstreams_by_id: dict[int, Node] = {}

    def __bool__(self) -> bool:
        return bool(self.names)

    def listed_for(self, name: str) -> Listed:
        return self._listed_for(name) if self.names and name not in self._services else ()

    def upstream_of(self, name: str) -> Node | None:
        """Return None if the connection depends on nothing. There must be no cycle."""
        own, known = self.listed_for(name), self._upstreams_by_id
        waiting = [own] if own else []
        while waiting:
            listed = waiting.pop()
            if id(listed) not in known:
                further = [self.listed_for(each) for each in listed]
                if missing := [each for each in further if each and id(each) not in known]:
                    waiting += [listed, *missing]
                else:
                    known[id(listed)] = self._upstream(listed, further)
        return known.get(id(own))

    def needed_by(self, names: Iterable[str]) -> list[str]:
        """Return the connections whose states decide the dependency time of these names."""
        upstreams = filter(None, map(self.upstream_of, names)) if self.names else ()
        return [each for each in evaluation_order(upstreams) if isinstance(each, str)]

    def cycle(self) -> list[str]:
        """Return a path from a connection back to itself, or an empty list if there is none."""
        # A list has its id() as its key.
        edges: dict[Member | int, Sequence[Member | int]] = {}
        for item in evaluation_order(self._members()):
            if isinstance(item, Node):
                edges[item] = item.members
            elif listed := self.listed_for(item):
                edges[item] = [id(listed)]
                if id(listed) not in edges:
                    edges[id(listed)] = self._members(listed)
        try:
            TopologicalSorter(edges).prepare()
        except CycleError as error:
            path = [each for each in error.args[1][:0:-1] if not isinstance(each, int)]
            first = path.index(min(each for each in path if isinstance(each, str)))
            path = [*path[first:], *path[: first + 1]]
            return [name for each in path if (name := getattr(each, "name", each))]
        return []

    def _members(self, names: Listed | None = None) -> list[Member]:
        return [self._services.get(name, name) for name in names or self.names]

    def _upstream(self, listed: Listed, further: Sequence[Listed]) -> Node:
        if listed not in self._upstreams:
            members: list[Member] = []
            for member, its_list in zip(self._members(listed), further, strict=True):
                members += [self._upstreams_by_id[id(its_list)], member] if its_list else [member]
            self._upstreams[listed] = Node("", "all", tuple(dict.fromkeys(members)))
        return self._upstreams[listed]


NO_DEPENDENCIES = Dependencies(lambda name: (), (), ServiceGraph())
