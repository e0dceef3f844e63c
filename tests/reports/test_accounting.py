import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.core.errors import UsageError
from monitor.reports.periods import Unit
from monitor.reports.render import as_table
from tests.reports.making import (
    DAY,
    HOUR,
    T0,
    at,
    json_of,
    link,
    period,
    report_of,
    row,
    ses,
    status,
    window,
)


def test_a_gap_in_the_evidence_is_unknown_and_coverage_is_shown_beside_availability():
    events = ses("a", 0, 100) + ses("a", 400, 500)
    a = row(json_of(events), "a")
    assert (a["available_seconds"], a["unknown_seconds"], a["outages"]) == (200, 300, [])
    assert ["a", "100%", "40.00%"] in [
        line.split()[:3] for line in as_table.render(report_of(events)).splitlines()
    ]


def test_a_day_of_downtime_with_a_good_last_minute():
    events = link("a", 25 * HOUR + 60, (0, 25 * HOUR))
    a = row(json_of(events, now=T0 + 25 * HOUR + 60, last="24h"), "a")
    assert a["availability_ratio"] == 60 / DAY
    assert a["outages"][0]["began_earlier"]


def test_an_outage_that_ends_where_the_period_starts_is_not_continued_by_the_next():
    config = {"defaults": {"cost": {"currency": "EUR", "per_outage": 400}}}
    events = link("a", 1000, (70, 30), (200, 30))
    (outage,) = row(json_of(events, config, **period(100, 1000)), "a")["outages"]
    assert (outage["began_earlier"], outage["cost"]) == (False, 400)


def test_ten_seconds_in_a_month_are_never_shown_as_100_percent():
    text = as_table.render(report_of(link("a", 30 * DAY, (500, 10)), month="2025-04"))
    assert "Network: 99.9996% available" in text
    year = link("a", 365 * DAY) + status("a", 50, False) + status("a", 51, True)
    assert "Network: 99.9999% available" in as_table.render(report_of(year))


def test_a_connection_added_in_mid_month_shows_the_period_and_its_coverage():
    document = json_of(link("a", 30 * DAY, start=15 * DAY), month="2025-04")
    assert (document["from"], document["to"]) == ("2025-04-01T00:00:00Z", "2025-05-01T00:00:00Z")
    a = row(document, "a")
    assert (a["available_seconds"], a["coverage_ratio"]) == (15 * DAY, 0.5)


def test_daily_maintenance_follows_the_clock_change():
    daily = {"connections": "*", "days": "daily", "start": "04:00", "end": "05:00"}
    config = {"timezone": "Europe/Berlin", "connections": {"a": {}}, "maintenance": [daily]}
    document = json_of([], config, start="2026-03-28", end="2026-03-30", by=Unit.day)
    starts = [each["start"] for each in document["exclusions"]]
    assert starts == ["2026-03-28T03:00:00Z", "2026-03-29T02:00:00Z"]
    days = row(document, "a")["periods"]
    assert [day["unknown_seconds"] for day in days] == [23 * HOUR, 22 * HOUR]


def test_rates_and_causes():
    events = link("a", 1000) + ses("a", 100, 200, True, direction="reverse")
    a = row(json_of(events), "a")
    assert a["outages"][0]["causes"] == [{"type": "ses", "direction": "reverse", "detail": None}]
    assert a["unavailability_ratio"] == 0.1
    assert (a["failure_rate_per_hour"], a["restoration_rate_per_hour"]) == (4, 36)


@pytest.mark.parametrize(
    ("events", "end", "now", "ongoing"),
    [
        (link("a", 300, (100, 100)), 300, DAY, False),
        (link("a", 300, (100, 100)), 200, DAY, False),
        (link("a", 300, (100, 100)), 150, DAY, True),
        (link("a", 200, (100, 100)), 200, DAY, True),
        (link("a", 200, (100, 100)), DAY, 205, True),
        (link("a", 200, (100, 100)), DAY, DAY, False),
        (status("a", 100, False), 30 * DAY, 2 * DAY, True),
    ],
)
def test_an_outage_is_ongoing_until_it_ends_or_has_no_evidence_for_too_long(
    events, end, now, ongoing
):
    (outage,) = row(json_of(events, now=T0 + now, **period(0, end)), "a")["outages"]
    assert outage["ongoing"] is ongoing


def test_an_outage_that_ended_during_maintenance_is_not_ongoing():
    config = {"maintenance": [window("a", 150, 400)]}
    (outage,) = row(json_of(link("a", 300, (100, 100)), config), "a")["outages"]
    assert (outage["unavailable_seconds"], outage["ongoing"]) == (50, False)


