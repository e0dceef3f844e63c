"""Recurring maintenance by command and over HTTP: limits, endings, and the effect on the past."""

import json
import sys
import time
from contextlib import closing

import pytest

from monitor.cli.main import main
from monitor.store.database import open_for_reading
from monitor.store.record import read_record
from monitor.web.api import maintenance_previews
from tests.reports.making import DAY, HOUR, T0, link, make_store, row, stores_json
from tests.support.in_process import running

# T0 is 2025-04-01. The outages are on the second Tuesday of April and of May.
NOW = T0 + 70 * DAY
CONFIG = {"defaults": {"objective": {"availability": "99.9%"}}}
EVENTS = link("a", 70 * DAY, (7 * DAY + HOUR, HOUR), (42 * DAY + HOUR, HOUR))
PATCHES = ("a", "--days", "second tue", "--reason", "patches")
HOURS = ("--start", "01:00", "--end", "03:00")
BODY = {"connections": "a", "days": "2nd tue", "start": "01:00", "end": "03:00", "reason": "r"}
ROUTE = "/api/v1/maintenance"


@pytest.fixture
def store(tmp_path):
    return make_store(tmp_path, EVENTS, CONFIG)


@pytest.fixture
def run(store, capsys, monkeypatch):
    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as stop, monkeypatch.context() as patch:
            patch.setattr(time, "time", lambda: NOW)
            main(["maintenance", *arguments, "--store", str(store)])
        output, errors = capsys.readouterr()
        assert stop.value.code == status, errors
        return output, errors

    return run


def entries(run):
    return json.loads(run("list", "--format", "json")[0])["maintenance"]


def downtime(store):
    return row(stores_json(store), "a")["unavailable_seconds"]


def test_adding_and_removing_say_what_they_do_to_finished_months(store, run):
    output, dry = run("add", *PATCHES, *HOURS, "--dry-run")
    assert (output, entries(run)) == ("", [])
    assert "to limit it to the future, add --from now" in dry
    output, real = run("add", *PATCHES, *HOURS)
    assert (output, downtime(store)) == ("1\n", 0)
    for text in (dry, real):
        assert "second tue of the month 01:00 to 03:00 UTC" in text
        assert "unavailable time by -7,200 s" in text
        assert "the verdict of a for 2025-04 changes from breached to met" in text

    dry = run("remove", "1", "--dry-run")[1]
    assert "`availmon maintenance end 1`" in dry
    assert downtime(store) == 0
    for text in (dry, run("remove", "1")[1]):
        assert "the verdict of a for 2025-05 changes from met to breached" in text
    assert downtime(store) == 2 * HOUR


def test_a_window_from_now_changes_nothing(run):
    errors = run("add", *PATCHES, *HOURS, "--from", "now")[1]
    assert errors.splitlines()[1:] == ["availmon: no past figure changes"]
    assert entries(run)[0]["from"] == "2025-06-10T00:00:00Z"


@pytest.mark.parametrize(
    "options",
    [
        (*HOURS, "--from", "2025-04-01", "--until", "2025-05-13"),
        (*HOURS, "--from", "2025-04-01", "--to", "2025-05-13"),
        ("--start", "01:00", "--to", "03:00", "--from", "2025-04-01", "--until", "2025-05-13"),
        ("--from", "01:00", "--to", "03:00", "--until", "2025-05-13"),
    ],
)
def test_dates_limit_the_repetition_and_times_of_day_give_the_window(store, run, options):
    run("add", *PATCHES, *options)
    (entry,) = entries(run)
    assert (entry["start"], entry["end"]) == ("01:00:00", "03:00:00")
    assert (entry["days"], entry["until"]) == (["second tue"], "2025-05-13T00:00:00Z")
    assert downtime(store) == HOUR


def test_from_and_to_still_give_a_single_window(run):
    run("add", "a", "--from", "2025-04-02 01:00", "--to", "2025-04-02 02:00", "--reason", "r")
    assert entries(run)[0]["end"] == "2025-04-02T02:00:00Z"


