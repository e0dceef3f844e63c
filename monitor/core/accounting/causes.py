"""Finds the members that made a service unavailable."""

from collections.abc import Callable, Iterable, Iterator
from operator import itemgetter
from typing import TypeAlias

from monitor.core.accounting.services import Member, Node, ServiceGraph
from monitor.core.timeline import Cause

# A member, and an interval in which it was unavailable.
Failure: TypeAlias = tuple[Member, int, int]
# Texts, each with a number by which they are sorted.
Labels: TypeAlias = Iterable[tuple[str, int]]


def _connection_by_time(member: Member, start: int) -> Labels:
    return [(member, start)] if isinstance(member, str) else ()


def as_causes(connections: Iterable[str]) -> tuple[Cause, ...]:
    return tuple(Cause("member", None, name) for name in connections)


class CauseSearch:
    """Follows an outage from a service down to the connections that caused it.

    The search enters a member only while it is unavailable. So a failed connection is not a cause
    if its protection is working. The result for a service or a shared part is kept, because the
    services that contain it usually ask about the same interval.

    `failures_among` returns the failures of some members in a period, member by member. `labels_of`
    returns what to collect from a member that failed at the given second. By default, that is the
    connections, in the order in which they became causes.
    """

    def __init__(
        self,
        graph: ServiceGraph,
        failures_among: Callable[[tuple[Member, ...], int, int], list[Failure]],
        labels_of: Callable[[Member, int], Labels] = _connection_by_time,
    ) -> None:
        self._parents = graph.parents
        self._failures_among = failures_among
        self._labels_of = labels_of
        self._known: dict[Failure, dict[str, int]] = {}

    def find(self, service: Node, start: int, end: int) -> list[str]:
        found: list[str] = []
        for _ in self.steps(service, start, end, found):
            pass
        return found

    def steps(self, service: Node, start: int, end: int, into: list[str]) -> Iterator[None]:
        """Do the same as `find`, but yield after each node."""
        known = self._known
        # For each node on the path: its failure, its members' failures to visit, and their labels.
        path: list[tuple[Failure | None, Iterator[Failure], list[tuple[str, int]]]] = [
            (None, iter(self._failures_among((service,), start, end)), [])
        ]
        while path:
            failure, waiting, labels = path[-1]
            for inner in waiting:
                member, low, high = inner
                if isinstance(member, str):
                    labels += self._labels_of(member, low)
                elif inner in known:
                    labels += known[inner].items()
                else:
                    own = [*self._labels_of(member, low)]
                    path.append((inner, iter(self._failures_among(member.members, low, high)), own))
                    break
            else:
                path.pop()
                found: dict[str, int] = {}
                for text, number in sorted(labels, key=itemgetter(1)):
                    found.setdefault(text, number)
                if failure is None:
                    into += found
                else:
                    path[-1][2].extend(found.items())
                    if self._is_asked_again(failure[0]):
                        known[failure] = found
            yield

    def _is_asked_again(self, node: Member) -> bool:
        is_service = isinstance(node, Node) and bool(node.name)
        return len(self._parents.get(node, ())) + is_service > 1
