"""Maintenance entries that are kept in the store. The command and the HTTP routes share this."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from pydantic import ValidationError

from monitor.config import Config, parse_duration
from monitor.config.parsing.problems import nearest, schema_problems
from monitor.config.sections.schedule import MaintenanceEntry
from monitor.core.accounting.exclusions import Maintenance
from monitor.core.accounting.windows import Once, Recurring
from monitor.core.errors import UsageError
from monitor.core.times import FOREVER, format_time, parse_time
from monitor.reports.render.schedules import month_day
from monitor.reports.render.wording import DAY_NAMES
from monitor.store import decisions
from monitor.store.database import explained, open_for_reading
from monitor.store.decisions import MaintenanceRecord
from monitor.store.maintenance_endings import record_in_force
from monitor.store.reader import snapshot

_MAX_TEXT_LENGTH = 1000
_MAX_NAMES = 10_000
# Checking one pattern can mean comparing it with every known name.
_MAX_CHECKED_PATTERNS = 20


class Listing(NamedTuple):
    configured: Sequence[Maintenance]
    records: Sequence[MaintenanceRecord]
    zone: ZoneInfo

    def document(self) -> dict[str, Any]:
        configured = [{"id": None, "source": "config", **entry_fields(e)} for e in self.configured]
        return {"maintenance": [*configured, *map(record_fields, self.records)]}


@dataclass(frozen=True)
class Change:
    """The entries that a command adds to the store, and those that it takes out."""

    added: Sequence[Maintenance] = ()
    removed: Sequence[Maintenance] = ()

    @classmethod
    def of_ending(cls, entry: Maintenance, ended: Maintenance, at: int, now: int) -> "Change":
        """Return what an ending changes in the past."""
        return cls([ended], [entry]) if at < now else cls()

    def reaches_before(self, now: int) -> bool:
        windows = (entry.when for entry in (*self.added, *self.removed))
        return any((w.start if isinstance(w, Once) else w.since) < now for w in windows)


def recurs_in_all_past(entry: Maintenance) -> bool:
    return isinstance(entry.when, Recurring) and entry.when.since == -FOREVER


def no_preview(cause: str) -> str:
    return f"the effect on past figures and verdicts could not be computed ({cause})"


def stored_record(directory: Path, number: int) -> MaintenanceRecord:
    with explained(directory), closing(open_for_reading(directory)) as database:
        return record_in_force(database, number)


def stored_config(directory: Path) -> Config:
    with snapshot(directory, 0) as reader:
        return reader.config


def measured_names(directory: Path) -> set[str]:
    """Return the names of the connections that have events in the store, without loading them."""
    names: set[str] = set()

    def note(name: str) -> bool:
        names.add(name)
        return False

    with snapshot(directory, 0) as reader:
        reader.read(note)
    return names


def listing(directory: Path, config: Config, *, with_removed: bool) -> Listing:
    with explained(directory), closing(open_for_reading(directory)) as database:
        records = decisions.maintenance_records(database)
    return Listing(
        [entry.maintenance(config.timezone) for entry in config.maintenance],
        [record for record in records if with_removed or record.removed_at is None],
        config.zone,
    )


def parse(fields: Mapping[str, object], config: Config, now: int, prefix: str = "") -> Maintenance:
    """Build an entry from the keys of a configured entry, where `duration` may replace `end`.

    Error messages put `prefix` before each key.
    """
    given = {key: value for key, value in fields.items() if value is not None}
    for key in ("start", "end", "from", "until"):
        if given.get(key) == "now":
            given[key] = format_time(now)
    length = given.pop("duration", None)
    if (length is None) == ("end" not in given):
        raise UsageError(f"give either {prefix}end or {prefix}duration")
    if length is not None:
        if "days" in given:
            raise UsageError(
                f"a recurring window cannot have a duration; give {prefix}end, as in 01:00"
            )
        # A temporary end, for validation. The real end is calculated from the start below.
        given["end"] = "5000-01-01T00:00:00Z"
    try:
        entry = MaintenanceEntry.model_validate(given, context={"zone": config.zone, "now": now})
    except ValidationError as error:
        problems = schema_problems(MaintenanceEntry, error)
        raise UsageError(
            "\n".join(
                f"{_option_name(path[0], prefix)}: {message}" if path else message
                for path, message, _ in problems
            )
        ) from None
    maintenance = entry.maintenance(config.timezone)
    if len(maintenance.names) > _MAX_NAMES:
        raise UsageError(f"there are more than {_MAX_NAMES:,} names; use a glob such as 'pvc-*'")
    for name in maintenance.names:
        checked_text(name, _option_name("connections", prefix))
    reason = checked_text(maintenance.reason, f"{prefix}reason")
    if not reason:
        raise UsageError(f"{prefix}reason: give a reason for the reports, such as 'card swap'")
    when = maintenance.when
    if length is not None and isinstance(when, Once):
        when = Once(when.start, when.start + _seconds(length, prefix))
    return Maintenance(maintenance.names, when, reason)


def parse_end(text: object, entry: Maintenance, config: Config, now: int, key: str) -> int:
    """Return the new end of an entry. Like `until`, it is in the entry's own time zone."""
    zone = config.zone if isinstance(entry.when, Once) else entry.when.zone
    written = checked_text(str(text) if isinstance(text, int | float) else text, key)
    try:
        return int(parse_time(written, zone, now))
    except ValueError as error:
        raise UsageError(f"{key}: {error}") from None


