"""`availmon retire`, and what reports say about retirements."""

import csv
import io
import json
import time

import pandas as pd
import pytest

from monitor.core.errors import UsageError
from monitor.reports import report_from_stores
from monitor.store.decisions import add_retirement, retirement_records
from monitor.store.reader import snapshot
from monitor.store.retiring import retire
from tests.reports.making import T0, link, make_store, period, row, status, stores_json, window
from tests.store.test_formats import FORMATS, unpack
from tests.support.events import replies
from tests.support.processes import availmon
from tests.support.stores import driven_store, stored_rows

CONFIG = {
    "defaults": {"objective": {"availability": "99%"}},
    "connections": {"e1": {}, "e2": {}},
    "services": {"path": {"all": ["e1", "e2"]}, "safe": {"any": ["e1", "e2"]}},
}
EVENTS = link("e1", 10_000, (9500, 500)) + link("e2", 10_000)
WHO = ("--author", "ana", "--reason", "ticket 7")


@pytest.fixture
def store(tmp_path):
    return make_store(tmp_path, EVENTS, CONFIG)


def hidden(document, name):
    entry = row(document, name)
    return entry["hidden_seconds"], entry["hidden_unavailable_seconds"]


def test_every_format_says_who_hid_how_much(store):
    done = availmon("retire", "e1", "--since", T0 + 9500, "--store", store, *WHO)
    assert "unavailable time by -500 s, and the number of outages by -1" in done.stderr
    sentence = "e1 was retired as of 2025-04-01 02:38:20, by ana on "
    amount = "hides 500 s of evidence (500 s unavailable)"
    for form in ("table", "json", "csv", "html"):
        done = availmon("report", "--store", store, "--format", form)
        for text in (" ".join(done.stdout.split()), done.stderr):
            assert all(part in text for part in (sentence, "(reason: ticket 7)", amount)), form
    report = report_from_stores(store)
    assert sentence in report.notes[0]
    assert report.connections.loc["e1", "hidden_unavailable_seconds"] == 500
    (decision,) = report.decisions.itertuples()
    assert (decision.name, decision.added_by, decision.hidden_seconds) == ("e1", "ana", 500)
    assert pd.isna(decision.end)
    (entry,) = report.to_dict()["retirements"]
    assert abs(pd.Timestamp(entry.pop("added_at")).timestamp() - time.time()) < 600
    assert entry == {
        "name": "e1",
        "type": None,
        "since": "2025-04-01T02:38:20Z",
        "added_by": "ana",
        "reason": "ticket 7",
        "hidden_seconds": 500,
        "hidden_unavailable_seconds": 500,
    }


def test_a_report_on_a_service_names_the_retirement_of_its_member(store):
    retire(store, "e1", None, T0 + 9000, T0 + 20_000, author="ana")
    document = stores_json(store, names=["path", "safe"], **period(0, 10_000))
    assert (hidden(document, "path"), hidden(document, "safe")) == ((1000, 500), (0, 0))
    assert "service path, the retirement of e1 hides 1,000 s" in document["notes"][1]
    done = availmon("report", "--store", store, "--name", "path", "--format", "csv")
    (path,) = csv.DictReader(io.StringIO(done.stdout))
    assert (path["hidden_unavailable_seconds"], "by ana" in path["decisions"]) == ("500", True)
    assert stores_json(store, names=["e2"], **period(0, 10_000))["retirements"] == []


def test_only_the_seconds_of_the_period_that_are_not_excluded_count_as_hidden(store):
    retire(store, "e1", None, T0 + 9000, T0 + 20_000)
    config = CONFIG | {"maintenance": [window("e1", 9500, 9600)]}
    assert hidden(stores_json(store, config=config, **period(9400, 9800)), "e1") == (300, 200)
    assert stores_json(store, **period(0, 9000))["retirements"] == []


def test_an_outage_that_is_cut_too_short_to_count_is_hidden_whole(store):
    retire(store, "e1", None, T0 + 9505, T0 + 20_000)
    assert hidden(stores_json(store, **period(0, 10_000)), "e1") == (500, 500)
    earlier = stores_json(store, **period(0, 9505))
    assert (hidden(earlier, "e1"), len(earlier["retirements"])) == ((5, 5), 1)


