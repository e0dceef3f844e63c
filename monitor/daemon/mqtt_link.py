"""One connection to the broker: paho, driven by the asyncio loop instead of its own thread."""

import asyncio
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from monitor.common.endpoint import Endpoint

KEEPALIVE = 10
# Messages are acknowledged in groups, so the broker must be able to send many without waiting.
RECEIVE_MAXIMUM = 20_000
# Mosquitto's limit of unacknowledged messages with MQTT 3.1.1, where a client cannot ask for more.
_LEGACY_WINDOW = 20
_NEVER_EXPIRES = 0xFFFFFFFF
_MESSAGES_PER_TURN = 200
# When little data arrives, pause between reads. Waking for each message costs CPU time, and the
# message would wait for its group commit anyway. There is no pause when there is a backlog.
_READ_PAUSE_SECONDS = 0.02
_LOW_TRAFFIC_BYTES = 100_000
_NO_TOPIC = "availmon/never-subscribed"


class LinkClosedError(Exception):
    """`code` is the broker's reason, if it gave one."""

    def __init__(self, code: ReasonCode | None = None) -> None:
        self.code = code


class _BufferedClient(Client):
    """Buffers the socket, because paho reads a packet's type, length and body separately."""

    _buffer = b""
    _offset = 0

    def has_unread(self) -> bool:
        return self._offset < len(self._buffer)

    def _sock_recv(self, bufsize: int) -> bytes:
        if self._offset >= len(self._buffer):
            # Read more than one TLS record. The selector cannot see data left in the TLS layer.
            self._buffer, self._offset = super()._sock_recv(max(bufsize, 2**16)), 0
        start = self._offset
        self._offset += bufsize
        return self._buffer[start : self._offset]


