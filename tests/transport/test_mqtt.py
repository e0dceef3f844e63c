import asyncio
import gc
import subprocess
from contextlib import ExitStack, asynccontextmanager, closing

import pytest

from monitor.common.endpoint import Endpoint
from monitor.core.errors import UsageError
from monitor.transport.mqtt import MqttSender
from monitor.transport.sender import Delivery, DeliveryError, Retry, TemporaryError
from tests.support.mosquitto import Mosquitto
from tests.support.processes import free_port, wait_until
from tests.support.tools import require
from tests.transport.peers import event, events_in, lines, subscriber

TOPIC = "availmon/events/a"
ONE = lines([event()])


@pytest.fixture(autouse=True)
async def no_unhandled_asyncio_errors(caplog):
    """asyncio logs what nobody handled, and a user would see that as a traceback."""
    gc.freeze()  # Ignore the garbage that earlier tests left.
    yield
    gc.collect()
    gc.unfreeze()
    assert [each.getMessage() for each in (*caplog.get_records("call"), *caplog.records)] == []


async def send(url, clock, payload=ONE, topic=TOPIC, retry_for=30, timeout=30, **credentials):
    retry = Retry(retry_for, timeout, clock=clock)
    async with MqttSender(Endpoint(url, **credentials), topic, retry) as sender:
        return await sender.send(payload)


def arrived(messages, count):
    wait_until(lambda: len(events_in(each.payload for each in messages)) >= count, what="events")
    return events_in(each.payload for each in messages)


@asynccontextmanager
async def scripted(handler):
    """A scripted broker, for behaviour that Mosquitto cannot be configured to have."""

    async def serve(reader, writer):
        with closing(writer):
            await handler(reader, writer)

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"


async def packet(reader):
    """The body of the next packet, which must be under 128 bytes."""
    _, length = await reader.readexactly(2)
    return await reader.readexactly(length)


