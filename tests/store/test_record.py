"""Every decision is entered in the record, and entries are only added."""

import json
import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import date

import pytest

from monitor.config import config_from
from monitor.config.sections.holidays import _pack
from monitor.core.accounting.effects import Effect
from monitor.core.accounting.exclusions import Maintenance, Once
from monitor.reports.query import Query
from monitor.reports.reevaluating import reevaluate
from monitor.store import decisions
from monitor.store.config_changes import changes_in, configuration_entry
from monitor.store.database import editing, open_for_reading
from monitor.store.imports import ImportRecord, add_import
from monitor.store.record import in_force, read_record
from monitor.store.record_migration import fill_record
from monitor.store.retention import Confirmation, confirm_deletion
from monitor.store.retiring import retire, undo
from tests.reports.making import LATER, T0, link, make_store, window
from tests.store.test_formats import FORMATS, unpack
from tests.support.stores import driven_store, stored_rows

WORK = Maintenance(("a*",), Once(T0, T0 + 60), "card swap")


def record_of(store, *kinds):
    with closing(open_for_reading(store)) as database:
        return read_record(database, *kinds)


@pytest.fixture
def store(tmp_path):
    make_store(tmp_path, link("a", 1000, (100, 20)))
    decisions.add_maintenance(tmp_path, WORK, LATER, "noc")
    retire(tmp_path, "a", "ses", T0 + 900, LATER + 1, author="noc", reason="moved")
    decisions.remove_maintenance(tmp_path, 1, LATER + 2, "billing", "not agreed")
    undo(tmp_path, "a", LATER + 3, author="noc", reason="wrong name")
    rules = config_from({"defaults": {"ses": {"enter": 30}}})
    reevaluate(tmp_path, rules, (), Query(), LATER + 4, author="noc")
    imported = ImportRecord(T0 - 9, T0, "old.csv", {"a": Effect()}, LATER + 5, "noc", "move")
    add_import(tmp_path, imported, [])
    confirm_deletion(tmp_path, Confirmation(86400, LATER + 6))
    return tmp_path


def test_each_decision_has_an_entry_with_who_when_and_why(store):
    record = record_of(store)
    assert [(e.summary, e.added_at - LATER, e.added_by, e.reason) for e in record] == [
        ("Added maintenance 1.", 0, "noc", "card swap"),
        ("Retired the ses streams.", 1, "noc", "moved"),
        ("Removed maintenance 1.", 2, "billing", "not agreed"),
        ("Undid the retirement of the ses streams.", 3, "noc", "wrong name"),
        ("Re-evaluated with ses.enter 30 instead of 10.", 4, "noc", ""),
        ("Imported history from old.csv.", 5, "noc", "move"),
        ("Confirmed the deletion of old history.", 6, None, ""),
    ]
    assert [each.number for each in in_force(record)] == [5, 6, 7]
    assert (record[0].names, record[0].since, record[0].until) == (("a*",), T0, T0 + 60)


def test_the_migration_writes_the_same_entries_as_the_commands(store):
    def without_ids(record):
        numbers = {each.id: each.number for each in record}
        return [replace(each, id="", withdraws=numbers.get(each.withdraws)) for each in record]

    with editing(store) as database:
        entered = read_record(database)
        database.execute("DROP TRIGGER record_no_delete")
        database.execute("DELETE FROM record")
        database.execute("DELETE FROM sqlite_sequence WHERE name = 'record'")
        fill_record(database)
        assert without_ids(read_record(database)) == without_ids(entered)


@pytest.mark.parametrize("released", FORMATS[:2], ids=lambda path: path.name)
def test_an_old_store_has_the_same_record_before_and_after_its_migration(tmp_path, released):
    unpack(released, tmp_path)
    first = record_of(tmp_path)
    assert {"maintenance", "retirement"} <= {each.kind for each in first}
    assert record_of(tmp_path) == first
    with editing(tmp_path) as database:
        entry = next(e for e in decisions.maintenance_records(database) if not e.removed_at)
    decisions.remove_maintenance(tmp_path, entry.id, LATER, "noc", "")
    *migrated, removal = record_of(tmp_path)
    assert migrated == first
    assert removal.withdraws in {each.id for each in first}


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE record SET added_by = 'billing'",
        "DELETE FROM record",
        "REPLACE INTO record SELECT * FROM record",
    ],
)
def test_the_database_refuses_to_change_an_entry(store, statement):
    with (
        closing(sqlite3.connect(store / "availmon.db")) as database,
        pytest.raises(sqlite3.IntegrityError, match="only added"),
    ):
        database.execute(statement)


def test_a_change_is_not_stored_if_its_entry_cannot_be(store):
    with editing(store) as database:
        database.execute("DROP TABLE record")
    before = stored_rows(store)
    with pytest.raises(Exception, match="no such table"):
        decisions.add_maintenance(store, WORK, LATER, "noc")
    assert stored_rows(store) == before


