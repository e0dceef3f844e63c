"""`availmon rename` and `availmon delete` on a store without a daemon."""

import io
import json
import sys

import pytest

from monitor.reports.datasets.from_stores import open_stores
from monitor.store.names import current_name
from tests.reports.making import DAY, HOUR, T0, link, make_store, period, row, status, stores_json
from tests.support.stores import driven_store, stored_rows

# T0 is 2025-04-01. The one outage breaches the objective in April.
NOW = T0 + 70 * DAY
OLD = link("old", 40 * DAY, (DAY, HOUR))
NEW = link("new", 70 * DAY, (50 * DAY, 60), start=39 * DAY)
OBJECTIVE = {"objective": {"availability": "99.9%"}}
WHOLE = (70 * DAY - HOUR - 60, HOUR + 60)


def seconds(store, **query):
    document = stores_json(store, **(period(0, 70 * DAY) | query))
    return {
        each["name"]: (each["available_seconds"], each["unavailable_seconds"])
        for each in document["connections"]
    }


def restart(store):
    """Let a daemon save the result of the decisions."""
    with driven_store(store, NOW, {"ingest": {"max_age": "10y"}}) as driver:
        driver.checkpoint()


@pytest.mark.parametrize("checkpoint", [True, False])
def test_overlapping_histories_are_joined_and_an_undo_separates_them(tmp_path, run, checkpoint):
    before = seconds(make_store(tmp_path, OLD + NEW, {"defaults": OBJECTIVE}, checkpoint))
    said = run("rename", "old", "new")
    assert "renamed old to new: events from 2025-04-01T00:00:00Z" in said
    assert "changes the available time by -86,400 s" in said
    assert "both names have events from 2025-05-10T00:00:00Z to 2025-05-11T00:00:00Z" in said
    assert "for 2025-04" not in said  # that verdict has only moved to the new name
    assert seconds(tmp_path) == seconds(tmp_path, names=["new"]) == {"new": WHOLE}
    restart(tmp_path)
    assert seconds(tmp_path) == {"new": WHOLE}
    assert "new keeps the events" in run("rename", "old", "new", "--undo")
    assert seconds(tmp_path) == before
    assert "Undid the renaming of old to new." in run("history", "--kind", "rename")


def test_a_dry_run_changes_nothing_and_names_the_verdict_that_is_lost(tmp_path, run):
    rows = stored_rows(make_store(tmp_path, OLD, {"connections": {"old": OBJECTIVE}}))
    said = run("rename", "old", "new", "--dry-run")
    assert "would rename old to new" in said
    assert "unavailable time and outages do not change" in said
    assert "the verdict of old for 2025-04 changes from" in said
    said = run("delete", "old", "--dry-run")
    assert "would delete old" in said
    assert "3,600 s unavailable and 1 outage" in said
    assert "closed statements keep their own copy" in said
    assert "still names old in connections.old" in said
    assert stored_rows(tmp_path) == rows


def test_decisions_follow_a_chain_and_its_undoing(tmp_path, run):
    make_store(tmp_path, link("old", 40 * DAY, (DAY, HOUR), (2 * DAY, HOUR), (3 * DAY, HOUR)))
    window = ("--start", T0 + DAY, "--end", T0 + DAY + HOUR, "--reason", "works")
    run("maintenance", "add", "ol*", *window)
    run("retire", "old", "--since", T0 + 30 * DAY)
    run("annotate", "old", "--at", T0 + 2 * DAY, "--responsible", "customer", "--ticket", "T-1")
    run("rename", "old", "port[1]")
    run("annotate", "port[1]", "--at", T0 + 3 * DAY, "--responsible", "customer")
    run("rename", "port[1]", "last")
    expected = (30 * DAY - 3 * HOUR, 0)
    assert seconds(tmp_path) == {"last": expected}
    assert "T-1" in run("report", "--month", "2025-04", "--format", "json")
    with open_stores([tmp_path], None, NOW) as dataset:
        assert current_name(dataset.sources[0].record, "old", 1) == "last"
        assert [each.name for each in dataset.sources[0].retirements] == ["last"]
    assert "undo that one first" in run("rename", "old", "--undo", status=2)
    restart(tmp_path)
    run("rename", "last", "--undo")
    run("rename", "old", "--undo")
    assert seconds(tmp_path) == {"old": expected}


