"""The failure model. Every simulation is seeded."""

import math
from random import Random

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

from monitor.core.accounting.figures import measure
from monitor.core.timeline import Run, State
from monitor.core.times import YEAR, format_time
from monitor.planning.fitting import History, fit
from monitor.planning.forecasts import Allowance, chance_of, chance_of_breach
from monitor.planning.ports import Ports
from tests.reports.making import DAY, HOUR, T0, link, make_store, period, ses, status, window

GROWING = Ports([(0, 1000), (2 * YEAR, 4000)])
STEADY = Ports([(0, 1000)])
TRIALS = 600


def history(gap, repair, years=2):
    """`gap(now)` and `repair()` draw seconds."""
    runs, now, end = [], 0, years * YEAR
    while now < end:
        down = min(end, now + max(1, round(gap(now))))
        up = min(end, down + max(1, round(repair())))
        runs += [Run(now, down, State.AVAILABLE), Run(down, up, State.UNAVAILABLE)][
            : 1 + (up > down)
        ]
        now = up
    return History(1, runs, measure(runs, 0).outages, False, runs[-1].state is State.UNAVAILABLE)


def modelled(rng, beta, ports=GROWING):
    def gap(now):
        at = now
        while True:  # thinning
            at += rng.expovariate(beta * 4000 / YEAR)
            if rng.random() < ports.at(int(at)) / 4000:
                return at - now

    return history(gap, lambda: rng.expovariate(0.5 / HOUR))


@pytest.mark.parametrize(("beta", "most"), [(0.001, 0.995), (0.01, 0.975)])
def test_95_percent_intervals_contain_the_true_value_and_checks_rarely_warn(beta, most):
    rng = Random(827)
    fits = [fit([modelled(rng, beta)], GROWING) for _ in range(TRIALS)]
    assert 0.93 <= np.mean([f.beta.low <= beta <= f.beta.high for f in fits]) <= most
    assert 0.93 <= np.mean([f.mu.low <= 0.5 <= f.mu.high for f in fits if f.mu]) <= 0.975
    assert np.mean([f.beta.value for f in fits]) == approx(beta, rel=0.05)
    for check in ("gaps", "trend", "durations"):
        results = [getattr(f, check) for f in fits]
        assert np.mean([each is not None and not each.fits for each in results]) <= 0.025


def test_each_check_detects_its_own_kind_of_deviation():
    rng = Random(550)

    def misfits(each):
        found = fit([each], STEADY)
        return {name for name in ("gaps", "trend", "durations") if not getattr(found, name).fits}

    def steady(now):
        return rng.expovariate(1 / (5 * DAY))

    def repair():
        return rng.expovariate(1 / HOUR)

    def bursts(now):
        return rng.expovariate(1 / (15 * DAY if rng.random() < 0.3 else HOUR))

    assert misfits(history(steady, repair)) == set()
    assert misfits(history(bursts, repair)) == {"gaps"}
    assert misfits(history(lambda now: 5 * DAY, repair)) == {"gaps"}
    assert misfits(history(steady, lambda: rng.lognormvariate(7, 1.8))) == {"durations"}
    assert "trend" in misfits(modelled(rng, 0.05))


