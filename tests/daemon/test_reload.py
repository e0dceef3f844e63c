"""Reloading the configuration."""

import json
import signal
import socket
import time
from os import environ

from tests.support.daemon import DaemonProcess
from tests.support.events import T0, json_lines, ses, stretch
from tests.support.in_process import running, stored_figures
from tests.support.processes import wait_until

BURST = "." * 20 + "x" * 5 + "." * 25


async def test_a_reload_affects_only_what_changed(tmp_path):
    async with running(tmp_path, T0 + 200, crash=True) as live:
        await live.post(ses("a", T0, BURST) + ses("b", T0, "." * 44 + "x" * 6))
        await live.reload(
            {
                "connections": {"a": {"ses": {"enter": 3}, "labels": {"site": "x"}}, "b": {}},
                "services": {"both": {"all": ["a", "b"]}},
            }
        )
        await live.post(ses("a", T0 + 50, BURST) + ses("b", T0 + 50, "x" * 4 + "." * 46))
        scrape = await live.scrape()
    assert scrape.counters("a") == (95, 5, 1)
    assert scrape.counters("b") == (90, 10, 1)
    assert scrape.counters("both") == (85, 15, 2)
    assert scrape("connection_info", "a", kind="connection", site="x") == 1
    assert [o.start - T0 for o in stored_figures(tmp_path, "a", T0, T0 + 100).outages] == [70]


async def test_a_reload_that_partly_fails_changes_nothing(tmp_path, caplog):
    async with running(tmp_path, T0) as live:
        await live.reload({"connections": {"new": {}}, "http": {"token_file": tmp_path / "none"}})
        scrape = await live.scrape()
    assert (scrape("config_last_reload_successful"), scrape("outages_total", "new")) == (0, None)
    assert "cannot read the secret" in caplog.text


def test_sighup_json_logs_and_readiness_notification(tmp_path, broker):
    start = int(time.time()) - 100
    config = {"log": {"format": "json"}}
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0availmon-test-{broker.port}")
        systemd.settimeout(30)
        daemon = DaemonProcess(tmp_path, config)
        daemon.start(env={**environ, "NOTIFY_SOCKET": f"@availmon-test-{broker.port}"})
        try:
            assert {systemd.recv(100), systemd.recv(100)} == {b"READY=1", b"WATCHDOG=1"}
            daemon.configure({**config, "defaults": {"sess": {}}})
            daemon.process.send_signal(signal.SIGHUP)
            daemon.wait_for(lambda scrape: scrape("config_last_reload_successful") == 0)

            daemon.configure({**config, "mqtt": {"url": broker.url}})
            daemon.process.send_signal(signal.SIGHUP)
            scrape = daemon.wait_for(lambda scrape: scrape("mqtt_connected") == 1)
            assert scrape("config_last_reload_successful") == 1
            broker.publish("availmon/events/x", json_lines(ses("a", start, "x" * 10)))
            wait_until(lambda: '"state"' in daemon.log())
        finally:
            assert daemon.stop() == 0
    lines = [json.loads(line) for line in daemon.log().splitlines()]
    assert any("did you mean ses" in line["message"] for line in lines)
    changes = [(x["connection"], x["state"], x["causes"]) for x in lines if "state" in x]
    assert changes == [("a", "unavailable", ["ses"])]


async def test_new_rules_apply_to_a_connections_backlog_but_not_to_its_history(tmp_path):
    status = {
        "connection": "held",
        "type": "status",
        "time": T0,
        "up": True,
        "direction": "forward",
    }
    async with running(tmp_path, T0 + 3000, crash=True) as live:
        await live.post([status, stretch("lagging", T0, 100), stretch("current", T0, 3000)])
        await live.reload({"defaults": {"ses": {"enter": 3}, "bidirectional": True}})
        await live.post(ses("lagging", T0 + 100, BURST))
    assert stored_figures(tmp_path, "held", T0, T0 + 3100).available_seconds == 3000
    assert stored_figures(tmp_path, "lagging", T0, T0 + 3000).unavailable_seconds == 5
