"""Each example contract, with credits that were worked out from its clauses."""

from pathlib import Path

import pytest
import yaml

from monitor.config import load_config
from tests.reports.making import DAY, HOUR, T0, link, window
from tests.reports.statements.making import JULY, MAY, line_of, pings, ticket

EXAMPLES = Path(__file__).parents[3] / "config" / "examples" / "contracts"
NAME = "circuit-1"
FAST = [20, 21] * 50


def example(name):
    return yaml.safe_load((EXAMPLES / f"{name}.yaml").read_text())


def day(number, seconds, opened=None):
    """An outage on a day from 1 April, and the seconds after its start when a ticket was opened."""
    return number * DAY, seconds, opened


def line_for(name, outages, rtts=None, extra=None, record=(), **period):
    events = link(NAME, JULY + DAY, *(each[:2] for each in outages), start=-DAY)
    events += pings(NAME, MAY, rtts) if rtts else []
    tickets = [
        ticket(NAME, start, start + seconds, start + opened)
        for start, seconds, opened in outages
        if opened is not None
    ]
    return line_of(events, example(name) | (extra or {}), record=[*tickets, *record], **period)


CASES = [
    # From 15 April, 99.99% allows 259.2 s.
    ("availability-tiers", [day(1, HOUR), day(20, 119), day(21, 119), day(22, 259)], None, "0.00"),
    ("availability-tiers", [day(20, 120), day(40, 140)], None, "170.00"),
    ("availability-tiers", [day(20, 2 * DAY)], None, "1700.00"),
    ("failed-minutes", [day(1, 1296), day(2, 30)], None, "0.00"),
    ("failed-minutes", [day(1, 1296), day(2, 31)], None, "43.60"),
    ("started-hours", [day(1, HOUR, 0), day(2, 5 * HOUR)], FAST, "30.00"),
    ("started-hours", [day(1, HOUR, 0), day(2, 10, 10 + 72 * HOUR)], FAST, "60.00"),
    ("started-hours", [day(1, HOUR, 0), day(2, 10, 11 + 72 * HOUR)], FAST, "30.00"),
    ("started-hours", [], [20] * 99 + [None], "30.00"),
    ("fixed-month", [day(1, 4 * HOUR + 1, 0)], None, "580.00"),
    ("downtime-tiers", [day(1, 300), day(2, 300)], None, "0.00"),
    ("downtime-tiers", [day(1, 300), day(2, 301)], None, "50.00"),
    ("downtime-tiers", [day(1, DAY + 1)], None, "1000.00"),
    ("from-ticket", [day(1, 300, 60), day(2, 300, 61), day(3, DAY)], None, "30.00"),
    ("from-ticket", [day(1, DAY, 0), day(3, 4 * HOUR, 0)], None, "300.00"),
    ("days-of-charge", [day(1, 900), day(2, 901)], FAST, "5000"),
    ("days-of-charge", [], [30, 50] * 49 + [None, 40], "15000"),
    ("one-credit", [day(1, 2 * HOUR)], [50] * 99 + [None], "50.00"),
    ("one-credit", [], [50] * 99 + [None], "25.00"),
    # The allowance is 2,592 s.
    ("allowance", [day(1, 2592, 0), day(2, HOUR)], None, "0.00"),
    ("allowance", [day(1, 2592 + 2 * HOUR)], None, "40.00"),
    ("allowance", [day(1, 2593 + 2 * HOUR)], None, "60.00"),
    ("allowance", [day(1, DAY)], None, "100.00"),
    ("quarterly", [day(1, 2 * HOUR, 0), day(70, 2 * HOUR, 1)], None, "45.00"),
    ("quarterly", [day(1, 2 * DAY, 0)], None, "375.38"),
    ("outage-cap", [day(1, HOUR + 1), day(2, DAY)], None, "13.650"),
    ("chronic", [day(1, HOUR)], None, "0.00"),
]


@pytest.mark.parametrize(("name", "outages", "rtts", "credit"), CASES)
def test_the_credit(name, outages, rtts, credit):
    line = line_for(name, outages, rtts)
    assert (line["credit"], line["provisional"]) == (credit, False), line


def test_every_example_is_valid_and_has_a_case():
    for path in EXAMPLES.iterdir():
        assert load_config(path).warnings() == []
    assert {path.stem for path in EXAMPLES.iterdir()} == {case[0] for case in CASES}


def test_a_month_of_31_days_counts_as_43200_minutes():
    lines = [line_for("fixed-month", [day(40, down, 0)], month="2025-05") for down in (2592, 2593)]
    assert [(each["verdict"], each["credit"]) for each in lines] == [
        ("met", "0.00"),
        ("breached", "200.00"),
    ]
    assert lines[0]["availability_ratio"] == 0.999


def test_time_spent_waiting_for_the_customer_does_not_count():
    waiting = ticket(NAME, DAY + HOUR, DAY + 3 * HOUR, party="customer", is_part=True)
    extra = {"maintenance": [window([NAME], DAY + HOUR, DAY + 3 * HOUR)]}
    line = line_for("from-ticket", [day(1, 5 * HOUR, 0)], extra=extra, record=[waiting])
    assert (line["unavailable_seconds"], line["credit"]) == (3 * HOUR, "30.00")
    assert line["outages"][1]["remark"] == "excluded: caused by the customer"


@pytest.mark.parametrize(("lost", "credit"), [(3, "0.00"), (4, "15.00")])
def test_an_hour_of_high_loss_is_an_outage(lost, credit):
    minute = {"connection": NAME, "type": "loopback", "ok": True, "seconds": 60}
    minute["rtts_ms"] = [20, None] * lost + [20] * (60 - 2 * lost)
    events = [{**minute, "time": T0 + DAY + second} for second in range(0, HOUR, 60)]
    record = [ticket(NAME, DAY, DAY + HOUR, DAY)]
    line = line_of(link(NAME, JULY, start=-DAY) + events, example("quarterly"), record=record)
    assert line["credit"] == credit


def test_maintenance_over_the_cap_of_the_quarter_counts():
    windows = [window([NAME], start, start + 3 * HOUR) for start in (DAY, 70 * DAY)]
    outages = [day(1, 3 * HOUR, 0), day(70, 3 * HOUR, 0)]
    line = line_for("quarterly", outages, extra={"maintenance": windows})
    assert (line["excluded_seconds"], line["credit"]) == (4 * HOUR, "30.00")
    assert "was 2h longer than the 4h" in line["notes"][0]


@pytest.mark.parametrize(
    ("outages", "month", "expected"),
    [
        ([day(n, 10) for n in (4, 20, 31, 35)], 5, []),
        ([day(n, 10) for n in (6, 20, 31, 35)], 5, ["number of outages in the 30d up to"]),
        ([day(n, 10) for n in (6, 20, 31, 35)], 6, []),
        ([day(20, 12 * HOUR), day(40, 12 * HOUR)], 5, []),
        ([day(20, 12 * HOUR), day(40, 12 * HOUR + 1)], 5, ["was 1d 1s, which is over 1d"]),
        ([day(n, 10) for n in (1, 2, 3)], 4, ["number of outages was 3"]),
        ([day(n, HOUR) for n in (1, 40, 70)], 6, ["in a row with a breached objective was 3"]),
        ([day(n, HOUR) for n in (1, 40, 70)], 5, []),
        ([day(n, HOUR) for n in (1, 70)], 6, []),
    ],
)
def test_chronic_clauses(outages, month, expected):
    found = line_for("chronic", outages, month=f"2025-0{month}")["chronic"]
    assert len(found) == len(expected)
    assert all(part in text for part, text in zip(expected, found, strict=True))
