"""Keep the MQTT subscription: connect, fall back to 3.1.1, and retry after a growing delay."""

import asyncio
import logging
import random
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, TypeAlias

from monitor.common.endpoint import Endpoint, ssl_context
from monitor.daemon.broker_backlog import BrokerBacklog
from monitor.daemon.ingest import Ingest
from monitor.daemon.mqtt_link import MqttLink
from monitor.transport import mqtt_packets as packets
from monitor.transport.mqtt_client import ConnectionClosedError, PacketTooLargeError
from monitor.transport.network_errors import network_error

log = logging.getLogger(__name__)

_SessionTask: TypeAlias = Callable[[MqttLink], Coroutine[Any, Any, None]]

_FIRST_PAUSE = 0.25
_LONGEST_PAUSE = 5.0
_HANDSHAKE_SECONDS = 15
_TAKEOVER_SECONDS = 1.5
_CHECK_PERIOD = 1.0
_RECHECK_PERIOD = 0.1
_FIXES = {
    packets.BAD_CREDENTIALS: "check the user name and password",
    packets.NOT_AUTHORIZED: "check the user name and password, and the broker's access rules",
    packets.SESSION_TAKEN_OVER: (
        "another client uses this client id, such as a monitor on a copy of this store"
    ),
}


class _RefusedTopicError(Exception):
    pass


