"""Closed statements, their adjustments, and their evidence files."""

import json
import shutil
from decimal import Decimal
from pathlib import Path

import pytest

from monitor.cli.main import main
from monitor.core.errors import AvailmonError, UsageError
from monitor.daemon import running_credits
from monitor.reports.formats import Format
from monitor.reports.statements import closing, evidence_file
from monitor.reports.statements import running as child
from monitor.reports.statements.closing import close, export, reopen
from monitor.reports.statements.evidence_file import digest_of, verify
from monitor.reports.statements.reading import read_statements
from monitor.reports.statements.render import render
from monitor.store.database import editing
from monitor.store.record import add_decision
from tests.reports.making import DAY, HOUR, T0, link, make_store, ses, status, window
from tests.reports.statements.making import (
    JUNE,
    MAY,
    NOW,
    gold,
    pings,
    selected,
    stored,
    ticket,
    with_gold,
)
from tests.reports.test_downtime import interrupted
from tests.support.in_process import running
from tests.support.stores import driven_store, stored_rows

END = 100 * DAY
# In April, acme-1 earns 15% of 1,200 EUR.
EVENTS = link("acme-1", END, (DAY, 2 * HOUR)) + link("acme-2", END) + link("globex-1", END)
FORGIVEN = {"maintenance": [window(["acme-1"], DAY, 2 * DAY, "with globex-1")]}
USD = {"amount": 1000, "currency": "USD"}


@pytest.fixture(scope="module")
def closed_april(tmp_path_factory):
    directory = make_store(tmp_path_factory.mktemp("april"), EVENTS, with_gold())
    close_month(directory, 4)
    return directory


@pytest.fixture
def store(closed_april, tmp_path):
    return shutil.copytree(closed_april, tmp_path, dirs_exist_ok=True)


def close_month(store, month, config=None, **options):
    return close(selected(store, month, config), NOW, "billing", **options)


def reopen_month(store, month, config=None):
    return reopen(selected(store, month, config), NOW, "billing", "a mistake")


def feed(store, events, config=None):
    with driven_store(store, NOW, {"ingest": {"max_age": "1y"}, **(config or with_gold())}) as own:
        own.feed(events)
        own.checkpoint()


def totals(store, config=None, months=(4, 5, 6)):
    """Return the contract, the first day, the credit and the currency of each statement."""
    return [
        f"{each['contract']} {each['from'][5:10]} {each['credit']} {each['currency']}"
        for month in months
        for each in stored(store, month, config)
    ]


def credits(store, config=None):
    return [each.split()[2] for each in totals(store, config)]


def verified(store, month, contract=None):
    statement, differences = verify(export(selected(store, month, None, contract), NOW).encode())
    assert differences == []
    return statement


def test_a_late_event_leaves_the_figures_frozen_and_is_carried_once(store):
    (frozen,) = stored(store, 4)
    assert (frozen["closed"], frozen["credit"], frozen["adjustments"]) == (True, "180.00", [])
    feed(store, ses("acme-2", 5 * DAY, 5 * DAY + HOUR, bad=True))
    (april,) = stored(store, 4)
    assert april | {"adjustments": []} == frozen
    (change,) = april["adjustments"]
    assert (change["name"], change["amount"], change["included"]) == ("acme-2", "120.00", False)
    assert [change[key]["unavailable_seconds"] for key in ("old", "new")] == [0, HOUR]
    assert change["carried_to"]["from"] == "2025-05-01T00:00:00Z"
    assert stored(store, 5)[0]["adjustments"] == [change | {"included": True}]
    for month in (6, 5, 5):
        close_month(store, month)
        assert credits(store) == ["180.00", "120.00", "0.00"]
    assert stored(store, 4) == [april]
    assert stored(store, 7)[0]["adjustments"] == []
    assert verified(store, 5).carried_credit == 120


def test_a_change_that_is_undone_after_it_was_carried_is_carried_back(store):
    close_month(store, 5, with_gold() | FORGIVEN)
    assert credits(store, with_gold() | FORGIVEN) == ["180.00", "-180.00", "0.00"]
    assert credits(store) == ["180.00", "-180.00", "180.00"]
    changes = stored(store, 4)[0]["adjustments"]
    assert [(e["old"]["credit"], e["new"]["credit"]) for e in changes] == [
        ("180.00", "0.00"),
        ("0.00", "180.00"),
    ]


