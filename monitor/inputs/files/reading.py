"""Tell each file's format by its content, and gather the events of all in time order."""

from collections.abc import Iterator, Sequence

from monitor.core.errors import AvailmonError
from monitor.core.events import AnyEvent
from monitor.inputs.files.diagnostics import Diagnostics
from monitor.inputs.files.importers.json_files import is_json, read_json
from monitor.inputs.files.importers.ping import read_ping
from monitor.inputs.files.importers.ping_lines import is_ping_log, is_windows_ping_log
from monitor.inputs.files.importers.tables import read_table
from monitor.inputs.files.input_file import InputFile, Progress, encoding_guesses_to, open_source
from monitor.inputs.files.options import ReadOptions
from monitor.inputs.files.ordering import OrderedEvents
from monitor.inputs.files.outages import OutageLog


def read_files(
    names: Sequence[str],
    options: ReadOptions,
    diagnostics: Diagnostics,
    progress: Progress,
    events: OrderedEvents,
) -> OutageLog:
    """Adds to `events`. Rows that are outages are returned, as they become events only together."""
    outages = OutageLog(diagnostics)
    for name in names:
        before, skipped = events.count + outages.rows, diagnostics.skipped
        with (
            encoding_guesses_to(diagnostics.warn),
            open_source(name, options.encoding, progress) as source,
        ):
            events.extend(_read(source, options, diagnostics, outages))
        if events.count + outages.rows == before:
            skipped = diagnostics.skipped - skipped
            why = f"all {skipped:,} of its rows were skipped" if skipped > 1 else "it has no data"
            why = "its one row was skipped" if skipped == 1 else why
            raise AvailmonError(f"{source.name} holds no valid event: {why}")
    return outages


def _read(
    source: InputFile, options: ReadOptions, diagnostics: Diagnostics, outages: OutageLog
) -> Iterator[AnyEvent]:
    head = source.head()
    if not head.strip():
        return iter(())
    if is_json(head):
        read = read_json
    elif is_ping_log(head):
        return read_ping(source, options, diagnostics)
    elif is_windows_ping_log(head):
        raise AvailmonError(
            f"{source.name} is from Windows' ping, which neither numbers its pings nor keeps a "
            "steady pace, so their times cannot be rebuilt. Log a time and a result per row as CSV"
        )
    else:
        read = read_table
    if options.pings_as:
        diagnostics.tell(
            f"{source.name} is no ping log, so --as does not apply; see --set type=TYPE"
        )
    return read(source, options, diagnostics, outages)
