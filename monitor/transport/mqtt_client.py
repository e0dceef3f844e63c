"""One connection to an MQTT broker, within the limits that the broker announces."""

import asyncio
import socket
import ssl
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar, cast

from monitor.common.endpoint import Endpoint
from monitor.inputs.payloads.native import MAX_MESSAGE_BYTES
from monitor.transport import mqtt_packets as packets
from monitor.transport.mqtt_packets import Answer, Connack, Message, Packet, PingResponse, Release

_T = TypeVar("_T")

# EMQX and NATS accept 1 MB by default, and an MQTT 3.1.1 broker cannot announce its limit.
PORTABLE_PACKET_BYTES = 1_000_000
_PORTABLE_TOPIC_LEVELS = 10  # VerneMQ
_PORTABLE_TOPIC_BYTES = 255  # RabbitMQ
_CONNECT_SECONDS = 5
_TICK_SECONDS = 0.5


class ConnectionClosedError(Exception):
    """`code` is the broker's reason code, if it gave one."""

    def __init__(self, code: int | None = None) -> None:
        self.code = code


class PacketTooLargeError(Exception):
    """The packet exceeds the broker's Maximum Packet Size. It was not sent."""


def topic_advice(topic: str) -> str:
    """Return the end of an error message if some brokers refuse this topic, or else ""."""
    for applies, feature in (
        (" " in topic, "a space"),
        ("." in topic, "a dot"),
        (topic.count("/") >= _PORTABLE_TOPIC_LEVELS, f"over {_PORTABLE_TOPIC_LEVELS} levels"),
        (len(topic.encode()) > _PORTABLE_TOPIC_BYTES, f"over {_PORTABLE_TOPIC_BYTES} bytes"),
    ):
        if applies:
            return f"; some brokers refuse a topic with {feature}"
    return ""