def test_without_a_charge_a_changed_percentage_is_carried_once(tmp_path):
    config = with_gold()
    del config["contracts"]["gold"]["charge"]
    make_store(tmp_path, EVENTS, config)
    close_month(tmp_path, 4)
    (april,) = stored(tmp_path, 4)
    assert (april["currency"], april["credit"], april["lines"][0]["charge"]) == (None, None, None)
    assert [(e["verdict"], e["credit_ratio"], e["credit"]) for e in april["lines"]] == [
        ("breached", 0.15, None),
        ("met", 0, None),
    ]
    assert april["lines"][0]["reasons"][-1].endswith("The credit is 15% of the charge.")
    close_month(tmp_path, 5, config | FORGIVEN)
    (change,) = verified(tmp_path, 5).adjustments
    assert (change.old.credit_ratio, change.new.credit_ratio, change.amount) == (0.15, 0, None)
    assert stored(tmp_path, 6, config | FORGIVEN)[0]["adjustments"] == []
    both = [read_statements(selected(tmp_path, m, config | FORGIVEN), NOW)[0] for m in (4, 5)]
    for form in (Format.table, Format.html, Format.csv):
        text = render(both, form)
        assert "None" not in text
        assert form is Format.csv or "0% instead of 15%" in text
    # A charge that is added later does not apply to the closed months.
    assert totals(tmp_path, with_gold() | FORGIVEN) == [
        "gold 04-01 None None",
        "gold 05-01 None None",
        "gold 06-01 0.00 EUR",
    ]


def test_a_change_without_an_amount_is_listed_but_not_carried(store):
    feed(store, ses("acme-1", 5 * DAY, 5 * DAY + 100, bad=True))
    (change,) = stored(store, 4)[0]["adjustments"]
    assert (change["amount"], change["carried_to"]) == ("0.00", None)
    assert stored(store, 5)[0]["adjustments"] == []


@pytest.mark.parametrize(
    ("contracts", "expected"),
    [
        pytest.param(
            {"gold": gold(charge={"amount": 2000, "currency": "EUR"})},
            ["gold 05-01 120.00 EUR"],
            id="another charge",
        ),
        pytest.param({"new": gold()}, ["new 05-01 0.00 EUR"], id="renamed"),
        pytest.param({}, [], id="removed"),
        pytest.param({"gold": gold(until="2025-05-01")}, [], id="ended"),
        pytest.param({"gold": gold(charge=USD)}, ["gold 05-01 0.00 USD"], id="another currency"),
        pytest.param(
            {"gold": gold(period={"every": "quarter"})}, ["gold 05-01 0.00 EUR"], id="quarters"
        ),
        pytest.param(
            {"gold": gold(period={"start_day": 2})},
            ["gold 05-01 0.00 EUR", "gold 05-02 0.00 EUR"],
            id="another start",
        ),
        pytest.param(
            {"new": gold(customer="Globex", charge={"amount": 9, "currency": "EUR"})},
            ["new 05-01 0.00 EUR"],
            id="another customer",
        ),
        pytest.param(
            {"a": gold(connections=["acme-1"]), "b": gold(connections=["acme-2"])},
            ["a 05-01 0.00 EUR", "b 05-01 0.00 EUR"],
            id="divided",
        ),
    ],
)
def test_after_an_edit_the_closed_month_is_not_credited_again(store, contracts, expected):
    config = {"contracts": contracts}
    assert totals(store, config, (4, 5)) == ["gold 04-01 180.00 EUR", *expected]
    # A later change is still carried, exactly once.
    before = sum(Decimal(each) for each in credits(store, config))
    for month in (4, 5, 6):
        close_month(store, month, config | FORGIVEN)
    after = totals(store, config | FORGIVEN, (4, 5, 6, 7))
    assert before >= 180
    assert sum(Decimal(each.split()[2]) for each in after) == 0
    assert [each for each in after if " -" in each and each.endswith("EUR")] != []


def test_an_ended_contract_carries_its_adjustment_to_the_month_that_is_closed_next(store):
    config = {"contracts": {"gold": gold(until="2025-05-01"), "x": gold(connections=["globex-1"])}}
    close_month(store, 5, config)
    assert totals(store, config | FORGIVEN, (5, 6)) == [
        "x 05-01 0.00 EUR",
        "gold 06-01 -180.00 EUR",
        "x 06-01 0.00 EUR",
    ]
    close_month(store, 6, config | FORGIVEN)
    assert verified(store, 6, "gold").credit == -180
    assert totals(store, config | FORGIVEN, (7,)) == ["x 07-01 0.00 EUR"]


