"""What reading turns up besides events: skipped rows, assumptions and advice."""

from collections.abc import Callable
from dataclasses import dataclass, field

from monitor.core.errors import AvailmonError

SHOWN_SKIPS = 10


@dataclass(slots=True)
class Diagnostics:
    """`tell` gets each message for the user as it arises; `notes` also belong in the report."""

    tell: Callable[[str], None]
    strict: bool = False
    skipped: int = 0
    notes: list[str] = field(default_factory=list)
    # Connections from other programs' logs, whose sampling interval nobody has configured.
    sampled: set[str] = field(default_factory=set)
    # Seconds between pings, for the connections whose pings are read as frames.
    ping_paces: dict[str, float] = field(default_factory=dict)
    # The latest end that a row gave. A status event alone covers only its own second.
    last_end: int = 0
    placed_by_start: set[str] = field(default_factory=set)
    _warned: set[str] = field(default_factory=set)

    def skip(self, file: str, line: int, cause: str) -> None:
        if self.strict:
            raise AvailmonError(
                f"{file}, line {line}: {cause}\nMend the row, or leave out --strict to skip it."
            )
        self.skipped += 1
        if self.skipped <= SHOWN_SKIPS:
            self.tell(f"{file}, line {line}: skipped: {cause}")

    def warn(self, message: str, topic: str | None = None) -> None:
        """Once for each message, or for each `topic`."""
        if (topic or message) not in self._warned:
            self._warned.add(topic or message)
            self.tell(message)

    def note(self, assumption: str) -> None:
        """A report may go to a customer, so a note names no file."""
        if assumption not in self.notes:
            self.notes.append(assumption)

    def sum_up(self) -> None:
        if self.skipped > SHOWN_SKIPS:
            self.tell(f"{self.skipped:,} rows skipped in all; the first {SHOWN_SKIPS} are shown")
