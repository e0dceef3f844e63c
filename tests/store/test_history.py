"""Size, retention, archived evidence and retirement."""

import random
import sqlite3
import subprocess
from contextlib import closing, suppress

import pytest
from zstandard import ZstdError

from monitor.core.errors import UsageError
from monitor.core.times import DAY
from monitor.reports.datasets.from_stores import open_stores
from monitor.store import codec
from monitor.store.database import DATABASE_NAME, StoreError
from monitor.store.retiring import retire
from tests.support.events import T0, replies, ses, stretch
from tests.support.in_process import running, stored_figures
from tests.support.processes import AVAILMON, availmon
from tests.support.stores import driven_store


def count(store, table):
    with closing(sqlite3.connect(store / DATABASE_NAME)) as database:
        return database.execute(f"SELECT count(*) FROM {table}").fetchone()[0]


def noisy_hour(start, seed):
    generator = random.Random(seed)
    return ses("a", start, "".join(generator.choices(".x", (95, 5), k=3570)) + "x" * 15 + "." * 15)


def test_thirty_days_without_outages_take_no_more_space_than_one(tmp_path):
    sizes = []
    for day in range(30):
        with driven_store(tmp_path, T0 + (day + 1) * DAY) as driver:
            hours = range(T0 + day * DAY, T0 + (day + 1) * DAY, 3600)
            driver.feed([stretch(f"c{n}", hour, 3600) for hour in hours for n in range(50)])
            driver.checkpoint()
            driver.durable_state.compact()
        sizes.append((tmp_path / DATABASE_NAME).stat().st_size)
    assert sizes[-1] == sizes[15] <= sizes[0] + 4096  # the counters gain digits
    assert stored_figures(tmp_path, "c1", T0, T0 + 30 * DAY).available_seconds == 30 * DAY


def test_a_late_event_corrects_archived_evidence(tmp_path):
    with driven_store(tmp_path, T0 + DAY) as driver:
        for hour in range(6):
            driver.feed(noisy_hour(T0 + 3600 * hour, hour))
            driver.checkpoint()
        (stream,) = driver.live.engine.connections["a"].streams.values()
        assert count(tmp_path, "evidence") > 3
        assert len(stream.evidence.unarchived()) < 60
        assert stream.evidence.loaded_from > T0 + 5 * 3600
    before = stored_figures(tmp_path, "a", T0, T0 + DAY)
    with driven_store(tmp_path, T0 + DAY) as driver:
        driver.feed([stretch("a", T0 + 1000, 500, bad=True)])
        driver.checkpoint()
        counters = driver.live.trackers["a"].counters
    after = stored_figures(tmp_path, "a", T0, T0 + DAY)
    assert (after.outages[1:], after.observed_seconds) == (before.outages, 6 * 3600)
    assert after.outages[0].unavailable_seconds >= 500
    assert counters == (before.available_seconds, after.unavailable_seconds, after.outage_count)


def test_retention_deletes_old_history_but_keeps_a_status_that_still_applies(tmp_path):
    config = {"store": {"retention": "2h"}}
    end = T0 + 12 * 3600
    down = {"connection": "alarm", "type": "status", "time": T0, "up": False}
    with driven_store(tmp_path, end, config) as driver:
        driver.feed([stretch("gone", T0, 60), down])
        for hour in range(12):
            driver.feed(noisy_hour(T0 + 3600 * hour, hour))
        driver.checkpoint()
        recent = stored_figures(tmp_path, "a", end - 7200, end)
        pages, counters = count(tmp_path, "evidence"), driver.live.trackers["a"].counters
        driver.expire()
        driver.checkpoint()
    assert count(tmp_path, "evidence") <= pages // 3
    assert count(tmp_path, "connections") == 2
    whole = stored_figures(tmp_path, "a", T0, end)
    assert (whole.outages, whole.observed_seconds) == (recent.outages, 7200)
    assert stored_figures(tmp_path, "alarm", T0, end).unavailable_seconds == 7200
    with driven_store(tmp_path, end, config) as driver:
        driver.checkpoint()
        assert driver.live.trackers["a"].counters == counters


