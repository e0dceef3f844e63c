"""G.827 clauses 5 and 7, its Annex A and Appendix II, and X.147 clause 8."""

import itertools
import math
from fractions import Fraction

import pytest
from pytest import approx

from monitor.planning.elements import (
    Performance,
    element_length,
    element_objective,
    length_category,
)
from monitor.planning.paths import Part, Protected, evaluate, exact_availability
from tests.reports.making import DAY, link, make_store


def stated(down, outages=None, **keys):
    return {"unavailability": down, **keys} | ({"outages_per_year": outages} if outages else {})


def appendix_ii(*last_two):
    first = [{"element": "npe", "km": 450, "count": 2}, {"element": "ipce", "km": 850, "count": 2}]
    return {"path": {"series": [*first, *last_two]}}


@pytest.mark.parametrize(
    ("km", "band", "k"),
    [
        *((0, 1, 1), (99.9, 1, 1), (100, 1, 2), (450, 1, 5), (2499, 1, 25), (2500, 2, 1)),
        *((3250, 2, 8), (3300, 2, 9), (4999, 2, 25), (5000, 3, 1), (7500, 4, 1)),
        *((10_000, 4, 26), (10_850, 4, 34)),
    ],
)
def test_table_1(km, band, k):
    assert length_category(km) == (band, k)


@pytest.mark.parametrize(
    ("route", "air", "counted"),
    [
        *((None, 999, 1498.5), (None, 1000, 1500), (None, 1199, 1500), (None, 1200, 1500)),
        *((None, 2000, 2500), (700, 600, 700), (1000, 600, 900), (700, None, 700)),
    ],
)
def test_the_shorter_of_route_and_calculated_length_counts(route, air, counted):
    assert element_length(route, air) == counted


@pytest.mark.parametrize(
    ("element", "priority", "downs", "outages"),
    [
        ("ipce", "standard", (6, 83, 160, 260), (5.2, 16, 37.8, 69)),
        ("ipce", "high", (1.2, 16.6, 32, 52), (1.4, 3.6, 8.8, 16.2)),
        ("npe", "standard", (10, 116, 285, 385), (6.2, 20, 43.2, 79)),
        ("npe", "high", (1.6, 23.2, 57, 77), (1.8, 4.8, 10.8, 17.2)),
        ("icpce", "standard", (50, 180, 325, 425), (6.2, 20, 43.2, 79)),
        ("icpce", "high", (1.6, 23.2, 57, 77), (1.8, 4.8, 10.8, 17.2)),
    ],
)
def test_tables_3_and_4_in_each_band_at_k_2(element, priority, downs, outages):
    found = [element_objective(element, km, priority) for km in (150, 2650, 5150, 7650)]
    assert tuple(float(each.unavailability * 10_000) for each in found) == downs
    assert tuple(float(each.outage_intensity) for each in found) == outages


@pytest.mark.parametrize(
    ("options", "k", "ratio", "outages"),
    [
        ("--element npe --km 450 --priority standard", 5, 0.9975, 8),
        ("--element ipce --km 850", 9, 0.9973, 9.4),
        ("--element ipce --km 3500", 11, 0.9881, 25),
        ("--element ICPCE --km 1450", 15, 0.9625, 14),
        ("--element npe --air-km 300 --priority high", 5, 0.9996, 3),
        ("--element icpce --km 3300 --air-km 1000 --submarine --priority high", 9, 0.99656, 7.6),
        ("--end-to-end --priority high", None, 0.98, 70),
        ("--end-to-end", None, 0.91, 250),
    ],
)
def test_the_objective_command(plan, options, k, ratio, outages):
    found = plan("objective", *options.split())
    assert found.get("k") == k
    assert (found["availability_ratio"], found["outage_intensity"]) == (ratio, outages)
    assert str(ratio) in plan.text("objective", *options.split())


def test_appendix_ii_by_the_tables(plan):
    long, border = {"element": "ipce", "km": 3500}, {"element": "icpce", "km": 1450}
    found = plan("path", appendix_ii(long | {"count": 2}, border | {"count": 3}))
    assert (found["availability_ratio"], found["outage_intensity"]) == (0.8533, 126.8)
    product = 0.9975**2 * 0.9973**2 * 0.9881**2 * 0.9625**3
    assert found["exact_availability_ratio"] == approx(product)
    assert found["objective"] == {"availability_ratio": 0.91, "outage_intensity": 250}
    assert (found["meets_objective"], found["costliest"]) == (False, "ICPCE 1,450 km")


