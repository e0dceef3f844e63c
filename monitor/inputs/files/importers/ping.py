"""Import logs of ping and fping, as `loopback` events or as one `frames` event per second."""

import math
from collections.abc import Iterator
from functools import cache
from itertools import groupby, pairwise

from monitor.core.errors import UsageError
from monitor.core.events import MAX_NAME_LENGTH, MAX_SECONDS, AnyEvent, Frames, Loopback
from monitor.core.rules import LoopbackRules
from monitor.core.times import FOREVER, format_time
from monitor.inputs.files.attempts import MIN_SECONDS_APART, NO_TIME
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.diagnostics import Diagnostics
from monitor.inputs.files.importers.ping_lines import (
    Header,
    PingLine,
    Totals,
    date_line,
    parse_line,
)
from monitor.inputs.files.importers.ping_run import Ping, PingRun
from monitor.inputs.files.input_file import InputFile
from monitor.inputs.files.options import ReadOptions
from monitor.inputs.files.timestamps import TimestampParser
from monitor.inputs.files.values import normalized, quoted
from monitor.inputs.payloads.native import event_from


def detect(file: InputFile) -> bool:
    """Require many lines of ping output, because a table may quote one in a cell."""
    lines = [parse_line(line) for line in file.head.splitlines()[:200] if line.strip()]
    ping_lines = sum(isinstance(line, Header | PingLine | Totals) for line in lines)
    return ping_lines > 0 and 2 * ping_lines >= lines.count(None)


def read(file: InputFile, context: ImportContext) -> Iterator[AnyEvent]:
    options, diagnostics = context.options, context.diagnostics
    if options.columns or options.constants.keys() - {"connection", "direction"}:
        diagnostics.warn(f"{file.name} is a ping log, so only --set connection and direction apply")
    reader = _PingReader(file, options, diagnostics)
    for number, line in enumerate(file.lines(), 1):
        try:
            ended = reader.add_line(number, line)
        except ValueError as error:
            diagnostics.skip(file.name, number, str(error))
            continue
        if ended:
            yield from reader.events(ended)
    for run in reader.runs.values():
        yield from reader.events(run)


def _in_sending_order(second: int, pings: list[Ping]) -> list[Ping]:
    """Spread the pings evenly over their second, if the log's timestamps are too coarse."""
    if len(pings) == 1 or all(b[0] - a[0] >= MIN_SECONDS_APART for a, b in pairwise(pings)):
        return pings
    return [(second + index / len(pings), rtt, why) for index, (_, rtt, why) in enumerate(pings)]


