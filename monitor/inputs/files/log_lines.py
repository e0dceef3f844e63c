"""What the importers of line-by-line logs share."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from monitor.core.errors import AvailmonError
from monitor.core.events import MAX_NAME_LENGTH, Direction, Loopback
from monitor.inputs.files.attempts import AttemptTimes
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.diagnostics import MissingResult
from monitor.inputs.files.input_file import InputFile
from monitor.inputs.files.timestamps import TimestampParser
from monitor.inputs.files.values import normalized


@dataclass
class LogReader:
    """Applies the options to the names and times of a log, and records its unreadable lines."""

    file: InputFile
    context: ImportContext
    all_times: Callable[[], Iterable[object]]
    names: set[str] = field(default_factory=set)
    last_time: float | None = None

    def __post_init__(self) -> None:
        options, diagnostics = self.context.options, self.context.diagnostics
        self._timestamps = TimestampParser(self.file.name, options, diagnostics, self.all_times)
        self._attempt_times = AttemptTimes()
        if options.columns or options.constants.keys() - {"connection", "direction"}:
            diagnostics.warn(
                f"{self.file.name} has no columns, so only --set connection and direction apply"
            )
        directions: dict[str, Direction] = {"forward": "forward", "reverse": "reverse"}
        self.direction = directions.get(normalized(options.constants.get("direction")))

    def name(self, found: str | None) -> str:
        name = self.context.options.constants.get("connection") or found or self.file.stem
        if not name:
            raise AvailmonError(f"{self.file.name} names no link; add --set connection=NAME")
        self.names.add(name[:MAX_NAME_LENGTH])
        return name[:MAX_NAME_LENGTH]

    def time(self, text: str) -> float:
        """Return epoch seconds, or raise ValueError."""
        self.last_time = self._timestamps.read(text)
        return self.last_time

    def attempt(self, name: str, time: float, ok: bool) -> Loopback:
        time = self._attempt_times.distinct(name, time)
        return Loopback(connection=name, time=time, direction=self.direction, ok=ok)

    def skip(self, line: int, cause: str, name: str | None = None) -> None:
        """Report a line that may have had a result. The time after the line before is unknown."""
        self.context.diagnostics.skip(self.file.name, line, cause)
        if self.last_time is not None:
            self.mark_unknown(self.last_time + 1, name)

    def mark_unknown(self, time: float, name: str | None = None) -> None:
        names = self.names if name is None else [name]
        self.context.diagnostics.missing.append(MissingResult(names, time, time))

    def covers_until(self, time: float) -> None:
        diagnostics = self.context.diagnostics
        diagnostics.last_end = max(diagnostics.last_end, int(time))
