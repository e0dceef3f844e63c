"""The daemon, `analyze` and the Python API accept and reject the same events."""

import json

import pytest

from monitor import Monitor
from monitor.reports import report_from_monitor
from tests.support.events import T0, json_lines, stretch
from tests.support.in_process import running
from tests.support.processes import availmon

CONFIG = {
    "ingest": {"max_connections": 2, "max_streams": 2},
    "connections": {"configured": {}, "gateway": {}},
    "services": {"path": {"all": ["configured"]}},
    "groups": {"exchange": {"calls": ["gateway"]}},
}


def alarm(name, signal):
    return {"connection": name, "type": "status", "time": T0, "up": True, "signal": signal}


FAILED_CALLS = {"type": "calls", "time": T0, "seconds": 60, "attempts": 90, "setup_failures": 45}
# Each event, and the reason for which it is rejected.
TABLE = [
    (stretch("stray-1", T0, 60), None),
    (stretch("stray-2", T0, 60), None),
    (stretch("stray-3", T0, 60), "too_many_connections"),
    (stretch("configured", T0, 60), None),
    (stretch("path", T0, 60, bad=True), "invalid"),
    (alarm("gateway", "AIS"), None),
    (alarm("gateway", "LMI"), None),
    ({"connection": "gateway", **FAILED_CALLS}, "too_many_streams"),
    ({"connection": "configured", "type": "loopback", "time": T0}, "invalid"),
    ({"connection": "configured", "type": "nonsense", "time": T0}, "invalid"),
]
EVENTS = [event for event, _ in TABLE]
REASONS = sorted(reason for _, reason in TABLE if reason)
PERIOD = {"from": str(T0), "to": str(T0 + 60)}


def assert_only_the_accepted_events_count(report):
    rows = report["connections"] + report["services"]
    assert {row["name"]: row["available_seconds"] for row in rows} == dict.fromkeys(
        ("configured", "gateway", "stray-1", "stray-2", "path"), 60
    )
    assert report["groups"][0]["partial_seconds"] == 0


async def test_the_daemon(tmp_path):
    async with running(tmp_path, T0, CONFIG) as live:
        await live.advance(60)
        answer = await live.post(EVENTS)
        await live.advance(10)
    assert sorted(error["reason"] for error in answer["errors"]) == REASONS
    flags = [f"--{key}={value}" for key, value in PERIOD.items()]
    done = availmon("report", "--store", tmp_path, *flags, "--format=json")
    assert_only_the_accepted_events_count(json.loads(done.stdout))


def test_the_python_api():
    monitor = Monitor(CONFIG)
    rejections = monitor.feed(EVENTS)
    assert [each[:2] for each in rejections] == [
        (position, reason) for position, (_, reason) in enumerate(TABLE, 1) if reason
    ]
    report = report_from_monitor(monitor, start=PERIOD["from"], end=PERIOD["to"])
    assert_only_the_accepted_events_count(report.to_dict())


@pytest.fixture
def analyze(tmp_path):
    (tmp_path / "config.yaml").write_text(json.dumps(CONFIG))
    words = ("analyze", "-", "--config", tmp_path / "config.yaml", "--format=json")
    return lambda events, *flags: availmon(*words, *flags, input=json_lines(events))


def test_analyze(analyze):
    report = json.loads(analyze(EVENTS).stdout)
    assert report["skipped_rows"] == len(REASONS)
    assert_only_the_accepted_events_count(report)


def test_analyze_strict_fails_on_an_event_that_names_a_service(analyze):
    done = analyze([stretch("configured", T0, 60), stretch("path", T0, 30, bad=True)], "--strict")
    assert (done.returncode, done.stdout) == (1, "")
    assert "'path' is a service" in done.stderr


def test_analyze_explains_a_file_whose_events_are_all_rejected(analyze):
    done = analyze([stretch("path", T0, 30, bad=True)])
    assert (done.returncode, done.stdout) == (1, "")
    assert "'path' is a service" in done.stderr
    assert "Traceback" not in done.stderr