class MqttClient(asyncio.Protocol):
    """Connects once. After that connection closes, every request raises ConnectionClosedError.

    It publishes and subscribes. To receive messages, override `messages_received`.
    """

    def __init__(self, endpoint: Endpoint, tls: ssl.SSLContext | None, version_5: bool) -> None:
        self.version_5 = version_5
        self.limits = packets.Limits()
        # The number of messages so far that need an acknowledgement.
        self.received = 0
        self._loop = asyncio.get_running_loop()
        # The result is the broker's reason code, if it gave one.
        self.closed: asyncio.Future[int | None] = self._loop.create_future()
        self._endpoint = endpoint
        self._tls = tls
        self._decoder = packets.Decoder(version_5, MAX_MESSAGE_BYTES)
        self._transport: asyncio.Transport | None = None
        self._connack: asyncio.Future[Connack] = self._loop.create_future()
        self._answers: dict[int, asyncio.Future[int]] = {}
        self._pings: deque[asyncio.Future[int]] = deque()
        self._send_quota = asyncio.Semaphore()
        self._last_packet_id = 0
        self._timer: asyncio.TimerHandle | None = None
        self._seconds_since_write = self._seconds_since_read = 0.0
        self._unsent_bytes = 0

    async def open(
        self, client_id: str, keep_alive: int, session: packets.Session | None = None
    ) -> bool:
        """Connect, and return whether the broker still had this client's session."""
        endpoint = self._endpoint
        await self._loop.create_connection(
            lambda: self,
            sock=await self._connect_socket(),
            ssl=self._tls,
            server_hostname=endpoint.host if self._tls else None,
        )
        self.write(
            packets.connect(
                self.version_5, client_id, keep_alive, endpoint.username, endpoint.password, session
            )
        )
        connack = await self.wait_for(self._connack)
        if connack.code:
            raise ConnectionClosedError(connack.code)
        self.limits = connack.limits
        self._send_quota = asyncio.Semaphore(self.limits.receive_maximum)
        self._keep_alive(min(keep_alive, self.limits.keep_alive or keep_alive), 1.5 * keep_alive)
        return connack.session_present

    async def subscribe(self, topic: str) -> int:
        """Return the granted QoS, or the reason code of the refusal."""
        return await self._request(lambda id_: packets.subscribe(self.version_5, id_, topic))

    async def unsubscribe(self, topic: str) -> None:
        await self._request(lambda id_: packets.unsubscribe(self.version_5, id_, topic))

    async def publish(self, topic: str, payload: bytes, retain: bool = False) -> int:
        """Return the broker's reason code. QoS 1 and `retain` apply if the broker offers them."""
        retain = retain and bool(self.limits.retain_available)

        def encode(packet_id: int) -> bytes:
            return packets.publish(self.version_5, packet_id, topic, payload, retain)

        async with self._send_quota:
            if self.limits.max_qos:
                return await self._request(encode)
            self.write(self._within_limit(encode(0)))
            # Wait for the broker, so that unsent messages do not collect in memory.
            await self.wait_for(self.ping())
            return 0

    def ping(self) -> "asyncio.Future[int]":
        """The result is the value of `received` at the moment when the broker's answer is read."""
        self._pings.append(answer := self._loop.create_future())
        self.write(packets.PINGREQ)
        return answer

    async def wait_for(self, answer: "asyncio.Future[_T]") -> _T:
        """Return the result of `answer`, or raise if the connection closes first."""
        if not answer.done():
            either: list[asyncio.Future[_T] | asyncio.Future[int | None]] = [answer, self.closed]
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        if not answer.done():
            raise ConnectionClosedError(self.closed.result())
        return answer.result()

    def write(self, data: bytes) -> None:
        if self._transport and not self._transport.is_closing():
            self._seconds_since_write = 0
            self._transport.write(data)

    async def close(self) -> None:
        """Disconnect after everything that was written has been sent."""
        if self._transport and not self.closed.done():
            self.write(packets.DISCONNECT)
            self._transport.close()
            await asyncio.wait([self.closed], timeout=1)
        self.abort()

    def abort(self, code: int | None = None) -> None:
        transport, self._transport = self._transport, None
        if transport:
            transport.abort()
        if self._timer:
            self._timer.cancel()
        if not self.closed.done():
            self.closed.set_result(code)

    def messages_received(self, messages: list[Message], byte_count: int) -> None:
        """Called after each read from the socket, with the messages that the read completed."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._transport = None
        self.abort()

    def data_received(self, data: bytes) -> None:
        if self.closed.done():
            return
        self._seconds_since_read = 0
        decoded: list[Packet] = []
        try:
            self._decoder.feed(data, decoded)
        except packets.MalformedPacketError:
            decoded.append(packets.Disconnect(0))
        messages = []
        for packet in decoded:
            if type(packet) is Message:
                messages.append(packet)
                if packet.acknowledgement:
                    self.received += 1
            else:
                self._handle_control_packet(packet)
        self.messages_received(messages, len(data))

    def _handle_control_packet(self, packet: Packet) -> None:
        match packet:
            case PingResponse() if self._pings:
                self._pings.popleft().set_result(self.received)
            case Answer() if packet.packet_id in self._answers:
                self._answers.pop(packet.packet_id).set_result(packet.code)
            case Connack() if not self._connack.done():
                self._connack.set_result(packet)
            case Release():
                self.write(packet.acknowledgement)
            case packets.Disconnect():
                self.abort(packet.code or None)

    async def _connect_socket(self) -> socket.socket:
        """Try each address of the host in turn, and raise the last error."""
        host, port = self._endpoint.host, self._endpoint.port
        *others, last = await self._loop.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        for family, _, _, _, address in others:
            with suppress(OSError):
                return await self._connect_to(family, address)
        return await self._connect_to(last[0], last[4])

    async def _connect_to(self, family: int, address: tuple[object, ...]) -> socket.socket:
        connection = socket.socket(family, socket.SOCK_STREAM)
        try:
            connection.setblocking(False)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            async with asyncio.timeout(_CONNECT_SECONDS):
                await self._loop.sock_connect(connection, address)
        except BaseException:
            connection.close()
            raise
        return connection

    async def _request(self, encode: Callable[[int], bytes]) -> int:
        packet_id = self._last_packet_id % packets.MAX_PACKET_ID + 1
        while packet_id in self._answers:
            packet_id = packet_id % packets.MAX_PACKET_ID + 1
        self.write(self._within_limit(encode(packet_id)))
        self._last_packet_id = packet_id
        answer: asyncio.Future[int] = self._loop.create_future()
        self._answers[packet_id] = answer
        return await self.wait_for(answer)

    def _within_limit(self, packet: bytes) -> bytes:
        if len(packet) > self.limits.max_packet_bytes:
            raise PacketTooLargeError
        return packet

    def _keep_alive(self, interval: int, timeout: float) -> None:
        """Send a packet at least every `interval` seconds. Close after `timeout` without data.

        Time is counted in calls, so that a stall of this process does not close the connection.
        """
        transport = self._transport
        if transport is None:
            return
        self._seconds_since_write += _TICK_SECONDS
        # While reading is paused, or a large message is being sent, no answer can be expected.
        unsent_before, self._unsent_bytes = self._unsent_bytes, transport.get_write_buffer_size()
        if self._unsent_bytes < unsent_before:
            self._seconds_since_read = 0
        elif transport.is_reading():
            self._seconds_since_read += _TICK_SECONDS
        if self._seconds_since_read > timeout:
            self.abort()
            return
        if self._seconds_since_write >= interval / 2:
            self.ping()
        self._timer = self._loop.call_later(_TICK_SECONDS, self._keep_alive, interval, timeout)
