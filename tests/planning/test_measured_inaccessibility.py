"""Inaccessibility from measured outages, by time of day, and with repeated attempts (E.550)."""

from random import Random

import numpy as np
import pytest
from pytest import approx

from monitor.planning.erlang import lost_share
from monitor.reports.formats import Format, Rows
from monitor.reports.render import render
from tests.planning.grouping import SHARES, config, group_of
from tests.planning.logs import BOTH, OFFICE, OFFICE_HOURS, ONE
from tests.planning.simulation import blocked_share
from tests.reports.making import DAY, HOUR, link, period, report_of

GROUP = {"circuits": 60, "erlangs": 20}
DAYTIME = [
    {"start": "08:00", "hours": 12, "share": 1},
    {"start": "20:00", "hours": 12, "share": 0.25},
]


def hours(found):
    return found["total_hours"], found["partial_hours"]


def test_time_outside_service_hours_is_not_scaled_up(plan, measured):
    file = {"modes": [{"connection": "a", "lost": "25%"}]}
    found = plan("inaccessibility", file, *measured(ONE, OFFICE))
    assert (hours(found), found["meets_objective"]) == (approx((0, 0.5)), True)
    assert found["inaccessibility"] == found["modes"][0]["probability"] == approx(0.5 / 2088)


@pytest.mark.parametrize(
    "file",
    [
        {"modes": [{"connection": "*", "lost": "50%"}]},
        {"modes": [{"connection": name, "lost": "50%"} for name in "ab"]},
        {"modes": [{"connection": "*", "circuits_out": 30}], "circuit_group": GROUP},
        {"modes": [{"connection": "*", "lost": "100%"}]},
    ],
)
def test_units_that_are_down_together_are_one_total_failure(plan, measured, file):
    found = plan("inaccessibility", file, *measured(BOTH))
    assert (hours(found), found["meets_objective"]) == (approx((0.75, 0)), False)
    assert sum(mode["hours"] for mode in found["modes"]) == approx(0.75)
    assert found["by_hour"]["total_hours"][10] == approx(0.75)


def test_the_time_is_split_by_which_units_were_down(plan, measured):
    source = measured([*ONE, ("b", "2025-03-04 11:30", "2025-03-04 13:00")])
    file = {"modes": [{"connection": "*", "circuits_out": 25}], "circuit_group": GROUP}
    expected = 2.5 * lost_share(60, 25, 20) + 0.5 * lost_share(60, 50, 20)
    assert hours(plan("inaccessibility", file, *source)) == approx((0, expected))
    modes = [{"connection": "a", "lost": 0.5}, {"connection": "b", "lost": 0.5, "cause": "cutover"}]
    assert hours(plan("inaccessibility", {"modes": modes}, *source)) == approx((0, 1))


def test_the_hours_of_a_profile_at_100_percent_are_a_total_failure(plan):
    lost = [{"hours": 23, "share": "100%"}, {"hours": 1, "share": "90%"}]
    found = plan("inaccessibility", {"modes": [{"lost": lost, "per_year": 1, "duration": "54m"}]})
    assert (hours(found), found["meets_objective"]) == (approx((0.8625, 0.03375)), False)


def test_a_measured_fault_loses_the_share_of_its_hour(plan, measured):
    def lost(profile, settings=None):
        file = {"modes": [{"connection": "a", "lost": profile}]}
        return hours(plan("inaccessibility", file, *measured(ONE, settings)))

    assert lost([{"start": "11:00", "hours": 3, "share": 0.2}]) == approx((0, 0.2))
    assert lost([{"hours": 6, "share": 1}]) == approx((0.5, 0))
    assert lost([{"hours": 6, "share": 1}], OFFICE) == approx((1.5, 0))


