"""A broker with a small window, near or far away, that has a backlog for the monitor."""

import json
import threading
import time
from typing import NamedTuple

import pytest

from tests.benchmarks.traffic import publisher
from tests.faults.trial import SOAK, TOPIC, Trial
from tests.support.processes import wait_until
from tests.support.rabbitmq import RabbitMQ
from tests.support.relay import Relay

RULES = {"ingest": {"grace": 2}, "defaults": {"loopback": {"enter": 10 if SOAK else 3}}}
AWAY = 90 if SOAK else 30


class Links(threading.Thread):
    """Each link sends one `reply` a second, one to a message, spread evenly over the second."""

    def __init__(self, port, count, since, clock_offset=0):
        super().__init__(daemon=True)
        self.names = [f"link-{number}" for number in range(count)]
        self.dead = set()
        self.up_to_date = threading.Event()
        self._client = publisher(port)
        self._since, self._clock_offset = since, clock_offset
        self._done = threading.Event()

    def __enter__(self):
        self.start()
        assert self.up_to_date.wait(600)
        return self

    def __exit__(self, *_):
        self._done.set()
        self.join()
        self._client.disconnect()
        self._client.loop_stop()

    def run(self):
        second = self._since
        while not self._done.is_set():
            for number, name in enumerate(self.names):
                due = second + number / len(self.names)
                time.sleep(max(0, due - time.time()))
                event = {"connection": name, "type": "reply", "time": due + self._clock_offset}
                if name not in self.dead:
                    sending = self._client.publish(TOPIC, json.dumps(event), qos=1)
            second += 1
            if not self.up_to_date.is_set():
                sending.wait_for_publish(60)
                if second >= time.time() - 1:
                    self.up_to_date.set()


def outages(scrape):
    return {
        dict(labels)["connection"]: value
        for (name, labels), value in scrape.samples.items()
        if name == "outages_total" and value
    }


class Reading(NamedTuple):
    """One scrape, which was answered at some time between `asked` and `answered`."""

    asked: float
    answered: float
    latest_event: float
    shown_age: float


def is_age_right(reading, readings):
    """Return whether some message was that late in the 2 s before the scrape, or None if unknown.

    The bounds come from two scrapes, so they widen by the time that a slow machine takes.
    """
    earlier = [each for each in readings if each.answered <= reading.asked - 2]
    if not earlier:
        return None
    # `latest_event` is that of one link, so the other links can be up to a second further.
    least = earlier[-1].answered - reading.latest_event - 1
    return least <= reading.shown_age <= reading.answered - earlier[-1].latest_event


def drain_backlog(tmp_path, broker, relay, link_count, later_window=None, away=AWAY):
    """Start a monitor that has been away, and return its readings until it has caught up.

    No healthy link may get an outage. Then one link dies, and must get one. The relay gets
    `later_window` when the monitor has shown the whole age of the backlog.
    """
    config = {"mqtt": {"url": relay.url}, **RULES}
    readings = []

    def read():
        time.sleep(0.2)
        asked, scrape = time.time(), daemon.scrape()
        assert not outages(scrape)
        if latest := scrape("last_event_timestamp_seconds", "link-0"):
            readings.append(Reading(asked, time.time(), latest, scrape("backlog_age_seconds")))
        return readings[-1] if latest else None

    def shows_whole_age():
        return (last := read()) and last.shown_age > away - 1 and is_age_right(last, readings)

    def has_caught_up():
        return (last := read()) and last.asked - last.latest_event < 2 and last.shown_age < 1

    # The first run only creates the session. Its clock is set back to save the wait.
    with Trial(tmp_path, config, clock_offset=-away - 5) as daemon:
        daemon.stop()
        daemon.control()
        with Links(broker.port, link_count, int(time.time()) - away) as links:
            daemon.start()
            if later_window:
                wait_until(shows_whole_age, 60, "the age of the backlog")
                relay.window = later_window
            wait_until(has_caught_up, 900, "the end of the backlog")
            # Silence is evaluated again, although the other links never pause.
            daemon.wait_for(lambda scrape: scrape("listening"), timeout=120)
            links.dead.add("link-1")
            scrape = daemon.wait_for(outages, timeout=120)
    assert outages(scrape) == {"link-1": 1}
    assert sum(scrape.counters(name)[1] for name in links.names if name != "link-1") == 0
    assert daemon.log().count("subscribed to") == 1
    return readings


@pytest.mark.timeout(1200)
def test_a_backlog_is_not_silence_and_its_age_is_shown(tmp_path, each_broker):
    # Four messages in each round trip are fewer than the links send. So at first the backlog cannot
    # shrink on any machine. A window of 20 is larger than RabbitMQ's own, which then applies.
    with Relay(each_broker.port, delay=0.06, window=4) as relay:
        readings = drain_backlog(tmp_path, each_broker, relay, 40, later_window=20)
    # A backlog of the last few seconds is not shown.
    late = [each for each in readings if each.asked - each.latest_event > 5]
    checks = [right for each in late if (right := is_age_right(each, readings)) is not None]
    assert checks.count(True) >= 0.9 * len(checks) > 0, readings


@pytest.mark.skipif(not SOAK, reason="only `make soak` starts RabbitMQ")
@pytest.mark.timeout(1200)
def test_a_backlog_at_a_nearby_broker_is_not_silence(tmp_path, each_broker):
    with Relay(each_broker.port, window=0 if isinstance(each_broker, RabbitMQ) else 20) as relay:
        drain_backlog(tmp_path, each_broker, relay, 40)


@pytest.mark.skipif(not SOAK, reason="only `make soak` starts RabbitMQ")
@pytest.mark.timeout(1200)
def test_a_backlog_is_not_silence_if_the_broker_is_too_slow_to_fill_its_window(tmp_path):
    with (
        RabbitMQ(tmp_path / "broker", "mqtt.prefetch = 20000") as broker,
        Relay(broker.port) as relay,
    ):
        drain_backlog(tmp_path, broker, relay, 100, away=500)


# With the small window, the commit timer alone would take only a third of the messages. That timer
# is slowed down, so that a busy machine can keep up too.
@pytest.mark.parametrize(
    ("delay", "window", "link_count", "clock_offset", "constants"),
    [(0.2, 0, 200, -20, {}), (0, 10, 60, 0, {"daemon.ingest.GROUP_SECONDS": 0.5})],
    ids=["far away, with slow clocks", "small window"],
)
def test_silence_is_evaluated_under_load_that_never_pauses(
    tmp_path, broker, delay, window, link_count, clock_offset, constants
):
    with (
        Relay(broker.port, delay=delay, window=window) as relay,
        Trial(tmp_path, {"mqtt": {"url": relay.url}, **RULES}, constants=constants) as daemon,
    ):
        daemon.stop()
        with Links(broker.port, link_count, int(time.time()), clock_offset):
            daemon.start()
            daemon.wait_for(lambda scrape: scrape("events_total") > 5 * link_count)
            daemon.post([{"connection": "silent", "type": "reply"}])

            def has_found_the_outage(scrape):
                time.sleep(0.5)
                return scrape("outages_total", "silent") and scrape("backlog_age_seconds") < 3

            daemon.wait_for(has_found_the_outage, timeout=90)
