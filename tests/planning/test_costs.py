"""E.862."""

import math

import pytest
from pytest import approx
from scipy.optimize import minimize_scalar

from monitor.planning.costs import discount_factor, payback_years
from monitor.planning.erlang import erlang_b, mean_wait
from tests.reports.making import DAY, HOUR, link, make_store

CABLE = {"failures_per_year": 0.1, "down_time": "24h"}
TARIFF = {"per_outage": 1000, "switched": {"erlangs": 100, "per_erlang_hour": 400}}
SECOND = {"second": {"investment": 400_000, "second_route": True}}


def actions(found):
    return {each["name"]: each for each in found["actions"]}


def test_the_example_of_3_4_1(plan):
    keys = {"discount_factor": 14, "simultaneous_failures": False}
    found = plan("cost", {"link": CABLE, "cost": TARIFF, "actions": SECOND, **keys})
    assert (found["traffic_cost"], found["maintenance_cost"]) == approx((96_000, 100))
    assert actions(found)["change nothing"]["present_value"] == approx(1_344_000 + 1400)
    second = actions(found)["second"]
    assert (second["traffic_cost"], second["maintenance_cost"]) == (0, approx(200))
    assert (second["change"], found["best"]) == (approx(-942_600), "second")


def test_the_example_of_3_4_1_without_its_roundings(plan):
    found = plan("cost", {"link": CABLE, "cost": TARIFF, "actions": SECOND})
    assert found["discount_factor"] == approx(sum(1.05**-year for year in range(1, 26)))
    assert found["discount_factor"] == approx(14.094, abs=5e-4)
    assert actions(found)["second"]["traffic_cost"] == approx(2.4**2 * 40_000 / 8760)


def test_all_three_terms_of_3_2(plan):
    cost = {
        "switched": {"erlangs": 50, "per_erlang_hour": 7, "demand": 0.5, "congestion": 0.8},
        "packets": {
            "packets_per_hour": "1e6",
            "per_packet": 0.001,
            "demand": [{"hours": 6, "share": 1}],
            "loss": 0.4,
        },
        "leased": {"lines": 3, "per_line_hour": 11},
    }
    found = plan("cost", {"link": {"failures_per_year": 2, "down_time": "5h"}, "cost": cost})
    terms = {"switched": 1400, "packets": 1000, "leased": 330, "other": 0}
    assert (found["traffic_cost_terms"], found["traffic_cost"]) == (approx(terms), approx(2730))


def test_the_best_action_is_the_cheapest_that_meets_the_requirements(plan):
    file = {"link": CABLE, "cost": TARIFF, "actions": SECOND | {"spares": {"down_time": "4h"}}}
    assert list(actions(plan("cost", file))) == ["spares", "second", "change nothing"]
    strict = plan("cost", file | {"requirements": {"availability": "99.999%"}})
    assert (strict["best"], actions(strict)["spares"]["unmet"]) == ("second", ["availability"])
    impossible = plan("cost", file | {"requirements": {"mttr": "1h"}})
    assert impossible["best"] is None
    assert "No action meets" in impossible["warnings"][0]


def test_payback_is_when_the_discounted_savings_reach_the_investment():
    assert payback_years(100 * discount_factor(7, 0.05), 100, 0.05) == approx(7)
    assert (payback_years(700, 100, 0), discount_factor(7, 0)) == (7, 7)
    assert payback_years(2000, 100, 0.05) is None


def test_redundancy_of_two_identical_routes(plan):
    file = {"erlangs": 100, "per_erlang_hour": 400, "routes": {"a": CABLE, "b": CABLE}}
    found = plan("redundancy", file)
    assert found["traffic_cost"] == approx(0.1**2 * 24**2 * 100 * 400 / 8760)
    assert found["yearly_saving"] == approx(96_000 - found["traffic_cost"])


def test_redundancy_values_partial_failures_as_table_b1_does(plan):
    radio = {"failures_per_year": 3, "down_time": "2h", "congestion": 0.75}
    routes = {"a": CABLE | {"congestion": 0.3}, "b": radio}
    value = {"total": 400, "partial": 100}
    found = plan("redundancy", {"erlangs": 100, "per_erlang_hour": value, "routes": routes})
    expected = 0.3 * 2.4 * 100 * 100 + 0.75 * 6 * 100 * 250 + 2.4 * 6 * 100 * 400 / 8760
    assert found["traffic_cost"] == approx(expected)


