import json
import re
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd
import pytest

import monitor as package
from monitor import AvailmonError, Figures, Monitor, Outage

T0 = 1_767_225_600
DOCS = Path(__file__).parents[1] / "docs"


def ses(at, seconds=1, bad=False, connection="a", **fields):
    event = {"connection": connection, "type": "ses", "time": T0 + at, "seconds": seconds}
    return event | {"ses": bad, **fields}


def monitor_of(events, config=None, now=T0 + 1000):
    monitor = Monitor(config, clock=lambda: now)
    assert monitor.feed(events) == []
    return monitor


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def test_the_documented_example_prints_what_it_says(capsys):
    [example] = blocks("python-api.md", "python")
    exec(example, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*  # (.*)", example)


def test_the_documented_events_are_valid_and_count_a_devices_unavailable_seconds():
    lines = "".join(blocks("events.md", "json")).splitlines()
    monitor = monitor_of(map(json.loads, lines))
    assert monitor.figures("e1-12").unavailable_seconds == 47


def test_every_public_name_can_be_imported():
    assert all(getattr(package, name) for name in package.__all__)
    assert not hasattr(package, "Engine")


def test_figures_name_each_outage_and_its_cause():
    monitor = monitor_of([ses(0, 100), ses(20, 15, True, direction="reverse")])
    outage = Outage(T0 + 20, T0 + 35, 15, (("ses", "reverse", ""),))
    assert monitor.figures("a", end=T0 + 35) == Figures(20, 15, outages=(outage,))


def test_feeding_and_asking_may_alternate():
    monitor = monitor_of(ses(0, 9, True))
    assert monitor.figures("a").outage_count == 0
    monitor.feed(ses(9, 1, True))
    assert monitor.figures("a").unavailable_seconds == 10


def test_rejections_are_returned_and_the_rest_is_kept():
    config = {
        "ingest": {"max_connections": 1, "max_streams": 1},
        "connections": {"a": {}},
        "services": {"chain": {"all": ["a"]}},
    }
    monitor = Monitor(config)
    rejections = monitor.feed(
        [
            ses(0),
            ses(1, time=None),
            "ses",
            ses(1, time=datetime(2026, 1, 1)),  # noqa: DTZ001
            ses(1, connection="b"),
            ses(1, direction="forward"),
            ses(1, connection="chain"),
            ses(1),
        ]
    )
    assert [each[:2] for each in rejections] == [
        (2, "no_time"),
        (3, "invalid"),
        (4, "invalid"),
        (5, "too_many_connections"),
        (6, "too_many_streams"),
        (7, "invalid"),
    ]
    assert monitor.figures("a").available_seconds == 2


def test_the_rows_of_a_data_frame_can_be_fed():
    frame = pd.DataFrame([ses(0, 10), ses(10, 10, blocks=10, errored_blocks=5)])
    frame["time"] = pd.to_datetime(frame["time"], unit="s", utc=True)
    assert monitor_of(frame.to_dict("records")).figures("a").availability_ratio == 0.5


@pytest.mark.parametrize(
    "start",
    [T0 + 10, (T0 + 10) * 1000, "2026-01-01T01:00:10+01:00", datetime.fromtimestamp(T0 + 10, UTC)],
)
def test_a_time_may_be_spelled_in_any_way(start):
    assert monitor_of(ses(0, 100)).figures("a", start).available_seconds == 90


def test_times_may_start_at_zero():
    monitor = monitor_of({"connection": "a", "type": "reply", "time": at} for at in (0, 1, 30))
    assert monitor.figures("a").outages[0].start == 2


def test_time_after_the_clock_is_unknown():
    status = {"connection": "a", "type": "status", "time": T0, "up": True}
    figures = monitor_of(status, now=T0 + 40).figures("a", T0, T0 + 100)
    assert (figures.available_seconds, figures.unknown_seconds) == (40, 60)


def test_a_configuration_file_gives_services_and_silent_connections(tmp_path):
    path = tmp_path / "availmon.yaml"
    path.write_text("connections: {a: {}, b: {}}\nservices: {pair: {any: [a, b]}}\n")
    monitor = monitor_of(ses(0, 100), path)
    assert monitor.names() == ["a", "b", "pair"]
    assert monitor.figures("pair").availability_ratio == 1
    assert monitor.figures("b").availability_ratio is None


@pytest.mark.parametrize(
    ("misuse", "words"),
    [
        (lambda monitor: monitor.figures("b"), "no connection or service"),
        (lambda monitor: monitor.figures("a", T0 + 5, T0), "ends before it starts"),
        (lambda monitor: monitor.figures("a", "noon"), "not a time"),
        (lambda monitor: monitor.feed('{"connection": "a"}'), "json.loads"),
        (lambda monitor: Monitor({"defualts": {}}), "defaults"),
        (lambda monitor: Monitor("no-such-file.yaml"), "no-such-file.yaml"),
    ],
)
def test_misuse_is_explained(misuse, words):
    with pytest.raises(AvailmonError, match=words):
        misuse(monitor_of(ses(0)))


def test_figures_of_a_service_follow_new_events_and_the_clock():
    start = now = 1_800_000_000
    config = {"connections": {"a": {}}, "services": {"s": {"all": ["a"]}}}
    monitor = Monitor(config, clock=lambda: now)
    event = {"connection": "a", "type": "ses", "time": start, "seconds": 100}
    monitor.feed(event)
    for elapsed, available in ((40, 40), (70, 70), (10**6, 100), (20, 20), (10**6, 100)):
        now = start + elapsed
        assert monitor.figures("s", start, start + 100).available_seconds == available
    monitor.feed(event | {"seconds": 30, "ses": True})
    assert monitor.figures("s", start, start + 100).available_seconds == 70
