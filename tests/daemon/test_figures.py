"""The figures in /metrics and in the store, as time passes and across restarts."""

import logging

import pytest

from monitor.core.times import DAY
from tests.support.events import T0, replies, ses, stretch
from tests.support.in_process import running, stored_figures


async def test_an_outage_reaches_the_metrics(tmp_path):
    async with running(tmp_path, T0 + 100) as live:
        await live.post(ses("a", T0, "." * 40 + "x" * 20 + "." * 40))
        scrape = await live.scrape()
    assert scrape.counters("a") == (80, 20, 1)
    assert scrape("available", "a") == 1
    assert scrape("availability_ratio", "a", window="24h") == 0.8
    assert scrape("mtbso_seconds", "a", window="24h") == 80
    assert scrape("mttr_seconds", "a", window="24h") == 20


async def test_counters_wait_for_hysteresis_and_gauges_do_not(tmp_path):
    async with running(tmp_path, T0 + 30) as live:
        await live.post(ses("a", T0, "." * 20 + "x" * 9))
        unconfirmed = await live.scrape()
        await live.post(ses("a", T0 + 29, "x"))
        confirmed = await live.scrape()
    assert (unconfirmed.counters("a"), unconfirmed("available", "a")) == ((20, 0, 0), 1)
    assert unconfirmed("coverage_ratio", "a", window="24h") == 29 / DAY
    assert (confirmed.counters("a"), confirmed("available", "a")) == ((20, 10, 1), 0)


async def test_degraded_seconds_are_counted_once_and_kept(tmp_path):
    async with running(tmp_path, T0 + 100, crash=True) as live:
        for event in ses("a", T0, "..xx..x." + "x" * 10 + "." * 10 + "xxx."):
            await live.post(event)
            await live.daemon.snapshot()
    async with running(tmp_path, T0 + 100) as live:
        assert (await live.scrape())("degraded_seconds_total", "a") == 6


async def test_a_connection_is_available_only_as_far_as_both_directions_have_reported(tmp_path):
    async with running(tmp_path, T0 + 100) as live:
        for start in range(T0, T0 + 100, 20):
            await live.post(ses("a", start, "." * 20, direction="forward"))
            await live.post(ses("a", max(T0, start - 3), "." * 20, direction="reverse"))
            scrape = await live.scrape()
    assert scrape.counters("a") == (97, 0, 0)
    assert scrape("coverage_ratio", "a", window="24h") == 97 / DAY


@pytest.mark.parametrize("crash", [False, True])
async def test_the_daemons_own_downtime_is_unknown(tmp_path, crash):
    async with running(tmp_path, T0, crash=crash) as live:
        await live.advance(100)
        await live.post(ses("a", T0, "." * 100) + replies("b", T0, T0 + 100))
    async with running(tmp_path, T0 + 400) as live:
        await live.advance(100)
        await live.post(ses("a", T0 + 400, "." * 100) + replies("b", T0 + 400, T0 + 500))
        scrape = await live.scrape()
    for name in "ab":
        figures = stored_figures(tmp_path, name, T0, T0 + 500)
        assert (figures.available_seconds, figures.unknown_seconds) == (200, 300)
        assert (figures.outage_count, figures.coverage_ratio) == (0, 0.4)
        assert scrape.counters(name) == (200, 0, 0)


async def test_a_sender_that_stops_keeps_its_counters_and_loses_its_state(tmp_path):
    async with running(tmp_path, T0 + 50) as live:
        await live.post(ses("a", T0, "." * 50))
        await live.advance(60)
        assert (await live.scrape())("available", "a") == 1
        await live.advance(1)
        scrape = await live.scrape()
    assert scrape("available", "a") is None
    assert scrape.counters("a") == (50, 0, 0)


async def test_silence_after_replies_is_an_outage_once_the_grace_is_over(tmp_path, caplog):
    caplog.set_level(logging.INFO, "monitor")
    async with running(tmp_path, T0) as live:
        await live.advance(20)
        await live.post(replies("a", T0, T0 + 20))
        await live.advance(14)
        assert (await live.scrape()).counters("a") == (20, 0, 0)
        await live.advance(1)
        # There is no scrape here, so a timer must detect the outage.
        await live.until(lambda: "a is unavailable since 2026-01-01T00:00:20Z" in caplog.text)
        assert (await live.scrape()).counters("a") == (20, 10, 1)


async def test_suspending_the_daemon_causes_no_false_outage(tmp_path):
    async with running(tmp_path, T0) as live:
        await live.advance(20)
        await live.post(replies("a", T0, T0 + 20))
        live.clock.now += 600
        await live.advance(10)
        await live.post(replies("a", T0 + 620, T0 + 630))
        assert (await live.scrape()).counters("a") == (30, 0, 0)