BASE = {
    "defaults": {"objective": {"availability": "99.9%"}},
    "connections": {"a": {"ses": {"enter": 5}}, "b": {}},
    "services": {"path": {"all": ["a", "b"]}},
}


def entries_after(store, *configs):
    for config in configs:
        with driven_store(store, T0, config):
            pass
    return record_of(store)


@pytest.mark.parametrize(
    ("change", "text", "names", "since"),
    [
        (
            {"defaults": {"objective": {"availability": "99.95%"}}},
            "defaults.objective.availability changed from 99.9% to 99.95%",
            ("*",),
            None,
        ),
        (
            {"connections": {"a": {"ses": {"enter": 7}}, "b": {}}},
            "connections.ses.enter changed from 5 to 7",
            ("a",),
            T0,
        ),
        (
            {"connections": BASE["connections"] | {"b": {"objective": {"availability": None}}}},
            "connections.objective.availability set to null",
            ("b",),
            None,
        ),
        (
            {"connections": BASE["connections"] | {"b": {"depends_on": ["a"]}}},
            "connections.depends_on set to [a]",
            ("b",),
            None,
        ),
        ({"connections": {"a": {}, "b": {"labels": {"x": "\ud800"}}}}, "removed", ("a",), T0),
        ({"services": {}}, "services.all removed (it was [a, b])", ("path",), None),
        ({"timezone": "Asia/Tokyo"}, "timezone changed from UTC to Asia/Tokyo", ("*",), None),
        ({"maintenance": [window(["b"], 5, 9, "work")]}, "reason: work", ("b",), T0 + 5),
    ],
)
def test_a_changed_configuration_is_entered_with_both_values(tmp_path, change, text, names, since):
    (entry,) = entries_after(tmp_path, BASE, BASE | change)
    assert text in entry.summary
    assert (entry.kind, entry.names, entry.since) == ("configuration", names, since)


def test_a_changed_contract_is_entered_for_the_names_that_it_covers(tmp_path):
    def with_charge(amount):
        charge = {"amount": amount, "currency": "EUR"}
        return BASE | {"contracts": {"gold": {"connections": ["a*"], "charge": charge}}}

    _, entry = entries_after(tmp_path, BASE, with_charge(100), with_charge(100), with_charge(90.5))
    assert "contracts.gold.charge.amount changed from 100 to 90.5" in entry.summary
    assert entry.names == ("a*",)


def test_settings_that_change_no_figure_leave_no_entry(tmp_path):
    labelled = BASE["connections"] | {"b": {"labels": {"site": "x"}}, "new": {}}
    other = BASE | {"connections": labelled, "store": {"retention": "900d"}}
    assert entries_after(tmp_path, BASE, BASE, other) == []


def test_a_key_that_an_earlier_release_did_not_store_leaves_no_entry(tmp_path):
    entries_after(tmp_path, BASE)
    with editing(tmp_path) as database:
        (value,) = database.execute("SELECT value FROM meta WHERE key = 'config'").fetchone()
        stored = json.loads(value)
        text = json.loads(stored["text"])
        del text["config"]["populations"]
        value = json.dumps(stored | {"text": json.dumps(text)}).encode()
        database.execute("UPDATE meta SET value = ? WHERE key = 'config'", (value,))
    assert entries_after(tmp_path, BASE) == []


def test_the_entry_for_many_changes_has_a_limited_size(tmp_path):
    def fleet(forget):
        return {"connections": {f"c{n}": {"forget": forget(n)} for n in range(300)}}

    alike, different = entries_after(
        tmp_path, fleet(lambda n: 60), fleet(lambda n: 61), fleet(lambda n: 100 + n)
    )
    assert [len(names) for _, names in changes_in(alike)] == [300]
    assert (len(different.details["changes"]), different.names) == (100, ("*",))
    assert different.summary.endswith("and more.")


def with_holidays(*holidays):
    hours = {"days": "mon-fri", "start": "08:00", "end": "18:00", "holidays": holidays}
    return config_from({"defaults": {"service_hours": [hours]}})


def test_holidays_are_recorded_as_they_were_written():
    entry = configuration_entry(config_from({}), with_holidays("ES", "2026-12-24"), LATER)
    assert "holidays: [ES, 2026-12-24], start: 08:00}]." in entry.summary


def test_other_dates_for_the_same_country_are_recorded_as_dates():
    old, new = (
        with_holidays(f"ES={_pack([date(2026, 1, 1), date(2026, 5, day)])}") for day in (1, 2)
    )
    assert configuration_entry(old, new, LATER).summary.endswith(
        "defaults.service_hours.holidays changed from [2026-05-01] to [2026-05-02]."
    )
