"""`availmon run` and `availmon retire` as commands."""

import os
import subprocess
import time

from tests.support.daemon import DaemonProcess
from tests.support.events import ses
from tests.support.processes import AVAILMON, availmon, free_port


def test_a_daemon_on_http_alone_from_start_to_stop(tmp_path):
    start = int(time.time()) - 100
    name = "a\n\x1b[2Jforged"
    with DaemonProcess(tmp_path) as daemon:
        assert daemon.post(ses(name, start, "." * 20 + "x" * 12 + "." * 10)).status == 200
        daemon.kill()
        daemon.start()
        assert daemon.scrape().counters(name) == (30, 12, 1)
        assert "\x1b" not in daemon.log()

        second = availmon("run", "--store", daemon.store, "--listen", "127.0.0.1:0")
        assert second.returncode == 1
        assert f"in use by another availmon (process {daemon.process.pid})" in second.stderr
        address = daemon.url.removeprefix("http://")
        third = availmon("run", "--store", tmp_path / "other", "--listen", address)
        assert third.returncode == 1
        assert third.stderr.startswith(f"availmon: cannot listen on {address}: Address already")

        assert availmon("retire", name, "--store", daemon.store).returncode == 0
        daemon.wait_for(lambda scrape: scrape("outages_total", name) is None)
        assert daemon.stop() == 0
        assert daemon.report()["connections"][0]["unavailable_seconds"] == 12


def test_the_demo_is_labelled_and_leaves_nothing_behind(tmp_path):
    daemon = DaemonProcess(tmp_path)
    daemon.arguments = ["--demo", "--listen", "127.0.0.1:0"]
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    daemon.start(cwd=scratch, env={**os.environ, "TMPDIR": str(scratch)})
    try:
        scrape = daemon.scrape()
        assert len(list(scratch.iterdir())) == 1
    finally:
        assert daemon.stop() == 0
    labels = {"simulated": "true", "site": "madrid", "customer": "acme"}
    assert scrape("connection_info", "demo-pvc-17", kind="connection", **labels) == 1
    assert scrape("available_seconds_total", "demo-pvc-17") > 27 * 86400
    assert list(scratch.iterdir()) == []


def test_the_demo_refuses_a_real_store(tmp_path):
    done = availmon("run", "--demo", "--store", tmp_path)
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])


def test_an_unread_log_pipe_does_not_block_the_daemon(tmp_path):
    port = free_port()
    daemon = DaemonProcess(tmp_path, {"http": {"listen": f"127.0.0.1:{port}"}})
    command = [*AVAILMON, "run", "--config", daemon.config_path]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as daemon.process:
        try:
            assert b"listening" in daemon.process.stderr.readline()
            daemon.url, start = f"http://127.0.0.1:{port}", int(time.time()) - 100
            daemon.post([ses(f"{number:0>100}", start, ".")[0] for number in range(2000)])
            assert daemon.scrape()("connections") == 2000
            assert daemon.stop() == 0
        finally:
            daemon.kill()


def test_errors_do_not_go_to_standard_output_when_standard_error_is_closed(tmp_path):
    done = availmon("retire", "a", "--store", tmp_path, preexec_fn=lambda: os.close(2))
    assert (done.returncode, done.stdout) == (1, "")
