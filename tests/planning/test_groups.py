"""Inaccessibility (E.550), measured from the states of a group's members."""

import pytest
from pytest import approx

from tests.planning.grouping import SHARES, config, group_of, lost
from tests.reports.making import (
    DAY,
    HOUR,
    link,
    period,
    status,
    window,
)


def test_partial_failures_are_weighted_by_share_and_all_members_down_is_total():
    group = group_of(link("a", DAY, (100, 400)) + link("b", DAY, (400, 300)), SHARES)
    assert lost(group) == (100, 300 * 0.75 + 200 * 0.25)
    assert group["inaccessibility"] == approx(375 / DAY)
    assert group["total_hours_per_year"] == approx(100 * 365 / HOUR)


def test_a_circuit_group_loses_what_erlang_b_says():
    settings = config({"circuits": {"a": 2, "b": 8}, "erlangs": 5})
    group = group_of(link("a", DAY, (100, 1050)) + link("b", DAY, (1100, 50)), settings)
    assert (group["total_seconds"], group["partial_seconds"]) == (50, approx(52.63, abs=0.005))


def test_an_unknown_member_adds_no_loss_and_lowers_the_coverage():
    group = group_of(link("a", 1000, (100, 200)), SHARES)
    assert (*lost(group), group["coverage_ratio"]) == (0, 150, 0.75)
    assert group_of([], SHARES, **period(0, 100))["inaccessibility"] is None


@pytest.mark.parametrize(
    ("names", "expected"), [("b", (0, 150, 0)), (["a", "b"], (0, 0, 200)), ("g", (0, 0, 200))]
)
def test_planned_work_is_left_out(names, expected):
    events = link("a", 1000, (100, 200)) + link("b", 1000, (100, 200))
    group = group_of(events, SHARES | {"maintenance": [window(names, 100, 300)]})
    assert (*lost(group), group["excluded_seconds"]) == expected


@pytest.mark.parametrize(
    ("keys", "seconds"), [({}, 24), ({"min_duration": 15}, 0), ({"min_duration": 0}, 33)]
)
def test_short_failures_are_left_out(keys, seconds):
    events = status("a", 0, True)
    for start, length in ((100, 9), (200, 10), (300, 14)):
        events += status("a", start, False) + status("a", start + length, True)
    settings = config({"shares": "a", **keys})
    assert group_of(events, settings, **period(0, 400))["total_seconds"] == seconds
    halves = (period(0, 205), period(205, 400))
    assert sum(group_of(events, settings, **half)["total_seconds"] for half in halves) == seconds


@pytest.mark.parametrize(
    ("days", "down", "verdict"),
    [
        *((365, 1440, "met"), (365, 1441, "breached"), (30, 1441, "breached")),
        *((30, 200, "at_risk"), (30, 100, "undetermined")),
    ],
)
def test_the_verdict_uses_365_days_and_is_never_extrapolated(days, down, verdict):
    events, last_day = link("a", days * DAY, (100, down)), period((days - 1) * DAY, days * DAY)
    objective = group_of(events, config({"shares": "a"}), **last_day)["objective"]
    assert (objective["total"]["verdict"], objective["verdict"]) == (verdict, verdict)
    assert objective["total"]["measured_hours"] == down / HOUR
