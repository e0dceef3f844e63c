import pytest

from monitor.reports.periods import Unit
from monitor.reports.render import as_table
from tests.reports.making import DAY, LATER, T0, json_of, link, report_of, row, status, window

MONTH = 30 * DAY
NINES = {"availability": "99.9%"}
BUDGET = 2592


def objective_of(objective, events, now=LATER, **config):
    config = {"connections": {"a": {"objective": objective}}, **config}
    return row(json_of(events, config, now, month="2025-04"), "a")["objective"]


@pytest.mark.parametrize(
    ("observed", "down", "now", "verdict"),
    [
        (MONTH, BUDGET, LATER, "met"),
        (MONTH, BUDGET + 1, LATER, "breached"),
        (27 * DAY, 10, LATER, "met"),
        (27 * DAY - 1, 10, LATER, "undetermined"),
        (DAY, BUDGET, LATER, "undetermined"),
        (DAY, BUDGET + 1, LATER, "breached"),
        # Within the budget only if all the unknown time had been available.
        (28 * DAY, BUDGET, LATER, "breached"),
        (10 * DAY, 864, T0 + 10 * DAY, "met"),
        (10 * DAY, 865, T0 + 10 * DAY, "at_risk"),
        (10 * DAY, BUDGET + 1, T0 + 10 * DAY, "breached"),
        (5 * DAY, 865, T0 + 10 * DAY, "undetermined"),
    ],
)
def test_availability_is_evaluated_to_the_second(observed, down, now, verdict):
    objective = objective_of(NINES, link("a", observed, (100, down)), now)
    assert objective["verdict"] == verdict
    assert objective["budget_seconds"] == BUDGET
    assert objective["budget_left_seconds"] == BUDGET - down


def test_without_observed_time_nothing_is_met():
    assert objective_of(NINES | {"min_coverage": 0}, [])["verdict"] == "undetermined"
    assert objective_of(NINES, link("a", MONTH), now=T0 - 5)["verdict"] == "undetermined"
    all_month = [window("a", 0, MONTH)]
    assert objective_of(NINES, link("a", MONTH), maintenance=all_month)["verdict"] == "undetermined"


def test_the_minimum_coverage_can_be_set():
    assert objective_of(NINES | {"min_coverage": "50%"}, link("a", 15 * DAY))["verdict"] == "met"


def test_exclusions_shrink_the_budget_and_future_ones_do_not_keep_the_period_open():
    rest = [window("a", 10 * DAY, MONTH)]
    objective = objective_of(
        NINES, link("a", 9 * DAY + 1000, (100, 864)), T0 + 11 * DAY, maintenance=rest
    )
    assert (objective["budget_seconds"], objective["verdict"]) == (864, "breached")


@pytest.mark.parametrize(
    ("since", "days", "now", "count", "verdict"),
    [
        (0, [1], LATER, 1, "met"),
        (4, [5], LATER, 1, "undetermined"),
        (0, [1, 2, 3], LATER, 3, "breached"),
        (-400, [-336, -300, 5], LATER, 2, "met"),
        (-400, [-335, -300, 5], LATER, 3, "breached"),
        (-400, [-300, 5], T0 + 10 * DAY, 2, "at_risk"),
        (-400, [5], T0 + 10 * DAY, 1, "met"),
    ],
)
def test_outages_per_year_are_counted_and_never_extrapolated(since, days, now, count, verdict):
    events = link("a", MONTH, *((day * DAY, 20) for day in days), start=since * DAY)
    part = objective_of({"outages_per_year": 2}, events, now)["outages_per_year"]
    assert (part["measured"], part["verdict"]) == (count, verdict)


def test_a_first_month_gets_a_verdict_and_states_the_coverage_of_the_year():
    events, objective = link("a", MONTH, (DAY, 20)), NINES | {"outages_per_year": 12}
    found = objective_of(objective, events)
    assert found["verdict"] == "met"
    assert found["outages_per_year"]["coverage_ratio"] == 30 / 365
    report = report_of(events, {"defaults": {"objective": objective}}, month="2025-04")
    text = " ".join(as_table.render(report).split())
    assert "the true count may be higher: 8.21% of the 365 days was observed" in text


@pytest.mark.parametrize(
    ("objective", "now", "verdict"),
    [
        ({"mtbso": MONTH // 2 - 30}, LATER, "met"),
        ({"mtbso": MONTH // 2 - 29}, LATER, "breached"),
        ({"mtbso": "10d"}, T0 + DAY, "at_risk"),
        ({"mtbso": "15d"}, T0 + DAY, "breached"),
        ({"mttr": 30}, LATER, "met"),
        ({"mttr": 29}, LATER, "breached"),
        ({"mttr": 29}, T0 + DAY, "at_risk"),
        (NINES | {"mttr": 29, "outages_per_year": 5}, LATER, "breached"),
    ],
)
def test_mtbso_and_mttr_are_evaluated_and_the_worst_verdict_applies(objective, now, verdict):
    assert (
        objective_of(objective, link("a", MONTH, (100, 20), (500, 40)), now)["verdict"] == verdict
    )


def test_a_period_without_outages_meets_mtbso_and_mttr():
    assert objective_of({"mtbso": "1y", "mttr": 1}, link("a", MONTH))["verdict"] == "met"


def test_services_inherit_the_default_objective_and_each_month_is_objective_of():
    config = {
        "defaults": {"objective": NINES},
        "connections": {"a": {}},
        "services": {"s": {"all": ["a"]}},
    }
    document = json_of(link("a", 61 * DAY, (40 * DAY, 4000)), config, by=Unit.month)
    service = row(document, "s")
    assert [month["verdict"] for month in service["periods"]] == ["met", "breached"]
    assert service["objective"]["verdict"] == "met"
    assert "degraded_seconds" not in service


def test_the_text_never_contradicts_the_verdict():
    config = {"defaults": {"objective": {"availability": "99.99985%", "mttr": 1}}}
    flips = zip((0, 10, 11, 20, 22), (True, False, True, False, True), strict=True)
    events = [event for second, up in flips for event in status("a", second, up)]
    text = " ".join(as_table.render(report_of(events, config, month="2025-04")).split())
    assert ">= 99.99985% 99.99988% met" in text
    assert "<= 1s 2s breached" in text
