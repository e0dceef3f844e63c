"""Log changes of state, and publish them to the broker as retained messages."""

import asyncio
import json
import logging
from collections.abc import Callable, Iterable
from contextlib import suppress
from urllib.parse import quote

from monitor.config.sections.mqtt import MqttSection
from monitor.core.live.live_figures import LiveFigures
from monitor.core.live.tracker import StateChange, Tracker
from monitor.core.text import printable
from monitor.core.timeline import State
from monitor.core.times import format_time
from monitor.daemon.mqtt_link import MqttLink
from monitor.store.record import Decision
from monitor.transport.mqtt_client import (
    PORTABLE_PACKET_BYTES,
    ConnectionClosedError,
    PacketTooLargeError,
    topic_advice,
)
from monitor.transport.mqtt_packets import FIRST_FAILURE, PACKET_TOO_LARGE, PUBLISH_OVERHEAD, reason

log = logging.getLogger(__name__)

_BATCH = 100
# An MQTT 3.1.1 broker refuses a message by closing the connection, which also stops the events.
# After this many closed connections in a row, states are not published for a while.
_MAX_INTERRUPTIONS = 3
_SUSPEND_SECONDS = 3600


def _fields(change: StateChange) -> dict[str, object]:
    return {
        "connection": change.name,
        "state": "available" if change.available else "unavailable",
        "since": format_time(change.since),
        "causes": [" ".join(filter(None, cause)) for cause in change.causes],
    }


class Announcer:
    """Queues only the latest change per name, so memory is bounded if the broker is down."""

    def __init__(self, live: LiveFigures, renamed: Callable[[], Iterable[str]] = tuple) -> None:
        """`renamed` returns the names in all renamings and deletions."""
        self._live = live
        self._renamed = renamed
        self._unsent: dict[str, StateChange] = {}
        self._changed = asyncio.Event()
        self._publishing = False
        self._interruptions = 0
        self._unanswered: set[str] = set()
        self._settings: MqttSection | None = None
        self._warnings: set[str] = set()

    def announce(self, change: StateChange) -> None:
        fields = _fields(change)
        causes = ", ".join(" ".join(filter(None, cause)) for cause in change.causes)
        text = f"{change.name} is {fields['state']} since {fields['since']}"
        log.info("%s", f"{text} ({causes})" if causes else text, extra=fields)
        if self._publishing:
            self._unsent[change.name] = change
            self._changed.set()

    def announce_retirement(self, name: str) -> None:
        if self._publishing and (tracker := self._live.figures_of(name)):
            self._unsent[name] = _present_state(tracker)
            self._changed.set()

    def announce_names(self, entry: Decision) -> None:
        log.info("applied entry %d of the record: %s", entry.number, printable(entry.summary))
        if self._publishing:
            self._unsent |= self._states_of(entry.names)
            self._changed.set()

    async def publish(self, link: MqttLink, settings: MqttSection) -> None:
        """Publish changes until the link closes.

        Start with all present states, because the broker may not have them.
        """
        if settings != self._settings:
            self._settings, self._interruptions, self._warnings = settings, 0, set()
        if not link.limits.retain_available:
            self._warn_once(
                "the broker does not retain messages, so a client that subscribes to "
                f"'{settings.state_topic}/...' receives only the later changes of state"
            )
        if self._interruptions >= _MAX_INTERRUPTIONS:
            await self._suspend(settings)
        self._unsent, self._publishing = self._present_states(), True
        self._unanswered = set()
        try:
            with suppress(ConnectionClosedError):
                await self._publish_changes(link, settings)
        finally:
            self._unsent, self._publishing = {}, False
            self._interruptions += bool(self._unanswered)

    async def _publish_changes(self, link: MqttLink, settings: MqttSection) -> None:
        while True:
            while self._unsent:
                batch = [self._unsent.popitem()[1] for _ in range(min(len(self._unsent), _BATCH))]
                await asyncio.gather(*(self._send(link, settings, change) for change in batch))
            self._interruptions = 0
            self._changed.clear()
            await self._changed.wait()

    async def _suspend(self, settings: MqttSection) -> None:
        advice = max(map(topic_advice, self._unanswered), default="")
        log.warning(
            "the broker closes the connection when states are published to '%s/...', so that stops "
            "for %d minutes; check the broker's access rules%s",
            settings.state_topic,
            _SUSPEND_SECONDS // 60,
            f"{advice} (see mqtt.escape_dots)" if advice.endswith("dot") else advice,
        )
        await asyncio.sleep(_SUSPEND_SECONDS)

    def _present_states(self) -> dict[str, StateChange]:
        trackers = self._live.all_figures()
        found = {tracker.name: _present_state(tracker) for tracker in trackers if tracker.state}
        return self._states_of(self._renamed()) | found

    def _states_of(self, names: Iterable[str]) -> dict[str, StateChange]:
        """A name without figures gets a change too, for which `_send` clears its message."""
        trackers = {name: self._live.figures_of(name) for name in names}
        return {
            name: _present_state(tracker) if tracker else StateChange(name, False, 0)
            for name, tracker in trackers.items()
            if tracker is None or tracker.state
        }

    async def _send(self, link: MqttLink, settings: MqttSection, change: StateChange) -> None:
        # Escape the name, so that it is always a single topic level.
        level = quote(change.name, safe="")
        topic = (
            f"{settings.state_topic}/{level.replace('.', '%2E') if settings.escape_dots else level}"
        )
        connection = self._live.engine.connections.get(change.name)
        is_gone = connection is None and change.name not in self._live.services
        if is_gone or (connection and connection.is_retired()):
            # An empty message clears the retained one.
            payload = b""
        else:
            packet_bytes = min(link.limits.max_packet_bytes, PORTABLE_PACKET_BYTES)
            payload = _payload(change, packet_bytes - len(topic.encode()) - PUBLISH_OVERHEAD)
        self._unanswered.add(topic)
        try:
            code = await link.publish(topic, payload, retain=True)
        except PacketTooLargeError:
            code = PACKET_TOO_LARGE
        self._unanswered.discard(topic)
        if code >= FIRST_FAILURE:
            fix = "raise its size limit" if code == PACKET_TOO_LARGE else "check its access rules"
            self._warn_once(
                f"the broker refuses messages to '{settings.state_topic}/...' "
                f"({reason(code)}); {fix}"
            )

    def _warn_once(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.add(message)
            log.warning("%s", message)


def _payload(change: StateChange, max_bytes: int) -> bytes:
    """Leave out causes until the message fits. A large service can have thousands of them."""
    while len(payload := json.dumps(_fields(change)).encode()) > max_bytes and change.causes:
        change = change._replace(causes=change.causes[: len(change.causes) // 2])
    return payload


def _present_state(tracker: Tracker) -> StateChange:
    _, until = tracker.timeline.last_known(tracker.confirmed_until)
    since = tracker.timeline.start_of(max(0, until - 1))
    return StateChange(tracker.name, tracker.state is State.AVAILABLE, since)
