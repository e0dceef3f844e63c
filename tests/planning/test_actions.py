"""Congestion, growth, budgets and sets of actions (E.862). Every simulation is seeded."""

import heapq
from collections import deque
from random import Random

import numpy as np
import pytest
from pytest import approx

from tests.planning.logs import OFFICE_HOURS
from tests.planning.simulation import blocked_share
from tests.reports.making import DAY, HOUR, json_of, link, row

LINK = {"failures_per_year": 1, "down_time": "10h"}
PLAIN = {"link": LINK, "cost": {"per_hour": 100}}


def actions(found):
    return {each["name"]: each for each in found["actions"]}


def switched(**keys):
    return {"switched": {"erlangs": 100, "per_erlang_hour": 1, **keys}}


def test_an_actions_congestion_replaces_the_links(plan):
    options = {"spare": {"congestion": "20%"}, "twin": {"second_route": True}}
    found = actions(
        plan("cost", {"link": LINK, "cost": switched(congestion=0.5), "actions": options})
    )
    assert found["change nothing"]["traffic_cost"] == approx(500)
    assert found["spare"]["traffic_cost"] == approx(200)
    assert found["twin"]["traffic_cost"] == approx(10 * 10 / 8760 * 100)


@pytest.mark.parametrize(("congestion", "best"), [("100%", None), ("90%", None), ("89%", "twin")])
def test_a_second_route_that_cannot_carry_the_traffic_is_no_protection(plan, congestion, best):
    twin = {"twin": {"second_route": True, "congestion": congestion}}
    found = plan("cost", PLAIN | {"requirements": {"availability": "99.99%"}, "actions": twin})
    assert found["best"] == best
    if not best:
        assert actions(found)["twin"]["availability_ratio"] == approx((1 - 10 / 8760) ** 2)


def test_cost_and_redundancy_value_partial_failures_alike(plan):
    value = {"total": 400, "partial": 100}
    twin = {"twin": {"second_route": True, "congestion": 0.3}}
    found = plan("cost", {"link": LINK, "cost": switched(per_erlang_hour=value), "actions": twin})
    routes = {name: LINK | {"congestion": 0.3} for name in "ab"}
    other = plan("redundancy", {"erlangs": 100, "per_erlang_hour": value, "routes": routes})
    assert actions(found)["twin"]["traffic_cost"] == approx(other["traffic_cost"])
    assert other["traffic_cost"] == approx(60_457, abs=0.5)


def test_the_congestion_on_the_circuits_left_agrees_with_simulated_calls(plan):
    blocked = blocked_share(Random(862), 8, 10)
    file = {"link": LINK, "cost": switched(erlangs=10), "actions": {"x": {"circuits_left": 8}}}
    assert actions(plan("cost", file))["x"]["traffic_cost"] == approx(100 * blocked, rel=0.03)
    routes = {"a": LINK | {"circuits_left": 8}, "b": LINK}
    found = plan("redundancy", {"erlangs": 10, "per_erlang_hour": 1, "routes": routes})
    assert found["routes"][0]["congestion"] == approx(blocked, rel=0.03)
    assert "add `switched`" in plan.error("cost", file | {"cost": {"per_hour": 1}})


@pytest.mark.parametrize("growth", [0.05, 0.2, -0.1])
def test_growth_is_the_sum_over_the_years(plan, growth):
    file = {"link": LINK, "cost": {"per_hour": 100, "per_outage": 7}, "growth": f"{growth:.0%}"}
    expected = sum((1000 * (1 + growth) ** (n - 1) + 7) / 1.05**n for n in range(1, 26))
    assert plan("cost", file)["actions"][0]["present_value"] == approx(expected)
    assert "remove discount_factor" in plan.error("cost", file | {"discount_factor": 14})


def test_escalation_agrees_with_simulated_outages(plan):
    hours = np.random.default_rng(33).exponential(10, 400_000)
    simulated = 100 * np.mean(hours + 2 * np.maximum(hours - 4, 0) + 7 * np.maximum(hours - 24, 0))
    steps = [{"after": "24h", "factor": 10}, {"after": "4h", "factor": 3}]
    assert plan("cost", PLAIN | {"escalation": steps})["traffic_cost"] == approx(
        simulated, rel=0.01
    )


