"""Windows and periods that are longer than the history."""

import json
from contextlib import asynccontextmanager

import pytest

from monitor.core.times import DAY, format_time
from tests.reports.making import make_store, row, stores_json
from tests.support.events import T0, stretch
from tests.support.in_process import running
from tests.support.processes import availmon
from tests.support.stores import driven_store

NOW = T0 + 7 * DAY
NAMES = ("old", "bad", "young", "idle", "path")


def history(name, start, *outages):
    """Events for each hour from `start` to now. `outages` are the starts of the bad hours."""
    return [stretch(name, hour, 3600, hour in outages) for hour in range(start, NOW, 3600)]


# With a retention of 2 days, `old` loses its only outage. `young` loses nothing.
EVENTS = [
    *history("old", T0, T0 + DAY, T0 + DAY + 3600),
    *history("bad", T0, T0 + DAY, NOW - DAY, NOW - DAY + 3600),
    *history("young", NOW - DAY, NOW - 7200),
]


def store_with(directory, retention, objective=None, **more):
    config = {
        "store": {"retention": retention},
        "metrics": {"windows": ["24h", "7d"]},
        "defaults": {"objective": objective or {"availability": "99%"}},
        "connections": {name: {} for name in NAMES[:-1]},
        "services": {"path": {"all": ["old"]}},
        "groups": {"exchange": {"shares": {"old": "50%", "young": "50%"}}},
        **more,
    }
    make_store(directory, EVENTS, config)
    with driven_store(directory, NOW, config) as driver:
        driver.expire()
    return config


@asynccontextmanager
async def monitor_with(directory, retention, **more):
    async with running(directory, NOW, store_with(directory, retention, **more)) as live:
        yield live


def report(directory, start, end=NOW):
    return stores_json(directory, now=NOW, start=format_time(start), end=format_time(end))


@pytest.mark.parametrize(
    ("retention", "left", "truncated"),
    [
        ("400d", [-1152, -4752, 2448, 6048, -1152], 0),
        ("2d", [None, -1152, 2448, 6048, None], 1),
    ],
)
async def test_deleted_history_does_not_refill_the_budget(tmp_path, retention, left, truncated):
    async with monitor_with(tmp_path, retention) as live:
        scrape = await live.scrape()
    assert [scrape("downtime_budget_remaining_seconds", n, window="7d") for n in NAMES] == left
    assert {scrape("downtime_budget_seconds", name, window="7d") for name in NAMES} == {6048}
    assert scrape("downtime_budget_remaining_seconds", "old", window="24h") == 864
    assert [scrape("window_truncated", window=each) for each in ("24h", "7d")] == [0, truncated]


@pytest.mark.parametrize("retention", ["2d", "400d"])
@pytest.mark.parametrize("excluded", [["*"], ["old", "young"], ["path", "exchange"]], ids=str)
async def test_gauges_and_pages_agree_with_a_report(tmp_path, retention, excluded):
    start, end = format_time(T0 + 3 * DAY), format_time(NOW - DAY - 3600)
    maintenance = [{"connections": excluded, "start": start, "end": end}]
    async with monitor_with(tmp_path, retention, maintenance=maintenance) as live:
        await live.scrape()
        if task := live.daemon.collectors[0].background_task:
            await task
        scrape = await live.scrape()
        pages = {name: (await live.get(f"/connection?name={name}&window=7d"))[1] for name in NAMES}
    document = report(tmp_path, T0)
    for name in NAMES:
        found = row(document, name)
        expected = {
            "availability_ratio": found["availability_ratio"],
            "coverage_ratio": found["coverage_ratio"],
            "window_outages": found["outage_count"],
            "downtime_budget_seconds": found["objective"]["budget_seconds"],
            "downtime_budget_remaining_seconds": found["objective"]["budget_left_seconds"],
        }
        assert {key: scrape(key, name, window="7d") for key in expected} == expected, name
        coverage = int(found["coverage_ratio"] * 10_000) / 100
        assert f"<b>{'100' if coverage == 100 else f'{coverage:.2f}'}%</b> Coverage" in pages[name]
    coverage = scrape("group_coverage_ratio", group="exchange", window="7d")
    assert coverage == document["groups"][0]["coverage_ratio"]


async def test_the_pages_say_that_history_is_deleted(tmp_path):
    async with monitor_with(tmp_path, "2d") as live:
        for path, is_deleted in (
            ("/?window=7d", True),
            ("/?window=24h", False),
            ("/connection?name=path&window=7d", True),
            ("/connection?name=young&window=7d", False),
        ):
            _, page = await live.get(path)
            assert ("longer than <code>store.retention" in page) == is_deleted, path
            # The budget is that of the month, whatever the window.
            assert ('<span class="soft">unknown</span>' in page) == ("young" not in path), path


@pytest.mark.parametrize(
    ("objective", "start"),
    [
        ({"availability": "99%", "min_coverage": "10%"}, T0),
        ({"mttr": "1h", "min_coverage": "10%"}, T0),
        ({"outages_per_year": 0}, NOW - 3600),
    ],
    ids=["availability", "mttr", "outages before the period"],
)
@pytest.mark.parametrize(("retention", "verdict"), [("400d", "breached"), ("2d", "undetermined")])
def test_deletion_never_turns_a_breach_into_met(tmp_path, objective, start, retention, verdict):
    store_with(tmp_path, retention, objective)
    document = report(tmp_path, start)
    assert {row(document, name)["objective"]["verdict"] for name in ("old", "path")} == {verdict}


def test_a_connection_that_lost_nothing_keeps_its_verdict_and_the_other_is_explained(tmp_path):
    store_with(tmp_path, "2d", {"outages_per_year": 1})
    assert row(report(tmp_path, NOW - DAY), "young")["objective"]["verdict"] == "met"
    period = ("--from", format_time(NOW - DAY), "--to", format_time(NOW))
    text = " ".join(availmon("report", "--store", tmp_path, *period).stdout.split())
    assert text.count("a part of the 365 days is older than store.retention") == 3
    assert "100% of the period was observed" not in text


@pytest.mark.parametrize(("retention", "verdict"), [("400d", "met"), ("2d", "undetermined")])
def test_a_group_with_deleted_history_has_not_met_its_limit(tmp_path, retention, verdict):
    objective = {"total": "200h", "min_coverage": "0.1%"}
    groups = {"exchange": {"shares": {"old": "100%"}, "objective": objective}}
    store_with(tmp_path, retention, groups=groups)
    assert report(tmp_path, T0)["groups"][0]["objective"]["verdict"] == verdict


@pytest.mark.parametrize(
    ("name", "since", "hours"),
    [("old", T0, None), ("old", NOW - DAY, 0.48), ("young", T0, 0.92), ("bad", T0, -0.08)],
)
def test_a_forecast_does_not_offer_a_budget_that_may_be_spent(tmp_path, name, since, hours):
    store_with(tmp_path, "2d")
    done = availmon(
        *("plan", "forecast", "--store", tmp_path, "--name", name, "--format", "json"),
        *("--from", format_time(T0), "--to", format_time(NOW)),
        *("--since", format_time(since), "--for", "1d"),
    )
    assert json.loads(done.stdout)["forecast"]["allowed_hours"] == pytest.approx(hours)
    assert ("The chance of a breach is unknown" in done.stdout) == (hours is None)
