"""One importer for each file format that `availmon analyze` reads.

An importer is a module of this package that has the two functions of `Importer`. To add a format,
write the module and add its name to `IMPORTERS`. Most importers only need to split the file into
records, and can leave the rest to `records.read_records`.
"""

from collections.abc import Iterator
from importlib import import_module
from typing import Protocol

from monitor.core.events import AnyEvent
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.input_file import InputFile

# The first importer that detects a file reads it, so a specific format comes before a general one.
IMPORTERS = (
    "upptime",
    "json_files",
    "ping",
    "windows_ping",
    "tables",  # Must be last: it accepts every file.
)


class Importer(Protocol):
    def detect(self, file: InputFile) -> bool:
        """Return whether the file has this format. Decide by content, usually by `file.head`."""

    def read(self, file: InputFile, context: ImportContext) -> Iterator[AnyEvent]:
        """Return the file's events in any order, with their times as epoch seconds.

        Outages go to `context.outages`, and unreadable rows to `context.diagnostics`. Raise
        AvailmonError if the file cannot be read at all.
        """


def find_importer(file: InputFile) -> Importer:
    """Return the first importer that detects the file. Those after it are not imported."""
    importers: Iterator[Importer] = (import_module(f"{__name__}.{name}") for name in IMPORTERS)
    return next(importer for importer in importers if importer.detect(file))
