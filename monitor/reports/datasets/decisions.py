"""Find the retirements and re-evaluations that affect a report, and measure what they hide."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from monitor.core.accounting.effects import Effect, Hidden
from monitor.core.intervals import Interval, clip, union
from monitor.core.rule_changes import Difference
from monitor.core.streams.connection import Connection
from monitor.core.streams.stream import Stream
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.runs import cut
from monitor.store.decisions import RetirementRecord
from monitor.store.reevaluations import Reevaluation


class ShownRetirement(NamedTuple):
    """A retirement, and what it hides of its connection in the report's period."""

    record: RetirementRecord
    hidden: Hidden


class ShownReevaluation(NamedTuple):
    """The rules that a re-evaluation changed, and its whole effect on the report's connections."""

    record: Reevaluation
    differences: Sequence[Difference]
    effects: Mapping[str, Effect]


@dataclass(frozen=True)
class Decisions:
    retirements: Sequence[ShownRetirement] = ()
    reevaluations: Sequence[ShownReevaluation] = ()
    # What all retirements together hide of a connection or service.
    hidden: Mapping[str, Hidden] = field(default_factory=dict)
    # For each service, its members that one of these decisions names.
    members: Mapping[str, Sequence[str]] = field(default_factory=dict)


class _Retired(NamedTuple):
    """A retirement in force. Without it, the streams could have a state up to `hides_until`."""

    record: RetirementRecord
    connection: Connection
    streams: Sequence[Stream]
    hides_until: int

    @property
    def window(self) -> Interval:
        """A run that is cut short may no longer change the state, so the window starts earlier."""
        lookback = max(self.connection.rule_history.lookback.values())
        return self.record.since - lookback, self.hides_until


def find_decisions(
    dataset: Dataset, names: Sequence[str], services: Sequence[str], start: int, end: int
) -> Decisions:
    """`names` must include the members of `services`."""
    wanted = set(names)
    reevaluations = list(_reevaluations(dataset, wanted, start, end))
    in_force = list(_retirements(dataset, wanted))
    candidates = [each for each in in_force if each.window[0] < end and not _ended_by(each, start)]
    named = {each.record.name for each in candidates}.union(*(e.effects for e in reevaluations))
    if not named:
        return Decisions()
    members = dataset.graph.members_among(services, named)

    windows: dict[str, list[Interval]] = defaultdict(list)
    for each in candidates:
        windows[each.record.name] += clip([each.window], start, end)
    periods = {name: (min(own)[0], max(w[1] for w in own)) for name, own in windows.items() if own}
    if periods:
        # All services get the same period, so that their shared parts are evaluated once.
        whole = min(periods.values())[0], max(until for _, until in periods.values())
        periods |= {
            name: whole for name, own in members.items() if not periods.keys().isdisjoint(own)
        }
    actual = {name: dataset.timeline(name, *period) for name, period in periods.items()}
    with _as_when_entered(in_force):
        fresh = replace(dataset)  # without the results that the first dataset has cached
        without = {name: fresh.timeline(name, *period) for name, period in periods.items()}

    retirements = []
    for each in candidates:
        timelines = (cut(t.get(each.record.name, []), *each.window) for t in (without, actual))
        hidden = Hidden.between(*timelines)
        if each.record.since < end or hidden.seconds:
            retirements.append(ShownRetirement(each.record, hidden))
    totals = {name: Hidden.between(without[name], actual[name]) for name in periods}
    retirements.sort(key=lambda each: (each.record.since, each.record.name))
    return Decisions(retirements, reevaluations, totals, members)


def _reevaluations(
    dataset: Dataset, wanted: set[str], start: int, end: int
) -> Iterator[ShownReevaluation]:
    records = [record for source in dataset.sources for record in source.reevaluations]
    for record in sorted(records, key=lambda record: record.added_at):
        for change in record.changes:
            effects = {name: effect for name, effect in change.effects.items() if name in wanted}
            if effects and change.changed_from < end and start < change.changed_until:
                yield ShownReevaluation(record, change.differences, effects)


def _retirements(dataset: Dataset, wanted: set[str]) -> Iterator[_Retired]:
    for source in dataset.sources:
        for record in source.retirements:
            connection = source.engine.connections.get(record.name)
            if connection and record.name in wanted and record.undone_at is None:
                connection.flush()
                streams = [s for s in connection.streams.values() if record.type in (None, s.type)]
                # `until` is at least one second after `since`, even if no event covers that second.
                has_events = any(_has_evidence(s, record.since, record.until) for s in streams)
                events_end = record.until if has_events else record.since
                yield _Retired(record, connection, streams, max(events_end, record.added_at or 0))


def _ended_by(retired: _Retired, second: int) -> bool:
    """Return whether all the retired streams were active again before this second."""
    until = retired.record.until
    return retired.hides_until <= second and all(
        _has_evidence(stream, until, second + 1) for stream in retired.streams
    )


def _has_evidence(stream: Stream, start: int, end: int) -> bool:
    # The runs next to `start` are enough to answer, and reading only those is cheap.
    return bool(clip((run[:2] for run in stream.evidence.around(start, start + 1)), start, end))


@contextmanager
def _as_when_entered(retirements: Iterable[_Retired]) -> Iterator[None]:
    """Move each retirement to the time at which it hides nothing.

    A `reply` or `status` stream must still end there. Otherwise the silence of a link that was
    removed would count as hidden evidence for ever.
    """
    moved: dict[Stream, list[Interval]] = {}
    for record, _, streams, hides_until in retirements:
        for stream in streams:
            own = moved.setdefault(stream, [])
            if hides_until == record.since or stream.reads_silence():
                own.append((hides_until, hides_until + 1))
    original = {stream: stream.retired for stream in moved}
    try:
        for stream, intervals in moved.items():
            stream.set_retired(tuple(union(intervals)))
        yield
    finally:
        for stream, retired in original.items():
            stream.set_retired(retired)
