"""Open a store's directory and database, and explain any errors."""

import fcntl
import filecmp
import logging
import os
import shutil
import sqlite3
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import chain, count
from pathlib import Path
from typing import Any, TextIO, TypeAlias

import msgspec
from zstandard import ZstdError

from monitor.core.errors import AvailmonError
from monitor.store import schema

log = logging.getLogger(__name__)

DATABASE_NAME = "availmon.db"

Statement: TypeAlias = tuple[str, Sequence[object]]
Transaction: TypeAlias = list[Statement]

_MAX_PARAMETERS = 999
_WAL_LIMIT = 64 * 2**20
_LOCK_WAIT = 15
_OLDER_DAEMON = "the store has an older format, so restart that daemon with this release first"


class StoreError(AvailmonError):
    pass


@contextmanager
def explained(directory: Path) -> Iterator[None]:
    """Convert errors from reading or writing a store to a StoreError with the cause and a fix."""
    try:
        yield
    except sqlite3.OperationalError as error:
        fix = {
            sqlite3.SQLITE_BUSY: "another program has locked it; try again when that one is done",
            sqlite3.SQLITE_FULL: "free some space on its disk",
        }.get(error.sqlite_errorcode & 0xFF, "check its permissions, its disk and its free space")
        raise StoreError(f"cannot use the store {directory} ({error}); {fix}") from None
    except (sqlite3.DatabaseError, msgspec.DecodeError, ZstdError) as error:
        raise damaged(directory, str(error)) from None


def damaged(directory: Path, detail: str) -> StoreError:
    return StoreError(
        f"the store {directory} is damaged ({detail}); availmon has not changed it; "
        "restore it from a backup, or move it away to start with an empty store"
    )


def lock(
    directory: Path, fix: str = "stop that process, or name a different store with --store"
) -> TextIO:
    """Lock the store for one daemon, until the returned file is closed or the process ends."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        file = (directory / "lock").open("a+")
    except OSError as error:
        raise StoreError(
            f"cannot use {directory} as the store ({error.strerror}); "
            "name a writable directory with --store or store.path"
        ) from None
    # A report holds the lock for a moment, in `has_daemon`.
    if not (_try_lock(file, fcntl.LOCK_EX) or _try_lock(file, fcntl.LOCK_EX, after=0.2)):
        with file:
            file.seek(0)
            holder = file.read(20).strip()
        raise StoreError(
            f"the store {directory} is in use by another availmon (process {holder}); {fix}"
        )
    file.truncate(0)
    os.write(file.fileno(), f"{os.getpid()}\n".encode())
    return file


def has_daemon(directory: Path) -> bool:
    with suppress(OSError), (directory / "lock").open() as file:
        return not _try_lock(file, fcntl.LOCK_SH)
    return False


def _try_lock(file: TextIO, kind: int, after: float = 0) -> bool:
    if after:
        time.sleep(after)
    try:
        fcntl.flock(file, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def open_for_daemon(directory: Path) -> sqlite3.Connection:
    """Create the database if needed, check it and migrate it. The caller must hold the lock."""
    path = directory / DATABASE_NAME
    if not path.exists():
        _create(path)
    # Check in read-only mode. Closing a writable connection would copy the WAL into the database
    # file, and a damaged file must not be changed.
    with closing(_connect(directory, "ro")) as read_only:
        check_integrity(read_only, directory)
    _migrate(directory)
    database = _writable(directory, lock_wait=1)
    # A store that a daemon has used is in WAL mode, but its backup is not. The broker does not
    # send again what the original store acknowledged after the backup.
    if database.execute("PRAGMA journal_mode").fetchone()[0] != "wal":
        database.execute(*set_meta("messages_lost", True))
    database.execute("PRAGMA journal_mode = WAL")
    database.execute(f"PRAGMA journal_size_limit = {_WAL_LIMIT}")
    return database


def check_integrity(database: sqlite3.Connection, directory: Path) -> None:
    result = database.execute("PRAGMA quick_check(1)").fetchone()[0]
    if result != "ok":
        raise damaged(directory, " ".join(result.split()))


def open_for_reading(directory: Path) -> sqlite3.Connection:
    """If the store has an older format, migrate a temporary copy. The store is not changed."""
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
    """Make changes in one durable transaction, whether or not the daemon is running."""
    with explained(directory):
        if _stored_format(directory) < len(schema.MIGRATIONS):
            with lock(directory, _OLDER_DAEMON):
                _migrate(directory)
        with closing(_writable(directory, _LOCK_WAIT)) as database, database:
            database.execute("BEGIN IMMEDIATE")
            yield database


def copy_database(directory: Path, copy: Path) -> None:
    """Write a consistent, checked and synced copy in the store's own format, or else no file."""
    with closing(_connect(directory, "ro")) as source:
        copy.parent.mkdir(parents=True, exist_ok=True)
        _remove_database(copy)
        try:
            with closing(sqlite3.connect(copy, isolation_level=None)) as target:
                # Copy in one step. That is one read transaction, so the copy is consistent.
                source.backup(target)
                target.execute("PRAGMA journal_mode = DELETE")
                check_integrity(target, directory)
            with copy.open("rb") as written:
                os.fsync(written.fileno())
        except BaseException:
            _remove_database(copy)
            raise


def commit(database: sqlite3.Connection, transaction: Transaction) -> None:
    with database:
        database.execute("BEGIN IMMEDIATE")
        for statement, parameters in transaction:
            database.execute(statement, parameters)


