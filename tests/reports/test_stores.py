import json

import pytest

from monitor.core.accounting.exclusions import Maintenance, Once
from monitor.core.errors import UsageError
from monitor.reports.datasets.from_stores import open_stores
from monitor.reports.query import Query
from monitor.store.decisions import add_maintenance, add_retirement
from tests.reports.making import (
    DAY,
    LATER,
    T0,
    json_of,
    link,
    make_store,
    period,
    row,
    status,
    stores_json,
    window,
)
from tests.support.processes import availmon
from tests.support.stores import driven_store

CONFIG = {
    "defaults": {"objective": {"availability": "99%"}},
    "connections": {"a": {"ses": {"enter": 5}}, "b": {"labels": {"site": "x"}}, "idle": {}},
    "services": {"s": {"any": ["a", "b"]}},
    "maintenance": [window("b", 110, 120, "swap")],
}
A, B, C = link("a", 1000, (100, 50)), link("b", 900, (105, 30)), link("c", 500, start=-200)


@pytest.mark.parametrize("checkpoint", [True, False])
def test_report_and_analyze_print_the_same_json(tmp_path, checkpoint):
    store = make_store(tmp_path / "store", A + B + C, CONFIG, checkpoint)
    (tmp_path / "events.json").write_text(json.dumps(A + B + C))
    (tmp_path / "config.yaml").write_text(json.dumps(CONFIG))
    options = ("--format", "json", "--by", "day", "--fail-on-breach")
    stored = availmon("report", "--store", store, *options)
    read = availmon("analyze", "events.json", "--config", "config.yaml", *options, cwd=tmp_path)
    assert (stored.returncode, read.returncode) == (3, 3)
    assert stored.stdout == read.stdout
    assert row(json.loads(stored.stdout), "s")["unavailable_seconds"] == 20
    assert "objective breached: a, b, s" in stored.stderr
    assert "--to now" in stored.stderr


@pytest.mark.parametrize("when", [{}, period(0, 2000)])
def test_a_row_is_the_same_alone_and_among_many(tmp_path, when):
    store = make_store(tmp_path, A + B + C, CONFIG)
    everything = stores_json(store, **when)
    for name in ("a", "b", "c", "idle", "s"):
        assert row(stores_json(store, names=[name], **when), name) == row(everything, name)
    assert stores_json(store, labels={"site": ["x"]}, **when)["connections"] == [
        row(everything, "b")
    ]


@pytest.mark.parametrize(
    ("choice", "loaded"),
    [
        ({"names": ["c"]}, {"c"}),
        ({"names": ["s"]}, {"a", "b"}),
        ({"labels": {"site": ["x"]}}, {"b"}),
    ],
)
def test_a_filter_loads_only_what_it_needs(tmp_path, choice, loaded):
    store = make_store(tmp_path, A + B + C, CONFIG)
    with open_stores([store], None, LATER, Query(month="2025-04", **choice).needed) as dataset:
        assert set(dataset.sources[0].engine.connections) == loaded


def test_two_stores_give_the_same_report_as_one_store_with_all_events(tmp_path):
    one, two = make_store(tmp_path / "1", A + C, CONFIG), make_store(tmp_path / "2", B, CONFIG)
    assert stores_json(one, two, tmp_path / "2/../1") == json_of(A + B + C, CONFIG)


def test_each_store_accounts_for_its_own_connections(tmp_path):
    first = {"connections": {"spare": {}}, "maintenance": [window("*", 0, 10)]}
    second = {
        "timezone": "Asia/Tokyo",
        "defaults": {"objective": {"availability": "50%"}, "labels": {"site": "y"}},
        "connections": {"b": {}},
        "services": {"s": {"all": ["b"]}},
    }
    one, two = make_store(tmp_path / "1", A, first), make_store(tmp_path / "2", B + C, second)
    add_maintenance(two, Maintenance(("*",), Once(T0, T0 + 30), "late"), LATER, "me")
    document = stores_json(one, two)
    assert {
        entry["name"]: (entry["excluded_seconds"], bool(entry["objective"]))
        for entry in document["connections"] + document["services"]
    } == {"a": (10, False), "spare": (10, False), "b": (30, True), "c": (30, True), "s": (30, True)}
    assert "different time zones" in document["notes"][0]
    labelled = stores_json(one, two, labels={"site": ["y"]}, month="2025-04")["connections"]
    assert [entry["name"] for entry in labelled] == ["b", "c"]