def test_a_name_that_moves_to_another_contract_is_credited_only_there(store):
    config = {
        "contracts": {"gold": gold(connections=["acme-2"]), "x": gold(connections=["acme-1"])}
    }
    expected = ["gold 04-01 180.00", "x 04-01 180.00", "gold 05-01 -180.00", "x 05-01 0.00"]
    for month in (4, 5, 6):
        assert totals(store, config, (4, 5)) == [f"{each} EUR" for each in expected]
        close_month(store, month, config)
    assert verified(store, 5, "gold").adjustments[0].new is None
    # Then the two contracts are merged again.
    assert [each.split()[2] for each in totals(store, with_gold(), (7,))] == ["0.00"]


def test_a_name_that_is_added_gets_an_adjustment_which_outlasts_the_contract(store):
    feed(store, link("acme-3", END, (DAY, HOUR)))
    (change,) = stored(store, 5)[0]["adjustments"]
    assert (change["name"], change["old"], change["amount"]) == ("acme-3", None, "120.00")
    dearer = with_gold(charge={"amount": 2400, "currency": "EUR"})
    close_month(store, 5, dearer)
    assert totals(store, {}) == ["gold 04-01 180.00 EUR", "gold 05-01 420.00 EUR"]


def test_a_tariff_that_starts_within_the_closed_month_takes_over_its_part(store):
    contracts = {"gold": gold(until="2025-04-02"), "new": gold(**{"from": "2025-04-02"})}
    assert totals(store, {"contracts": contracts}, (4, 5)) == [
        "gold 04-01 180.00 EUR",
        "new 04-02 174.00 EUR",
        "gold 05-01 -180.00 EUR",
        "new 05-01 0.00 EUR",
    ]


def test_a_service_that_is_no_longer_configured_gets_no_adjustment(tmp_path):
    config = with_gold(connections=["path"])
    services = {"connections": {"acme-1": {}}, "services": {"path": {"all": ["acme-1"]}}}
    make_store(tmp_path, EVENTS, config | services)
    close_month(tmp_path, 4)
    assert verified(tmp_path, 4).credit == 180
    assert credits(tmp_path, config) == ["180.00", "0.00", "0.00"]


def decide(store, *arguments):
    with pytest.raises(SystemExit) as ended:
        main([*arguments, f"--store={store}"])
    assert ended.value.code == 0


@pytest.mark.parametrize("new", ["acme-9", "other"])
def test_a_renamed_connection_keeps_its_line(store, new):
    decide(store, "rename", "acme-1", new)
    assert stored(store, 4)[0]["adjustments"] == []
    config = with_gold() | {"maintenance": [window([new], DAY, 2 * DAY)]}
    close_month(store, 5, config)
    assert [(e.name, e.amount) for e in verified(store, 5).adjustments] == [(new, -180)]
    decide(store, "rename", "acme-1", new, "--undo")
    assert credits(store, with_gold() | FORGIVEN) == ["180.00", "-180.00", "0.00"]


def test_two_lines_that_are_joined_are_credited_as_one(store):
    decide(store, "rename", "acme-1", "acme-2")
    assert credits(store) == ["180.00", "0.00", "0.00"]


@pytest.mark.parametrize("deleted", [["acme-1"], ["acme-1", "acme-9"]])
def test_a_deleted_connection_changes_neither_its_line_nor_its_services(tmp_path, deleted):
    services = {"connections": {"acme-1": {}}, "services": {"acme-path": {"all": ["acme-1"]}}}
    make_store(tmp_path, EVENTS, with_gold() | services)
    close_month(tmp_path, 4)
    if len(deleted) > 1:
        decide(tmp_path, "rename", *deleted)
    decide(tmp_path, "delete", deleted[-1], "--yes")
    assert stored(tmp_path, 4)[0]["adjustments"] == []
    assert verified(tmp_path, 4).credit == 360


def test_retention_changes_neither_a_closed_statement_nor_its_evidence(store):
    file, (frozen,) = export(selected(store, 4), NOW), stored(store, 4)
    with driven_store(store, NOW, with_gold()) as own:
        own.at(T0 + 410 * DAY)
        own.expire()
        own.checkpoint()
    (april,) = stored(store, 4, now=T0 + 410 * DAY)
    assert "no longer has all measurements" in april["notes"][0]
    assert april | {"notes": []} == frozen
    assert stored(store, 5, now=T0 + 410 * DAY)[0]["adjustments"] == []
    assert export(selected(store, 4), NOW) == file
    with pytest.raises(UsageError, match="stays closed"):
        reopen_month(store, 4)