def test_imports_and_reevaluations_follow(tmp_path, run):
    make_store(tmp_path, link("old", 40 * DAY, (11 * DAY, 20), start=10 * DAY))
    logs, config = tmp_path / "log.jsonl", tmp_path / "new.yaml"
    logs.write_text("\n".join(map(json.dumps, link("old", 10 * DAY, (DAY, HOUR)))))
    config.write_text("defaults: {ses: {enter: 30}}")
    run("import", logs)
    run("reevaluate", "--config", config, "--month", "2025-04")
    run("rename", "old", "new")
    assert seconds(tmp_path) == {"new": (40 * DAY - HOUR, HOUR)}
    assert "imported history of new" in json.dumps(stores_json(tmp_path, month="2025-04"))


def test_renaming_back_keeps_the_events_of_both_names(tmp_path, run):
    make_store(tmp_path, OLD + NEW)
    run("rename", "old", "new")
    run("rename", "new", "old")
    assert seconds(tmp_path) == {"old": WHOLE}


def test_a_freed_name_starts_another_connection_also_in_the_past(tmp_path, run):
    make_store(tmp_path, OLD + link("old", 70 * DAY, (61 * DAY, 30), start=60 * DAY))
    run("rename", "old", "new")
    restart(tmp_path)
    run("rename", "old", "--reuse", "--since", T0 + 50 * DAY)
    apart = {"new": (40 * DAY - HOUR, HOUR), "old": (10 * DAY - 30, 30)}
    assert seconds(tmp_path) == apart
    run("delete", "new", "--yes")
    assert seconds(tmp_path) == {"old": apart["old"]}
    assert "a deletion cannot be undone" in run("rename", "old", "--undo", status=2)


def test_the_rules_of_the_old_name_apply_until_the_configuration_is_edited(tmp_path, run):
    def replies(start, end):
        return [{"connection": "old", "type": "reply", "time": t} for t in range(start, end, 60)]

    with driven_store(
        tmp_path, T0, {"connections": {"old": {"loopback": {"interval": 60}}}}
    ) as driver:
        driver.at(T0 + 600)
        driver.feed(replies(T0, T0 + 600))
        run("rename", "old", "new", now=T0 + 600)
        driver.durable_state.run(driver.durable_state.load_names())
        driver.at(T0 + 1200)
        driver.feed(replies(T0 + 600, T0 + 1200))
    assert seconds(tmp_path, **period(0, 1200)) == {"new": (1200, 0)}


def test_every_place_in_the_configuration_is_named(tmp_path, run):
    contract = {"charge": {"amount": 100, "currency": "EUR"}}
    config = {
        "connections": {"old": {}, "behind": {"depends_on": ["old"]}, "o*": OBJECTIVE},
        "services": {"pair": {"any": ["old", "behind"]}},
        "maintenance": [{"connections": ["old"], "start": T0, "end": T0 + HOUR}],
        "contracts": {
            "gold": {"connections": ["ol?"], **contract},
            "tin": {"connections": ["n*"], **contract},
        },
    }
    make_store(tmp_path, OLD, config)
    said = run("rename", "old", "new")
    places = ("connections.old", "connections.o*", "services.pair", "`depends_on`")
    for place in (*places, "maintenance entry 1", "contracts.gold"):
        assert f"{place} applies to old but not to new" in said
    assert "contracts.tin now also applies to the history of old" in said
    assert "for the service pair" in said
    assert set(seconds(tmp_path)) == {"new", "behind"}


