"""`availmon annotate`, its routes, and annotations in reports."""

import csv
import io
import json
import re
import shlex
from pathlib import Path

import pytest

from monitor.cli.main import main
from monitor.core.accounting.annotations import Party
from monitor.core.errors import AvailmonError
from monitor.daemon.ongoing_annotations import extend_ended_annotations
from monitor.reports import annotating
from monitor.reports.annotating import Request, Signature, annotate
from monitor.reports.datasets.annotations import annotations_of
from monitor.reports.datasets.from_stores import open_stores
from monitor.store.annotations import add_annotation_entry, annotation_entry
from monitor.store.current_annotations import read_annotations
from tests.reports.making import DAY, HOUR, LATER, T0, link, make_store, row, ses, stores_json
from tests.support.events import stretch
from tests.support.in_process import running, stored_figures
from tests.support.stores import stored_rows

CONFIG = {
    "defaults": {"objective": {"availability": "99.9%"}},
    "connections": {"a": {}, "b": {}},
    "services": {"path": {"all": ["a", "b"]}},
}
END = 30 * DAY
EVENTS = link("a", END, (DAY, HOUR), (5 * DAY, 600)) + link("b", END, (9 * DAY, 300))
FIRST = ("--at", T0 + DAY + 5)
HOSTILE = "=1+1<script>\x1b[2J\nx"


@pytest.fixture
def store(tmp_path):
    return make_store(tmp_path, EVENTS, CONFIG)


@pytest.fixture
def run(capsys, tmp_path):
    def run(*arguments, code=0):
        with pytest.raises(SystemExit) as ended:
            main([*map(str, arguments), "--store", str(tmp_path)])
        output = capsys.readouterr()
        assert ended.value.code == code, output.err
        return output

    return run


def april(store, name):
    return row(stores_json(store, month="2025-04"), name)


def causes(entry):
    return [tuple(each.values()) for each in entry["downtime_by_cause"]]


def test_a_ticket_goes_with_the_last_outage_and_changes_no_figure(store, run):
    done = run(
        "annotate", "a", "--ticket", "T-1", "--cause", "fibre cut", "--opened-at", T0 + 5 * DAY + 60
    )
    assert (done.out, "no past figure changes" in done.err) == ("1\n", True)
    first, last = april(store, "a")["outages"]
    (annotation,) = last["annotations"]
    assert first["annotations"] == []
    assert (annotation["ticket"], annotation["opened_at"]) == ("T-1", "2025-04-06T00:01:00Z")
    assert causes(april(store, "a")) == [("fibre cut", 600, 1, 0), (None, HOUR, 1, 0)]
    assert causes(april(store, "path")) == [("fibre cut", 600, 1, 0), (None, HOUR + 300, 2, 0)]
    with open_stores([store], None, LATER) as dataset:
        assert [each.opened_at for each in annotations_of(dataset, "a")] == [T0 + 5 * DAY + 60]
        assert annotations_of(dataset, "b") == []


def test_an_outage_of_the_customer_is_excluded_until_that_is_withdrawn(store, run):
    command = ("annotate", "a", *FIRST, "--responsible", "customer", "--cause", "power")
    before = stored_rows(store)
    preview = run(*command, "--dry-run").err
    assert stored_rows(store) == before
    assert "the verdict of path for 2025-04 changes from breached to met" in preview
    assert "unavailable time by -3,600 s, and the number of outages by -1" in run(*command).err
    for name in ("a", "path"):
        entry = april(store, name)
        assert entry["excluded_outages"][0]["reasons"] == ["caused by the customer"]
        assert (entry["objective"]["verdict"], causes(entry)[0]) == ("met", ("power", 0, 0, HOUR))
    assert "changes from met to breached" in run("annotate", "--withdraw", 1).err
    assert april(store, "a")["unavailable_seconds"] == HOUR + 600
    assert "no annotation 1" in run("annotate", "--withdraw", 1, code=2).err


def test_a_service_has_its_own_annotations(store, run):
    run("annotate", "path", "--responsible", "third-party")
    assert april(store, "path")["unavailable_seconds"] == HOUR + 600
    assert april(store, "b")["unavailable_seconds"] == 300


