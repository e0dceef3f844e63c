"""Works out what an import adds to a store, and how that changes the figures."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from msgspec.structs import replace

from monitor.core.accounting.effects import Effect
from monitor.core.accounting.figures import Figures, measure
from monitor.core.errors import AvailmonError
from monitor.core.events import MAX_NAME_LENGTH, StreamKey
from monitor.core.intervals import Interval, subtract
from monitor.core.measures.binner import Binner
from monitor.core.observation import Observation
from monitor.core.state import MonitorState
from monitor.core.streams.connection import Connection
from monitor.core.streams.status_stream import NOT_HELD
from monitor.core.streams.stream import VERDICT, Stream
from monitor.core.timeline import Span
from monitor.reports.datasets.dataset import Dataset
from monitor.store.imports import PART_RUNS, Part, add_part

_IMPORTED = "(imported)"


@dataclass
class ImportPlan:
    parts: list[Part] = field(default_factory=list)
    effects: dict[str, Effect] = field(default_factory=dict)
    # The connection that each name in the files counts for, after renamings.
    owners: dict[str, str] = field(default_factory=dict)

    @property
    def period(self) -> Interval:
        spans = [
            (part.runs[0][0], part.runs[-1][1])
            if part.runs
            else (part.bins[0].start, part.bins[-1].end)
            for part in self.parts
        ]
        return min(start for start, _ in spans), max(end for _, end in spans)


def plan_import(
    dataset: Dataset,
    period: Interval,
    store: MonitorState,
    observation: Observation,
    binner: Binner,
) -> ImportPlan:
    """Add the dataset's evidence in the period to `store`, and return what was new to it."""
    plan, (source,), engine, policy = ImportPlan(), dataset.sources, store.engine, store.policy

    def stored(name: str) -> tuple[Figures, list[list[Span]]]:
        if (connection := engine.connections.get(name)) is None:
            return Figures(), []
        figures = measure(connection.timeline(*period, observation), policy.rules_for(name).forget)
        return figures, [each.evidence.around(*period) for each in connection.streams.values()]

    for sent, connection in source.engine.connections.items():
        name = plan.owners[sent] = store.names.owner(sent, connection.first_event)
        is_new = name not in engine.connections and name not in policy.configured_connections
        if name in policy.services:
            raise AvailmonError(f"{name!r} is a service in the store; import its members instead")
        if is_new and len(engine.connections) >= policy.max_connections:
            raise AvailmonError(
                f"the store would have over {policy.max_connections:,} connections; "
                "import fewer, or raise ingest.max_connections"
            )
        figures_before, evidence_before = stored(name)
        parts = list(_parts(connection, source.observation, period, engine.connections.get(name)))
        parts += _measurements(connection, binner, source.observation, period)
        has_new_bins = [add_part(engine, replace(part, name=name)) for part in parts]
        figures, evidence = stored(name)
        if evidence != evidence_before or any(has_new_bins):
            plan.parts += parts
            plan.effects[name] = Effect.between(figures_before, figures)
    return plan


def _parts(
    connection: Connection, observation: Observation, period: Interval, stored: Connection | None
) -> Iterator[Part]:
    connection.flush()
    for own_key, stream in connection.streams.items():
        key, runs = _evidence(own_key, stream, observation, period)
        interval, periods = 0, []
        if runs and key[0] == "loopback" and not stream.is_sampled:
            # The log's interval must not change how the store's own probes are evaluated.
            whole = (runs[0][0], runs[-1][1])
            own = stored.streams.get(key) if stored else None
            taken = _clipped(own.evidence.around(*whole), whole) if own else []
            periods = subtract([whole], [(taken[0][0], taken[-1][1])] if taken else [])
            interval = connection.rule_history.current.loopback.interval
        for first in range(0, len(runs), PART_RUNS):
            part = runs[first : first + PART_RUNS]
            own_periods, reasons = [] if first else periods, stream.failure_reasons
            yield Part(connection.name, key, part, interval, own_periods, failure_reasons=reasons)


def _measurements(
    connection: Connection, binner: Binner, observation: Observation, period: Interval
) -> Iterator[Part]:
    for key, stream in connection.streams.items():
        bins = binner.all_bins(connection, stream, *period)
        bins = [each for each in bins if period[0] <= each.start and each.end <= period[1]]
        reach = 0
        for _, of_day in binner.joined_by_day(connection, bins, observation):
            # The intervals of polls may overlap a little, but a store refuses a bin that does.
            for index, each in enumerate(of_day):
                if each.start < reach < each.end:
                    of_day[index] = replace(each, start=reach)
                reach = max(reach, each.end)
            yield Part(connection.name, key, [], bins=of_day)


def _evidence(
    key: StreamKey, stream: Stream, observation: Observation, period: Interval
) -> tuple[StreamKey, list[Span]]:
    """Silence has a meaning only inside the files, so it is turned into evidence that ends there.

    Otherwise the last status would hold in the store for ever, and so would missing replies.
    """
    kind, direction, detail = key
    if kind not in ("status", "reply"):
        return key, _clipped(stream.evidence.around(*period), period)
    phases = _clipped(stream.phases(*period, observation), period)
    verdicts = [(start, end, phase & VERDICT) for start, end, phase in phases if phase & VERDICT]
    if kind == "reply":
        return ("loopback", direction, ""), verdicts
    signal = f"{detail[: MAX_NAME_LENGTH - len(_IMPORTED) - 1]} {_IMPORTED}".strip()
    return (kind, direction, signal), [(*run[:2], run[2] | NOT_HELD) for run in verdicts]


def _clipped(runs: list[Span], period: Interval) -> list[Span]:
    start, end = period
    return [(max(a, start), min(b, end), value) for a, b, value in runs if a < end and b > start]