async def test_messages_arrive_in_order_with_qos_1_over_one_mqtt_5_connection(broker):
    with subscriber(broker) as messages:
        async with MqttSender(Endpoint(broker.url), TOPIC) as sender:
            for number in range(50):
                assert await sender.send(lines([event(number)] * 2)) == Delivery(2)
        assert arrived(messages, 100) == [event(number // 2) for number in range(100)]
    assert {(each.topic, each.qos, each.retain) for each in messages} == {(TOPIC, 1, False)}
    assert broker.log().count("(p5,") == 1


async def test_nothing_is_lost_when_the_broker_loses_its_sessions(broker, clock):
    steps, inboxes = [], []
    with ExitStack() as stack:

        def fix(cause):
            steps.append(cause)
            if "Connection refused" in cause:
                broker.start()
            elif "nobody subscribes" in cause:
                inboxes.append(stack.enter_context(subscriber(broker)))

        retry = Retry(notify=fix, clock=clock)
        async with MqttSender(Endpoint(broker.url), TOPIC, retry) as sender:
            with subscriber(broker):
                await sender.send(lines([event(1)]))
            broker.kill()
            assert await sender.send(lines([event(2), event(3)])) == Delivery(2)
        assert arrived(inboxes[0], 2) == [event(2), event(3)]
    assert len(steps) == 2


async def test_a_message_without_a_subscriber_is_not_delivered(broker, clock):
    with pytest.raises(TemporaryError, match=f"nobody subscribes to {TOPIC}"):
        await send(broker.url, clock, retry_for=1)


async def test_passwords_and_access_rules(tmp_path, clock):
    passwords, rules = tmp_path / "passwords", tmp_path / "rules"
    subprocess.run([require("mosquitto_passwd"), "-b", "-c", passwords, "me", "s3cret"], check=True)
    rules.write_text(f"user me\ntopic readwrite {TOPIC}\n")
    config = f"allow_anonymous false\npassword_file {passwords}\nacl_file {rules}"
    with Mosquitto(tmp_path, config) as broker, subscriber(broker, "me", "s3cret") as messages:
        with pytest.raises(DeliveryError, match=r"refused the connection.*password") as caught:
            await send(broker.url, clock, username="me", password="s3cret?")
        assert "s3cret" not in str(caught.value)
        with pytest.raises(DeliveryError, match="refused the message: Not authorized"):
            await send(broker.url, clock, topic="other", username="me", password="s3cret")
        assert await send(broker.url, clock, username="me", password="s3cret") == Delivery(1)
        assert arrived(messages, 1) == [event()]
    assert clock.sleeps == []


async def test_tls_with_a_client_certificate(tmp_path, certificates, clock):
    port = free_port()
    config = (
        f"listener {port} 127.0.0.1\nrequire_certificate true\ncafile {certificates}/ca.pem\n"
        f"certfile {certificates}/server.pem\nkeyfile {certificates}/server.key"
    )
    url = f"mqtts://127.0.0.1:{port}"
    trust = {"ca_file": certificates / "ca.pem"}
    identity = {"cert_file": certificates / "client.pem", "key_file": certificates / "client.key"}
    events = [event(number) for number in range(10_000)]
    with Mosquitto(tmp_path, config) as broker, subscriber(broker) as messages:
        with pytest.raises(DeliveryError, match="not trusted"):
            await send(url, clock, **identity)
        with pytest.raises(DeliveryError, match="client certificate"):
            await send(url, clock, retry_for=0, **trust)
        with pytest.raises(DeliveryError, match="requires TLS"):
            await send(f"mqtt://127.0.0.1:{port}", clock, retry_for=0)
        assert await send(url, clock, lines(events), **trust, **identity) == Delivery(10_000)
        assert arrived(messages, 10_000) == events


@pytest.mark.parametrize("limit", ["max_packet_size", "message_size_limit"])
async def test_a_message_over_the_brokers_limit_is_split(tmp_path, clock, limit):
    events = [event(number) for number in range(100)]
    with Mosquitto(tmp_path, f"{limit} 1000") as broker, subscriber(broker) as messages:
        assert await send(broker.url, clock, lines(events)) == Delivery(100)
        assert arrived(messages, 100) == events
    assert clock.sleeps == []


async def test_a_message_over_1_mb_is_split_even_if_the_broker_announces_no_limit(broker, clock):
    events = [event(number, note="x" * 1000) for number in range(3000)]
    with subscriber(broker) as messages:
        assert await send(broker.url, clock, lines(events)) == Delivery(3000)
        assert arrived(messages, 3000) == events
    assert max(len(each.payload) for each in messages) < 1_000_000


async def test_a_broker_without_qos_1_is_an_error(tmp_path, clock):
    with Mosquitto(tmp_path, "max_qos 0") as broker, pytest.raises(DeliveryError, match="QoS 1"):
        await send(broker.url, clock)


async def test_an_idle_sender_obeys_the_brokers_keep_alive():
    received = asyncio.Queue()

    async def broker(reader, writer):
        await packet(reader)
        writer.write(b"\x20\x06\x00\x00\x03\x13\x00\x02")
        await packet(reader)
        writer.write(b"\x40\x02\x00\x01")
        received.put_nowait(await reader.readexactly(2))

    async with scripted(broker) as url, MqttSender(Endpoint(url), TOPIC) as sender:
        await sender.send(ONE)
        # The sender's own interval would bring the first ping after 30 s.
        assert await asyncio.wait_for(received.get(), 15) == b"\xc0\x00"


@pytest.mark.parametrize("refusal", [b"\x20\x02\x00\x01", b"\x20\x03\x00\x84\x00", b""])
async def test_the_sender_falls_back_to_mqtt_3_1_1(clock, refusal):
    versions, published = [], []

    async def old_broker(reader, writer):
        versions.append((await packet(reader))[6])
        if versions[-1] == 5:
            writer.write(refusal)
            return
        writer.write(b"\x20\x02\x00\x00")
        body = (await packet(reader))[2 + len(TOPIC) :]
        published.append(body[2:])
        writer.write(b"\x40\x02" + body[:2])
        await reader.read()

    async with scripted(old_broker) as url:
        assert await send(url, clock) == Delivery(1)
    assert (versions, published, clock.sleeps) == ([5, 4], [ONE], [])


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (b"\x40\x03\x00\x01\x97", "Quota exceeded"),
        (b"\xe0\x06\x8b\x04\x1f\x00\x01x", "Server shutting down"),
        (b"\xe0\x00", "instead of acknowledging"),
        (b"", "no answer in time"),
    ],
)
async def test_only_a_good_puback_is_an_acknowledgement(clock, answer, cause):
    closed = asyncio.Event()

    async def broker(reader, writer):
        await packet(reader)
        writer.write(b"\x20\x03\x00\x00\x00")
        await packet(reader)
        writer.write(answer)
        await reader.read()
        closed.set()

    async with scripted(broker) as url:
        with pytest.raises(TemporaryError, match=cause):
            await send(url, clock, retry_for=0, timeout=30 if answer else 3)
        await closed.wait()


@pytest.mark.parametrize("topic", ["", "a/#", "a/+/b", "a\0", "x" * 70000], ids=range(5))
def test_a_topic_that_cannot_be_published_to_is_refused(topic):
    with pytest.raises(UsageError, match="cannot publish to the topic"):
        MqttSender(Endpoint("mqtt://broker"), topic)
