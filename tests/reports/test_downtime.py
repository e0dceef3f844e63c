"""What reports say about monitor downtime, and about a `status` that is unconfirmed after it."""

import csv
import io
import random

import pytest

from monitor.core.timeline import State
from monitor.reports import report_from_stores
from monitor.reports.datasets.from_stores import open_stores
from monitor.store.decisions import add_retirement
from tests.reports.making import DAY, T0, link, period, row, ses, status, stores_json, window
from tests.support.processes import availmon
from tests.support.stores import driven_store

END = 1000
OBJECTIVE = {"defaults": {"objective": {"availability": "99%", "min_coverage": "80%"}}}


def interrupted(directory, before, after=(), config=None, downtime=(100, 200), end=END):
    """Write the store of a monitor that ran from second 0 to `end`, except in `downtime`."""
    with driven_store(directory, T0, config) as store:
        if downtime:
            store.at(T0 + downtime[0])
        store.feed(before, received=T0 + end)
        if downtime:
            store.durable_state.begin_downtime()
            store.durable_state.end_downtime(T0 + downtime[1])
        store.at(T0 + end)
        if after:
            store.feed(after)
        store.checkpoint()
    return directory


def report(*stores, start=0, end=END, **query):
    return stores_json(*stores, now=T0 + end, **period(start, end), **query)


def seconds(document, name="a"):
    entry = row(document, name)
    keys = ("available", "unavailable", "unknown", "unconfirmed")
    explained = {each["name"]: each["seconds"] for each in document["monitor_downtime"]["unknown"]}
    return (*(entry[f"{key}_seconds"] for key in keys), explained.get(name, 0))


def with_fields(events, **fields):
    return [event | fields for event in events]


UP, DOWN = status("a", 50, True), status("a", 50, False)


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        pytest.param(UP, [], (850, 0, 150, 800, 100), id="up"),
        pytest.param(DOWN, [], (0, 850, 150, 800, 100), id="down"),
        pytest.param(UP, status("a", 600, False), (450, 400, 150, 0, 100), id="confirmed"),
        pytest.param(UP, status("a", 600, True), (450, 0, 550, 0, 500), id="repeated"),
        pytest.param(with_fields(UP, valid_for=250), [], (150, 0, 850, 100, 100), id="expires"),
        pytest.param(UP, link("a", END, start=700), (850, 0, 150, 500, 100), id="measured later"),
        pytest.param(DOWN, link("a", END), (150, 850, 0, 800, 0), id="contradicted"),
        pytest.param(DOWN, ses("a", 200, 500, True), (0, 850, 150, 500, 100), id="down in both"),
        pytest.param(
            UP,
            with_fields(status("a", 400, True), signal="AIS"),
            (850, 0, 150, 200, 100),
            id="another signal",
        ),
        pytest.param(
            with_fields(UP, direction="forward"),
            with_fields(status("a", 400, True), direction="reverse"),
            (850, 0, 150, 800, 100),
            id="another direction",
        ),
        pytest.param(
            link("a", 100), link("a", 900, start=200), (800, 0, 200, 0, 100), id="no status"
        ),
    ],
)
def test_the_seconds_of_a_connection(tmp_path, before, after, expected):
    assert seconds(report(interrupted(tmp_path, before, after))) == expected


@pytest.mark.parametrize("seed", range(12))
def test_unconfirmed_seconds_are_those_that_a_repeated_status_would_change(tmp_path, seed):
    choose = random.Random(seed)
    services = {"series": {"all": ["a", "b"]}, "nested": {"any": ["series", "c"]}}
    config = {"connections": {"a": {}, "b": {}, "c": {}}, "services": services}
    statuses, measured = [], []
    for name in config["connections"]:
        for direction in choose.sample([None, "forward", "reverse"], choose.randint(1, 2)):
            event = status(name, choose.choice([50, 50, 400]), choose.random() < 0.7)
            statuses += with_fields(event, direction=direction)
        start = choose.randrange(900)
        measured += ses(name, start, start + 100, choose.random() < 0.5) * choose.randint(0, 1)
    before = [each for each in statuses if each["time"] < T0 + 100]
    after = [each for each in statuses if each not in before] + measured
    repeats = with_fields(statuses, time=T0 + END)
    held = interrupted(tmp_path / "held", before, after, config)
    repeated = interrupted(tmp_path / "repeated", before, after + repeats, config)
    document = report(held)
    for name in [*config["connections"], *services]:
        pairs = zip(states(held, name), states(repeated, name), strict=True)
        changed = sum(old != new for old, new in pairs if old is not State.UNKNOWN)
        assert row(document, name)["unconfirmed_seconds"] == changed


def states(store, name):
    with open_stores([store], None, T0 + END) as dataset:
        runs = dataset.timeline(name, T0, T0 + END)
    return [run.state for run in runs for _ in range(run.start, run.end)]


def test_a_report_is_silent_about_downtime_that_changed_nothing(tmp_path):
    store = interrupted(tmp_path, link("a", END), status("late", 300, True))
    document = report(store)
    assert (document["notes"], document["monitor_downtime"]["intervals"]) == ([], [])
    assert seconds(document, "late") == (700, 0, 300, 0, 0)


