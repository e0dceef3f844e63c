"""A small probe: 100 connections at one event a second, and then none."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from monitor.core.times import DAY
from tests.benchmarks.measuring import conclude, cpu_seconds, peak_megabytes, show
from tests.benchmarks.scraping import fetch
from tests.benchmarks.traffic import Traffic
from tests.support.daemon import DaemonProcess
from tests.support.mosquitto import Mosquitto

SECONDS = 120  # one checkpoint


def measure(daemon: DaemonProcess, what: str) -> None:
    pid = daemon.process.pid
    cpu, written = cpu_seconds(pid), psutil.Process(pid).io_counters().write_bytes
    for _ in range(SECONDS // 30):
        fetch(daemon.url)
        time.sleep(30)
    written = psutil.Process(pid).io_counters().write_bytes - written
    show(f"{what}: share of a core", 100 * (cpu_seconds(pid) - cpu) / SECONDS, "%", 2)
    show(f"{what}: written to disk a day", written * DAY / SECONDS / 2**20, "MB")


def main() -> None:
    with (
        TemporaryDirectory() as scratch,
        Mosquitto(Path(scratch)) as broker,
        DaemonProcess(Path(scratch), {"mqtt": {"url": broker.url}}) as daemon,
    ):
        with Traffic(broker.port, "loopback", 100):
            time.sleep(10)
            fetch(daemon.url, "/")
            measure(daemon, "100 events a second")
        measure(daemon, "no events")
        show("peak memory", peak_megabytes(daemon.process.pid), "MB", 80)


if __name__ == "__main__":
    main()
    conclude()
