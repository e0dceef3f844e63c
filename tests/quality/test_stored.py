"""The quality figures of a store equal a direct calculation, whatever happens on the way."""

import json
import random
import sqlite3
from contextlib import closing, suppress

import pytest

from monitor.cli.main import main
from monitor.config import config_from
from monitor.core import state
from monitor.core.accounting.exclusions import Maintenance, Once
from monitor.inputs.files.options import ReadOptions
from monitor.reports.datasets.from_files import dataset_from_files
from monitor.reports.datasets.from_stores import open_stores
from monitor.store.decisions import add_maintenance
from tests.quality.naive import assert_exact, pings
from tests.reports.making import DAY, T0, row, stores_json, window
from tests.support.events import json_lines
from tests.support.stores import driven_store

# Midnight in this zone is at 18:15 UTC, and the period has one.
START = T0 + 18 * 3600 - 700
END = START + 4000
CONFIG = {
    "timezone": "Asia/Kathmandu",
    "maintenance": [window(["a"], START - T0 + 1111, START - T0 + 1277)],
}
MIDNIGHT = T0 + 18 * 3600 + 900


def record(directory, events, config=CONFIG, seed=0, crashes=False):
    """Send the events as they happen, some of them twice, with checkpoints in between."""
    chance, sent = random.Random(seed), 0
    while sent < len(events):
        with driven_store(directory, int(events[sent]["time"]), config) as store:
            while sent < len(events):
                batch = events[sent : sent + chance.randint(1, 150)]
                sent += len(batch)
                store.at(int(batch[-1]["time"]) + 1)
                store.feed(batch)
                if chance.random() < 0.2:
                    first = chance.randrange(sent)
                    store.feed(events[first : min(sent, first + 80)])
                if crashes and chance.random() < 0.15:
                    # The connections are saved, but the journal is not deleted.
                    for transaction in list(store.durable_state.checkpoint())[:-1]:
                        store.durable_state.commit(transaction or [])
                    break
                if chance.random() < 0.6:
                    store.checkpoint()
                if crashes and chance.random() < 0.1:
                    break
    return directory


def pages(directory):
    with closing(sqlite3.connect(directory / "availmon.db")) as database:
        return database.execute("SELECT width, count(*) FROM quality GROUP BY width").fetchall()


def age(directory, now, config=CONFIG):
    with driven_store(directory, now, config) as store:
        store.expire()


def assert_stored(directory, events, **options):
    with open_stores([directory], None, END + 10) as dataset:
        for period in ((START, END), (START, MIDNIGHT), (MIDNIGHT, END)):
            assert_exact(dataset, events, *period, **options)


@pytest.mark.parametrize(("seed", "step"), [(1, 1), (2, 1), (3, 0.25), (4, 2)])
def test_repeats_crashes_and_ageing_change_no_figure(tmp_path, seed, step):
    events = pings(seed, START, END - START, step=step)
    record(tmp_path, events, seed=seed, crashes=True)
    assert pages(tmp_path)[0][1] > 3
    assert_stored(tmp_path, events)
    for days, width in ((0, 300), (9, 3600), (101, DAY)):
        age(tmp_path, END + 60 + days * DAY)
        assert pages(tmp_path) == [(width, 2)]
        assert_stored(tmp_path, events)
    age(tmp_path, END + 402 * DAY, CONFIG | {"connections": {"a": {}}})
    assert pages(tmp_path) == []


def test_a_repeat_is_known_after_the_pages_were_joined(tmp_path):
    events = pings(5, START, END - START)
    record(tmp_path, events)
    with driven_store(tmp_path, END + DAY, CONFIG) as store:
        store.expire()
        store.feed(events)
        assert_stored(tmp_path, events)
        store.checkpoint()
        store.checkpoint()
    assert_stored(tmp_path, events)


def test_a_backlog_fills_its_gap_exactly(tmp_path):
    events = pings(6, START, END - START)
    record(tmp_path, events[:1500] + events[2500:])
    with driven_store(tmp_path, END, CONFIG) as store:
        store.feed(events[1500:2500])
        store.checkpoint()
        store.checkpoint()
    assert_stored(tmp_path, events)


def test_single_late_events_count_once_and_only_jitter_suffers(tmp_path):
    events = pings(7, START, END - START, loss=0)
    is_late = [
        index % 10 == 5 and all(e["ok"] for e in events[index - 2 : index + 3])
        for index in range(len(events))
    ]
    record(tmp_path, [each for each, late in zip(events, is_late, strict=True) if not late])
    with driven_store(tmp_path, END, CONFIG) as store:
        for _ in range(2):
            store.feed([each for each, late in zip(events, is_late, strict=True) if late])
            store.checkpoint()
            store.checkpoint()
    assert_stored(tmp_path, events, without=["jitter_mean_ms"])


