"""Events to a broker, with QoS 1: MQTT 5, or 3.1.1 where that is all it speaks."""

import asyncio
import logging
import math
import secrets
import socket
import ssl
from contextlib import suppress
from typing import Any, Self

import aiomqtt
from aiomqtt import ProtocolVersion
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from monitor.common.endpoint import Endpoint
from monitor.core.errors import UsageError
from monitor.transport.network_errors import network_error
from monitor.transport.sender import (
    Delivery,
    DeliveryError,
    Retry,
    Sender,
    TemporaryError,
    TooLargeError,
)

# MQTT 5.0, 2.4. paho turns the return codes of 3.1.1 into these.
_NO_SUBSCRIBERS = 0x10
_UNSUPPORTED_VERSION = 0x84
_BAD_CREDENTIALS = (0x86, 0x87)
_PACKET_TOO_LARGE = 0x95
_TEMPORARY = (0x80, 0x83, 0x88, 0x89, 0x8B, 0x8D, 0x8E, 0x93, 0x96, 0x97, 0x98, 0x9F, 0xA0)
# At most: the fixed header, the topic's length, the packet identifier and an empty property list.
_PUBLISH_OVERHEAD = 10

# Every failure is raised with its cause; paho would print it a second time.
_SILENT_LOGGER = logging.Logger(__name__, logging.CRITICAL)


class _RefusedError(Exception):
    """`code` is from a CONNACK, PUBACK or DISCONNECT; None if the connection just closed."""

    def __init__(self, code: ReasonCode | None) -> None:
        self.code = code


