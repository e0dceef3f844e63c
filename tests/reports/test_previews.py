"""What a decision would do to figures, verdicts and closed statements."""

import json
import random

import pytest

from monitor.core.accounting.effects import Effect
from monitor.core.accounting.exclusions import Maintenance, Once
from monitor.reports import previews
from monitor.reports.annotating import Request, Signature, annotate
from monitor.reports.periods import Unit
from monitor.reports.previews import preview_evidence, preview_maintenance, preview_retirements
from monitor.store.database import editing
from monitor.store.decisions import add_maintenance
from monitor.store.record import Decision, add_decision
from monitor.store.retiring import retire
from tests.reports.making import DAY, HOUR, T0, link, make_store, period, row, stores_json

MAY, NOW = 30 * DAY, T0 + 70 * DAY
CONFIG = {
    "defaults": {"objective": {"availability": "99.9%"}},
    "connections": {"a": {}, "b": {}, "c": {"depends_on": ["b"]}},
    "services": {"path": {"all": ["a", "b"]}, "safe": {"any": ["a", "b"]}},
}
EVENTS = [
    *link("a", 70 * DAY, (DAY, HOUR), (MAY + DAY, 60), (65 * DAY, HOUR)),
    *link("b", 70 * DAY, (3 * DAY, 600)),
    *link("c", 70 * DAY, (3 * DAY, 600)),
]


@pytest.fixture
def store(tmp_path):
    return make_store(tmp_path, EVENTS, CONFIG)


def window(name, start, seconds):
    return Maintenance((name,), Once(T0 + start, T0 + start + seconds), "work")


def verdicts(preview):
    return [tuple(each[:4]) for each in preview.verdicts]


def test_maintenance_changes_the_connection_its_services_and_their_verdicts(store):
    entry = window("a", DAY - 100, 2 * HOUR)
    preview = preview_maintenance(store, NOW, [entry])
    assert preview.connections == {"a": Effect(-HOUR, -HOUR, -1)}
    assert preview.services["path"].unavailable_seconds == -HOUR
    expected = [("a", "2025-04", "breached", "met"), ("path", "2025-04", "breached", "met")]
    assert verdicts(preview) == expected
    assert "the verdict of a for 2025-04 changes from breached to met" in preview.lines()
    assert json.loads(json.dumps(preview.document()))["connections"]["outages"] == -1

    add_maintenance(store, entry, NOW, "noc")
    assert row(stores_json(store, month="2025-04", now=NOW), "a")["objective"]["verdict"] == "met"
    removal = preview_maintenance(store, NOW, removed=[entry])
    assert removal.connections == {"a": Effect(HOUR, HOUR, 1)}
    assert verdicts(removal)[0] == ("a", "2025-04", "met", "breached")


def test_a_part_of_an_outage_is_not_one_outage_less(store):
    preview = preview_maintenance(store, NOW, [window("a", DAY, 60)])
    assert (preview.connections, preview.verdicts) == ({"a": Effect(0, -60, 0)}, [])


def test_the_running_month_has_no_verdict_to_change(store):
    preview = preview_maintenance(store, NOW, [window("*", 65 * DAY, HOUR)])
    assert preview.connections["a"] == Effect(0, -HOUR, -1)
    assert preview.verdicts == []


def test_an_objective_for_a_year_changes_in_later_months_too(tmp_path):
    config = {"defaults": {"objective": {"outages_per_year": 1}}}
    store = make_store(tmp_path, EVENTS, config)
    preview = preview_maintenance(store, NOW, [window("a", DAY, HOUR)])
    assert verdicts(preview) == [("a", "2025-05", "breached", "met")]


def test_an_entry_in_the_future_does_not_open_the_store(tmp_path):
    preview = preview_maintenance(tmp_path / "none", NOW, [window("*", 70 * DAY, HOUR)])
    assert preview.lines() == ["no past figure changes"]


def test_changed_evidence_reaches_services_and_dependent_connections(store):
    since = T0 + 3 * DAY

    def retire(engine):
        engine.connections["b"].retire(None, since, NOW)

    preview = preview_evidence(store, NOW, ["b"], (since, NOW), retire)
    assert preview.connections["b"].unavailable_seconds == -600
    assert preview.connections["c"] == Effect(0, 600, 1)
    assert set(preview.services) == {"path", "safe"}
    assert ("b", "2025-05", "met", "undetermined") in verdicts(preview)


