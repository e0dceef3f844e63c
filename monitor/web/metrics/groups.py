"""The inaccessibility (E.550) of the configured groups, for /metrics.

A window is split into pieces with fixed boundaries. A piece is recomputed only if its input has
changed. A scrape does this work itself if it is quick. Otherwise the scrape returns the previous
figures, and the work continues in the background.
"""

import asyncio
import time
from collections.abc import Generator, Iterator
from typing import TypeAlias

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from monitor.core.measures.calls import DIRECTIONS
from monitor.core.timeline import Run, State
from monitor.core.times import DAY
from monitor.daemon.daemon import Daemon
from monitor.daemon.snapshot import window_start
from monitor.planning.groups import Group, GroupTotals, Member, added, measure_group

_Piece: TypeAlias = tuple[Group, int, int]

_SCRAPE_WORK_SECONDS = 0.05
# Call counts can change every second, so groups measured by calls also use the smaller sizes.
_PIECE_SECONDS = (32 * DAY, DAY, 3600)
_RECENT_CALLS = 60
_FAILURES = ("total", "partial")


class GroupCollector(Collector):
    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._durable_state = daemon.durable_state
        self._totals: dict[str, dict[str, GroupTotals]] = {}
        self._lost_now: dict[str, float | None] = {}
        # For each piece: a hash of its input, and its totals.
        self._previous_pass: dict[_Piece, tuple[int, GroupTotals]] = {}
        self._current_pass: dict[_Piece, tuple[int, GroupTotals]] = {}
        self.background_task: asyncio.Task[None] | None = None

    def collect(self) -> Iterator[Metric]:
        groups = self._durable_state.config.traffic_groups
        if not groups:
            return
        if self.background_task is None or self.background_task.done():
            steps, deadline = self._refresh(), time.monotonic() + _SCRAPE_WORK_SECONDS
            if any(time.monotonic() > deadline for _ in steps):
                self.background_task = self._daemon.spawn(self._daemon.writer.run(steps))
        lost, ratio, coverage, limit, current = (
            GaugeMetricFamily(f"availmon_group_{name}", help_text, labels=["group", *labels])
            for name, help_text, *labels in (
                (
                    "inaccessible_seconds",
                    "Seconds of total or partial inaccessibility in the window, weighted by the "
                    "share of traffic lost.",
                    "window",
                    "failure",
                ),
                (
                    "inaccessibility_ratio",
                    "Weighted inaccessible time divided by observed time in the window (0 to 1).",
                    "window",
                    "failure",
                ),
                (
                    "coverage_ratio",
                    "Share of the window in which the group was observed, from 0 to 1. "
                    "Excluded time is not counted.",
                    "window",
                ),
                (
                    "objective_seconds",
                    "Seconds of inaccessibility that the objective allows in 365 days.",
                    "failure",
                ),
                ("lost_ratio", "Share of its traffic that the group is losing now, from 0 to 1."),
            )
        )
        for name, group in groups.items():
            for failure, seconds in zip(_FAILURES, group.limits, strict=True):
                limit.add_metric([name, failure], seconds)
            if (share_now := self._lost_now.get(name)) is not None:
                current.add_metric([name], share_now)
            for window, found in self._totals.get(name, {}).items():
                if found.coverage_ratio is not None:
                    coverage.add_metric([name, window], found.coverage_ratio)
                for index, share in enumerate(found.inaccessibility or ()):
                    lost.add_metric([name, window, _FAILURES[index]], float(found[index]))
                    ratio.add_metric([name, window, _FAILURES[index]], float(share))
        yield from (lost, ratio, coverage, limit, current)

    def _refresh(self) -> Iterator[None]:
        config, live = self._durable_state.config, self._durable_state.live
        now, totals = live.observation.now, {}
        for name, group in config.traffic_groups.items():
            for member in group.weights:
                if connection := live.engine.connections.get(member):
                    live.refresh(connection)
                    yield
            self._lost_now[name] = self._measure_now(name, group, now)
            windows = {}
            sizes = _PIECE_SECONDS if group.by_calls else _PIECE_SECONDS[:1]
            for label, seconds in config.metrics.window_seconds.items():
                start = window_start(seconds, now, config)
                windows[label] = yield from self._measure(name, group, start, now, sizes)
            totals[name] = windows
        self._totals, self._previous_pass, self._current_pass = totals, self._current_pass, {}

    def _measure_now(self, name: str, group: Group, now: int) -> float | None:
        """Return the share lost with the members' present states (E.550 4.2.1)."""
        live, calls = self._durable_state.live, self._durable_state.calls
        # Each state is extended over the margin, because a failure is not yet known to be short.
        since, until = now - group.margin, now + 1 + group.margin
        members = {}
        for member in group.weights:
            tracker = live.trackers.get(member)
            state = tracker.current_state(now) if tracker else State.UNKNOWN
            recent = (
                calls.within(member, direction, now - _RECENT_CALLS, now)
                for direction in DIRECTIONS
                if group.by_calls
            )
            members[member] = Member(
                [Run(since, until, state)],
                live.exclusions.calendar_for(member).intervals(since, until),
                [[runs[-1]._replace(start=since, end=until)] for runs in recent if runs],
            )
        excluded = live.exclusions.calendar_for(name).intervals(now, now + 1)
        found = measure_group(group, members, excluded, now, now + 1)
        return (
            float(found.total_seconds + found.partial_seconds) if found.observed_seconds else None
        )

    def _measure(
        self, name: str, group: Group, start: int, end: int, sizes: tuple[int, ...]
    ) -> Generator[None, None, GroupTotals]:
        size, finer = sizes[0], sizes[1:]
        live, calls = self._durable_state.live, self._durable_state.calls
        found = []
        for edge in range(start - start % size, end, size):
            low, high = max(start, edge), min(end, edge + size)
            since, until = max(0, low - group.margin), high + group.margin
            kept = max(since, live.kept_from)
            members = {member: self._member(member, since, until) for member in group.weights}
            excluded = live.exclusions.calendar_for(name).intervals(low, high)
            streams = [
                (m, direction) for m in group.weights for direction in DIRECTIONS if group.by_calls
            ]
            revisions = [calls.revision(*stream, until) for stream in streams]
            piece, input_hash = (
                (group, low, high),
                hash((kept, *members.values(), *excluded, *revisions)),
            )
            cached = self._current_pass.get(piece) or self._previous_pass.get(piece)
            if cached and cached[0] == input_hash:
                result = cached[1]
            elif finer and any(member.runs for member in members.values()):
                result = yield from self._measure(name, group, low, high, finer)
            else:
                for member, direction in streams:
                    runs = calls.within(member, direction, kept, min(until, live.observation.now))
                    own = members[member]
                    members[member] = own._replace(calls=(*own.calls, runs))
                result = measure_group(group, members, excluded, low, high)
            self._current_pass[piece] = (input_hash, result)
            found.append(result)
            yield
        return added(found)

    def _member(self, name: str, start: int, end: int) -> Member:
        live = self._durable_state.live
        tracker = live.figures_of(name)
        runs = tracker.timeline.runs(max(start, live.kept_from), end) if tracker else ()
        excluded = live.exclusions.calendar_for(name).intervals(start, end)
        return Member(tuple(runs), tuple(excluded))