class MqttLink:
    """One connection to the broker.

    After it closes, unsent acknowledgements are dropped, and the broker delivers those messages
    again.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        tls: ssl.SSLContext | None,
        client_id: str,
        version_5: bool,
        on_message: Callable[["MqttLink", MQTTMessage], None],
    ) -> None:
        self._endpoint = endpoint
        self._loop = asyncio.get_running_loop()
        self._on_message = on_message
        self._socket: Any = None
        self._descriptor = -1
        self._packets_received = 0
        self._payload_bytes = 0
        self._answers: dict[int | None, asyncio.Future[Any]] = {}
        self.version_5 = version_5
        self.window = RECEIVE_MAXIMUM if version_5 else _LEGACY_WINDOW
        self.unacknowledged = 0
        self.paused = False
        self.closed: asyncio.Future[ReasonCode | None] = self._loop.create_future()
        client = self._client = _BufferedClient(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=None if version_5 else False,
            protocol=MQTTv5 if version_5 else MQTTv311,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        if endpoint.username is not None:
            client.username_pw_set(endpoint.username, endpoint.password)
        if tls:
            client.tls_set_context(tls)
        client.on_connect = lambda _c, _u, flags, code, _p: self._answer(None, (flags, code))
        client.on_subscribe = lambda _c, _u, number, codes, _p: self._answer(number, codes)
        client.on_unsubscribe = lambda _c, _u, number, codes, _p: self._answer(number, codes)
        client.on_publish = lambda _c, _u, number, code, _p: self._answer(number, code)
        client.on_message = self._message

    async def open(self) -> bool:
        """Connect, and return whether the broker still had this client's session."""
        await asyncio.to_thread(self._connect)
        client = self._client
        self._socket = client.socket()
        if self._socket is None:
            raise LinkClosedError
        self._descriptor = self._socket.fileno()
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.on_socket_register_write = self._want_write
        client.on_socket_close = self._forget_socket
        client.on_disconnect = self._disconnected
        self._loop.add_reader(self._descriptor, self._read)
        self._want_write()
        flags, code = await self._wait_for_answer(None)
        if code.is_failure:
            raise LinkClosedError(code)
        return bool(flags.session_present)

    async def subscribe(self, topics: tuple[str, ...]) -> list[ReasonCode]:
        return list(
            await self._wait_for_answer(self._client.subscribe([(topic, 1) for topic in topics])[1])
        )

    async def unsubscribe(self, topics: list[str]) -> None:
        await self._wait_for_answer(self._client.unsubscribe(topics)[1])

    async def round_trip(self) -> None:
        """Return when everything that the broker sent before this call has been read."""
        await self.unsubscribe([_NO_TOPIC])

    def publish_retained(self, topic: str, payload: bytes) -> "asyncio.Future[ReasonCode]":
        return self._expect(self._client.publish(topic, payload, qos=1, retain=True).mid)

    def acknowledge(self, number: int) -> None:
        self.unacknowledged -= 1
        if not self.closed.done():
            self._client.ack(number, 1)

    def pause(self) -> None:
        """Stop reading from the socket. The broker stops sending when the buffers are full."""
        self.paused = True
        if self._descriptor >= 0:
            self._loop.remove_reader(self._descriptor)

    def resume(self) -> None:
        self.paused = False
        self._loop.call_soon(self._wake)

    def keep_alive(self) -> None:
        if self.paused:
            # The answer to a ping would not be read, so paho would time out. Send a packet whose
            # answer paho does not wait for.
            self._client.unsubscribe(_NO_TOPIC)
        else:
            self._client.loop_misc()

    async def close(self) -> None:
        """Send the queued acknowledgements and disconnect. The broker keeps the session."""
        if self._socket is not None and not self.closed.done():
            # Closing with unread input would reset the connection, and lose the last data sent.
            self._client.on_message = None
            self.resume()
            with suppress(TimeoutError, LinkClosedError):
                async with asyncio.timeout(2):
                    await self.round_trip()
            self._client.disconnect()
            await asyncio.wait([self.closed], timeout=1)
        self.abort()

    def abort(self, code: ReasonCode | None = None) -> None:
        self._forget_socket()
        if self._socket is not None:
            self._socket.close()
        if not self.closed.done():
            self.closed.set_result(code)

    def _connect(self) -> None:
        host, port = self._endpoint.host, self._endpoint.port
        if not self.version_5:
            self._client.connect(host, port, KEEPALIVE)
            return
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.SessionExpiryInterval = _NEVER_EXPIRES
        properties.ReceiveMaximum = RECEIVE_MAXIMUM
        self._client.connect(host, port, KEEPALIVE, clean_start=False, properties=properties)

    def _expect(self, number: int | None) -> "asyncio.Future[Any]":
        answer = self._answers[number] = self._loop.create_future()
        return answer

    async def _wait_for_answer(self, number: int | None) -> Any:
        answer = self._expect(number)
        await asyncio.wait([answer, self.closed], return_when=asyncio.FIRST_COMPLETED)
        if not answer.done():
            raise LinkClosedError(self.closed.result())
        return answer.result()

    def _answer(self, number: int | None, result: object) -> None:
        self._packets_received += 1
        answer = self._answers.pop(number, None)
        if answer and not answer.done():
            answer.set_result(result)

    def _message(self, client: Client, userdata: object, message: MQTTMessage) -> None:
        self._packets_received += 1
        self._payload_bytes += len(message.payload)
        self.unacknowledged += message.qos > 0
        self._on_message(self, message)

    def _wake(self) -> None:
        if self._descriptor >= 0 and not self.paused:
            self._loop.add_reader(self._descriptor, self._read)
            self._read()

    def _read(self) -> None:
        self._payload_bytes = 0
        for _ in range(_MESSAGES_PER_TURN):
            packets_before = self._packets_received
            try:
                self._client.loop_read()
            except Exception:
                # A malformed packet can make paho raise any type of exception.
                self.abort()
            if self.paused or self._descriptor < 0:
                return
            if packets_before == self._packets_received:
                if self.version_5 and 0 < self._payload_bytes < _LOW_TRAFFIC_BYTES:
                    self._loop.remove_reader(self._descriptor)
                    self._loop.call_later(_READ_PAUSE_SECONDS, self._wake)
                    return
                break
        if self._client.has_unread():
            self._loop.call_soon(self._wake)

    def _want_write(self, *_: object) -> None:
        if self._descriptor >= 0:
            self._loop.add_writer(self._descriptor, self._write)

    def _write(self) -> None:
        # paho writes each acknowledgement separately. TCP_CORK sends a group in one TCP segment.
        self._cork(True)
        self._client.loop_write()
        self._cork(False)
        if not self._client.want_write() and self._descriptor >= 0:
            self._loop.remove_writer(self._descriptor)

    def _cork(self, on: bool) -> None:
        if hasattr(socket, "TCP_CORK"):
            with suppress(OSError):
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, on)

    def _disconnected(self, _c: Any, _u: Any, flags: Any, code: ReasonCode, _p: Any) -> None:
        self.abort(code if flags.is_disconnect_packet_from_server else None)

    def _forget_socket(self, *_: object) -> None:
        if self._descriptor >= 0:
            self._loop.remove_reader(self._descriptor)
            self._loop.remove_writer(self._descriptor)
            self._descriptor = -1