def test_downtime_before_the_period_still_counts(tmp_path):
    store = interrupted(tmp_path, UP + status("b", 50, True), status("b", 600, True))
    document = report(store, start=500)
    assert (seconds(document), seconds(document, "b")) == (
        (500, 0, 0, 500, 0),
        (400, 0, 100, 0, 100),
    )
    assert "not listening for some time before this period" in document["notes"][0]


def test_a_status_that_a_retirement_ended_stays_unconfirmed(tmp_path):
    store = interrupted(tmp_path, UP, status("a", 800, False))
    add_retirement(store, "a", None, T0 + 500, T0 + 700)
    assert seconds(report(store)) == (350, 200, 450, 300, 100)


def test_excluded_time_is_in_neither_figure(tmp_path):
    store = interrupted(tmp_path, UP, config={"maintenance": [window(["a"], 150, 300)]})
    assert seconds(report(store)) == (750, 0, 100, 700, 50)


def test_another_monitor_that_was_listening_confirms_the_status(tmp_path):
    first = interrupted(tmp_path / "first", UP)
    second = interrupted(tmp_path / "second", UP, downtime=None)
    assert seconds(report(first, second)) == (950, 0, 50, 0, 0)
    assert seconds(report(first, interrupted(tmp_path / "third", UP))) == (850, 0, 150, 800, 100)


def test_a_service_is_unconfirmed_only_where_that_member_decides(tmp_path):
    config = {
        "connections": {"a": {}, "b": {}},
        "services": {"series": {"all": ["a", "b"]}, "protected": {"any": ["a", "b"]}},
    }
    store = interrupted(tmp_path, UP, link("b", END, (500, 60)), config)
    document = report(store)
    assert seconds(document, "series") == (790, 60, 150, 740, 100)
    assert seconds(document, "protected") == (1000, 0, 0, 60, 0)
    (note,) = report(store, names=["protected"])["notes"]
    assert note.startswith("The status of a is unconfirmed.")
    assert note.endswith("also affects the figures of protected.")
    assert report(store, names=["protected"], end=400)["notes"] == []


def test_days_and_the_network_have_their_share(tmp_path):
    store = interrupted(tmp_path, UP + status("b", 60, True), end=2 * DAY)
    tables = report_from_stores(store, **period(0, 2 * DAY), by="day")
    assert list(tables.periods.unconfirmed_seconds) == [DAY - 200, DAY] * 2
    assert list(tables.connections.monitor_downtime_seconds) == [100, 100]
    network = tables.to_dict()["network"]
    assert network["unconfirmed_seconds"] == 2 * (2 * DAY - 200)
    assert list(tables.periods.monitor_downtime_seconds) == [100, 0] * 2
    assert str(tables).count("includes unconfirmed time") == 4


def test_the_verdict_is_also_given_without_the_unconfirmed_time(tmp_path):
    before = UP + status("b", 0, False) + status("c", 0, True)
    document = report(interrupted(tmp_path, before, status("c", 990, False), OBJECTIVE))
    verdicts = {
        entry["name"]: (entry["objective"]["verdict"], entry["objective"]["confirmed_verdict"])
        for entry in document["connections"]
    }
    assert verdicts == {
        "a": ("met", "undetermined"),
        "b": ("breached",) * 2,
        "c": ("breached",) * 2,
    }


def test_an_unconfirmed_dependency_shows_in_the_verdict_of_the_connection_behind_it(tmp_path):
    config = OBJECTIVE | {"connections": {"a": {}, "b": {"depends_on": ["a"]}}}
    store = interrupted(tmp_path, DOWN, link("b", END, (500, 60)), config)
    objective = row(report(store, names=["b"]), "b")["objective"]
    assert (objective["verdict"], objective["confirmed_verdict"]) == ("met", "breached")


def test_every_format_shows_it(tmp_path):
    before = UP + status("b", 0, True)
    store = interrupted(tmp_path, before, status("b", 600, True), OBJECTIVE)
    tables = report_from_stores(store, **period(0, END))
    for text in (str(tables), tables.to_html()):
        words = " ".join(text.split())
        for part in (
            "The status of a is unconfirmed.",
            "not listening for 1m 40s of this period",
            "some time is unknown for a, b.",
            "not listening from 2025-04-01 00:01:40 to 2025-04-01 00:03:20",
            "13m 20s of the observed time is unconfirmed",
            "without unconfirmed time, the verdict is undetermined",
            "monitor downtime left 8m 20s unknown",
        ):
            assert part in words
    assert tables.to_dict()["monitor_downtime"]["intervals"] == [
        {"start": "2025-04-01T00:01:40Z", "end": "2025-04-01T00:03:20Z"}
    ]
    done = availmon("report", "--store", store, "--from", T0, "--to", T0 + END, "--format", "csv")
    rows = csv.DictReader(io.StringIO(done.stdout))
    assert [each["unconfirmed_seconds"] for each in rows] == ["800", "0"]
    assert "The status of a is unconfirmed." in done.stderr