def test_a_status_is_hidden_only_up_to_the_time_of_entry(tmp_path):
    with driven_store(tmp_path, T0) as driver:
        driver.at(T0 + 1000)
        driver.feed(link("a", 1000) + status("a", 100, False))
        driver.checkpoint()
    assert retire(tmp_path, "a", "status", T0 + 200, T0 + 600).effect == (400, -400, 0)
    document = stores_json(tmp_path, **period(0, 1000))
    assert hidden(document, "a") == (400, 400)
    assert document["notes"][0].startswith("The status streams of a were retired")


def test_a_retirement_that_hides_nothing_is_listed_until_the_connection_is_active_again(store):
    retire(store, "e1", None, None, T0 + 10_100)
    make_store(store, link("e1", 12_000, start=11_000), CONFIG)
    document = stores_json(store, **period(0, 12_000))
    assert document["retirements"][0]["hidden_seconds"] == 0
    assert not any("retired" in note for note in document["notes"])
    assert stores_json(store, **period(11_500, 12_000))["retirements"] == []


def test_a_retirement_of_the_first_release_is_shown_without_an_author(store):
    add_retirement(store, "e1", None, T0 + 9500, T0 + 10_000)
    document = stores_json(store)
    assert (hidden(document, "e1"), document["retirements"][0]["added_by"]) == ((500, 500), None)
    assert "no record of who did that" in document["notes"][0]


def test_the_retirements_in_a_store_of_format_1_are_listed(tmp_path):
    unpack(FORMATS[0], tmp_path)
    with snapshot(tmp_path, T0) as reader:
        names = [each.name for each in retirement_records(reader.database) if not each.undone_at]
    done = availmon("report", "--store", tmp_path, "--to", "now", "--format", "json")
    assert [each["name"] for each in json.loads(done.stdout)["retirements"]] == names != []


def test_a_dry_run_changes_nothing_and_an_undo_is_recorded(store):
    before, since = stored_rows(store), ("--since", "2025-04-01 02:38:20")
    done = availmon("retire", "e1", *since, "--dry-run", "--store", store)
    assert "would retire e1 as of 2025-04-01T02:38:20Z" in done.stderr
    assert ("by -500 s" in done.stderr, stored_rows(store)) == (True, before)
    retire(store, "e1", None, T0 + 9500, T0 + 20_000)
    for flags in (["--dry-run"], WHO):
        assert "by +500 s" in availmon("retire", "e1", "--undo", *flags, "--store", store).stderr
    with snapshot(store, T0) as reader:
        (record,) = retirement_records(reader.database)
    assert (record.undone_by, record.undo_reason) == ("ana", "ticket 7")
    assert stores_json(store)["retirements"] == []


def test_a_time_before_the_first_event_is_refused(store):
    with pytest.raises(UsageError, match=r"before the first event .* --since 2025-04-01T00:00:00Z"):
        retire(store, "e1", None, T0 - 1, T0 + 20_000)
    assert stores_json(store)["retirements"] == []


def test_a_silent_reply_stream_leaves_an_outage_unless_it_ends_at_its_last_event(tmp_path):
    now = int(time.time())
    with driven_store(tmp_path, now - 200) as driver:
        driver.at(now - 100)
        driver.feed(replies("a", now - 200, now - 140), received=now - 140)
        driver.checkpoint()
    done = availmon("retire", "a", "--dry-run", "--store", tmp_path)
    assert "leaves 40 s of outage" in done.stderr
    assert "--since last-event" in done.stderr
    # While the daemon is running, the silence after its stored watermark will also count.
    assert retire(tmp_path, "a", None, None, now - 95, dry_run=True).silent_outage == 45
    done = availmon("retire", "a", "--since", "last-event", "--store", tmp_path)
    assert "leaves" not in done.stderr
    document = stores_json(tmp_path, now=now, last="1h")
    a = row(document, "a")
    assert (a["available_seconds"], a["unavailable_seconds"]) == (60, 0)
    assert hidden(document, "a") == (40, 40)
