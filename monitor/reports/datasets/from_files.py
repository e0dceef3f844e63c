"""Build a dataset from files: read them, sort their events by time, and apply the events."""

import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

from monitor.config import Config
from monitor.core.engine import Engine
from monitor.core.errors import AvailmonError
from monitor.core.events import AnyEvent, Status
from monitor.core.intervals import Interval
from monitor.core.measures.binner import Binner
from monitor.core.observation import Observation
from monitor.core.rules import LoopbackRules, Rules
from monitor.core.state import MonitorState
from monitor.core.times import format_time
from monitor.inputs.files.diagnostics import Diagnostics
from monitor.inputs.files.input_file import Progress
from monitor.inputs.files.options import ReadOptions
from monitor.inputs.files.ordering import OrderedEvents
from monitor.inputs.files.outages import OutageLog
from monitor.inputs.files.reading import read_files
from monitor.inputs.files.sampling import Sampling, find_sampling
from monitor.inputs.files.spans import Polling, missing_intervals, with_spans
from monitor.inputs.payloads.native import MAX_AHEAD
from monitor.reports.datasets.binning import binner_for
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.datasets.source import Source

_MAX_EXAMPLES = 3


@dataclass(kw_only=True)
class FileDataset(Dataset):
    """`covered` is stored separately, because an outage log's events do not show where it ends."""

    covered: Interval
    outage_log: OutageLog
    state: MonitorState

    def span(self) -> Interval:
        return self.covered

    def logged_causes(self, name: str) -> Mapping[str, Sequence[Interval]]:
        found = self.outage_log.causes.get(name, {})
        return (
            {cause or "no cause given": own for cause, own in found.items()} if any(found) else {}
        )

    def set_period_start(self, start: int) -> None:
        """An outage log covers the whole requested period, including time before its first row."""
        if self.outage_log.span and start < self.outage_log.span[0]:
            self.state.apply(list(self.outage_log.up_since(max(start, 0))))


def dataset_from_files(
    names: Sequence[str],
    config: Config,
    options: ReadOptions,
    now: int,
    tell: Callable[[str], None],
    progress: Progress = lambda task, done, total: None,
    edges: Sequence[int | None] | None = None,
) -> FileDataset:
    """`tell` receives warnings that are for the user but do not belong in the report.

    For `edges`, see `binner_for`.
    """
    diagnostics = Diagnostics(tell, options.strict)
    with OrderedEvents() as events:
        try:
            outage_log = read_files(names, options, diagnostics, progress, events, config.sources)
            outage_events = list(outage_log.events())
        finally:
            diagnostics.report_skipped_total()

        def batches(task: str) -> Iterable[list[AnyEvent]]:
            done = 0
            for batch in events.batches():
                yield batch
                done += len(batch)
                progress(task, done, events.count)

        sampling = find_sampling(batches("Checking the sampling"), diagnostics.polled)
        rules_for = _rules_by_sampling(config, options, sampling, diagnostics)
        state = MonitorState(replace(config.policy, rules_for=rules_for))
        state.binner = binner_for(config, now, edges)
        _split_at_logged_outages(state.binner, outage_events)
        state.on_separate_series = diagnostics.warn
        polling = _polling(options, sampling, rules_for, diagnostics)
        missing = missing_intervals(diagnostics.missing)
        applied = batches("Applying the events")
        for batch in with_spans(applied, polling, diagnostics.rounded, missing):
            _apply(state, batch, diagnostics)

    engine = state.engine
    spans = [connection.span() for connection in engine.connections.values()]
    for (name, kind), (interval, _) in polling.items():
        if kind == "status" and (connection := engine.connections.get(name)):
            spans.append((connection.span()[0], int(connection.last_event) + interval))
    spans += outage_log.spans()
    _apply(state, outage_events, diagnostics)
    _mark_missing(engine, missing, rules_for)
    if not engine.connections:
        raise AvailmonError("every event was rejected, so there is nothing to report")
    start = min(start for start, _ in spans)
    _warn_of_suspect_input(engine, now, diagnostics)
    for name, seconds in diagnostics.ping_intervals.items():
        _check_ping_interval(name, seconds, rules_for(name), diagnostics)
    return FileDataset(
        [Source(engine, Observation.of_recording(engine.last_event(), now), calls=state.calls)],
        config,
        now,
        skipped_rows=diagnostics.skipped,
        notes=diagnostics.notes,
        covered=(start, max(start + 1, diagnostics.last_end, *(end for _, end in spans))),
        outage_log=outage_log,
        state=state,
    )


def _split_at_logged_outages(binner: Binner, events: Iterable[AnyEvent]) -> None:
    """An outage log is applied last, when the measurements of the other files are in bins."""
    logged: dict[str, list[int]] = defaultdict(list)
    edges_for = binner.edges_for
    for event in events:
        if type(event) is Status:
            second = int(event.time)  # type: ignore[arg-type]
            logged[event.connection] += second, second + (event.valid_for or 0)
    binner.edges_for = lambda name, start, end: [
        *edges_for(name, start, end),
        *logged.get(name, ()),
    ]


def _apply(state: MonitorState, events: list[AnyEvent], diagnostics: Diagnostics) -> None:
    rejected = state.apply(events).rejected
    if rejected and diagnostics.strict:
        raise AvailmonError(rejected[0].message)
    diagnostics.skipped += len(rejected)
    for _, reason, message in rejected:
        diagnostics.warn(f"events skipped: {message}", topic=reason)


