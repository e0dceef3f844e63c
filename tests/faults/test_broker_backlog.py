"""A broker with a small window, near or far away, that has a backlog for the monitor."""

import json
import threading
import time

import pytest

from tests.benchmarks.traffic import publisher
from tests.faults.trial import SOAK, TOPIC, Trial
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
        assert self.up_to_date.wait(300)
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


def drain_backlog(tmp_path, broker, relay, link_count):
    """Start a monitor that has been away, and return the backlog's ages until it has caught up.

    No healthy link may get an outage. One link dies meanwhile, and must get one.
    """
    config = {"mqtt": {"url": relay.url}, **RULES}
    # The first run only creates the session. Its clock is set back to save the wait.
    with Trial(tmp_path, config, clock_offset=-AWAY - 5) as daemon:
        daemon.stop()
        daemon.control()
        with Links(broker.port, link_count, int(time.time()) - AWAY) as links:
            daemon.start()
            ages = []

            def has_caught_up(scrape):
                assert not outages(scrape)
                latest = scrape("last_event_timestamp_seconds", "link-0")
                if latest:
                    ages.append((time.time() - latest, scrape("backlog_age_seconds")))
                time.sleep(0.2)
                return latest and ages[-1][0] < 2

            daemon.wait_for(has_caught_up, timeout=900)
            daemon.wait_for(lambda scrape: scrape("backlog_age_seconds") < 1)
            # Silence is evaluated again, although the other links never pause.
            time.sleep(2)
            links.dead.add("link-1")
            scrape = daemon.wait_for(outages, timeout=60)
    assert outages(scrape) == {"link-1": 1}
    assert sum(scrape.counters(name)[1] for name in links.names if name != "link-1") == 0
    assert daemon.log().count("subscribed to") == 1
    return ages


@pytest.mark.timeout(1200)
@pytest.mark.parametrize("delay", [0, 0.06] if SOAK else [0.06], ids=lambda delay: f"{delay}s")
def test_a_backlog_is_not_silence_and_its_age_is_shown(tmp_path, each_broker, delay):
    window = 0 if isinstance(each_broker, RabbitMQ) else 20
    with Relay(each_broker.port, delay=delay, window=window) as relay:
        ages = drain_backlog(tmp_path, each_broker, relay, 40)
    if delay:
        assert max(shown for _, shown in ages) > 0.7 * AWAY
        # The estimate is a median over one second, in which the monitor gains several seconds.
        errors = sorted(abs(shown - actual) for actual, shown in ages)
        assert errors[len(errors) * 3 // 4] < 5


@pytest.mark.skipif(not SOAK, reason="only `make soak` starts RabbitMQ")
@pytest.mark.timeout(1200)
def test_a_backlog_is_not_silence_if_the_broker_is_too_slow_to_fill_its_window(tmp_path):
    with (
        RabbitMQ(tmp_path / "broker", "mqtt.prefetch = 20000") as broker,
        Relay(broker.port) as relay,
    ):
        print(
            "AGES",
            [(round(a, 1), round(b, 1)) for a, b in drain_backlog(tmp_path, broker, relay, 1000)],
        )


@pytest.mark.parametrize(
    ("delay", "window", "link_count", "clock_offset"),
    [(0.2, 0, 200, -20), (0, 10, 500, 0)],
    ids=["far away, with slow clocks", "small window"],
)
def test_silence_is_evaluated_under_load_that_never_pauses(
    tmp_path, broker, delay, window, link_count, clock_offset
):
    with (
        Relay(broker.port, delay=delay, window=window) as relay,
        Trial(tmp_path, {"mqtt": {"url": relay.url}, **RULES}) as daemon,
    ):
        daemon.stop()
        with Links(broker.port, link_count, int(time.time()), clock_offset):
            daemon.start()
            daemon.wait_for(lambda scrape: scrape("events_total") > 5 * link_count)
            daemon.post([{"connection": "silent", "type": "reply"}])
            scrape = daemon.wait_for(lambda s: time.sleep(0.5) or s("outages_total", "silent"))
    assert scrape("backlog_age_seconds") < 3