@pytest.mark.parametrize("growth", [0, 0.3, -0.2])
def test_port_years_are_the_integral_of_the_ports(growth):
    ports = Ports([(YEAR, 100), (2 * YEAR, 400), (3 * YEAR, 300)], growth)
    area = quad(lambda years: ports.at(int(years * YEAR)), 0.5, 6, points=[1, 2, 3])[0]
    assert ports.port_years(YEAR // 2, 6 * YEAR) == approx(area)
    assert (ports.at(0), ports.at(4 * YEAR)) == approx((100, 300 * (1 + growth)))


def test_the_poisson_probabilities():
    assert [chance_of(m, 2) for m in range(3)] == approx([math.exp(-2) * n for n in (1, 2, 2)])
    assert (chance_of(0, 0), chance_of(1, 0)) == (1, 0)


@pytest.mark.parametrize("left", [(14, None), (None, 7), (14, 7), (0, None), (900, None)])
@pytest.mark.parametrize("failures", [5, 440])
def test_the_chance_of_a_breach_agrees_with_simulation(left, failures):
    rng = np.random.default_rng(862)
    counts = rng.poisson(failures, 100_000)
    hours, most = (math.inf if each is None else each for each in left)
    simulated = np.mean((rng.gamma(counts, 2) > hours) | (counts > most))
    assert chance_of_breach(failures, 2, Allowance(*left)) == approx(simulated, abs=0.005)


def test_a_stated_model_with_growth(plan):
    options = "--beta 0.002 --repair-time 3h --ports 1000 --growth 20% --availability 100%"
    found = plan("forecast", *options.split())["forecast"]
    failures = 0.002 * 1000 * 0.2 / math.log(1.2)
    assert (found["failures"]["value"], found["ports_at_end"]) == approx((failures, 1200))
    assert found["down_hours"]["value"] == approx(3 * failures)
    assert found["chance_of_none"]["value"] == approx(math.exp(-failures))
    assert found["chance_of_breach"]["value"] == approx(1 - math.exp(-failures))


def test_a_fit_from_a_store_leaves_out_unknown_and_excluded_time(plan, tmp_path):
    events = link("a", 74 * DAY, (DAY, HOUR), (9 * DAY, 3 * HOUR), (20 * DAY, 600))
    config = {"maintenance": [window("a", 20 * DAY, 21 * DAY)]}
    store = make_store(tmp_path / "s", events, config)
    found = plan("forecast", "--store", store, "--ports", 50, "--to", T0 + 100 * DAY)
    assert (found["failures"], found["port_years"], found["port_hours"]) == (2, approx(10), 200)
    assert found["beta"] == approx({"value": 0.2, "low": 0.0242209, "high": 0.7224688}, rel=1e-5)
    assert found["mu"]["value"] == 0.5
    assert found["forecast"]["down_hours"]["value"] == approx(20)
    assert not found["enough_failures"]
    assert any("Too few outages" in each for each in found["warnings"])


def test_an_outage_over_a_period_boundary_counts_only_its_start_or_its_end(plan, tmp_path):
    store = make_store(tmp_path / "s", link("a", 9 * DAY, (0, 2 * HOUR), (DAY, 9 * HOUR)))
    found = plan("forecast", "--store", store, "--from", T0 + HOUR, "--to", T0 + DAY + 3 * HOUR)
    assert (found["failures"], found["repairs"], found["mu"]["value"]) == (1, 1, 0.25)


def test_without_an_outage_there_is_only_an_upper_bound(plan, tmp_path):
    store = make_store(tmp_path / "s", link("a", 365 * DAY))
    found = plan("forecast", "--store", store, "--availability", "99%")
    assert found["beta"] == {"value": 0, "low": 0, "high": approx(-math.log(0.025))}
    assert found["mu"]["value"] is found["forecast"]["chance_of_breach"]["value"] is None


def test_a_failure_of_many_ports_is_one_event_weighted_by_them(plan):
    rows = [("a", 0, 2), ("b", 0, 2), ("b", 100, 101), ("a", 100, 105)]
    log = "connection,start,end\n" + "".join(
        f"{name},{format_time(T0 + low * HOUR)},{format_time(T0 + high * HOUR)}\n"
        for name, low, high in rows
    )
    file = {"connections": {"a": 10, "b": 30}, "objective": {"availability": "99%"}}
    found = plan("forecast", file, "--events", plan.file(log, "csv"), "--for", "100h")
    assert (found["failures"], found["down_hours"]) == (3, 8)
    assert found["port_hours"] == 2 * 40 + 1 * 30 + 5 * 10
    assert found["forecast"]["allowed_hours"] == approx(40)


def test_q_is_the_share_in_failure_by_each_parameter_and_big_q_their_mean(plan, tmp_path):
    events = link("a", 1000, (100, 100)) + status("a", 0, True)
    events += status("a", 150, False) + status("a", 450, True) + ses("a", 1000, 1001)
    ends = period(0, 1000)
    store = make_store(tmp_path / "s", events)
    found = plan("forecast", "--store", store, "--from", ends["start"], "--to", ends["end"])
    assert (found["q"], found["Q"]) == ({"ses": 0.1, "status": 0.3}, approx(0.2))


@pytest.mark.parametrize(("target", "hours"), [("99%", 16), ("99.9%", -2)])
def test_past_downtime_in_the_period_is_subtracted_from_the_budget(plan, tmp_path, target, hours):
    config = {"defaults": {"objective": {"availability": target, "outages_per_year": 50}}}
    store = make_store(tmp_path / "s", link("a", 1000 * HOUR, (DAY, 4 * HOUR)), config)
    words = ("forecast", "--store", store, "--since", T0, "--until", T0 + 2000 * HOUR)
    forecast = plan(*words)["forecast"]
    assert ("breach 100% 100% 100%" in " ".join(plan.text(*words).split())) == (hours < 0)
    assert (forecast["allowed_hours"], forecast["allowed_failures"]) == (approx(hours), 49)
    expected = chance_of_breach(1, 4, Allowance(hours, 49))
    assert forecast["chance_of_breach"]["value"] == approx(expected)
    assert (expected == 1) == (hours < 0)


def test_a_log_that_does_not_fit_the_model_gets_warnings(plan):
    rng, now, rows = Random(6), T0, ["start,end"]
    for _ in range(150):
        now += int(rng.expovariate(1 / (4 * DAY if rng.random() < 0.3 else HOUR))) + 1
        start, now = now, now + 10 + int(rng.lognormvariate(6, 1.8))
        rows.append(f"{format_time(start)},{format_time(now)}")
    found = plan("forecast", "--events", plan.file("\n".join(rows), "csv"))
    bursts, long_outages = found["warnings"]
    assert "not a Poisson process" in bursts and "bursts" in bursts
    assert "Repair times are not exponential" in long_outages
    assert [check["fits"] for check in found["checks"].values()] == [False, True, False]


def test_the_allowed_board_failures(plan):
    assert plan("boards", "--lines", 10_000, "--trunks", 1000)["allowed_board_failures"] == 54.25
    assert plan("boards", "--lines", 1000, "--k", 1.5)["allowed_board_failures"] == 7.5
    assert "give --k" in plan.error("boards", "--lines", 2000)
