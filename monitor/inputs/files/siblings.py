"""Join the fields of one sample that a file has in different lines, however far apart."""

import sqlite3
from collections.abc import Container

from monitor.core.errors import AvailmonError
from monitor.inputs.mapping.records import Record, text_of


class Siblings:
    """Keeps the `wanted` fields in a temporary database, so that memory does not grow."""

    def __init__(self, wanted: Container[str]) -> None:
        self._wanted = wanted
        self._series: dict[tuple[str, frozenset[tuple[str, str]]], int] = {}
        self._database: sqlite3.Connection | None = None

    def add(self, record: Record) -> None:
        rows = [
            (
                self._series.setdefault(_series_of(record), len(self._series)),
                str(record.time),
                *pair,
            )
            for pair in ((key, text_of(value)) for key, value in record.fields.items())
            if pair[0] in self._wanted and pair[1].isascii() and str(record.time).isascii()
        ]
        if not rows:
            return
        try:
            if self._database is None:
                self._database = sqlite3.connect("")
                self._database.execute(
                    "CREATE TABLE fields (series, time, field, value, "
                    "PRIMARY KEY (series, time, field)) WITHOUT ROWID"
                )
            self._database.executemany("INSERT OR REPLACE INTO fields VALUES (?, ?, ?, ?)", rows)
        except sqlite3.Error as error:
            raise AvailmonError(
                f"cannot write a temporary file: {error}; set TMPDIR to a folder with free space"
            ) from None

    def joined(self, record: Record) -> Record:
        """Return the record with the fields that were added for its series and its time."""
        if self._database is None or not str(record.time).isascii():
            return record
        found = self._database.execute(
            "SELECT field, value FROM fields WHERE series = ? AND time = ?",
            (self._series.get(_series_of(record)), str(record.time)),
        )
        return record._replace(fields={**dict(found), **record.fields})

    def close(self) -> None:
        if self._database:
            self._database.close()


def _series_of(record: Record) -> tuple[str, frozenset[tuple[str, str]]]:
    # In Prometheus each field is a metric, and the record is named after it.
    name = "" if record.name in record.fields else record.name
    return name, frozenset(pair for pair in record.labels.items() if pair != ("phase", "rtt"))