def test_waiting_for_the_customer_excludes_only_that_part(store, run):
    run("annotate", "a", *FIRST, "--ticket", "T-1", "--cause", "card")
    part = ("--from", T0 + DAY + 600, "--to", T0 + DAY + 1500, "--responsible", "customer")
    assert (
        "unavailable time by -900 s, and the number of outages by +0"
        in run("annotate", "a", *part).err
    )
    run("annotate", "a", "--from", T0 + DAY + 3000, "--to", T0 + 2 * DAY, *part[4:])
    entry = april(store, "a")
    assert (entry["excluded_seconds"], entry["outage_count"]) == (1500, 2)
    assert causes(entry)[0] == ("card", HOUR - 1500, 1, 1500)
    assert [each["number"] for each in entry["outages"][0]["annotations"]] == [1, 2, 3]
    run("annotate", "--change", 2, "--to", T0 + DAY + 700)
    assert april(store, "a")["excluded_seconds"] == 700


def test_annotating_again_changes_only_the_given_values(store, run):
    run("annotate", "a", "--ticket", "T-1", "--note", "open")
    assert run("annotate", "a", "--cause", "card").out == "1\n"
    run("annotate", "--change", 1, "--note", "")
    assert "note: open" in run("history").out
    assert "note: open" not in run("report", "--format", "json").out
    before = stored_rows(store)
    assert "has these values already" in run("annotate", "a", "--cause", "card").err
    assert stored_rows(store) == before
    (each,) = json.loads(run("annotate", "--list", "--format", "json").out)["annotations"]
    assert (each["ticket"], each["cause"], each["note"]) == ("T-1", "card", None)
    assert "ticket T-1; cause: card" in run("annotate", "--list", "a*").out
    assert run("annotate", "--list", "b").out == ""


def test_late_events_never_move_an_exclusion_but_the_report_points_it_out(store, run):
    run("annotate", "a", *FIRST, "--responsible", "customer", "--ticket", "T-1")
    make_store(
        store, [*ses("a", DAY + HOUR, DAY + HOUR + 50, True), *ses("a", END - 1, END)], CONFIG
    )
    report = stores_json(store, month="2025-04")
    rest = row(report, "a")["outages"][0]
    assert (rest["unavailable_seconds"], rest["annotations"][0]["ticket"]) == (50, "T-1")
    assert "`availmon annotate --change 1` excludes it too" in report["notes"][0]
    assert "unavailable time by -50 s" in run("annotate", "--change", 1).err
    assert stores_json(store, month="2025-04")["notes"] == []


def test_an_annotation_follows_a_renaming_and_ends_with_a_deletion(tmp_path, run):
    make_store(tmp_path, link("old", 900, (100, 60), (500, 30)))
    run("annotate", "old", "--responsible", "customer")
    run("maintenance", "add", "old", "--start", T0 + 100, "--duration", "1m", "--reason", "work")
    run("rename", "old", "new")
    assert [each.name for each in read_annotations(tmp_path, "new")] == ["new"]
    assert run("annotate", "new", "--ticket", "T-1").out == "1\n"
    assert "unavailable time by +60 s" in run("maintenance", "remove", 1).err
    assert "unavailable time by +30 s" in run("annotate", "--withdraw", 1, "--dry-run").err
    entries = json.loads(run("history", "--name", "new", "--format", "json").out)["entries"]
    assert [each["names"] for each in entries[:2]] == [["old"], ["old"]]
    run("delete", "new", "--yes")
    assert read_annotations(tmp_path) == []


def test_a_name_with_glob_characters_excludes_no_other_name(tmp_path, run):
    make_store(tmp_path, [e for name in ("p[1]*", "p1") for e in link(name, 900, (100, 60))])
    run("annotate", "p[1]*", "--responsible", "customer")
    assert [april(tmp_path, n)["unavailable_seconds"] for n in ("p[1]*", "p1")] == [0, 60]
    assert stores_json(tmp_path, names=["p1"])["record"] == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("a",), "would be empty"),
        (("aa", "--note", "x"), "did you mean 'a'"),
        (("a", "--at", T0 + 4 * DAY, "--note", "x"), "nearest one is from 2025-04-06T00:00:00Z"),
        (("a", "--at", "2999-01-01", "--note", "x"), "is in the future"),
        (("a", "--opened-at", "yesterday"), "--opened-at: 'yesterday' is not a time"),
        (("a", "--from", T0, "--to", T0 + END, "--note", "x"), "has 2 outages"),
        (("a", *FIRST, "--from", T0 + 2 * DAY, "--note", "x"), "outside the outage"),
        (("a", "--from", T0 + 9, "--to", T0 + 9), "the part is empty"),
        (("a", "--note", "x" * 1001), "at most 1,000 characters"),
        (("a", "--withdraw", 1), "give one of"),
        (("--list", "--cause", "x"), "cannot be combined"),
        (("--change", 7, "--note", "x"), "no annotation 7"),
    ],
)
def test_bad_input_is_explained_and_stores_nothing(store, run, arguments, message):
    before = stored_rows(store)
    assert message in run("annotate", *arguments, code=2).err
    assert stored_rows(store) == before


