"""Log changes of state, and publish them to the broker as retained messages."""

import asyncio
import json
import logging
from urllib.parse import quote

from paho.mqtt.reasoncodes import ReasonCode

from monitor.core.live.live_figures import LiveFigures
from monitor.core.live.tracker import StateChange, Tracker
from monitor.core.timeline import State
from monitor.core.times import format_time
from monitor.daemon.mqtt_link import MqttLink

log = logging.getLogger(__name__)

_IN_FLIGHT = 100


def _fields(change: StateChange) -> dict[str, object]:
    return {
        "connection": change.name,
        "state": "available" if change.available else "unavailable",
        "since": format_time(change.since),
        "causes": [" ".join(filter(None, cause)) for cause in change.causes],
    }


class Announcer:
    """Queues only the latest change per name, so memory is bounded if the broker is down."""

    def __init__(self, live: LiveFigures) -> None:
        self._live = live
        self._unsent: dict[str, StateChange] = {}
        self._changed = asyncio.Event()
        self._publishing = False

    def announce(self, change: StateChange) -> None:
        fields = _fields(change)
        causes = ", ".join(" ".join(filter(None, cause)) for cause in change.causes)
        text = f"{change.name} is {fields['state']} since {fields['since']}"
        log.info("%s", f"{text} ({causes})" if causes else text, extra=fields)
        if self._publishing:
            self._unsent[change.name] = change
            self._changed.set()

    def announce_retirement(self, name: str) -> None:
        if self._publishing and name in self._live.trackers:
            self._unsent[name] = _present_state(self._live.trackers[name])
            self._changed.set()

    async def publish(self, link: MqttLink, prefix: str) -> None:
        """Publish changes until the link closes.

        Start with all present states, because the broker may not have them.
        """
        self._unsent, self._publishing = self._present_states(), True
        refused = False
        try:
            while True:
                while self._unsent:
                    batch = min(len(self._unsent), _IN_FLIGHT)
                    changes = [self._unsent.popitem()[1] for _ in range(batch)]
                    answers = await asyncio.gather(*(self._send(link, prefix, c) for c in changes))
                    if not refused and any(code.is_failure for code in answers):
                        refused = True
                        log.warning(
                            "the broker refuses messages to '%s/...'; check its access rules",
                            prefix,
                        )
                self._changed.clear()
                await self._changed.wait()
        finally:
            self._unsent, self._publishing = {}, False

    def _present_states(self) -> dict[str, StateChange]:
        trackers = (*self._live.trackers.values(), *self._live.services.values())
        return {tracker.name: _present_state(tracker) for tracker in trackers if tracker.state}

    def _send(
        self, link: MqttLink, prefix: str, change: StateChange
    ) -> "asyncio.Future[ReasonCode]":
        connection = self._live.engine.connections.get(change.name)
        # An empty message clears the retained one.
        payload = "" if connection and connection.is_retired() else json.dumps(_fields(change))
        # Escape the name, so that it is always a single topic level.
        return link.publish_retained(f"{prefix}/{quote(change.name, safe='')}", payload.encode())


def _present_state(tracker: Tracker) -> StateChange:
    _, until = tracker.timeline.last_known(tracker.confirmed_until)
    since = tracker.timeline.start_of(max(0, until - 1))
    return StateChange(tracker.name, tracker.state is State.AVAILABLE, since)
