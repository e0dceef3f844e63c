"""The systemd units: checked by systemd-analyze, and their commands run directly."""

import os
import re
import shlex
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from tests.deploy import shipped
from tests.support.daemon import request
from tests.support.processes import free_port, wait_until

UNITS = sorted(path.name for path in (shipped.DEPLOY / "systemd").glob("*.service"))
INSTALLED = {"/opt/availmon/bin/availmon": f"{sys.executable} -m monitor"}


def unit_errors(directory, name, text):
    """systemd-analyze exits 0 on an unknown key, so return its output lines about the unit."""
    (directory / name).write_text(text)
    output = shipped.run("systemd-analyze", "verify", directory / name)
    return [line for line in output.splitlines() if name in line]


@pytest.mark.parametrize("name", UNITS)
def test_systemd_finds_no_error_and_little_exposure(tmp_path, name):
    text = shipped.rewritten(f"systemd/{name}", INSTALLED)
    assert unit_errors(tmp_path, name, text) == []
    shipped.run("systemd-analyze", "security", "--offline=true", "--threshold=20", tmp_path / name)
    for user in re.findall(r"^User=(.+)", text, re.M):
        assert f"u {user} " in (shipped.DEPLOY / "systemd/sysusers.conf").read_text()


def test_a_misspelt_key_would_be_noticed(tmp_path):
    text = shipped.rewritten("systemd/availmon.service", INSTALLED | {"ProtectHome": "ProtectHom"})
    (error,) = unit_errors(tmp_path, "availmon.service", text)
    assert "ProtectHom" in error


@contextmanager
def service(name, log, changes):
    """Start the unit's command, and check that it notifies, reloads and stops correctly."""
    text = shipped.rewritten(f"systemd/{name}.service", INSTALLED | changes)
    assert "\nType=notify\n" in text
    assert "\nWatchdogSec=" in text
    (command,) = re.findall(r"^ExecStart=(.+)", text, re.M)
    # Not under tmp_path, which can be too long for a socket's address.
    with (
        TemporaryDirectory() as short,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
        log.open("w") as output,
    ):
        systemd.bind(f"{short}/notify")
        systemd.settimeout(0.1)
        environment = {**os.environ, "NOTIFY_SOCKET": f"{short}/notify"}
        process = subprocess.Popen(shlex.split(command), stderr=output, env=environment)

        def notified(word):
            try:
                return word in systemd.recv(1000).decode()
            except TimeoutError:
                assert process.poll() is None, log.read_text()

        try:
            wait_until(lambda: notified("READY=1"), 120, f"{name} to be ready")
            yield
            wait_until(lambda: notified("WATCHDOG=1"), what=f"{name} to feed the watchdog")
            if reloads := re.findall(r"^ExecReload=(.+)", text, re.M):
                for line in reloads:
                    program, *words = shlex.split(line.replace("$MAINPID", str(process.pid)))
                    shipped.run(Path(program), *words)
                wait_until(lambda: "reloaded" in log.read_text(), what=f"{name} to reload")
            process.send_signal(signal.SIGTERM)
            assert process.wait(60) == 0, log.read_text()
        finally:
            process.kill()
            process.wait()


def test_a_probe_measures_a_reflector_and_the_monitor_receives_the_events(tmp_path):
    secrets = shipped.make_secrets(tmp_path / "secrets", "porto")
    token = shipped.bearer(secrets)
    port = free_port()
    with ExitStack() as running:
        start = running.enter_context
        broker = start(shipped.ShippedBroker(tmp_path / "broker", secrets))
        monitor = shipped.monitor(tmp_path / "monitor", broker)
        probe = {
            "mqtts://broker.example.net:8883": broker.url,
            "/etc/availmon-probe": secrets,
            "ping: 192.0.2.9": f"stamp: 127.0.0.1, port: {port}",
        }
        (tmp_path / "probe.yaml").write_text(shipped.rewritten("systemd/probe.yaml", probe))
        units = {
            "availmon": {
                "/etc/availmon/availmon.yaml": monitor.config_path,
                "/var/lib/availmon": monitor.store,
            },
            "availmon-reflect": {"$OPTIONS": f"--listen 127.0.0.1:{port} --allow 127.0.0.1/32"},
            "availmon-probe": {
                "/etc/availmon-probe": tmp_path,
                "/var/lib/availmon-probe": tmp_path / "spool",
            },
        }
        assert sorted(f"{name}.service" for name in units) == UNITS
        for name, changes in units.items():
            start(service(name, tmp_path / f"{name}.log", changes))
        url = re.search(r"listening on (\S+)", (tmp_path / "availmon.log").read_text())[1]
        available = 'availmon_available{connection="porto-lisbon"} 1'
        wait_until(lambda: available in request(f"{url}/metrics", headers=token).text)