def compact(database: sqlite3.Connection) -> None:
    """Remove free pages, and empty the WAL, so that the files no longer hold deleted rows.

    A reader can prevent the second step. SQLite then reuses the WAL later.
    """
    database.executescript("PRAGMA incremental_vacuum; PRAGMA wal_checkpoint(TRUNCATE)")


def replace_rows(table: str, rows: Sequence[Sequence[object]]) -> Iterable[Statement]:
    """Put many rows in each statement, because the writer thread waits for the GIL after each."""
    if rows:
        placeholder = f"({','.join('?' * len(rows[0]))})"
        size = _MAX_PARAMETERS // len(rows[0])
        for first in range(0, len(rows), size):
            batch = rows[first : first + size]
            values = ",".join([placeholder] * len(batch))
            yield f"REPLACE INTO {table} VALUES {values}", list(chain.from_iterable(batch))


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
    """Create the database under a temporary name, then rename it.

    A database file is therefore never empty when it is new, and an empty file means damage.
    """
    if Path(f"{path}-wal").exists():
        raise damaged(path.parent, f"{DATABASE_NAME} is missing, but {DATABASE_NAME}-wal exists")
    draft = path.with_suffix(".new")
    _remove_database(draft)
    with closing(sqlite3.connect(draft, isolation_level=None)) as database:
        database.execute("PRAGMA auto_vacuum = INCREMENTAL")
        schema.migrate(database)
    draft.rename(path)
    sync_directory(path.parent)


def _remove_database(path: Path) -> None:
    for suffix in ("", "-journal", "-wal", "-shm"):
        Path(f"{path}{suffix}").unlink(missing_ok=True)


def _stored_format(directory: Path) -> int:
    with closing(_connect(directory, "ro")) as database:
        return schema.format_version(database)


def _migrate(directory: Path) -> None:
    """Back up a store of an older format, and then migrate it. The caller must hold the lock."""
    old, new = _stored_format(directory), len(schema.MIGRATIONS)
    if old == new:
        return
    try:
        backup = _back_up_before_migration(directory, old)
    except (OSError, sqlite3.OperationalError) as error:
        size = sum(path.stat().st_size for path in directory.glob(f"{DATABASE_NAME}*"))
        raise StoreError(
            f"cannot back up the store {directory} before its migration to format {new} ({error}); "
            f"the store has not changed; the backup needs up to {size:,} bytes of free space "
            "and write permission in that directory"
        ) from None
    log.warning(
        "migrating the store from format %d to format %d; %s is a backup that the previous "
        "release can open; you may delete it when you no longer need that release",
        old,
        new,
        backup,
    )
    with closing(_writable(directory, _LOCK_WAIT)) as database:
        schema.migrate(database)


def _back_up_before_migration(directory: Path, version: int) -> Path:
    """Return the directory of the backup. An earlier backup is never overwritten."""
    draft = directory / "backup.partial" / DATABASE_NAME
    try:
        copy_database(directory, draft)
        shutil.copymode(directory / DATABASE_NAME, draft)
        sync_directory(draft.parent)
        for number in count(1):
            backup = directory / f"backup-format-{version}{f'.{number}' if number > 1 else ''}"
            earlier = backup / DATABASE_NAME
            if not backup.exists():
                draft.parent.rename(backup)
                break
            # A migration that fails at every start must not fill the disk with equal copies.
            if earlier.is_file() and filecmp.cmp(draft, earlier, shallow=False):
                break
    finally:
        shutil.rmtree(draft.parent, ignore_errors=True)
    sync_directory(directory)
    return backup


def _writable(directory: Path, lock_wait: float) -> sqlite3.Connection:
    database = _connect(directory, "rw", lock_wait)
    database.execute("PRAGMA synchronous = FULL")
    # FAST zeroes deleted rows only in pages that are written anyway. Zeroing freed pages too, as
    # some builds do by default, would write the journal twice. `compact` removes those pages.
    database.execute("PRAGMA secure_delete = FAST")
    return database


def _connect(directory: Path, mode: str, lock_wait: float = _LOCK_WAIT) -> sqlite3.Connection:
    path = directory / DATABASE_NAME
    if not path.is_file():
        raise StoreError(
            f"there is no store in {directory}; "
            "name the daemon's directory with --store, or start `availmon run` to create a store"
        )
    uri = f"{path.absolute().as_uri()}?mode={mode}"
    # To read in WAL mode, SQLite must create an index file. If there is no WAL, no daemon is
    # writing, so a read-only directory can be opened as immutable instead.
    if mode == "ro" and not os.access(directory, os.W_OK) and not Path(f"{path}-wal").exists():
        uri += "&immutable=1"
    database = sqlite3.connect(
        uri, lock_wait, isolation_level=None, check_same_thread=False, uri=True
    )
    try:
        if database.execute("PRAGMA application_id").fetchone()[0] != schema.APPLICATION_ID:
            raise damaged(directory, f"{DATABASE_NAME} is empty, or belongs to another program")
        version = schema.format_version(database)
        if version > len(schema.MIGRATIONS):
            raise StoreError(
                f"the store {directory} has format {version}, but this version of availmon "
                f"reads only formats up to {len(schema.MIGRATIONS)}; upgrade availmon"
            )
    except BaseException:
        database.close()
        raise
    return database
