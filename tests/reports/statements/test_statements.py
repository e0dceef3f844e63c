"""Open statements: periods, whole outages, provisional credits and the formats."""

import csv
import io
import json
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest
from playwright.async_api import async_playwright

from monitor.cli.main import main
from monitor.daemon import running_credits
from monitor.reports import report_from_stores, statements_from_store
from monitor.reports.formats import Format
from monitor.reports.query import Query
from monitor.reports.statements.render import render
from tests.reports.making import DAY, HOUR, T0, at, link, make_store, status, window
from tests.reports.statements.making import (
    JUNE,
    MAY,
    built,
    gold,
    line_of,
    pings,
    statements,
    stored,
    ticket,
    with_gold,
)
from tests.reports.test_downtime import interrupted
from tests.support.in_process import running
from tests.support.tools import require
from tests.web.test_status import FLAGS

X = "\N{MULTIPLICATION SIGN}"
BAD_APRIL = link("acme-1", JUNE, (DAY, 7700), (2 * DAY, 59))


def credits_by_month(events, config, **options):
    found = statements(events, config, quarter="2025-Q2", **options)
    return [(each["from"][:10], each["credit"]) for each in found if each["from"] < "2025-06"]


def test_a_credit_shows_its_arithmetic():
    events = BAD_APRIL + link("acme-2", JUNE) + link("globex-1", JUNE, (DAY, DAY))
    (found,) = statements(events, with_gold())
    head = {key: found[key] for key in ("contract", "from", "to", "currency", "credit", "closed")}
    assert head == {
        "contract": "gold",
        "from": "2025-04-01T00:00:00Z",
        "to": "2025-05-01T00:00:00Z",
        "currency": "EUR",
        "credit": "180.00",
        "closed": False,
    }
    keys = ("name", "unavailable_seconds", "verdict", "credit_ratio", "credit", "provisional")
    assert [[line[key] for key in keys] for line in found["lines"]] == [
        ["acme-1", 7700, "breached", 0.15, "180.00", False],
        ["acme-2", 0, "met", 0, "0.00", False],
    ]
    assert found["lines"][0]["reasons"] == [
        "Availability was 99.7029% (7,700 s of downtime in 2,592,000 s of observed time), "
        "which is below 99.95%. This earns 10% of the charge.",
        "The outage from 2025-04-02 00:00:00 lasted 2h 8m 20s, which is over 1h. "
        "This earns 5% of the charge.",
        f"Together that is 10% + 5% = 15%. The credit is 15% {X} 1,200.00 EUR = 180.00 EUR.",
    ]
    assert found["adjustments"] == []


@pytest.mark.parametrize(("amount", "credit"), [("0.30", "0.05"), ("0.10", "0.02"), (0.03, "0.00")])
def test_each_line_is_rounded_half_up(amount, credit):
    events = BAD_APRIL + link("acme-2", JUNE, (DAY, 7700))
    (found,) = statements(events, with_gold(charge={"amount": amount, "currency": "eur"}))
    assert [line["credit"] for line in found["lines"]] == [credit, credit]
    assert Decimal(found["credit"]) == 2 * Decimal(credit)


def test_a_contract_with_only_an_objective_gives_verdicts():
    terms = {"connections": ["acme-1"], "objective": {"availability": "99.9%"}}
    line = line_of(BAD_APRIL, {"contracts": {"plain": terms}})
    assert (line["verdict"], line["credit_ratio"], line["credit"]) == ("breached", 0, None)


def test_a_new_tariff_divides_the_charge_by_calendar_days():
    old, new = gold(until="2025-03-11"), gold(**{"from": "2025-03-11"})
    config = {"timezone": "Europe/Madrid", "contracts": {"old": old, "new": new}}
    events = link("acme-1", DAY, (-5 * DAY, 2 * HOUR), start=-40 * DAY)
    new, old = statements(events, config, month="2025-03")
    assert (old["from"], old["to"]) == ("2025-02-28T23:00:00Z", "2025-03-10T23:00:00Z")
    assert [each["lines"][0]["charge"] for each in (old, new)] == ["387.10", "812.90"]
    assert new["lines"][0]["reasons"][-1].endswith(f"1,200.00 EUR {X} 21/31 days = 121.94 EUR.")


