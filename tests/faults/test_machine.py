"""A full disk, a locked or damaged store, and a clock that jumps."""

import sqlite3
import subprocess
import time
from contextlib import closing, suppress
from pathlib import Path

import pytest

from tests.faults.trial import SOAK, Trial
from tests.support.processes import availmon, wait_until
from tests.support.tools import require


def check_while_unwritable(trial, broker, seconds):
    """While the store cannot be written, nothing is acknowledged, and scrapes still work."""
    trial.publish(broker, trial.next(60))
    wait_until(lambda: trial.get("/-/ready").status == 503, what="the daemon to report not ready")
    first = trial.scrape()
    deadline = time.monotonic() + seconds
    while True:
        assert trial.post(trial.messages[-1]).status == 503
        scrape = trial.scrape()
        assert (scrape("store_writable"), scrape("events_total")) == (0, first("events_total"))
        if time.monotonic() > deadline:
            return


def recover(trial, broker):
    wait_until(lambda: trial.get("/-/ready").status == 200, what="the daemon to recover")
    trial.publish(broker, trial.next())
    trial.catch_up(broker)
    trial.verdict()


@pytest.mark.parametrize("killed_meanwhile", [False, True])
def test_a_locked_database(tmp_path, broker, killed_meanwhile):
    with Trial(tmp_path, {"mqtt": {"url": broker.url}}) as trial:
        trial.publish(broker, trial.next(50))
        trial.catch_up(broker)
        with closing(
            sqlite3.connect(trial.store / "availmon.db", 30, isolation_level=None)
        ) as tool:
            tool.execute("BEGIN EXCLUSIVE")
            check_while_unwritable(trial, broker, 10 if SOAK else 0)
            if killed_meanwhile:  # any message acknowledged too early would now be lost
                trial.kill()
        if killed_meanwhile:
            trial.start()
        recover(trial, broker)


def test_a_full_disk(tmp_path, broker):
    unshare = [require("unshare"), "--mount", "--map-root-user"]
    if subprocess.run([*unshare, "true"], capture_output=True).returncode:
        pytest.skip("a small test disk needs a mount namespace, which is not allowed here")
    trial = Trial(tmp_path, {"mqtt": {"url": broker.url}})
    trial.store.mkdir()
    mount = 'mount -t tmpfs -o size=16m small "$0" && exec "$@"'
    plain, trial.prefix = trial.prefix, [*unshare, "sh", "-c", mount, trial.store, *trial.prefix]
    with trial:
        disk = Path(f"/proc/{trial.process.pid}/root{trial.store}")
        trial.publish(broker, trial.next(50))
        trial.catch_up(broker)
        with suppress(OSError), (disk / "filler").open("wb") as filler:
            for _ in range(17):
                filler.write(bytes(2**20))
        check_while_unwritable(trial, broker, 30 if SOAK else 0)
        assert "disk is full" in trial.log()
        (disk / "filler").unlink()
        target = f"--target={trial.process.pid}"
        trial.prefix = [
            require("nsenter"),
            target,
            "--user",
            "--mount",
            "--preserve-credentials",
            *plain,
        ]
        recover(trial, broker)


def test_a_damaged_store_is_refused_by_every_command(tmp_path):
    with Trial(tmp_path) as trial:
        trial.send(trial.next(60))
        trial.stop()
        trial.start()
        trial.send(trial.next())
    path = trial.store / "availmon.db"
    with path.open("r+b") as file:
        file.seek(8192)
        file.write(b"\xa5" * (path.stat().st_size - 8192))
    files = [path, trial.store / "availmon.db-wal"]
    before = [file.read_bytes() for file in files]
    for command in (["run"], ["report"], ["backup", tmp_path / "copy"], ["retire", "pvc-0"]):
        done = availmon(*command, "--config", trial.config_path)
        assert (done.returncode, done.stderr.count("\n")) == (1, 1), done.stderr
        assert "is damaged" in done.stderr
    assert [file.read_bytes() for file in files] == before


def test_a_clock_that_jumps_forward_and_backward(tmp_path):
    steps = [-3600, 0, 3 * 86400, 0, -90, 600] * (3 if SOAK else 1)
    with Trial(tmp_path) as trial:
        share = len(trial.messages) // len(steps)
        for number, offset in enumerate(steps):
            trial.control(clock_offset=offset)
            trial.send([[event for message in trial.next(share) for event in message]])
            scrape = trial.scrape()
            ratios = [v for (name, _), v in scrape.samples.items() if name.endswith("_ratio")]
            assert min(ratios) >= 0
            assert max(ratios) <= 1
            if number == 3:
                assert "clock skew" in trial.log()
                trial.kill()
                trial.start()
        trial.send(trial.next())
        trial.verdict()
