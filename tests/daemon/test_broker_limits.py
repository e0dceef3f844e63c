"""The limits that a broker announces or enforces, and oversized messages."""

import asyncio
import json
from contextlib import asynccontextmanager, closing, suppress

import pytest

from monitor.config import ConfigError, config_from
from monitor.daemon import announcer
from tests.benchmarks.measuring import peak_megabytes
from tests.support.daemon import DaemonProcess
from tests.support.events import T0, ses
from tests.support.in_process import running
from tests.support.mosquitto import Mosquitto
from tests.support.relay import Relay
from tests.transport.peers import subscriber

TOPIC = "availmon/events/test"
OUTAGE = "x" * 10


class StrictBroker:
    """An MQTT 5 broker that enforces what Mosquitto does not.

    It answers a PUBLISH after a short delay, so that several are in flight.
    """

    def __init__(self, properties=b"", receive_maximum=65535, refuses=lambda topic: False):
        self._properties = properties + b"\x21" + receive_maximum.to_bytes(2)
        self._receive_maximum, self._refuses = receive_maximum, refuses
        self.connections = 0
        self.topics = []

    @asynccontextmanager
    async def serving(self):
        async with await asyncio.start_server(self._serve, "127.0.0.1", 0) as server:
            yield f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"

    async def _serve(self, reader, writer):
        self.connections += 1
        unanswered = []

        def answer():
            writer.write(b"".join(unanswered))
            unanswered.clear()

        with closing(writer), suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                first_byte, length = await reader.readexactly(2)
                if length > 127:
                    length += 128 * ((await reader.readexactly(1))[0] - 1)
                kind, body = first_byte >> 4, await reader.readexactly(length)
                if kind == 1:
                    size = len(self._properties)
                    writer.write(bytes([0x20, size + 3, 0, 0, size]) + self._properties)
                elif kind == 8:
                    writer.write(b"\x90\x04" + body[:2] + b"\0\1")
                elif kind == 12:
                    writer.write(b"\xd0\0")
                elif kind == 3:
                    end = 2 + int.from_bytes(body[:2])
                    topic = body[2:end].decode()
                    if self._refuses(topic) or len(unanswered) == self._receive_maximum:
                        return
                    self.topics.append(topic)
                    unanswered.append(b"\x40\x02" + body[end : end + 2])
                    asyncio.get_running_loop().call_later(0.02, answer)


def with_states(url, **settings):
    return {"mqtt": {"url": url, "state_topic": "noc/links", **settings}}


@pytest.mark.parametrize(("version_5", "rejected"), [(None, 1), ("refuses", 2)], ids=["5", "3.1.1"])
def test_huge_messages_do_not_raise_memory_use_or_block_the_next_ones(
    tmp_path, broker, version_5, rejected
):
    """With MQTT 5, the broker drops the message of 120 MB, because we announce a maximum size."""
    with (
        Relay(broker.port, version_5) as relay,
        DaemonProcess(tmp_path, {"mqtt": {"url": relay.url}}) as daemon,
    ):
        daemon.scrape()
        before = peak_megabytes(daemon.process.pid)
        broker.publish(TOPIC, [bytes(120_000_000), bytes(30_000_000)])
        broker.publish(TOPIC, '{"connection": "a", "type": "reply"}')
        scrape = daemon.wait_for(lambda scrape: scrape("events_total") == 1)
        assert peak_megabytes(daemon.process.pid) < before + 10
    assert scrape("events_rejected_total", reason="too_large") == rejected
    assert daemon.log().count("subscribed to") == 1


async def test_no_more_states_are_in_flight_than_the_brokers_receive_maximum(tmp_path):
    broker = StrictBroker(receive_maximum=10)
    async with broker.serving() as url, running(tmp_path, T0, with_states(url)) as live:
        await live.post([event for n in range(25) for event in ses(f"e{n}", T0 - 20, OUTAGE)])
        await live.until(lambda: len(set(broker.topics)) == 25)
    assert broker.connections == 1


@pytest.mark.parametrize(
    ("setting", "warning"),
    [("retain_available false", "does not retain"), ("max_qos 0", "allows only QoS 0")],
)
async def test_states_are_published_without_a_feature_that_the_broker_lacks(
    tmp_path, caplog, setting, warning
):
    with Mosquitto(tmp_path / "broker", setting) as broker, subscriber(broker) as messages:
        async with running(tmp_path / "store", T0, with_states(broker.url)) as live:
            await live.until(lambda: live.daemon.broker.link)
            for count, name in enumerate("ab", 1):
                await live.post(ses(name, T0 - 20, OUTAGE))
                await live.until(lambda count=count: len(messages) >= count)
            assert live.daemon.broker.sessions == 1
            live.daemon.broker.link.abort()
            await live.until(lambda: len(messages) >= 4)
    assert {each.topic for each in messages} == {"noc/links/a", "noc/links/b"}
    assert caplog.text.count(warning) == 1


async def test_a_state_is_shortened_or_left_out_to_fit_the_brokers_packet_size(tmp_path, caplog):
    members = [f"member-{number}" for number in range(30)]
    services = {
        "connections": {name: {} for name in members},
        "services": {"path": {"all": members}},
    }
    with Mosquitto(tmp_path / "b", "max_packet_size 300") as broker, subscriber(broker) as messages:
        async with running(tmp_path / "store", T0, with_states(broker.url) | services) as live:
            await live.until(lambda: live.daemon.broker.link)
            await live.post(
                [e for name in [*members, "n" * 150] for e in ses(name, T0 - 20, OUTAGE)]
            )
            await live.until(lambda: len(messages) >= 31 and "raise its size limit" in caplog.text)
            assert live.daemon.broker.sessions == 1
    path = next(json.loads(each.payload) for each in messages if each.topic == "noc/links/path")
    assert path["state"] == "unavailable"
    assert 0 < len(path["causes"]) < 30


async def test_a_broker_that_closes_the_connection_on_a_state_does_not_stop_the_events(
    tmp_path, caplog
):
    broker = StrictBroker(refuses=lambda topic: "." in topic)
    async with broker.serving() as url, running(tmp_path, T0, with_states(url)) as live:
        await live.post(ses("192.0.2.1", T0 - 20, OUTAGE))
        await live.until(lambda: "mqtt.escape_dots" in caplog.text)
        assert live.daemon.broker.link
        assert broker.connections == announcer._MAX_INTERRUPTIONS + 1
        await live.reload(with_states(url, escape_dots=True))
        await live.until(lambda: broker.topics)
    assert broker.topics == ["noc/links/192%2E0%2E2%2E1"]


def test_escape_dots_needs_a_state_topic_without_dots():
    with pytest.raises(ConfigError, match="state_topic contains a dot"):
        config_from({"mqtt": {"state_topic": "example.net/links", "escape_dots": True}})


async def test_a_shortened_session_expiry_is_logged(tmp_path, caplog):
    broker = StrictBroker(b"\x11" + (86_400).to_bytes(4))
    async with broker.serving() as url, running(tmp_path, T0, {"mqtt": {"url": url}}) as live:
        await live.until(lambda: live.daemon.broker.link)
    assert "keeps this monitor's session for only 86400 s" in caplog.text
