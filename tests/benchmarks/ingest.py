"""CPU per durable event over MQTT QoS 1, against json.loads and mqtt-exporter."""

import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.benchmarks import traffic
from tests.benchmarks.measuring import conclude, cpu_seconds, peak_megabytes, show
from tests.benchmarks.scraping import fetch
from tests.support.daemon import DaemonProcess, request
from tests.support.mosquitto import Mosquitto
from tests.support.processes import free_port, wait_until

CONNECTIONS = 50_000
WARM_UP = 15
SECONDS = 60
# These have quality measurements, which go into bins about once a minute, so they run longer.
MEASURING_KINDS = ("loopback", "frames", "counters")
SINGLE_RATE, SINGLE_SECONDS = 2000, 20
# mqtt-exporter pins its dependencies, so it gets its own virtual environment.
PEER = Path(sys.prefix) / "peers" / "mqtt-exporter"


def json_loads_cost(kind: str, seconds: int) -> float:
    """Return microseconds per event for json.loads, with warm caches.

    Samples are taken during the whole run, because the speed of a shared machine varies.
    """
    payloads = [traffic.batch(kind, first, 500, 1_800_000_000) for first in range(0, 5000, 500)]
    costs, end = [], time.monotonic() + seconds
    while time.monotonic() < end:
        json.loads(payloads[0][0])
        started = time.thread_time()
        for payload, _ in payloads:
            json.loads(payload)
        costs.append((time.thread_time() - started) / sum(events for _, events in payloads))
        time.sleep(0.5)
    return 1e6 * sum(costs) / len(costs)


def batched(kind: str, connections: int = CONNECTIONS) -> tuple[float, float, float]:
    """Return microseconds per event for the daemon and for json.loads, and the peak memory."""
    with (
        TemporaryDirectory() as scratch,
        Mosquitto(Path(scratch)) as broker,
        DaemonProcess(Path(scratch), {"mqtt": {"url": broker.url}}) as daemon,
    ):
        pid = daemon.process.pid
        with traffic.Traffic(broker.port, kind, connections) as load:
            time.sleep(WARM_UP)
            fetch(daemon.url)
            cpu, sent = cpu_seconds(pid), load.sent
            parsing = json_loads_cost(kind, SECONDS * (2 if kind in MEASURING_KINDS else 1))
            cpu, sent = cpu_seconds(pid) - cpu, load.sent - sent
        scraped = fetch(daemon.url)
        assert scraped.value("backlog_age_seconds") < 2, "the daemon fell behind"
        wait_until(lambda: fetch(daemon.url).value("events_total") == load.sent, 30, "every event")
        return 1e6 * cpu / sent, parsing, peak_megabytes(pid)


def singly(port: int, pid: int, count_handled) -> float:
    """Return microseconds per single-event message. `count_handled` counts handled messages."""
    client = traffic.publisher(port)
    start = int(time.time())
    for tick in range(100 * (SINGLE_SECONDS + 3)):
        if tick == 300:
            time.sleep(0.5)
            before, cpu = count_handled(), cpu_seconds(pid)
        second, part = divmod(tick, 100)
        time.sleep(max(0, start + 1 + tick / 100 + (tick >= 300) - time.time()))
        for number in range(part * SINGLE_RATE // 100, (part + 1) * SINGLE_RATE // 100):
            event = {"connection": traffic.name_of(number), "type": "ses", "time": start + second}
            payload = json.dumps({**event, "ses": number % 100 == 0 and second < 15})
            client.publish(f"availmon/events/{number}", payload, qos=1)
    total = SINGLE_RATE * (SINGLE_SECONDS + 3)
    # On a busy machine, the receiver may need some seconds to catch up.
    for _ in range(60):
        time.sleep(0.5)
        cpu_at_end, handled = cpu_seconds(pid), count_handled()
        if handled == total:
            break
    assert handled == total, f"only {handled} of {total} messages were handled"
    client.disconnect()
    return 1e6 * (cpu_at_end - cpu) / (handled - before)


def own_single_cost() -> float:
    with (
        TemporaryDirectory() as scratch,
        Mosquitto(Path(scratch)) as broker,
        DaemonProcess(Path(scratch), {"mqtt": {"url": broker.url}}) as daemon,
    ):
        return singly(
            broker.port, daemon.process.pid, lambda: fetch(daemon.url).value("events_total")
        )


def peer_cost() -> float:
    program = PEER / "bin" / "mqtt-exporter"
    if not program.exists():
        subprocess.run([sys.executable, "-m", "venv", PEER], check=True)
        subprocess.run([PEER / "bin" / "pip", "install", "--quiet", "mqtt-exporter"], check=True)
    port = free_port()

    def count_handled() -> float:
        text = request(f"http://127.0.0.1:{port}/metrics").text
        return sum(map(float, re.findall(r"^mqtt_message_total\S* (\S+)", text, re.MULTILINE)))

    with TemporaryDirectory() as scratch, Mosquitto(Path(scratch)) as broker:
        settings = {
            "MQTT_ADDRESS": "127.0.0.1",
            "MQTT_PORT": str(broker.port),
            "PROMETHEUS_ADDRESS": "127.0.0.1",
            "PROMETHEUS_PORT": str(port),
            "LOG_LEVEL": "WARNING",
        }
        with subprocess.Popen([program], env=os.environ | settings) as peer:
            try:
                wait_until(lambda: "New client connected" in broker.log(), what="mqtt-exporter")
                return singly(broker.port, peer.pid, count_handled)
            finally:
                peer.kill()


def main() -> None:
    peer = peer_cost()
    show("mqtt-exporter, per message", peer, "µs")
    show("availmon, per message of one event", own_single_cost(), "µs", peer)
    ses = 0.0
    for kind in sys.argv[1:] or traffic.KINDS:
        cost, parsing, _ = batched(kind)
        ses = ses or min(6 * parsing, peer / 20)
        limit = ses if kind == "ses" else 2 * ses
        show(f"{kind}, batches of 500, per event (json.loads: {parsing:.2f})", cost, "µs", limit)
    cost, _, memory = batched("ses", 10_000)
    show("10,000 connections, share of a core", cost, "%", 10)
    show("10,000 connections, peak memory", memory, "MB", 200)


if __name__ == "__main__":
    main()
    conclude()
