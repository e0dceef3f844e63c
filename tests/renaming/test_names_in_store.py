"""Renamed connections under retention, a clock that is set back, and events from the future."""

import sqlite3
from contextlib import closing

from monitor.reports import renaming
from monitor.reports.annotating import Signature
from tests.support.events import T0, history, ses, stretch
from tests.support.in_process import stored_seconds
from tests.support.stores import driven_store

DAY = 86400


def decide(store, function, *names):
    state = store.durable_state
    function(state.directory, *names, Signature(store.live.observation.now, "noc"))
    state.run(state.load_names())


def test_archived_evidence_survives_housekeeping_and_expires_with_all_its_copies(tmp_path):
    pattern = ("." * 20 + "x" * 10) * 600
    with driven_store(tmp_path, T0 + len(pattern), {"store": {"retention": "30d"}}) as store:
        store.feed(ses("a", T0, pattern))
        store.checkpoint()
        decide(store, renaming.rename, "a", "b")
        store.at(T0 + 20 * DAY)
        store.expire()
        decide(store, renaming.rename, "b", "c")
        assert stored_seconds(tmp_path, "c", T0, T0 + len(pattern)) == (12_000, 6000, 0)
        store.at(T0 + 40 * DAY)
        store.expire()
    with closing(sqlite3.connect(tmp_path / "availmon.db")) as database:
        for table in ("connections", "evidence", "ledgers"):
            assert database.execute(f"SELECT count(*) FROM {table}").fetchone() == (0,)


def test_evidence_that_was_set_aside_follows_a_renaming_but_not_a_deletion(tmp_path):
    with driven_store(tmp_path, T0) as store:
        state = store.durable_state
        store.at(T0 + 1200)
        store.feed(history("a", T0) + history("gone", T0))
        state.rewind(T0 + 300, T0 + 1200)
        decide(store, renaming.rename, "a", "b")
        decide(store, renaming.delete, "gone")
        store.feed([stretch("gone", T0 + 301, 1)])
        state.follow_clock_forward(T0 + 1200)
        store.at(T0 + 1200)
        store.checkpoint()
        assert stored_seconds(tmp_path, "b", T0, T0 + 1200) == (1140, 60, 0)
        assert stored_seconds(tmp_path, "gone", T0, T0 + 1200) == (1, 0, 1199)
        decide(store, renaming.undo, ["b"])
        assert stored_seconds(tmp_path, "a", T0, T0 + 1200) == (1140, 60, 0)


def test_counters_of_frames_continue_and_an_early_event_counts_for_the_new_name(tmp_path):
    def reading(name, second):
        totals = {"sent_total": 100 * second, "received_total": 100 * second}
        return {"connection": name, "type": "frames", "time": T0 + second, **totals}

    with driven_store(tmp_path, T0 + 60) as store:
        store.feed([reading("a", 0), reading("a", 60)])
        decide(store, renaming.rename, "a", "b")
        store.feed([reading("a", 90)])
        assert set(store.live.engine.connections) == {"b"}
        store.checkpoint()
    with driven_store(tmp_path, T0 + 120) as store:
        store.feed([reading("b", 120)])
    assert stored_seconds(tmp_path, "b", T0, T0 + 120) == (120, 0, 0)
