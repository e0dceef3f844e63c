"""Decides whether the monitor is listening. This is the only place that ends monitor downtime."""

import logging

from monitor.core.times import format_time
from monitor.daemon.broker import Broker
from monitor.daemon.clock import MAX_GAP, MonitorClock
from monitor.daemon.ingest import Ingest
from monitor.store.durable_state import DurableState

log = logging.getLogger(__name__)

# A broker may drop messages from a queue that is not being drained. It is asked once a second
# whether it has more, so a shorter delay than this is normal.
_MAX_BROKER_DELAY = 10
# Seconds that a sender has to try again after its request was refused.
_RETRY_ALLOWANCE = 15
# Idle seconds after which the progress is committed, so that reports know about it.
_HEARTBEAT = 5


class WatermarkClock:
    """Advances the watermark while all input is being applied, and records all other time."""

    def __init__(self, durable_state: DurableState, clock: MonitorClock, ingest: Ingest) -> None:
        self._durable_state = durable_state
        self._clock = clock
        self._ingest = ingest
        # Why the monitor was not listening at the last tick, if it knows a reason.
        self.trouble: str | None = None
        self._link: object = None
        self._session: tuple[Broker, int] | None = None
        self._last_trouble: str | None = None
        self._was_refusing = False
        self._retries_due_by = 0.0

    def note_refusal(self) -> None:
        """A sender was refused. It may drop its events, or send them again a little later."""
        self._was_refusing = True
        self._retries_due_by = self._clock.run_seconds + _RETRY_ALLOWANCE

    def tick(self, broker: Broker | None, is_accepting: bool) -> None:
        """`is_accepting` is false while the daemon starts or stops."""
        durable_state, ingest = self._durable_state, self._ingest
        now = self._clock.tick()
        self._check_link(broker)
        applied = ingest.applied_until(now)
        trouble = self.trouble = self._trouble(broker, now, applied)
        if broker:
            applied = min(applied, broker.received_until)
        if is_accepting and not trouble and not durable_state.live.observation.is_listening:
            self._end_downtime(
                int(now), lossless=bool(broker and durable_state.config.mqtt.lossless)
            )
        was_listening = durable_state.live.observation.is_listening
        awaits_retries = self._clock.run_seconds < self._retries_due_by
        durable_state.advance(int(now), int(applied) if was_listening and not awaits_retries else 0)
        if was_listening and trouble:
            log.warning("%s; time without events counts as unknown until that ends", trouble)
        is_new_trouble = trouble and (was_listening or trouble != self._last_trouble)
        if is_new_trouble or (was_listening and not is_accepting):
            durable_state.begin_downtime()
        self._last_trouble = trouble
        progress = durable_state.live.observation.caught_up - durable_state.journalled_until
        if durable_state.has_unsaved_changes or progress >= _HEARTBEAT:
            ingest.heartbeat()

    def _check_link(self, broker: Broker | None) -> None:
        """A link can be lost and made again between two ticks."""
        link = broker and broker.link
        if link is not self._link:
            self._link = link
            self._durable_state.begin_downtime()
        if broker and broker.new_sessions and (broker, broker.new_sessions) != self._session:
            self._session = (broker, broker.new_sessions)
            self._durable_state.note_lost_messages()

    def _trouble(self, broker: Broker | None, now: float, applied: float) -> str | None:
        was_refusing, self._was_refusing = self._was_refusing, False
        observation = self._durable_state.live.observation
        if max(self._clock.behind, observation.caught_up - now) > MAX_GAP:
            return "the clock is behind"
        if was_refusing:
            return "the monitor is refusing events"
        if now - applied > MAX_GAP:
            return "events are waiting too long to be stored and applied"
        if broker and not broker.link:
            return "the monitor is not subscribed to its broker"
        if broker and now - broker.received_until > _MAX_BROKER_DELAY:
            return "the broker has a backlog, or does not answer"
        return None

    def _end_downtime(self, now: int, lossless: bool) -> None:
        since, _ = self._durable_state.live.observation.missed_changes[-1]
        is_first_start = self._durable_state.is_new
        self._durable_state.end_downtime(now, lossless)
        if now > since and not is_first_start:
            log.info("monitor downtime lasted from %s to %s", format_time(since), format_time(now))