@pytest.mark.parametrize("is_reopened", [False, True])
def test_a_closed_statement_is_named_only_while_it_is_closed(store, is_reopened):
    april = Decision("close", "Closed gold.", NOW, "billing", "", T0, T0 + MAY, names=("a",))
    with editing(store) as database:
        add_decision(database, april)
        if is_reopened:
            add_decision(database, Decision("reopen", "", NOW, "billing", withdraws=april.id))
    preview = preview_maintenance(store, NOW, [window("*", DAY, HOUR)])
    assert [names for _, names in preview.closed] == ([] if is_reopened else [["a"]])
    assert ("gets an adjustment" in preview.lines()[-1]) is not is_reopened
    for elsewhere in (window("a", MAY, HOUR), window("b", DAY, HOUR)):
        assert not preview_maintenance(store, NOW, [elsewhere]).closed


def test_a_preview_that_stops_early_says_so(store, monkeypatch):
    monkeypatch.setattr(previews, "MAX_WORK", 1)
    entries = [window("*", DAY, HOUR)]
    assert "did not compare 4 names" in preview_maintenance(store, NOW, entries).lines()[-1]
    assert not preview_maintenance(store, NOW, entries, is_complete=True).not_compared


def contract(**keys):
    terms = {"connections": ["a"], "charge": {"amount": 100, "currency": "EUR"}}
    return {"contracts": {"gold": terms | {"objective": {"availability": "99.9%"}} | keys}}


@pytest.mark.parametrize(
    ("billing", "expected"),
    [
        ({}, ["2025-04"]),
        ({"start_day": 2}, ["2025-04-02 to 2025-05-01"]),
        ({"every": "quarter"}, []),
    ],
)
def test_the_verdict_under_a_contract_is_named_once_its_period_is_over(tmp_path, billing, expected):
    store = make_store(tmp_path, EVENTS, contract(period=billing))
    found = preview_maintenance(store, NOW, [window("*", DAY, HOUR)]).verdicts
    assert found == [("a", label, "breached", "met", "gold") for label in expected]


@pytest.mark.parametrize("uses_tickets", [True, False])
def test_a_ticket_matters_only_under_a_contract_that_counts_from_it(tmp_path, uses_tickets):
    store = make_store(tmp_path, EVENTS, contract(ticket={"starts_outage": uses_tickets}))
    with editing(store) as database:
        add_decision(
            database, Decision("close", "", NOW, "billing", "", T0, T0 + MAY, names=("a",))
        )
    request = Request({"ticket": "T-1", "opened_at": T0 + DAY + HOUR - 60}, at=T0 + DAY)
    preview = annotate(store, "a", request, Signature(NOW, "noc")).preview
    assert verdicts(preview) == [("a", "2025-04", "breached", "met")] * uses_tickets
    assert len(preview.closed) == uses_tickets


@pytest.mark.parametrize("seed", range(12))
def test_a_preview_equals_the_difference_between_two_reports(tmp_path, seed):
    rng = random.Random(seed)

    def some_time():
        return rng.choice([DAY, MAY, MAY, 61 * DAY]) + rng.randrange(-2 * HOUR, 2 * HOUR)

    def figures():
        report = stores_json(tmp_path, now=NOW, by=Unit.month, **period(0, 70 * DAY))
        entries = report["connections"] + report["services"]
        keys = ("available_seconds", "unavailable_seconds", "outage_count")
        verdicts = {
            (entry["name"], label): each["verdict"]
            for entry in entries
            for label, each in zip(("2025-04", "2025-05"), entry["periods"], strict=False)
        }
        return {entry["name"]: [entry[key] for key in keys] for entry in entries}, verdicts

    outages = {name: [(some_time(), rng.randrange(60, HOUR)) for _ in range(4)] for name in "abc"}
    make_store(tmp_path, [e for n in outages for e in link(n, 70 * DAY, *outages[n])], CONFIG)
    (old, old_verdicts), name = figures(), rng.choice("abc")
    start = rng.choice(outages[name])[0] + rng.randrange(100)
    if seed % 3:
        entry = window(rng.choice([name, "*", "path"]), start, rng.choice([600, 9 * HOUR, 9 * DAY]))
        preview = preview_maintenance(tmp_path, NOW, [entry])
        add_maintenance(tmp_path, entry, NOW, "noc")
    else:
        planned = retire(tmp_path, name, None, T0 + start, NOW, dry_run=True)
        preview = preview_retirements(tmp_path, NOW, name, planned)
        retire(tmp_path, name, None, T0 + start, NOW)
    new, new_verdicts = figures()
    assert new != old
    effects = preview.connections | preview.services
    for each, values in old.items():
        assert [a + b for a, b in zip(values, effects.get(each, Effect()), strict=True)] == new[
            each
        ]
    changed = {(*key, was, new_verdicts[key]) for key, was in old_verdicts.items()}
    assert set(verdicts(preview)) == {each for each in changed if each[2] != each[3]}
