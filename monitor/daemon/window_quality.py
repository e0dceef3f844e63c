"""The delay, jitter, loss and errors of each connection in each window, for metrics and pages.

These figures are read from the store's bins, which takes longer than the other live figures. A
request does that work itself if it is quick. Otherwise it gets the previous figures, and the work
continues in the background.
"""

import asyncio
import time
from collections.abc import Callable, Coroutine, Iterable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

from monitor.config import Config
from monitor.core.accounting.objectives import Objective
from monitor.core.intervals import Interval, length, subtract
from monitor.core.live.live_figures import LiveFigures
from monitor.core.measures.binner import next_slot, width_for
from monitor.core.measures.quality import Quality, QualityPart
from monitor.core.measures.summary import STEP_SIZE, Reading, find_quality, has_quality
from monitor.core.streams.connection import Connection
from monitor.core.timeline import State
from monitor.core.times import DAY
from monitor.daemon.snapshot import window_start, windows_of
from monitor.daemon.writer import Writer
from monitor.store.durable_state import DurableState

_QUICK_SECONDS = 0.03
# Longer work for a window is repeated so rarely that it takes this share of a core on average.
_SHARE_OF_A_CORE = 0.01
# But the figures of a window are renewed at least this many times during its length.
_UPDATES_PER_WINDOW = 48
# This pause after each step of 10 ms limits the work for a window to a twentieth of a core.
_PAUSE_SECONDS = 0.19


class QualityRow(NamedTuple):
    """The figures of `Quality` under the same names, in much less memory.

    `exceeded` has the result for each target of the objective that can be evaluated.
    """

    delay_mean_ms: float | None
    delay_p50_ms: float | None
    delay_p95_ms: float | None
    delay_p99_ms: float | None
    jitter_mean_ms: float | None
    loss_ratio: float | None
    errored_second_ratio: float | None
    severely_errored_second_ratio: float | None
    background_block_error_ratio: float | None
    exceeded: tuple[tuple[QualityPart, bool], ...]


@dataclass
class QualityWindow:
    rows: dict[str, QualityRow] = field(default_factory=dict)
    # No row is older than this time.
    as_of: int = 0
    due: float = 0
    task: "asyncio.Task[None] | None" = None


def start_of_bin(start: int, now: int, config: Config) -> int:
    """Move the start of a window back to that of its bin."""
    width = width_for(now - start, config.ingest.max_age + DAY)
    if start > width and next_slot(start - 1, width, config.zone) != start:
        return min(start, next_slot(start - width, width, config.zone))
    return start


def quality_since(
    connection: Connection, start: int, live: LiveFigures, config: Config
) -> Quality | None:
    """Return the quality up to now, in one step. The start is moved back to that of its bin."""
    now = live.observation.now
    found: list[Quality] = []
    for _ in read_quality(connection, start_of_bin(start, now, config), now, live, found):
        pass
    return found[0] if found else None


def read_quality(
    connection: Connection, start: int, end: int, live: LiveFigures, found: list[Quality]
) -> Iterator[None]:
    """Add the quality of the period to `found`, if there is one, in short steps."""
    timeline = live.refresh(connection).timeline
    available: list[Interval] = []
    seconds, since = 0, max(start, live.kept_from)
    while since < end:
        until = min(end, timeline.after_runs(since, STEP_SIZE))
        runs = (run[:2] for run in timeline.runs(since, until) if run.state is State.AVAILABLE)
        part = subtract(runs, timeline.calendar.intervals(since, until))
        available += part
        seconds, since = seconds + length(part), until
        yield
    readings = [
        Reading(key, stream, live.observation, available)
        for key, stream in connection.streams.items()
        if has_quality(stream)
    ]
    for _ in find_quality(readings, seconds, found):
        yield
        if live.engine.connections.get(connection.name) is not connection:
            return  # it was deleted meanwhile
    # The next checkpoint frees the evidence that was loaded just now.
    connection.unsaved |= any(each.stream.evidence.has_loaded_runs() for each in readings)


class WindowQuality:
    def __init__(
        self,
        durable_state: DurableState,
        writer: Writer,
        spawn: Callable[[Coroutine[Any, Any, None]], "asyncio.Task[None]"],
    ) -> None:
        self._durable_state = durable_state
        self._writer = writer
        self._spawn = spawn
        self.windows: dict[str, QualityWindow] = {}

    def refresh(self, labels: Iterable[str]) -> dict[str, QualityWindow]:
        """Start to renew these windows if they are due, and return them as they are."""
        lengths = windows_of(self._durable_state.config)
        self.windows = {label: self.windows.get(label) or QualityWindow() for label in lengths}
        found = {label: self.windows[label] for label in labels if label in lengths}
        for label, window in found.items():
            if time.monotonic() >= window.due and (window.task is None or window.task.done()):
                steps = self._renew(window, lengths[label])
                deadline = time.monotonic() + _QUICK_SECONDS
                if any(time.monotonic() > deadline for _ in steps):
                    window.task = self._spawn(self._writer.run(steps, _PAUSE_SECONDS))
        return found

    def _renew(self, window: QualityWindow, seconds: int) -> Iterator[None]:
        began, as_of, work = time.monotonic(), self._durable_state.live.observation.now, 0.0
        step_began = began
        for _ in self._read_rows(window, seconds):
            work += time.monotonic() - step_began
            yield
            step_began = time.monotonic()
        window.as_of = as_of
        if work > _QUICK_SECONDS:
            window.due = began + min(work / _SHARE_OF_A_CORE, seconds / _UPDATES_PER_WINDOW)

    def _read_rows(self, window: QualityWindow, seconds: int) -> Iterator[None]:
        live, config = self._durable_state.live, self._durable_state.config
        renewed = set()
        for connection in _measured(live, config):
            if connection and live.engine.connections.get(connection.name) is connection:
                now = live.observation.now
                start = start_of_bin(window_start(seconds, now, config), now, config)
                found: list[Quality] = []
                yield from read_quality(connection, start, now, live, found)
                if found:
                    objective = config.objective_for(connection.name)
                    window.rows[connection.name] = _row(found[0], objective)
                    renewed.add(connection.name)
            yield
        for name in window.rows.keys() - renewed:
            del window.rows[name]


def _measured(live: LiveFigures, config: Config) -> Iterator[Connection | None]:
    """Yield the connections that have quality metrics, and None now and then to allow a pause.

    Plain `ses` events give only the SESR. For a large fleet that would be much work and many
    series, so a connection gets it only if it has that target.
    """
    entries: Iterable[Any] = (config.defaults, *config.connections.values())
    has_target = any(entry.get("objective", {}).get("sesr") is not None for entry in entries)
    for number, connection in enumerate(list(live.engine.connections.values())):
        for stream in connection.streams.values():
            if stream.measurements or (has_target and _has_sesr_target(connection.name, config)):
                yield connection
                break
        if number % 5000 == 0:
            yield None


def _has_sesr_target(name: str, config: Config) -> bool:
    objective = config.objective_for(name)
    return objective is not None and "sesr" in dict(objective.quality)


def _row(quality: Quality, objective: Objective | None) -> QualityRow:
    limits: Iterable[tuple[QualityPart, Fraction]] = objective.quality if objective else ()
    exceeded = tuple(
        (part, result)
        for part, limit in limits
        if objective and quality.coverage(part) >= objective.min_coverage
        if (result := quality.exceeds(part, limit)) is not None
    )
    figures = (getattr(quality, name) for name in QualityRow._fields[:-1])
    return QualityRow._make((*figures, exceeded))
