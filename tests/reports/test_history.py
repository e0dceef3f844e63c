"""`availmon history`, the record in reports, and the previews of the other commands."""

import csv
import io
import json
from datetime import UTC, time

import pytest

from monitor.core.accounting.exclusions import Maintenance
from monitor.core.accounting.windows import Once, Recurring
from monitor.reports import renaming
from monitor.reports.annotating import Signature
from monitor.store import decisions
from monitor.store.database import editing
from monitor.store.maintenance_endings import end_maintenance
from monitor.store.record import Decision, add_decision
from monitor.store.retiring import retire
from tests.reports.making import DAY, HOUR, LATER, T0, link, make_store, stores_json
from tests.reports.test_annotations import run
from tests.support.events import json_lines
from tests.support.stores import driven_store

__all__ = ["run"]

MAY, JUNE = T0 + 30 * DAY, T0 + 61 * DAY
OBJECTIVE = {"defaults": {"objective": {"availability": "99.9%"}}}
CONFIG = OBJECTIVE | {"connections": {"acme-1": {}, "rival": {}}}
EVENTS = link("acme-1", 30 * DAY, (DAY, HOUR)) + link("rival", 30 * DAY)


@pytest.fixture
def store(tmp_path):
    make_store(tmp_path, EVENTS, CONFIG)
    work = Maintenance(("acme-*", "rival"), Once(T0 + DAY, T0 + DAY + 60), "card swap")
    decisions.add_maintenance(tmp_path, work, MAY + 1, "noc")
    connections = {
        "acme-1": {"objective": {"availability": "99%"}, "depends_on": ["rival"]},
        "rival": {"objective": {"availability": "95%"}},
    }
    with driven_store(tmp_path, MAY + 2, OBJECTIVE | {"connections": connections}):
        pass
    weekly = Recurring((5,), time(1), time(2), UTC, since=JUNE)
    decisions.add_maintenance(tmp_path, Maintenance(("rival",), weekly, "backup"), MAY + 3, "noc")
    decisions.remove_maintenance(tmp_path, 1, JUNE + 4, "billing", "not agreed")
    with editing(tmp_path) as database:
        names = ("acme-1", "rival")
        summary = "Closed acme-1 and rival."
        add_decision(
            database, Decision("close", summary, JUNE, "billing", "", T0, MAY, names=names)
        )
    return tmp_path


@pytest.mark.parametrize(
    ("options", "numbers"),
    [
        ((), [1, 2, 3, 4, 5]),
        (("--name", "acme-2"), [1, 4]),
        (("--name", "riv*", "--kind", "close", "--kind", "configuration"), [2, 5]),
        (("--month", "2025-04"), [1, 2, 4, 5]),
        (("--month", "2025-05"), [1, 2, 3]),
        (("--from", "2025-07-01"), [3]),
    ],
)
def test_history_selects_entries(store, run, options, numbers):
    entries = json.loads(run("history", *options, "--format", "json").out)["entries"]
    assert [each["number"] for each in entries] == numbers


def test_history_says_who_when_and_why_in_every_format(store, run):
    table = " ".join(run("history").out.split())
    assert (
        "1 maintenance, by noc on 2025-05-01 00:00:01 Added maintenance 1. for acme-*, rival, "
        "2025-04-02 00:00:00 to 2025-04-02 00:01:00 UTC Reason: card swap Withdrawn by entry 4."
    ) in table
    assert "connections.objective.availability set to 95% (for rival)" in table
    assert "Closed acme-1 and rival." in table
    removal = list(csv.DictReader(io.StringIO(run("history", "--format", "csv").out)))[3]
    assert (removal["added_by"], removal["reason"], removal["withdraws"]) == (
        "billing",
        "not agreed",
        "1",
    )
    assert "did you mean maintenance?" in run("history", "--kind", "maintenace", code=2).err


def test_a_report_names_the_entries_for_its_period(store):
    def numbers(month):
        return [each["number"] for each in stores_json(store, month=month)["record"]]

    assert (numbers("2025-04"), numbers("2025-05"), numbers("2025-07")) == ([1, 2, 4, 5], [2], [3])


@pytest.mark.parametrize("form", [("table",), ("json",), ("html",), ("csv", "--rows", "decisions")])
def test_a_report_shows_no_name_that_it_does_not_cover(store, run, form):
    output = run("report", "--month", "2025-04", "--name", "acme-1", "--format", *form).out
    text = " ".join(output.split())
    for expected in ("not agreed", "availability set to 99%", "depends_on changed", "Closed a st"):
        assert expected in text
    assert not any(other in text for other in ("rival", "95%", "acme-*"))


