"""Exclusions, services and objectives in the live metrics."""

import pytest

from monitor.core.accounting.exclusions import Maintenance, Once
from monitor.core.times import DAY, format_time
from monitor.store.decisions import add_maintenance, remove_maintenance
from tests.support.events import T0, ses, stretch
from tests.support.in_process import running, stored_figures

OUTAGE = "." * 40 + "x" * 20 + "." * 40
PAIR = {
    "connections": {"a": {}, "b": {}},
    "services": {"pair": {"any": ["a", "b"]}, "chain": {"all": ["a", "b"]}},
}


def window(name, start, end):
    return {"connections": [name], "start": format_time(start), "end": format_time(end)}


async def test_maintenance_entered_after_the_outage_lowers_no_counter(tmp_path):
    async with running(tmp_path, T0 + 100) as live:
        await live.post(ses("a", T0, OUTAGE))
        assert (await live.scrape()).counters("a") == (80, 20, 1)
        add_maintenance(tmp_path, Maintenance(("a",), Once(T0 + 35, T0 + 65), "swap"), T0, "op")
        await live.daemon.load_decisions()
        await live.advance(10)
        await live.post(stretch("a", T0 + 100, 10))
        scrape = await live.scrape()
    assert scrape.counters("a") == (90, 20, 1)
    assert scrape("availability_ratio", "a", window="24h") == 1
    assert scrape("window_outages", "a", window="24h") == 0
    assert scrape("coverage_ratio", "a", window="24h") == 80 / (DAY - 30)


async def test_maintenance_removed_while_stopped_raises_the_counters(tmp_path):
    async with running(tmp_path, T0 + 100) as live:
        number = add_maintenance(tmp_path, Maintenance(("*",), Once(T0 + 35, T0 + 200)), T0, "op")
        await live.daemon.load_decisions()
        await live.post(ses("a", T0, OUTAGE))
        during = await live.scrape()
    remove_maintenance(tmp_path, number, T0, "op", "cancelled")
    async with running(tmp_path, T0 + 101) as live:
        after = await live.scrape()
    assert (during.counters("a"), during("excluded", "a")) == ((35, 0, 0), 1)
    assert during("available", "a") == 1
    assert (after.counters("a"), after("excluded", "a")) == ((80, 20, 1), 0)


async def test_services_agree_with_the_report_after_a_crash(tmp_path):
    async with running(tmp_path, T0 + 100, PAIR, crash=True) as live:
        await live.post(ses("a", T0, OUTAGE) + ses("b", T0, "." * 50 + "x" * 30 + "." * 20))
        before = await live.scrape()
    async with running(tmp_path, T0 + 101, PAIR) as live:
        after = await live.scrape()
    for name, counters in (("pair", (90, 10, 1)), ("chain", (60, 40, 1))):
        assert before.counters(name) == after.counters(name) == counters
        assert after("connection_info", name, kind="service") == 1
        ratio = stored_figures(tmp_path, name, T0, T0 + 100).availability_ratio
        assert after("availability_ratio", name, window="24h") == ratio


async def test_a_service_down_only_for_a_members_maintenance_is_excluded(tmp_path):
    config = {**PAIR, "maintenance": [window("b", T0 + 50, T0 + 500)]}
    async with running(tmp_path, T0 + 100, config) as live:
        await live.post(ses("a", T0, "." * 100) + ses("b", T0, "." * 60 + "x" * 40))
        scrape = await live.scrape()
    assert (scrape("available", "chain"), scrape("excluded", "chain")) == (0, 1)
    assert (scrape("available", "pair"), scrape("excluded", "pair")) == (1, 0)
    assert scrape.counters("chain") == (60, 0, 0)


async def test_an_event_for_a_service_is_rejected(tmp_path):
    async with running(tmp_path, T0, PAIR) as live:
        answer = await live.post(ses("pair", T0, ".") + ses("a", T0, "."))
    assert (answer["accepted"], answer["rejected"]) == (1, 1)
    assert "is a service" in answer["errors"][0]["message"]


async def test_the_downtime_budget_is_computed_from_the_objective(tmp_path):
    config = {"connections": {"a": {"objective": {"availability": "99.99%"}}}}
    async with running(tmp_path, T0 + 100, config) as live:
        await live.post(ses("a", T0, OUTAGE) + ses("b", T0, OUTAGE))
        scrape = await live.scrape()
    assert scrape("objective_availability_ratio", "a") == 0.9999
    assert scrape("downtime_budget_seconds", "a", window="30d") == 259
    assert scrape("downtime_budget_remaining_seconds", "a", window="24h") == 8 - 20
    assert scrape("downtime_budget_seconds", "b", window="30d") is None


@pytest.mark.parametrize("crash", [False, True])
async def test_an_outage_after_a_correction_is_still_counted_after_a_restart(tmp_path, crash):
    async with running(tmp_path, T0 + 200, PAIR, crash=crash) as live:
        await live.post([*ses("a", T0, OUTAGE), stretch("b", T0, 200)])
        await live.scrape()
        add_maintenance(tmp_path, Maintenance(("a",), Once(T0 + 35, T0 + 65)), T0, "op")
        await live.daemon.load_decisions()
        await live.scrape()
        await live.post(ses("a", T0 + 100, OUTAGE))
    async with running(tmp_path, T0 + 201, PAIR) as live:
        scrape = await live.scrape()
    assert scrape.counters("a")[1:] == scrape.counters("chain")[1:] == (40, 2)
