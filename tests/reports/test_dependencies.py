"""`depends_on` in reports and in the Python API."""

import csv
import io
from collections import Counter

import pytest
from hypothesis import given, settings

from monitor.config import config_from
from monitor.core.accounting import dependent_timelines
from monitor.core.errors import UsageError
from monitor.reports.datasets import dataset
from monitor.reports.render import as_csv, as_html, as_table
from monitor.store.retiring import retire
from tests.core import naive, naive_dependencies
from tests.core.scenarios import randoms
from tests.reports.making import (
    T0,
    json_of,
    link,
    make_store,
    monitor_of,
    period,
    report_of,
    row,
    ses,
    status,
    stores_json,
    window,
)

BEHIND = {"connections": {"gateway": {}, "far": {"depends_on": ["gateway"]}}}
TWO_CUTS = link("gateway", 300, (100, 20)) + link("far", 300, (100, 20), (200, 14))


def seconds(document, name="far"):
    entry = row(document, name)
    return entry["unavailable_seconds"], entry["dependency_seconds"]


def causes(document, name):
    return [each["cause"] for each in row(document, name)["dependency_outages"]]


def test_only_the_outage_of_the_connection_itself_counts():
    document = json_of(TWO_CUTS, BEHIND)
    far = row(document, "far")
    assert (far["available_seconds"], far["unknown_seconds"], far["outage_count"]) == (266, 20, 1)
    assert (seconds(document), seconds(document, "gateway")) == ((14, 20), (20, 0))
    assert document["network"]["dependency_seconds"] == 20
    assert far["dependency_outages"] == [
        {
            "start": "2025-04-01T00:01:40Z",
            "end": "2025-04-01T00:02:00Z",
            "dependency_seconds": 20,
            "cause": "gateway",
        }
    ]


@pytest.mark.parametrize(
    ("start", "length", "expected"),
    [(99, 22, (0, 22)), (91, 38, (0, 38)), (90, 31, (10, 21)), (99, 31, (10, 21))],
)
def test_a_remainder_shorter_than_enter_is_unknown(start, length, expected):
    events = link("gateway", 300, (100, 20)) + link("far", 300, (start, length))
    assert seconds(json_of(events, BEHIND)) == expected


@pytest.mark.parametrize(("length", "expected"), [(20, (0, 30)), (30, (18, 22))])
def test_the_rest_of_a_window_with_lost_frames_is_no_outage(length, expected):
    def frames(second):
        received = 0 if 102 <= second < 102 + length else 10
        counts = {"sent": 10, "received": received}
        return {"type": "frames", "connection": "far", "time": T0 + second, **counts}

    events = link("gateway", 300, (102, 20)) + [frames(second) for second in range(300)]
    assert seconds(json_of(events, BEHIND)) == expected


def test_an_unknown_dependency_explains_nothing():
    events = link("gateway", 50) + link("far", 300, (100, 20))
    assert seconds(json_of(events, BEHIND)) == (20, 0)


def test_the_longest_enter_of_the_event_types_counts():
    events = link("gateway", 300, (100, 20)) + link("far", 300, (99, 22)) + status("far", 0, True)
    assert seconds(json_of(events, BEHIND)) == (0, 22)


def test_a_chain_names_its_root_cause():
    config = {"connections": {"b": {"depends_on": "a"}, "c": {"depends_on": "b"}}}
    events = link("a", 300, (100, 20)) + link("b", 300, (100, 20), (200, 30))
    document = json_of(events + link("c", 300, (99, 22), (200, 30)), config)
    assert (causes(document, "b"), causes(document, "c")) == (["a"], ["a", "b"])


def test_maintenance_of_the_dependency_changes_nothing_for_the_others():
    config = BEHIND | {"maintenance": [window(["gateway"], 90, 130), window(["far"], 115, 130)]}
    assert seconds(json_of(TWO_CUTS, config)) == (14, 15)


def test_every_format_names_the_cause():
    name = "<b>gate"
    config = {"connections": {"far": {"depends_on": [name]}}}
    report = report_of(link(name, 300, (100, 20)) + link("far", 300, (100, 20)), config, by="day")
    assert f"{name} was unavailable" in as_table.render(report)
    assert "&lt;b&gt;gate was unavailable" in as_html.render(report)
    for table in ("summary", "periods", "dependency-outages"):
        rows = csv.DictReader(io.StringIO(as_csv.render(report, table)))
        (far,) = (each for each in rows if each["name"] == "far")
        assert far["dependency_seconds"] == "20"
    assert far["cause"] == name


def test_a_filtered_report_sees_the_dependencies(tmp_path):
    config = {
        "defaults": {"depends_on": ["uplinks"]},
        "connections": {"gateway": {}, "far": {"labels": {"site": "x"}}},
        "services": {"uplinks": {"any": ["gateway"]}, "path": {"all": ["far"]}},
    }
    store = make_store(tmp_path, TWO_CUTS, config)
    for query in ({"names": ["far"]}, {"labels": {"site": ["x"]}}):
        assert seconds(stores_json(store, **query, **period(0, 300))) == (14, 20)
    document = stores_json(store, names=["path"], **period(0, 300))
    assert (seconds(document, "path"), causes(document, "path")) == ((14, 20), ["uplinks"])


def test_a_filtered_report_names_the_retirement_of_a_dependency(tmp_path):
    store = make_store(tmp_path, TWO_CUTS, BEHIND)
    retire(store, "gateway", None, T0 + 50, T0 + 400, author="noc", reason="replaced")
    document = stores_json(store, names=["far"], **period(0, 300))
    assert seconds(document) == (34, 0)
    assert [each["name"] for each in document["retirements"]] == ["gateway"]


