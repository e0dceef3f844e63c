"""Inaccessibility from `calls` counts (E.550 5.4), and groups in the store and in /metrics."""

import json
import sqlite3
from contextlib import closing
from random import Random

import pytest
from pytest import approx

from monitor.web.metrics import groups as group_metrics
from tests.planning.grouping import SHARES, config, group_of, lost
from tests.reports.making import (
    DAY,
    T0,
    json_of,
    link,
    make_store,
    period,
    status,
    stores_json,
    window,
)
from tests.support.events import json_lines
from tests.support.in_process import running
from tests.support.processes import availmon
from tests.support.stores import driven_store

CALLS = config({"calls": "a"})


def calls(start, seconds, attempts, failed=0, name="a", **fields):
    counts = {"attempts": attempts, "setup_failures": failed, **fields}
    return {"connection": name, "type": "calls", "time": T0 + start, "seconds": seconds, **counts}


def each_second(pattern):
    """A digit is the tenths that failed, `-` is no attempt, and a space is no event."""
    return [
        calls(at, 1, 0) if mark == "-" else calls(at, 1, 10, 10 if mark == "x" else int(mark))
        for at, mark in enumerate(pattern)
        if mark != " "
    ]


def test_the_loss_is_weighted_by_time_and_not_by_the_number_of_calls():
    events = [calls(0, 60, 1000), calls(60, 60, 40, 2, setup_errors=1), calls(120, 60, 4, 4)]
    group = group_of(events, CALLS)
    assert (*lost(group), group["observed_seconds"]) == (60, 60 * 3 / 40, 180)


@pytest.mark.parametrize(
    ("pattern", "total", "partial", "unknown"),
    [
        ("0" + "x" * 9 + "0", 0, 0, 0),
        ("0" + "x" * 5 + "2" * 5 + "0", 5, 1, 0),
        ("xxxxx0xxxxx", 0, 0, 0),
        ("xxxxx     xxxxx", 10, 0, 5),
        ("55555 55555 00", 0, 5.5, 1),
        ("0" * 10 + "-" * 20 + "0" * 10, 0, 0, 20),
    ],
)
def test_counts_by_the_second(pattern, total, partial, unknown):
    group = group_of(each_second(pattern), CALLS)
    assert (*lost(group), group["unknown_seconds"]) == (total, partial, unknown)


def test_without_call_attempts_the_connection_state_is_used():
    events = [calls(0, 60, 0), *status("a", 0, False), *status("a", 30, True)]
    assert group_of(events, CALLS, **period(0, 60))["total_seconds"] == 30


def test_calls_within_one_second_are_summed_and_a_repeat_is_not():
    events = [calls(0, 20, 3), calls(0.5, 1, 1, 1), calls(0.5, 1, 1, 1), calls(20, 20, 5)]
    assert lost(group_of(events, CALLS)) == (0, 5)


def test_members_count_by_their_shares_and_the_worse_direction_counts():
    events = [calls(0, 60, 10, 1, direction="forward"), calls(0, 60, 10, 4, direction="reverse")]
    events += [calls(0, 60, 1000, 200, name="b")]
    assert lost(group_of(events, config({"calls": ["a", "b"]}))) == (0, 60 * 0.3)


def busy(count, seconds=20):
    rng = Random(550)
    failed = [rng.choice((0, 0, 0, 1, 7, 20)) for _ in range(count)]
    events = [calls(n * seconds, seconds, 20, each) for n, each in enumerate(failed)]
    return events, (failed.count(20) * seconds, sum(seconds * n / 20 for n in failed if n < 20))


def test_files_and_a_store_that_crashed_often_give_the_same_integral(tmp_path):
    events, expected = busy(400)
    rng, store, now = Random(1), tmp_path / "store", T0 + 8000
    for first in range(0, 400, 50):
        with driven_store(store, now, CALLS) as driver:
            for at in range(first, first + 50, 5):
                driver.feed(events[max(0, at - 2) : at + 5])
                if rng.random() < 0.3:
                    driver.checkpoint()
                elif rng.random() < 0.3:  # as if killed before the journal was dropped
                    driver.durable_state.run(driver.durable_state.calls.save())
    assert lost(stores_json(store)["groups"][0]) == expected
    for ends in (period(0, 8000), period(1234, 5678)):
        stored = stores_json(store, names=["g"], **ends)
        assert (stored["groups"], stored["connections"]) == (
            json_of(events, CALLS, **ends)["groups"],
            [],
        )
    (tmp_path / "c.json").write_text(json.dumps(CALLS))
    options = ("--config", tmp_path / "c.json", "--format", "json", "--fail-on-breach")
    done = availmon("analyze", "-", *options, input=json_lines(events))
    assert lost(json.loads(done.stdout)["groups"][0]) == expected
    assert (expected[0] > 1440, done.returncode) == (True, 3)


