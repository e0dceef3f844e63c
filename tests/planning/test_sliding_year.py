"""A G.827 objective holds in any 365 days (7.2): in reports, gauges and on the status page."""

from random import Random

import pytest

from monitor.core.times import YEAR
from monitor.reports.formats import Format
from monitor.reports.periods import Unit
from monitor.reports.render import render
from tests.planning.logs import EDGE, G827, ONE, as_csv, as_events, utc
from tests.reports.making import (
    DAY,
    HOUR,
    T0,
    json_of,
    link,
    make_store,
    period,
    report_of,
    row,
    stores_json,
)
from tests.support.in_process import running
from tests.support.processes import availmon

NOW = utc("2026-01-02 00:00")
TWO_YEARS = {"start": "2024-01-01", "end": "2026-01-01"}
BRIEF = [
    ("a", f"{month}-{day} 10:00", f"{month}-{day} 10:01")
    for month in ("2024-12", "2025-01")
    for day in range(21, 26)
]


def with_objective(**keys):
    return {"connections": {"a": {"objective": G827["connections"]["a"]["objective"] | keys}}}


@pytest.fixture(params=["events", "store"])
def objective(request, tmp_path):
    def report(rows, config=G827, **query):
        if request.param == "events":
            return row(json_of(as_events(rows), config, NOW, **query), "a")["objective"]
        settings = config | {"store": {"retention": "10y"}}
        store = make_store(
            tmp_path / str(len([*tmp_path.iterdir()])), as_events(rows), settings, until=NOW
        )
        return row(stores_json(store, now=NOW, **query), "a")["objective"]

    return report


def test_a_bad_month_is_no_breach_but_is_one_of_a_plain_availability(objective):
    found = objective(ONE, month="2025-03")
    assert (found["verdict"], found["budget_left_seconds"]) == ("met", 78_840 - 7200)
    plain = objective(ONE, with_objective(availability="99.75%"), month="2025-03")
    assert plain["verdict"] == "breached"


@pytest.mark.parametrize("start", ["2024-01-01", "2025-01-01", "2025-12-09"])
def test_the_worst_window_that_ends_in_the_period_decides(objective, start):
    found = objective(EDGE, start=start, end="2026-01-01")
    assert (found["verdict"], found["budget_left_seconds"]) == ("breached", 78_840 - 30 * HOUR)
    assert found["availability"]["window_end"] == "2025-12-10T00:00:00Z"


def test_a_window_that_ended_before_the_period_does_not_count(objective):
    assert objective(EDGE, start="2025-12-10", end="2026-01-01")["verdict"] == "met"


def test_outages_are_counted_in_the_worst_window_unless_they_are_brief(objective):
    found = objective(BRIEF, **TWO_YEARS)["outages_per_year"]
    assert (found["measured"], found["verdict"]) == (10, "breached")
    plain = objective(BRIEF, with_objective(outages_per_year=8), **TWO_YEARS)
    assert plain["outages_per_year"]["measured"] == 5
    radio = objective(BRIEF, with_objective(min_outage="61s"), **TWO_YEARS)
    assert (radio["outages_per_year"]["measured"], radio["budget_left_seconds"]) == (0, 78_240)


def test_the_worst_window_agrees_with_trying_every_day():
    rng = Random(72)
    outages = [
        (day * DAY + rng.randrange(DAY), rng.randrange(60, 9 * HOUR))
        for day in sorted(rng.sample(range(0, 798, 2), 25))
    ]
    found = json_of(
        link("a", 800 * DAY, *outages), G827, T0 + 900 * DAY, **period(400 * DAY, 800 * DAY)
    )
    windows = [
        [s for low, n in outages if (s := min(low + n, end) - max(low, end - YEAR)) > 0]
        for end in range(401 * DAY, 801 * DAY, DAY)
    ]
    objective = row(found, "a")["objective"]
    assert objective["budget_left_seconds"] == 78_840 - max(map(sum, windows))
    assert objective["outages_per_year"]["measured"] == max(map(len, windows))


def test_each_month_has_the_verdict_of_its_own_windows_and_the_table_says_which():
    report = report_of(
        as_events(EDGE), G827, NOW, start="2024-12-01", end="2025-03-01", by=Unit.month
    )
    verdicts = [each.assessment.verdict for each in report.connections[0].slices]
    assert verdicts == ["met", "breached", "breached"]
    assert "the worst 365 days end at 2025-03-01" in " ".join(render(report, Format.table).split())


@pytest.mark.parametrize(("rows", "month", "status"), [(ONE, "2025-03", 0), (EDGE, "2025-06", 3)])
def test_fail_on_breach_on_an_outage_log(plan, rows, month, status):
    files = plan.file(as_csv(rows), "csv"), "--config", plan.file(G827)
    assert availmon("analyze", *files, "--month", month, "--fail-on-breach").returncode == status


async def test_only_the_window_of_a_year_has_a_budget_that_can_run_out(tmp_path):
    async with running(tmp_path, T0 + 3 * DAY, with_objective(min_outage="5m")) as daemon:
        await daemon.post(link("a", 3 * DAY, (100, 2 * HOUR), (DAY, 60)))
        scrape = await daemon.scrape()
        left = [
            scrape("downtime_budget_remaining_seconds", connection="a", window=w)
            for w in ("30d", "365d")
        ]
        assert left == [None, 78_840 - 7260]
        assert scrape("objective_window_seconds", connection="a") == YEAR
        assert scrape("objective_counted_outages", connection="a") == 1
        await daemon.post(link("a", 0, (DAY + 60, 240)))
        assert (await daemon.scrape())("objective_counted_outages", connection="a") == 2
        assert "of 21h 54m in 365 days" in (await daemon.get("/?window=30d"))[-1]
