"""Send events to a broker with QoS 1. Uses MQTT 5, and falls back to 3.1.1."""

import asyncio
import secrets

from monitor.common.endpoint import Endpoint
from monitor.core.errors import UsageError
from monitor.transport import mqtt_packets as packets
from monitor.transport.mqtt_client import (
    PORTABLE_PACKET_BYTES,
    ConnectionClosedError,
    MqttClient,
    PacketTooLargeError,
    topic_advice,
)
from monitor.transport.network_errors import network_error
from monitor.transport.sender import (
    Delivery,
    DeliveryError,
    Retry,
    Sender,
    TemporaryError,
    TooLargeError,
)

_KEEPALIVE = 60
# The reason codes (MQTT 5.0, 2.4) after which a later attempt may succeed.
_TEMPORARY = (0x80, 0x83, 0x88, 0x89, 0x8B, 0x8D, 0x8E, 0x93, 0x96, 0x97, 0x98, 0x9F, 0xA0)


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
        self._client: MqttClient | None = None

    async def _send_once(self, payload: bytes) -> Delivery:
        events = len(payload.splitlines())
        size = len(payload) + len(self.topic.encode()) + packets.PUBLISH_OVERHEAD
        # A single event cannot be split, so it is sent in case this broker accepts it.
        if size > PORTABLE_PACKET_BYTES and events > 1:
            raise self._too_large()
        code: int | None
        try:
            async with asyncio.timeout(self._retry.timeout):
                client = self._client
                if client is None or client.closed.done():
                    client = await self._connect()
                code = await client.publish(self.topic, payload)
        except PacketTooLargeError:
            raise self._too_large() from None
        except ConnectionClosedError as error:
            code = error.code
        except BaseException as error:
            await self._close(graceful=False)
            if isinstance(error, OSError):
                raise network_error(self.endpoint, error) from None
            raise
        if code == 0:
            return Delivery(events)
        await self._close(graceful=False)
        if code is None:
            raise self._closed_without_puback(payload)
        fix = f"check that the broker lets this user publish to {self.topic} with QoS 1"
        raise self._refusal(code, "message", fix + topic_advice(self.topic))

    async def _connect(self) -> MqttClient:
        for version_5 in (True, False):
            await self._close(graceful=False)
            client = self._client = MqttClient(self.endpoint, self._tls, version_5)
            try:
                # Every broker must accept an id of this form (MQTT 3.1.1, 3.1.3.1).
                await client.open(f"availmon{secrets.token_hex(7)}", _KEEPALIVE)
            except ConnectionClosedError as error:
                code = error.code
            else:
                if client.limits.max_qos:
                    return client
                fix = "allow QoS 1 in the broker, because events can be lost with QoS 0"
                raise self._refusal(packets.QOS_NOT_SUPPORTED, "message", fix)
            # An older broker should refuse the version (MQTT 3.1.1, 3.1.2.2); some only disconnect.
            if code not in (None, packets.UNSUPPORTED_VERSION):
                break
        if code is None:
            raise network_error(self.endpoint, None)
        wrong = code in (packets.BAD_CREDENTIALS, packets.NOT_AUTHORIZED)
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
            f"if this continues, check its size limit and access rules{topic_advice(self.topic)}"
        )

    def _refusal(self, code: int, what: str, fix: str) -> DeliveryError:
        if code == packets.PACKET_TOO_LARGE:
            return self._too_large()
        if code == packets.NO_SUBSCRIBERS:
            return TemporaryError(
                f"nobody subscribes to {self.topic} at {self.endpoint.url}; "
                "start the monitor, or check its mqtt.topics"
            )
        refused = f"{self.endpoint.url} refused the {what}: {packets.reason(code)}"
        if code in _TEMPORARY:
            return TemporaryError(f"{refused}; if this continues, see the broker's log")
        return DeliveryError(f"{refused}; {fix}")

    def _too_large(self) -> TooLargeError:
        return TooLargeError(f"too large for the packet size limit of {self.endpoint.url}")

    async def _close(self, graceful: bool = True) -> None:
        client, self._client = self._client, None
        if client and graceful:
            await client.close()
        elif client:
            client.abort()
