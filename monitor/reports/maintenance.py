"""Maintenance that is entered beside the configuration, by the command and the routes alike."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import closing
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from pydantic import ValidationError

from monitor.config import Config, parse_duration
from monitor.config.parsing.problems import nearest, schema_problems
from monitor.config.sections.schedule import MaintenanceEntry
from monitor.core.accounting.exclusions import Maintenance, Once
from monitor.core.errors import UsageError
from monitor.core.times import format_time
from monitor.reports.render.wording import DAY_NAMES
from monitor.store import decisions
from monitor.store.database import explained, open_for_reading
from monitor.store.decisions import MaintenanceRecord
from monitor.store.reader import snapshot

_MAX_TEXT = 1000
_MAX_NAMES = 10_000
# Each check of a pattern may go through every known name.
_MAX_CHECKED = 20


class Listing(NamedTuple):
    configured: Sequence[Maintenance]
    records: Sequence[MaintenanceRecord]
    zone: ZoneInfo

    def document(self) -> dict[str, Any]:
        configured = [{"id": None, "source": "config", **_fields(e)} for e in self.configured]
        return {"maintenance": [*configured, *map(record_fields, self.records)]}


def stored_config(directory: Path) -> Config:
    with snapshot(directory, 0) as reader:
        return reader.config


def heard_names(directory: Path) -> set[str]:
    """The connections that the store has events of, without judging any."""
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
    """From the keys of a configured entry, and `duration`. Errors put `prefix` before a key."""
    given = {key: value for key, value in fields.items() if value is not None}
    for key in ("start", "end"):
        if given.get(key) == "now":
            given[key] = format_time(now)
    length = given.pop("duration", None)
    if (length is None) == ("end" not in given):
        raise UsageError(f"give either {prefix}end or {prefix}duration")
    if length is not None:
        if "days" in given:
            raise UsageError(f"a weekly window runs by the clock; give {prefix}end, as in 01:00")
        # Any end that is late enough, until the start has been read.
        given["end"] = "5000-01-01T00:00:00Z"
    try:
        entry = MaintenanceEntry.model_validate(given, context={"zone": config.zone})
    except ValidationError as error:
        problems = schema_problems(MaintenanceEntry, error)
        raise UsageError(
            "\n".join(f"{_spelled(path[0], prefix)}: {message}" for path, message, _ in problems)
        ) from None
    maintenance = entry.maintenance(config.timezone)
    if len(maintenance.names) > _MAX_NAMES:
        raise UsageError(f"that is over {_MAX_NAMES:,} names; use a glob such as 'pvc-*'")
    for name in maintenance.names:
        checked_text(name, _spelled("connections", prefix))
    reason = checked_text(maintenance.reason, f"{prefix}reason")
    if not reason:
        raise UsageError(f"{prefix}reason: say why, as in 'card swap'; reports show it")
    when = maintenance.when
    if length is not None and isinstance(when, Once):
        when = Once(when.start, when.start + _seconds(length, prefix))
    return Maintenance(maintenance.names, when, reason)


def checked_text(value: object, key: str) -> str:
    if not isinstance(value, str) or len(value) > _MAX_TEXT:
        raise UsageError(f"{key}: write text of at most {_MAX_TEXT:,} characters")
    try:
        value.encode()
    except UnicodeEncodeError:
        raise UsageError(f"{key}: is not valid text; write it in UTF-8") from None
    return value.strip()


def unmatched(entry: Maintenance, config: Config, heard: Collection[str]) -> list[str]:
    """Warnings only, since maintenance may be planned for a connection that is yet to come."""
    known = {*heard, *config.connections, *config.services}
    warnings: list[str] = []
    for pattern in [name for name in entry.names if name not in known][:_MAX_CHECKED]:
        if not any(fnmatchcase(name, pattern) for name in known):
            near = "" if warnings else nearest(pattern, known)
            hint = f"; did you mean {near!r}?" if near else ""
            warnings.append(f"{pattern!r} matches no connection or service so far{hint}")
    return warnings


def record_fields(record: MaintenanceRecord) -> dict[str, Any]:
    return {
        "id": record.id,
        "source": "store",
        **_fields(record.maintenance),
        "added_at": format_time(record.added_at),
        "added_by": record.added_by,
        "removed_at": None if record.removed_at is None else format_time(record.removed_at),
        "removed_by": record.removed_by,
        "removal_reason": record.removal_reason,
    }


def _fields(entry: Maintenance) -> dict[str, Any]:
    when = entry.when
    times: dict[str, object]
    if isinstance(when, Once):
        times = {"start": format_time(when.start), "end": format_time(when.end)}
    else:
        times = {
            "days": [DAY_NAMES[day] for day in when.days],
            "start": when.start.isoformat(),
            "end": when.end.isoformat(),
            "timezone": str(when.zone),
        }
    return {"connections": list(entry.names), **times, "reason": entry.reason}


def _seconds(length: object, prefix: str) -> int:
    try:
        seconds = parse_duration(length)
    except ValueError as error:
        raise UsageError(f"{prefix}duration: {error}") from None
    if not seconds:
        raise UsageError(f"{prefix}duration: is no time at all; write one such as 2h")
    return seconds


def _spelled(key: object, prefix: str) -> str:
    return "NAME" if prefix and key == "connections" else f"{prefix}{key}"
