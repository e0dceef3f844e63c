"""Trouble on the measuring side is unknown time."""

import sqlite3
from contextlib import closing

import pytest

from monitor.store.backup import back_up
from tests.support.events import T0, replies, status
from tests.support.in_process import running, stored_figures, stored_seconds


async def reply_each_second(live, seconds, clock_error=0, expect=200):
    """`clock_error` is how far the sender's clock is ahead of the monitor's."""
    for _ in range(seconds):
        second = int(live.clock.now) + clock_error
        await live.advance(1)
        await live.post(replies("a", second, second + 1), expect)


async def assert_only_a_real_silence_is_an_outage(live):
    await reply_each_second(live, 25)
    assert (await live.scrape()).counters("a")[1:] == (0, 0)
    await live.advance(30)
    await reply_each_second(live, 2)
    assert (await live.scrape()).counters("a")[1:] == (30, 1)


async def test_a_locked_store_is_no_outage(tmp_path):
    async with running(tmp_path, T0) as live:
        await reply_each_second(live, 10)
        with closing(sqlite3.connect(tmp_path / "availmon.db", 30, isolation_level=None)) as other:
            other.execute("BEGIN IMMEDIATE")
            live.daemon.ingest.heartbeat()
            await live.until(live.daemon.ingest_error)
            await reply_each_second(live, 20, expect=503)
            assert (await live.scrape())("listening") == 0
        await live.until(lambda: not live.daemon.ingest_error())
        await assert_only_a_real_silence_is_an_outage(live)
    assert stored_seconds(tmp_path, "a", T0, T0 + 50, T0 + 90) == (30, 0, 20)


async def test_a_stall_is_no_outage_and_no_degraded_time(tmp_path):
    async with running(tmp_path, T0, {"defaults": {"loopback": {"enter": 5}}}) as live:
        await reply_each_second(live, 10)
        live.clock.now += 9
        await assert_only_a_real_silence_is_an_outage(live)
    figures = stored_figures(tmp_path, "a", T0, T0 + 40, T0 + 90)
    assert (figures.unknown_seconds, figures.degraded_seconds) == (9, 0)


async def test_replies_that_a_slow_clock_rejects_are_no_outage(tmp_path):
    async with running(tmp_path, T0) as live:
        await reply_each_second(live, 10)
    async with running(tmp_path, T0 + 3300) as live:
        await reply_each_second(live, 40, clock_error=300, expect=400)
        assert (await live.scrape()).counters("a")[1:] == (0, 0)
        live.clock.now += 300
        await assert_only_a_real_silence_is_an_outage(live)


@pytest.mark.parametrize("slow", [30, 7200])
async def test_a_sender_with_a_slow_clock_makes_no_silence_longer(tmp_path, slow):
    async with running(tmp_path, T0) as live:
        await live.advance(slow)
        await reply_each_second(live, 10, -slow)
        await live.advance(9)
        await live.scrape()
        await reply_each_second(live, 10, -slow)
        assert (await live.scrape()).counters("a")[1:] == (0, 0)
        await live.advance(20)
        assert (await live.scrape())("available", "a") == 0
        await reply_each_second(live, 2, -slow)
        assert (await live.scrape()).counters("a")[1:] == (20, 1)


@pytest.mark.parametrize(
    ("arriving", "seconds", "unconfirmed"),
    [
        ([], (40, 0, 40), 20),
        ([status("a", T0 + 30, False), status("a", T0 + 45, True)], (55, 15, 10), 0),
        ([status("a", T0 + 70, False)], (30, 10, 40), 0),
        ([status("a", T0 + 70, True)], (30, 0, 50), 0),
    ],
    ids=["nothing", "a backlog", "the opposite status", "the same status"],
)
async def test_a_status_does_not_hold_through_a_stop(tmp_path, arriving, seconds, unconfirmed):
    async with running(tmp_path, T0) as live:
        await live.post(status("a", T0, True))
        await live.advance(20)
    assert stored_seconds(tmp_path, "a", T0, T0 + 60) == (20, 0, 40)
    async with running(tmp_path, T0 + 60) as live:
        await live.advance(10)
        for event in arriving:
            await live.post(event)
        await live.advance(10)
        assert await unconfirmed_seconds(live, T0 + 80) == unconfirmed
    assert stored_seconds(tmp_path, "a", T0, T0 + 80) == seconds


async def unconfirmed_seconds(live, end):
    async with live.session.get(f"{live.url}/api/v1/report?from={T0}&to={end}") as response:
        return (await response.json())["connections"][0]["unconfirmed_seconds"]


async def test_a_status_between_two_stops_stays_unconfirmed(tmp_path):
    """The connection may have failed during the first stop, and recovered during the second."""
    for start, events in ((T0, [status("a", T0, True)]), (T0 + 60, [])):
        async with running(tmp_path, start) as live:
            for event in events:
                await live.post(event)
            await live.advance(20)
    async with running(tmp_path, T0 + 120) as live:
        await live.advance(10)
        await live.post(status("a", T0 + 130, False))
        assert await unconfirmed_seconds(live, T0 + 130) == 20


async def test_an_outage_that_a_restore_lost_is_unknown(tmp_path):
    store, backup = tmp_path / "store", tmp_path / "backup"
    async with running(store, T0) as live:
        await live.advance(20)
        await live.post(status("a", T0, True))
        back_up(store, backup)
        await live.post([status("a", T0 + 20, False), status("a", T0 + 30, True)])
    async with running(backup, T0 + 40) as live:
        await live.advance(10)
    assert stored_seconds(backup, "a", T0, T0 + 50) == (30, 0, 20)
