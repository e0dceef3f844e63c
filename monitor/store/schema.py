"""The store's tables, as the steps that lead to them.

A released step never changes. A new format adds a step, and the format version is their number.
"""

import sqlite3

APPLICATION_ID = int.from_bytes(b"avmn")

MIGRATIONS: list[tuple[str, ...]] = [
    (
        "CREATE TABLE meta (key TEXT PRIMARY KEY, value BLOB NOT NULL)",
        # A row is one group commit; an empty one shows that the daemon was still watching.
        """CREATE TABLE journal (
            sequence INTEGER PRIMARY KEY, horizon INTEGER NOT NULL, messages BLOB NOT NULL)""",
        "CREATE TABLE eras (id INTEGER PRIMARY KEY, rules BLOB NOT NULL)",
        """CREATE TABLE connections (
            id INTEGER PRIMARY KEY, name TEXT NOT NULL, state BLOB NOT NULL)""",
        """CREATE TABLE evidence (
            connection INTEGER, stream INTEGER, start INTEGER, runs BLOB NOT NULL,
            PRIMARY KEY (connection, stream, start))""",
        """CREATE TABLE ledgers (
            connection INTEGER, page INTEGER, runs BLOB NOT NULL,
            PRIMARY KEY (connection, page))""",
        """CREATE TABLE calls (
            name TEXT, direction TEXT, start INTEGER, until INTEGER NOT NULL,
            attempts REAL NOT NULL, failed REAL NOT NULL, time REAL NOT NULL,
            PRIMARY KEY (name, direction, start)) WITHOUT ROWID""",
        """CREATE TABLE retirements (
            id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT NOT NULL, type TEXT,
            since INTEGER NOT NULL, until INTEGER NOT NULL, undone_at INTEGER)""",
        """CREATE TABLE maintenance (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            names TEXT NOT NULL, schedule TEXT NOT NULL, reason TEXT NOT NULL,
            added_at INTEGER NOT NULL, added_by TEXT NOT NULL,
            removed_at INTEGER, removed_by TEXT, removal_reason TEXT)""",
    ),
]


def format_version(database: sqlite3.Connection) -> int:
    return int(database.execute("PRAGMA user_version").fetchone()[0])


def migrate(database: sqlite3.Connection) -> None:
    """Each step is one transaction, so a crash leaves a store in one format or the next."""
    for version in range(format_version(database), len(MIGRATIONS)):
        with database:
            database.execute("BEGIN IMMEDIATE")
            for statement in MIGRATIONS[version]:
                database.execute(statement)
            database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            database.execute(f"PRAGMA user_version = {version + 1}")
