"""One importer for each file format that `availmon analyze` reads.

An importer is a module of this package that has the two functions of `Importer`. To add a format,
write the module and add one line to `IMPORTERS`. docs/development.md has a complete example.
"""

from collections.abc import Iterator
from importlib import import_module
from typing import TYPE_CHECKING, Protocol

# The command line imports this module for its help text, so it must load quickly.
if TYPE_CHECKING:
    from monitor.core.events import AnyEvent
    from monitor.inputs.files.context import ImportContext
    from monitor.inputs.files.input_file import InputFile

# Each importer's module, and how help texts and errors describe its format.
# The first importer that detects a file reads it, so a specific format comes before a general one.
IMPORTERS: dict[str, str | None] = {
    "upptime": "Upptime's summary.json",
    "json_files": "JSON or JSON Lines",
    "ping": "a log of ping or fping",
    "windows_ping": None,  # It only refuses the file, so it is not listed.
    # This one must be last: it accepts every file.
    "tables": "a table (CSV, TSV) with a row of column names above its data",
}


class Importer(Protocol):
    def detect(self, file: "InputFile") -> bool:
        """Return whether the file has this format. Decide by content, usually by `file.head`."""

    def read(self, file: "InputFile", context: "ImportContext") -> "Iterator[AnyEvent]":
        """Return the file's events in any order, with their times as epoch seconds.

        Outages go to `context.outages`, and unreadable rows to `context.diagnostics`. Raise
        AvailmonError if the file cannot be read at all.
        """


def find_importer(file: "InputFile") -> Importer:
    """Return the first importer that detects the file. Those after it are not imported."""
    importers: Iterator[Importer] = (import_module(f"{__name__}.{name}") for name in IMPORTERS)
    return next(importer for importer in importers if importer.detect(file))


def supported_formats() -> str:
    """Return the list of the formats that can be read, for a help text or an error."""
    return "; ".join(description for description in IMPORTERS.values() if description)
