"""The timelines of services in one period."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import accumulate

from monitor.core.accounting import levels
from monitor.core.accounting.causes import CauseSearch, Failure, Labels, as_causes
from monitor.core.accounting.exclusions import Calendar
from monitor.core.accounting.figures import Figures, Outage
from monitor.core.accounting.levels import EXCLUDED_OUTAGE, OUTAGE, Levels
from monitor.core.accounting.services import Member, ServiceGraph, evaluation_order
from monitor.core.intervals import Interval
from monitor.core.timeline import Run, exclude

# With more members than this, one search in all their failures is faster than one in each member.
_FEW_MEMBERS = 2


class ServiceTimelines:
    """Evaluates each service and each member once, when it is first needed.

    `timeline_of` must return a connection's runs before exclusions. The runs of a service have no
    causes, because a list of causes for each run can grow with the square of the members. Use
    `with_causes` on its outages.
    """

    def __init__(
        self,
        graph: ServiceGraph,
        timeline_of: Callable[[str], Iterable[Run]],
        calendar_for: Callable[[str], Calendar],
        start: int,
        end: int,
    ) -> None:
        self._graph = graph
        self._timeline_of = timeline_of
        self._calendar_for = calendar_for
        self._start, self._end = start, end
        self._levels: dict[Member, Levels] = {}
        self._counted_causes = CauseSearch(graph, partial(self._failures, OUTAGE))
        self._measured_causes = CauseSearch(graph, partial(self._failures, EXCLUDED_OUTAGE))
        self._sorted_failures = cache(self._sort_failures)
        self._reason_search = cache(self._new_reason_search)

    def measured(self, name: str) -> list[Run]:
        """Return runs that cover the period, without exclusions."""
        return levels.to_runs(self._evaluated(name), levels.MEASURED, self._start, self._end)

    def counted(self, name: str) -> list[Run]:
        """Return runs that cover the period, with exclusions."""
        runs = levels.to_runs(self._evaluated(name), levels.COUNTED, self._start, self._end)
        return exclude(runs, self._calendar_for(name).intervals(self._start, self._end))

    def with_causes(self, name: str, outage: Outage, *, as_measured: bool = False) -> Outage:
        """Add the connections that caused an outage of `counted`, or else of `measured`."""
        self._evaluated(name)
        search = self._measured_causes if as_measured else self._counted_causes
        found = search.find(self._graph.services[name], outage.start, outage.end)
        return replace(outage, causes=as_causes(found))

    def with_all_causes(self, name: str, figures: Figures) -> Figures:
        outages = tuple(self.with_causes(name, outage) for outage in figures.outages)
        return replace(figures, outages=outages)

    def reasons(
        self,
        name: str,
        excluded: tuple[Interval, ...],
        reasons_of: Callable[[str, tuple[Interval, ...]], Sequence[str]],
    ) -> list[str]:
        """Return `reasons_of` the service and of the members that failed during `excluded`."""
        self._evaluated(name)
        search = self._reason_search(excluded, reasons_of)
        return search.find(self._graph.services[name], excluded[0][0], excluded[-1][1])

    def _new_reason_search(
        self,
        excluded: tuple[Interval, ...],
        reasons_of: Callable[[str, tuple[Interval, ...]], Sequence[str]],
    ) -> CauseSearch:
        def labels_of(member: Member, start: int) -> Labels:
            name = member if isinstance(member, str) else member.name
            return [(reason, 0) for reason in reasons_of(name, excluded)] if name else ()

        return CauseSearch(self._graph, partial(self._failures, EXCLUDED_OUTAGE), labels_of)

    def _failures(
        self, highest: int, members: tuple[Member, ...], start: int, end: int
    ) -> list[Failure]:
        if len(members) > _FEW_MEMBERS:
            failures, latest_ends = self._sorted_failures(highest, members)
            first, last = bisect_right(latest_ends, start), bisect_left(failures, (end,))
            # After one very long failure, this range is long too. Then each member is asked.
            if last - first <= len(members):
                found = sorted(
                    (n, low, high) for low, high, n in failures[first:last] if high > start
                )
                return [(members[n], max(low, start), min(high, end)) for n, low, high in found]
        return [
            (member, *interval)
            for member in members
            for interval in levels.failures(self._levels[member], start, end, highest)
        ]

    def _sort_failures(
        self, highest: int, members: tuple[Member, ...]
    ) -> tuple[list[tuple[int, int, int]], list[int]]:
        """Return each failure with its member's position, and the latest end up to each failure."""
        failures = sorted(
            (*interval, number)
            for number, member in enumerate(members)
            for interval in levels.failures(self._levels[member], self._start, self._end, highest)
        )
        return failures, [*accumulate((each[1] for each in failures), max)]

    def _evaluated(self, name: str) -> Levels:
        service, known = self._graph.services[name], self._levels
        for item in () if service in known else evaluation_order([service], known):
            if isinstance(item, str):
                found = levels.from_runs(self._timeline_of(item), self._calendar_for(item))
            else:
                found = levels.combine(item.mode, [known[member] for member in item.members])
                if item.name:
                    found = levels.excluding(found, self._calendar_for(item.name))
            known[item] = found
        return known[service]