def test_appendix_ii_as_printed(plan):
    found = plan("path", appendix_ii(stated("139e-4", 30, count=2), stated("75e-4", 14, count=3)))
    assert (found["availability_ratio"], found["outage_intensity"]) == (0.9393, 136.8)
    assert found["meets_objective"] is True


def test_one_plus_one_with_switches(plan):
    routes, switch = [stated(0.01, 10), stated(0.02, 30)], stated(0.0005, 0.5, name="switch")
    found = plan("path", {"path": {"parallel": routes, "switches": [switch, switch]}})
    assert found["unavailability_ratio"] == approx(0.01 * 0.02 + 2 * 0.0005)
    assert found["outage_intensity"] == approx(10 * 0.02 + 30 * 0.01 + 2 * 0.5)
    assert found["costliest"] == "switch"


@pytest.mark.parametrize("n", [1, 2, 7])
def test_one_to_n(plan, n):
    path = {"working": stated(0.01, 5), "protection": stated(0.03, 8), "channels": n}
    assert plan("path", {"path": path})["unavailability_ratio"] == approx(
        0.01 * (0.03 + 0.01 * (n - 1) / 2)
    )
    alike = Part("channel", Performance(Fraction(1, 100)))
    assert evaluate(Protected(alike, alike, n)).unavailability == Fraction(n + 1, 20_000)


def test_the_exact_one_to_n_agrees_with_going_through_every_state():
    working, spare, expected = 0.3, 0.2, 0
    for *downs, spare_is_down in itertools.product((0, 1), repeat=5):
        chance = math.prod(working if down else 1 - working for down in downs)
        chance *= spare if spare_is_down else 1 - spare
        expected += chance * (1 if not downs[0] else 0 if spare_is_down else 1 / sum(downs))
    parts = (Part("", Performance(Fraction(down))) for down in (working, spare))
    assert exact_availability(Protected(*parts, 4)) == approx(expected)


def test_a_nested_path_inherits_its_priority_and_a_protected_part_costs_little(plan):
    ring = {"parallel": [{"element": "icpce", "km": 2000}, {"element": "icpce", "km": 2400}]}
    path = {"priority": "high", "series": [ring, {"name": "tail", "element": "npe", "km": 50}]}
    found = plan("path", {"path": path})
    assert found["unavailability_ratio"] == approx(16.8e-4 * 20e-4 + 0.8e-4)
    assert (found["costliest"], found["objective"]["availability_ratio"]) == ("tail", 0.98)


def test_portions_multiply_and_have_no_objective_of_their_own(plan):
    portions = [{"availability": "90%", "count": 2}, {"availability": "80%"}]
    found = plan("path", {"path": {"portions": portions}})
    assert found["availability_ratio"] == 0.648
    assert (found["outage_intensity"], found["objective"], found["meets_objective"]) == (None,) * 3


def test_an_objective_exactly_reached_is_met_and_an_unknown_intensity_gives_no_verdict(plan):
    path = {"series": [stated(0.1), stated(0.2)]}
    assert plan("path", {"path": path, "objective": {"availability": 0.7}})["meets_objective"]
    both = {"availability": 0.7, "outages_per_year": 3}
    assert plan("path", {"path": path, "objective": both})["meets_objective"] is None


def test_a_sum_over_one_gives_no_negative_availability(plan):
    found = plan("path", {"path": {"series": [stated(0.6), stated(0.7)]}})
    assert (found["availability_ratio"], found["exact_availability_ratio"]) == (0, approx(0.12))
    assert "exact" in found["warnings"][0]


def test_a_connection_in_a_path_uses_its_measured_figures(plan, tmp_path):
    store = make_store(tmp_path / "s", link("tail", 73 * DAY, (100, 3000), (9000, 3307)))
    path = {"series": [{"connection": "tail"}, {"element": "npe", "km": 450}]}
    found = plan("path", {"path": path}, "--store", store)
    assert found["unavailability_ratio"] == approx(6307 / (73 * DAY) + 0.0025)
    assert found["outage_intensity"] == 10 + 8
    assert "based on only 2 outages" in found["warnings"][0]
    misspelt = plan.error("path", {"path": {"connection": "tial"}}, "--store", store)
    assert "did you mean 'tail'" in misspelt