def test_two_people_cannot_annotate_one_outage_without_seeing_each_other(store):
    first = annotate(store, "a", Request({"note": "one"}), Signature(LATER, "noc")).new
    with pytest.raises(AvailmonError, match="someone else"):
        add_annotation_entry(store, annotation_entry(first, None, LATER, "billing", ""), seen=[])


def test_hostile_text_stays_text(store, run):
    options = [w for key in ("ticket", "cause", "note", "reason") for w in (f"--{key}", HOSTILE)]
    run("annotate", "a", *options)
    run("annotate", "b", *options, "--responsible", "customer", "--author", HOSTILE)
    for command in (("report",), ("history",), ("annotate", "--list")):
        text = run(*command).out
        assert ("\x1b" in text, "<script>" in text) == (False, True)
    page = run("report", "--format", "html").out
    assert ("<script>" in page, "&lt;script&gt;" in page) == (False, True)
    tables = [("report", "--rows", rows) for rows in ("outages", "excluded-outages", "decisions")]
    for command in (*tables, ("history",)):
        cells = [
            c for r in csv.reader(io.StringIO(run(*command, "--format", "csv").out)) for c in r
        ]
        assert any(cell.startswith("'=1+1") for cell in cells)
        assert not any(cell.startswith("=") or "\x1b" in cell for cell in cells)


def test_the_csv_has_the_annotation_in_its_last_columns(store, run):
    run("annotate", "a", "--ticket", "T-1", "--cause", "card", "--note", "spare used")
    rows = list(csv.reader(io.StringIO(run("report", "--format", "csv", "--rows", "outages").out)))
    assert [each[-5:] for each in rows[:3]] == [
        ["ticket", "opened_at", "cause", "responsible", "note"],
        [""] * 5,
        ["T-1", "", "card", "provider", "spare used"],
    ]


def test_an_outage_log_gives_causes_and_each_second_has_one(tmp_path, capsys):
    rows = [
        ("a", 100, 200, "Power"),
        ("a", 150, 300, "fibre"),
        ("a", 500, 520, ""),
        ("b", 0, 30, "power"),
    ]
    lines = [f"{name},{T0 + start},{T0 + end},{cause}\n" for name, start, end, cause in rows]
    (tmp_path / "log.csv").write_text("".join(["link,start,end,cause\n", *lines]))
    for form in ("json", "table"):
        with pytest.raises(SystemExit):
            main(["analyze", str(tmp_path / "log.csv"), "--format", form])
    text, _, table = capsys.readouterr().out.partition("\n}\n")
    entry = row(json.loads(text + "}"), "a")
    assert causes(entry) == [("Power", 100, 1, 0), ("fibre", 100, 1, 0), (None, 20, 1, 0)]
    assert re.search(r"All connections +2m 10s +52.0% +2 +0s +Power", table)


def test_an_outage_with_a_very_long_cause_still_counts(tmp_path, capsys):
    (tmp_path / "log.csv").write_text(f"link,start,end,cause\na,{T0},{T0 + 60},{'x' * 500}\n")
    with pytest.raises(SystemExit):
        main(["analyze", str(tmp_path / "log.csv"), "--format", "json"])
    assert causes(row(json.loads(capsys.readouterr().out), "a")) == [("x" * 200, 60, 1, 0)]


async def call(daemon, method, path, expect, **body):
    url = f"{daemon.url}/api/v1/{path}"
    async with daemon.session.request(method, url, json=body or None) as response:
        assert response.status == expect, await response.text()
        return await response.json()


async def live_ratio(daemon):
    return (await daemon.scrape())("availability_ratio", "a", window="24h")


