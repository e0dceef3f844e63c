"""E.550 Annex A."""

import math
from fractions import Fraction

import pytest
from pytest import approx
from scipy import stats

from monitor.planning.erlang import erlang_b, lost_share
from tests.reports.making import DAY, link, make_store


def mode(lost, per_year, duration, **keys):
    return {"lost": lost, "per_year": per_year, "duration": duration, **keys}


def by_definition(circuits, erlangs):
    terms = [Fraction(erlangs) ** n / math.factorial(n) for n in range(circuits + 1)]
    return terms[-1] / sum(terms)


def lost_by_throughput(circuits, failed, erlangs):
    whole, left = (1 - by_definition(n, erlangs) for n in (circuits, circuits - failed))
    return float((whole - left) / whole) if erlangs or failed == circuits else 0


def test_table_a1(plan):
    rows = [(1, 2, 0.2), (0.4, 3, 0.22), (0.2, 4, 0.3), (0.1, 6, 0.4), (0.05, 10, 0.5)]
    found = plan("inaccessibility", {"modes": [mode(b, m, f"{t}h") for b, m, t in rows]})
    terms = [each["probability"] * 1e5 for each in found["modes"]]
    assert terms == approx([4.56, 3.01, 2.74, 2.74, 2.85], abs=0.01)
    assert found["inaccessibility"] == approx(15.91e-5, abs=0.005e-5)
    assert (found["hours"], found["total_hours"], found["partial_hours"]) == (1.394, 0.4, 0.994)
    assert found["objective"] == {"total_hours": 0.4, "partial_hours": 1}
    assert found["meets_objective"] is True


def test_one_second_more_misses_the_objective(plan):
    found = plan("inaccessibility", {"modes": [mode(1, 1, "1441s")]})
    assert (found["meets_total"], found["meets_partial"]) == (False, True)


def test_the_daily_profile_of_note_2(plan):
    profile = [{"hours": 3, "share": "20%"}, {"hours": 4, "share": "10%"}]
    found = plan("inaccessibility", {"modes": [mode(profile, 1, "1h")]})
    assert found["modes"][0]["lost_share"] == approx(0.0417, abs=5e-5)


@pytest.mark.parametrize(("keys", "seconds"), [({}, 22), ({"min_duration": "15s"}, 0)])
def test_short_planned_and_external_faults_are_left_out(plan, keys, seconds):
    modes = [mode(1, 1, f"{each}s") for each in (9, 10, 12)]
    modes += [mode(1, 1, "1h", cause=cause) for cause in ("planned", "maintenance", "external")]
    found = plan("inaccessibility", {"modes": modes, **keys})
    assert found["total_hours"] * 3600 == approx(seconds)


def test_the_share_lost_with_failed_circuits(plan):
    found = plan("circuits", "--circuits", 10, "--failed", 2, "--erlangs", 5)
    assert found["lost_share"] == approx(0.05263, abs=5e-6)
    assert found["lost_share"] == approx(lost_by_throughput(10, 2, 5))
    assert (lost_share(10, 0, 5), lost_share(10, 10, 5), lost_share(10, 9, 0)) == (0, 1, 0)


@pytest.mark.parametrize(("circuits", "erlangs"), [(200, 180), (5000, 4900), (20_000, 20_500)])
def test_erlang_b_holds_for_thousands_of_circuits(circuits, erlangs):
    poisson = stats.poisson(erlangs)
    expected = math.exp(poisson.logpmf(circuits) - poisson.logcdf(circuits))
    assert erlang_b(circuits, erlangs) == approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("keys", "loads"),
    [
        ({}, {4: 1}),
        ({"profile": [{"hours": 6, "share": 1}, {"hours": 12, "share": 0.5}]}, {4: 0.25, 2: 0.5}),
        ({"poisson": True}, {load: stats.poisson.pmf(load, 4) for load in range(1, 40)}),
    ],
)
@pytest.mark.parametrize("unit", [1, 2])
def test_a_circuit_group_agrees_with_equations_a4_and_a5(plan, keys, loads, unit):
    group = {"circuits": 6, "erlangs": 4, "unavailability": 0.1, "unit": unit, **keys}
    found, units = plan("inaccessibility", {"circuit_group": group}), 6 // unit
    partial = sum(
        stats.binom.pmf(down, units, 0.1) * chance * lost_by_throughput(6, down * unit, load)
        for down in range(1, units)
        for load, chance in loads.items()
    )
    assert found["partial_hours"] == approx(partial * 8760)
    assert found["total_hours"] == approx(0.1**units * 8760)


def test_a_mode_may_take_circuits_out(plan):
    modes = [{"circuits_out": k, "per_year": 1, "duration": "1h"} for k in (2, 10)]
    group = {"circuits": 10, "erlangs": 5, "poisson": False}
    found = plan("inaccessibility", {"modes": modes, "circuit_group": group})
    assert (found["total_hours"], found["partial_hours"]) == (1, approx(0.05263, abs=5e-6))


def test_the_count_and_duration_of_a_mode_may_be_measured(plan, tmp_path):
    store = make_store(tmp_path / "s", link("unit", 73 * DAY, (100, 12), (900, 600), (9000, 1200)))
    file = {"modes": [{"connection": "unit", "lost": "20%"}], "min_duration": 15}
    found = plan("inaccessibility", file, "--store", store)
    assert (found["modes"][0]["per_year"], found["modes"][0]["duration_seconds"]) == (10, 900)
    assert found["partial_hours"] == approx(0.5)