def test_a_connection_in_two_stores_gets_a_note_and_is_counted_once(tmp_path):
    one = make_store(tmp_path / "1", A)
    two = make_store(tmp_path / "2", link("a", 1200, (140, 20)))
    done = availmon("report", "--store", one, "--store", two, "--format", "json")
    document = json.loads(done.stdout)
    (a,) = document["connections"]
    assert (a["available_seconds"], a["unavailable_seconds"], a["outage_count"]) == (1140, 60, 1)
    assert "More than one monitor measured a." in document["notes"][0]
    assert document["notes"][0] in done.stderr


def test_stores_that_disagree_on_a_service(tmp_path):
    one = make_store(tmp_path / "1", A + B, CONFIG)
    two = make_store(tmp_path / "2", [], CONFIG | {"services": {"s": {"all": ["a", "b"]}}})
    document = stores_json(one, two)
    assert row(document, "s")["members"] == {"any": ["a", "b"]}
    assert "define the service s differently" in document["notes"][0]
    three = make_store(tmp_path / "3", [], {"connections": {"s": {}}})
    with pytest.raises(UsageError, match="a service in one store"):
        stores_json(one, three)


def test_another_configuration_changes_the_accounting_but_not_the_rules(tmp_path):
    store = make_store(tmp_path, A, CONFIG)
    other = {"defaults": {"ses": {"enter": 500}}, "maintenance": [window("a", 0, 110)]}
    document = stores_json(store, config=other)
    (a,) = document["connections"]
    assert (a["unavailable_seconds"], a["objective"]) == (40, None)
    assert document["method"]["rule_sets"][0]["thresholds"]["ses"]["enter"] == 5


def test_a_change_of_rules_in_the_period_is_stated(tmp_path):
    make_store(tmp_path, link("a", 1000, (100, 7)))
    make_store(
        tmp_path, link("a", 2000, (1100, 7), start=1000), {"defaults": {"ses": {"enter": 5}}}
    )
    document = stores_json(tmp_path)
    enter = {s["id"]: s["thresholds"]["ses"]["enter"] for s in document["method"]["rule_sets"]}
    a = row(document, "a")
    assert a["unavailable_seconds"] == 7
    assert [(each["from"][11:], enter[each["id"]]) for each in a["rule_sets"]] == [
        ("00:00:00Z", 10),
        ("00:16:40Z", 5),
    ]
    table = availmon("report", "--store", tmp_path).stdout
    assert "From 2025-04-01 00:16:40, rule set 2 applied to a." in table


def test_an_open_status_runs_until_now_and_a_retired_one_keeps_its_history(tmp_path):
    store = make_store(tmp_path, status("a", 0, True) + status("a", 100, False), until=T0 + 600)
    (outage,) = row(stores_json(store, now=T0 + 500), "a")["outages"]
    assert (outage["unavailable_seconds"], outage["ongoing"]) == (400, True)
    add_retirement(store, "a", None, T0 + 300, T0 + 501)
    document = stores_json(store, now=T0 + 600)
    (outage,) = row(document, "a")["outages"]
    assert (outage["unavailable_seconds"], outage["ongoing"]) == (200, False)
    assert document["to"] == outage["end"]


def test_time_that_retention_dropped_is_unknown_and_noted(tmp_path):
    config = {"store": {"retention": "2d"}}
    make_store(tmp_path, link("a", 5 * DAY), config)
    with driven_store(tmp_path, T0 + 5 * DAY, config) as driver:
        driver.expire()
    document = stores_json(tmp_path, **period(0, 5 * DAY))
    assert row(document, "a")["unknown_seconds"] == 3 * DAY
    assert "before 2025-04-04T00:00:00Z are no longer kept" in document["notes"][0]
    assert stores_json(tmp_path)["notes"] == []


def test_a_missing_store_is_named_and_not_created(tmp_path):
    done = availmon("report", "--store", tmp_path / "none")
    assert (done.returncode, done.stdout) == (1, "")
    assert "there is no store" in done.stderr
    assert not (tmp_path / "none").exists()
