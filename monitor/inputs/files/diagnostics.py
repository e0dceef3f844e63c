"""The skipped rows, warnings and assumptions that result from reading files."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from monitor.core.errors import AvailmonError

SHOWN_SKIPS = 10


class MissingResult(NamedTuple):
    """These connections had a result from `start` to `end` inclusive, but it is not known."""

    connections: Collection[str]
    start: float
    end: float


@dataclass(slots=True)
class Diagnostics:
    """Sends messages to the user through `tell`, and collects `notes` for the report."""

    tell: Callable[[str], None]
    strict: bool = False
    skipped: int = 0
    last_cause: str = ""
    notes: list[str] = field(default_factory=list)
    # Connections from other programs' logs. Their sampling interval may be inferred.
    sampled: set[str] = field(default_factory=set)
    # Connections whose rows may be polls, each of which is valid only until the next one is due.
    polled: set[str] = field(default_factory=set)
    # Seconds between probes, for the connections whose files state them.
    stated_intervals: dict[str, int] = field(default_factory=dict)
    # Connections whose states have a duration that may be rounded to minutes.
    rounded: set[str] = field(default_factory=set)
    missing: list[MissingResult] = field(default_factory=list)
    # Seconds between pings, for the connections whose pings are read as frames.
    ping_intervals: dict[str, float] = field(default_factory=dict)
    # The latest end time of any row. Without it, the period would end at the last `status` event.
    last_end: int = 0
    # Connections whose pings have no timestamps and were timed from --start.
    placed_by_start: set[str] = field(default_factory=set)
    _warned: set[str] = field(default_factory=set)

    def skip(self, file: str, line: int, cause: str) -> None:
        """Report a row that cannot be read. With --strict, raise AvailmonError instead."""
        if self.strict:
            raise AvailmonError(
                f"{file}, line {line}: {cause}\nFix the row, or leave out --strict to skip it."
            )
        self.skipped += 1
        self.last_cause = cause
        if self.skipped <= SHOWN_SKIPS:
            self.tell(f"{file}, line {line}: skipped: {cause}")

    def warn(self, message: str, topic: str | None = None) -> None:
        """Show a warning, unless the same message or `topic` was already shown."""
        if (topic or message) not in self._warned:
            self._warned.add(topic or message)
            self.tell(message)

    def guess(self, file: str, guess: str, options: str) -> None:
        """Show how a file is interpreted, and the options that override it."""
        self.warn(f"{file}: {guess} ({options})")

    def note(self, assumption: str) -> None:
        """Add an assumption to the report. It must not name a file: customers read reports."""
        if assumption not in self.notes:
            self.notes.append(assumption)

    def report_skipped_total(self) -> None:
        """Show the total number of skipped rows, if not all of them were listed."""
        if self.skipped > SHOWN_SKIPS:
            self.tell(f"{self.skipped:,} rows skipped in total; the first {SHOWN_SKIPS} are shown")
