"""The evidence of some names in a period, as one value from which their figures can be calculated.

It has only those names, their members and their dependencies, so it can be given to a customer.
Recurring exclusions are written out, so the reader needs no calendar of holidays. The field names
are part of the format of an evidence file.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import msgspec

from monitor.config import Config, config_from
from monitor.core.accounting.annotations import Annotation
from monitor.core.accounting.exclusions import NO_EXCLUSIONS, Calendar, Maintenance, Once
from monitor.core.accounting.services import Tree, names_within
from monitor.core.engine import Engine
from monitor.core.errors import AvailmonError
from monitor.core.intervals import Interval, intersect, subtract, union
from monitor.core.measures.bins import Bin
from monitor.core.streams.connection import Connection
from monitor.core.streams.evidence import Evidence as Runs
from monitor.core.streams.stream import Stream
from monitor.core.times import DAY, FOREVER
from monitor.reports.datasets.annotations import annotations_of
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.datasets.source import Source
from monitor.store import codec
from monitor.store.annotations import ANNOTATION
from monitor.store.observation_record import ObservationRecord
from monitor.store.record import Decision

# The states at the period's edges depend on the evidence around them. The first margin nearly
# always has enough of it.
_MARGINS = (3600, 2 * DAY, 64 * DAY, FOREVER)


class StreamEvidence(msgspec.Struct):
    """`pages` has the bins of the quality measurements."""

    head: codec.StreamHead
    pages: list[list[Bin]]


class ConnectionEvidence(msgspec.Struct):
    rules: Any
    first_event: int
    last_event: float
    streams: list[StreamEvidence]


class MonitorEvidence(msgspec.Struct):
    listening: ObservationRecord
    condensed_until: int
    connections: dict[str, ConnectionEvidence]


class ExcludedTime(msgspec.Struct):
    """Only planned work counts against a contract's cap on maintenance."""

    start: int
    end: int
    reason: str
    is_planned: bool


class Evidence(msgspec.Struct):
    """`config` has the services and dependencies, with the keys of a configuration file."""

    start: int
    end: int
    now: int
    config: dict[str, Any]
    service_forget: dict[str, int]
    exclusions: dict[str, list[ExcludedTime]]
    annotations: list[Annotation]
    monitors: list[MonitorEvidence]


@dataclass(kw_only=True)
class EvidenceDataset(Dataset):
    calendars: dict[str, Calendar]
    service_forget: dict[str, int]

    def _stored_calendar(self, name: str) -> Calendar:
        return self.calendars.get(name, NO_EXCLUSIONS)

    def forget(self, name: str, end: int) -> int:
        return self.service_forget.get(name) or super().forget(name, end)


def export_evidence(dataset: Dataset, names: Iterable[str], start: int, end: int) -> Evidence:
    """Return evidence that gives these names the same figures in any part of the period."""
    names, dataset = sorted(set(names)), replace(dataset, adjust_calendar=None)
    involved = _involved(dataset, names)
    services = [name for name in involved if name in dataset.trees]
    evidence = Evidence(
        start,
        end,
        dataset.now,
        _config_keys(dataset, involved),
        {name: dataset.forget(name, end) for name in services},
        {name: own for name in involved if (own := _excluded(dataset, name, start, end))},
        [
            each
            for name in involved
            for each in annotations_of(dataset, name)
            if each.overlaps(start, end)
        ],
        [],
    )
    connections = [name for name in involved if name not in dataset.trees]
    for margin in _MARGINS:
        evidence.monitors = _monitors(dataset, connections, (start, end), margin)
        copy = dataset_from_evidence(evidence)
        if all(copy.timeline(n, start, end) == dataset.timeline(n, start, end) for n in names):
            return evidence
    raise AvailmonError("the exported evidence gives other states; please report this as a bug")


def dataset_from_evidence(evidence: Evidence) -> Dataset:
    config = config_from(evidence.config)
    record = [
        Decision(
            ANNOTATION, "", None, None, details={"annotation": fields}, number=fields["number"]
        )
        for fields in msgspec.to_builtins(evidence.annotations)
    ]
    sources = [
        Source(
            _engine(each, config),
            each.listening.observation(evidence.now),
            kept_from=each.listening.kept_from,
            condensed_until=each.condensed_until,
            record=record,
        )
        for each in evidence.monitors
    ]
    calendars = {
        name: Calendar([Maintenance((), Once(e.start, e.end), e.reason, e.is_planned) for e in own])
        for name, own in evidence.exclusions.items()
    }
    return EvidenceDataset(
        sources, config, evidence.now, calendars=calendars, service_forget=evidence.service_forget
    )