def test_a_status_that_the_new_sender_does_not_have_is_pointed_out(tmp_path, run):
    make_store(tmp_path, status("old", 0, False) + NEW)
    assert "--type status --since last-event" in run("rename", "old", "new", "--dry-run")


@pytest.mark.parametrize(
    ("arguments", "fix"),
    [
        (("rename", "new", "new"), "give another new name"),
        (("rename", "neww", "x"), "did you mean 'new'?"),
        (("rename", "old", "x"), "is now 'new'; use that name"),
        (("rename", "pair", "x"), "is a service"),
        (("rename", "new", "pair"), "is a service"),
        (("rename", "idle", "x"), "change only the configuration"),
        (("rename", "other", "old"), "--reuse"),
        (("rename", "new", ""), "use 1 to 200"),
        (("rename", "new", "x" * 201), "use 1 to 200"),
        (("rename", "new", "\udcff"), "UTF-8"),
        (("rename", "new"), "the new name is missing"),
        (("rename", "new", "old", "--undo"), "there is no renaming of 'new' to 'old'"),
        (("rename", "new", "--reuse"), "is not a former name"),
        (("rename", "old", "--reuse", "--since", "2030-01-01"), "is in the future"),
        (("rename", "new", "x", "--since", "2025-01-01"), "only with --reuse"),
        (("delete", "old", "--yes"), "is now 'new'"),
        (("delete", "pair", "--yes"), "is a service"),
        (("delete", "new"), "confirm with --yes"),
    ],
)
def test_refusals_name_the_fix_and_change_nothing(tmp_path, run, arguments, fix):
    config = {"connections": {"idle": {}, "other": {}}, "services": {"pair": {"all": ["other"]}}}
    make_store(tmp_path, link("old", DAY) + link("other", DAY), config)
    run("rename", "old", "new")
    rows = stored_rows(tmp_path)
    assert fix in run(*arguments, status=2)
    assert stored_rows(tmp_path) == rows


def test_a_terminal_must_repeat_the_name(tmp_path, run, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    make_store(tmp_path, OLD + NEW)
    monkeypatch.setattr(sys, "stdin", Terminal("y\nold\n"))
    assert "nothing was deleted" in run("delete", "old", status=1)
    assert set(seconds(tmp_path)) == {"old", "new"}
    assert "deleted old" in run("delete", "old")
    assert set(seconds(tmp_path)) == {"new"}


def test_a_deleted_history_can_be_imported_again_without_its_decisions(tmp_path, run):
    make_store(tmp_path, OLD + NEW, checkpoint=False)
    run("annotate", "old", "--responsible", "customer")
    run("retire", "old", "--since", T0 + 30 * DAY)
    run("delete", "old", "--yes")
    tables = ("connections", "journal", "imported")
    _, rows = stored_rows(tmp_path)
    assert sum(each.startswith(f'INSERT INTO "{t}"') for each in rows for t in tables) == 1
    with open_stores([tmp_path], None, NOW) as dataset:
        assert current_name(dataset.sources[0].record, "old", 1) is None
    (logs := tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, OLD)))
    run("import", logs)
    assert row(stores_json(tmp_path), "old")["unavailable_seconds"] == HOUR
    assert seconds(tmp_path)["old"] == (40 * DAY - HOUR, HOUR)
    run("annotate", "old", "--responsible", "customer")
    assert seconds(tmp_path)["old"] == (40 * DAY - HOUR, 0)


def test_packets_that_were_sent_with_both_names_count_once(tmp_path, run):
    def pings(name, start, end):
        fields = {"connection": name, "type": "loopback", "ok": True}
        return [{**fields, "time": T0 + at, "rtt_ms": 10 + at % 10} for at in range(start, end)]

    make_store(tmp_path, pings("old", 0, 1800) + pings("new", 900, 3000))
    run("rename", "old", "new")
    quality = row(stores_json(tmp_path), "new")["quality"]
    assert (quality["delay_samples"], quality["delay_mean_ms"]) == (3000, 14.5)