def expire_april(store, config):
    with driven_store(store, NOW, config) as own:
        own.at(T0 + 435 * DAY)
        own.expire()
        own.checkpoint()


def test_a_period_whose_connections_retention_has_removed_is_provisional(tmp_path):
    make_store(tmp_path, link("acme-1", MAY, (DAY, 2 * HOUR)), with_gold())
    expire_april(tmp_path, with_gold())
    close(selected(tmp_path, 4), T0 + 435 * DAY, "billing")
    april = verified(tmp_path, 4)
    assert (april.lines, april.provisional) == ([], True)
    assert ["credits of this period can be missing" in each for each in april.notes] == [True]


def reconfigure(store, config):
    with driven_store(store, NOW, config) as own:
        own.checkpoint()


@pytest.mark.parametrize("contracts", [{"gold": gold()}, {}])
def test_an_adjustment_that_is_not_yet_carried_outlasts_retention(store, contracts):
    for month in (5, 6):
        close_month(store, month)
    config, later = {"contracts": contracts} | FORGIVEN, T0 + 435 * DAY
    reconfigure(store, config)
    before = stored_rows(store)
    child.main(store, T0 + 397 * DAY)
    assert stored_rows(store) == before
    child.main(store, T0 + 399 * DAY)
    expire_april(store, config)
    child.main(store, later)
    for is_closed in (False, True):
        (april,), (july,) = (stored(store, month, now=later) for month in (4, 7))
        assert [each["amount"] for each in april["adjustments"]] == ["-180.00"]
        assert (july["closed"], july["credit"]) == (is_closed, "-180.00")
        close(selected(store, 7), later, "billing")
    assert verified(store, 7).carried_credit == -180
    assert [e["adjustments"] for e in stored(store, 8, now=later)] == [[]] * len(contracts)


@pytest.mark.parametrize("event", ["undone", "carried", "closed with another configuration"])
def test_an_adjustment_that_is_not_owed_is_not_kept(store, event):
    config = with_gold() | FORGIVEN
    reconfigure(store, config)
    child.main(store, T0 + 399 * DAY)
    if event == "carried":
        close_month(store, 5)
    else:
        if event == "undone":
            reconfigure(store, config := with_gold())
        else:
            reopen_month(store, 4)
            close_month(store, 4, with_gold())
        child.main(store, T0 + 399 * DAY)
    expire_april(store, config)
    found = (each for month in (5, 6) for each in stored(store, month, now=T0 + 435 * DAY))
    assert [each["credit"] for each in found] == [
        "-180.00" if event == "carried" else "0.00",
        "0.00",
    ]


def test_reopening_takes_the_adjustments_back_into_the_statement(store):
    feed(store, ses("acme-2", 5 * DAY, 5 * DAY + HOUR, bad=True))
    close_month(store, 5)
    with pytest.raises(UsageError, match="1 to 31 May 2025 carries an adjustment"):
        reopen_month(store, 4)
    reopen_month(store, 5)
    assert credits(store) == ["180.00", "120.00", "0.00"]
    reopen_month(store, 4)
    assert credits(store) == ["300.00", "0.00", "0.00"]
    assert not stored(store, 4)[0]["closed"]
    close_month(store, 4)
    assert verified(store, 4).credit == 300


def test_reopening_one_of_two_carriers_keeps_the_total(store):
    for month, amount in ((5, 2000), (6, 3000)):
        config = with_gold(charge={"amount": amount, "currency": "EUR"})
        close_month(store, month, config)
    assert credits(store, config) == ["180.00", "120.00", "150.00"]
    reopen_month(store, 5, config)
    assert credits(store, config) == ["180.00", "120.00", "150.00"]


def test_of_two_closings_at_the_same_time_only_one_carries_the_adjustment(store, monkeypatch):
    config = with_gold() | FORGIVEN

    def after_another_closing(directory):
        monkeypatch.undo()
        close_month(store, 5, config)
        return editing(directory)

    monkeypatch.setattr(closing, "editing", after_another_closing)
    result = close_month(store, 5, config)
    assert (result.closed, len(result.already_closed)) == ([], 1)
    assert credits(store, config) == ["180.00", "-180.00", "0.00"]


