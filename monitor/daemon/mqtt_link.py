"""The daemon's connection to the broker: when to read messages, and when to acknowledge them.

A broker stops sending when its *window* is full: its limit of unacknowledged messages. MQTT does
not tell a client that limit, so the link estimates it.
"""

import asyncio
import socket
import ssl
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from monitor.common.endpoint import Endpoint
from monitor.daemon.ingest import EMPTY, GROUP_SECONDS, Ingest
from monitor.inputs.payloads.native import MAX_MESSAGE_BYTES
from monitor.transport.mqtt_client import ConnectionClosedError, MqttClient
from monitor.transport.mqtt_packets import Message, Session

KEEPALIVE = 10
# Messages are acknowledged in groups, so the broker must be able to send many without waiting.
# A broker drops a packet above the maximum size and does not tell us. The maximum is well above the
# largest valid message, so that most oversized messages still arrive and are counted as rejected.
_SESSION = Session(receive_maximum=20_000, max_packet_bytes=16 * MAX_MESSAGE_BYTES)
# Replaces a payload that was discarded, so that Ingest rejects it. Its pages are never touched.
_OVERSIZED_PAYLOAD = bytes(MAX_MESSAGE_BYTES + 1)
# When little data arrives, pause between reads. Waking for each message costs CPU time, and the
# message would wait for its group commit anyway. There is no pause while the window is the limit.
_READ_PAUSE_SECONDS = 0.02
_LOW_TRAFFIC_BYTES = 100_000
_WINDOW_LIMITED_SECONDS = 1
# This often, one commit is not started early, to find out whether the broker would send more.
_WINDOW_TEST_PERIOD = 2
# The time that a broker gets to send its next message after an acknowledgement. It is well below
# GROUP_SECONDS, so steady traffic brings fewer messages in this time than one group has.
_REFILL_SECONDS = 0.03
_GROUP_WAIT_SECONDS = 0.5
_PING_PROCESSING_SECONDS = 0.005


class QueueCheck(NamedTuple):
    """What the broker did after some messages were acknowledged.

    A broker with a backlog replaces each acknowledged message with a new one. Some brokers do that
    before they answer the next ping, and others do it a moment later.
    """

    refilled_at_once: bool
    refilled: bool
    # The broker's count of unacknowledged messages before the acknowledgements.
    in_flight: int


class _Acknowledged(NamedTuple):
    """A group of acknowledgements, with a ping before it and a ping after it."""

    earlier_total: int
    size: int
    ping_before: "asyncio.Future[int]"
    ping_after: "asyncio.Future[int]"