def test_a_closed_statement_gets_no_adjustment(tmp_path, run):
    tiers = [{"below": "99.9%", "credit": "10%"}]
    gold = {
        "connections": ["*"],
        "charge": {"amount": 100, "currency": "EUR"},
        "credits": {"rules": [{"by": "availability", "tiers": tiers}]},
    }
    make_store(tmp_path, OLD, {"contracts": {"gold": gold}})
    run("close", "--month", "2025-04")

    def statement():
        return json.loads(run("statement", "--month", "2025-04", "--format", "json"))["statements"]

    (closed,) = statement()
    assert closed["credit"] == "10.00"
    for command in (("rename", "old", "new"), ("delete", "new", "--yes")):
        assert "adjustment" not in run(*command)
        (later,) = statement()
        assert (later["lines"], later["adjustments"]) == (closed["lines"], [])


def test_other_commands_find_the_decisions_of_a_former_name(tmp_path, run):
    make_store(tmp_path, link("old", 40 * DAY, (DAY, HOUR), (2 * DAY, 60)))
    run("annotate", "old", "--responsible", "customer", "--ticket", "T-1")
    run("maintenance", "add", "old", "--start", T0 + DAY, "--end", T0 + DAY + HOUR, "--reason", "r")
    run("retire", "old", "--since", T0 + 30 * DAY)
    run("rename", "old", "new")
    assert "Added maintenance 1." in run("history", "--name", "new")
    assert "T-1" in run("annotate", "new", "--list")
    assert "unavailable time by +60 s" in run("annotate", "--withdraw", "1")
    assert "unavailable time by +3,600 s" in run("maintenance", "remove", "1")
    assert "available time by +864,000 s" in run("retire", "new", "--undo")
    (logs := tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, link("old", 41 * DAY))))
    assert "connection new, this changes the available time by +86,400 s" in run("import", logs)
    assert seconds(tmp_path) == {"new": (41 * DAY - HOUR - 60, HOUR + 60)}


def test_an_undo_does_not_warn_of_the_settings_that_the_old_name_always_had(tmp_path, run):
    make_store(tmp_path, OLD, {"connections": {"old": OBJECTIVE}})
    assert "connections.old applies to old but not to new" in run("rename", "old", "new")
    assert "in the configuration" not in run("rename", "old", "new", "--undo")


@pytest.mark.parametrize(
    "command", [("annotate", "old", "--cause", "x"), ("retire", "old"), ("retire", "old", "--undo")]
)
def test_a_command_with_a_former_name_gives_the_new_one(tmp_path, run, command):
    make_store(tmp_path, OLD)
    run("rename", "old", "new")
    assert "'old' was renamed, and is now 'new'" in run(*command, status=2)


def test_the_history_of_a_deleted_connection_has_the_entries_under_its_former_name(tmp_path, run):
    make_store(tmp_path, OLD)
    run("annotate", "old", "--cause", "power")
    run("rename", "old", "new")
    run("delete", "new", "--yes")
    entries = json.loads(run("history", "--name", "new", "--format", "json"))["entries"]
    assert [each["kind"] for each in entries] == ["annotation", "rename", "delete"]


def test_moving_time_into_or_out_of_a_closed_statement_is_said(tmp_path, run):
    """The totals of the two names do not change, but the closed line does."""
    contract = {"connections": ["old"], "objective": {"availability": "99.9%"}}
    events = link("old", 20 * DAY) + link("spare", 70 * DAY, (25 * DAY, HOUR), start=20 * DAY)
    make_store(tmp_path, events, {"contracts": {"gold": contract}})
    run("close", "--month", "2025-04")
    closed = "in a closed statement"
    assert closed not in run("rename", "old", "new")
    assert closed in run("rename", "spare", "new")
    assert closed in run("rename", "spare", "new", "--undo")
    assert closed in run("rename", "old", "--reuse", "--since", "2025-04-10", "--dry-run")
    assert closed not in run("rename", "old", "new", "--undo")