async def test_a_clock_years_ahead_does_not_expire_the_history(tmp_path):
    async with running(tmp_path, T0 + 60) as live:
        await live.post(stretch("a", T0, 60))
    async with running(tmp_path, T0 + 3000 * DAY) as live:
        await live.scrape()
    async with running(tmp_path, T0 + 100) as live:
        await live.post(replies("b", T0 + 90, T0 + 100))
        await live.advance(35)
        scrape = await live.scrape()
    assert stored_figures(tmp_path, "a", T0, T0 + 60).available_seconds == 60
    assert scrape.counters("b") == (10, 30, 1)


async def test_the_default_period_leaves_out_records_from_a_clock_that_was_ahead(tmp_path):
    for start in (T0, T0 + 3000 * DAY):
        async with running(tmp_path, start + 60) as live:
            await live.post(stretch("a", start, 60))
    with open_stores([tmp_path], None, T0 + 100) as dataset:
        assert dataset.span() == (T0, T0 + 100)


async def test_a_retired_connection_loses_its_series_and_keeps_its_history(tmp_path):
    async with running(tmp_path, T0) as live:
        await live.advance(50)
        await live.post(replies("a", T0, T0 + 50))
        await live.advance(100)
        assert (await live.scrape())("available", "a") == 0
        retire(tmp_path, "a", None, T0 + 50, T0 + 150)
        await live.daemon.load_decisions()
        assert 'connection="a"' not in (await live.scrape()).text
    figures = stored_figures(tmp_path, "a", T0, T0 + 150)
    assert (figures.available_seconds, figures.unavailable_seconds) == (50, 0)
    async with running(tmp_path, T0 + 200) as live:
        assert 'connection="a"' not in (await live.scrape()).text
        await live.advance(10)
        await live.post(replies("a", T0 + 200, T0 + 210))
        assert (await live.scrape())("available", "a") == 1


def test_one_type_can_be_retired_without_a_daemon(tmp_path):
    stuck = {"connection": "a", "type": "status", "time": T0 + 20, "up": False}
    with driven_store(tmp_path, T0 + 100) as driver:
        driver.feed([stretch("a", T0, 100), stuck])
    retire(tmp_path, "a", "status", T0 + 30, T0 + 100)
    figures = stored_figures(tmp_path, "a", T0, T0 + 100)
    assert (figures.available_seconds, figures.unavailable_seconds) == (90, 10)
    for name, kind, since, message in (
        ("b", None, None, "no events of 'b'"),
        ("a", "reply", None, "its types are: ses, status"),
        ("a", None, T0 + 101, "in the future"),
    ):
        with pytest.raises(UsageError, match=message):
            retire(tmp_path, name, kind, since, T0 + 100)


async def test_a_retirement_can_be_undone_and_a_later_event_ends_it(tmp_path):
    async with running(tmp_path, T0 + 500) as live:
        await live.post(stretch("a", T0, 100))
        assert retire(tmp_path, "a", None, T0, T0 + 500).hides_until == T0 + 100
        await live.daemon.load_decisions()
        await live.post(stretch("a", T0 + 200, 50, bad=True))
        assert (await live.scrape())("availability_ratio", "a", window="24h") == 0
    assert availmon("retire", "a", "--undo", "--store", tmp_path).returncode == 0
    assert availmon("retire", "a", "--undo", "--store", tmp_path).returncode == 2
    async with running(tmp_path, T0 + 500) as live:
        assert (await live.scrape())("availability_ratio", "a", window="24h") == 100 / 150


def test_a_configured_connection_is_kept_despite_retention_and_the_connection_limit(tmp_path):
    config = {
        "store": {"retention": "1h"},
        "ingest": {"max_connections": 1},
        "connections": {"a": {}},
    }
    with driven_store(tmp_path, T0 + 60, config) as driver:
        driver.feed([stretch("stray", T0, 60), stretch("a", T0, 60)])
        driver.checkpoint()
        driver.at(T0 + DAY)
        driver.expire()
        assert {name: each.counters for name, each in driver.live.trackers.items()} == {
            "a": (60, 0, 0)
        }


