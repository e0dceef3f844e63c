"""Keep the MQTT subscription: connect, fall back to 3.1.1, and retry after a growing delay."""

import asyncio
import logging
import random
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any, TypeAlias

from paho.mqtt.client import MQTTMessage

from monitor.common.endpoint import Endpoint, ssl_context
from monitor.daemon.ingest import Ingest
from monitor.daemon.mqtt_link import LinkClosedError, MqttLink
from monitor.transport.network_errors import network_error

log = logging.getLogger(__name__)

_SessionTask: TypeAlias = Callable[[MqttLink], Coroutine[Any, Any, None]]

_FIRST_PAUSE = 0.25
_LONGEST_PAUSE = 5.0
_HANDSHAKE_SECONDS = 15
# Reason codes of MQTT 5.0, 2.4. paho converts the return codes of 3.1.1 to these.
_UNSUPPORTED_VERSION = 0x84
_FIXES = {
    0x86: "check the user name and password",
    0x87: "check the user name and password, and the broker's access rules",
    0x8E: "another client uses this client id, such as a monitor on a copy of this store",
}


class _RefusedTopicError(Exception):
    pass


class Broker:
    """The subscription to one broker.

    Every message that the broker had before `received_until` has been passed to `ingest`. That
    time advances about once a second, and stands still while the broker has a backlog. `link` is
    None unless subscribed. `new_sessions` counts the connections at which the broker had no session
    for this client. It is incremented before `link` is set.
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
        self._window_was_full = False
        self._stopping = False
        self._resuming: asyncio.Task[None] | None = None

    async def run(self, old_topics: list[str], while_subscribed: _SessionTask) -> None:
        """Stay subscribed until cancelled, and run `while_subscribed` during each subscription.

        `old_topics` come from an earlier configuration. The session may still be subscribed to
        them.
        """
        pause, version_5, silent_closes = _FIRST_PAUSE, True, 0
        while True:
            link = MqttLink(self.endpoint, self._tls, self.client_id, version_5, self._receive)
            version_5 = True
            try:
                async with asyncio.timeout(_HANDSHAKE_SECONDS):
                    resumed = await link.open()
                silent_closes = 0
                self.new_sessions += not resumed
                await self._serve(link, resumed, old_topics, while_subscribed)
            except (LinkClosedError, OSError, _RefusedTopicError) as error:
                # An older broker should refuse the version (MQTT 3.1.1, 3.1.2.2), but some close
                # the connection without an answer.
                code = error.code if isinstance(error, LinkClosedError) else None
                silent_closes += isinstance(error, LinkClosedError) and not code and not self.link
                too_new = code is not None and code.value == _UNSUPPORTED_VERSION
                if link.version_5 and (too_new or silent_closes >= 2):
                    version_5 = False
                if not (link.version_5 and (too_new or 0 < silent_closes <= 2)):
                    self._log_error(error)
                # Keep the longer delay if the broker gave a reason. Otherwise two clients with the
                # same id would disconnect each other many times a second.
                if self.link and not code:
                    pause = _FIRST_PAUSE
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
            self.link.pause()

    async def _serve(
        self,
        link: MqttLink,
        resumed: bool,
        old_topics: list[str],
        while_subscribed: _SessionTask,
    ) -> None:
        tasks = [asyncio.create_task(self._keep_alive(link))]
        try:
            if old_topics:
                await link.unsubscribe(old_topics)
            for topic, code in zip(self.topics, await link.subscribe(self.topics), strict=False):
                if code.is_failure:
                    raise _RefusedTopicError(f"'{topic}' ({code})")
                if code.value < 1:
                    log.warning(
                        "the broker allows only QoS 0 for '%s', so events can be lost", topic
                    )
            self._record_session(link, resumed)
            tasks.append(asyncio.create_task(while_subscribed(link)))
            while True:
                requested_at = self._clock()
                self._window_was_full = link.unacknowledged >= link.window
                await link.round_trip()
                # If the limit of unacknowledged messages was reached, the broker may have more.
                if not self._window_was_full:
                    self.received_until = requested_at
                await asyncio.wait([link.closed], timeout=1)
        finally:
            for task in tasks:
                task.cancel()

    def _record_session(self, link: MqttLink, resumed: bool) -> None:
        log.info(
            "subscribed to %s at %s as %s (MQTT %s, %s session)",
            ", ".join(self.topics),
            self.endpoint.url,
            self.client_id,
            "5" if link.version_5 else "3.1.1",
            "resumed" if resumed else "new",
        )
        if self.sessions and not resumed:
            log.warning("the broker lost this monitor's session, and any messages queued in it")
        self.link, self.error_message = link, None
        self.sessions += 1

    @staticmethod
    async def _keep_alive(link: MqttLink) -> None:
        while not link.closed.done():
            await asyncio.sleep(1)
            link.keep_alive()

    def _receive(self, link: MqttLink, message: MQTTMessage) -> None:
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = "(not UTF-8)"
        ingest = self._ingest
        acknowledge = partial(link.acknowledge, message.mid) if message.qos else None
        # An empty message has no events. Its only purpose is to clear a retained message.
        payload = bytes(message.payload) or b"[]"
        ingest.submit(payload, topic, retained=message.retain, on_durable=acknowledge)
        if link.unacknowledged >= link.window:
            self._window_was_full = True
            ingest.commit_soon()
        if ingest.is_full or self._stopping:
            link.pause()
            self._resuming = asyncio.create_task(self._resume(link))

    async def _resume(self, link: MqttLink) -> None:
        await self._ingest.wait_until(lambda: not self._ingest.is_full)
        if not self._stopping:
            link.resume()

    def _log_error(self, error: Exception) -> None:
        url = self.endpoint.url
        if isinstance(error, _RefusedTopicError):
            message = f"{url} refuses the subscription to {error}; check its access rules"
        elif isinstance(error, LinkClosedError) and error.code is not None:
            fix = _FIXES.get(error.code.value, "see the broker's log")
            message = f"{url} ended the connection: {error.code}; {fix}"
        else:
            message = str(
                network_error(self.endpoint, error if isinstance(error, OSError) else None)
            )
        if message != self.error_message and not self._stopping:
            log.warning("%s; trying again", message)
        self.error_message = message