class MqttLink(MqttClient):
    """Passes messages to `ingest`, and acknowledges them when they are durable.

    After it closes, unsent acknowledgements are dropped, and the broker delivers those messages
    again. `on_read` gets the last message of each read from the socket.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        tls: ssl.SSLContext | None,
        version_5: bool,
        ingest: Ingest,
        on_read: Callable[[Message], None],
    ) -> None:
        super().__init__(endpoint, tls, version_5)
        # The highest number of unacknowledged messages that the broker has sent.
        self.window = 1
        self._ingest = ingest
        self._on_read = on_read
        self._acknowledged = 0
        self._acknowledged_at = self._window_reached_at = self._window_tested_at = float("-inf")
        # The time and size of each group of acknowledgements within the last round trip.
        self._recent_groups: deque[tuple[float, int]] = deque()
        self._round_trip_seconds, self._network_seconds = float("inf"), 0.0
        self._durable: list[bytes] = []
        self._next_group: asyncio.Future[_Acknowledged] | None = None
        self._resuming: asyncio.Task[None] | None = None
        self._is_stopping = self._is_discarding = False

    async def open_session(self, client_id: str, discard_if_resumed: bool) -> bool:
        """Connect, and return whether the broker still had this client's session.

        Discarded messages are not acknowledged, so the broker delivers them again.
        """
        self._is_discarding = discard_if_resumed
        resumed = await self.open(client_id, KEEPALIVE, _SESSION)
        self._is_discarding &= resumed
        return resumed

    async def check_queue(self) -> QueueCheck:
        """Test whether the broker has messages that wait for room in its window.

        Pings mark positions in the broker's output, so the network's delay has no effect.
        """
        group = None
        while group is None:
            acknowledged = self._acknowledged
            if self.received == acknowledged:
                await asyncio.sleep(self._acknowledged_at + _REFILL_SECONDS - self._loop.time())
            # If the broker has nothing in flight, its window is empty, and so is its queue.
            if self.received == acknowledged and await self._count_at_ping() == acknowledged:
                return QueueCheck(False, False, 0)
            group = await self._wait_for_group()
        await asyncio.sleep(_REFILL_SECONDS)
        later = await self._count_at_ping()
        before, after = group.ping_before.result(), group.ping_after.result()
        return QueueCheck(
            after - before >= group.size, later - before >= group.size, before - group.earlier_total
        )

    def stop_reading(self) -> None:
        self._is_stopping = True
        if self._transport:
            self._transport.pause_reading()

    async def close(self) -> None:
        """Send the last acknowledgements and disconnect. The broker keeps the session."""
        if self._transport:
            self._send_acknowledgements()
            # Closing with unread input would reset the connection, and lose the last data sent.
            self._is_discarding = True
            self._transport.resume_reading()
            with suppress(TimeoutError, ConnectionClosedError):
                async with asyncio.timeout(2):
                    await self.wait_for(self.ping())
        await super().close()

    def messages_received(self, messages: list[Message], byte_count: int) -> None:
        if self._is_discarding or not messages:
            return
        # The messages of one read are committed together, so the last one acknowledges them all.
        acknowledgements = [each.acknowledgement for each in messages if each.acknowledgement]
        acknowledge = partial(self._acknowledge, acknowledgements) if acknowledgements else None
        submit, last = self._ingest.mqtt_receiver(), messages[-1]
        for message in messages:
            payload = message.payload
            submit(
                _OVERSIZED_PAYLOAD if payload is None else payload or EMPTY,
                message.topic,
                retained=message.retained,
                on_durable=acknowledge if message is last else None,
            )
        self._on_read(last)
        now = self._loop.time()
        if (in_flight := self._in_flight(now)) >= self.window:
            self.window = in_flight
            self._window_reached(now)
        if self._transport is None:
            return
        if self._ingest.is_full:
            self._transport.pause_reading()
            self._resuming = asyncio.create_task(self._resume_when_not_full())
        elif now - self._window_reached_at < _WINDOW_LIMITED_SECONDS:
            self._send_tcp_ack(self._transport)
        elif byte_count < _LOW_TRAFFIC_BYTES:
            self._transport.pause_reading()
            self._loop.call_later(_READ_PAUSE_SECONDS, self._resume)

    def _in_flight(self, now: float) -> int:
        """Return how many messages were unacknowledged for the broker when it sent the last one."""
        recent = self._recent_groups
        while recent and recent[0][0] <= now - self._network_seconds:
            recent.popleft()
        return self.received - self._acknowledged + sum(size for _, size in recent)

    def _window_reached(self, now: float) -> None:
        """The broker has never sent more than this, so it probably waits for acknowledgements."""
        self._window_reached_at = now
        if now - self._window_tested_at >= _WINDOW_TEST_PERIOD:
            self._window_tested_at = now
        if now - self._window_tested_at >= GROUP_SECONDS:
            self._ingest.commit_soon()

    @staticmethod
    def _send_tcp_ack(transport: asyncio.Transport) -> None:
        # A broker that uses Nagle's algorithm holds the rest of its window until our TCP ACK,
        # which Linux would delay by 40 ms.
        connection = transport.get_extra_info("socket")
        if connection and hasattr(socket, "TCP_QUICKACK"):
            with suppress(OSError):
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)

    async def _resume_when_not_full(self) -> None:
        await self._ingest.wait_until(lambda: not self._ingest.is_full)
        self._resume()

    def _resume(self) -> None:
        if self._transport and not self._is_stopping:
            self._transport.resume_reading()

    def _acknowledge(self, acknowledgements: list[bytes]) -> None:
        if not self._durable:
            self._loop.call_soon(self._send_acknowledgements)
        self._durable += acknowledgements

    def _send_acknowledgements(self) -> None:
        durable, self._durable = self._durable, []
        if not durable:
            return
        waiting, self._next_group = self._next_group, None
        if waiting:
            before = self.ping()
            self.write(b"".join(durable))
            waiting.set_result(_Acknowledged(self._acknowledged, len(durable), before, self.ping()))
        else:
            self.write(b"".join(durable))
        self._acknowledged += len(durable)
        self._acknowledged_at = self._loop.time()
        self._recent_groups.append((self._acknowledged_at, len(durable)))

    async def _wait_for_group(self) -> _Acknowledged | None:
        """Return the next group of acknowledgements, or None if there is none soon."""
        group: asyncio.Future[_Acknowledged] = self._loop.create_future()
        self._next_group = group
        with suppress(TimeoutError):
            async with asyncio.timeout(_GROUP_WAIT_SECONDS):
                return await self.wait_for(group)
        self._next_group = None
        return None

    async def _count_at_ping(self) -> int:
        sent_at = self._loop.time()
        count = await self.wait_for(self.ping())
        seconds = self._loop.time() - sent_at
        if seconds < self._round_trip_seconds:
            if seconds < self._network_seconds:
                # The window was estimated with a delay that was too long.
                self.window = 1
            self._round_trip_seconds = seconds
            # Stay below the real delay, or `_in_flight` would count a message and its replacement.
            self._network_seconds = 0.8 * seconds - _PING_PROCESSING_SECONDS
        if self._is_discarding:
            # The count includes messages that were not passed to Ingest.
            raise ConnectionClosedError
        return count
