"""Import the link changes in a syslog file. Each interface of each device is a connection."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from monitor.core.events import AnyEvent, Status
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.input_file import InputFile
from monitor.inputs.files.log_lines import LogReader

_STATE = r"(?P<state>(?i:up|down))\b"
_MESSAGES = tuple(
    map(
        re.compile,
        (
            # Cisco IOS and IOS XR, and Arista
            r"%[\w-]+ ?: (?P<protocol>Line protocol on )?Interface (?P<name>[^\s,]+)(?: \(.*\))?, "
            rf"changed state to (?P<admin>(?i:administratively ))?{_STATE}",
            # Cisco NX-OS
            rf"%ETHPORT-\d-IF_(?:UP|DOWN)\w*: Interface (?P<name>[^\s,]+)(?: \(.*\))? is {_STATE}"
            r"(?P<admin> \(Administratively)?",
            # Junos. The RFC 5424 form has structured data before the text.
            rf"SNMP_TRAP_LINK_{_STATE}.*ifAdminStatus (?:(?P<admin>down)|\w+)"
            r".* ifName (?P<name>\S+)",
            # Linux
            rf"(?P<name>[\w.-]+):? (?:NIC )?Link is {_STATE}",
            # MikroTik
            rf"interface,\w+ (?P<name>\S+) link {_STATE}",
        ),
    )
)
_TAG = re.compile(r"%[\w-]*(?:LINK|LINEPROTO)-\d-UPDOWN|SNMP_TRAP_LINK_|%ETHPORT-\d-IF_(?:UP|DOWN)")
_CLOCK = r"\d\d?:\d\d:\d\d(?:[.,]\d+)?"
# A device's own log has a sequence number and no host name. A leading * marks an unset clock.
_PREFIX = re.compile(
    r"(?:<\d+>(?:1 )?)?(?:\d+: )*[*.]?"
    rf"(?P<time>\d{{4}}-\d\d-\d\d[T ]{_CLOCK}(?:Z|[+-]\d\d:?\d\d)?"
    rf"|(?:\d{{4}} )?[^\W\d]{{3,4}}\.? +\d\d?(?: \d{{4}})? {_CLOCK}(?: \d{{4}}(?= ))?)"
    r"(?: [A-Z]{3,4}(?=:))?:?\s+(?:(?i:local\d|daemon|kern|user)\.\w+\s+)?"
    r"(?:(?P<device>[\w.:-]*\w):?\s)?"
)
_MAX_LINE_LENGTH = 1000


class _Change(NamedTuple):
    time: float
    line: int
    device: str | None
    name: str
    is_up: bool
    is_protocol: bool
    is_shut_down: bool


def detect(file: InputFile) -> bool:
    lines = [line for line in file.head.splitlines()[:200] if line.strip()]
    if 2 * sum(bool(_PREFIX.match(line)) for line in lines) < len(lines):
        return False
    # Most lines of a syslog file are about other things, so the first change may come late.
    is_syslog = re.search(r" (?:[\w./-]+\[\d+\]|kernel|%[\w-]+ ?): ", file.head)
    return any(map(_message, file.lines() if is_syslog else lines))


def read(file: InputFile, context: ImportContext) -> Iterator[AnyEvent]:
    log = LogReader(file, context, tuple)
    began: dict[str | None, float] = {}
    changes = sorted(_changes(file, log, began))
    context.diagnostics.note(
        "The log lists changes only. An interface whose first message says down counts as up from "
        "its device's first line. An interface that is shut down counts as unknown. "
        "A lost message changes the figures."
    )
    seen: set[str] = set()
    protocol_down: set[str] = set()
    shut_down: set[str] = set()
    for time, _, device, name, is_up, is_protocol, is_shut_down in changes:
        if name not in seen and not is_up and began[device] < time:
            yield Status(connection=name, time=began[device], direction=log.direction, up=True)
        seen.add(name)
        if is_protocol:
            (protocol_down.discard if is_up else protocol_down.add)(name)
        if is_shut_down:
            shut_down.add(name)
            log.mark_unknown(time, name)
            log.mark_unknown(time + 1, name)
        elif is_up and name not in protocol_down:
            shut_down.discard(name)
            yield Status(connection=name, time=time, direction=log.direction, up=True)
        elif not is_up and not (is_protocol and name in shut_down):
            shut_down.discard(name)
            yield Status(connection=name, time=time, direction=log.direction, up=False)
        log.covers_until(time + 1)


def _message(line: str) -> re.Match[str] | None:
    text = line[:_MAX_LINE_LENGTH]
    if not any(word in text for word in ("Interface ", "_LINK_", "Link is ", " link ")):
        return None
    return next(filter(None, (pattern.search(text) for pattern in _MESSAGES)), None)


def _changes(file: InputFile, log: LogReader, began: dict[str | None, float]) -> Iterator[_Change]:
    """Yield the changes, and record in `began` the time of each device's first line."""
    for number, line in enumerate(file.lines(), 1):
        prefix, message = _PREFIX.match(line), _message(line)
        device = prefix["device"] if prefix else None
        name = message and log.name("/".join(filter(None, (device, message["name"]))))
        try:
            if prefix is None:
                raise ValueError("the line does not start with a timestamp")
            time = log.time(prefix["time"])
            began[device] = min(time, began.get(device, time))
            log.covers_until(time)
            if message is None:
                raise ValueError("the message names no interface or no state")
        except ValueError as error:
            if message or _TAG.search(line):
                log.skip(number, str(error), name)
            continue
        parts = message.groupdict()
        is_up = parts["state"].lower() == "up"
        is_protocol, is_shut_down = bool(parts.get("protocol")), bool(parts.get("admin"))
        yield _Change(time, number, device, name or "", is_up, is_protocol, is_shut_down)
