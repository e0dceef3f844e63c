"""What monitor downtime did to the figures: the time that it left unknown or unconfirmed.

Both are found by comparing timelines. So they are also right for a connection with several streams
or several monitors, and for a service.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

from monitor.core.accounting.figures import Figures
from monitor.core.accounting.services import Member, evaluation_order
from monitor.core.intervals import Interval, clip, length, subtract, union
from monitor.core.observation import Observation
from monitor.core.streams.connection import Connection
from monitor.core.timeline import Run, State
from monitor.core.times import FOREVER
from monitor.reports.datasets.dataset import Dataset

_OBSERVED = (State.AVAILABLE, State.UNAVAILABLE)


class Affected(NamedTuple):
    """The time of one connection or service that monitor downtime affects."""

    unconfirmed: Sequence[Interval] = ()
    unknown: Sequence[Interval] = ()

    def added_to(self, figures: Figures, start: int, end: int) -> Figures:
        """Return the figures of a period, with these seconds filled in."""
        if not any(self):
            return figures
        unconfirmed, unknown = (length(_common([(start, end)], each)) for each in self)
        return replace(figures, unconfirmed_seconds=unconfirmed, monitor_downtime_seconds=unknown)


class _Exposure(NamedTuple):
    """How monitor downtime can affect a connection, or any connection in a service."""

    downtime: Sequence[Interval] = ()
    # From the first event to the retirement. Other time would be unknown in any case.
    start: int = FOREVER
    end: int = 0
    has_status: bool = False
    may_be_unconfirmed: bool = False


class DowntimeEffects:
    """Finds the affected time in one period. Without monitor downtime, it reads no evidence."""

    def __init__(self, dataset: Dataset, start: int, end: int) -> None:
        self._dataset = dataset
        self._start, self._end = start, min(end, dataset.now)
        self._downtime_of_sources = cache(self._common_downtime)
        self._exposures: dict[Member, _Exposure] = {}
        self._has_downtime = any(each.observation.monitor_downtime for each in dataset.sources)

    @cached_property
    def confirmed(self) -> Dataset:
        """The dataset as it would be if no unconfirmed `status` held."""
        return self._observed_as(lambda each: each._replace(holds_unconfirmed=False))

    def may_be_unconfirmed(self, name: str) -> bool:
        return self._has_downtime and self._exposure(name).may_be_unconfirmed

    def may_change(self, name: str, figures: Figures) -> bool:
        """Return whether the figures may be different in `confirmed`."""
        # The unconfirmed outage of a dependency hides the outages of the connections behind it.
        is_hidden = self._has_downtime and figures.dependency_seconds > 0
        return is_hidden or self.may_be_unconfirmed(name)

    def affected(self, name: str, runs: Sequence[Run], around: Interval) -> Affected:
        """`runs` is the timeline of the period, with exclusions.

        Other timelines are read for `around`, which includes the period. The dataset keeps what it
        has evaluated for a period, so `around` should be the same for many names.
        """
        if not self._has_downtime:
            return Affected()
        exposure, unconfirmed = self._exposure(name), []
        if exposure.may_be_unconfirmed:
            confirmed = self.confirmed.timeline(name, *around)
            for state in _OBSERVED:
                unconfirmed += subtract(_seconds(runs, [state]), _seconds(confirmed, [state]))
        unknown = clip(_seconds(runs, [State.UNKNOWN]), exposure.start, exposure.end)
        lost = exposure.downtime
        if exposure.has_status and subtract(unknown, lost):
            # A repeated status also makes the time after the downtime unknown.
            lost = union([*lost, *_seconds(self._uninterrupted.timeline(name, *around), _OBSERVED)])
        return Affected(union(unconfirmed), _common(unknown, lost))

    def downtime(self) -> list[Interval]:
        """Return the time in the period in which any of the monitors was not listening."""
        sources = range(len(self._dataset.sources))
        return union(each for number in sources for each in self._downtime_of_sources((number,)))

    @cached_property
    def _uninterrupted(self) -> Dataset:
        return self._observed_as(lambda each: each._replace(missed_changes=()))

    def _observed_as(self, change: Callable[[Observation], Observation]) -> Dataset:
        dataset = self._dataset
        sources = [replace(each, observation=change(each.observation)) for each in dataset.sources]
        changed = replace(dataset, sources=sources)
        changed.exclusions, changed.graph = dataset.exclusions, dataset.graph
        return changed

    def _exposure(self, name: str) -> _Exposure:
        known = self._exposures
        root: Member = self._dataset.graph.services.get(name, name)
        for item in evaluation_order([root], known):
            if isinstance(item, str):
                known[item] = self._exposure_of_connection(item)
                continue
            members = [known[member] for member in item.members]
            lists = list({id(each.downtime): each.downtime for each in members}.values())
            known[item] = _Exposure(
                lists[0] if len(lists) == 1 else union(part for own in lists for part in own),
                min(each.start for each in members),
                max(each.end for each in members),
                any(each.has_status for each in members),
                any(each.may_be_unconfirmed for each in members),
            )
        return known[root]

    def _exposure_of_connection(self, name: str) -> _Exposure:
        sources, measured = self._dataset.sources, self._dataset.measured(name)
        if not measured:
            return _Exposure()
        numbers = tuple(n for n, each in enumerate(sources) if name in each.engine.connections)
        statuses = [
            (stream, source.observation)
            for source, connection in measured
            for stream in connection.streams.values()
            if stream.type == "status" and source.observation.missed_changes
        ]
        return _Exposure(
            self._downtime_of_sources(numbers),
            min(max(connection.first_event, source.kept_from) for source, connection in measured),
            min(self._end, max(_retired_from(connection) for _, connection in measured)),
            bool(statuses),
            # A status is never confirmed if a retirement ended it, or between two downtimes.
            any(
                stream.retired
                or len(seen.missed_changes) > 1
                or stream.unconfirmed_from(seen) < self._end
                for stream, seen in statuses
            ),
        )

    def _common_downtime(self, numbers: tuple[int, ...]) -> list[Interval]:
        """Return the time in the period in which none of these sources was listening."""
        found = [(self._start, self._end)]
        for number in numbers:
            found = _common(found, self._dataset.sources[number].observation.monitor_downtime)
        return found


def _retired_from(connection: Connection) -> int:
    streams = connection.streams.values()
    return max(
        (each.retired[-1][0] if each.is_retired() else FOREVER for each in streams), default=0
    )


def _seconds(runs: Iterable[Run], states: Sequence[State]) -> list[Interval]:
    return union(run[:2] for run in runs if run.state in states)


def _common(intervals: Sequence[Interval], others: Sequence[Interval]) -> list[Interval]:
    return subtract(intervals, subtract(intervals, others))
