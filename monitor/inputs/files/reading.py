"""Read each file with the importer for its format, and collect all events in time order."""

from collections.abc import Mapping, Sequence

from monitor.config.sections.sources import Source
from monitor.core.errors import AvailmonError
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.diagnostics import Diagnostics
from monitor.inputs.files.importers import find_importer
from monitor.inputs.files.input_file import Progress, open_input, redirect_encoding_warnings
from monitor.inputs.files.options import ReadOptions
from monitor.inputs.files.ordering import OrderedEvents
from monitor.inputs.files.outages import OutageLog


def read_files(
    names: Sequence[str],
    options: ReadOptions,
    diagnostics: Diagnostics,
    progress: Progress,
    events: OrderedEvents,
    sources: Mapping[str, Source],
) -> OutageLog:
    """Add the files' events to `events`, and return the outages that the files list.

    Outages can be converted to events only after all files are read, because they may overlap.
    """
    outages = OutageLog(diagnostics)
    context = ImportContext(options, diagnostics, outages, sources)
    for name in names:
        before, skipped = events.count + outages.rows, diagnostics.skipped
        with (
            redirect_encoding_warnings(diagnostics.warn),
            open_input(name, options.encoding, progress) as file,
        ):
            if file.head.strip():
                events.extend(find_importer(file, context).read(file, context))
        if events.count + outages.rows == before:
            skipped = diagnostics.skipped - skipped
            cause = f"all {skipped:,} of its rows were skipped" if skipped > 1 else "it has no data"
            cause = "its only row was skipped" if skipped == 1 else cause
            reason = f". The last cause: {diagnostics.last_cause}" if skipped else ""
            raise AvailmonError(f"{file.name} holds no valid event: {cause}{reason}")
    return outages
