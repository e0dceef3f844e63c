"""A clock that is wrong, and is then corrected."""

import pytest

from monitor.common import clock
from monitor.core.times import DAY, YEAR
from tests.support.events import T0, replies, ses, status, stretch
from tests.support.in_process import running, stored_figures, stored_seconds


async def test_a_restart_with_the_clock_an_hour_behind_counts_nothing_twice(tmp_path, caplog):
    async with running(tmp_path, T0 + 7200) as live:
        await live.post([stretch("a", T0, 7200), status("s", T0, True)])
        before = await live.scrape()
    async with running(tmp_path, T0 + 3600) as live:
        await live.advance(100)
        await live.post(ses("a", T0 + 3600, "." * 100))
        behind = await live.scrape()
        await live.advance(3600)
        await live.post(stretch("a", T0 + 3700, 3600))
        after = await live.scrape()
    assert "clock skew" in caplog.text
    assert behind("clock_behind_seconds") > 3000
    for name in "as":
        assert before.counters(name) == behind.counters(name) == (7200, 0, 0)
        assert behind("availability_ratio", name, window="24h") == 1
        assert after.counters(name) == (7300, 0, 0)


async def test_a_start_with_the_clock_in_1970_rewrites_nothing(tmp_path):
    for start in (T0, T0 + 400):
        async with running(tmp_path, start) as live:
            await live.advance(100)
            await live.post(replies("a", start, start + 100) + ses("b", start, "xxx" + "." * 97))
            await live.scrape()
    before = [stored_figures(tmp_path, name, T0, T0 + 500) for name in "ab"]
    config = {"defaults": {"ses": {"enter": 2}}}
    async with running(tmp_path, 30, config) as live:
        await live.advance(10)
        early = await live.scrape()
        live.clock.now = T0 + 600
        late = await live.scrape()
    assert [stored_figures(tmp_path, name, T0, T0 + 500) for name in "ab"] == before
    for name in "ab":
        assert early.counters(name) == late.counters(name) == (200, 0, 0)


async def replies_then_silence(live, seconds):
    """Send 100 s of replies, then let the monitor observe an outage of `seconds`."""
    start = int(live.clock.now)
    await live.advance(100)
    await live.post(replies("a", start, start + 100))
    await live.advance(seconds + 5)
    await live.scrape()
    return start, start + 100 + seconds


async def set_clock(live, now):
    live.clock.now = now
    await live.advance(10)
    await live.post({"connection": "without a timestamp", "type": "loopback", "ok": True})


@pytest.mark.parametrize("at_boot", [30, T0 - 60 * DAY], ids=["1970", "the firmware's date"])
async def test_a_board_that_always_boots_with_the_same_date_keeps_an_ongoing_outage(
    tmp_path, at_boot
):
    async with running(tmp_path, at_boot) as live:
        await set_clock(live, T0)
        period = await replies_then_silence(live, 3600)
    async with running(tmp_path, at_boot) as live:
        await live.advance(10)
        await set_clock(live, T0 + 4000)
    assert stored_figures(tmp_path, "a", *period).unavailable_seconds == 3600


@pytest.mark.parametrize("crash", [False, True])
async def test_outages_are_detected_again_after_a_forward_clock_jump_is_corrected(tmp_path, crash):
    async with running(tmp_path, T0, crash=crash) as live:
        before = await replies_then_silence(live, 60)
        await set_clock(live, T0 + 30 * DAY)
        live.clock.now = T0 + 200
        await live.scrape()
    async with running(tmp_path, T0 + 300) as live:
        after = await replies_then_silence(live, 600)
        assert (await live.scrape())("clock_behind_seconds") == 0
    assert stored_figures(tmp_path, "a", *before).unavailable_seconds == 60
    assert stored_figures(tmp_path, "a", *after).unavailable_seconds == 600
    assert stored_figures(tmp_path, "a", T0 + 210, T0 + 300).unknown_seconds == 90


