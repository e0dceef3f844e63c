"""Priced outages, groups and G.827 objectives in each format of a report."""

import csv
import io

from monitor.reports.formats import Format, Rows
from monitor.reports.render import render
from tests.reports.making import DAY, HOUR, json_of, link, period, report_of, row, window

HOSTILE = "=<b>g</b>\x1b"
CONFIG = {
    "defaults": {"cost": {"currency": "EUR"}},
    "connections": {
        "a": {"cost": {"per_outage": 50, "switched": {"erlangs": 10, "per_erlang_hour": 10}}},
        "b": {"cost": {"per_hour": 1, "currency": "<i>"}},
        "free": {"objective": {"g827": {"element": "npe", "km": 450}}},
    },
    "services": {"s": {"all": ["a"], "cost": {"per_hour": 3600}}},
    "groups": {HOSTILE: {"shares": ["a", "b"]}},
}
EVENTS = link("a", DAY, (100, 20), (HOUR, 2 * HOUR), (5 * HOUR, 20))
EVENTS += link("b", DAY, (HOUR, 1800)) + link("free", DAY, (100, 217))


def test_each_outage_is_priced_and_the_prices_add_up():
    found = json_of(EVENTS, CONFIG)
    assert [outage["cost"] for outage in row(found, "a")["outages"]] == [50.56, 250, 50.56]
    cost = {"amount": 351.12, "currency": "EUR", "per_hour": 100, "per_outage": 50}
    assert (row(found, "a")["cost"], row(found, "free")["cost"]) == (cost, None)
    assert row(found, "s")["cost"]["amount"] == 7240
    assert found["network"]["costs"] == [
        {"amount": 0.5, "currency": "<i>"},
        {"amount": 351.12, "currency": "EUR"},
    ]


def test_an_outage_in_two_periods_is_charged_one_repair_and_excluded_time_is_free():
    halves = (period(0, 2 * HOUR), period(2 * HOUR, DAY))
    amounts = [row(json_of(EVENTS, CONFIG, **half), "a")["cost"]["amount"] for half in halves]
    assert amounts == [200.56, 150.56]
    planned = CONFIG | {"maintenance": [window("a", 0, 2 * HOUR)]}
    assert row(json_of(EVENTS, planned), "a")["cost"]["amount"] == 200.56


def test_a_g827_objective_has_the_budget_of_a_year():
    objective = row(json_of(EVENTS, CONFIG), "free")["objective"]
    assert (objective["budget_left_seconds"], objective["verdict"]) == (78_840 - 217, "met")
    assert objective["outages_per_year"]["target"] == 8


def test_the_table_and_the_page_show_costs_and_groups_and_names_stay_text():
    report = report_of(EVENTS, CONFIG)
    table, page = render(report, Format.table), render(report, Format.html)
    assert max(map(len, table.splitlines())) <= 80
    assert "\x1b" not in table and "<b>g" not in page and "<i>" not in page
    for text in (table, page):
        for expected in ("Inaccessibility", "45m 20s", "351.12", "250.00 EUR", "E.550", "E.862"):
            assert expected in text
    assert report.breached == [HOSTILE]
    assert "E.550" not in render(report_of(EVENTS), Format.html)


def test_csv_has_costs_and_groups():
    report = report_of(EVENTS, CONFIG)

    def rows(which):
        return list(csv.DictReader(io.StringIO(render(report, Format.csv, which))))

    assert [each["cost"] for each in rows(Rows.summary)] == ["351.12", "0.5", "", "7240.0"]
    assert (rows(Rows.outages)[0]["cost"], rows(Rows.outages)[0]["currency"]) == ("50.56", "EUR")
    (group,) = rows(Rows.groups)
    assert (group["total_seconds"], group["partial_seconds"]) == ("1800", "2720.0")
    assert (group["name"][:2], group["verdict"]) == ("'=", "breached")
