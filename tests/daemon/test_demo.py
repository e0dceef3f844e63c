"""The simulated network of `--demo`."""

import json

import pytest

from monitor.core.times import DAY, parse_time
from monitor.daemon import demo, demo_network
from monitor.reports.datasets.from_stores import open_stores
from monitor.reports.query import Query
from monitor.reports.render import as_json
from monitor.reports.sections.building import build_report
from tests.support.in_process import running

# The shortest history: the last whole month is a February, and the new month has just begun.
NOW = 1772323500
assert parse_time("2026-03-01T00:05:00Z", None, 0) == NOW


async def test_the_demo_has_a_finished_month_and_an_outage_in_its_first_minute(tmp_path):
    config = demo_network.settings(NOW)
    async with running(tmp_path, NOW, config, components=[demo.simulate]) as live:
        before = await live.scrape()
        await live.advance(30)
        await live.until(lambda: live.daemon.ingest.accepted > before("events_total"))
        after = await live.scrape()
        assert not live.daemon.ingest.rejections.recent
    assert (before("available", "demo-pvc-17"), after("available", "demo-pvc-17")) == (1, 0)
    assert before("available", demo_network.GATEWAY) == 0

    with open_stores([tmp_path], None, NOW + 30) as dataset:
        report = json.loads(as_json.render(build_report(dataset, Query(month="last"))))
    found = {each["name"]: each for each in report["connections"]}
    assert found["demo-pvc-17"]["objective"]["verdict"] == "breached"
    assert found["demo-pvc-18"]["objective"]["verdict"] == "met"
    assert found["demo-pvc-18"]["unknown_seconds"] == 6.5 * 3600
    assert found["demo-shop-braga"]["dependency_seconds"] >= 1935
    assert found["demo-shop-braga"]["excluded_seconds"] == 5420
    satellite = found["demo-satellite"]["quality"]
    assert 590 < satellite["delay_p50_ms"] < satellite["delay_p99_ms"] < 1000
    assert 0.001 < satellite["loss_ratio"] < 0.02


@pytest.mark.parametrize("days", [0, 3, 30])
def test_the_story_fits_any_day_of_the_month(days):
    now = NOW + days * DAY
    story = demo_network.Story(now)
    for each in story.incidents:
        assert each.start >= story.history_start >= now - 70 * DAY
        assert not each.annotation or each.start + each.seconds < now