def test_a_dry_run_a_running_period_and_a_second_closing_change_nothing(store):
    before = stored_rows(store)
    assert len(close_month(store, 5, dry_run=True).closed) == 1
    assert [len(each) for each in close_month(store, 7)] == [0, 0, 1]
    assert [len(each) for each in close_month(store, 4)] == [0, 1, 0]
    assert len(reopen(selected(store, 4), NOW, "billing", "why", dry_run=True)) == 1
    assert stored_rows(store) == before


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    """The evidence of May, with tickets, a cap, delay, an earlier breach and an adjustment."""
    store = tmp_path_factory.mktemp("store")
    rules = [
        *gold()["credits"]["rules"],
        {"by": "delay", "tiers": [{"over": "9ms", "credit": "1d"}]},
    ]
    config = with_gold(
        credits={"rules": rules},
        maintenance_cap="1h",
        ticket={"starts_outage": True},
        chronic=[{"by": "breaches", "at_least": 2}],
    )
    config["contracts"]["other"] = gold(connections=["globex-1"])
    config["maintenance"] = [
        window(["*"], at, at + HOUR, "globex-1") for at in (35 * DAY, 40 * DAY)
    ]
    outages = [(MAY - 3 * DAY, 3 * DAY + HOUR), (40 * DAY, HOUR), (JUNE - 30, 90)]
    make_store(
        store, EVENTS + link("acme-1", 0, *outages) + pings("acme-2", MAY + DAY, [10, 11]), config
    )
    close_month(store, 4)
    with editing(store) as database:
        add_decision(database, ticket("acme-1", DAY, DAY + 2 * HOUR, DAY + HOUR, note="globex-1"))
    close_month(store, 5)
    return export(selected(store, 5, contract="gold"), NOW)


def test_the_evidence_file_gives_every_figure_and_names_no_other_customer(file):
    statement, differences = verify(json.dumps(json.loads(file), indent=1).encode())
    assert differences == []
    assert [each.credit for each in statement.lines] == [300, Decimal("38.71")]
    assert (statement.carried_credit, len(statement.lines[0].chronic)) == (-60, 1)
    assert "globex" not in file


def change(content, path, value):
    *parents, last = (int(key) if key.isdigit() else key for key in path.split("."))
    for key in parents:
        content = content[key]
    content[last] = value(content[last]) if callable(value) else value


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("statement.credit", "1.00", "credit is 1.00, but the evidence gives 278.71"),
        ("statement.lines.0.unavailable_seconds", 5, "lines[acme-1].unavailable_seconds is 5"),
        ("statement.lines.1.quality.delay", 8.0, "lines[acme-2].quality.delay is 8.0"),
        ("statement.lines.0.reasons.0", "Trust us.", "reasons[0] is Trust us."),
        ("statement.lines", lambda lines: lines[1:], "lines has 1 entries"),
        ("statement.adjustments", [], "the adjustment for acme-1 is missing"),
        ("statement.adjustments.0.amount", "-70.00", "adjustments[acme-1].amount"),
        ("statement.adjustments.0.included", False, "adjustments[acme-1].included"),
        ("statement.currency", "USD", "the contract has EUR"),
        ("parts.0.calculation.terms.keys.min_outage", 100, "unavailable_seconds"),
        ("parts.0.evidence.exclusions", {}, "excluded_seconds"),
        ("parts.1.evidence.annotations", [], "adjustments[acme-1].new"),
        ("parts.0.evidence.monitors.0.connections.acme-1.streams", [], "availability_ratio"),
    ],
)
def test_a_change_is_found_by_the_digest_and_also_by_the_calculation(file, path, value, message):
    content = json.loads(file)
    original = content["statement"]["digest"]
    change(content, path, value)
    assert "does not match the digest" in verify(json.dumps(content).encode()).differences[0]
    content["statement"]["digest"] = digest_of(content)
    differences = verify(json.dumps(content).encode(), original).differences
    assert "not the one that you gave" in differences[0]
    assert any(message in each for each in differences[1:]), differences


def test_the_first_evidence_file_still_verifies(monkeypatch):
    """Never write this file again: customers keep theirs for years."""
    monkeypatch.setattr(evidence_file, "VERSION", "a later release")
    data = Path(__file__).with_name("evidence-format-1.json").read_bytes()
    statement, differences = verify(
        data, "9feb19b95a0b9295a2a7a47417c2a18b8ba87de4035d9964bcbf14abe9111d06"
    )
    assert (differences, statement.credit) == ([], Decimal("338.71"))


