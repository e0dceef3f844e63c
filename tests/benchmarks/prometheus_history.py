"""`availmon analyze --prometheus` and `import` on a month of 100 targets at 15 s.

Run with `python -m tests.benchmarks.prometheus_history [DAYS]`. It fills a real Prometheus. Each
command must take at most twice as long as fetching and parsing the same samples, and under 500 MB.
"""

import gzip
import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from http.client import HTTPConnection
from pathlib import Path

import numpy as np

from tests.benchmarks.measuring import conclude, show
from tests.support.daemon import request
from tests.support.processes import AVAILMON
from tests.support.prometheus import Prometheus
from tests.support.remote_write import HEADERS, field, packed

TARGETS, INTERVAL, HOUR, DAY = 100, 15, 3600, 86400


def hour_of_samples(start, target):
    """Each day has an outage of a minute and three single failures. Every tenth target has stamps
    that jitter around a whole second."""
    seconds = np.arange(start, start + HOUR, INTERVAL)
    number = seconds % DAY // INTERVAL
    failed = (number // 4 == 10 + target) | np.isin(number, (2000, 3000, 4000))
    stamps = 1000 * seconds + (500 if target % 10 else np.random.randint(-3, 4, len(seconds)))
    rows = np.empty((len(seconds), 18), np.uint8)
    rows[:, :3], rows[:, 11] = (0x12, 16, 0x09), 0x10
    rows[:, 3:11] = (~failed).astype("<f8").view(np.uint8).reshape(-1, 8)
    for place in range(6):
        rows[:, 12 + place] = stamps >> 7 * place & 127 | 128 * (place < 5)
    labels = {"__name__": "probe_success", "instance": f"target-{target}", "job": "icmp"}
    pairs = (field(1, field(1, k.encode()) + field(2, v.encode())) for k, v in labels.items())
    return field(1, b"".join(pairs) + rows.tobytes())


def fetch_and_parse(address, start, end):
    started, count = time.monotonic(), 0
    connection = HTTPConnection(address)
    for until in range(start + DAY, end + 1, DAY):
        path = f"/api/v1/query?query=probe_success[1d]&time={until}"
        connection.request("GET", path, headers={"Accept-Encoding": "gzip"})
        answer = json.loads(gzip.decompress(connection.getresponse().read()))
        count += sum(len(each["values"]) for each in answer["data"]["result"])
    return time.monotonic() - started, count


def timed(*arguments):
    started = time.monotonic()
    with subprocess.Popen([*AVAILMON, *map(str, arguments)], stdout=subprocess.PIPE) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    assert not status
    return time.monotonic() - started, usage.ru_maxrss / 1024, output


def main(days=30):
    end = int(time.time()) // DAY * DAY
    start = end - days * DAY
    flags = ("--web.enable-remote-write-receiver", "--storage.tsdb.retention.time=2y")
    with tempfile.TemporaryDirectory() as folder, Prometheus(Path(folder), {}, *flags) as server:
        for hour in range(start, end, HOUR):
            body = packed(b"".join(hour_of_samples(hour, target) for target in range(TARGETS)))
            assert request(f"{server.url}/api/v1/write", "POST", body, HEADERS[1]).status == 204
        # In another process, because a child's peak memory starts at that of its parent.
        with ProcessPoolExecutor(1) as pool:
            passes = [pool.submit(fetch_and_parse, server.address, start, end) for _ in range(2)]
        # Prometheus may still be compacting in the first pass.
        baseline, count = min(each.result() for each in passes)
        show(f"fetching and parsing {count:,} samples", baseline, "s")
        source = ("--prometheus", server.url, "--from", start, "--to", end)
        for command in (("analyze", "--format", "json"), ("import", "--store", f"{folder}/store")):
            seconds, megabytes, output = timed(*command, *source)
            show(command[0], seconds, "s")
            show("  as a multiple of fetching and parsing", seconds / baseline, at_most=2)
            show("  peak memory", megabytes, "MB", at_most=500)
            if command[0] == "analyze":
                assert {row["outage_count"] for row in json.loads(output)["connections"]} == {days}
    conclude()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
