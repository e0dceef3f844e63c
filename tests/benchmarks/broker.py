"""Messages with one event each: their CPU time, the rate with a small window, and the commits."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.benchmarks import traffic
from tests.benchmarks.ingest import own_single_cost, singly
from tests.benchmarks.measuring import conclude, show
from tests.benchmarks.scraping import fetch
from tests.support.daemon import DaemonProcess
from tests.support.mosquitto import Mosquitto
from tests.support.processes import wait_until
from tests.support.relay import Relay

ROUNDS = 3
BACKLOG = 20_000
TRICKLE_SECONDS = 20
# The daemon's timer alone commits ten times a second.
TIMER_COMMITS = 10
# Subscribes with QoS 1, and only counts. It prints the count for each line of input. MQTT 3.1.1 is
# paho's cheaper version.
BARE_SUBSCRIBER = """
import sys, threading
from paho.mqtt.client import CallbackAPIVersion, Client

count = 0

def on_message(*_):
    global count
    count += 1

client = Client(CallbackAPIVersion.VERSION2)
client.on_message = on_message
client.connect("127.0.0.1", int(sys.argv[1]))
client.subscribe("availmon/events/#", qos=1)
threading.Thread(target=client.loop_forever, daemon=True).start()
for _ in sys.stdin:
    print(count, flush=True)
"""


def paho_cost() -> float:
    with (
        TemporaryDirectory() as scratch,
        Mosquitto(Path(scratch), "max_inflight_messages 0") as broker,
    ):
        command = [sys.executable, "-c", BARE_SUBSCRIBER, str(broker.port)]
        pipe = subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as peer:

            def count_handled() -> int:
                print(file=peer.stdin, flush=True)
                return int(peer.stdout.readline())

            wait_until(lambda: "New client connected" in broker.log(), what="the subscriber")
            return singly(broker.port, peer.pid, count_handled)


@contextmanager
def with_window(window: int) -> Iterator[tuple[Mosquitto, DaemonProcess]]:
    with (
        TemporaryDirectory() as scratch,
        Mosquitto(Path(scratch)) as broker,
        Relay(broker.port, window=window) as relay,
        DaemonProcess(Path(scratch), {"mqtt": {"url": relay.url}}) as daemon,
    ):
        yield broker, daemon


def reply(number: int) -> str:
    return json.dumps({"connection": f"c{number % 100}", "type": "reply", "time": time.time()})


def drain_rate(window: int) -> float:
    """Return the messages a second at which a backlog is received."""
    with with_window(window) as (broker, daemon):
        daemon.stop()
        broker.publish(traffic.TOPIC, map(reply, range(BACKLOG)))
        daemon.start()
        started, count = time.monotonic(), fetch(daemon.url).value("events_total")
        remaining = BACKLOG - count
        while count < BACKLOG:
            time.sleep(0.25)
            count = fetch(daemon.url).value("events_total")
        return remaining / (time.monotonic() - started)


def commit_rate(rate: int) -> float:
    """Return the commits a second while `rate` messages a second arrive at equal distances."""

    def commits() -> float:
        return fetch(daemon.url).value("commit_duration_seconds_count")

    with with_window(1000) as (broker, daemon):
        client, before, started = traffic.publisher(broker.port), commits(), time.monotonic()
        for number in range(rate * TRICKLE_SECONDS):
            time.sleep(max(0, started + number / rate - time.monotonic()))
            client.publish(traffic.TOPIC, reply(number), qos=1)
        client.disconnect()
        return (commits() - before) / TRICKLE_SECONDS


def main() -> None:
    # The two take turns, because the speed of a shared machine varies.
    paho, own = map(
        sum, zip(*((paho_cost(), own_single_cost()) for _ in range(ROUNDS)), strict=True)
    )
    show("a bare paho subscriber, per message", paho / ROUNDS, "µs")
    show("availmon, per message of one event", own / ROUNDS, "µs")
    show("availmon against that subscriber", own / paho, "times", 0.6)
    for window in (10, 32):
        rate = drain_rate(window)
        show(f"backlog with a window of {window}", rate, "/s")
        show(
            "  time, against one window per timer commit",
            window * TIMER_COMMITS / rate,
            "times",
            0.2,
        )
    for rate in (30, 300):
        show(
            f"commits with {rate} messages a second",
            commit_rate(rate),
            "/s",
            1.3 * TIMER_COMMITS,
        )


if __name__ == "__main__":
    main()
    conclude()
