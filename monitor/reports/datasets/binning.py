"""Chooses the bins for the quality measurements that are read from files or from Prometheus."""

from collections.abc import Callable, Iterable, Sequence
from datetime import tzinfo

from monitor.config import Config
from monitor.core.measures.binner import Binner, width_for
from monitor.core.times import DAY


class ImportEdges(list[int | None]):
    """The ends of an import's period, with the time zone and the further edges of its store."""

    def __init__(
        self,
        ends: Iterable[int | None],
        zone: tzinfo,
        in_store: Callable[[str, int, int], Iterable[int]],
    ) -> None:
        super().__init__(ends)
        self.zone, self.in_store = zone, in_store


def binner_for(config: Config, now: int, edges: Sequence[int | None] | None) -> Binner:
    """`edges` are the ends of the one period that will be read, so a bin can be a day long.

    Without them, or for an import, bins are as long as a store's own bins of that age.
    """
    ends, late = list(filter(None, edges or ())), config.ingest.max_age + DAY
    binner = Binner(
        config.exclusions().calendar_for,
        config.zone,
        lambda second: width_for(now - second, late),
        lambda name, start, end: ends,
    )
    if isinstance(edges, ImportEdges):
        binner.zone = edges.zone
        binner.edges_for = lambda name, start, end: [*ends, *edges.in_store(name, start, end)]
    elif edges is not None:
        binner.width_at = lambda second: DAY
    return binner
