"""The daemon's CPU time for each sample that Prometheus writes to it.

Run with `python -m tests.benchmarks.remote_write`. Each sample is a series of its own, as
Prometheus sends them. A sample that no source takes must cost under 5 us.
"""

import tempfile
import time

from tests.benchmarks.measuring import conclude, cpu_seconds, show
from tests.support.daemon import DaemonProcess
from tests.support.remote_write import HEADERS, write_request

BATCH = 2000


def batch(metric, stamp, version):
    labels = {"job": "node", "site": "madrid", "cpu": "3", "mode": "idle"}
    series = [(metric, labels | {"instance": f"host-{n}:9100"}, [(stamp, 1)]) for n in range(BATCH)]
    # One wanted sample keeps the request from being dropped as a whole.
    series[0] = ("probe_success", *series[0][1:])
    return write_request(series, version)


def cost(daemon, bodies, version):
    before = cpu_seconds(daemon.process.pid)
    for body in bodies:
        assert daemon.post(body, "/api/v1/write", HEADERS[version]).status == 204
    return (cpu_seconds(daemon.process.pid) - before) / len(bodies) / BATCH * 1e6


if __name__ == "__main__":
    start = int(time.time()) - 3600
    for version in (1, 2):
        with tempfile.TemporaryDirectory() as folder, DaemonProcess(folder) as daemon:
            unwanted = batch("node_cpu_seconds_total", start, version)
            cost(daemon, [unwanted], version)
            spent = cost(daemon, [unwanted] * 300, version)
            show(f"{version}.0: a sample that no source takes", spent, "us", at_most=5)
            bodies = [batch("probe_success", start + 15 * n, version) for n in range(60)]
            cost(daemon, bodies[:30], version)
            show(
                f"{version}.0: a sample of probe_success", cost(daemon, bodies[30:], version), "us"
            )
    conclude()
