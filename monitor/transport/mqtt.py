"""Send events to a broker with QoS 1. Uses MQTT 5, and falls back to 3.1.1."""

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
# Maximum bytes for the fixed header, topic length, packet identifier and empty property list.
_PUBLISH_OVERHEAD = 10

# Every failure is raised with its cause; paho would print it a second time.
_SILENT_LOGGER = logging.Logger(__name__, logging.CRITICAL)


class _RefusedError(Exception):
    """`code` is from a CONNACK, PUBACK or DISCONNECT; None if the connection just closed."""

    def __init__(self, code: ReasonCode | None) -> None:
        self.code = code


class _Connection(aiomqtt.Client):
    """A connection that checks the reason code of every response from the broker.

    aiomqtt treats any PUBACK as success, and notices a closed connection only at its time-out, so
    this class overrides its paho callbacks.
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
            # paho then reads the end of the stream, and releases the socket.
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
        """Close the socket. paho 2.1 leaves it open when a malformed packet makes it raise."""
        disconnected.exception()
        self._client._sock_close()
        self._end()

    def _end(self) -> None:
        if not self._connected.done():
            self._connected.set_exception(aiomqtt.MqttError())
        self.closed.set()
        self._answered.set()


class MqttSender(Sender):
    """Sends over MQTT. A message that has no subscriber counts as undelivered, and is retried.

    That happens when a broker restarts without its sessions and we reconnect before the monitor.
    An MQTT 3.1.1 broker cannot report a missing subscriber or a refused topic.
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
            # A late PUBACK for this message must not be mistaken for that of the next one.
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
            # An older broker should refuse the version (MQTT 3.1.1, 3.1.2.2); some only disconnect.
            if code is not None and code.value != _UNSUPPORTED_VERSION:
                break
        if code is None:
            raise network_error(self.endpoint, None)
        wrong = code.value in _BAD_CREDENTIALS
        fix = "check the user name and password" if wrong else "see the broker's log"
        raise self._refusal(code, "connection", fix)

    def _closed_without_puback(self, payload: bytes) -> DeliveryError:
        # A broker disconnects if a message exceeds Mosquitto's message_size_limit, or any limit in
        # MQTT 3.1.1. Splitting the message is harmless if the cause was different. A single event
        # is retried instead, because it must not be dropped on a guess.
        if len(payload.splitlines()) > 1:
            return self._too_large()
        return TemporaryError(
            f"{self.endpoint.url} closed the connection instead of acknowledging; "
            "if this continues, check its size limit and access rules"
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
            return TemporaryError(f"{refused}; if this continues, see the broker's log")
        return DeliveryError(f"{refused}; {fix}")

    def _too_large(self) -> TooLargeError:
        return TooLargeError(f"too large for the packet size limit of {self.endpoint.url}")

    async def _close(self, graceful: bool = True) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            await connection.close(graceful)