def checked_text(value: object, key: str) -> str:
    if not isinstance(value, str) or len(value) > _MAX_TEXT_LENGTH:
        raise UsageError(f"{key}: write text of at most {_MAX_TEXT_LENGTH:,} characters")
    try:
        value.encode()
    except UnicodeEncodeError:
        raise UsageError(f"{key}: is not valid text; write it in UTF-8") from None
    return value.strip()


def unmatched(entry: Maintenance, config: Config, measured: Collection[str]) -> list[str]:
    """Return a warning for each name that matches nothing.

    It is not an error, because maintenance may be planned for a future connection.
    """
    known = {*measured, *config.configured_connections, *config.services}
    warnings: list[str] = []
    for pattern in [name for name in entry.names if name not in known][:_MAX_CHECKED_PATTERNS]:
        if not any(fnmatchcase(name, pattern) for name in known):
            near = "" if warnings else nearest(pattern, known)
            hint = f"; did you mean {near!r}?" if near else ""
            warnings.append(f"{pattern!r} matches no connection or service so far{hint}")
    return warnings


def record_fields(record: MaintenanceRecord) -> dict[str, Any]:
    return {
        "id": record.id,
        "source": "store",
        **entry_fields(record.maintenance),
        "added_at": format_time(record.added_at),
        "added_by": record.added_by,
        "removed_at": None if record.removed_at is None else format_time(record.removed_at),
        "removed_by": record.removed_by,
        "removal_reason": record.removal_reason,
    }


def entry_fields(entry: Maintenance) -> dict[str, Any]:
    when = entry.when
    times: dict[str, object]
    if isinstance(when, Once):
        times = {"start": format_time(when.start), "end": format_time(when.end)}
    else:
        times = {
            "days": [*(DAY_NAMES[day] for day in when.days), *map(month_day, when.month_days)],
            "start": when.start.isoformat(),
            "end": when.end.isoformat(),
            "timezone": str(when.zone),
            "from": None if when.since == -FOREVER else format_time(when.since),
            "until": None if when.until == FOREVER else format_time(when.until),
        }
    return {"connections": list(entry.names), **times, "reason": entry.reason}


def _seconds(length: object, prefix: str) -> int:
    try:
        seconds = parse_duration(length)
    except ValueError as error:
        raise UsageError(f"{prefix}duration: {error}") from None
    if not seconds:
        raise UsageError(f"{prefix}duration: must be longer than 0 s, such as 2h")
    return seconds


def _option_name(key: object, prefix: str) -> str:
    return "NAME" if prefix and key == "connections" else f"{prefix}{key}"
