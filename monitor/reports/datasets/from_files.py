"""A Dataset from files: read them, put their events in order, and run them through the core."""

import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache

from monitor.config import Config
from monitor.core.engine import Engine
from monitor.core.errors import AvailmonError
from monitor.core.events import AnyEvent
from monitor.core.intervals import Interval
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
from monitor.inputs.payloads.native import MAX_AHEAD
from monitor.reports.datasets.dataset import Dataset, Source

_NAMED = 3


@dataclass(kw_only=True)
class FileDataset(Dataset):
    """`covered` is kept apart, since an outage log's events do not show where it ends."""

    covered: Interval
    outage_log: OutageLog
    state: MonitorState

    def span(self) -> Interval:
        return self.covered

    def reach_back(self, start: int) -> None:
        """An outage log speaks for all of the period asked for, also before its first row."""
        if self.outage_log.span and start < self.outage_log.span[0]:
            self.state.apply(list(self.outage_log.up_since(max(start, 0))))


def dataset_from_files(
    names: Sequence[str],
    config: Config,
    options: ReadOptions,
    now: int,
    tell: Callable[[str], None],
    progress: Progress = lambda task, done, total: None,
) -> FileDataset:
    """`tell` gets what the user should know, but the report's reader need not."""
    diagnostics = Diagnostics(tell, options.strict)
    with OrderedEvents() as events:
        try:
            outage_log = read_files(names, options, diagnostics, progress, events)
            outage_events = list(outage_log.events())
        finally:
            diagnostics.report_skipped_total()

        def batches(task: str) -> Iterable[list[AnyEvent]]:
            done = 0
            for batch in events.batches():
                yield batch
                done += len(batch)
                progress(task, done, events.count)

        sampling = find_sampling(batches("Checking the sampling"))
        rules_for = _rules_by_sampling(config, options, sampling, diagnostics)
        state = MonitorState(replace(config.policy, rules_for=rules_for))
        for batch in batches("Applying the events"):
            _apply(state, batch, diagnostics)

    engine = state.engine
    spans = [connection.span() for connection in engine.connections.values()]
    spans += [outage_log.span] if outage_log.span else []
    _apply(state, outage_events, diagnostics)
    if not engine.connections:
        raise AvailmonError("every event was rejected, so there is nothing to report")
    start = min(start for start, _ in spans)
    _warn_of_oddities(engine, now, diagnostics)
    for name, pace in diagnostics.ping_intervals.items():
        _check_ping_pace(name, pace, rules_for(name), diagnostics)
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


def _apply(state: MonitorState, events: list[AnyEvent], diagnostics: Diagnostics) -> None:
    rejected = state.apply(events).rejected
    if rejected and diagnostics.strict:
        raise AvailmonError(rejected[0].message)
    diagnostics.skipped += len(rejected)
    for _, reason, message in rejected:
        diagnostics.warn(f"events skipped: {message}", topic=reason)


def _rules_by_sampling(
    config: Config, options: ReadOptions, sampling: list[Sampling], diagnostics: Diagnostics
) -> Callable[[str], Rules]:
    """Another program's log is judged at its own interval, unless the user has given one.

    Events in our own format are judged as the daemon would judge them, and only get advice.
    """
    inferred: dict[str, int] = {}
    sparse: dict[tuple[str, int], list[str]] = defaultdict(list)
    for name, kind, interval, is_steady in sampling:
        rules = config.rules_for(name)
        if kind in ("frames", "calls"):
            if interval > 1 + rules.bridge:
                sparse["--set seconds={}", interval].append(name)
        elif options.interval is None:
            own = rules.loopback.interval
            if is_steady and name in diagnostics.sampled and own == LoopbackRules().interval:
                inferred[name] = min(interval, inferred.get(name, interval))
            elif interval > own + max(own, rules.bridge):
                sparse["--interval {}", interval].append(name)
    for (flag, interval), names in sorted(sparse.items())[:_NAMED]:
        diagnostics.warn(
            f"the events of {_some(names)} come about every {interval} s, but each is taken to "
            f"stand for less; if it speaks until the next, add {flag.format(interval)}"
        )
    for interval in sorted(set(inferred.values()))[:_NAMED]:
        names = sorted(name for name in inferred if inferred[name] == interval)
        diagnostics.note(
            f"Probes of {_some(names)} came every {interval} s, so each stands for that long, "
            "and outages are known no more closely."
        )

    @cache
    def with_interval(rules: Rules, interval: int) -> Rules:
        return replace(rules, loopback=replace(rules.loopback, interval=interval))

    def rules_for(name: str) -> Rules:
        interval = max(1, round(options.interval)) if options.interval else inferred.get(name)
        rules = config.rules_for(name)
        return with_interval(rules, interval) if interval else rules

    return rules_for


def _check_ping_pace(name: str, pace: float, rules: Rules, diagnostics: Diagnostics) -> None:
    window, least = rules.frames.window, rules.frames.effective_min_frames
    if round(window / pace, 1) < least:
        diagnostics.warn(
            f"{name!r} was pinged every {pace:.3g} s, and a {window} s window with under {least} "
            "pings is unknown; lengthen frames.window, lower frames.min_frames, or leave out --as",
            topic="ping pace",
        )


def _warn_of_oddities(engine: Engine, now: int, diagnostics: Diagnostics) -> None:
    if engine.ignored:
        diagnostics.warn(
            f"frames or calls events ignored for repeating the time of another: {engine.ignored:,}"
        )
    if engine.last_event() > now + MAX_AHEAD:
        diagnostics.warn(
            f"the events run to {format_time(engine.last_event())}, and time after now is unknown; "
            "check the sender's clock and --timezone"
        )
    alike = defaultdict(list)
    for name in engine.connections:
        letters = unicodedata.normalize("NFKC", name).casefold()
        alike["".join(filter(str.isprintable, letters)).replace(" ", "").rstrip(".")].append(name)
    for names in [names for names in alike.values() if len(names) > 1][:_NAMED]:
        diagnostics.warn(f"{names[0]!a} and {names[1]!a} look alike, but count as two connections")


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more
