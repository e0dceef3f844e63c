"""One importer for each file format that `availmon analyze` reads.

An importer is a module of this package that has the two functions of `Importer`. To add a format,
write the module and add one line to `IMPORTERS`. docs/development.md has a complete example.
"""

from collections.abc import Iterator
from importlib import import_module
from typing import TYPE_CHECKING, Protocol

from monitor.core.errors import UsageError

# The command line imports this module for its help text, so it must load quickly.
if TYPE_CHECKING:
    from monitor.core.events import AnyEvent
    from monitor.inputs.files.context import ImportContext
    from monitor.inputs.files.input_file import InputFile

# Each importer's module, and how help texts and errors describe its format.
# The first importer that detects a file reads it, so a specific format comes before a general one.
IMPORTERS: dict[str, str] = {
    "prometheus": "an answer of Prometheus",
    "upptime": "Upptime's summary.json",
    "telegraf": "Telegraf's JSON",
    "ripe_atlas": "RIPE Atlas results",
    "json_files": "JSON or JSON Lines",
    "nagios": "a log of Nagios or Icinga 1",
    "ping_bursts": "a loop of ping, or summaries of fping",
    "ping": "a log of ping or fping",
    "windows_ping": "a log of Windows' ping",
    "syslog": "syslog with link changes",
    "influx": "InfluxDB's line protocol or CSV",
    "mtr": "reports of mtr --csv",
    # This one must be last: it accepts every file.
    "tables": "a table (CSV, TSV, .xlsx) with a time in each row",
}
# These announce their format themselves, unless the file holds availmon's own events.
_GENERAL = ("json_files", "tables")


class Importer(Protocol):
    def detect(self, file: "InputFile") -> bool:
        """Return whether the file has this format. Decide by content, usually by `file.head`."""

    def read(self, file: "InputFile", context: "ImportContext") -> "Iterator[AnyEvent]":
        """Return the file's events in any order, with their times as epoch seconds.

        Outages go to `context.outages`, and unreadable rows to `context.diagnostics`. Raise
        AvailmonError if the file cannot be read at all.
        """


def find_importer(file: "InputFile", context: "ImportContext") -> Importer:
    """Return the first importer that detects the file. Those after it are not imported."""
    wanted = context.options.input_format
    if wanted is not None and wanted not in IMPORTERS:
        raise UsageError(f"--input-format: write one of {', '.join(IMPORTERS)}")
    for name in [wanted] if wanted else IMPORTERS:
        importer: Importer = import_module(f"{__name__}.{name}")
        if wanted or importer.detect(file):
            break
    if not wanted and name not in _GENERAL:
        context.diagnostics.guess(file.name, f"the format is {IMPORTERS[name]}", "--input-format")
    return importer


def supported_formats() -> str:
    """Return the list of the formats that can be read, for a help text or an error."""
    return "; ".join(IMPORTERS.values())