class Broker:
    """The subscription to one broker.

    Every message that the broker had before `received_until` has been passed to `ingest`. That
    time advances about once a second, and stands still while the broker has a backlog. `link` is
    None unless subscribed. `new_sessions` increases whenever the broker cannot have queued all
    messages so far: when it has no session for this client, and when the session gets a
    subscription that it lacked. That happens before `link` is set.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        topics: tuple[str, ...],
        client_id: str,
        ingest: Ingest,
        clock: Callable[[], float],
    ) -> None:
        self.endpoint = endpoint
        self.topics = topics
        self.client_id = client_id
        self.link: MqttLink | None = None
        self.received_until = 0.0
        self.sessions = 0
        self.new_sessions = 0
        self.error_message: str | None = None
        self._tls = ssl_context(endpoint)
        self._ingest = ingest
        self._clock = clock
        self._backlog = BrokerBacklog(time.monotonic(), float("inf"))
        self._warnings: set[str] = set()
        self._had_session = False
        self._subscribed_topics: set[str] = set()
        self._stopping = False

    @property
    def session_name(self) -> list[str]:
        """Identifies the session. The store keeps it, to detect a lost session after a restart."""
        return [f"{self.endpoint.host}:{self.endpoint.port}", self.client_id]

    def recall_session(self, stored_name: list[str], stored_topics: list[str]) -> None:
        """A store from the first release has no session name, but shows whether it subscribed."""
        self._had_session = stored_name == self.session_name if stored_name else bool(stored_topics)
        self._subscribed_topics = set(stored_topics) if self._had_session else set()

    async def run(self, old_topics: list[str], while_subscribed: _SessionTask) -> None:
        """Stay subscribed until cancelled, and run `while_subscribed` during each subscription.

        `old_topics` come from an earlier configuration. The session may still be subscribed to
        them.
        """
        pause, version_5, silent_closes = _FIRST_PAUSE, True, 0
        was_interrupted = False
        while True:
            link = MqttLink(self.endpoint, self._tls, version_5, self._ingest, self._sample)
            version_5 = True
            may_reorder = was_interrupted and not link.version_5
            try:
                async with asyncio.timeout(_HANDSHAKE_SECONDS):
                    resumed = await link.open_session(self.client_id, may_reorder)
                silent_closes = 0
                self._record_connection(link, resumed)
                was_interrupted = False
                if may_reorder and resumed:
                    await self._end_old_connection(link)
                    version_5, pause = False, _FIRST_PAUSE
                else:
                    await self._serve(link, resumed, old_topics, while_subscribed)
            except (ConnectionClosedError, OSError, _RefusedTopicError) as error:
                # An older broker should refuse the version (MQTT 3.1.1, 3.1.2.2), but some close
                # the connection without an answer.
                code = error.code if isinstance(error, ConnectionClosedError) else None
                silent_closes += (
                    isinstance(error, ConnectionClosedError) and not code and not self.link
                )
                too_new = code == packets.UNSUPPORTED_VERSION
                if link.version_5 and (too_new or silent_closes >= 2):
                    version_5 = False
                if not (link.version_5 and (too_new or 0 < silent_closes <= 2)):
                    self._log_error(error)
                # Keep the longer delay if the broker gave a reason. Otherwise two clients with the
                # same id would disconnect each other many times a second.
                if self.link and not code:
                    pause, was_interrupted = _FIRST_PAUSE, True
            finally:
                link.abort()
                self.link = None
            await asyncio.sleep(pause * random.uniform(0.5, 1))
            pause = min(2 * pause, _LONGEST_PAUSE)

    def use_certificates_of(self, other: "Broker") -> None:
        """Use renewed certificates from the next connection on. This connection stays open."""
        self._tls = other._tls

    def stop_reading(self) -> None:
        self._stopping = True
        if self.link:
            self.link.stop_reading()

    def backlog_age(self) -> float:
        """Return the seconds that the messages which arrive now have waited at the broker."""
        return self._backlog.age(time.monotonic()) if self.link else 0

    @staticmethod
    async def _end_old_connection(link: MqttLink) -> None:
        """Give the broker time to close a connection that we have lost, and disconnect again.

        Until it has closed that connection, RabbitMQ 3.10 sends newer messages before those that
        were in flight on it. Events that arrive out of order can be ignored.
        """
        await asyncio.wait([link.closed], timeout=_TAKEOVER_SECONDS)
        await link.close()

    async def _serve(
        self,
        link: MqttLink,
        resumed: bool,
        old_topics: list[str],
        while_subscribed: _SessionTask,
    ) -> None:
        for topic in old_topics:
            with suppress(PacketTooLargeError):
                await link.unsubscribe(topic)
        await self._subscribe(link)
        if not self._subscribed_topics.issuperset(self.topics):
            self.new_sessions += 1
        self._subscribed_topics = set(self.topics)
        log.info(
            "subscribed to %s at %s as %s (MQTT %s, %s session)",
            ", ".join(self.topics),
            self.endpoint.url,
            self.client_id,
            "5" if link.version_5 else "3.1.1",
            "resumed" if resumed else "new",
        )
        if self._stopping:
            link.stop_reading()
        self.link, self.error_message, self._had_session = link, None, True
        self.sessions += 1
        task = asyncio.create_task(while_subscribed(link))
        try:
            while True:
                await asyncio.wait([link.closed], timeout=await self._check_backlog(link))
        finally:
            task.cancel()

    async def _subscribe(self, link: MqttLink) -> None:
        for topic in self.topics:
            try:
                code = await link.subscribe(topic)
            except PacketTooLargeError:
                code = packets.PACKET_TOO_LARGE
            if code >= packets.FIRST_FAILURE:
                raise _RefusedTopicError(f"'{topic}' ({packets.reason(code)})")
            if code == 0:
                self._warn_once(
                    f"the broker allows only QoS 0 for '{topic}', so events can be lost"
                )

    async def _check_backlog(self, link: MqttLink) -> float:
        """Advance `received_until` if there is no backlog. Return the seconds to the next check."""
        backlog, started, epoch_started = self._backlog, time.monotonic(), self._clock()
        check = await link.check_queue()
        now = time.monotonic()
        if backlog.record(check, started, now):
            self.received_until = epoch_started - (started - backlog.received_until)
            return max(started + _CHECK_PERIOD - now, 0)
        if check.refilled and backlog.is_behind(now):
            # The window is full, so this is its size. It may be smaller than it was before.
            link.window = max(1, min(link.window, check.in_flight))
        return _RECHECK_PERIOD

    def _record_connection(self, link: MqttLink, resumed: bool) -> None:
        now = time.monotonic()
        self._backlog = BrokerBacklog(now, now - self._backlog.received_until if resumed else 0)
        if not resumed:
            self.new_sessions += 1
            if self._had_session:
                log.warning("the broker lost this monitor's session, and any messages queued in it")
            self._had_session, self._subscribed_topics = False, set()
        expiry = link.limits.session_expiry
        if expiry is not None and expiry != packets.NEVER_EXPIRES:
            self._warn_once(
                f"the broker keeps this monitor's session for only {expiry} s, so events are lost "
                "if the monitor is away for longer; raise the broker's limit on session expiry"
            )

    def _sample(self, message: packets.Message) -> None:
        # A retained message is sent when we subscribe, so its age says nothing about the queue.
        if message.payload and not message.retained:
            self._backlog.sample(message.payload, time.monotonic(), self._clock())

    def _warn_once(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.add(message)
            log.warning("%s", message)

    def _log_error(self, error: Exception) -> None:
        url = self.endpoint.url
        if isinstance(error, _RefusedTopicError):
            message = f"{url} refuses the subscription to {error}; check its access rules"
        elif isinstance(error, ConnectionClosedError) and error.code is not None:
            fix = _FIXES.get(error.code, "see the broker's log")
            message = f"{url} ended the connection: {packets.reason(error.code)}; {fix}"
        else:
            message = str(
                network_error(self.endpoint, error if isinstance(error, OSError) else None)
            )
        if message != self.error_message and not self._stopping:
            log.warning("%s; trying again", message)
        self.error_message = message
