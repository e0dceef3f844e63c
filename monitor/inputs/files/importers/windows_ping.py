"""Logs of Windows' ping. They are detected only so that the error can name the cause."""

import re
from collections.abc import Iterator

from monitor.core.errors import AvailmonError
from monitor.core.events import AnyEvent
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.input_file import InputFile

_LINE = re.compile(r"^(?:Pinging \S+ .*with \d+ bytes|Reply from \S+ bytes=\d)", re.MULTILINE)


def detect(file: InputFile) -> bool:
    return _LINE.search(file.head) is not None


def read(file: InputFile, context: ImportContext) -> Iterator[AnyEvent]:
    raise AvailmonError(
        f"{file.name} is from Windows' ping. Its pings have no sequence numbers and no fixed "
        "interval, so their times cannot be calculated. Log a time and a result per row as CSV"
    )
