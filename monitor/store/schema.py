"""The store's tables, defined as a list of migrations.

A released migration never changes. Each new format adds one, so the format version is the number of
migrations.
"""

import sqlite3

from monitor.store.record_migration import fill_record

APPLICATION_ID = int.from_bytes(b"avmn")

MIGRATIONS: list[tuple[str, ...]] = [
    (
        "CREATE TABLE meta (key TEXT PRIMARY KEY, value BLOB NOT NULL)",
        # Each row is one group commit. A row without messages shows that the daemon was running.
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
    (
        # These columns are NULL in the retirements that were entered with format 1.
        "ALTER TABLE retirements ADD COLUMN added_at INTEGER",
        "ALTER TABLE retirements ADD COLUMN added_by TEXT",
        "ALTER TABLE retirements ADD COLUMN reason TEXT",
        "ALTER TABLE retirements ADD COLUMN undone_by TEXT",
        "ALTER TABLE retirements ADD COLUMN undo_reason TEXT",
        # Rows are only added. `changes` has the connections, their rules and the effect on each.
        """CREATE TABLE reevaluations (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            since INTEGER NOT NULL, until INTEGER NOT NULL, changes BLOB NOT NULL,
            added_at INTEGER NOT NULL, added_by TEXT NOT NULL, reason TEXT NOT NULL)""",
        "ALTER TABLE journal ADD COLUMN caught_up INTEGER NOT NULL DEFAULT 0",
        """CREATE TABLE set_aside (
            until INTEGER NOT NULL, name TEXT NOT NULL, removed BLOB NOT NULL)""",
        """CREATE TABLE imports (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            since INTEGER NOT NULL, until INTEGER NOT NULL, origin TEXT NOT NULL,
            effects BLOB NOT NULL,
            added_at INTEGER NOT NULL, added_by TEXT NOT NULL, reason TEXT NOT NULL)""",
        # The imported evidence that no checkpoint includes yet.
        """CREATE TABLE imported (
            id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT NOT NULL, part BLOB NOT NULL)""",
    ),
    (
        # Each row is a page of bins. `total` is their sum.
        """CREATE TABLE quality (
            id INTEGER PRIMARY KEY, connection INTEGER NOT NULL, stream INTEGER NOT NULL,
            since INTEGER NOT NULL, until INTEGER NOT NULL, width INTEGER NOT NULL,
            total BLOB NOT NULL, bins BLOB NOT NULL)""",
        "CREATE INDEX quality_by_time ON quality (connection, stream, until, since)",
        # Earlier formats kept no delay or loss, so their last few messages must not give any.
        "ALTER TABLE journal ADD COLUMN has_quality INTEGER NOT NULL DEFAULT 0",
        """CREATE TABLE record (
            number INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL UNIQUE, kind TEXT NOT NULL,
            added_at INTEGER, added_by TEXT, reason TEXT NOT NULL, summary TEXT NOT NULL,
            names TEXT NOT NULL, since INTEGER, until INTEGER, details TEXT NOT NULL,
            withdraws TEXT)""",
        "CREATE INDEX record_by_kind ON record (kind)",
        *(
            f"""CREATE TRIGGER record_{name} BEFORE {event}
                BEGIN SELECT RAISE(ABORT, 'entries of the record are only added'); END"""
            for name, event in (
                ("no_update", "UPDATE ON record"),
                ("no_delete", "DELETE ON record"),
                # REPLACE deletes a row without running the trigger for DELETE.
                (
                    "no_replace",
                    "INSERT ON record WHEN EXISTS "
                    "(SELECT 1 FROM record WHERE id = NEW.id OR number = NEW.number)",
                ),
            )
        ),
        # `decision` is the id of the closing in the record.
        """CREATE TABLE statements (
            decision TEXT PRIMARY KEY, statement BLOB NOT NULL, evidence BLOB NOT NULL)""",
        """CREATE TABLE mutes (
            id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT NOT NULL UNIQUE, until INTEGER NOT NULL,
            added_at INTEGER NOT NULL, added_by TEXT NOT NULL, reason TEXT NOT NULL)""",
        # What the receivers of notifications know about each name.
        "CREATE TABLE notified (name TEXT PRIMARY KEY, state BLOB NOT NULL) WITHOUT ROWID",
        # The messages that their receivers have not yet accepted.
        """CREATE TABLE deliveries (
            id INTEGER PRIMARY KEY, receiver TEXT NOT NULL, added_at INTEGER NOT NULL,
            message BLOB NOT NULL)""",
    ),
]
# What a migration does after its statements, by the format that it leads to.
_CONVERSIONS = {3: fill_record}


def format_version(database: sqlite3.Connection) -> int:
    return int(database.execute("PRAGMA user_version").fetchone()[0])


def migrate(database: sqlite3.Connection) -> None:
    """Each migration is one transaction, so a crash never leaves a store between two formats."""
    for version in range(format_version(database), len(MIGRATIONS)):
        with database:
            database.execute("BEGIN IMMEDIATE")
            for statement in MIGRATIONS[version]:
                database.execute(statement)
            if convert := _CONVERSIONS.get(version + 1):
                convert(database)
            database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            database.execute(f"PRAGMA user_version = {version + 1}")