async def test_the_routes_change_the_live_figures_at_once(tmp_path):
    now = T0 + 1000
    async with running(tmp_path, now) as daemon:
        await daemon.post(link("a", 1000, (100, 100)))
        await daemon.advance(20)
        values = {"name": "a", "responsible": "customer", "author": "noc"}
        tried = await call(daemon, "POST", "annotations", 200, **values, dry_run=True)
        assert tried["changes"]["connections"]["unavailable_seconds"] == -100
        assert await live_ratio(daemon) == 0.9
        assert (await call(daemon, "POST", "annotations", 201, **values))["number"] == 1
        assert await live_ratio(daemon) == 1
        await call(daemon, "PATCH", "annotations/1", 200, ticket="T-1")
        (listed,) = (await call(daemon, "GET", "annotations?name=a", 200))["annotations"]
        assert (listed["ticket"], listed["responsible"]) == ("T-1", "customer")
        await call(daemon, "DELETE", "annotations/1?dry_run=true", 200)
        await call(daemon, "DELETE", "annotations/1?reason=disputed", 200)
        assert await live_ratio(daemon) == 0.9
        entries = (await call(daemon, "GET", "history?name=a&kind=annotation", 200))["entries"]
        assert [each["withdrawn_by"] for each in entries] == [3, 3, None]
        assert entries[0]["added_by"] == "noc (http 127.0.0.1)"

        await call(daemon, "PATCH", "annotations/1", 404, note="x")
        for bad in (
            {"name": 1},
            {"at": []},
            {"responsible": {}},
            {"note": 5},
            {"x": 1},
            {"dry_run": 1},
        ):
            await call(daemon, "POST", "annotations", 400, **values | bad)
        for query in ("kind=x", "month=x", "format=html", "x=1", "last=1d&last=2d"):
            assert "--" not in (await call(daemon, "GET", f"history?{query}", 400))["error"]


async def test_the_daemon_extends_an_annotation_to_the_end_of_its_outage_and_no_further(tmp_path):
    async with running(tmp_path, T0 + 200) as daemon:

        async def pass_time(seconds, *, bad):
            start = daemon.clock.now
            await daemon.advance(seconds)
            await daemon.post([stretch("a", start, seconds, bad)])

        await daemon.post(link("a", 200, (100, 100)))
        added = await call(daemon, "POST", "annotations", 201, name="a", responsible="customer")
        assert added["ongoing"] and "still going on" in added["warnings"][0]
        await pass_time(60, bad=True)
        await daemon.scrape()
        await extend_ended_annotations(daemon.daemon.durable_state)
        assert read_annotations(tmp_path)[0].end == T0 + 200
        assert "The rest counts until" in stores_json(tmp_path, now=T0 + 260)["notes"][0]
        await pass_time(40, bad=False)
        await pass_time(30, bad=True)
        await daemon.scrape()
        for _ in range(2):
            await extend_ended_annotations(daemon.daemon.durable_state)
    (annotation,) = read_annotations(tmp_path)
    assert (annotation.end, annotation.is_ongoing) == (T0 + 260, False)
    assert annotation.party is Party.CUSTOMER
    assert stored_figures(tmp_path, "a", T0, T0 + 330).unavailable_seconds == 30


def test_the_commands_of_the_manual(tmp_path, run):
    start = 334 * DAY  # 2026-03-01
    make_store(
        tmp_path,
        link("mad-lis", start + 31 * DAY, (start + 2 * DAY + 10 * HOUR, 4 * HOUR), start=start),
    )
    page = (Path(__file__).parents[2] / "docs/record.md").read_text().replace("\\\n", "")
    commands = re.findall(r"^availmon (.*)", page, re.M)
    for line in commands:
        run(*shlex.split(line, comments=True))
    assert len(commands) > 8


def test_making_the_provider_responsible_names_what_still_excludes_the_time(tmp_path):
    make_store(tmp_path, link("a", 10_000, (1000, 1000)))
    by = annotating.Signature(T0 + 10_000, "noc")

    def warnings(values, *part):
        request = annotating.Request(values, None, *part)
        return annotating.annotate(tmp_path, "a", request, by).warnings

    assert not warnings({"party": Party.CUSTOMER})
    assert not warnings({"cause": "power"}, T0 + 1100, T0 + 1200)
    (warning,) = warnings({"party": Party.PROVIDER}, T0 + 1100, T0 + 1200)
    assert warning.startswith("annotation 1 still excludes the time from 2025-04-01T00:16:40Z")
    assert not warnings({"party": Party.PROVIDER, "note": "ours"})
