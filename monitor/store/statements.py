"""Closed statements. Their rows are never deleted: a reopening only withdraws the closing."""

import sqlite3

import zstandard

from monitor.store.record import Decision, add_decision, in_force, read_record

CLOSE, REOPEN = "close", "reopen"


def closings_in_force(database: sqlite3.Connection) -> list[Decision]:
    return in_force(read_record(database, CLOSE, REOPEN))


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
