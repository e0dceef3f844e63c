import asyncio
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from aiohttp import ClientPayloadError, web
from aiohttp.test_utils import TestClient, TestServer

from monitor.web.api import report_routes
from monitor.web.context import DAEMON
from tests.reports.making import row
from tests.support.daemon import DaemonProcess
from tests.support.processes import availmon

START = int(time.time()) - 2000
PERIOD = f"from={START}&to={START + 1000}"
MAINTENANCE = "/api/v1/maintenance"


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with DaemonProcess(tmp_path_factory.mktemp("daemon")) as process:
        for name in ("a", "b", "--help"):
            good = {"connection": name, "type": "ses", "time": START, "seconds": 1000, "ses": False}
            bad = good | {"time": START + 100, "seconds": 50, "ses": True}
            assert process.post([good, bad]).status == 200
        yield process


def test_the_route_gives_what_the_command_prints_and_the_daemon_does_not_load_pandas(daemon):
    answer = daemon.get(f"/api/v1/report?{PERIOD}&by=day&all=true")
    assert answer.headers["Content-Type"] == "application/json; charset=utf-8"
    assert answer.json() == daemon.report("--from", START, "--to", START + 1000, "--by", "day")
    answer = daemon.get(f"/api/v1/report?{PERIOD}&format=csv&rows=outages&name=--help")
    assert answer.headers["Content-Type"].startswith("text/csv")
    assert [line.split(",")[0] for line in answer.text.splitlines()] == ["name", "'--help"]
    maps = psutil.Process(daemon.process.pid).memory_maps()
    assert not [each.path for each in maps if "pandas" in each.path]


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("store=elsewhere", "'store' is not a parameter"),
        ("config=file.yaml", "'config' is not a parameter"),
        ("format=pdf", "format: write one of"),
        ("month=2026-01&month=2026-02", "twice"),
        ("name=%00", "NUL"),
        ("all=yes", "all: write true or false"),
        ("month=--version", "month: '--version' is not a month"),
        ("from=2026-01-01T01:00:00+01:00&to=2026-01-01", "from 2026-01-01T00:00:00Z to"),
    ],
)
def test_a_bad_parameter_gets_400(daemon, query, message):
    answer = daemon.get(f"/api/v1/report?{query}")
    assert answer.status == 400
    assert message in answer.json()["error"]


@pytest.mark.parametrize(
    ("value", "options"), [("true", ["--all"]), ("", ["--all"]), ("false", [])]
)
def test_the_parameter_all_becomes_a_flag_without_a_value(value, options):
    assert report_routes.options_from([("all", value)], ["all"]) == options


def test_maintenance_entered_after_an_outage_changes_the_figures_and_no_counter(daemon):
    before = daemon.wait_for(lambda scrape: scrape.counters("a") == (950, 50, 1))
    entry = {"connections": ["a", "z"], "start": START + 90, "duration": 70, "reason": "swap"}
    answer = daemon.post(entry | {"author": "noc"}, MAINTENANCE)
    added = answer.json()
    assert (answer.status, added["added_by"]) == (201, "noc (http 127.0.0.1)")
    assert ["'z' matches no" in warning for warning in added["warnings"]] == [True]
    after = daemon.scrape()
    assert after("availability_ratio", "a", window="24h") == 1
    assert after.counters("a") == before.counters("a")
    a = row(daemon.get(f"/api/v1/report?{PERIOD}").json(), "a")
    assert (a["outages"], a["excluded_outages"][0]["unavailable_seconds"]) == ([], 50)

    path = f"{MAINTENANCE}/{added['id']}"
    assert (
        daemon.get(f"{path}?reason=mistake", method="DELETE").json()["removal_reason"] == "mistake"
    )
    assert daemon.scrape()("availability_ratio", "a", window="24h") == 0.95
    assert daemon.get(path, method="DELETE").status == 404
    for query, is_listed in (("", False), ("?all=true", True)):
        listed = daemon.get(MAINTENANCE + query).json()["maintenance"]
        assert (added["id"] in [each["id"] for each in listed]) is is_listed


def test_the_daemon_applies_maintenance_added_by_the_command(daemon):
    when = ("--start", START + 2000, "--duration", "1d", "--reason", "work")
    assert availmon("maintenance", "add", "b", *when, "--store", daemon.store).returncode == 0
    daemon.wait_for(lambda scrape: scrape("excluded", "b") == 1)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (b"[]", "is not a JSON object"),
        (b"\xff{", "is not a JSON object"),
        ({"connections": "a", "start": "now", "duration": "1h"}, "reason: give a reason"),
        ({"connections": "a", "start": [], "duration": "1h", "reason": "r"}, "start: a list"),
        ({"connections": "a", "start": "now", "duration": "1h", "raeson": "r"}, "mean reason?"),
        ({"connections": "a", "start": "now", "duration": "1h", "author": 5}, "author: write"),
    ],
)
def test_bad_maintenance_gets_400(daemon, body, message):
    answer = daemon.post(body, MAINTENANCE)
    assert answer.status == 400
    assert message in answer.json()["error"]


@pytest.fixture
async def client(monkeypatch, tmp_path):
    """Serve only the report route, one report at a time. `client.child(code)` sets the child."""
    monkeypatch.setattr(report_routes, "_report_slots", asyncio.Semaphore(1))
    app = web.Application()
    app[DAEMON] = SimpleNamespace(durable_state=SimpleNamespace(directory=tmp_path))
    app.add_routes(report_routes.routes)
    async with TestClient(TestServer(app)) as client:
        client.child = lambda code: monkeypatch.setattr(
            report_routes, "COMMAND", (sys.executable, "-c", code)
        )
        yield client


def children_for(directory: Path):
    found = psutil.Process().children()
    return [child for child in found if f"--store={directory}" in _command_of(child)]


def _command_of(process):
    try:
        return process.cmdline()
    except psutil.Error:
        return []


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.02)


async def test_concurrent_reports_are_limited_and_stop_when_the_client_disconnects(
    client, monkeypatch, tmp_path
):
    monkeypatch.setattr(report_routes, "QUEUE_SECONDS", 0.05)
    client.child("import time; time.sleep(100)")
    first = asyncio.ensure_future(client.get("/api/v1/report"))
    await until(lambda: children_for(tmp_path))
    assert (await client.get("/api/v1/report")).status == 503
    first.cancel()
    await until(lambda: not children_for(tmp_path) and not report_routes._report_slots.locked())


async def test_a_report_that_takes_too_long_is_ended(client, monkeypatch, tmp_path):
    monkeypatch.setattr(report_routes, "REPORT_SECONDS", 0.1)
    client.child("import time; time.sleep(100)")
    assert (await client.get("/api/v1/report")).status == 504
    assert not children_for(tmp_path)


async def test_a_failed_report_never_looks_complete(client):
    answer = await client.get("/api/v1/report")
    assert answer.status == 500
    assert "there is no store" in (await answer.json())["error"]
    client.child("print('name,'); raise SystemExit(1)")
    with pytest.raises(ClientPayloadError):
        await (await client.get("/api/v1/report")).read()
