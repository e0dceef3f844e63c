"""The three commands as their users run them, on loopback."""

import asyncio
import json
import os
import re
import signal
import socket
import sqlite3
import subprocess
import time
from contextlib import closing, contextmanager
from unittest.mock import patch

import pytest

from monitor.daemon.embedded_probes import probe
from monitor.probes import stamp_packets
from tests.probes.making import need_pings
from tests.support.daemon import DaemonProcess, Scrape, request
from tests.support.in_process import running, stored_figures
from tests.support.processes import AVAILMON, availmon, wait_until


@contextmanager
def started(directory, *arguments):
    """Yield the process, and a function that waits for a pattern in its log."""
    log, address = directory / f"{arguments[0]}.log", f"availmon-test-{os.urandom(8).hex()}"
    with log.open("w") as file, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{address}")
        systemd.settimeout(60)
        environment = os.environ | {"NOTIFY_SOCKET": f"@{address}"}
        process = subprocess.Popen([*AVAILMON, *map(str, arguments)], stderr=file, env=environment)

        def wait_for_log(pattern):
            return wait_until(lambda: re.search(pattern, log.read_text()), 60, pattern)

        try:
            assert (systemd.recv(99), systemd.recv(99)) == (b"READY=1", b"WATCHDOG=1")
            yield process, wait_for_log
            process.terminate()
            assert process.wait(60) == 0
            assert "Traceback" not in log.read_text()
        finally:
            process.kill()
            process.wait()


def test_reflect_answers_only_allowed_senders(tmp_path):
    arguments = ("reflect", "--listen", "127.0.0.2:0", "--allow", "127.0.0.3")
    with started(tmp_path, *arguments) as (_, wait_for_log):
        address = "127.0.0.2", int(wait_for_log(r"reflecting on 127.0.0.2:(\d+)")[1])
        with (
            socket.socket(type=socket.SOCK_DGRAM) as other_sender,
            socket.socket(type=socket.SOCK_DGRAM) as allowed_sender,
        ):
            other_sender.bind(("127.0.0.4", 0))
            allowed_sender.bind(("127.0.0.3", 0))
            allowed_sender.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 77)
            allowed_sender.settimeout(60)
            other_sender.sendto(stamp_packets.request(0, time.time()), address)
            allowed_sender.sendto(bytes(13), address)
            allowed_sender.sendto(stamp_packets.request(5, time.time()) + b"padding", address)
            reply, source = allowed_sender.recvfrom(100)
            assert (source, reply[:4], reply[40], reply[44:]) == (address, bytes(4), 77, b"padding")
            with pytest.raises(BlockingIOError):
                other_sender.recv(100, socket.MSG_DONTWAIT)
        wait_for_log("a test packet has at least 14")
        taken = availmon("reflect", "--listen", f"127.0.0.2:{address[1]}", "--allow", "::1")
        assert (taken.returncode, "cannot listen on" in taken.stderr) == (1, True)


def test_probe_delivers_over_http_serves_metrics_and_reloads(tmp_path):
    need_pings()
    config = tmp_path / "probe.json"
    config.write_text(json.dumps({"probes": [{"ping": "127.0.0.1"}, {"ping": "127.0.0.2"}]}))
    with DaemonProcess(tmp_path / "central") as central:
        arguments = ("probe", "--config", config, "--http", central.url, "--spool", tmp_path / "s")
        with started(tmp_path, *arguments, "--listen", "127.0.0.1:0") as (process, wait_for_log):
            metrics = wait_for_log(r"listening on (\S+)")[1] + "/metrics"
            central.wait_for(lambda scrape: scrape("available", "127.0.0.2") == 1)
            second = availmon(*arguments)
            assert (second.returncode, "another probe uses" in second.stderr) == (1, True)

            browser = {"Host": "noc.example", "Accept-Language": "en"}
            refused = request(metrics, headers=browser)
            assert (refused.status, "http.allowed_hosts" in refused.text) == (403, True)
            assert request(metrics, headers={"Host": "noc.example"}).status == 200

            config.write_text("probes: [{ping: 127.0.0.1}, {pong: 1}]")
            process.send_signal(signal.SIGHUP)
            wait_for_log("reload failed")
            config.write_text(
                "probes: [{ping: 127.0.0.1}, {ping: localhost, family: ipv4}]\n"
                "http: {allowed_hosts: [noc.example]}"
            )
            process.send_signal(signal.SIGHUP)
            wait_for_log("probes: 1 started, 1 stopped")
            central.wait_for(lambda scrape: scrape("available", "localhost") == 1)
            own = Scrape(request(metrics, headers=browser).text)
            assert own("probe_loss_ratio", "localhost") == own("probe_events_dropped_total") == 0
            assert own("probe_loss_ratio", "127.0.0.2") is None
            assert own("probe_events_delivered_total") > 0


async def test_in_the_daemon_a_reload_keeps_a_probe_and_a_locked_store_loses_nothing(
    tmp_path, caplog
):
    need_pings()
    store, start = tmp_path / "store", int(time.time())
    probes = [{"ping": f"127.0.0.{number}"} for number in range(1, 51)]
    async with running(store, start, {"probes": probes}, components=[probe]) as monitor:
        daemon = monitor.daemon
        # Count the probes' messages. The daemon's commits also include those of its start.
        with patch.object(daemon.ingest, "deliver", wraps=daemon.ingest.deliver) as deliver:
            await monitor.until(lambda: deliver.call_count and daemon.ingest.accepted >= 50)
        assert deliver.call_count <= time.time() - start + 1
        await monitor.reload({"probes": probes[:1]})
        scrape = await monitor.scrape()
        assert scrape("probe_rtt_seconds", "127.0.0.1") > 0
        assert scrape("probe_rtt_seconds", "127.0.0.2") is None
        (path,) = (each.with_name(each.name[:-4]) for each in store.glob("*-wal"))
        with closing(sqlite3.connect(path, timeout=30)) as other_writer:
            other_writer.execute("BEGIN IMMEDIATE")
            locked = int(time.time())
            await asyncio.sleep(5)
            async with asyncio.timeout(30):
                while not (await monitor.scrape())("probe_backlog_bytes"):
                    await asyncio.sleep(0.1)
    # On a busy machine the process can stall. It then sends no pings, and logs that.
    stalled = sum(map(float, re.findall(r"no test packets were sent for (\S+) s", caplog.text)))
    figures = stored_figures(store, "127.0.0.1", locked, locked + 4)
    assert figures.available_seconds >= 4 - (stalled and stalled + 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["probe"], "nothing to measure"),
        (["probe", "--ping", "127.0.0.1"], "have no destination"),
        (["probe", "--mqtt", "http://127.0.0.1"], "must start with mqtt://"),
        (["run", "--ping", "127.0.0.1:80"], "without a port"),
        (["reflect", "--listen", "127.0.0.1"], "--allow"),
        (["reflect", "--listen", ":8620", "--allow", "::1"], "is not an IP address"),
        (["reflect", "--listen", "::1", "--allow", "127.0.0.1/8"], "has host bits set"),
    ],
)
def test_wrong_usage(arguments, message, tmp_path):
    done = availmon(*arguments, cwd=tmp_path)
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr
    assert not list(tmp_path.iterdir())
