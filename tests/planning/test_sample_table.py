"""Sampled tests in a spreadsheet."""

import csv
import io

import pytest
import yaml

from tests.planning.logs import OFFICE_HOURS

SCHEDULE = ("schedule", "--from", "2026-01-01", "--mtbso", "2d", "--seed", "7")


def records_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_a_filled_in_schedule_gives_the_same_estimates_as_csv_and_as_yaml(plan):
    document = yaml.safe_load(plan.run(*SCHEDULE, "--format", "yaml")[1])
    records = records_of(plan.run(*SCHEDULE, "--format", "csv")[1])
    tests, intervals = ([r for r in records if bool(r["length"]) is kind] for kind in (False, True))
    for number, (record, keys) in enumerate(zip(tests, document["tests"], strict=True)):
        keys["ok"], record["ok"] = (False, "FAIL") if number % 50 == 0 else (True, "yes")
    for number, (record, keys) in enumerate(zip(intervals, document["intervals"], strict=True)):
        results = {"passed": 36, "after": True} if number % 9 else {"passed": 5}
        keys |= results
        record |= results
    text = "\n".join(",".join(map(str, row)) for row in [records[0], *map(dict.values, records)])
    file = plan.file(text, "csv")
    found = plan("sample", file)
    assert found == plan("sample", document)
    assert (found["availability"]["passed"], found["availability"]["tests"]) == (294, 300)
    ratio, mtbso, corrected = records_of(plan.run("sample", file, "--format", "csv")[1])
    assert (ratio["figure"], ratio["value"], ratio["failures"]) == (
        "availability_ratio",
        "0.98",
        "6",
    )
    assert float(mtbso["low"]) == found["mtbso"]["seconds"]["low"]
    assert float(corrected["high"]) == found["mtbso"]["corrected"]["seconds"]["high"]


def test_a_table_as_a_german_spreadsheet_saves_it(plan, tmp_path):
    text = (
        "Leitung 17\r\n\r\nTime;OK;Sent;Received;Notiz\r\n"
        "13.01.2026 09:14;WAHR;;;schön\r\n14.01.2026 09:14;;3.100;2.410;\r\n;;;;\r\n"
        "14.01.2026 10:14;;;;\r\n"
    )
    (tmp_path / "tests.CSV").write_bytes(text.encode("cp1252"))
    status, out, err = plan.run("sample", "tests.CSV", "--format", "csv")
    (ratio,) = records_of(out)
    assert (status, ratio["samples"], ratio["failures"]) == (0, "2", "1")
    assert "these columns are not read: Notiz" in err
    assert "left out because they have no result: 1" in err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,ok\n2026-01-01 10:00,maybe", "line 2: ok: 'maybe' is neither up nor down"),
        ("time,ok\n2026-01-01 10:00,yes\n,no", "line 3: the row has no time"),
        ("time,ok\n2026-01-01 10:00,yes,no", "line 2: the cells do not match"),
        ("time,length,passed\n2026-01-01 10:00,1h,13", "line 2: passed is 13"),
        ("time,ok,connection\n2026-01-01,1,a\n2026-01-02,1,b", "line 3: connection: differs"),
        ("time,ok,result\n2026-01-01,1,0", "two columns give `ok`"),
        ("when,ok\n2026-01-01,1", "no column is named `time`"),
    ],
)
def test_no_row_is_skipped(plan, text, message):
    assert message in plan.error("sample", plan.file(text, "csv"))


def test_a_name_is_no_formula_and_missing_results_come_from_its_timeline(plan, measured):
    options = ("--from", "2025-01-01", "--format", "csv")
    text = plan.run("schedule", "--name", "=a", *options)[1]
    assert {record["connection"] for record in records_of(text)} == {"'=a"}
    outage = ("=a", "2025-01-01 00:00", "2025-12-01 00:00")
    found = plan("sample", plan.file(text, "csv"), *measured([outage]))["availability"]
    assert (found["tests"], found["passed"]) == (300, 0)


@pytest.mark.parametrize(("name", "warns"), [("pvc1", True), ("pvc-1", False), ("b7", False)])
def test_a_schedule_warns_of_a_name_that_is_not_configured(plan, name, warns):
    config = {"connections": {"pvc-1": {"service_hours": OFFICE_HOURS}, "b*": {}}}
    arguments = ("schedule", "--for", "2y", "--config", config, "--name", name)
    assert bool(plan(*arguments)["warnings"]) is warns
    assert ("not in the configuration" in plan.run(*arguments, "--format", "csv")[2]) is warns
