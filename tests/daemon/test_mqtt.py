"""The daemon as a process, against a real Mosquitto."""

import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from monitor.core.times import format_time
from monitor.inputs.payloads.native import MAX_MESSAGE_BYTES
from tests.support.daemon import DaemonProcess
from tests.support.events import json_lines, mixed_network, ses
from tests.support.processes import availmon, wait_until
from tests.support.relay import Relay

TOPIC = "availmon/events/test"


@pytest.fixture
def start():
    return int(time.time()) - 3600


@pytest.fixture
def daemon(tmp_path, broker):
    with DaemonProcess(tmp_path, {"mqtt": {"url": broker.url}}) as daemon:
        yield daemon


def test_after_a_kill_in_mid_stream_the_report_equals_analyze(daemon, broker, start, tmp_path):
    events = list(mixed_network(2, start, 1500, copies=2))
    messages = [json_lines(events[first : first + 10]) for first in range(0, len(events), 10)]
    half = len(messages) // 2
    with ThreadPoolExecutor(1) as pool:
        publishing = pool.submit(broker.publish, TOPIC, messages[:half])
        before = daemon.wait_for(lambda scrape: scrape("events_total") > 0)
        daemon.kill()
        publishing.result()
    broker.publish(TOPIC, [*messages[half:], json_lines(ses("last", start, "."))])
    daemon.start()
    after = daemon.wait_for(lambda scrape: scrape("outages_total", "last") is not None)

    (tmp_path / "events.jsonl").write_bytes(json_lines(events + ses("last", start, ".")))
    period = ("--from", format_time(start), "--to", format_time(start + 1500))
    analysis = availmon("analyze", tmp_path / "events.jsonl", *period, "--format", "json")
    report = daemon.report(*period)
    assert report == json.loads(analysis.stdout)
    assert sum(row["outage_count"] for row in report["connections"]) > 50
    for row in report["connections"]:
        name = row["name"]
        for earlier, later in zip(before.counters(name), after.counters(name), strict=True):
            assert (earlier or 0) <= later
        if not name.startswith("lmi"):  # a status still applies after the period
            assert after("availability_ratio", name, window="24h") == row["availability_ratio"]
            assert after("mtbso_seconds", name, window="24h") == row["mtbso_seconds"]
            assert after("window_outages", name, window="24h") == row["outage_count"]


def test_a_clean_stop_acknowledges_every_received_message(daemon, broker, start):
    broker.publish(TOPIC, [json.dumps(event) for event in ses("a", start, "." * 300)])
    daemon.wait_for(lambda scrape: scrape("events_total") == 300)
    assert daemon.stop() == 0
    broker.publish(TOPIC, json_lines(ses("a", start + 300, "." * 5)))
    daemon.start()
    scrape = daemon.wait_for(lambda scrape: scrape.counters("a") == (305, 0, 0))
    assert scrape("events_total") == 5
    assert "resumed session" in daemon.log()


def test_the_daemon_subscribes_again_after_the_broker_loses_its_session(daemon, broker, start):
    broker.stop()
    daemon.wait_for(lambda scrape: scrape("mqtt_connected") == 0)
    assert daemon.post(ses("by-http", start, ".")).status == 200
    broker.restart(forget=True)
    daemon.wait_for(lambda scrape: scrape("mqtt_connected") == 1)
    broker.publish(TOPIC, json_lines(ses("a", start, "...")))
    daemon.wait_for(lambda scrape: scrape.counters("a") == (3, 0, 0))
    assert "the broker lost this monitor's session" in daemon.log()


def test_retained_messages_change_nothing_when_delivered_again(tmp_path, broker, start):
    broker.publish(f"{TOPIC}/stamped", json_lines(ses("a", start, "." * 9 + "xxxxx.")), retain=True)
    broker.publish(f"{TOPIC}/bare", '{"connection":"b","type":"status","up":false}', retain=True)
    with (
        Relay(broker.port) as relay,
        DaemonProcess(tmp_path, {"mqtt": {"url": relay.url}}) as daemon,
    ):
        for times in range(1, 11):
            scrape = daemon.wait_for(
                lambda s, n=times: (
                    s("events_rejected_total", reason="no_time") >= n
                    and s("events_total") >= 15 * n
                )
            )
            relay.cut()
    assert scrape.counters("a") == (15, 0, 0)
    assert scrape("outages_total", "b") is None


def test_bad_messages_are_counted_logged_and_not_delivered_again(daemon, broker, start):
    bad = [b"\x1b[2J nonsense", b" " * (MAX_MESSAGE_BYTES + 1), b"[" * 10_000]
    broker.publish(TOPIC, [*bad, json_lines(ses("a", start, "."))])
    scrape = daemon.wait_for(lambda scrape: scrape("events_total") == 1)
    for reason in ("malformed", "too_large", "too_deep"):
        assert scrape("events_rejected_total", reason=reason) == 1
    assert f"from {TOPIC}: the message is larger than 4 MiB" in daemon.log()
    daemon.stop()
    daemon.start()
    broker.publish(TOPIC, json_lines(ses("a", start + 1, ".")))
    daemon.wait_for(lambda scrape: scrape.counters("a") == (2, 0, 0))
    assert "rejected" not in daemon.log()


@pytest.mark.parametrize("response", ["refuses", "hangs up"])
def test_the_daemon_falls_back_to_3_1_1_if_the_broker_lacks_version_5(
    tmp_path, broker, start, response
):
    with (
        Relay(broker.port, version_5=response) as relay,
        DaemonProcess(tmp_path, {"mqtt": {"url": relay.url}}) as daemon,
    ):
        wait_until(lambda: "MQTT 3.1.1" in daemon.log())
        daemon.kill()
        broker.publish(TOPIC, [json.dumps(event) for event in ses("a", start, "." * 500)])
        daemon.start()
        daemon.wait_for(lambda scrape: scrape.counters("a") == (500, 0, 0))


@pytest.mark.parametrize(("forget", "connections"), [(False, 2), (True, 1)])
def test_with_3_1_1_only_a_resumed_session_waits_for_its_old_connection_to_close(
    tmp_path, broker, start, forget, connections
):
    """A new session must subscribe at once, because the broker drops messages until then."""
    with (
        Relay(broker.port, version_5="refuses") as relay,
        DaemonProcess(tmp_path, {"mqtt": {"url": relay.url, "client_id": "monitor"}}) as daemon,
    ):
        wait_until(lambda: "subscribed to" in daemon.log())
        broker.restart(forget)
        wait_until(lambda: daemon.log().count("subscribed to") == 2)
        broker.publish(TOPIC, json_lines(ses("a", start, ".")))
        daemon.wait_for(lambda scrape: scrape("events_total") == 1)
        assert broker.log().count(" as monitor ") == connections


def test_a_topic_dropped_from_the_configuration_is_unsubscribed(daemon, broker, start):
    wait_until(lambda: daemon.scrape()("mqtt_connected"))
    daemon.stop()
    daemon.configure({"mqtt": {"url": broker.url, "topics": ["north/#"]}})
    daemon.start()
    broker.publish(TOPIC, json_lines(ses("a", start, ".")))
    broker.publish("north/1", json_lines(ses("b", start, ".")))
    assert daemon.wait_for(lambda s: s.counters("b") == (1, 0, 0))("outages_total", "a") is None


def test_a_new_client_id_is_not_a_lost_session(daemon, broker):
    daemon.stop()
    daemon.configure({"mqtt": {"url": broker.url, "client_id": "renamed"}})
    daemon.start()
    assert "new session" in daemon.log()
    assert "lost" not in daemon.log()