def test_an_ended_entry_keeps_its_id_and_the_time_before_its_end(store, run):
    run("add", *PATCHES, *HOURS)
    assert "no past figure changes" in run("end", "1", "--reason", "moved", "--author", "noc")[1]
    assert [(each["id"], each["until"]) for each in entries(run)] == [(1, "2025-06-10T00:00:00Z")]
    assert "by noc: maintenance 1 was ended early: moved" in " ".join(
        run("list", "--all")[0].split()
    )
    with closing(open_for_reading(store)) as database:
        decision = read_record(database, "maintenance")[-1]
    assert (decision.since, decision.until, decision.reason) == (NOW, None, "moved")

    dry = run("end", "1", "--at", "2025-05-01", "--dry-run")[1]
    assert "2025-05 changes from met to breached" in dry and "2025-04" not in dry
    assert downtime(store) == 0
    run("end", "1", "--at", "2025-05-01")
    assert downtime(store) == HOUR
    assert "already ends at 2025-05-01" in run("end", "1", status=2)[1]
    run("remove", "1")
    assert downtime(store) == 2 * HOUR
    assert "already removed" in run("end", "1", status=2)[1]


def test_a_single_window_can_end_early_but_not_before_it_starts(store, run):
    run("add", "a", "--start", "2025-04-08 01:00", "--duration", "4h", "--reason", "r")
    assert "to cancel it, remove it" in run("end", "1", "--at", "2025-04-08", status=2)[1]
    assert "--at: 'soon' is not a time" in run("end", "1", "--at", "soon", status=2)[1]
    run("end", "1", "--at", "2025-04-08 01:30")
    assert downtime(store) == HOUR + 1800


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--from", "2025-04-01", "--to", "2025-05-01"), "as in --start 23:00"),
        ((*HOURS, "--from", "02:00"), "--start and --from mean the same here"),
        ((*HOURS, "--from", "tomorrow"), "--from: 'tomorrow' is not a time"),
        ((*HOURS, "--from", "now", "--until", "2025-04-01"), "is not after from"),
    ],
)
def test_bad_limits_are_refused(run, options, message):
    assert message in run("add", *PATCHES, *options, status=2)[1]
    assert not entries(run)


async def call(live, method, path="", body=None):
    async with live.session.request(method, live.url + ROUTE + path, json=body) as response:
        return response.status, await response.json()


async def test_a_dry_run_over_http_gives_the_verdicts_and_stores_nothing(store):
    async with running(store, NOW, CONFIG) as live:
        status, answer = await call(live, "POST", body=BODY | {"dry_run": True})
        assert (status, answer["id"], answer["dry_run"]) == (200, None, True)
        assert answer["changes"]["connections"]["unavailable_seconds"] == -2 * HOUR
        assert [each["period"] for each in answer["changes"]["verdicts"]] == ["2025-04", "2025-05"]
        assert "from breached to met" in answer["warnings"][0]
        assert '"from": "now"' in answer["warnings"][-1]
        future = BODY | {"from": "now"}
        status, answer = await call(live, "POST", "?dry_run", future)
        assert (status, answer["changes"]["connections"]["count"]) == (200, 0)
        assert (await call(live, "POST", body=future | {"dry_run": "perhaps"}))[0] == 400
        assert await call(live, "GET") == (200, {"maintenance": []})


async def test_the_daemon_follows_an_ending_and_counts_no_second_twice(store, monkeypatch):
    monkeypatch.setattr(maintenance_previews, "COMMAND", (sys.executable, "-c", "exit('broken')"))
    async with running(store, NOW, CONFIG) as live:
        counters = (await live.scrape()).counters("a")

        async def state():
            scrape = await live.scrape()
            assert scrape.counters("a") == counters
            return scrape("excluded", "a"), scrape("availability_ratio", "a", window="30d") == 1

        assert await state() == (0, False)
        always = BODY | {"days": "daily", "start": "23:00", "end": "03:00"}
        assert (await call(live, "POST", "?dry_run=true", always))[0] == 503
        status, answer = await call(live, "POST", body=always)
        assert (status, answer["changes"]) == (201, None)
        assert "could not be computed (broken)" in answer["warnings"][0]
        assert await state() == (1, True)

        assert (await call(live, "POST", "/1/end", {"dry_run": True}))[0] == 200
        assert await state() == (1, True)
        status, answer = await call(live, "POST", "/1/end", {})
        assert (status, answer["until"], answer["warnings"]) == (200, "2025-06-10T00:00:00Z", [])
        await live.advance(2)
        assert await state() == (0, True)
        assert (await call(live, "POST", "/1/end", {"at": "2025-05-01"}))[0] == 200
        assert await state() == (0, False)

        for path, body, status in (("/9/end", {}, 404), ("/1/end", {}, 400), ("/1/end", BODY, 400)):
            assert (await call(live, "POST", path, body))[0] == status
        assert (await call(live, "DELETE", "/1?dry_run=true"))[0] == 503
        assert (await call(live, "DELETE", "/1"))[0] == 200
        assert await state() == (0, False)