def _involved(dataset: Dataset, names: list[str]) -> list[str]:
    found: set[str] = set()
    while new := set(names_within(names, dataset.trees)).union(names) - found:
        found |= new
        names = [each for name in new for each in dataset.dependencies.listed_for(name)]
    return sorted(found)


def _config_keys(dataset: Dataset, names: Sequence[str]) -> dict[str, Any]:
    def keys_of(member: Tree | str) -> Any:
        if isinstance(member, str):
            return member
        return {member.mode: list(map(keys_of, member.members))}

    trees, listed_for = dataset.trees, dataset.dependencies.listed_for
    return {
        "timezone": dataset.config.timezone,
        "connections": {
            name: {"glob": False, "depends_on": list(listed_for(name))}
            for name in names
            if name not in trees
        },
        "services": {name: keys_of(trees[name]) for name in names if name in trees},
    }


def _excluded(dataset: Dataset, name: str, start: int, end: int) -> list[ExcludedTime]:
    calendar = dataset.calendar_for(name)
    planned = [
        (*interval, entry.reason)
        for entry in calendar.all_maintenance()
        if entry.is_planned
        for interval in entry.when.within(start, end)
    ]
    others = list((Counter(calendar.with_reasons(start, end)) - Counter(planned)).elements())
    unplanned = (entry.when for entry in calendar.all_maintenance() if not entry.is_planned)
    annotated = {each for when in unplanned for each in when.within(start, end)}
    # Planned work outside service hours uses none of a cap.
    closed = union(each[:2] for each in others if each[:2] not in annotated)
    found = [ExcludedTime(*each, is_planned=False) for each in others]
    for low, high, reason in planned:
        found += [ExcludedTime(*each, reason, True) for each in subtract([(low, high)], closed)]
        found += [ExcludedTime(*each, reason, False) for each in intersect([(low, high)], closed)]
    return sorted(found, key=msgspec.structs.astuple)


def _monitors(
    dataset: Dataset, names: Sequence[str], period: Interval, margin: int
) -> list[MonitorEvidence]:
    around = (max(0, period[0] - margin), min(FOREVER, period[1] + margin))
    found: dict[tuple[int, int], MonitorEvidence] = {}
    for name in names:
        # After a rename, one store can have two parts of a connection's history.
        parts: Counter[int] = Counter()
        for source, connection in dataset.measured(name):
            key = (id(source.observation), parts[id(source.observation)])
            parts[key[0]] += 1
            if key not in found:
                found[key] = _monitor(source)
            connection.flush()
            found[key].connections[name] = ConnectionEvidence(
                msgspec.json.decode(codec.encode_rule_history(connection.rule_history)),
                connection.first_event,
                connection.last_event,
                [_stream(*each, period, around) for each in connection.streams.items()],
            )
    return list(found.values()) or [_monitor(dataset.sources[0])]


def _monitor(source: Source) -> MonitorEvidence:
    # An unconfirmed status depends on the monitor downtime before it, however long ago that was.
    record = ObservationRecord.of(source.observation, source.kept_from)
    return MonitorEvidence(record, source.condensed_until, {})


def _stream(key: Any, stream: Stream, period: Interval, around: Interval) -> StreamEvidence:
    head = codec.stream_head(key, stream, list(chain(*stream.evidence.around(*around))))
    head.archived_until, head.failure_reasons = 0, None
    if stream.measurements is None or head.measurements is None:
        return StreamEvidence(head, [])
    waiting, pages = stream.measurements.part(*period)
    head.measurements.tables = codec.encode_tables(waiting)
    return StreamEvidence(head, pages)


def _engine(monitor: MonitorEvidence, config: Config) -> Engine:
    engine = Engine(config.rules_for)
    for name, saved in monitor.connections.items():
        rules = codec.decode_rule_history(msgspec.json.encode(saved.rules))
        connection = engine.connections[name] = Connection(name, rules, saved.first_event)
        connection.last_event = saved.last_event
        for each in saved.streams:
            stream = connection.add_stream(each.head.key, Runs(each.head.runs))
            codec.restore_stream(stream, each.head)
            for bins in each.pages:
                stream.measurement_log().add_page(bins)
    return engine
