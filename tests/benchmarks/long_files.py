"""Peak memory and time of `availmon analyze` on 1 and 10 million events.

Run with `python -m tests.benchmarks.long_files`. It fails if a run takes over 500 MB, if the time
per event grows by over half, or if a figure is wrong.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

T0 = 1735689600
CONNECTIONS = 100
MAX_MEGABYTES = 500
MAX_GROWTH = 1.5


class Measured(NamedTuple):
    cpu_seconds: float
    megabytes: float


def is_bad(second):
    return 500 <= second % 1000 < 520


def events(seconds):
    return ((f"link-{n}", T0 + s, is_bad(s)) for s in seconds for n in range(CONNECTIONS))


def json_lines(count, order=1):
    for name, time, bad in events(range(count // CONNECTIONS)[::order]):
        yield f'{{"connection":"{name}","type":"ses","time":{time},"ses":{str(bad).lower()}}}\n'


def table(count):
    yield "connection,type,time,ses\n"
    for name, time, bad in events(range(count // CONNECTIONS)):
        yield f"{name},ses,{time},{bad}\n"


def ping_log(count):
    for second in range(count):
        if not is_bad(second):
            sequence = (second + 1) % 65536
            yield f"[{T0 + second}.5] 64 bytes from 192.0.2.1: icmp_seq={sequence} ttl=9 time=9ms\n"


FORMS = {
    "jsonl": json_lines,
    "jsonl-newest-first": lambda count: json_lines(count, -1),
    "csv": table,
    "ping": ping_log,
}


def measure(form, count):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "events")
        with path.open("w") as file:
            file.writelines(FORMS[form](count))
        command = [sys.executable, "-m", "monitor", "analyze", path, "--format", "json"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            output = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{form}: analyze failed")
    down = sum(row["unavailable_seconds"] for row in json.loads(output)["connections"])
    if down != count // 50:
        sys.exit(f"{form}: {down} unavailable seconds instead of {count // 50}")
    # ru_maxrss counts bytes on macOS, and kibibytes elsewhere.
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Measured(usage.ru_utime + usage.ru_stime, peak / 1e6)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--form", action="append", choices=FORMS, help="default: all")
    missed = []
    print(f"{'form':20}{'events':>12}{'CPU s':>8}{'us/event':>10}{'peak MB':>9}")
    for form in parser.parse_args(arguments).form or FORMS:
        costs = []
        for count in (1_000_000, 10_000_000):
            seconds, megabytes = measure(form, count)
            costs.append(seconds / count * 1e6)
            print(
                f"{form:20}{count:12,}{seconds:8.1f}{costs[-1]:10.2f}{megabytes:9.0f}", flush=True
            )
            if megabytes > MAX_MEGABYTES:
                missed.append(f"{form}: over {MAX_MEGABYTES} MB")
        if costs[1] > MAX_GROWTH * costs[0]:
            missed.append(f"{form}: the time per event grew {costs[1] / costs[0]:.1f} times")
    if missed:
        sys.exit("\n".join(missed))


if __name__ == "__main__":
    main()
