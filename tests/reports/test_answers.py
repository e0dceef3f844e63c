"""The first lines of a report, and the shortening of its long lists."""

import json
import re

import pytest

from monitor.cli.main import main
from monitor.reports.formats import Format
from monitor.reports.render import as_table, render
from monitor.reports.sections.answers import answers
from tests.reports.making import DAY, HOUR, T0, link, make_store, period, report_of, window

TARGET = {"defaults": {"objective": {"availability": "99.9%"}}}
FLEET = [
    event
    for n in range(60)
    for event in link(f"link-{n:02}", DAY, (1000 * n + 100, 20 + 2 * n), (70_000 + 99 * n, 15))
]


def said(events, config=None, **query):
    found = answers(report_of(events, config, **query))
    return [" ".join(each.sentences) for each in found]


def test_one_connection_that_met_its_objective():
    assert said(link("a", DAY, (HOUR, 30)), TARGET) == [
        "Yes. a (met): availability 99.9652%, target at least 99.9%.",
        "a was unavailable for 30s in 1 outage.",
        "No cause is recorded. The outage (30s) began at 2025-04-01 01:00:00.",
        "Nothing. All the time that counts was observed.",
    ]


def test_a_breach_comes_first_and_a_service_is_not_added_to_its_members():
    config = TARGET | {"connections": {"a": {}, "b": {}}, "services": {"s": {"any": ["a", "b"]}}}
    events = link("a", DAY, (HOUR, 600), (2 * HOUR, 60)) + link("b", DAY, (HOUR, 20))
    met, lost, why, _ = said(events, config)
    assert met.startswith("No. Verdicts: 1 breached, 2 met. a (breached): availability 99.2361%")
    assert lost == (
        "All 2 connections had downtime: 11m 20s in 3 outages. Most affected: a (11m), b (20s). "
        "Downtime of services: s (20s)."
    )
    assert "The longest outage (10m) began on a at 2025-04-01 01:00:00." in why


def test_unknown_time_is_never_passed_over():
    met, lost, unknown = said(link("a", DAY - HOUR), TARGET, **period(0, DAY))
    assert met.endswith("An outage in the unknown time could have used up the budget of a.")
    assert lost == "There was no outage in the observed time."
    assert unknown.startswith("95.83% of the time was observed. The rest (1h) counts as neither")

    met, *_ = said(link("a", HOUR), TARGET, **period(0, DAY))
    assert met == "That is not known. a (undetermined): only 4.16% of the period was observed."
    met, lost, _ = said([], {"connections": {"a": {}}}, **period(0, DAY))
    assert met == "No objective is configured, so there is no verdict."
    assert lost == "That is not known, because no time was observed."


def test_a_name_under_a_contract_is_not_said_to_have_no_objective():
    contract = {"connections": ["a"], "objective": {"availability": "99%"}}
    met, *_ = said(link("a", DAY), {"contracts": {"gold": contract}})
    assert met.endswith("The verdicts of a contract are in its statement.")
    met, *_ = said(link("a", DAY), TARGET | {"contracts": {"gold": contract}})
    assert met.startswith("Yes.") and "leaves out the objectives of contracts" in met


def test_the_rest_of_a_running_period_is_no_gap():
    met, _, unknown = said(link("a", DAY), TARGET, now=T0 + DAY, month="2025-04")
    assert met.startswith("So far, yes.") and "unknown time" not in met
    assert unknown.startswith("Nothing.")


def test_excluded_downtime_is_named_but_not_counted():
    config = {"maintenance": [window("a", 0, 2 * HOUR)]}
    _, lost, _ = said(link("a", DAY, (HOUR, 600)), config)
    assert lost == "There was no outage. Downtime of 10m is excluded, and does not count."


def test_the_answers_fit_on_one_screen_and_long_tables_keep_the_worst():
    text = render(report_of(FLEET, TARGET), Format.table)
    assert "What is not known?" in "\n".join(text.splitlines()[:24])
    assert max(map(len, text.splitlines())) <= 80
    blocks = {block.split()[0]: block for block in text.split("\n\n")}
    names = re.findall(r"^link-(\d+)", blocks["Connections"], re.MULTILINE)
    assert names == [str(n) for n in range(59, 39, -1)]
    assert (
        "shows 20 of 120 outages: the longest ones. By length: 40 from 1m to 10m (together 1h 6m) "
        "and 80 under 1m (together 28m). Use --all"
    ) in " ".join(blocks["Outages"].split())


def test_a_name_keeps_all_its_days():
    report = report_of(link("a", 30 * DAY), by="day")
    assert "--all" not in render(report, Format.table)
    assert render(report, Format.table).count("2025-04-") >= 30


@pytest.mark.parametrize("form", ["table", "html", "csv", "json"])
def test_only_formats_for_people_are_shortened_and_all_prevents_it(form, tmp_path, capfd):
    (tmp_path / "events.json").write_text(json.dumps(FLEET))

    def names(*options):
        try:
            main(["analyze", str(tmp_path / "events.json"), "--format", form, *options])
        except SystemExit as ended:
            assert not ended.code
        text = capfd.readouterr().out
        return len(set(re.findall(r"link-\d+", text))), "--all" in text

    assert names() == {"table": (20, True), "html": (50, True)}.get(form, (60, False))
    assert names("--all") == (60, False)


def test_the_record_keeps_its_latest_entries(tmp_path, monkeypatch, capfd):
    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([*arguments, "--store", str(tmp_path)])
        assert not ended.value.code
        return capfd.readouterr().out

    monkeypatch.setattr(as_table, "MAX_ROWS", 1)
    make_store(tmp_path, link("a", DAY))
    for hour in range(3):
        start = str(T0 + hour * HOUR)
        run("maintenance", "add", "a", "--start", start, "--duration", "1m", "--reason", "work")
    short, whole = run("report"), run("report", "--all")
    assert re.findall(r"Entry (\d)", whole) == ["1", "2", "3"]
    assert re.findall(r"Entry (\d)", short) == ["2", "3"]
    assert "leaves out 1 earlier item" in short


def test_a_hostile_name_stays_text_in_the_answers():
    report = report_of(link("<i>\x1b[2J", DAY, (HOUR, 600)), TARGET)
    assert "<i>" not in render(report, Format.html)
    assert "\x1b" not in render(report, Format.table) + render(report, Format.html)