def test_the_key_can_be_added_and_removed_afterwards(tmp_path):
    plain, behind = (
        make_store(tmp_path / "a", TWO_CUTS),
        make_store(tmp_path / "b", TWO_CUTS, BEHIND),
    )
    assert seconds(stores_json(plain, config=BEHIND)) == seconds(stores_json(behind)) == (14, 20)
    assert seconds(stores_json(behind, config={"timezone": "UTC"})) == (34, 0)


def test_a_dependency_may_be_in_another_store_but_not_make_a_cycle(tmp_path):
    gateway, far = link("gateway", 300, (100, 20)), link("far", 300, (100, 20))
    other = make_store(tmp_path / "far", far, BEHIND)
    assert seconds(stores_json(make_store(tmp_path / "a", gateway), other)) == (0, 20)
    opposite = {"connections": {"gateway": {"depends_on": ["far"]}}}
    with pytest.raises(UsageError, match="cycle through far, gateway"):
        stores_json(make_store(tmp_path / "b", gateway, opposite), other)


@pytest.mark.parametrize("is_chain", [False, True])
def test_the_work_grows_only_with_the_number_of_connections(monkeypatch, is_chain):
    count, calls = 1200, Counter()
    for module, function in ((dataset, "merged_timeline"), (dependent_timelines, "combined")):
        real = getattr(module, function)

        def counting(*arguments, function=function, real=real):
            calls[function] += 1
            return real(*arguments)

        monkeypatch.setattr(module, function, counting)
    connections = {f"c{n}": {"depends_on": [f"c{(n - 1) * is_chain}"]} for n in range(count, 0, -1)}
    events = [event for n in range(count + 1) for event in link(f"c{n}", 200, (100, 20))]
    monitor = monitor_of(events, {"connections": connections})
    assert {monitor.figures(name).dependency_seconds for name in connections} == {20}
    assert calls["merged_timeline"] <= 4 * count
    assert calls["combined"] == (count if is_chain else 1)


def some_timeline(rng, length):
    states = []
    while len(states) < length:
        state = rng.choice([naive.UP, naive.DOWN, naive.DOWN, naive.UNKNOWN])
        states += [state] * rng.randint(1, rng.choice([3, 12, 25]))
    return states[:length]


@settings(max_examples=120)
@given(randoms)
def test_any_period_agrees_with_the_model(rng):
    names, span, forget = ["a", "b", "c", "d"], range(120), rng.choice([1, 4, 3600])
    depends_on, trees = naive_dependencies.some_dependencies(rng, names)
    enter = {name: rng.choice([1, 3, 6]) for name in names}
    excluded = {rng.choice([*names, *trees]): range(rng.randint(0, 60), rng.randint(61, 70))}
    config = {
        "defaults": {"forget": forget, "bridge": 0},
        "connections": {name: {"ses": {"enter": enter[name], "exit": 2}} for name in names},
        "services": {name: {mode: members} for name, (mode, members) in trees.items()},
        "maintenance": [window([name], own.start, own.stop) for name, own in excluded.items()],
    }
    events = [
        event
        for name in names
        for start, end, state in naive.runs(dict(enumerate(some_timeline(rng, len(span)))))
        if state != naive.UNKNOWN
        for event in ses(name, start, end, state == naive.DOWN)
    ]
    plain = monitor_of(events, config | {"maintenance": []})._dataset()
    measured = {
        name: {
            second - T0: run.state.name.lower()
            for run in plain.timeline(name, T0, T0 + len(span))
            for second in range(run.start, run.end)
        }
        for name in [*names, *trees]
    }
    after = {}
    for name in names:
        config["connections"][name]["depends_on"] = depends_on[name]
        upstream = [measured[each] for each in naive_dependencies.reachable(name, depends_on)]
        found = naive_dependencies.dependency_seconds(measured[name], upstream, enter[name], forget)
        after[name] = naive_dependencies.without(measured[name], found)
    counted = {name: naive.excluding(after[name], excluded.get(name, ())) for name in names}
    counted |= {name: naive.service(name, trees, after, excluded, span) for name in trees}

    monitor = monitor_of(events, config)
    for name, timeline in counted.items():
        for own in (span, range(rng.randint(0, 59), rng.randint(60, 120))):
            got = monitor.figures(name, T0 + own.start, T0 + own.stop)
            want = naive.figures(timeline, (), own, forget)
            for key in ("available_seconds", "unavailable_seconds", "unknown_seconds"):
                assert getattr(got, key) == want[key]
            assert [(e.start - T0, e.end - T0) for e in got.outages] == [
                each[:2] for each in want["outages"]
            ]
            pairs = [(measured[name][second], timeline[second]) for second in own]
            assert got.dependency_seconds == pairs.count((naive.DOWN, naive.UNKNOWN))


def test_defaults_and_globs_leave_out_the_names_that_they_list():
    dependencies = config_from(
        {
            "defaults": {"depends_on": ["uplinks"]},
            "connections": {
                "isp-1": {},
                "isp-2": {},
                "lan": {"depends_on": []},
                "mad-*": {"depends_on": ["mad-router"]},
            },
            "services": {"uplinks": {"any": ["isp-1", {"all": ["isp-2"]}]}},
        }
    ).dependencies
    names = ("isp-1", "isp-2", "lan", "uplinks", "other", "mad-router", "mad-printer")
    assert [dependencies.listed_for(name) for name in names] == [
        *[()] * 4,
        *[("uplinks",)] * 2,
        ("mad-router",),
    ]
