"""Import short runs of ping in a shell loop, and the periodic summaries of `fping -Q`.

Each run or summary is one probe. It is answered if any of its pings was.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

from monitor.core.events import AnyEvent, Loopback
from monitor.inputs.files.attempts import set_round_trips
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.importers.ping_lines import (
    DECORATION,
    Header,
    PingLine,
    RoundTrips,
    Totals,
    date_line,
    parse_line,
)
from monitor.inputs.files.input_file import InputFile
from monitor.inputs.files.log_lines import LogReader
from monitor.inputs.files.values import quoted
from monitor.inputs.files.verdicts import OTHER, UnclearValues

# Longer runs are read ping by ping. Without timestamps of their own, that is less exact.
_MAX_STAMPED_PINGS = 9
_MAX_PINGS = 30
_MAX_SINGLE_TIMES = 1000
_BEFORE_PING = re.compile(r"(.*?)\b(?:PING6?\b|ping6?: |connect: )")
_NO_ROUTE = re.compile(r"connect: (Network is unreachable|No route to host)")
_NOT_SENT = re.compile(r"\bping6?: ")


@dataclass
class _Packets:
    """What the lines of one run say about its packets."""

    first_sequence: int | None = None
    # By sequence number, as in `PingLine`.
    rtts_ms: dict[int, float | None] = field(default_factory=dict)
    totals: Totals | None = None
    round_trips: RoundTrips | None = None

    def add(self, line: PingLine) -> None:
        if self.totals is None and self.rtts_ms.get(line.sequence) is None:
            self.rtts_ms[line.sequence] = line.rtt_ms

    def describe(self, event: Loopback) -> None:
        """Give the event each packet's time if the log has them all, and else the totals."""
        totals, first = self.totals, self.first_sequence
        # fping counts from 0, and iputils from 1.
        first = min(self.rtts_ms, default=0) if first is None or 0 in self.rtts_ms else first
        sent = totals.sent if totals else max(self.rtts_ms, default=-1) + 1 - first
        rtts = [self.rtts_ms.get(first + index) for index in range(min(sent, _MAX_SINGLE_TIMES))]
        answered = len(rtts) - rtts.count(None)
        if len(rtts) == sent and answered == (totals.received if totals else answered):
            set_round_trips(event, rtts)
        elif totals:
            event.packets_sent, event.packets_received = sent, min(totals.received, sent)
            if totals.received and (times := totals.round_trips or self.round_trips):
                event.rtt_min_ms, event.rtt_ms, event.rtt_max_ms = times


@dataclass
class _Round:
    """The lines from one timestamp to the next. A result of None means that ping could not run."""

    line: int
    stamp: str
    results: dict[str | None, bool | None] = field(default_factory=dict)
    packets: dict[str | None, _Packets] = field(default_factory=lambda: defaultdict(_Packets))
    is_summary: bool = False
    problems: list[tuple[int, str]] = field(default_factory=list)


def detect(file: InputFile) -> bool:
    texts = file.head.splitlines()[:400]
    lines = list(map(parse_line, texts))
    totals = [line for line in lines if isinstance(line, Totals)]
    pings = [line for line in lines if isinstance(line, PingLine)]
    if not (totals or pings) or not any(_stamp(text) for text in texts):
        return False
    if not totals:
        # A loop whose output is filtered has only the first ping of each run.
        is_loop = len(pings) > 2 and len({(ping.sequence, ping.host) for ping in pings}) == 1
        return is_loop and not re.fullmatch(r"\D+[,;\t]\D+", texts[0])
    if not pings:
        return True
    most = _MAX_STAMPED_PINGS if pings[0].timestamp else _MAX_PINGS
    return len(totals) > 1 and all(t.host is None and t.sent <= most for t in totals)


