"""Import the states of hosts from the log of Nagios, Naemon or Icinga 1."""

import re
from collections.abc import Iterator

from monitor.core.events import AnyEvent, Status
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.input_file import InputFile
from monitor.inputs.files.log_lines import LogReader

_TAG = r"(?:HOST ALERT|(?:CURRENT|INITIAL) HOST STATE): "
_LINE = re.compile(r"\[([^\]]{9,40})\] (.*)")
_HOST = re.compile(rf"{_TAG}([^;]+);(UP|DOWN|UNREACHABLE);(SOFT|HARD)\b")
_OWN_LINE = re.compile(rf"^\[[^\]]{{9,40}}\] (?:{_TAG}|SERVICE ALERT: |LOG VERSION: )", re.M)
_STOPPED = re.compile(r"Caught SIG(?!HUP)\w+, shutting down|Successfully shutdown")
_STARTED = re.compile(r"\S+ \S+ starting\.\.\.")


def detect(file: InputFile) -> bool:
    return _OWN_LINE.search(file.head) is not None


def read(file: InputFile, context: ImportContext) -> Iterator[AnyEvent]:
    def all_times() -> Iterator[str]:
        return (match[1] for line in file.lines() if (match := _LINE.match(line)))

    log = LogReader(file, context, all_times)
    context.diagnostics.note(
        "A host is unavailable while it is DOWN or UNREACHABLE in a HARD state, counted from the "
        "first failed check. The states of its services are not used."
    )
    states: dict[str, bool] = {}
    first_failed: dict[str, float] = {}
    for time, text, number in sorted(_entries(file, log)):
        changes: list[tuple[str, float]] = []
        if host := _HOST.match(text):
            name, is_up = log.name(host[1]), host[2] == "UP"
            began = first_failed.setdefault(name, time)
            if is_up or host[3] == "HARD":
                del first_failed[name]
                states[name] = is_up
                changes = [(name, time if is_up else began)]
        elif re.match(_TAG, text):
            log.last_time = time - 1
            log.skip(number, "expected `HOST;UP, DOWN or UNREACHABLE;SOFT or HARD`")
        elif _STOPPED.match(text):
            log.mark_unknown(time)
            first_failed.clear()
        elif _STARTED.match(text):
            # Nagios restores the states that it had, and logs only those that then change.
            changes = [(name, time) for name in states]
        log.covers_until(time)
        for name, since in changes:
            yield Status(connection=name, time=since, direction=log.direction, up=states[name])


def _entries(file: InputFile, log: LogReader) -> Iterator[tuple[float, str, int]]:
    """Yield the lines that matter, and the last one. They are few enough to be sorted."""
    for number, line in enumerate(file.lines(), 1):
        match = _LINE.match(line)
        try:
            if match is None:
                if re.search(_TAG, line):
                    raise ValueError("the line does not start with [TIME]")
                continue
            time, text = log.time(match[1]), match[2]
        except ValueError as error:
            log.skip(number, str(error))
            continue
        log.covers_until(time)
        if re.match(_TAG, text) or _STOPPED.match(text) or _STARTED.match(text):
            yield time, text, number