async def test_a_window_counts_only_the_part_of_an_outage_inside_it(tmp_path):
    now = T0 + 25 * 3600 + 60
    async with running(tmp_path, now) as live:
        await live.post([stretch("a", T0, 25 * 3600, bad=True), stretch("a", now - 60, 60)])
        scrape = await live.scrape()
    assert scrape("availability_ratio", "a", window="24h") == 60 / DAY
    assert scrape("window_outages", "a", window="24h") == 1


async def test_the_year_window_starts_at_a_local_midnight(tmp_path):
    config = {"timezone": "Europe/Madrid", "ingest": {"max_age": "400d"}}
    now = T0 + 365 * DAY + 12 * 3600
    midnight = T0 + DAY - 3600
    async with running(tmp_path, now, config) as live:
        await live.post([stretch("a", midnight - 50, 80, bad=True), stretch("a", now - 70, 70)])
        assert (await live.scrape())("availability_ratio", "a", window="365d") == 0.7


async def test_a_backlog_gives_the_same_timeline_as_live_events(tmp_path):
    events = ses("a", T0, "." * 200 + "x" * 30 + "." * 5 + "x" * 7 + "." * 358)
    async with running(tmp_path, T0) as live:
        for first in range(0, 600, 5):
            await live.advance(5)
            await live.post(events[first : first + 5])
            await live.daemon.snapshot()
        await live.post([{**event, "connection": "b"} for event in events])
        scrape = await live.scrape()
    assert scrape.counters("a") == scrape.counters("b") == (558, 42, 1)


async def test_a_downward_correction_lowers_no_counter_even_after_a_crash(tmp_path):
    async with running(tmp_path, T0 + 100, crash=True) as live:
        await live.post(stretch("a", T0, 100))
        assert (await live.scrape()).counters("a") == (100, 0, 0)
        await live.post(stretch("a", T0 + 10, 30, bad=True))
    async with running(tmp_path, T0 + 110) as live:
        corrected = await live.scrape()
        await live.post(stretch("a", T0 + 100, 10))
        later = await live.scrape()
    assert corrected.counters("a") == (100, 30, 1)
    assert corrected("availability_ratio", "a", window="24h") == 0.7
    assert later.counters("a") == (110, 30, 1)


async def test_a_changed_rule_applies_only_to_later_events(tmp_path):
    burst = "." * 20 + "x" * 5 + "." * 25
    async with running(tmp_path, T0 + 1000, crash=True) as live:
        await live.post(ses("a", T0, burst))
    for start in (T0 + 50, T0 + 100):
        async with running(tmp_path, T0 + 1000, {"defaults": {"ses": {"enter": 3}}}) as live:
            await live.post(ses("a", start, burst))
    outages = stored_figures(tmp_path, "a", T0, T0 + 150).outages
    assert [outage.start - T0 for outage in outages] == [70, 120]


async def test_a_configured_connection_appears_without_events(tmp_path):
    async with running(tmp_path, T0, {"connections": {"a": {"labels": {"site": "x"}}}}) as live:
        scrape = await live.scrape()
    assert scrape.counters("a") == (0, 0, 0)
    assert scrape("connection_info", "a", kind="connection", site="x") == 1
    assert scrape("coverage_ratio", "a", window="24h") == 0
    assert scrape("availability_ratio", "a", window="24h") is None


async def test_seconds_counted_without_a_slow_stream_are_not_counted_again(tmp_path):
    config = {"connections": {"a": {}}, "services": {"s": {"all": ["a"]}}}
    loopback = {"connection": "a", "type": "loopback", "time": T0, "seconds": 60, "ok": True}
    for restart in range(3):
        async with running(tmp_path, T0 + 200 + 20 * restart, config, crash=restart == 1) as live:
            if not restart:
                await live.post([stretch("a", T0, 100), loopback])
            await live.scrape()
            await live.advance(15)
            scrape = await live.scrape()
        assert scrape.counters("a") == scrape.counters("s") == (100, 0, 0)


async def test_a_sender_refused_because_of_a_store_error_gets_time_to_retry(tmp_path):
    async with running(tmp_path, T0) as live:
        await live.advance(20)
        await live.post(replies("a", T0, T0 + 20))
        live.daemon.ingest_error = lambda: "cannot write to the store"
        await live.post(replies("a", T0 + 20, T0 + 21), expect=503)
        await live.advance(40)
        del live.daemon.ingest_error
        await live.scrape()
        await live.post(replies("a", T0 + 20, T0 + 60))
        assert (await live.scrape()).counters("a") == (60, 0, 0)
