"""Mutes. They stop notifications and change no figure, so they are not in the record."""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from monitor.core.errors import UsageError
from monitor.core.times import DAY, format_time
from monitor.store.database import editing, explained, open_for_reading

_COLUMNS = "name, until, added_at, added_by, reason"


class NotMutedError(UsageError):
    pass


class Mute(NamedTuple):
    """`name` is a connection, a service or a glob."""

    name: str
    until: int
    added_at: int
    added_by: str
    reason: str = ""

    def document(self) -> dict[str, str]:
        return {
            "connection": self.name,
            "until": format_time(self.until),
            "added_at": format_time(self.added_at),
            "added_by": self.added_by,
            "reason": self.reason,
        }


def add_mute(directory: Path, mute: Mute) -> None:
    """Replace any earlier mute of the same name."""
    with editing(directory) as database:
        database.execute("DELETE FROM mutes WHERE until < ?", (mute.added_at - DAY,))
        _write(database, mute)


def end_mute(directory: Path, name: str, now: int) -> Mute:
    """The row stays, so that an outage that ended during the mute is not notified afterwards."""
    with editing(directory) as database:
        found = [each for each in read_mutes(database, now) if each.name == name]
        if not found:
            raise NotMutedError(
                f"there is no mute for {name!r}; give the name or glob as the list of mutes has it"
            )
        _write(database, ended := found[0]._replace(until=now))
    return ended


def list_mutes(directory: Path, now: int) -> list[Mute]:
    """Return the mutes that are in force."""
    with explained(directory), closing(open_for_reading(directory)) as database:
        return read_mutes(database, now)


def read_mutes(database: sqlite3.Connection, ending_after: int) -> list[Mute]:
    query = f"SELECT {_COLUMNS} FROM mutes WHERE until > ? ORDER BY name"
    return [Mute(*row) for row in database.execute(query, (ending_after,))]


def mutes_revision(database: sqlite3.Connection) -> int:
    """Return a number that increases with every change."""
    return int(database.execute("SELECT ifnull(max(id), 0) FROM mutes").fetchone()[0])


def _write(database: sqlite3.Connection, mute: Mute) -> None:
    database.execute(f"REPLACE INTO mutes ({_COLUMNS}) VALUES (?, ?, ?, ?, ?)", mute)
