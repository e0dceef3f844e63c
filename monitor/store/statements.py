"""Closed statements. Their rows are never deleted: a reopening only withdraws the closing."""

import sqlite3
from contextlib import closing
from pathlib import Path

import zstandard

from monitor.store.database import explained, open_for_reading
from monitor.store.record import Decision, add_decision, in_force, read_record

CLOSE, REOPEN = "close", "reopen"
# In the details of a closing: the first second that its figures depend on.
NEEDS_FROM = "needs_from"
# With a statement's digest, the key in `meta` of its adjustments that are not yet carried.
_KEPT = "adjustments:"


def closings_in_force(database: sqlite3.Connection) -> list[Decision]:
    return in_force(read_record(database, CLOSE, REOPEN))


def has_closings(directory: Path) -> bool:
    with explained(directory), closing(open_for_reading(directory)) as database:
        return database.execute("SELECT 1 FROM statements").fetchone() is not None


def revision(database: sqlite3.Connection) -> int:
    """Return a number that changes with each closing and reopening."""
    return len(read_record(database, CLOSE, REOPEN))


def kept_adjustments(database: sqlite3.Connection) -> dict[str, bytes]:
    rows = database.execute("SELECT key, value FROM meta WHERE key GLOB ?", (f"{_KEPT}*",))
    return {key.removeprefix(_KEPT): value for key, value in rows}


def set_kept_adjustments(database: sqlite3.Connection, digest: str, data: bytes | None) -> None:
    if data is None:
        database.execute("DELETE FROM meta WHERE key = ?", (_KEPT + digest,))
    else:
        database.execute("REPLACE INTO meta VALUES (?, ?)", (_KEPT + digest, data))


def add_closing(
    database: sqlite3.Connection, decision: Decision, statement: bytes, evidence: bytes
) -> None:
    """Add the entry of the record and its statement, within the caller's transaction."""
    add_decision(database, decision)
    compress = zstandard.ZstdCompressor(write_checksum=True).compress
    row = (decision.id, compress(statement), compress(evidence))
    database.execute("INSERT INTO statements VALUES (?, ?, ?)", row)


def closed_statement(database: sqlite3.Connection, decision: Decision) -> bytes:
    return _read(database, "statement", decision)


def evidence_file(database: sqlite3.Connection, decision: Decision) -> bytes:
    return _read(database, "evidence", decision)


def _read(database: sqlite3.Connection, column: str, decision: Decision) -> bytes:
    query = f"SELECT {column} FROM statements WHERE decision = ?"
    if row := database.execute(query, (decision.id,)).fetchone():
        # A stream does not trust the size in the frame's header, which may be damaged.
        stream = zstandard.ZstdDecompressor().decompressobj()
        data = stream.decompress(row[0])
        if stream.eof:
            return data
    raise sqlite3.DatabaseError(
        f"the statement of entry {decision.number} is missing or incomplete"
    )
