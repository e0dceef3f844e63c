import json

import pytest

from monitor.cli.main import main
from tests.reports.making import HOUR, link, make_store, row, stores_json, window

ONCE = ("--start", "2025-04-01 02:00", "--end", "2025-04-01T00:02:00Z")


@pytest.fixture
def store(tmp_path):
    config = {"timezone": "Europe/Madrid", "maintenance": [window("other", 0, 60, "from the file")]}
    return make_store(tmp_path, link("pvc-17", 48 * HOUR, (100, 50)), config, checkpoint=False)


@pytest.fixture
def run(store, capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["maintenance", *arguments, "--store", str(store)])
        return stop.value.code, *capsys.readouterr()

    return run


def test_maintenance_on_past_time_is_added_removed_and_still_listed(store, run):
    status, number, errors = run("add", "pvc-*", *ONCE, "--reason", "swap\x1b", "--author", "noc")
    assert (status, number) == (0, "1\n")
    assert "matches no" not in errors
    entry = row(stores_json(store), "pvc-17")
    assert (entry["unavailable_seconds"], entry["excluded_seconds"]) == (30, 120)
    assert entry["excluded_outages"][0]["unavailable_seconds"] == 50

    assert run("remove", "1", "--reason", "wrong day", "--author", "audit")[0] == 0
    assert row(stores_json(store), "pvc-17")["unavailable_seconds"] == 50
    assert "from the file" in run("list")[1]
    assert "swap" not in run("list")[1]
    text = run("list", "--all")[1]
    assert all(part in text for part in ("pvc-*: swap\\x1b", "by noc", "by audit: wrong day"))
    configured, removed = json.loads(run("list", "--all", "--format", "json")[1])["maintenance"]
    assert (configured["source"], removed["id"], removed["removed_by"]) == ("config", 1, "audit")
    assert "was already removed at" in run("remove", "1")[2]
    assert run("remove", "9" * 30)[0] == 2


def test_weekly_windows_and_durations(store, run):
    run("add", "*", "--days", "tue,wed", "--start", "23:00", "--end", "01:00", "--reason", "a")
    run("add", "*", "--start", "2025-04-01T05:00:00Z", "--duration", "90m", "--reason", "b")
    assert [(each["start"], each["end"][11:]) for each in stores_json(store)["exclusions"]] == [
        ("2025-04-01T05:00:00Z", "06:30:00Z"),
        ("2025-04-01T21:00:00Z", "23:00:00Z"),
        ("2025-04-02T21:00:00Z", "23:00:00Z"),
    ]
    assert "tue, wed 23:00 to 01:00 Europe/Madrid" in run("list")[1]


def test_a_name_that_matches_nothing_is_accepted_with_a_warning(run):
    status, _, errors = run("add", "pvc-71", *ONCE, "--reason", "swap")
    assert status == 0
    assert "'pvc-71' matches no connection or service so far; did you mean 'pvc-17'?" in errors


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("a", *ONCE), "--reason"),
        (("a", *ONCE, "--reason", " "), "--reason: give a reason"),
        (("a", *ONCE, "--reason", "\udcff"), "--reason: is not valid text"),
        (("\udcff", *ONCE, "--reason", "r"), "NAME: is not valid text"),
        ((*ONCE, "--reason", "r"), "give the names of the connections"),
        (("a", *ONCE[:2], "--reason", "r"), "either --end or --duration"),
        (("a", *ONCE, "--duration", "1h", "--reason", "r"), "either --end or --duration"),
        (("a", *ONCE[:2], "--duration", "soon", "--reason", "r"), "--duration: 'soon'"),
        (("a", "--start", "now", *ONCE[2:], "--reason", "r"), "is not after the start"),
        (("a", "--start", "01:00", "--end", "02:00", "--reason", "r"), "has no date"),
        (("a", *ONCE, "--days", "caturday", "--reason", "r"), "--days: 'caturday' is not a day"),
        (("a", *ONCE, "--timezone", "Madrid", "--reason", "r"), "did you mean Europe/Madrid"),
    ],
)
def test_a_bad_entry_is_refused_and_nothing_is_stored(run, arguments, message):
    status, output, errors = run("add", *arguments)
    assert (status, output) == (2, "")
    assert message in errors
    assert len(json.loads(run("list", "--format", "json")[1])["maintenance"]) == 1
