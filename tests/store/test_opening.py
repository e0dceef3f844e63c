"""Formats, migration, damage and the lock."""

import sqlite3
from contextlib import closing

import pytest

from monitor.config import config_from
from monitor.store import schema
from monitor.store.database import DATABASE_NAME, StoreError, has_daemon
from monitor.store.durable_state import DurableState
from tests.support.events import T0, ses
from tests.support.in_process import stored_figures
from tests.support.stores import driven_store

NOW = T0 + 100


@pytest.fixture
def store(tmp_path):
    with driven_store(tmp_path, NOW) as driver:
        driver.feed([event for n in range(300) for event in ses(f"c{n}", T0, "." * 5 + "x" * 15)])
        driver.checkpoint()
    return tmp_path


def pragma(store, statement):
    with closing(sqlite3.connect(store / DATABASE_NAME)) as database:
        return database.execute(f"PRAGMA {statement}").fetchone()


def unavailable(store):
    return stored_figures(store, "c7", T0, NOW).unavailable_seconds


def test_a_second_daemon_is_refused(store):
    with (
        driven_store(store, NOW),
        pytest.raises(StoreError, match=r"in use by another .*process \d+"),
    ):
        DurableState(store, config_from({}), NOW)


def test_a_free_store_opens_without_a_sleep(store, monkeypatch):
    """With libfaketime, which operators use to try a wrong clock, every `time.sleep` fails."""
    monkeypatch.delattr("time.sleep")
    with driven_store(store, NOW):
        pass
    assert not has_daemon(store)


def test_a_newer_format_is_refused(store):
    pragma(store, "user_version = 99")
    for opening in (lambda: DurableState(store, config_from({}), NOW), lambda: unavailable(store)):
        with pytest.raises(StoreError, match=r"has format 99.*upgrade"):
            opening()


def test_an_older_format_is_migrated_by_the_daemon_but_not_by_a_reader(store, monkeypatch):
    released = len(schema.MIGRATIONS)
    monkeypatch.setattr(schema, "MIGRATIONS", [*schema.MIGRATIONS, ("CREATE TABLE later (x)",)])
    assert (unavailable(store), pragma(store, "user_version")) == (15, (released,))
    with driven_store(store, NOW):
        pass
    assert (unavailable(store), pragma(store, "user_version")) == (15, (released + 1,))


def test_a_migration_that_fails_changes_nothing(store, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(schema, "MIGRATIONS", [*schema.MIGRATIONS, ("DROP TABLE meta", "NONSENSE")])
        with pytest.raises(StoreError):
            DurableState(store, config_from({}), NOW)
    assert unavailable(store) == 15


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: b"some other file" * 1000,
        lambda data: data[: len(data) // 2],
        lambda data: data[:8192] + b"\xff" * (len(data) - 8192),
        lambda data: data.replace(b'"ses",null', b'"ses";null'),
        lambda data: data.replace(b'["ses",null', b'["zes",null'),
    ],
    ids=["empty", "foreign", "truncated", "overwritten", "not JSON", "unknown type"],
)
def test_a_damaged_store_is_refused_and_not_changed(store, damage):
    path = store / DATABASE_NAME
    damaged = damage(path.read_bytes())
    path.write_bytes(damaged)
    for opening in (lambda: DurableState(store, config_from({}), NOW), lambda: unavailable(store)):
        with pytest.raises(StoreError, match=r"is damaged .*restore it from a backup"):
            opening()
    assert path.read_bytes() == damaged


def test_a_store_path_that_is_a_file_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(StoreError, match="name a writable directory"):
        DurableState(tmp_path / "file", config_from({}), NOW)


def test_a_reader_does_not_create_a_store(tmp_path):
    with pytest.raises(StoreError, match="there is no store"):
        unavailable(tmp_path / "typo")
    assert not (tmp_path / "typo").exists()
