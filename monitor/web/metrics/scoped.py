"""The part of a scrape that a token with labels gets."""

from array import array
from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import replace

from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from monitor.daemon.snapshot import FleetSnapshot, WindowFigures
from monitor.reports.scopes.scope import Scope


class OwnSeries(Collector):
    """Only the series about own connections and contracts. The others count for all customers."""

    def __init__(self, families: Iterable[Metric], scope: Scope) -> None:
        self._families, self._scope = families, scope

    def collect(self) -> Iterator[Metric]:
        for family in self._families:
            own = copy(family)
            own.samples = [
                each._replace(labels=self._scope.mask.value(each.labels, with_keys=False))
                for each in family.samples
                if self._is_own(each.labels)
            ]
            if own.samples:
                yield own

    def _is_own(self, labels: dict[str, str]) -> bool:
        if "connection" in labels:
            return self._scope.may_see(labels["connection"])
        return "contract" in labels and self._scope.owns_contract(labels["contract"])


def own_rows(snapshot: FleetSnapshot, scope: Scope) -> FleetSnapshot:
    rows = [row for row, name in enumerate(snapshot.names) if scope.may_see(name)]

    def own_part(window: WindowFigures) -> WindowFigures:
        available, unavailable, outages, excluded = (
            array("I", (column[row] for row in rows)) for column in window.columns()
        )
        return replace(
            window,
            available=available,
            unavailable=unavailable,
            outages=outages,
            excluded=excluded,
            deleted={new for new, row in enumerate(rows) if row in window.deleted},
        )

    return replace(
        snapshot,
        windows=list(map(own_part, snapshot.windows)),
        names=[snapshot.names[row] for row in rows],
        first_service=sum(row < snapshot.first_service for row in rows),
        states=bytearray(snapshot.states[row] for row in rows),
        excluded=bytearray(snapshot.excluded[row] for row in rows),
        last_events=[snapshot.last_events[row] for row in rows],
        counters=[snapshot.counters[row] for row in rows],
    )