@pytest.mark.parametrize("seed", range(4))
def test_old_evidence_is_condensed_without_changing_a_second(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(codec, "EVIDENCE_PAGE_RUNS", 40)
    generator, events, up = random.Random(seed), [], True
    for at in range(T0, T0 + 6000):
        up = up != (generator.random() < 0.003)
        if generator.random() < 0.4:
            time = at + generator.random() / 2
            events += [
                {"connection": "a", "type": "status", "time": time, "up": up},
                {"connection": "b", "type": "status", "time": time, "up": up, "valid_for": 6},
            ]
        if generator.random() < 0.85:
            events += ses("c", at, ".x"[not up]) + replies("d", at, at + up)

    def timelines():
        with open_stores([tmp_path], None, T0 + 6000) as dataset:
            return [dataset.timeline(name, T0, T0 + 6000) for name in "abcd"]

    with driven_store(tmp_path, T0 + 6000, {"ingest": {"max_age": "2h"}}) as driver:
        driver.feed(events)
        driver.checkpoint()
        before, pages = timelines(), count(tmp_path, "evidence")
        for later in range(1000, 7000, 1000):
            driver.at(T0 + DAY + 7200 + later)
            driver.expire()
        assert timelines() == before
    assert count(tmp_path, "evidence") < pages / 4


def polled(count):
    return [
        {"connection": "a", "type": "status", "time": T0 + 60 * n, "up": True} for n in range(count)
    ]


def test_a_clock_jump_during_housekeeping_does_not_condense_recent_evidence(tmp_path):
    with driven_store(tmp_path, T0 + 2 * DAY) as driver:
        driver.feed(polled(2000))
        driver.checkpoint()
        job = driver.durable_state.expire(run_seconds=10**9)
        driver.durable_state.commit(next(job))
        driver.at(T0 + 30 * DAY)
        driver.durable_state.run(job)
        driver.at(T0 + 2 * DAY)
        driver.feed([{"connection": "a", "type": "status", "time": T0 + 605, "up": False}])
    assert stored_figures(tmp_path, "a", T0, T0 + DAY).unavailable_seconds == 55


def test_damaged_old_evidence_is_logged_and_housekeeping_continues(tmp_path, caplog):
    with driven_store(tmp_path, T0 + 2 * DAY) as driver:
        driver.feed(polled(2000))
        driver.checkpoint()
        driver.durable_state.commit([("UPDATE evidence SET runs = x'00' WHERE start = ?", (T0,))])
        driver.at(T0 + 30 * DAY)
        driver.expire()
    assert "old evidence of 'a' is damaged" in caplog.text
    with pytest.raises(StoreError, match="is damaged"):
        stored_figures(tmp_path, "a", T0, T0 + DAY)


def test_a_flipped_bit_in_a_page_is_detected_or_harmless():
    runs = list(range(T0, T0 + 3000, 10))
    page = codec.encode_evidence(runs)
    for bit in range(8 * len(page)):
        flipped = bytearray(page)
        flipped[bit // 8] ^= 1 << bit % 8
        with suppress(ZstdError):
            assert codec.decode_evidence(bytes(flipped)) == runs


def test_a_report_left_open_in_a_pager_does_not_make_the_wal_grow(tmp_path):
    with driven_store(tmp_path, T0 + 30 * DAY, {"ingest": {"max_age": "31d"}}) as driver:
        driver.feed([stretch(f"c{number}", T0, 60) for number in range(500)])
        command = [*AVAILMON, "report", "--store", tmp_path, "--format", "json"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as report:
            report.stdout.read(1)
            for day in range(T0, T0 + 30 * DAY, DAY):
                driver.feed([{**stretch("a", day, DAY), "padding": "x" * 2**20}])
                driver.checkpoint()
            assert report.poll() is None
            assert (tmp_path / f"{DATABASE_NAME}-wal").stat().st_size < 8 * 2**20
            report.stdout.read()
