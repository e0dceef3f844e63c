"""Import logs of Windows' ping, in any language, if another program has stamped each line."""

import re
from collections.abc import Iterator

from monitor.core.errors import AvailmonError
from monitor.core.events import AnyEvent
from monitor.inputs.files.attempts import UPPER_LIMIT_NOTE
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.input_file import InputFile
from monitor.inputs.files.log_lines import LogReader
from monitor.inputs.files.values import FAILURE_PHRASE, quoted
from monitor.inputs.files.verdicts import OTHER, UnclearValues, key_of

_STAMP = re.compile(
    r"\[?(?P<time>.{0,40}?\d\d?[:.]\d\d[:.]\d\d(?![\d.]*\.\d{4})(?:[.,]\d+)?"
    r"(?: ?[AaPp]\.? ?[Mm]\b\.?)?(?:Z|[+-]\d\d:\d\d)?)\]?(?:[\s:|>,;-]+|$)"
)
_ADDRESS = r"(?P<host>\d+(?:\.\d+){3}|[0-9a-f]*:[0-9a-f:]*:[0-9a-f]+(?:%\d+)?)"
# IPv6 replies have only the round-trip time.
_REPLY = re.compile(
    rf" {_ADDRESS}\s?: (?:\w+ ?= ?\d+ )?\w+ ?(?P<sign>[=<]) ?(?P<rtt>\d+) ?(?P<unit>\w+)"
    r"(?: TTL=\d+)?$"
)
_HEADER = re.compile(
    r"(?P<host>[\w.:%-]+)(?: \[\S+\])?\s+(?:with|mit|avec|con|com|met)\s\d+\s(?i:byte|octet)"
)
# The closing statistics, and the prompt.
_OTHER_OUTPUT = re.compile(
    r"(?i)statisti|estad.stic|\w ?= ?\d|\d ?%|:$|^(?:\^C|control-c|strg|ctrl)"
)
_LOSS = re.compile(r"\(\d+ ?%")
_PAUSE = 1
_TIMEOUT = 4


def detect(file: InputFile) -> bool:
    lines = [line.strip()[:500] for line in file.head.splitlines()[:200]]
    if lines and re.fullmatch(r"\D+[,;\t]\D+", lines[0]):
        return False  # The header of a table that quotes ping's messages.
    return any(_REPLY.search(line) or _HEADER.search(line) for line in lines)


def read(file: InputFile, context: ImportContext) -> Iterator[AnyEvent]:
    def all_times() -> Iterator[str]:
        return (match["time"] for line in file.lines() if (match := _STAMP.match(line)))

    if not any(all_times()):
        raise AvailmonError(
            f"{file.name} is from Windows' ping, which prints no times and has no fixed interval. "
            "Record again in PowerShell, with: "
            'ping -t HOST | ForEach-Object { "$(Get-Date -Format o) $_" } > ping.txt'
        )
    log, statuses = LogReader(file, context, all_times), context.options.statuses
    replies = (_REPLY.search(line.strip()[:500]) for line in file.lines())
    host = next((reply["host"] for reply in replies if reply), None)
    has_header, number, unclear = False, 0, UnclearValues(file.name)
    # In a loop, the date is on a line of its own before each run.
    date_line = None
    for number, line in enumerate(file.lines(), 1):
        stamp = _STAMP.match(line)
        text = line[stamp.end() if stamp else 0 :].strip()[:500]
        if stamp:
            date_line = None if text else stamp
        stamp = stamp or date_line
        reply, previous = _REPLY.search(text), log.last_time
        ok: bool | None = bool(reply)
        if not reply and (header := _HEADER.search(text)):
            host, has_header = header["host"], True
            continue
        if reply and not has_header:
            host = reply["host"]
        is_clear = reply or (not _LOSS.search(text) and FAILURE_PHRASE.search(text.lower()))
        if not text or (not is_clear and _OTHER_OUTPUT.search(text)):
            continue
        try:
            if stamp is None:
                raise ValueError("the line has no timestamp")
            time = log.time(stamp["time"])
            if key_of(text) in statuses or (not is_clear and OTHER in statuses):
                ok = statuses.get(key_of(text), statuses.get(OTHER))
            elif not is_clear:
                unclear.add(key_of(text))
                log.last_time = previous
                raise ValueError(f"{quoted(text)} is neither a reply nor a known failure")
        except ValueError as error:
            log.skip(number, str(error))
            continue
        name = log.name(host)
        if not ok and previous is not None and not date_line:
            # A failure is printed when ping gives up. The ping was sent after the line before.
            time = min(time, max(previous + _PAUSE, time - _TIMEOUT))
        if ok is None:
            log.mark_unknown(time, name)
            continue
        event = log.attempt(name, time, ok)
        # A line that was cut off can end in another number, such as that of the bytes.
        if ok and reply and reply["unit"].isalpha() and len(reply["rtt"]) < 10:
            event.rtt_ms = float(reply["rtt"])
            if reply["sign"] == "<":
                context.diagnostics.note(UPPER_LIMIT_NOTE)
        yield event
    unclear.refuse_if_many(number)
    context.diagnostics.sampled |= log.names
    context.diagnostics.polled |= log.names