def test_outages_that_exclusions_removed_or_shortened_stay_visible_with_the_reason():
    config = {
        "connections": {"a": {}, "b": {}},
        "services": {"s": {"all": ["a", "b"]}},
        "maintenance": [window("a", 90, 520, "card swap"), window("b", 0, 1000, "no failure")],
    }
    events = link("a", 1000, (100, 50), (500, 50), (800, 50)) + link("b", 1000)
    for name in ("a", "s"):
        document = json_of(events, config, names=[name])
        entry = row(document, name)
        assert [each["unavailable_seconds"] for each in entry["outages"]] == [30, 50]
        assert [
            (each["unavailable_seconds"], each["excluded_seconds"], each["reasons"])
            for each in entry["excluded_outages"]
        ] == [(50, 50, ["card swap"]), (50, 20, ["card swap"])]
        assert "card swap" in [each["reason"] for each in document["exclusions"]]


_INTERVALS = st.lists(st.tuples(st.integers(0, 3 * DAY), st.integers(1, DAY)), max_size=5)


@given(_INTERVALS, _INTERVALS, st.integers(0, DAY), st.integers(DAY + 1, 4 * DAY))
def test_every_second_is_accounted_for_once(outages, windows, start, end):
    events = link("a", 3 * DAY, *outages)
    maintenance = [window("a", low, low + length) for low, length in windows]
    config = {"timezone": "Asia/Kolkata", "maintenance": maintenance}
    a = row(json_of(events, config, by=Unit.day, **period(start, end)), "a")
    raw = row(json_of(events, **period(start, end)), "a")

    keys = [f"{state}_seconds" for state in ("available", "unavailable", "unknown", "excluded")]
    assert sum(a[key] for key in keys) == end - start
    assert all(sum(day[key] for day in a["periods"]) == a[key] for key in keys)
    assert sum(each["unavailable_seconds"] for each in a["outages"]) == a["unavailable_seconds"]
    excluded = sum(each["excluded_seconds"] for each in a["excluded_outages"])
    assert a["unavailable_seconds"] + excluded == raw["unavailable_seconds"]


@pytest.mark.parametrize(
    ("query", "start", "end"),
    [
        ({"month": "2025-10"}, "2025-09-30T22:00Z", "2025-10-31T23:00Z"),
        ({"month": "last"}, "2025-11-30T23:00Z", "2025-12-31T23:00Z"),
        ({"month": "this"}, "2025-12-31T23:00Z", "2026-01-31T23:00Z"),
        ({"last": "1h"}, "2025-12-31T22:30Z", "2025-12-31T23:30Z"),
        ({"last": "1h", "end": "2025-04-02"}, "2025-04-01T21:00Z", "2025-04-01T22:00Z"),
        ({"start": "2025-04-01 01:00"}, "2025-03-31T23:00Z", "2025-04-01T00:01Z"),
        ({"start": "2025-06-01T00:00:00-01:00"}, "2025-06-01T01:00Z", "2025-12-31T23:30Z"),
        ({"end": "now"}, "2025-04-01T00:00Z", "2025-12-31T23:30Z"),
    ],
)
def test_periods_are_read_in_the_configured_zone(query, start, end):
    config, now = {"timezone": "Europe/Madrid"}, at("2025-12-31T23:30Z")
    report = report_of(link("a", 60), config, now, **query)
    assert (report.start, report.end) == (at(start), at(end))


def test_weeks_are_iso_weeks_cut_to_the_period():
    report = report_of(link("a", 60), start="2025-12-25", end="2026-01-07", by=Unit.week)
    weeks = [(part.label, (part.end - part.start) // DAY) for part in report.parts]
    assert weeks == [("2025-W52", 4), ("2026-W01", 7), ("2026-W02", 2)]


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ({"month": "2025-13"}, "--month: .* like 2026-03"),
        ({"month": "2025-04", "last": "7d"}, "cannot be combined with --from, --to or --last"),
        ({"last": "7d", "start": "0"}, "both set the start of the period; use only one"),
        ({"last": "0"}, "--last: must be longer than 0 s"),
        ({"start": "yesterday"}, "--from: 'yesterday' is not a time"),
        ({"end": "2025-02-30"}, "--to: .* not a time"),
        ({"start": "20250401"}, "could be a date"),
        (period(10, 10), "is empty"),
        ({"start": "0", "end": "5000-01-01"}, "over 100 years"),
        ({"names": ["pvc-71"]}, "did you mean 'pvc-17'"),
        ({"labels": {"site": ["x"]}}, "has site=x"),
    ],
)
def test_an_invalid_query_is_refused(query, message):
    with pytest.raises(UsageError, match=message):
        report_of(link("pvc-17", 60), **query)


def test_filters_by_glob_and_label():
    labels = {"a1": {"site": "x", "tier": "1"}, "a2": {"site": "y", "tier": "1"}, "b[1]": {}}
    config = {"connections": {name: {"labels": own} for name, own in labels.items()}}

    def chosen(**query):
        return [entry.name for entry in report_of([], config, **query).entries]

    assert chosen(names=["a*"]) == ["a1", "a2"]
    assert chosen(names=["b[1]", "a2"]) == ["a2", "b[1]"]
    assert chosen(labels={"site": ["x", "y"]}) == ["a1", "a2"]
    assert chosen(labels={"site": ["y"], "tier": ["1"]}, names=["a?"]) == ["a2"]