def test_a_figure_that_an_earlier_release_did_not_have_is_no_difference(file):
    content = json.loads(file)
    del content["statement"]["lines"][1]["quality"]["delay"]
    for version, count in ((content["version"], 1), ("0.0.1", 0)):
        content["version"] = version
        content["statement"]["digest"] = digest_of(content)
        assert len(verify(json.dumps(content).encode()).differences) == count


def test_the_sentences_of_another_release_are_replaced(file):
    content = json.loads(file) | {"version": "0.0.1"}
    change(content, "statement.lines.0.reasons.0", "Older words.")
    content["statement"]["digest"] = digest_of(content)
    statement, differences = verify(json.dumps(content).encode())
    assert (differences, statement.lines[0].reasons[0][:16]) == ([], "Availability was")


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:500],
        lambda text: "[]",
        lambda text: text.replace('"credit":', '"credit":"1.00","credit":', 1),
        lambda text: text.replace('"availmon_evidence":1', '"availmon_evidence":2'),
        lambda text: text.replace('"timezone":"UTC"', '"timezone":"Nowhere"'),
    ],
)
def test_a_damaged_file_is_explained(file, damage):
    with pytest.raises(AvailmonError, match="cannot be read as an evidence file"):
        verify(damage(file).encode())


def test_an_unconfirmed_status_is_still_provisional_in_the_evidence(tmp_path):
    config = with_gold(**{"from": T0 + 5 * DAY, "until": T0 + 6 * DAY})
    interrupted(tmp_path, status("acme-1", 0, False), (), config, end=7 * DAY)
    close_month(tmp_path, 4)
    assert "has not been confirmed" in verified(tmp_path, 4).lines[0].notes[0]


def test_the_commands(store, tmp_path, capsys):
    def run(*arguments, code=0):
        with pytest.raises(SystemExit) as ended:
            main([*arguments, *[f"--store={store}"] * (arguments[0] != "verify")])
        output = capsys.readouterr()
        assert ended.value.code == code, output.err
        return output.out + output.err

    assert "name the period" in run("close", code=2)
    assert "only with a reason" in run("reopen", "--month=2025-04", code=2)
    assert "no closed statement" in run("statement", "--month=2025-05", "--evidence", code=2)
    feed(store, ses("acme-2", 5 * DAY, 5 * DAY + HOUR, bad=True))
    assert "carried to the statement for 1 to 31 May" in " ".join(
        run("statement", "--month=2025-04").split()
    )
    closed = run("close", "--quarter=2025-Q2", "--author=billing")
    assert "credit 120.00 EUR, of which 120.00 EUR from adjustments" in closed
    assert "gold for 1 to 30 April 2025 is already closed" in closed
    assert "with --digest" in run("statement", "--year=2025", "--evidence", code=2)
    digest, path = stored(store, 5)[0]["digest"], tmp_path / "may.json"
    path.write_text(run("statement", "--year=2025", "--evidence", f"--digest={digest[:8]}"))
    assert f"Digest: {digest}" in run("verify", str(path), f"--digest={digest}")
    assert "is not verified" in run("verify", str(path), "--digest=00", code=1)
    assert "reopened gold" in run("reopen", "--month=2025-06", "--reason=too early")
    assert "too early" in run("history", "--kind=reopen")


async def test_the_daemon_keeps_adjustments_after_the_contract_is_removed(store, monkeypatch):
    started = store / "started"
    monkeypatch.setattr(running_credits, "COMMAND", ("sh", "-c", 'touch "$0/started"; echo []'))
    async with running(store, NOW, components=[running_credits.export_credits]) as monitor:
        assert not monitor.daemon.config.contracts
        await monitor.until(started.exists)


async def test_the_routes(store):
    async with running(store, NOW, with_gold()) as monitor:

        async def post(action, **body):
            url = f"{monitor.url}/api/v1/statement/{action}"
            async with monitor.session.post(url, json=body) as response:
                return response.status, await response.json()

        assert (await post("close", month="2025-05", store="x"))[0] == 400
        assert (await post("close?dry_run=true", month="2025-05"))[0] == 400
        code, answer = await post("close", month="2025-05", author="billing")
        assert (code, answer["closed"][0]["credit"]) == (200, "0.00")
        _, text = await monitor.get("/api/v1/statement/evidence?month=2025-05")
        assert verify(text.encode(), answer["closed"][0]["digest"]).differences == []
        code, answer = await post("reopen", month="2025-04", reason="a mistake")
        assert (code, len(answer["reopened"])) == (200, 1)
    assert [stored(store, month)[0]["closed"] for month in (4, 5)] == [False, True]
