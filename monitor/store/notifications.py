"""The tables `notified` and `deliveries`, and how far notifications have followed the record."""

import sqlite3
import zlib
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from msgspec import Struct

from monitor.store.database import Statement, Transaction, get_meta, replace_rows, set_meta

_KEY = "notifications"
_NAMES_PER_STATEMENT = 900


class Progress(Struct, frozen=True):
    """The field names are part of the stored format."""

    # When notifications were turned on, and the end of the history that the store had then.
    enabled_at: int
    history_until: int
    # The last entry of the record whose renaming the table `notified` has followed.
    record_number: int


class Delivery(NamedTuple):
    number: int
    receiver: str
    added_at: int
    compressed: bytes

    @classmethod
    def of(cls, number: int, receiver: str, now: int, message: bytes) -> "Delivery":
        return cls(number, receiver, now, zlib.compress(message, 1))

    def message(self) -> bytes:
        return zlib.decompress(self.compressed)


def read_progress(database: sqlite3.Connection) -> Progress | None:
    progress: Progress | None = get_meta(database, _KEY, Progress, None)
    return progress


def save_progress(progress: Progress) -> Statement:
    return set_meta(_KEY, progress)


def read_notified(database: sqlite3.Connection) -> list[tuple[str, bytes]]:
    return database.execute("SELECT name, state FROM notified").fetchall()


def save_notified(states: Mapping[str, bytes | None]) -> Transaction:
    """None deletes the row of a name."""
    rows = [(name, state) for name, state in states.items() if state]
    gone = [name for name, state in states.items() if not state]
    transaction = list(replace_rows("notified", rows))
    for first in range(0, len(gone), _NAMES_PER_STATEMENT):
        names = gone[first : first + _NAMES_PER_STATEMENT]
        marks = ",".join("?" * len(names))
        transaction.append((f"DELETE FROM notified WHERE name IN ({marks})", names))
    return transaction


def read_deliveries(database: sqlite3.Connection) -> list[Delivery]:
    rows = database.execute("SELECT id, receiver, added_at, message FROM deliveries ORDER BY id")
    return [Delivery(*row) for row in rows]


def add_deliveries(deliveries: list[Delivery]) -> Transaction:
    return list(replace_rows("deliveries", deliveries))


def remove_deliveries(deliveries: Iterable[Delivery]) -> Transaction:
    return [("DELETE FROM deliveries WHERE id = ?", (each.number,)) for each in deliveries]