def test_at_its_break_even_value_an_action_changes_nothing(plan):
    file = PLAIN | {"actions": {"x": {"investment": 9000, "yearly_cost": 50, "down_time": "4h"}}}
    value = actions(plan("cost", file))["x"]["break_even_per_hour"]
    again = plan("cost", file | {"cost": {"per_hour": round(value, 8)}})
    assert actions(again)["x"]["change"] == approx(0, abs=1e-3)


OPTIONS = {
    "duct": {"investment": 3000, "failures_per_year": 0.5},
    "spares": {"investment": 1000, "down_time": {"logistics": "1h"}},
    "depot": {"investment": 1500, "down_time": {"logistics": "0s"}},
    "alarms": {"investment": 100, "down_time": {"detection": "0s"}},
}
DELAYS = {"detection": "1h", "administration": "1h", "logistics": "5h", "repair": "3h"}


@pytest.mark.parametrize(
    ("budget", "names", "hours"),
    [
        (10_000, ["spares", "alarms"], 5),
        (1000, ["spares"], 6),
        (99, [], 10),
    ],
)
def test_the_best_set_of_actions_within_a_budget(plan, budget, names, hours):
    options = OPTIONS | {"depot": OPTIONS["depot"] | {"investment": 2500}}
    options["duct"] = OPTIONS["duct"] | {"investment": 6000}
    file = PLAIN | {"link": LINK | {"down_time": DELAYS}, "actions": options, "budget": budget}
    found = plan("cost", file)
    assert found["best_set"]["actions"] == names
    assert found["best_set"]["traffic_cost"] == approx(100 * hours)
    assert found["delays"]["logistics"] == {"hours": 5, "traffic_cost": 500}


def test_a_set_may_meet_a_requirement_that_no_single_action_meets(plan):
    file = PLAIN | {"link": LINK | {"down_time": DELAYS}, "actions": OPTIONS}
    found = plan("cost", file | {"requirements": {"availability": "99.975%"}})
    assert (found["best"], found["best_set"]["actions"]) == (None, ["duct", "depot", "alarms"])
    assert "does not state" in plan.error("cost", PLAIN | {"actions": OPTIONS})


def test_the_waits_of_priority_classes_agree_with_a_simulated_queue(plan):
    classes = [
        {"name": "core", "share": "30%", "per_hour": 10},
        {"name": "access", "share": "70%", "per_hour": 1},
    ]
    network = {"failures_per_year": 2628, "down_time": "5h"}
    found = plan("crews", {"network": network, "crew_per_year": 10**6, "priorities": classes})
    rng, free, queues, waits, now = Random(5), [0.0, 0.0], (deque(), deque()), ([], []), 0.0
    for _ in range(150_000):
        now += rng.expovariate(0.3)
        while any(queues) and free[0] <= now:
            rank = 0 if queues[0] else 1
            arrived = queues[rank].popleft()
            start = max(free[0], arrived)
            waits[rank].append(start - arrived)
            heapq.heapreplace(free, start + rng.expovariate(0.2))
        queues[rng.random() >= 0.3].append(now)
    assert found["crews"] == 2
    modelled = [each["wait_hours"] for each in found["priorities"]]
    assert modelled == approx([np.mean(each) for each in waits], rel=0.06)


@pytest.mark.parametrize(
    ("settings", "entry", "amount"),
    [
        ({}, {}, 66.67),
        ({"service_hours": OFFICE_HOURS}, {}, 200),
        ({"service_hours": OFFICE_HOURS}, {"hours": 4}, 100),
        ({}, {"start": "11:30"}, 50),
        ({}, {"start": "23:00", "hours": 12}, 100),
    ],
)
def test_a_report_prices_an_outage_by_the_demand_in_its_hours(settings, entry, amount):
    cost = switched(demand=[{"hours": 8, "share": 1, **entry}])
    found = json_of(link("a", DAY, (10 * HOUR, 2 * HOUR)), {"defaults": {"cost": cost, **settings}})
    assert row(found, "a")["cost"]["amount"] == amount


def test_a_time_of_day_is_in_the_configured_time_zone():
    cost = switched(demand=[{"hours": 1, "share": 1, "start": "12:00"}])
    config = {"timezone": "Europe/Madrid", "defaults": {"cost": cost}}
    assert row(json_of(link("a", DAY, (10 * HOUR, HOUR)), config), "a")["cost"]["amount"] == 100