def test_a_fault_that_is_likelier_at_some_hours_agrees_with_simulation(plan):
    likelihood = [
        {"start": "06:00", "hours": 4, "share": 1},
        {"start": "18:00", "hours": 4, "share": 0.5},
    ]
    mode = {"lost": DAYTIME, "likelihood": likelihood, "per_year": 10, "duration": "6m"}
    rng = np.random.default_rng(550)
    clock = np.where(rng.random(200_000) < 2 / 3, 6, 18) + 4 * rng.random(200_000)
    by_day = np.mean((clock >= 8) & (clock < 20))
    found = plan("inaccessibility", {"modes": [mode]})
    assert hours(found) == approx((by_day, 0.25 * (1 - by_day)), rel=0.01)
    untimed = mode | {"lost": [{"hours": 3, "share": 1}]}
    assert "add a start" in plan.error("inaccessibility", {"modes": [untimed]})


def test_failures_that_depend_on_the_load_agree_with_simulation(plan):
    down = [
        {"start": "08:00", "hours": 12, "share": 0.2},
        {"start": "20:00", "hours": 12, "share": 0.02},
    ]
    group = {"circuits": 6, "erlangs": 4, "profile": DAYTIME, "unavailability": down}
    rng = np.random.default_rng(4)
    simulated = [
        np.mean(
            np.array([lost_share(6, n, load) for n in range(7)])[rng.binomial(6, ratio, 200_000)]
        )
        for load, ratio in ((4, 0.2), (1, 0.02))
    ]
    found = plan("inaccessibility", {"circuit_group": group})
    assert found["inaccessibility"] == approx(np.mean(simulated), rel=0.01)


def test_repeated_attempts_agree_with_simulated_calls(plan):
    found = plan("circuits", "--circuits", 20, "--failed", 10, "--erlangs", 12, "--retries", "70%")
    assert found["blocking_in_failure"] == approx(blocked_share(Random(43), 10, 12, 0.7), rel=0.03)
    assert found["lost_share"] > 1.4 * lost_share(20, 10, 12)
    group = {"circuits": 20, "erlangs": 12, "retries": "70%"}
    modes = [{"circuits_out": 10, "per_year": 1, "duration": "1h"}]
    same = plan("inaccessibility", {"circuit_group": group, "modes": modes})
    assert same["partial_hours"] == approx(found["lost_share"])


EVENTS = link("a", 7 * DAY, (10 * HOUR, 2 * HOUR)) + link("b", 7 * DAY, (11 * HOUR, HOUR))


def test_a_groups_hours_a_year_are_hours_of_service():
    settings = SHARES | {"defaults": {"service_hours": OFFICE_HOURS}}
    found = group_of(EVENTS, settings, **period(0, 7 * DAY))
    # The week has 5 working days, and the 365 days that end with it have 261.
    assert found["total_hours_per_year"] == approx(261 / 5)


def test_a_report_has_a_groups_loss_over_time_and_its_cost():
    traffic = {"erlangs": 10, "per_erlang_hour": {"total": 400, "partial": 100}}
    settings = config({"shares": ["a", "b"], "cost": {"switched": traffic, "per_outage": 7}})
    found = group_of(EVENTS, settings)
    assert [(each["start"][11:16], each["lost_share"]) for each in found["losses"]] == [
        ("10:00", 0.5),
        ("11:00", 1),
    ]
    assert found["cost"]["amount"] == 500 + 4000 + 7
    lines = render(report_of(EVENTS, settings), Format.csv, Rows.group_losses).splitlines()
    assert lines[1] == "g,2025-04-01T10:00:00Z,2025-04-01T11:00:00Z,0.5"


def test_a_measured_group_loses_by_the_traffic_at_the_hour_of_the_fault():
    group = {"circuits": {"a": 5, "b": 5}, "erlangs": 8, "profile": DAYTIME, "retries": 0.5}
    events = link("a", DAY, (7 * HOUR, 2 * HOUR)) + link("b", DAY)
    expected = lost_share(10, 5, 2, 0.5) + lost_share(10, 5, 8, 0.5)
    assert group_of(events, config(group))["partial_seconds"] == approx(expected * HOUR, rel=1e-5)