@pytest.mark.parametrize(
    ("period", "month", "expected"),
    [
        ({"start_day": 31}, "2025-02", [("2025-02-28", "2025-03-31")]),
        ({"every": "quarter"}, "2025-04", [("2025-04-01", "2025-07-01")]),
        ({"every": "quarter"}, "2025-05", []),
        ({"every": "quarter", "start_month": 11}, "2025-05", [("2025-05-01", "2025-08-01")]),
        (
            {"every": "year", "start_month": 4, "start_day": 6},
            "2025-04",
            [("2025-04-06", "2026-04-06")],
        ),
    ],
)
def test_a_month_selects_the_periods_that_start_in_it(period, month, expected):
    found = statements([], with_gold(period=period, connections=["a"]), month=month)
    assert [(each["from"][:10], each["to"][:10]) for each in found] == expected


@pytest.mark.parametrize(
    ("outage", "expected"),
    [
        ((MAY - 3 * HOUR, 5 * HOUR), ["120.00", "300.00"]),
        ((MAY - 5 * HOUR, 5 * HOUR), ["300.00", "0.00"]),
        ((MAY - 20 * DAY, 20 * DAY + 10), ["300.00", "180.00"]),
    ],
)
def test_an_outage_across_the_edge_is_credited_once_where_it_ends(outage, expected):
    found = credits_by_month(link("acme-1", JUNE, outage), with_gold())
    assert [credit for _, credit in found] == expected


def test_an_outage_continues_through_a_long_exclusion_at_the_edge():
    config = with_gold() | {"maintenance": [window(["*"], MAY - 3 * DAY, MAY + 3 * DAY)]}
    events = link("acme-1", JUNE, (MAY - 3 * DAY - 30, 6 * DAY + 60))
    found = statements(events, config, quarter="2025-Q2")[:2]
    assert [each["lines"][0]["unavailable_seconds"] for each in found] == [30, 30]


def test_an_outage_is_followed_into_the_next_tariff_but_not_past_the_last():
    events = link("acme-1", JUNE, (MAY - 2 * HOUR, 5 * HOUR))
    contracts = {"old": gold(until="2025-05-01")}
    assert credits_by_month(events, {"contracts": contracts}) == [("2025-04-01", "180.00")]
    contracts["renewed"] = gold(**{"from": "2025-05-01"})
    assert [each[1] for each in credits_by_month(events, {"contracts": contracts})] == [
        "120.00",
        "300.00",
    ]


@pytest.mark.parametrize(
    ("events", "changes", "options", "note"),
    [
        (link("acme-1", 26 * DAY), {}, {}, "only 86.66% of the time was observed"),
        (link("acme-1", 26 * DAY), {"objective": {"min_coverage": "80%"}}, {}, None),
        ([], {"connections": ["typo"]}, {}, "nothing was observed"),
        (link("acme-1", MAY, (MAY - 2 * HOUR, 2 * HOUR)), {}, {"now": T0 + MAY + 5}, "to be over"),
        (link("acme-1", MAY + 5, (MAY - 30, 35)), {}, {"now": T0 + MAY + 5}, "to be over"),
        (link("acme-1", MAY + 5, (MAY - 90, 95)), {}, {"now": T0 + MAY + 5}, None),
        (
            BAD_APRIL,
            {"ticket": {"starts_outage": True}},
            {"record": [ticket("acme-1", DAY, DAY + 7700)]},
            "has not been entered",
        ),
        (
            BAD_APRIL,
            {"credits": {"rules": [{"by": "delay", "tiers": [{"over": "9ms", "credit": "1%"}]}]}},
            {},
            "delay was not measured",
        ),
        (
            BAD_APRIL + pings("acme-1", DAY, [10] * 120),
            {"credits": {"rules": [{"by": "delay", "tiers": [{"over": "9ms", "credit": "1%"}]}]}},
            {},
            "was measured in only 3.34% of the time",
        ),
    ],
)
def test_a_credit_that_may_change_is_provisional(events, changes, options, note):
    line = line_of(events, with_gold(**changes), **options)
    assert line["provisional"] is bool(note)
    assert [note in text for text in line["notes"]] == [True] * bool(note)