def read(file: InputFile, context: ImportContext) -> Iterator[AnyEvent]:
    log = LogReader(file, context, lambda: (round_.stamp for round_ in _rounds(file)))
    if context.options.pings_as == "frames":
        context.diagnostics.tell(f"{file.name} is read run by run, so --as does not apply")
    context.diagnostics.note("A run or a summary of pings counts as failed if none was answered.")
    statuses, unclear = context.options.statuses, UnclearValues(file.name)
    interval, count = _first_interval(log), 0
    hosts: list[str | None] = [None]
    for round_ in _rounds(file):
        count += 1
        try:
            time = log.time(round_.stamp)
        except ValueError as error:
            log.skip(round_.line, str(error) if round_.stamp else "the run has no timestamp")
            continue
        for number, cause in round_.problems:
            log.skip(number, cause)
        if not round_.results:
            if statuses.keys().isdisjoint(("", OTHER)):
                unclear.add("")
                log.skip(round_.line, "no result of ping follows the timestamp")
            round_.results[None] = statuses.get("", statuses.get(OTHER))
        # A message such as "Network is unreachable" does not name its host.
        if None in round_.results:
            round_.results = dict.fromkeys(hosts, round_.results.pop(None)) | round_.results
        hosts = list(round_.results)
        # fping prints a summary at the end of its interval.
        start = max(0, time - interval) if round_.is_summary else time
        for host, ok in round_.results.items():
            if ok is None:
                log.mark_unknown(start, log.name(host))
            else:
                event = log.attempt(log.name(host), start, ok)
                if packets := round_.packets.get(host) or round_.packets.get(None):
                    packets.describe(event)
                yield event
    unclear.refuse_if_many(count)
    context.diagnostics.sampled |= log.names
    context.diagnostics.polled |= log.names


def _first_interval(log: LogReader) -> float:
    """Return the seconds between the first two timestamps, or 0 if they are not known."""
    parser = LogReader(log.file, log.context, log.all_times)
    try:
        first, second = map(parser.time, islice(map(str, log.all_times()), 2))
    except ValueError:
        return 0
    return max(0, second - first)


def _stamp(text: str) -> str:
    line = parse_line(text)
    if isinstance(line, PingLine | Totals):
        return line.timestamp
    before = _BEFORE_PING.match(text[:200])
    return date_line(before[1].strip(DECORATION) if before else text)


def _rounds(file: InputFile) -> Iterator[_Round]:
    current: _Round | None = None
    header_host: str | None = None
    # The host of the run in progress, and the hosts whose totals this round has.
    running: str | None = None
    closed: set[str | None] = set()
    for number, text in enumerate(file.lines(), 1):
        line, stamp = parse_line(text), _stamp(text)
        is_within_run = running is not None and isinstance(line, PingLine | Totals)
        if current is None or (stamp and not is_within_run):
            if current and (current.results or current.problems or current.stamp):
                # A date line and a stamped line after it belong to one round.
                is_repeated = not current.results and stamp == current.stamp
                yield from () if is_repeated else (current,)
            current, closed, running = _Round(number, stamp), set(), None
        elif stamp and not current.stamp:
            current.stamp = stamp
        if isinstance(line, Header):
            running = header_host = line.host
            current.packets[running].first_sequence = line.first_sequence
        elif isinstance(line, PingLine):
            host = header_host or (line.replier if line.rtt_ms is not None else None)
            current.results[host] = current.results.get(host) or line.rtt_ms is not None
            current.packets[line.host or host].add(line)
        elif isinstance(line, Totals):
            host, running = line.host or header_host, None
            current.is_summary = line.host is not None
            if host not in closed:
                current.results[host] = line.received > 0 if line.sent else None
                current.packets[host].totals = line
            elif not current.is_summary:  # When fping ends, it adds the totals of the whole run.
                current.problems.append((number, "this run of ping has no timestamp"))
            closed.add(host)
        elif isinstance(line, RoundTrips):
            packets = current.packets[header_host]
            packets.round_trips = packets.round_trips or line
        elif _NO_ROUTE.search(text):
            current.results[None] = False
        elif _NOT_SENT.search(text) and running is None:
            current.results.setdefault(None, None)
        elif line is None and not stamp:
            current.problems.append((number, f"{quoted(text.strip())} is not a line of ping"))
    if current and current.results:
        yield current
