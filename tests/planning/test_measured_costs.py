"""The E.862 studies on measured outages, read from a log and from a store."""

import pytest
from pytest import approx

from tests.planning.logs import BOTH, OFFICE, ONE, TWO

LINK_A, ALL = {"link": {"connection": "a"}}, {"link": {"connection": "*"}}
COSTS = {
    "defaults": {"cost": {"per_hour": 10}},
    "connections": {"a": {"cost": {"per_hour": 1000}}, "b": {"cost": {"per_hour": 3000}}},
}
ROUTES = {"a": {"connection": "a"}, "b": {"connection": "b"}}
REDUNDANCY = {"erlangs": 100, "per_erlang_hour": 10, "routes": ROUTES}
CREWS = {"network": {"connection": "*"}, "crew_per_year": 1000, "cost": {"per_hour": 10}}


def test_time_outside_service_hours_is_not_scaled_up(plan, measured):
    source = measured(ONE, OFFICE)
    found = plan("cost", LINK_A, *source)
    assert (found["traffic_cost"], found["failures_per_year"]) == approx((2000, 1))
    assert found["actions"][0]["availability_ratio"] == approx(1 - 2 / 2088)
    second = plan("second-route", "a", "--investment", 60_000, *source)
    assert (second["pays"], second["change"]) == (False, approx(31_839, abs=1))


def test_a_short_period_is_scaled_to_the_service_hours_of_a_year(plan, measured):
    # March 2025 has 21 working days, and the 365 days that end with it have 261.
    found = plan("cost", LINK_A, *measured(ONE, OFFICE, ("--month", "2025-03")))
    assert found["traffic_cost"] == approx(2000 * 261 / 21)


def test_each_connection_of_a_glob_has_its_own_cost_calendar_and_objective(plan, measured):
    objective = {"availability": "99.97%", "outages_per_year": 1}
    source = measured(TWO, COSTS | {"defaults": {"cost": {"per_hour": 10}, "objective": objective}})
    found = plan("cost", ALL, *source)
    assert (found["traffic_cost"], found["best"]) == (approx(8000), "change nothing")
    assert plan("cost", {"link": {"connection": "a*"}}, *source)["traffic_cost"] == approx(2000)
    mixed = {"connections": {"a": OFFICE["defaults"], "b": {"cost": {"per_hour": 1}}}}
    assert plan("cost", ALL, *measured(TWO, mixed))["traffic_cost"] == approx(2002)


def test_a_glob_in_the_configuration_prices_its_connections(plan, measured):
    source = measured(TWO, {"connections": {"a*": {"cost": {"per_hour": 7}}}})
    assert plan("cost", {"link": {"connection": "a*"}}, *source)["traffic_cost"] == approx(14)
    assert "not given for b; add a `cost`" in plan.error("cost", ALL, *source)


def test_amounts_in_different_currencies_are_not_added(plan, measured):
    config = {"connections": {n: {"cost": {"per_hour": 1, "currency": n}} for n in "ab"}}
    assert "different currencies" in plan.error("cost", ALL, *measured(TWO, config))


def test_the_keys_of_a_files_cost_replace_the_configured_ones_one_by_one(plan, measured):
    found = plan("cost", LINK_A | {"cost": {"per_outage": 500}}, *measured(TWO, COSTS))
    assert (found["traffic_cost"], found["maintenance_cost"]) == approx((2000, 500))


def test_an_outage_that_began_earlier_costs_traffic_but_no_repair(plan, measured):
    source = measured([("a", "2024-12-31 20:00", "2025-01-01 02:00")])
    found = plan("cost", LINK_A | {"cost": {"per_outage": 500, "per_hour": 10}}, *source)
    assert (found["failures_per_year"], found["maintenance_cost"]) == (0, 0)
    assert found["traffic_cost"] == approx(20)


def test_routes_that_failed_together_have_their_measured_overlap(plan, measured):
    found = plan("redundancy", REDUNDANCY, *measured(BOTH))
    assert (found["simultaneous_cost"], found["yearly_saving"]) == approx((750, 0))
    assert "down together for 0.75 hours" in found["warnings"][-1]
    apart = plan("redundancy", REDUNDANCY, *measured(TWO))
    assert apart["simultaneous_cost"] == approx(2 * 2 / 8760 * 1000)
    assert not any("together" in each for each in apart["warnings"])


def test_one_cut_under_many_connections_is_one_repair_and_one_outage_of_a_route(plan, measured):
    source = measured([(f"c{n}", "2025-03-04 00:00", "2025-03-05 00:00") for n in range(400)])
    found = plan("crews", CREWS, *source)
    assert (found["failures_per_year"], found["down_hours"]) == approx((1, 24))
    load = 24 / 8760
    assert found["options"][0]["waiting_cost"] == approx(24 * load / (1 - load) * 400 * 10)
    assert plan("cost", ALL | {"cost": {"per_hour": 1}}, *source)["traffic_cost"] == approx(9600)
    routes = {"a": {"connection": "*"}, "b": {"failures_per_year": 1, "down_time": "1h"}}
    route = plan("redundancy", REDUNDANCY | {"routes": routes}, *source)["routes"][0]
    assert (route["failures_per_year"], route["down_hours"]) == approx((1, 24))


def test_the_cost_of_a_failure_in_a_test_is_the_mean_over_the_connections(plan, measured):
    file = {"early_failures_per_year": 4, "decay_per_year": 6, "testing_per_year": 100, **ALL}
    assert plan("test-time", file, *measured(TWO, COSTS))["cost_per_failure"] == approx(4000)


@pytest.mark.parametrize(("start", "amount"), [("11:00", 100), ("13:00", 0), ("23:00", 0)])
def test_a_measured_outage_is_priced_by_its_time_of_day(plan, measured, start, amount):
    demand = [{"start": start, "hours": 8, "share": 1}]
    cost = {"switched": {"erlangs": 100, "per_erlang_hour": 1, "demand": demand}}
    assert plan("cost", LINK_A | {"cost": cost}, *measured(ONE))["traffic_cost"] == approx(amount)


def test_escalation_uses_the_measured_lengths(plan, measured):
    file = LINK_A | {"cost": {"per_hour": 10}, "escalation": [{"after": "90m", "factor": 5}]}
    assert plan("cost", file, *measured(ONE))["traffic_cost"] == approx(15 + 25)