def test_the_running_period_is_provisional_and_its_future_is_not_missing():
    line = line_of(link("acme-1", 2 * DAY, (DAY, DAY)), with_gold(), now=T0 + 2 * DAY)
    assert (line["provisional"], line["coverage_ratio"], line["credit"]) == (True, 1, "480.00")
    assert line["notes"] == []


@pytest.mark.parametrize("is_confirmed", [False, True])
def test_a_credit_that_rests_on_an_unconfirmed_status_is_provisional(tmp_path, is_confirmed):
    config = with_gold(until=T0 + 5000) | {"ingest": {"max_age": "1y"}}
    after = status("acme-1", 4000, True) * is_confirmed
    interrupted(tmp_path, status("acme-1", 0, False), after, config, end=6000)
    (line,) = stored(tmp_path, 4, now=T0 + 6000)[0]["lines"]
    assert (line["provisional"], line["credit_ratio"]) == (not is_confirmed, 0.3)


def test_a_glob_gives_no_line_to_a_connection_that_began_later():
    events = BAD_APRIL + link("acme-2", JUNE, start=MAY)
    found = statements(events, with_gold(), quarter="2025-Q2")
    assert [len(each["lines"]) for each in found] == [1, 2, 2]


@pytest.mark.parametrize("form", Format)
def test_a_statement_names_no_connection_of_another_customer(form):
    config = with_gold(objective={"availability": "99%", "delay": "5ms"}) | {
        "connections": {"globex-1": {}, "acme-1": {"depends_on": ["globex-1"]}},
        "services": {"acme-path": {"all": ["acme-1", "globex-1"]}},
        "maintenance": [window(["*"], DAY, DAY + HOUR, "move globex-1")],
    }
    events = BAD_APRIL + link("globex-1", JUNE, (DAY + 2 * HOUR, HOUR))
    record = [ticket("acme-1", DAY, DAY + 7700, cause="fibre cut", note="globex-1 too")]
    text = render(built(events, config, record=record), form)
    assert "acme-path" in text
    assert "globex" not in text
    assert form is Format.csv or ("T-1" in text and "fibre cut" in text)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return make_store(tmp_path_factory.mktemp("store"), BAD_APRIL, with_gold())


@pytest.fixture
def run(capsys, store):
    def run(*arguments, code=0):
        with pytest.raises(SystemExit) as ended:
            main([*map(str, arguments), f"--store={store}"])
        output = capsys.readouterr()
        assert ended.value.code == code, output.err
        return output.err if code else output.out

    return run


def test_the_command_and_the_python_function_use_the_stored_contracts(run, store):
    found = statements_from_store(store, month="2025-04")
    assert json.loads(run("statement", "--month=2025-04", "--format=json")) == found.to_dict()
    assert run("statement", "--month=2025-04") == str(found)
    assert found.lines["credit"].sum() == Decimal("180.00")
    (row,) = csv.DictReader(io.StringIO(run("statement", "--month=2025-04", "--format=csv")))
    assert (row["name"], row["verdict"], row["credit"]) == ("acme-1", "breached", "180.00")


