"""A broker that restarts, and a network that closes connections or drops their data."""

import time

import pytest

from tests.faults.trial import SOAK, TOPIC, Trial
from tests.support.events import json_lines, replies
from tests.support.rabbitmq import RabbitMQ
from tests.support.relay import Relay

QUICK = {} if SOAK else {"daemon.mqtt_link.KEEPALIVE": 2}


@pytest.fixture
def broker(each_broker):
    return each_broker


@pytest.fixture
def relay(broker):
    with Relay(broker.port) as relay:
        yield relay


@pytest.fixture
def trial(tmp_path, broker, relay):
    config = {"mqtt": {"url": relay.url}, "ingest": {"grace": 1}}
    with Trial(tmp_path, config, constants=QUICK) as trial:
        trial.publish(broker, trial.next(50))
        trial.catch_up(broker)
        yield trial


def test_a_broker_restarts_with_its_queue(trial, broker, relay):
    relay.freeze()
    trial.publish(broker, trial.next(80))
    broker.restart()
    relay.cut()
    trial.publish(broker, trial.next())
    trial.catch_up(broker)
    trial.verdict()


def test_a_broker_restarts_without_its_queue(trial, broker, relay):
    relay.freeze()
    broker.publish(TOPIC, map(json_lines, trial.next(40)))  # never received or acknowledged
    broker.restart(forget=True)
    relay.cut()
    trial.wait_for(lambda scrape: trial.log().count("new session") == 2)
    assert "lost this monitor's session" in trial.log()
    trial.publish(broker, trial.next())
    trial.catch_up(broker)
    trial.verdict()


def test_a_connection_is_cut_with_acknowledgements_outstanding(trial, broker, relay):
    before = trial.scrape()("events_total")
    relay.freeze(towards_client=False)
    trial.publish(broker, trial.next(80))
    # The broker sends one window. For RabbitMQ that is 10 messages, of 20 events each.
    unacknowledged = 200 if isinstance(broker, RabbitMQ) else 1600
    trial.wait_for(lambda scrape: scrape("events_total") >= before + unacknowledged)
    relay.cut()
    assert trial.catch_up(broker)("events_total") >= before + 1600 + unacknowledged
    trial.publish(broker, trial.next())
    trial.catch_up(broker)
    trial.verdict()


def test_a_half_open_connection_is_detected_and_causes_no_outage(trial, broker, relay):
    def reply():
        now = int(time.time())
        broker.publish(TOPIC, json_lines(replies("pinged", now - 1, now + 1)))
        trial.acknowledged(replies("pinged", now, now + 1))

    trial.configure(
        {
            "mqtt": {"url": relay.url},
            "ingest": {"grace": 1},
            "connections": {"pinged": {"loopback": {"enter": 10 if SOAK else 1}, "bridge": 0}},
        }
    )
    trial.stop()
    trial.start()
    reply()
    trial.catch_up(broker)
    relay.freeze()
    trial.publish(broker, trial.next())
    trial.wait_for(lambda scrape: reply() or "trying again" in trial.log(), timeout=60)
    reply()
    assert trial.catch_up(broker).counters("pinged")[1:] == (0, 0)
    trial.verdict()


def test_a_session_that_was_lost_while_the_monitor_was_stopped_is_logged(trial, broker):
    warning = "lost this monitor's session"
    assert warning not in trial.log()
    trial.stop()
    trial.start()
    assert warning not in trial.log()
    trial.stop()
    broker.restart(forget=True)
    trial.start()
    assert trial.log().count(warning) == 1
