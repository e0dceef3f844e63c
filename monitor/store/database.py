"""Opening a store's directory and its database, and saying why that failed."""

import fcntl
import os
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, TextIO, TypeAlias

import msgspec
from zstandard import ZstdError

from monitor.core.errors import AvailmonError
from monitor.store import schema

DATABASE_NAME = "availmon.db"

Statement: TypeAlias = tuple[str, Sequence[object]]
Transaction: TypeAlias = list[Statement]

_MAX_PARAMETERS = 999
_WAL_LIMIT = 64 * 2**20
_LOCK_WAIT = 15


class StoreError(AvailmonError):
    pass


@contextmanager
def explained(directory: Path) -> Iterator[None]:
    """Turn the faults of reading or writing a store into a cause and a mend."""
    try:
        yield
    except sqlite3.OperationalError as error:
        fix = {
            sqlite3.SQLITE_BUSY: "another program holds a lock on it; try again when that is done",
            sqlite3.SQLITE_FULL: "free some space on its disk",
        }.get(error.sqlite_errorcode & 0xFF, "check its permissions, its disk and its free space")
        raise StoreError(f"cannot use the store {directory} ({error}); {fix}") from None
    except (sqlite3.DatabaseError, msgspec.DecodeError, ZstdError) as error:
        raise damaged(directory, str(error)) from None


def damaged(directory: Path, detail: str) -> StoreError:
    return StoreError(
        f"the store {directory} is damaged ({detail}), and was left as it is; "
        "restore it from a backup, or move it aside to start afresh"
    )


def lock(directory: Path) -> TextIO:
    """Claim the store for one daemon, until the returned file is closed or the process ends."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        file = (directory / "lock").open("a+")
    except OSError as error:
        raise StoreError(
            f"cannot use {directory} as the store ({error.strerror}); "
            "name a writable directory with --store or store.path"
        ) from None
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        with file:
            file.seek(0)
            holder = file.read(20).strip()
        raise StoreError(
            f"the store {directory} is in use by another availmon (process {holder}); "
            "stop that one, or give this one its own store with --store"
        ) from None
    file.truncate(0)
    os.write(file.fileno(), f"{os.getpid()}\n".encode())
    return file


def open_for_daemon(directory: Path) -> sqlite3.Connection:
    """Create, check and migrate. The caller holds the lock."""
    path = directory / DATABASE_NAME
    if not path.exists():
        _create(path)
    # Checked without write access: closing a writer would fold the WAL into a damaged file.
    with closing(_connect(directory, "ro")) as probe:
        check_integrity(probe, directory)
    database = _writable(directory, lock_wait=1)
    database.execute("PRAGMA journal_mode = WAL")
    database.execute(f"PRAGMA journal_size_limit = {_WAL_LIMIT}")
    schema.migrate(database)
    return database


def check_integrity(database: sqlite3.Connection, directory: Path) -> None:
    verdict = database.execute("PRAGMA quick_check(1)").fetchone()[0]
    if verdict != "ok":
        raise damaged(directory, " ".join(verdict.split()))


def open_for_reading(directory: Path) -> sqlite3.Connection:
    """A store in an older format is migrated in a temporary copy, and itself left alone."""
    database = _connect(directory, "ro")
    if schema.format_version(database) < len(schema.MIGRATIONS):
        with closing(database):
            copy = sqlite3.connect("", isolation_level=None)
            database.backup(copy)
        schema.migrate(copy)
        return copy
    return database


@contextmanager
def editing(directory: Path) -> Iterator[sqlite3.Connection]:
    """One durable transaction, from beside the daemon or without it."""
    with explained(directory), closing(_writable(directory, _LOCK_WAIT)) as database:
        if schema.format_version(database) < len(schema.MIGRATIONS):
            with lock(directory):
                schema.migrate(database)
        with database:
            database.execute("BEGIN IMMEDIATE")
            yield database


def commit(database: sqlite3.Connection, transaction: Transaction) -> None:
    with database:
        database.execute("BEGIN IMMEDIATE")
        for statement, parameters in transaction:
            database.execute(statement, parameters)


def replace_rows(table: str, rows: Sequence[Sequence[object]]) -> Iterable[Statement]:
    """Many rows to a statement: the writer thread waits for the GIL after each one that it runs."""
    if rows:
        placeholder = f"({','.join('?' * len(rows[0]))})"
        size = _MAX_PARAMETERS // len(rows[0])
        for first in range(0, len(rows), size):
            some = rows[first : first + size]
            values = ",".join([placeholder] * len(some))
            yield f"REPLACE INTO {table} VALUES {values}", list(chain.from_iterable(some))


def set_meta(key: str, value: object) -> Statement:
    return "REPLACE INTO meta VALUES (?, ?)", (key, msgspec.json.encode(value))


def get_meta(database: sqlite3.Connection, key: str, kind: Any, default: Any) -> Any:
    row = database.execute("SELECT value FROM meta WHERE key = ?", (key,)).fetchone()
    return default if row is None else msgspec.json.decode(row[0], type=kind)


def sync_directory(directory: Path) -> None:
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _create(path: Path) -> None:
    """Made aside and renamed, so that an empty file is known to be damage, not a new store."""
    if Path(f"{path}-wal").exists():
        raise damaged(path.parent, f"{DATABASE_NAME} is missing, though its WAL is there")
    draft = path.with_suffix(".new")
    for leftover in (draft, Path(f"{draft}-journal")):
        leftover.unlink(missing_ok=True)
    with closing(sqlite3.connect(draft, isolation_level=None)) as database:
        database.execute("PRAGMA auto_vacuum = INCREMENTAL")
        schema.migrate(database)
    draft.rename(path)
    sync_directory(path.parent)


def _writable(directory: Path, lock_wait: float) -> sqlite3.Connection:
    database = _connect(directory, "rw", lock_wait)
    database.execute("PRAGMA synchronous = FULL")
    # Some builds zero freed pages by default, which would write the journal twice.
    database.execute("PRAGMA secure_delete = OFF")
    return database


def _connect(directory: Path, mode: str, lock_wait: float = _LOCK_WAIT) -> sqlite3.Connection:
    path = directory / DATABASE_NAME
    if not path.is_file():
        raise StoreError(
            f"there is no store in {directory}; "
            "name the daemon's directory with --store, or start `availmon run` to make one"
        )
    uri = f"{path.absolute().as_uri()}?mode={mode}"
    # A WAL reader must be able to make its index file. With no WAL, no daemon is writing.
    if mode == "ro" and not os.access(directory, os.W_OK) and not Path(f"{path}-wal").exists():
        uri += "&immutable=1"
    database = sqlite3.connect(
        uri, lock_wait, isolation_level=None, check_same_thread=False, uri=True
    )
    try:
        if database.execute("PRAGMA application_id").fetchone()[0] != schema.APPLICATION_ID:
            raise damaged(directory, f"{DATABASE_NAME} is empty, or is another program's")
        version = schema.format_version(database)
        if version > len(schema.MIGRATIONS):
            raise StoreError(
                f"the store {directory} has format {version}, and this availmon reads up to "
                f"{len(schema.MIGRATIONS)}; upgrade availmon"
            )
    except BaseException:
        database.close()
        raise
    return database