def _mark_missing(
    engine: Engine, missing: dict[str, list[Interval]], rules_for: Callable[[str], Rules]
) -> None:
    """Keep the results around a missing one from being bridged or held across it."""
    for name in missing.keys() & engine.connections.keys():
        for stream in engine.connections[name].streams.values():
            extra = rules_for(name).loopback.interval - 1 if stream.type == "loopback" else 0
            stream.mark_unknown((start, end + extra) for start, end in missing[name])


def _polling(
    options: ReadOptions,
    sampling: list[Sampling],
    rules_for: Callable[[str], Rules],
    diagnostics: Diagnostics,
) -> dict[tuple[str, str], Polling]:
    """Return how often the connections of polled logs were polled."""
    polling, states = {}, defaultdict(list)
    for name, kind, interval, is_steady, failed_interval in sampling:
        if name in diagnostics.polled and kind == "loopback":
            polling[name, kind] = Polling(rules_for(name).loopback.interval, failed_interval)
        elif kind == "frames" and is_steady and interval > 1 and name in diagnostics.polled:
            interval = max(1, round(options.interval or interval))
            polling[name, kind] = Polling(interval, interval)
            diagnostics.warn(f"each row is read as the counts of {interval} s (--set seconds=N)")
        elif kind == "status":
            interval = max(1, round(options.interval or interval))
            polling[name, kind] = Polling(interval, interval)
            states[interval].append(name)
    for interval, names in sorted(states.items())[:_MAX_EXAMPLES]:
        diagnostics.note(
            f"The state of {_format_names(names)} was polled every {interval} s, so outage times "
            f"are only accurate to {interval} s. Time in which polling had stopped is unknown."
        )
        diagnostics.warn(
            f"the rows are read as polls at an interval of {interval} s (--interval; "
            "if each state holds until the next row: --set type=status)"
        )
    return polling


def _rules_by_sampling(
    config: Config, options: ReadOptions, sampling: list[Sampling], diagnostics: Diagnostics
) -> Callable[[str], Rules]:
    """Return the rules for each connection, adjusted to the interval of its samples.

    A log from another program is evaluated at its own interval, unless the user has given one.
    Native events are evaluated as in the daemon, and a long interval only causes a warning.
    """
    inferred: dict[str, int] = {}
    sparse: dict[tuple[str, int], list[str]] = defaultdict(list)
    for name, kind, interval, is_steady, _ in sampling:
        rules = config.rules_for(name)
        if kind == "loopback" and name in diagnostics.stated_intervals:
            interval, is_steady = diagnostics.stated_intervals[name], True
        if kind == "status" or interval == 1:
            continue
        if kind in ("frames", "calls"):
            if interval > 1 + rules.bridge and not (is_steady and name in diagnostics.polled):
                sparse["--set seconds={}", interval].append(name)
        elif options.interval is None:
            configured = rules.loopback.interval
            if is_steady and name in diagnostics.sampled and configured == LoopbackRules().interval:
                inferred[name] = min(interval, inferred.get(name, interval))
            elif interval > configured + max(configured, rules.bridge):
                sparse["--interval {}", interval].append(name)
    for (flag, interval), names in sorted(sparse.items())[:_MAX_EXAMPLES]:
        diagnostics.warn(
            f"the events of {_format_names(names)} are about {interval} s apart, but each "
            "covers less time; if each event is valid until the next one, "
            f"add {flag.format(interval)}"
        )
    for interval in sorted(set(inferred.values()))[:_MAX_EXAMPLES]:
        names = sorted(name for name in inferred if inferred[name] == interval)
        diagnostics.warn(f"the interval of {_format_names(names)} is {interval} s (--interval)")
        diagnostics.note(
            f"Probes of {_format_names(names)} came every {interval} s. Each result therefore "
            f"covers {interval} s, and outage times are only accurate to {interval} s."
        )

    @cache
    def with_interval(rules: Rules, interval: int) -> Rules:
        return replace(rules, loopback=replace(rules.loopback, interval=interval))

    def rules_for(name: str) -> Rules:
        interval = max(1, round(options.interval)) if options.interval else inferred.get(name)
        rules = config.rules_for(name)
        return with_interval(rules, interval) if interval else rules

    return rules_for


def _check_ping_interval(
    name: str, interval: float, rules: Rules, diagnostics: Diagnostics
) -> None:
    window, min_frames = rules.frames.window, rules.frames.effective_min_frames
    if round(window / interval, 1) < min_frames:
        diagnostics.warn(
            f"{name!r} was pinged every {interval:.3g} s, but a {window} s window with fewer than "
            f"{min_frames} pings counts as unknown; increase frames.window, "
            "decrease frames.min_frames, or leave out --as",
            topic="ping interval",
        )


def _warn_of_suspect_input(engine: Engine, now: int, diagnostics: Diagnostics) -> None:
    if engine.ignored:
        diagnostics.warn(
            "frames or calls events ignored because another event has the same timestamp: "
            f"{engine.ignored:,}"
        )
    if engine.last_event() > now + MAX_AHEAD:
        diagnostics.warn(
            f"the last event is at {format_time(engine.last_event())}, but future time counts as "
            "unknown; check the sender's clock and --timezone"
        )
    alike = defaultdict(list)
    for name in engine.connections:
        letters = unicodedata.normalize("NFKC", name).casefold()
        alike["".join(filter(str.isprintable, letters)).replace(" ", "").rstrip(".")].append(name)
    for names in [names for names in alike.values() if len(names) > 1][:_MAX_EXAMPLES]:
        diagnostics.warn(f"{names[0]!a} and {names[1]!a} look alike, but count as two connections")


def _format_names(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MAX_EXAMPLES:,} more" if len(names) > _MAX_EXAMPLES else ""
    return ", ".join(names[:_MAX_EXAMPLES]) + more
