"""Plain last wills, through a real Mosquitto."""

import socket
from contextlib import asynccontextmanager

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.reports.making import row, stores_json
from tests.support.events import T0, json_lines, ses
from tests.support.in_process import running
from tests.support.processes import wait_until

SOURCES = {"plugs": {"preset": "online_offline", "topic": "tele/{device}/LWT"}}


class Site:
    """A broker and a store. The daemon's clock moves only in `wait`."""

    def __init__(self, broker, store):
        self.broker, self.store, self.live = broker, store, None
        self.config = {"mqtt": {"url": broker.url}, "sources": SOURCES}

    @asynccontextmanager
    async def daemon(self, second, config=None, **options):
        async with running(self.store, T0 + second, config or self.config, **options) as self.live:
            await self.live.until(
                lambda: self.live.daemon.durable_state.live.observation.is_listening
            )
            yield self.live

    async def handled(self, count):
        """Wait until this many messages have been accepted or rejected since the start."""
        ingest = self.live.daemon.ingest
        await self.live.until(
            lambda: (
                ingest.accepted + sum(ingest.rejections.counts.values()) == count
                and not ingest.backlog_messages
            )
        )

    async def wait(self, seconds):
        """The broker is asked once a real second, so its answers are moved with the clock."""
        for _ in range(seconds // 10):
            await self.live.advance(8)
            self.live.daemon.broker.received_until = self.live.clock.now + 2
            await self.live.advance(2)

    def say(self, device, word, retain=True):
        self.broker.publish(f"tele/{device}/LWT", word, retain)

    def seconds(self, name, start, end):
        document = stores_json(self.store, now=T0 + end, start=str(T0 + start), end=str(T0 + end))
        keys = ("available", "unavailable", "unknown", "unconfirmed")
        return tuple(row(document, name)[f"{key}_seconds"] for key in keys)


@pytest.fixture
def site(broker, tmp_path):
    return Site(broker, tmp_path)


def connect_with_will(port, topic):
    client = Client(CallbackAPIVersion.VERSION2)
    client.will_set(topic, "Offline", qos=1, retain=True)
    client.connect("127.0.0.1", port)
    wait_until(lambda: client.loop(0.05) == 0 and client.is_connected(), what="the device")
    return client


async def test_a_will_starts_an_outage_and_an_unknown_word_ends_the_status(site):
    async with site.daemon(0, crash=True) as live:
        device = connect_with_will(site.broker.port, "tele/plug/LWT")
        site.say("plug", "Online")
        site.broker.publish("availmon/events/x", json_lines(ses("native", T0, ".")))
        await site.handled(2)
        await site.wait(30)
        device.socket().shutdown(socket.SHUT_RDWR)
        device.socket().close()
        await site.handled(3)
        await site.wait(20)
        assert (await live.scrape())("available", "plug") == 0
        site.say("plug", "Online")
        await site.handled(4)
        await site.wait(10)
        site.say("plug", "")
        site.say("plug", "Asleep", retain=False)
        await site.handled(5)
        await site.wait(20)
        site.say("plug", "Offline")
        await site.handled(6)
        assert "is not among the words" in (await live.get("/rejected"))[1]
    # The journal is enough: recovery does not need the mapping.
    assert site.seconds("plug", 0, 80) == (40, 20, 20, 0)


async def test_a_retained_copy_neither_invents_nor_back_dates_an_outage(site):
    for name, word in {"gone": "Offline", "up": "Online", "fails": "Online"}.items():
        site.say(name, word)
    async with site.daemon(0) as live:
        await site.handled(3)
        site.say("down", "Offline")
        site.say("returns", "Offline")
        await site.handled(5)
        await site.wait(20)
        assert "gone" not in live.daemon.durable_state.live.engine.connections
    # The broker loses the session, so the monitor gets these changes only as retained copies.
    site.broker.restart(forget=True)
    for name in ("up", "returns", "fails", "down"):
        site.say(name, "Online" if name in ("up", "returns") else "Offline")
    async with site.daemon(100):
        await site.handled(4)
        await site.wait(30)
    assert {name: site.seconds(name, 0, 130) for name in ("up", "returns", "fails")} == {
        "up": (50, 0, 80, 0),
        "returns": (30, 20, 80, 0),
        "fails": (20, 0, 110, 0),
    }
    # The second of the start is still monitor downtime if the copies arrive before the first tick.
    assert site.seconds("down", 0, 100) == (0, 20, 80, 0)
    assert site.seconds("down", 101, 130) == (0, 29, 0, 29)


async def test_a_queued_will_counts_from_its_delivery(site):
    async with site.daemon(0):
        site.say("will", "Online")
        await site.handled(1)
        await site.wait(20)
    site.say("will", "Offline")
    # The newer retained copy contradicts a queued message that arrives in the same second.
    site.say("stale", "Online")
    device = connect_with_will(site.broker.port, "tele/other/LWT")
    device.publish("tele/stale/LWT", "Offline", qos=0, retain=True)
    device.disconnect()
    async with site.daemon(100):
        await site.handled(4)
        await site.wait(30)
    assert site.seconds("will", 0, 130) == (20, 30, 80, 0)
    assert site.seconds("stale", 100, 130) == (1, 0, 29, 0)


async def test_a_reload_subscribes_for_a_new_source(site):
    site.say("plug", "Online")
    async with site.daemon(0, {"mqtt": site.config["mqtt"]}) as live:
        await live.reload(site.config)
        await site.handled(1)
        assert "plug" in live.daemon.durable_state.live.engine.connections


async def test_telegraf_lines_that_waited_at_the_broker_keep_their_own_times(site):
    pings = {"preset": "telegraf_ping", "topic": "telegraf/+/ping"}
    config = site.config | {"sources": {"pings": pings}}
    async with site.daemon(0, config):
        pass
    for number, received in enumerate([1, 1, 0, 0, 0, 1]):
        line = f"ping,host=h,url=u packets_received={received}i {(T0 + 10 * number) * 10**9}"
        site.broker.publish("telegraf/h/ping", line, False)
    async with site.daemon(100, config):
        await site.handled(6)
    assert site.seconds("h/u", 0, 100) == (30, 30, 40, 0)
