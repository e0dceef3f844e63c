"""Paths of measured connections, and parts that are given by their mean times."""

from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from pytest import approx

from monitor.core.timeline import Run, State
from monitor.core.times import YEAR
from monitor.planning.elements import Performance
from monitor.planning.measured_paths import MeasuredPath
from monitor.planning.paths import Part, Protected, Series
from tests.planning.logs import BOTH, OFFICE, ONE, TWO
from tests.planning.simulation import down_samples, outage_count

A, B, C = ({"connection": name} for name in "abc")
STEPS = 4_000_000


def figures(found):
    return found["downtime_hours"], found["outage_intensity"]


def test_a_path_has_only_its_service_hours(plan, measured):
    found = plan("path", {"path": A, "objective": {"outages_per_year": 3}}, *measured(ONE, OFFICE))
    assert (figures(found), found["meets_objective"]) == (approx((2, 1)), True)
    assert found["availability_ratio"] == approx(1 - 2 / 2088)


def test_parts_with_different_service_hours_each_keep_their_downtime(plan, measured):
    source = measured(TWO, {"connections": {"a": OFFICE["defaults"]}})
    assert figures(plan("path", {"path": {"series": [A, B]}}, *source)) == approx((4, 2))


@pytest.mark.parametrize(
    "path",
    [
        {"parallel": [A, B]},
        {"series": [A, B]},
        {"portions": [A, B]},
        {"parallel": [A, A]},
        {"parallel": [{"series": [A, B]}, {"series": [A, {"availability": 1, "mttr": "1h"}]}]},
        {"working": A, "protection": B, "channels": 1},
    ],
)
def test_connections_that_failed_together_count_as_they_were_measured(plan, measured, path):
    found = plan("path", {"path": path, "objective": {"availability": "99.999%"}}, *measured(BOTH))
    assert (figures(found), found["meets_objective"]) == (approx((0.75, 1)), False)
    assert found["exact_availability_ratio"] == approx(1 - 0.75 / 8760, abs=1e-8)


def test_only_routes_that_failed_together_get_a_warning(plan, measured):
    file = {"path": {"parallel": [A, B]}}
    assert "a, b were down together" in plan("path", file, *measured(BOTH))["warnings"][-1]
    apart = plan("path", file, *measured(TWO))
    assert apart["downtime_hours"] == approx(2 * 2 / 8760)
    assert not any("together" in each for each in apart["warnings"])


def test_a_third_route_protects_two_that_share_a_duct(plan, measured):
    source = measured([*BOTH, ("c", "2025-07-01 00:00", "2025-07-01 04:00")])
    found = plan("path", {"path": {"parallel": [A, B, C]}}, *source)
    assert found["downtime_hours"] == approx(0.75 * 4 / 8760)


def test_measured_and_stated_parts_together_agree_with_simulation():
    rng, steps = np.random.default_rng(827), 400_000
    duct = down_samples(rng, 20_000, 200, steps)
    own = {name: duct | down_samples(rng, 20_000, 200, steps) for name in "ab"}

    def part(name):
        edges = [0, *(np.flatnonzero(np.diff(own[name])) + 1).tolist(), steps]
        runs[name] = [
            Run(low, high, State.UNAVAILABLE if own[name][low] else State.AVAILABLE)
            for low, high in pairwise(edges)
        ]
        ratio, count = Fraction(int(own[name].sum()), steps), outage_count(own[name])
        return Part(name, Performance(ratio, Fraction(count * YEAR, steps)), connection=name)

    runs = {}
    radio = Part("radio", Performance.of_mean_times(Fraction(900, 3600), Fraction(100, 3600)))
    path = Protected(Series([part("a"), radio]), part("b"))
    found = MeasuredPath(path, runs, (0, steps), lambda names: Fraction(YEAR)).evaluate()
    trials = [(own["a"] | down_samples(rng, 900, 100, steps)) & own["b"] for _ in range(30)]
    assert float(found.unavailability) == approx(np.mean(trials), rel=0.02)
    outages = np.mean([outage_count(each) for each in trials])
    assert float(found.outage_intensity) * steps / YEAR == approx(outages, rel=0.07)


@pytest.mark.parametrize(
    "part",
    [
        {"mtbf": "2000h", "mttr": "40h"},
        {"fit": 500_000, "mttr": "40h"},
        {"failures_per_hour": 0.0005, "repairs_per_hour": 0.025},
        {"availability": "2000/2040", "mttr": "40h"},
        {"unavailability": "40/2040", "mtbso": "2000h"},
    ],
)
def test_a_part_may_be_given_by_its_mean_times(plan, part):
    found, samples = (
        plan("path", {"path": part}),
        down_samples(np.random.default_rng(8), 2000, 40, STEPS),
    )
    assert found["unavailability_ratio"] == approx(samples.mean(), rel=0.06)
    assert found["outage_intensity"] == approx(outage_count(samples) * 8760 / STEPS, rel=0.06)
    assert (found["mtbso_hours"], found["mttr_hours"]) == approx((2000, 40))
    assert (found["failures_per_hour"], found["repairs_per_hour"]) == approx((0.0005, 0.025))


def test_an_mtbf_may_be_millions_of_hours_but_needs_a_repair_time(plan):
    assert plan("path", {"path": {"mtbf": "20000000h", "mttr": "4h"}})["mtbso_hours"] == 2e7
    assert "needs one of the keys mttr" in plan.error("path", {"path": {"mtbf": "9h"}})


@pytest.mark.parametrize(
    ("objective", "is_met"),
    [({"mtbso": "990h"}, True), ({"mtbso": "1010h"}, False), ({"mttr": "3h"}, False)],
)
def test_portions_may_have_an_objective_for_the_mean_times(plan, objective, is_met):
    portions = [{"mtbf": "2000h", "mttr": "4h"}] * 2
    found = plan("path", {"path": {"portions": portions}, "objective": objective})
    assert found["meets_objective"] is is_met


def test_one_to_n_with_unlike_channels_agrees_with_simulation(plan):
    rng, means = np.random.default_rng(33), [(150, 15), (300, 10), (100, 10), (400, 15)]
    working, protection, *others = ({"mtbf": f"{up}h", "mttr": f"{down}h"} for up, down in means)
    path = {"working": working, "protection": protection, "other_channels": others}
    found = plan("path", {"path": path})
    own, spare, *rest = (down_samples(rng, *each, STEPS) for each in means)
    lost = own * np.where(spare, 1, 1 - 1 / (1 + np.sum(rest, axis=0)))
    others_down = 10 / 110 + 15 / 415
    assert found["unavailability_ratio"] == approx(15 / 165 * (10 / 310 + others_down / 2))
    assert 1 - found["exact_availability_ratio"] == approx(lost.mean(), rel=0.04)
    # Annex A's sums are somewhat too high for ratios as large as these.
    simulated = np.maximum(np.diff(lost), 0).sum() * 8760 / STEPS
    assert simulated < found["outage_intensity"] < 1.25 * simulated