def test_the_outages_of_another_stream_split_the_bins(tmp_path):
    events = pings(8, START, END - START)
    changes = [(0, True), (733, False), (790, True), (2951, False), (2952, True)]
    alarms = [{"connection": "a", "type": "status", "time": START + t, "up": u} for t, u in changes]
    record(tmp_path, sorted(events + alarms, key=lambda each: each["time"]))
    assert_stored(tmp_path, events)
    age(tmp_path, END + 101 * DAY)
    assert_stored(tmp_path, events)


def steady(rtt_at):
    common = {"connection": "a", "type": "loopback", "ok": True}
    return [common | {"time": START + at, "rtt_ms": rtt_at(at)} for at in range(END - START)]


@pytest.mark.parametrize(("slow", "verdict"), [(30, "met"), (9000, "undetermined")])
def test_later_maintenance_puts_the_bins_that_it_cuts_in_doubt(tmp_path, slow, verdict):
    config = {"defaults": {"objective": {"delay": "45ms", "loss": "0.1%"}}}
    # The bin from second 400 to second 700 has the slow replies, and the maintenance ends in it.
    record(tmp_path, steady(lambda at: slow if 450 <= at < 500 else 20), config)
    add_maintenance(tmp_path, Maintenance(("a",), Once(START + 100, START + 500)), END, "noc")
    age(tmp_path, END + 60, config)
    found = row(stores_json(tmp_path, start=str(START), end=str(END)), "a")
    quality, objective = found["quality"], found["objective"]
    assert 0 < quality["samples_in_doubt"] <= 300
    assert 3600 - 200 <= quality["delay_samples"] < 3600
    assert objective["delay"] == {"target": 45, "measured": 20, "verdict": verdict}
    assert (objective["loss"]["verdict"], objective["verdict"]) == ("met", verdict)


def test_two_monitors_that_got_the_same_events_count_them_once(tmp_path):
    events = pings(9, START, END - START)
    stores = [record(tmp_path / name, events) for name in "ab"]
    with open_stores(stores, None, END) as dataset:
        assert_exact(dataset, events, START, END)


def test_a_file_gives_the_figures_of_a_store_for_any_period(tmp_path, monkeypatch):
    monkeypatch.setattr(state, "_EVENTS_PER_BINNING", 1)
    events = pings(1, START, END - START)
    (tmp_path / "log").write_bytes(json_lines(events + events[100:900]))
    edges = (START + 137, END - 1211)
    dataset = dataset_from_files(
        [str(tmp_path / "log")], config_from(CONFIG), ReadOptions(), END, print, edges=edges
    )
    (stream,) = dataset.sources[0].engine.connections["a"].streams.values()
    assert stream.measurements.size < 600
    for period in (edges, (MIDNIGHT, END)):
        assert_exact(dataset, events, *period)


def test_a_log_that_has_grown_can_be_imported_again(tmp_path):
    events = pings(2, START, END - START)
    (tmp_path / "config.yaml").write_text(json.dumps(CONFIG))
    for count in (2222, 2222, len(events), 1000):
        (tmp_path / "log").write_bytes(json_lines(events[:count]))
        with suppress(SystemExit):
            main(
                [
                    "import",
                    *map(
                        str,
                        (
                            tmp_path / "log",
                            "--store",
                            tmp_path / "store",
                            "--config",
                            tmp_path / "config.yaml",
                        ),
                    ),
                ]
            )
        age(tmp_path / "store", END + 10 * DAY)
    assert_stored(tmp_path / "store", events)


def test_measurements_of_a_clock_that_was_ahead_are_set_aside(tmp_path):
    wrong = pings(3, START + 2000, 2000)
    with driven_store(tmp_path, START, CONFIG) as store:
        store.at(END)
        store.feed(wrong)
        store.checkpoint()
        store.durable_state.rewind(START, END)
        store.durable_state.end_downtime(START)
        store.checkpoint()
    assert pages(tmp_path) == []
    events = pings(4, START, END - START)
    record(tmp_path, events)
    assert_stored(tmp_path, events)


def test_another_monitor_fills_the_time_before_an_upgrade(tmp_path):
    events = pings(9, START, END - START)
    upgraded = tmp_path / "upgraded"
    with driven_store(upgraded, START) as store:
        store.at(END)
        store.feed(events[:3000])
    with closing(sqlite3.connect(upgraded / "availmon.db")) as database, database:
        database.execute("UPDATE journal SET has_quality = 0")
    with driven_store(upgraded, END) as store:
        store.feed(events[3000:])
    stores = [upgraded, record(tmp_path / "other", events[:3500], {})]
    with open_stores(stores, None, END) as dataset:
        assert_exact(dataset, events, START, END, without=["jitter_mean_ms"])
