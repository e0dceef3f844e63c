"""Time and peak memory of `availmon report` for a month of 10,000 connections.

Run with `python -m tests.benchmarks.month_report`. It fails if JSON takes over 5 s, or if a figure
is wrong. It also fails if the time per connection is over 50% higher for the whole network than for
a quarter of it.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

from tests.reports.making import DAY, link, make_store, window
from tests.support.processes import AVAILMON

OUTAGES = 4
MAX_SECONDS = 5
MAX_GROWTH = 1.5
CONFIG = {
    "defaults": {"objective": {"availability": "99.95%", "outages_per_year": 12}},
    "maintenance": [window("*", DAY, DAY + 7200, "upgrade")],
}


class Measured(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float


def fill(directory, connections):
    events = [
        event
        for number in range(connections)
        for event in link(
            f"link-{number}", 30 * DAY, *(((2 + 7 * n) * DAY + number, 60) for n in range(OUTAGES))
        )
    ]
    make_store(directory, events, CONFIG)


def measure(store, output, *options):
    command = [*AVAILMON, "report", "--store", store, "--month", "2025-04", *options]
    with output.open("wb") as file:
        started = time.perf_counter()
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=file).pid, 0)
    if status:
        sys.exit(f"{' '.join(map(str, command))} failed")
    cpu = usage.ru_utime + usage.ru_stime
    return Measured(time.perf_counter() - started, cpu, usage.ru_maxrss / 1024)


def main(arguments=()):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--connections", type=int, default=10_000)
    count = parser.parse_args(arguments).connections
    with tempfile.TemporaryDirectory() as scratch:
        whole, quarter, output = (Path(scratch, name) for name in ("whole", "quarter", "output"))
        # Fill the stores in other processes, because a child inherits its parent's peak memory.
        with ProcessPoolExecutor(2) as pool:
            list(pool.map(fill, (whole, quarter), (count, count // 4)))
        results = {}
        for label, store, *options in (
            ("one connection", whole, "--format=json", "--name=link-7"),
            ("table", whole),
            ("csv", whole, "--format=csv"),
            ("html", whole, "--format=html"),
            ("json, a quarter", quarter, "--format=json"),
            ("json", whole, "--format=json"),
        ):
            seconds, cpu, megabytes = results[label] = measure(store, output, *options)
            size = output.stat().st_size / 1e6
            cost = f"{seconds:5.1f} s {cpu:5.1f} s CPU {megabytes:5.0f} MB"
            print(f"{label:16} {cost}, wrote {size:.1f} MB")
        downtime = json.loads(output.read_bytes())["network"]["unavailable_seconds"]
    growth = results["json"].cpu_seconds / (4 * results["json, a quarter"].cpu_seconds)
    print(f"time per connection, whole to quarter: {growth:.2f}")
    if downtime != count * OUTAGES * 60:
        sys.exit(f"the downtime is wrong: {downtime} s")
    if growth > MAX_GROWTH or results["json"].seconds > MAX_SECONDS * max(1, count / 10_000):
        sys.exit("the report is too slow")


if __name__ == "__main__":
    main(sys.argv[1:])
