"""A store of the first release is backed up before it is migrated."""

import resource
import signal
import subprocess
import sys

import pytest

from monitor.store import database, schema
from monitor.store.backup import back_up
from tests.store.test_formats import END, FORMATS, unpack
from tests.support.processes import availmon
from tests.support.stores import driven_store, stored_rows

# Migrates the store, and is killed just before its Nth call that opens, syncs, renames or commits.
KILLED_MIGRATION = """
import os, pathlib, sys
from monitor.store import database

def count(frame, event, function):
    global left
    if event == "c_call" and function.__name__ in ("backup", "fsync", "rename", "execute"):
        left -= 1
        if left == 0:
            os.kill(os.getpid(), 9)

left = int(sys.argv[2])
sys.setprofile(count)
database._migrate(pathlib.Path(sys.argv[1]))
"""


@pytest.fixture
def store(tmp_path):
    (tmp_path / "store").mkdir()
    unpack(FORMATS[0], tmp_path / "store")
    return tmp_path / "store"


def backups(store):
    return sorted(path.name for path in store.glob("backup*"))


def test_the_daemon_leaves_a_backup_in_the_old_format_once(store, caplog):
    before = stored_rows(store)
    for _ in range(2):
        with driven_store(store, END):
            pass
    assert backups(store) == ["backup-format-1"]
    assert stored_rows(store / "backup-format-1") == before
    assert stored_rows(store)[0] == len(schema.MIGRATIONS)
    assert caplog.text.count(f"{store / 'backup-format-1'} is a backup") == 1
    assert "you may delete it" in caplog.text


def test_a_command_that_writes_also_makes_the_backup_and_names_it(store):
    before = stored_rows(store)
    done = availmon("retire", "path-0", "--store", store)
    assert (done.returncode, "backup-format-1 is a backup" in done.stderr) == (0, True)
    assert stored_rows(store / "backup-format-1") == before


def test_a_command_does_not_migrate_the_store_of_a_running_older_daemon(store):
    with database.lock(store):
        done = availmon("retire", "path-0", "--store", store)
    assert (done.returncode, "restart that daemon with this release" in done.stderr) == (1, True)
    assert (stored_rows(store)[0], backups(store)) == (1, [])


def test_a_new_store_needs_no_backup(tmp_path):
    with driven_store(tmp_path, END):
        assert backups(tmp_path) == []


def test_the_backup_command_keeps_the_format(store, tmp_path):
    back_up(store, tmp_path / "copy")
    assert stored_rows(tmp_path / "copy") == stored_rows(store)


def test_an_earlier_backup_with_other_contents_is_kept(store):
    (store / "backup-format-1").mkdir()
    (store / "backup-format-1" / "availmon.db").write_text("earlier")
    before = stored_rows(store)
    with driven_store(store, END):
        pass
    assert (store / "backup-format-1" / "availmon.db").read_text() == "earlier"
    assert stored_rows(store / "backup-format-1.2") == before


def test_without_space_for_the_backup_the_store_is_not_migrated(store):
    before, limit = stored_rows(store), (store / "availmon.db").stat().st_size - 4096
    done = subprocess.run(
        [sys.executable, "-m", "monitor", "retire", "path-0", "--store", store],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 1
    assert "cannot back up the store" in done.stderr
    assert "bytes of free space" in done.stderr
    assert (stored_rows(store), backups(store)) == (before, [])


def test_a_kill_at_any_step_loses_nothing_and_leaves_one_backup(store):
    before, step, killed_after_backup = stored_rows(store), 0, 0
    while stored_rows(store)[0] == 1:
        assert stored_rows(store) == before
        if (store / "backup-format-1").exists():
            assert stored_rows(store / "backup-format-1") == before
            killed_after_backup += 1
        step += 1
        command = [sys.executable, "-c", KILLED_MIGRATION, store, str(step)]
        assert subprocess.run(command, check=False).returncode in (0, -signal.SIGKILL)
    assert min(killed_after_backup, step - killed_after_backup) >= 5
    assert backups(store) == ["backup-format-1"]
    assert stored_rows(store / "backup-format-1") == before