def test_a_given_configuration_replaces_the_contracts(run, tmp_path):
    path = tmp_path / "c.json"
    path.write_text(json.dumps({"contracts": {"=new": gold(min_outage="3h")}}))
    text = run("statement", "--month=2025-04", "--format=csv", f"--config={path}")
    assert [(row["contract"], row["credit"]) for row in csv.DictReader(io.StringIO(text))] == [
        ("'=new", "0.00")
    ]
    path.write_text("{}")
    assert "there are no contracts" in run("statement", f"--config={path}", code=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["statement", "--contract=gld"], "did you mean 'gold'?"),
        (["statement", "--month=2025-04", "--year=2025"], "--month and --year both set"),
        (["report", "--quarter=2025-Q5"], "--quarter: '2025-Q5' is not a quarter"),
        (["report", "--year=25"], "--year: '25' is not a year"),
        (["report", "--year=2025", "--last=1d"], "--year cannot be combined"),
    ],
)
def test_wrong_options_are_explained(run, arguments, message):
    assert message in run(*arguments, code=2)


@pytest.mark.parametrize(
    ("query", "start", "end"),
    [
        ({"quarter": "2025-q4"}, "2025-10-01", "2026-01-01"),
        ({"quarter": "this"}, "2026-01-01", "2026-04-01"),
        ({"quarter": "last"}, "2025-10-01", "2026-01-01"),
        ({"year": "last"}, "2025-01-01", "2026-01-01"),
        ({"year": "this"}, "2026-01-01", "2027-01-01"),
    ],
)
def test_quarters_and_years_are_local(query, start, end):
    ends = Query(**query).ends(ZoneInfo("Asia/Tokyo"), at("2025-12-31T16:00Z"))
    assert ends == (at(f"{start}T00:00+09:00"), at(f"{end}T00:00+09:00"))


def test_reports_take_a_quarter_or_a_year(run, store):
    assert json.loads(run("report", "--quarter=2025-Q2", "--format=json"))["to"][:7] == "2025-07"
    assert report_from_stores(store, year=2025).to_dict()["from"] == "2025-01-01T00:00:00Z"


async def test_the_daemon_serves_statements_and_exports_the_running_credit(tmp_path, monkeypatch):
    make_store(tmp_path, link("acme-1", 10 * DAY, (DAY, 2 * HOUR)))
    components = [running_credits.export_credits]
    async with running(tmp_path, T0 + 10 * DAY, components=components) as monitor:
        assert "availmon_contract" not in (await monitor.get("/metrics"))[1]
        await monitor.reload(with_gold())
        (credits,) = (each for each in monitor.daemon.collectors if hasattr(each, "refresh_soon"))
        await monitor.until(lambda: list(credits.collect()))
        scrape, labels = await monitor.scrape(), {"contract": "gold", "currency": "EUR"}
        assert scrape("contract_credit", **labels) == 180
        assert scrape("contract_charge", **labels) == 1200

        status, text = await monitor.get("/api/v1/statement?month=2025-04&contract=gold")
        assert (status, json.loads(text)["statements"][0]["credit"]) == (200, "180.00")
        assert (await monitor.get("/api/v1/statement?config=x"))[0] == 400

        monkeypatch.setattr(running_credits, "COMMAND", ("false",))
        credits.refresh_soon()
        await monitor.until(lambda: not list(credits.collect()))


async def test_the_page_fits_a_phone_and_shows_names_as_text():
    name = "acme-<img src=x>" + "w" * 80
    record = [ticket(name, DAY, DAY + 7700, cause="<b>cut</b>")]
    found = built(link(name, JUNE, (DAY, 7700)), with_gold(customer="A & <i>B"), record=record)
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=require("chromium"), args=FLAGS)
        page = await browser.new_page(viewport={"width": 380, "height": 900})
        await page.set_content(render(found, Format.html))
        text = await page.inner_text("body")
        width = await page.evaluate("document.documentElement.scrollWidth")
        await browser.close()
    assert all(part in text for part in (name, "<b>cut</b>", "A & <i>B", "180.00 EUR"))
    assert width == 380


@pytest.mark.parametrize(
    ("form", "text"), [("table", "88.9%"), ("html", "88.9%"), ("csv", "0.888")]
)
def test_loss_stands_beside_availability_without_a_clause_on_it(form, text):
    events = [
        {"connection": "acme-1", "type": "loopback", "time": T0 + second, "ok": second % 9 == 0}
        for second in range(900)
    ]
    assert text in render(built(events, with_gold()), Format(form))