class _Connection(aiomqtt.Client):
    """One connection that hears every answer of the broker's.

    aiomqtt takes any PUBACK for success, and notices a closed connection only at its time-out, so
    this class listens in on paho's callbacks.
    """

    def __init__(
        self, endpoint: Endpoint, tls: ssl.SSLContext | None, protocol: ProtocolVersion
    ) -> None:
        super().__init__(
            endpoint.host,
            endpoint.port,
            username=endpoint.username,
            password=endpoint.password,
            identifier=f"availmon{secrets.token_hex(7)}",
            protocol=protocol,
            tls_context=tls,
            logger=_SILENT_LOGGER,
            timeout=math.inf,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self.max_packet: float = math.inf
        self.closed = asyncio.Event()
        self._last_code: ReasonCode | None = None
        self._answered = asyncio.Event()
        self._disconnected.add_done_callback(self._on_crash)

    async def open(self) -> Self:
        try:
            return await self.__aenter__()
        except aiomqtt.MqttError as error:
            if isinstance(error.__context__, OSError):
                raise error.__context__ from None
            raise _RefusedError(self._last_code) from None

    async def deliver(self, topic: str, payload: bytes) -> None:
        self._last_code = None
        self._answered.clear()
        if not self._client.publish(topic, payload, qos=1).rc:
            await self._answered.wait()
        code = self._last_code
        if code is None or code.value:
            raise _RefusedError(code)

    async def close(self, graceful: bool) -> None:
        if graceful and not self.closed.is_set():
            self._client.disconnect()
        elif isinstance(connected := self._client.socket(), socket.socket):
            # paho then reads the end of the stream, and lets go of the socket.
            with suppress(OSError):
                socket.socket.shutdown(connected, socket.SHUT_RDWR)
        else:
            return
        with suppress(TimeoutError):
            await asyncio.wait_for(self.closed.wait(), 1)

    def _on_connect(
        self,
        client: Any,
        data: Any,
        flags: Any,
        code: ReasonCode,
        properties: Properties | None = None,
    ) -> None:
        self._last_code = code
        self.max_packet = getattr(properties, "MaximumPacketSize", math.inf)
        super()._on_connect(client, data, flags, code, properties)

    def _on_publish(
        self, client: Any, data: Any, mid: int, code: ReasonCode, properties: Any
    ) -> None:
        self._last_code = code
        self._answered.set()

    def _on_disconnect(
        self, client: Any, data: Any, flags: Any, code: ReasonCode, properties: Any = None
    ) -> None:
        # A DISCONNECT, even a normal one, acknowledges nothing.
        if not self._answered.is_set() and flags.is_disconnect_packet_from_server and code.value:
            self._last_code = code
        self._end()

    def _on_crash(self, disconnected: "asyncio.Future[None]") -> None:
        """paho 2.1 raises on a malformed packet, and keeps the socket."""
        disconnected.exception()
        self._client._sock_close()
        self._end()

    def _end(self) -> None:
        if not self._connected.done():
            self._connected.set_exception(aiomqtt.MqttError())
        self.closed.set()
        self._answered.set()


class MqttSender(Sender):
    """A message that the broker says nobody subscribes to is not delivered, and is tried again.

    That happens when a broker comes back without its sessions and we reconnect before the monitor.
    Under 3.1.1 a broker cannot say so, nor that it refuses a topic.
    """

    def __init__(self, endpoint: Endpoint, topic: str, retry: Retry | None = None) -> None:
        super().__init__(endpoint, retry)
        if not (topic.isprintable() and 0 < len(topic.encode()) < 2**16) or {*topic} & {"+", "#"}:
            raise UsageError(
                f"cannot publish to the topic {topic[:80]!r}; "
                "write one such as availmon/events/madrid, without + or #"
            )
        self.topic = topic
        self._connection: _Connection | None = None

    async def _send_once(self, payload: bytes) -> Delivery:
        try:
            async with asyncio.timeout(self._retry.timeout):
                connection = self._connection
                if connection is None or connection.closed.is_set():
                    connection = await self._connect()
                size = len(payload) + len(self.topic.encode()) + _PUBLISH_OVERHEAD
                if size > connection.max_packet:
                    raise self._too_large()
                await connection.deliver(self.topic, payload)
        except TooLargeError:
            raise
        except BaseException as error:
            # A late PUBACK for this message must not pass for that of the next.
            await self._close(graceful=False)
            if isinstance(error, _RefusedError):
                if error.code is None:
                    raise self._closed_without_puback(payload) from None
                fix = f"check that the broker lets this user publish to {self.topic} with QoS 1"
                raise self._refusal(error.code, "message", fix) from None
            if isinstance(error, OSError):
                raise network_error(self.endpoint, error) from None
            raise
        return Delivery(len(payload.splitlines()))

    async def _connect(self) -> _Connection:
        for protocol in (ProtocolVersion.V5, ProtocolVersion.V311):
            await self._close(graceful=False)
            self._connection = _Connection(self.endpoint, self._tls, protocol)
            try:
                return await self._connection.open()
            except _RefusedError as error:
                code = error.code
            # An older broker should refuse the version (MQTT 3.1.1, 3.1.2.2); some just hang up.
            if code is not None and code.value != _UNSUPPORTED_VERSION:
                break
        if code is None:
            raise network_error(self.endpoint, None)
        wrong = code.value in _BAD_CREDENTIALS
        fix = "check the user name and password" if wrong else "see the broker's log"
        raise self._refusal(code, "connection", fix)

    def _closed_without_puback(self, payload: bytes) -> DeliveryError:
        # So ends a message over Mosquitto's message_size_limit, or any limit under 3.1.1. If the
        # cause was another, halving does no harm; but a lone event is not given up on a guess.
        if len(payload.splitlines()) > 1:
            return self._too_large()
        return TemporaryError(
            f"{self.endpoint.url} closed the connection instead of acknowledging; "
            "if this lasts, check its size limit and access rules"
        )

    def _refusal(self, code: ReasonCode, what: str, fix: str) -> DeliveryError:
        if code.value == _PACKET_TOO_LARGE:
            return self._too_large()
        if code.value == _NO_SUBSCRIBERS:
            return TemporaryError(
                f"nobody subscribes to {self.topic} at {self.endpoint.url}; "
                "start the monitor, or check its mqtt.topics"
            )
        refused = f"{self.endpoint.url} refused the {what}: {code}"
        if code.value in _TEMPORARY:
            return TemporaryError(f"{refused}; if this lasts, see the broker's log")
        return DeliveryError(f"{refused}; {fix}")

    def _too_large(self) -> TooLargeError:
        return TooLargeError(f"too large for the packet size limit of {self.endpoint.url}")

    async def _close(self, graceful: bool = True) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            await connection.close(graceful)
