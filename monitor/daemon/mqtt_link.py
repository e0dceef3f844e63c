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
# Acknowledgements come in groups, so the broker must be allowed many messages in flight.
RECEIVE_MAXIMUM = 20_000
# What Mosquitto allows under 3.1.1, where a client cannot ask for more.
_LEGACY_WINDOW = 20
_NEVER_EXPIRES = 0xFFFFFFFF
_MESSAGES_PER_TURN = 200
# Waking for each message is dear, and it would wait for its group anyway. A backlog gets no rest.
_REST_SECONDS = 0.02
_TRICKLE_BYTES = 100_000
_NO_TOPIC = "availmon/never-subscribed"


class LinkClosedError(Exception):
    """`code` is the broker's reason, if it gave one."""

    def __init__(self, code: ReasonCode | None = None) -> None:
        self.code = code


class _BufferedClient(Client):
    """paho asks the socket for a packet's type, length and body one by one; read ahead instead."""

    _ahead = b""
    _offset = 0

    def has_unread(self) -> bool:
        return self._offset < len(self._ahead)

    def _sock_recv(self, bufsize: int) -> bytes:
        if self._offset >= len(self._ahead):
            # More than a TLS record, so that nothing waits unseen by the selector.
            self._ahead, self._offset = super()._sock_recv(max(bufsize, 2**16)), 0
        start = self._offset
        self._offset += bufsize
        return self._ahead[start : self._offset]


class MqttLink:
    """Acknowledgements belong to this connection: after it closes they are dropped, and the broker
    delivers those messages again."""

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
        self._heard = 0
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
        """Tell whether the broker still had our session."""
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
        flags, code = await self._ask(None)
        if code.is_failure:
            raise LinkClosedError(code)
        return bool(flags.session_present)

    async def subscribe(self, topics: tuple[str, ...]) -> list[ReasonCode]:
        return list(await self._ask(self._client.subscribe([(topic, 1) for topic in topics])[1]))

    async def unsubscribe(self, topics: list[str]) -> None:
        await self._ask(self._client.unsubscribe(topics)[1])

    async def round_trip(self) -> None:
        """Return once all that the broker sent before now has been read."""
        await self.unsubscribe([_NO_TOPIC])

    def publish_retained(self, topic: str, payload: bytes) -> "asyncio.Future[ReasonCode]":
        return self._expect(self._client.publish(topic, payload, qos=1, retain=True).mid)

    def acknowledge(self, number: int) -> None:
        self.unacknowledged -= 1
        if not self.closed.done():
            self._client.ack(number, 1)

    def pause(self) -> None:
        """Stop reading, which in the end stops the broker from sending."""
        self.paused = True
        if self._descriptor >= 0:
            self._loop.remove_reader(self._descriptor)

    def resume(self) -> None:
        self.paused = False
        self._loop.call_soon(self._wake)

    def keep_alive(self) -> None:
        if self.paused:
            # An answer to a ping would lie unread, so send what needs none awaited.
            self._client.unsubscribe(_NO_TOPIC)
        else:
            self._client.loop_misc()

    async def close(self) -> None:
        """Send the acknowledgements that are still queued; the session stays with the broker."""
        if self._socket is not None and not self.closed.done():
            # Closing with unread input would reset the connection, and lose what we last sent.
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
        wishes = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        wishes.SessionExpiryInterval = _NEVER_EXPIRES
        wishes.ReceiveMaximum = RECEIVE_MAXIMUM
        self._client.connect(host, port, KEEPALIVE, clean_start=False, properties=wishes)

    def _expect(self, number: int | None) -> "asyncio.Future[Any]":
        answer = self._answers[number] = self._loop.create_future()
        return answer

    async def _ask(self, number: int | None) -> Any:
        answer = self._expect(number)
        await asyncio.wait([answer, self.closed], return_when=asyncio.FIRST_COMPLETED)
        if not answer.done():
            raise LinkClosedError(self.closed.result())
        return answer.result()

    def _answer(self, number: int | None, result: object) -> None:
        self._heard += 1
        answer = self._answers.pop(number, None)
        if answer and not answer.done():
            answer.set_result(result)

    def _message(self, client: Client, userdata: object, message: MQTTMessage) -> None:
        self._heard += 1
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
            heard = self._heard
            try:
                self._client.loop_read()
            except Exception:
                # paho raises whatever a malformed packet happens to trip.
                self.abort()
            if self.paused or self._descriptor < 0:
                return
            if heard == self._heard:
                if self.version_5 and 0 < self._payload_bytes < _TRICKLE_BYTES:
                    self._loop.remove_reader(self._descriptor)
                    self._loop.call_later(_REST_SECONDS, self._wake)
                    return
                break
        if self._client.has_unread():
            self._loop.call_soon(self._wake)

    def _want_write(self, *_: object) -> None:
        if self._descriptor >= 0:
            self._loop.add_writer(self._descriptor, self._write)

    def _write(self) -> None:
        # paho sends each acknowledgement on its own; corked, a group leaves as one segment.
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
