"""Overload: too high a rate, input over the limits, and a scraper that stops reading."""

import json
import resource
import socket
import time

import pytest

from monitor.inputs.payloads.native import MAX_MESSAGE_BYTES
from tests.benchmarks import traffic
from tests.benchmarks.measuring import peak_megabytes
from tests.benchmarks.scraping import fetch
from tests.faults.trial import SOAK, TOPIC, Trial
from tests.support.events import ses, stretch
from tests.support.processes import wait_until


@pytest.mark.timeout(1800)
def test_ten_times_the_rate_that_it_can_sustain(tmp_path, broker):
    """Slow the daemon to 20 messages a second, because two cores cannot overload it tenfold."""
    seconds, bound = (60, 32 * 2**20) if SOAK else (2, 2**20)
    control = {"constants": {"daemon.ingest.MAX_BACKLOG_BYTES": bound}}
    config = {"mqtt": {"url": broker.url}}
    with Trial(
        tmp_path, config, 200 * seconds, ago=20_000, seconds_per_message=0.05, **control
    ) as trial:
        client, started = traffic.publisher(broker.port), time.monotonic()
        for number in range(200 * seconds):
            time.sleep(max(0, started + number / 200 - time.monotonic()))
            payload, _ = traffic.batch("ses", 0, 500 if SOAK else 200, trial.since + number)
            sending = client.publish(TOPIC, payload, qos=1)
            trial.acknowledged(payload[1:-1].replace(b"},{", b"}\n{") + b"\n")
        sending.wait_for_publish(60)
        client.disconnect()
        backlog = trial.wait_for(lambda scrape: scrape("backlog_bytes") > bound * 0.9)
        # The read that reaches the bound has up to 256 KiB, and may complete one more message.
        assert backlog("backlog_bytes") < bound + 2**18 + 2**16
        assert peak_megabytes(trial.process.pid) < 200
        trial.control(**control)
        trial.catch_up(broker, timeout=600)
        assert "rejected" not in trial.log()
        trial.verdict()


def test_a_scraper_that_stops_reading(tmp_path):
    constants = {} if SOAK else {"web.metrics.metrics_routes.STALLED_SECONDS": 1}
    with Trial(tmp_path, constants=constants) as trial:
        trial.send([[stretch(f"{number:0>200}", trial.since, 10) for number in range(2500)]])
        stuck = []
        for _ in range(4):  # the maximum number of concurrent scrapes
            stuck.append(socket.socket())
            stuck[-1].setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            stuck[-1].connect(("127.0.0.1", int(trial.url.rpartition(":")[2])))
            stuck[-1].sendall(b"GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n")
            assert stuck[-1].recv(15) == b"HTTP/1.1 200 OK"
        trial.send(trial.next())
        trial.verdict()
        for each in stuck:
            each.close()
        assert trial.stop() == 0


@pytest.mark.timeout(900)
def test_each_limit_exceeded_under_a_cap_on_memory(tmp_path, broker):
    limit, cap = (200_000, 900) if SOAK else (300, 400)

    def capped():
        resource.setrlimit(resource.RLIMIT_DATA, (cap * 2**20, cap * 2**20))

    trial = Trial(tmp_path, {"mqtt": {"url": broker.url}, "ingest": {"max_connections": limit}})
    event = ses("a", trial.since, ".")[0]
    alarms = [
        {
            "connection": "alarms",
            "type": "status",
            "time": trial.since,
            "up": True,
            "signal": str(n),
        }
        for n in range(33)
    ]
    too_much = [
        ("too_large", b" " * (10 * MAX_MESSAGE_BYTES)),
        ("too_deep", b"[" * MAX_MESSAGE_BYTES),
        ("too_deep", json.dumps(event)[:-1].encode() + b',"x":' + b"[" * 99 + b"]" * 99 + b"}"),
        ("invalid", json.dumps({**event, "seconds": 10**12}).encode()),
        ("invalid", json.dumps({**event, "connection": "x" * 201}).encode()),
        ("invalid", b"[" + b"0," * (MAX_MESSAGE_BYTES // 2 - 2) + b"0]"),
        ("malformed", b"{x}\n" * (MAX_MESSAGE_BYTES // 4)),
        ("too_many_streams", json.dumps(alarms).encode()),
    ]
    trial.start(preexec_fn=capped)
    try:
        trial.send(trial.next(100))
        trial.catch_up(broker)
        for reason, payload in too_much:
            before = trial.scrape()("events_rejected_total", reason=reason)
            broker.publish(TOPIC, payload)
            assert trial.catch_up(broker)("events_rejected_total", reason=reason) > before
        trial.acknowledged(alarms[:32])

        room = limit - int(trial.scrape()("connections"))
        crowd = [stretch(f"crowd-{number}", trial.since, 5) for number in range(room + 10)]
        trial.send(crowd[first : min(first + 20_000, room)] for first in range(0, room, 20_000))
        answer = trial.post(crowd[room:])
        assert (answer.status, answer.json()["errors"][0]["reason"]) == (
            400,
            "too_many_connections",
        )
        trial.send(trial.next())
        trial.verdict()
    finally:
        trial.kill()


def test_scraping_ten_thousand_connections_loses_no_event_and_keeps_mqtt_connected(
    tmp_path, broker
):
    constants = {"daemon.mqtt_link.KEEPALIVE": 3}
    with Trial(tmp_path, {"mqtt": {"url": broker.url}}, constants=constants) as trial:
        with traffic.Traffic(broker.port, "ses", 10_000) as load:
            while load.sent < (600_000 if SOAK else 50_000):
                scraped = fetch(trial.url)
        wait_until(lambda: fetch(trial.url).value("events_total") == load.sent, what="every event")
        assert scraped.value("connections") == 10_000
        assert trial.log().count("subscribed to") == 1
