"""What an importer needs besides the file that it reads."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from monitor.config.sections.sources import Source
from monitor.inputs.files.diagnostics import Diagnostics
from monitor.inputs.files.input_file import InputFile
from monitor.inputs.files.options import ReadOptions
from monitor.inputs.files.outages import OutageLog


@dataclass(frozen=True, slots=True)
class ImportContext:
    """The user's options, and the results other than events. All files of a command share it."""

    options: ReadOptions
    diagnostics: Diagnostics
    outages: OutageLog
    sources: Mapping[str, Source] = field(default_factory=dict)
    # For a connection and a column that is not part of its name: the first file and its value.
    link_parts: dict[tuple[str, str], tuple[str, str]] = field(default_factory=dict)

    def warn_of_ping_options(self, file: InputFile) -> None:
        """Tell the user that --as, if given, has no effect on this file."""
        if self.options.pings_as:
            self.diagnostics.tell(
                f"{file.name} is not a ping log, so --as does not apply; see --set type=TYPE"
            )