@pytest.mark.parametrize("lead", [3600, 30 * DAY])
async def test_events_from_a_clock_that_was_ahead_do_not_decide_the_present_state(tmp_path, lead):
    config = {"connections": {"a": {}}, "services": {"s": {"all": ["a"]}}}
    states = []
    async with running(tmp_path, T0, config) as live:
        for start, second in ((0, "."), (50 + lead, "."), (100, "x"), (150, "."), (300, "")):
            live.clock.now = T0 + start
            await live.advance(50)
            if second:
                await live.post(ses("a", T0 + start, second * 50))
            scrape = await live.scrape()
            states.append({scrape("available", name) for name in "as"})
    assert states == [{1}, {1}, {0}, {1}, {None}]


async def test_a_new_store_recovers_from_a_clock_that_was_ahead(tmp_path):
    async with running(tmp_path, T0 + 30 * DAY) as live:
        await set_clock(live, T0 + 30 * DAY)
        await set_clock(live, T0)
        period = await replies_then_silence(live, 600)
    assert stored_figures(tmp_path, "a", *period).unavailable_seconds == 600


async def test_after_a_start_years_ahead_all_is_as_if_the_monitor_had_been_off(tmp_path, caplog):
    caplog.set_level("INFO")
    async with running(tmp_path, T0) as live:
        await live.post([status("s", T0, True), status("t", T0, True), *replies("a", T0, T0 + 1)])
        await live.advance(2)
    async with running(tmp_path, T0 + 4 * YEAR) as live:
        await live.advance(12)
        await live.scrape()
    async with running(tmp_path, T0 + 100) as live:
        await live.advance(30)
        await live.post([status("s", T0 + 130, False), stretch("t", T0 + 105, 25, bad=True)])
        await live.advance(15)
        scrape = await live.scrape()
    assert scrape("clock_behind_seconds") == 0
    assert scrape.counters("s") == (2 + 12 + 30, 15, 1)
    assert scrape.counters("a")[1:] == (40, 1)
    assert "t is unavailable since" in caplog.text
    assert stored_seconds(tmp_path, "s", T0, T0 + 145) == (32, 15, 98)


COUNTS = {
    "frames": ({"sent": 80, "received": 80}, {"sent": 80, "received": 0}),
    "calls": ({"attempts": 8, "setup_failures": 0}, {"attempts": 8, "setup_failures": 8}),
}


@pytest.mark.parametrize("kind", COUNTS)
@pytest.mark.parametrize("ahead", ["sender", "monitor"])
async def test_counts_from_the_future_do_not_shut_out_true_ones(tmp_path, kind, ahead):
    good, bad = ({"connection": "a", "type": kind, **counts} for counts in COUNTS[kind])
    async with running(tmp_path, T0 + 7200 * (ahead == "monitor")) as live:
        await live.post(good if ahead == "monitor" else good | {"time": T0 + 55})
    async with running(tmp_path, T0 + 10) as live:
        await live.post([bad | {"time": second} for second in range(T0 - 40, T0)])
        assert live.daemon.durable_state.live.engine.first_event() == T0 - 40
    assert stored_seconds(tmp_path, "a", T0 - 40, T0, T0 + 10) == (0, 40, 0)


@pytest.mark.parametrize("errors", [[-3600], [30 * DAY, -3600], [300, -20 * YEAR]], ids=str)
async def test_any_series_of_wrong_times_loses_no_history(tmp_path, monkeypatch, errors):
    true_time = T0
    monkeypatch.setattr(clock, "uptime", lambda: true_time - T0)
    async with running(tmp_path, T0) as live:
        await live.advance(100)
        await live.post(stretch("a", T0, 100, bad=True))
        true_time += 100
        for error in [*errors, 0]:
            live.clock.now = true_time + error
            await live.advance(10)
            await live.until(lambda: not live.daemon.ingest.backlog_messages)
            true_time += 10
        await live.daemon.housekeeping.checkpoint()
    async with running(tmp_path, true_time) as live:
        assert (await live.scrape())("clock_behind_seconds") == 0
    assert stored_seconds(tmp_path, "a", T0, T0 + 100, true_time) == (0, 100, 0)