@pytest.mark.parametrize("value", [0, 3, 400])
def test_the_best_route_sizes_agree_with_trying_every_pair(plan, value):
    radio = {"failures_per_year": 3, "down_time": "2h", "per_channel": 90}
    routes = {"a": CABLE | {"per_channel": 50}, "b": radio}
    file = {"erlangs": 20, "per_erlang_hour": value, "routes": routes, "discount_factor": 14}

    def total(one, two):
        lost = erlang_b(two, 20) * 2.4 + erlang_b(one, 20) * 6
        return one * 50 + two * 90 + lost * 20 * value * 14

    pairs = [(a, b) for a in range(60) for b in range(60) if erlang_b(a + b, 20) <= 0.01]
    best, found = min(pairs, key=lambda pair: total(*pair)), plan("routes", file)
    assert tuple(route["channels"] for route in found["routes"]) == best
    assert (found["present_value"], found["channels_needed"]) == (approx(total(*best)), 30)


@pytest.mark.parametrize("per_year", [50_000, 10_000_000])
def test_the_best_test_time_agrees_with_a_numerical_search_and_is_never_negative(plan, per_year):
    file = {"early_failures_per_year": 4, "decay_per_year": 6, "testing_per_year": per_year}
    found = plan("test-time", file | {"link": {"down_time": "2h"}, "cost": TARIFF})
    searched = minimize_scalar(
        lambda years: years * per_year + 4 / 6 * math.exp(-6 * years) * 81_000,
        bounds=(0, 5),
        options={"xatol": 1e-10},
    )
    assert found["test_years"] == approx(searched.x, abs=1e-6)
    assert found["cost"] == approx(searched.fun)
    assert (found["test_years"] == 0) == (per_year > 4 * 81_000)


def waiting_time(crews, z, mu):
    """A.5's formula, with the mu that its last term lacks."""
    load = z / mu
    top = load**crews * mu / (math.factorial(crews - 1) * (crews * mu - z) ** 2)
    bottom = sum(load**k / math.factorial(k) for k in range(crews))
    return top / (bottom + load**crews / math.factorial(crews) * crews * mu / (crews * mu - z))


def test_the_mean_wait_for_a_crew():
    assert mean_wait(1, 2, 4) == approx(0.25)
    assert mean_wait(7, 20, 4) == approx(waiting_time(7, 20, 4))
    assert 0 < mean_wait(2000, 7900, 4) < 1


@pytest.mark.parametrize("z", [100, 1752, 9000])
def test_the_best_number_of_crews_agrees_with_trying_every_number(plan, z):
    network = {"failures_per_year": z, "down_time": "5h"}
    found = plan("crews", {"network": network, "crew_per_year": 90_000, "cost": {"per_hour": 700}})
    costs = {
        n: n * 90_000 + z * waiting_time(n, z, 1752) * 8760 * 700 for n in range(z // 1752 + 1, 30)
    }
    best = min(costs, key=costs.get)
    assert (found["crews"], found["cost"]) == (best, approx(costs[best]))


@pytest.fixture
def store(tmp_path):
    """In a fifth of a year: two outages of 3 h on average, one of 9 h, and none."""
    events = link("a", 73 * DAY, (DAY, 2 * HOUR), (9 * DAY, 4 * HOUR))
    events += link("b", 73 * DAY, (DAY, 9 * HOUR)) + link("never-down", 73 * DAY)
    config = {"connections": {"a": {"cost": {"per_hour": 1000, "per_outage": 50}}}}
    return make_store(tmp_path / "store", events, config)


@pytest.mark.parametrize(("investment", "pays"), [(100_000, True), (500_000, False)])
def test_second_route_says_whether_the_route_pays_for_itself(plan, store, investment, pays):
    found = plan("second-route", "a", "--store", store, "--investment", investment)
    saving = 30 * 1000 - 30**2 / 8760 * 1000 - 10 * 50
    assert (found["failures_per_year"], found["down_hours"]) == approx((10, 3))
    assert (found["pays"], found["yearly_saving"]) == (pays, approx(saving))
    assert found["change"] == approx(investment - saving * 14.093945)
    assert found["change_range"][0] < 0 < found["change_range"][1]
    assert "do not give a certain answer" in found["warnings"][-1]


def test_a_link_that_never_failed_gets_a_warning_and_one_without_a_cost_an_error(plan, store):
    command = ("second-route", "never-down", "--store", store, "--yearly-cost", 5)
    assert "--cost-per-hour" in plan.error(*command)
    found = plan(*command, "--cost-per-hour", 100)
    assert (found["pays"], found["payback_years"]) == (False, None)
    assert "up to 15 failures a year" in found["warnings"][0]


def test_a_file_takes_failures_and_cost_from_the_store(plan, store):
    assert plan("cost", {"link": {"connection": "a"}}, "--store", store)["traffic_cost"] == 30_000
    file = {"network": {"connection": "*"}, "crew_per_year": 1, "cost": {"per_hour": 1}}
    found = plan("crews", file, "--store", store)
    assert (found["failures_per_year"], found["down_hours"]) == approx((15, 5))
