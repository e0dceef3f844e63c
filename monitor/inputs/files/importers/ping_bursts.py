"""Import short runs of ping in a shell loop, and the periodic summaries of `fping -Q`.

Each run or summary is one probe. It is answered if any of its pings was.
"""

import re
from collections.abc import Iterator
from itertools import islice

from monitor.core.events import AnyEvent, Loopback
from monitor.inputs.files.column_names import is_timelike
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.importers.ping_lines import Header, Line, PingLine, Totals, parse_line
from monitor.inputs.files.input_file import InputFile
from monitor.inputs.files.log_lines import LogReader
from monitor.inputs.files.values import quoted

# Longer runs that have their own timestamps are read ping by ping.
_MAX_BURST = 9
_BEFORE_PING = re.compile(r"(.*?)\bPING6?\b")
_NO_ROUTE = re.compile(r"connect: (Network is unreachable|No route to host)")
_NOT_SENT = re.compile(r"\bping6?: ")
_DECORATION = "[]=*#-:| \t\r\n"


def detect(file: InputFile) -> bool:
    lines = list(islice(_lines(file), 400))
    totals = [line for _, _, line, _ in lines if isinstance(line, Totals)]
    probes = [line for _, _, line, _ in lines if isinstance(line, PingLine)]
    if not totals or not any(stamp for _, _, _, stamp in lines):
        return False
    if totals[0].host is not None:
        return not probes
    is_short = all(total.sent <= _MAX_BURST for total in totals)
    return (is_short and len(totals) > 1) or not probes


def read(file: InputFile, context: ImportContext) -> Iterator[AnyEvent]:
    log = LogReader(file, context, lambda: (stamp for *_, stamp in _lines(file)))
    if context.options.pings_as == "frames":
        context.diagnostics.tell(f"{file.name} has only totals of pings, so --as does not apply")
    time: float | None = None
    host: str | None = None
    # The hosts that have a result since the last timestamp.
    done: set[str | None] = set()
    interval = _summary_interval(log)
    for number, text, line, stamp in _lines(file):
        try:
            if isinstance(line, Header):
                host = line.host
            if stamp and (not isinstance(line, PingLine) or time is None or host in done):
                time = None
                done.clear()
                time = log.time(stamp)
            if _NO_ROUTE.search(text) and host is not None and host not in done:
                line = Totals(1, 0)
            elif line is None and not stamp:
                raise ValueError(f"{quoted(text.strip())} is not a line of ping, fping or date")
            if not isinstance(line, Totals):
                if time is not None and _NOT_SENT.search(text):
                    log.mark_unknown(time)
                continue
            target = line.host or host
            if line.host is not None and (target in done or time is None):
                continue  # When fping ends, it prints the totals of the whole run.
            if target in done or time is None:
                raise ValueError(
                    "this run of ping has no timestamp; print the date before each run"
                )
        except ValueError as error:
            log.skip(number, str(error))
            continue
        done.add(target)
        # fping prints a summary at the end of its interval.
        name, start = log.name(target), time if line.host is None else max(0, time - interval)
        if line.sent:
            yield Loopback(
                connection=name, time=start, direction=log.direction, ok=line.received > 0
            )
    context.diagnostics.sampled |= log.names
    context.diagnostics.polled |= log.names


def _summary_interval(log: LogReader) -> float:
    """Return the seconds between the first two summaries of fping, or 0 if they are not known."""
    parser = LogReader(log.file, log.context, log.all_times)
    try:
        first, second = map(parser.time, islice(filter(None, map(str, log.all_times())), 2))
    except ValueError:
        return 0
    return max(0, second - first)


def _lines(file: InputFile) -> Iterator[tuple[int, str, Line | None, str]]:
    """Yield each line's number, text and content, and the timestamp that it has or is."""
    for number, text in enumerate(file.lines(), 1):
        line, stamp = parse_line(text), ""
        if isinstance(line, PingLine):
            stamp = line.timestamp
        elif isinstance(line, Header) and (before := _BEFORE_PING.match(text)):
            stamp = before[1].strip(_DECORATION)
        elif not isinstance(line, Totals) and len(text) < 70 and not _NOT_SENT.search(text):
            stamp = text.strip(_DECORATION)
            is_stamp = is_timelike(stamp.lower()) and not re.search(r"\d\.\d+\.\d+\.\d|=|::", stamp)
            stamp = stamp if is_stamp else ""
        yield number, text, line, stamp