def test_a_report_describes_a_retirement_once(store, run):
    retire(store, "rival", None, T0 + 20 * DAY, LATER, author="noc", reason="cancelled")
    text = " ".join(run("report", "--month", "2025-04").out.split())
    assert (text.count("cancelled"), text.count("Entry 6:")) == (1, 1)
    rows = csv.DictReader(io.StringIO(run("report", "--format", "csv", "--rows", "decisions").out))
    assert [each["number"] for each in rows if each["decision"] == "retirement"] == ["6"]


def test_retire_reevaluate_and_import_name_what_else_they_change(tmp_path, run):
    config = OBJECTIVE | {
        "connections": {"a": {}, "behind": {"depends_on": ["a"]}},
        "services": {"path": {"all": ["a"]}},
    }
    events = [e for name in ("a", "behind") for e in link(name, 29 * DAY, (DAY, HOUR))]
    make_store(tmp_path, events, config)
    with editing(tmp_path) as database:
        add_decision(
            database, Decision("close", "Closed.", JUNE, "billing", "", T0, MAY, names=("path",))
        )
    (tmp_path / "rules.json").write_text(
        json.dumps(
            config | {"connections": config["connections"] | {"a": {"ses": {"enter": "2h"}}}}
        )
    )
    (tmp_path / "late.jsonl").write_bytes(
        json_lines(link("a", 30 * DAY, (29 * DAY, 60), start=29 * DAY))
    )

    retired = run("retire", "a", "--since", T0 + HOUR, "--dry-run").err
    assert "the verdict of behind for 2025-04 changes from met to breached" in retired
    reevaluated = run("reevaluate", "a", "--config", tmp_path / "rules.json", "--dry-run").err
    assert "the verdict of path for 2025-04 changes from breached to met" in reevaluated
    assert "the verdict of behind" in reevaluated
    imported = run("import", tmp_path / "late.jsonl", "--dry-run").err
    assert "for the service path, this changes the available time by +86,340 s" in imported
    for text in (retired, reevaluated, imported):
        assert "this changes path in a closed statement" in text


def summaries(store, month, **query):
    return [each["summary"] for each in stores_json(store, month=month, **query)["record"]]


@pytest.mark.parametrize(
    "when", [Once(T0, JUNE), Recurring((5,), time(1), time(2), UTC, until=JUNE)]
)
def test_an_early_end_is_listed_for_the_time_that_counts_again(tmp_path, when):
    make_store(tmp_path, EVENTS, CONFIG)
    decisions.add_maintenance(tmp_path, Maintenance(("rival",), when, "work"), T0, "noc")
    end_maintenance(tmp_path, 1, MAY, LATER, "noc", "")
    added, ended = "Added maintenance 1.", "Ended maintenance 1 at 2025-05-01T00:00:00Z."
    assert summaries(tmp_path, "2025-04") == [added]
    assert summaries(tmp_path, "2025-05") == [added, ended]
    assert summaries(tmp_path, "2025-06") == []


def test_configured_maintenance_is_not_listed_before_its_first_day(tmp_path):
    make_store(tmp_path, EVENTS, CONFIG)
    weekly = {"connections": ["*"], "days": ["sat"], "start": "01:00", "end": "02:00"}
    with driven_store(tmp_path, JUNE, CONFIG | {"maintenance": [weekly | {"from": "2025-05-01"}]}):
        pass
    assert summaries(tmp_path, "2025-04") == []
    assert len(summaries(tmp_path, "2025-05")) == 1


def test_a_report_tells_a_renaming_from_its_undo_without_the_other_name(tmp_path):
    make_store(tmp_path, EVENTS)
    by = Signature(JUNE, "noc")
    renaming.rename(tmp_path, "acme-1", "other", by)
    renaming.reuse(tmp_path, "acme-1", T0 + DAY, by)
    renaming.undo(tmp_path, ["acme-1"], by)
    renaming.undo(tmp_path, ["acme-1"], by)
    assert summaries(tmp_path, "2025-04", names=["acme-1"]) == [
        "Renamed a connection.",
        "Freed a former name.",
        "Undid the reuse of a former name.",
        "Undid a renaming.",
    ]
