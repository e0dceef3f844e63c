"""X.147 Appendix I."""

from datetime import UTC, datetime
from itertools import pairwise
from random import Random

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from monitor.planning.confidence import proportion
from monitor.planning.estimates import Sample, SampledInterval, estimate_mtbso, warnings_about_tests
from monitor.planning.sampling import passes, schedule_tests
from tests.reports.making import DAY, HOUR, T0, at, link, make_store


def results(oks, step=8 * HOUR):
    return [{"time": T0 + n * step, "ok": ok} for n, ok in enumerate(oks)]


def sampled_interval(n, passed, length="1h", **keys):
    return {"start": T0 + n * DAY, "length": length, "passed": passed, **keys}


def test_the_minimal_test_fails_only_past_a_threshold():
    assert passes(1000, 900, 9, 1) and passes(1000, 750, excess=True)
    assert not any((passes(1000, 899), passes(1000, 749, excess=True)))
    assert not any((passes(1000, 900, errored=10), passes(1000, 1000, extra=2)))


def test_a_schedule_keeps_the_rules_and_a_seed_repeats_it(plan):
    options = ("schedule", "--from", T0, "--mtbso", "10d", "--seed", 5)
    found = plan(*options)
    times = list(map(at, found["tests"]))
    assert len(times) == 300
    assert T0 <= times[0] < times[-1] <= T0 + 183 * DAY - 300
    assert min(b - a for a, b in pairwise(times)) >= 7 * HOUR
    assert len({time // HOUR % 24 for time in times}) == 24
    starts = [at(each["start"]) for each in found["intervals"]]
    assert len(starts) * 3 * HOUR == 30 * DAY + 3 * HOUR
    assert min(b - a for a, b in pairwise(starts)) >= 3 * HOUR + 300
    assert plan(*options) == found


@pytest.mark.parametrize("days", [88, 183, 3000])
def test_generated_schedules_get_no_warning(days):
    drawn = (schedule_tests([(0, days * DAY)], 300, Random(seed)) for seed in range(30))
    assert not any(any(warnings_about_tests([Sample(t, True) for t in times])) for times in drawn)


def test_a_schedule_keeps_to_service_hours(plan):
    hours = [{"days": "mon-fri", "start": "08:00", "end": "20:00"}]
    config = plan.file({"connections": {"a": {"service_hours": hours}}})
    options = ("schedule", "--from", T0, "--config", config, "--name", "a", "--seed", 1)
    for time in map(at, plan(*options, "--for", "1y")["tests"]):
        first, last = (datetime.fromtimestamp(each, UTC) for each in (time, time + 299))
        assert first.weekday() < 5 and first.hour >= 8 and last.hour < 20
    assert "need 87.5 days of service time" in plan.error(*options)


def test_the_availability_estimate(plan):
    found = plan("sample", {"tests": results([True] * 297 + [False] * 3)})
    expected = stats.binomtest(297, 300).proportion_ci()
    estimate = found["availability"]
    assert (estimate["value"], estimate["low"], estimate["high"]) == approx((0.99, *expected))
    assert found["warnings"] == []


@pytest.mark.parametrize("ratio", [0.9, 0.99, 0.999])
def test_the_availability_interval_contains_the_true_value(ratio):
    passed = np.random.default_rng(147).binomial(300, ratio, 2000)
    found = [proportion(int(each), 300, 0.95) for each in passed]
    assert np.mean([each.low <= ratio <= each.high for each in found]) >= 0.94


def test_the_available_time_and_failures_of_intervals(plan):
    intervals = [
        sampled_interval(0, 12, after=True),
        sampled_interval(1, 5),
        sampled_interval(2, 0),
    ]
    found = plan("sample", {"intervals": [*intervals, sampled_interval(3, 12, after=False)]})[
        "mtbso"
    ]
    assert (found["available_seconds"], found["failures"]) == (8700, 1)
    assert (found["seconds"]["value"], found["corrected"]["seconds"]["value"]) == (8700, 4350)


def test_the_correction_removes_the_bias_and_the_interval_contains_the_true_value():
    """An outage fails the sample in which it starts, or else the next one."""
    rng, mtbso = np.random.default_rng(3), 20 * HOUR

    def observed(count):
        failing = (rng.exponential(mtbso, count) + rng.uniform(0, 300, count)) // 300
        return [
            SampledInterval(0, 1800, int(min(n, 6)), None if n < 6 else bool(n > 6))
            for n in failing
        ]

    intervals = observed(100_000)
    assert estimate_mtbso(intervals).seconds.value > 1.15 * mtbso
    assert estimate_mtbso(intervals, corrected=True).seconds.value == approx(mtbso, rel=0.05)
    runs = [estimate_mtbso(observed(400), corrected=True).seconds for _ in range(300)]
    assert np.mean([each.low <= mtbso <= (each.high or np.inf) for each in runs]) >= 0.93


@pytest.mark.parametrize(
    ("file", "warning"),
    [
        ({"tests": results([True] * 299)}, "300 tests or more"),
        ({"tests": results([True] * 300, step=7 * HOUR - 1)}, "less than 7 h"),
        (
            {"tests": [*results([True] * 300), {"time": T0 + 300 * DAY, "ok": True}]},
            "not spread evenly",
        ),
        ({"tests": results([True] * 300 + [None])}, "have no result: 1"),
        ({"intervals": [sampled_interval(0, 1, "25m")]}, "outside the 30 min to 3 h"),
        ({"intervals": [sampled_interval(0, 1, "185m")]}, "outside the 30 min to 3 h"),
        ({"intervals": [sampled_interval(0, 1), sampled_interval(0, 1)]}, "overlap"),
        ({"intervals": [sampled_interval(0, 1)], "expected_mtbso": "20m"}, "three times the MTBSO"),
        ({"intervals": [sampled_interval(0, 12)]}, "cannot be checked"),
    ],
)
def test_a_sample_that_breaks_a_rule_gets_its_warning(plan, file, warning):
    (found,) = plan("sample", file)["warnings"]
    assert warning in found


def test_a_schedule_is_filled_in_from_measured_data(plan, tmp_path):
    store = make_store(tmp_path / "s", link("no: 1", 183 * DAY, (50 * DAY, 10 * DAY)))
    options = ("schedule", "--from", T0, "--mtbso", "2d", "--seed", 9, "--name", "no: 1")
    file = plan.file(plan.run(*options, "--format", "yaml")[1])
    found, times = plan("sample", file, "--store", store), map(at, plan(*options)["tests"])
    failed = sum(50 * DAY <= time - T0 < 60 * DAY for time in times)
    assert found["availability"]["passed"] == 300 - failed < 295
    assert (found["mtbso"]["intervals"], found["warnings"]) == (49, [])
