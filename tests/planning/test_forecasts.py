"""Forecasts on measured outages, and against sliding limits. Every simulation is seeded."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from monitor.planning.downtime import Repairs, chance_of_more
from monitor.planning.forecasts import Allowance, chance_of_breach
from tests.planning.logs import EDGE, G827, OFFICE, ONE, TWO, YEAR_2025, as_events, utc
from tests.reports.making import DAY, HOUR, T0, link, make_store

STATED = ("forecast", "--beta")


def value(found, key):
    return found["forecast"][key]["value"]


def test_only_service_hours_are_forecast(plan, measured):
    found = plan("forecast", "--availability", "99%", *measured(ONE, OFFICE))
    assert (value(found, "failures"), value(found, "down_hours")) == approx((1, 2))
    assert found["forecast"]["allowed_hours"] == approx(20.88)


@pytest.mark.parametrize("length", [("--for", "30d"), ()])
def test_a_g827_window_that_is_already_over_its_budget_is_a_certain_breach(plan, measured, length):
    source = measured(EDGE, G827, ("--from", "2024-02-01", "--to", "2025-02-01"))
    found = plan("forecast", *source, *length)
    assert (value(found, "chance_of_breach"), found["forecast"]["allowed_hours"]) == approx(
        (1, -8.1)
    )


def test_past_downtime_counts_until_it_leaves_the_window(plan, measured):
    found = plan("forecast", *measured([("a", "2025-07-01 00:00", "2025-07-01 15:00")], G827))
    rng, trials, breaches = np.random.default_rng(72), 20_000, 0
    for count in rng.poisson(1, trials):
        days, hours = rng.uniform(0, 365, count), rng.exponential(15, count)
        breaches += hours.sum() > 21.9 or hours[days < 181].sum() > 6.9
    assert value(found, "chance_of_breach") == approx(breaches / trials, abs=0.015)


def test_a_limit_on_outages_applies_to_every_year_of_a_longer_forecast(plan):
    file = {"objective": {"outages_per_year": 8}}
    words = ("forecast", file, "--beta", 6, "--repair-time", "1h", "--for")
    assert value(plan(*words, "365d"), "chance_of_breach") == approx(stats.poisson.sf(8, 6))
    rng = np.random.default_rng(3)
    days = (np.sort(rng.uniform(0, 1095, count)) for count in rng.poisson(18, 10_000))
    simulated = np.mean([(each[8:] - each[: max(0, len(each) - 8)] < 365).any() for each in days])
    assert value(plan(*words, "1095d"), "chance_of_breach") == approx(simulated, abs=0.02)
    assert simulated == approx(0.62, abs=0.02)
    assert "too many days" in plan(*words, "100y")["warnings"][0]


def test_the_rest_of_an_open_outage_is_forecast(plan, measured):
    source = measured(
        [("a", "2025-03-04 00:00", "2025-03-04 10:00"), ("a", "2025-12-31 14:00", None)]
    )
    found = plan("forecast", *source, "--for", "7d", "--availability", "99%")
    assert value(found, "down_hours") == approx(20.76, abs=0.01)
    assert value(found, "chance_of_breach") == approx(0.922, abs=0.001)


def test_the_chance_of_a_breach_with_open_outages_agrees_with_simulation():
    rng = np.random.default_rng(4)
    counts = rng.poisson(3, 200_000)
    simulated = np.mean((rng.gamma(counts + 2, 2) > 12) | (counts > 5))
    assert chance_of_breach(3, 2, Allowance(12, 5), 2) == approx(simulated, abs=0.004)


def test_a_rare_large_failure_is_not_averaged_away(plan, measured):
    rows = [("ab"[n == 10], f"2025-{n:02}-10 00:00", f"2025-{n:02}-10 01:00") for n in range(1, 11)]
    file = {"connections": {"a": 1, "b": 999}}
    found = plan("forecast", file, *measured(rows), "--availability", "99.95%")
    expected = sum(stats.poisson.pmf(n, 1) * stats.gamma.sf(4371 / 999, n) for n in range(1, 30))
    assert value(found, "chance_of_breach") == approx(expected, rel=0.002)
    assert (expected, value(found, "port_hours")) == (approx(0.036, abs=0.001), approx(1008))


@pytest.mark.parametrize(("failures", "limit"), [(0.5, 40), (8, 300), (3000, 67_000)])
def test_downtime_of_mixed_sizes_agrees_with_simulation(failures, limit):
    rng, sizes = np.random.default_rng(11), [(0.8, 1), (0.2, 50)]
    total = rng.exponential(2 * 7, 200_000)
    for share, ports in sizes:
        total += rng.gamma(rng.poisson(share * failures, 200_000), 2 * ports)
    found = chance_of_more(limit, failures, Repairs(2, sizes, [7]))
    assert found == approx(np.mean(total > limit), abs=0.004)


def test_chosen_connections_have_only_their_own_ports(plan, measured):
    file = {"ports": {"2025-01-01": 1000}, "connections": {"a": 100, "b": 900}}
    found = plan("forecast", file, "--name", "a", *measured(TWO))
    assert (found["port_years"], found["port_hours"]) == approx((100, 200))
    assert found["beta"]["value"] == approx(0.01)
    unshared = plan("forecast", {"ports": file["ports"]}, "--name", "a", *measured(TWO))
    assert any("whole network" in each for each in unshared["warnings"])


@pytest.mark.parametrize(
    "ports", [{"2025-07-02 11:59:59": 500, "2025-07-02 12:00": 1000}, {"2025-01-01": 1000}]
)
def test_a_connection_that_joins_later_takes_no_ports_from_the_others(plan, tmp_path, ports):
    joins = {"connection": "b", "type": "status", "time": utc("2025-07-02 12:00"), "up": True}
    store = make_store(tmp_path / "s", [*as_events(ONE), joins], until=utc("2026-01-02 00:00"))
    file = {"ports": ports, "connections": {"a": 500, "b": 500}}
    found = plan("forecast", file, "--store", store, *YEAR_2025)
    assert (found["port_years"], found["port_hours"]) == approx((750, 1000))


def test_a_stated_beta_has_the_ports_of_the_files_connections(plan):
    file = {"connections": {"a": 100, "b": 900}}
    found = plan("forecast", file, "--beta", 0.01, "--repair-time", "2h")
    assert (found["forecast"]["ports_at_start"], value(found, "failures")) == approx((1000, 10))


def test_a_stated_beta_uses_the_configured_objective_and_names_options_without_effect(plan):
    config = {"connections": {"a": {"objective": {"availability": "99.9%"}}}}
    words = (*STATED, 2, "--repair-time", "3h", "--config", config, "--name")
    found = plan(*words, "a")
    assert value(found, "chance_of_breach") == approx(chance_of_breach(2, 3, Allowance(8.76)))
    assert found["warnings"] == []
    assert "do nothing with --beta" in plan(*words, "a", *YEAR_2025)["warnings"][0]
    assert "not in the configuration" in plan(*words, "b")["warnings"][0]


def test_a_stated_beta_gives_the_same_forecast_as_the_fitted_one(plan, measured):
    rows = [(f"c{n}", f"2025-0{n}-01 00:00", f"2025-0{n}-01 03:00") for n in range(1, 9)]
    target = ("--repair-time", "3h", "--availability", "99.9%")
    fitted = plan("forecast", *measured(rows), *target[2:])
    stated = plan(*STATED, 1, "--ports", 8, *target)
    assert value(stated, "chance_of_breach") == approx(value(fitted, "chance_of_breach"))
    assert value(stated, "chance_of_breach") == approx(0.0017, abs=1e-4)
    many = plan(*STATED, 0.002, "--ports", 4000, *target)
    assert (value(many, "port_hours"), many["forecast"]["allowed_hours"]) == approx((24, 35_040))
    assert value(many, "chance_of_breach") < 1e-9


@pytest.mark.parametrize("mean", [0.1, 6, 400])
def test_the_chance_of_m_failures_agrees_with_simulation(plan, mean):
    found = plan(*STATED, mean, "--repair-time", "1h", "--failures", 3)["forecast"]
    counts = np.random.default_rng(2).poisson(mean, 200_000)
    assert 3 in [row["failures"] for row in found["failure_counts"]]
    for m, exactly, at_most in (row.values() for row in found["failure_counts"]):
        assert (exactly, at_most) == approx((np.mean(counts == m), np.mean(counts <= m)), abs=0.004)
    assert found["failures_within"]["value"] == stats.poisson.ppf(0.95, mean)


def test_each_signal_and_each_member_has_its_q(plan, tmp_path):
    changes = [(0, "LOS", 1), (0, "AIS", 1), (0, "RDI", 1), (1, "LOS", 0), (4, "LOS", 1)]
    changes += [(5, "AIS", 0), (6, "AIS", 1)]
    events = [
        {
            "connection": "a",
            "type": "status",
            "time": T0 + hour * HOUR,
            "signal": signal,
            "up": bool(up),
        }
        for hour, signal, up in changes
    ]
    events += link("b", 100 * HOUR, (DAY, 2 * HOUR))
    store = make_store(
        tmp_path / "s",
        events,
        {"connections": {"a": {}, "b": {}}, "services": {"s": {"all": ["a", "b"]}}},
    )
    words = ("forecast", "--store", store, "--from", T0, "--to", T0 + 100 * HOUR, "--name")
    found = plan(*words, "a")
    assert (found["q"], found["Q"]) == ({"AIS": 0.01, "LOS": 0.03, "RDI": 0}, approx(0.04 / 3))
    assert plan(*words, "s")["q"] == {"a": 0.04, "b": 0.02}


def test_a_column_of_an_outage_log_may_have_the_causes(plan):
    log = "connection,start,end,why\na,2025-03-04 10:00,2025-03-04 13:00,line break\n"
    log += "a,2025-05-04 10:00,2025-05-04 11:00,software\n"
    found = plan("forecast", "--events", plan.file(log, "csv"), "--map", "signal=why", *YEAR_2025)
    assert found["q"] == approx({"line break": 3 / 8760, "software": 1 / 8760})


@pytest.mark.parametrize(("count", "is_met"), [(10, True), (11, False)])
def test_counted_board_failures_are_compared_with_the_allowance(plan, count, is_met):
    found = plan("boards", "--lines", 10_000, "--failures", count, "--in", "73d")
    assert (found["allowed_in_period"], found["meets_allowance"]) == (10, is_met)
    simulated = np.mean(np.random.default_rng(1).poisson(10, 200_000) >= count)
    assert math.isclose(found["chance_of_as_many"], simulated, abs_tol=0.004)