def rows_in(store):
    with closing(sqlite3.connect(store / "availmon.db")) as database:
        return database.execute("SELECT name, count(*) FROM calls GROUP BY name").fetchall()


def test_the_store_keeps_only_changes_of_group_members_until_they_expire(tmp_path):
    events = [calls(n * 10, 10, 5 + n % 7, name=name) for n in range(2000) for name in "ab"]
    assert rows_in(make_store(tmp_path, events, CALLS)) == [("a", 2)]
    with driven_store(tmp_path, T0 + 500 * DAY) as driver:
        driver.expire()
    assert rows_in(tmp_path) == []


def test_time_before_the_group_existed_is_unknown_and_not_available(tmp_path):
    store = make_store(tmp_path, busy(10)[0])
    group = stores_json(store, config=CALLS)["groups"][0]
    assert (group["coverage_ratio"], group["inaccessibility"]) == (0, None)


def shown(scrape, window="24h"):
    labels = {"group": "g", "window": window}
    return tuple(
        scrape("group_inaccessible_seconds", failure=failure, **labels)
        for failure in ("total", "partial")
    )


async def test_metrics_follow_late_events_and_maintenance(tmp_path, monkeypatch):
    monkeypatch.setattr(group_metrics, "_SCRAPE_WORK_SECONDS", 1000)
    async with running(tmp_path, T0 + 3 * DAY, SHARES) as daemon:
        assert shown(await daemon.scrape()) == (None, None)
        await daemon.post(link("a", 3 * DAY, (100, 400)) + link("b", 3 * DAY))
        assert shown(await daemon.scrape(), "30d") == (0, 300)
        await daemon.post(link("b", 0, (400, 300)))
        scrape = await daemon.scrape()
        assert (shown(scrape, "365d"), shown(scrape)) == ((100, 275), (0, 0))
        labels = {"group": "g", "window": "30d"}
        assert scrape("group_coverage_ratio", **labels) == approx(0.1)
        assert scrape("group_inaccessibility_ratio", failure="total", **labels) == 100 / (3 * DAY)
        assert scrape("group_objective_seconds", group="g", failure="partial") == 3600
        await daemon.reload(SHARES | {"maintenance": [window("b", 0, 1000)]})
        assert shown(await daemon.scrape(), "30d") == (0, 300)
        await daemon.reload({})
        assert "availmon_group" not in (await daemon.scrape()).text


async def test_metrics_from_counts_survive_a_crash_and_slow_work_moves_to_the_background(
    tmp_path, monkeypatch
):
    events, expected = busy(600, seconds=600)
    monkeypatch.setattr(group_metrics, "_SCRAPE_WORK_SECONDS", 1000)
    async with running(tmp_path, T0 + 360_000, CALLS, crash=True) as daemon:
        for first in range(0, 600, 200):
            await daemon.post(events[first : first + 200])
            scrape = await daemon.scrape()
            if not first:
                await daemon.daemon.housekeeping.checkpoint()
        assert shown(scrape, "30d") == approx(expected)
        last_day = group_of(events, CALLS, **period(360_000 - DAY, 360_000))
        assert shown(scrape) == lost(last_day)
    monkeypatch.setattr(group_metrics, "_SCRAPE_WORK_SECONDS", -1)
    async with running(tmp_path, T0 + 360_000, CALLS) as daemon:
        assert shown(await daemon.scrape(), "30d") == (None, None)
        await daemon.daemon.collectors[0].background_task
        assert shown(await daemon.scrape(), "30d") == approx(expected)


async def test_a_gauge_shows_the_share_that_is_lost_now(tmp_path, monkeypatch):
    monkeypatch.setattr(group_metrics, "_SCRAPE_WORK_SECONDS", 1000)
    async with running(tmp_path, T0 + DAY, SHARES) as daemon:
        assert (await daemon.scrape())("group_lost_ratio", group="g") is None
        await daemon.post(link("a", DAY, (100, 400)) + link("b", DAY, (DAY - 60, 60)))
        assert (await daemon.scrape())("group_lost_ratio", group="g") == 0.25
        await daemon.post(link("a", 0, (DAY - 30, 30)))
        assert (await daemon.scrape())("group_lost_ratio", group="g") == 1
