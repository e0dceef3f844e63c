"""The system clock, checked at every reading for a jump, a stall or a wrong time."""

import logging
from collections.abc import Callable
from functools import partial

from monitor.common.clock import boot_time
from monitor.core.live.live_figures import LiveFigures
from monitor.core.times import DAY, EARLIEST_VALID_TIME, format_time
from monitor.inputs.payloads.native import MAX_AHEAD
from monitor.store.durable_state import DurableState

log = logging.getLogger(__name__)

# The daemon reads the clock at least twice a second. A longer gap than this between two readings
# could leave a gap between replies that is too long to be bridged.
MAX_GAP = 2
# Time synchronisation corrects a clock that is behind at boot within this many seconds.
_SETTLING_SECONDS = 3600


def _was_ahead(live: LiveFigures, now: int, has_settled: bool) -> bool:
    """After a step back, return whether to believe the new time rather than wait for the old one.

    A clock that had jumped ahead returns to a time about which the monitor knows nothing.
    """
    observation = live.observation
    listened = observation.listened_after(now)
    if now < EARLIEST_VALID_TIME or listened > observation.listened_after(now + 1):
        return False
    if has_settled:
        return True
    # If the new time is right, all listening since the jump took place between the jump and now.
    jumped_from = next((a for a, b in observation.monitor_downtime if a <= now < b), now)
    if listened > max(DAY, now - jumped_from + MAX_AHEAD):
        return False
    # A sender with the right time cannot have reported this second yet.
    second = now + MAX_AHEAD + 1
    return observation.listened_after(second + 1) < observation.listened_after(second) or not any(
        start <= second < end
        for connection in live.engine.connections.values()
        for stream in connection.streams.values()
        for start, end, _ in stream.evidence.around(second, second)
    )


class MonitorClock:
    """Every irregular step begins monitor downtime, before anything else can use the new time."""

    def __init__(self, durable_state: DurableState, clock: Callable[[], float]) -> None:
        self._durable_state = durable_state
        self._clock = clock
        self._last = now = clock()
        self._boot_time = boot_time(now)
        self._settles_at = 0.0
        # Runs an action after the messages that were received before it have been applied.
        self.after_backlog: Callable[[Callable[[], None]], None] = lambda action: action()
        # The latest time that the monitor has reached, in this run or an earlier one.
        self.latest: float = max(durable_state.latest_time(), EARLIEST_VALID_TIME)
        # How long the daemon has run, without the jumps.
        self.run_seconds = 0.0
        self.steps_back = 0
        if now - self.latest < -MAX_GAP:
            self._stepped_back(now)
        self.latest = max(self.latest, now)

    @property
    def behind(self) -> float:
        """Return the seconds by which the last reading is behind the latest time reached."""
        return self.latest - self._last

    @property
    def is_wrong(self) -> bool:
        """Return whether the clock is too far behind to give an event its timestamp."""
        return self.behind > MAX_AHEAD

    def read(self) -> float:
        now = self._clock()
        step, self._last = now - self._last, now
        if 0 <= step <= MAX_GAP:
            self.run_seconds += step
        elif step > 0:
            self._stepped_forward(now, step)
        elif step < -MAX_GAP:
            self._stepped_back(now)
        if now > self.latest:
            self.latest = now
        return now

    def tick(self) -> float:
        now = self.read()
        self._boot_time = boot_time(now)
        if self.run_seconds > self._settles_at:
            self._rewind_if_was_ahead(now, has_settled=True)
        return now

    def _stepped_forward(self, now: float, step: float) -> None:
        durable_state = self._durable_state
        durable_state.begin_downtime()
        if boot_time(now) - self._boot_time <= MAX_GAP:
            log.warning("the monitor did not run for %.0f s; that time counts as unknown", step)
            return
        log.warning(
            "the clock jumped forward %.0f s; silence in that interval counts as unknown", step
        )
        durable_state.follow_clock_forward(int(now))
        durable_state.note_lost_messages()
        self._rewind_if_was_ahead(now, has_settled=False)

    def _stepped_back(self, now: float) -> None:
        # While a clock is wrong, events with the right time may be rejected.
        self._durable_state.note_lost_messages()
        self.steps_back += 1
        self._settles_at = self.run_seconds + _SETTLING_SECONDS
        log.warning(
            "clock skew: the clock is %.0f s behind the latest time already processed (%s); "
            "check NTP. Seconds that were already counted are not counted again",
            self.behind,
            format_time(self.latest),
        )
        self._rewind_if_was_ahead(now, has_settled=False)

    def _rewind_if_was_ahead(self, now: float, has_settled: bool) -> None:
        if self.is_wrong and _was_ahead(self._durable_state.live, int(now), has_settled):
            log.warning(
                "the clock was probably ahead until now, so measuring continues at the present "
                "time; records from %s to %s are set aside, and return if the clock is set forward",
                format_time(now),
                format_time(self.latest),
            )
            rewind = partial(self._durable_state.rewind, int(now), int(self.latest))
            self.latest = now
            self.after_backlog(rewind)