class _PingReader:
    def __init__(self, file: InputFile, options: ReadOptions, diagnostics: Diagnostics) -> None:
        def all_timestamps() -> Iterator[str]:
            for text in file.lines():
                line = parse_line(text)
                yield line.timestamp if isinstance(line, PingLine) else date_line(text)

        # The current runs. fping has one per host; the single run of ping has the key None.
        self.runs: dict[str | None, PingRun] = {}
        self._file = file
        self._options = options
        self._diagnostics = diagnostics
        self._timestamps = TimestampParser(file.name, options, diagnostics, all_timestamps)
        self._has_timestamps = cache(lambda: any(all_timestamps()))
        self._start_was_used = False
        # The time that `date` printed before the next run.
        self._date: float | None = None

    def add_line(self, number: int, text: str) -> PingRun | None:
        """Process one line, and return the run that it ends, if any. Raises ValueError."""
        line = parse_line(text)
        if line is None and (date := date_line(text)):
            self._date = self._timestamps.read(date)
            return None
        if line is None:
            raise ValueError(f"{quoted(text.strip())} is not a line of ping or fping")
        if isinstance(line, Header):
            ended = self.runs.get(None)
            self.runs[None] = PingRun(line.host, line.first_sequence, number, wraps=True)
            self.runs[None].date, self._date = self._date, None
            return ended
        if isinstance(line, Totals):
            return self._add_totals(line)
        return self._add_probe(number, line) if isinstance(line, PingLine) else None

    def _add_probe(self, number: int, probe: PingLine) -> PingRun | None:
        run = self.runs.get(probe.host)
        timestamp = self._timestamps.read(probe.timestamp, probe.host) if probe.timestamp else None
        if run and run.has_timestamps and timestamp is None:
            raise ValueError("the line has no timestamp, but earlier lines have one")
        if run and run.add(probe, timestamp):
            run.host = run.host or probe.replier
            return None
        host = probe.host or (run.host if run and (run.has_header or not probe.replier) else None)
        # fping prints every ping, starting at number 0. Otherwise the log may begin in mid-run.
        first = 0 if probe.host and probe.sequence == 0 else None
        self.runs[probe.host] = PingRun(
            host or probe.replier, first, number, wraps=probe.host is None
        )
        self.runs[probe.host].add(probe, timestamp)
        return run

    def _add_totals(self, totals: Totals) -> PingRun | None:
        run = self.runs.get(totals.host)
        if run is None:
            return None
        fits = run.close(totals.sent, totals.seconds)
        if totals.host is not None:
            # With -Q, fping prints totals periodically, each for the time since the previous one.
            return None
        answered = run.answered.count(True)
        if fits and answered == totals.received:
            run.unknown_at_start = 0
        elif run.has_header:
            self._diagnostics.note(
                f"Ping counted {totals.received} replies to {totals.sent} "
                f"pings, but the log shows {answered} replies to {len(run.answered)} pings. "
                "If lines were removed from its middle, their pings count as lost."
            )
        return self.runs.pop(None)

    def events(self, run: PingRun) -> Iterator[AnyEvent]:
        if not run.answered:
            return
        if not run.has_timestamps and run.date is not None:
            run.begin_at(run.date)
            run.has_timestamps = True
            self._diagnostics.note("Pings without timestamps are timed from the date before them.")
        if not run.has_timestamps and self._has_timestamps():
            cause = "this run of ping has no line with a timestamp; record with `ping -D -O`"
            self._diagnostics.skip(self._file.name, run.line, cause)
            self._diagnostics.note(
                "Some runs of ping have no timestamp, which happens when there is no reply. "
                "Their time is unknown, so outages may be missing."
            )
            return
        options = self._options
        name = options.constants.get("connection") or run.host or self._file.stem
        fields = {"type": "reply", "time": 0, "connection": name[:MAX_NAME_LENGTH]}
        validated = event_from(
            fields | {"direction": normalized(options.constants.get("direction", "")) or None}
        )
        interval = run.interval() if run.has_timestamps else self._apply_start_option(run, name)
        interval = interval or options.interval or 1
        pings = (ping for ping in run.pings(interval) if 0 <= ping[0] < FOREVER)
        by_second = groupby(pings, lambda ping: math.floor(ping[0]))
        name, direction = validated.connection, validated.direction
        if run.unknown_at_start:
            self._diagnostics.note(
                f"The log has no lines for the first {run.unknown_at_start:,} pings to {name}, "
                "and no totals show that they were lost. "
                "Lines may have been removed, so their time is unknown."
            )
        if (
            True not in run.answered
            and len(run.answered) * interval < LoopbackRules().effective_enter
        ):
            self._diagnostics.note(
                f"None of the {len(run.answered)} pings to {name} was answered, "
                "but by the default rules an outage needs at least 10 s without a reply."
            )
        if options.pings_as != "frames":
            self._diagnostics.sampled.add(name)
            for second, group in by_second:
                for time, rtt, reason in _in_sending_order(second, list(group)):
                    yield Loopback(
                        connection=name,
                        time=time,
                        direction=direction,
                        ok=rtt is not None,
                        rtt_ms=None if rtt == NO_TIME else rtt,
                        failure_reason=reason,
                    )
            return
        seconds = min(max(1, round(interval)), MAX_SECONDS)
        self._diagnostics.ping_intervals[name] = interval
        for second, group in by_second:
            own = list(group)
            rtts = [rtt for _, rtt, _ in own]
            yield Frames(
                connection=name,
                time=second,
                direction=direction,
                seconds=seconds,
                sent=len(rtts),
                received=len(rtts) - rtts.count(None),
                rtts_ms=rtts,
                failure_reason=next((reason for *_, reason in own if reason), ""),
            )

    def _apply_start_option(self, run: PingRun, name: str) -> float:
        """Set the time of a run without timestamps from --start, and return its interval."""
        file, options = self._file.name, self._options
        if options.start is None:
            raise UsageError(
                f"{file} has no timestamps. Give the time of its first ping, as in "
                "--start '2026-01-31 23:00:00'. Next time, record with `ping -D -O`"
            )
        # fping probes all hosts at once, so they share a start. Runs of ping are consecutive.
        if name in self._diagnostics.placed_by_start or (self._start_was_used and run.wraps):
            raise UsageError(
                f"{file}: there are several runs of ping without timestamps, and --start "
                "applies to only one; put each run in its own file, and analyze them separately"
            )
        self._diagnostics.placed_by_start.add(name)
        self._start_was_used = True
        interval = options.interval or run.interval() or 1
        run.begin_at(options.start)
        self._diagnostics.note(
            f"The log has no timestamps. Its pings are assumed to be {interval:.4g} s apart, "
            f"starting at {format_time(options.start)}."
        )
        return interval
