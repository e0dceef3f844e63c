"""Advance the watermark, and record clock jumps and broker disconnections as monitor downtime."""

import logging
import time
from collections.abc import Callable

from monitor.core.observation import Observation
from monitor.core.times import DAY
from monitor.store.database import Transaction
from monitor.store.durable_state import DurableState

log = logging.getLogger(__name__)

# More seconds than this between two ticks mean a suspend, a stalled process or a clock jump.
_MAX_TICK_GAP = 10
_SKEW_TOLERANCE = 2
# After a forward jump of the clock, retention could delete recent history. Delay retention by this
# many seconds, so that the clock can be corrected.
_RETENTION_HOLD = 3600
_EARLIEST_VALID_TIME = 1_735_689_600  # 2025: availmon did not exist before that year


def _last_correct_second(observation: Observation, now: int) -> int | None:
    """After a long jump back, return the last second at which the clock was correct.

    Return None if the clock is wrong now. If it was ahead before, the watermark must be moved back,
    or silence would not be evaluated until real time reached it. If it is behind now, as on a board
    without a clock battery, moving the watermark back would remove real outages.
    """
    if now < _EARLIEST_VALID_TIME:
        return None
    if now < observation.first_started:
        return now if observation.watermark - observation.first_started < DAY else None
    for start, end in observation.monitor_downtime:
        # A forward jump is recorded as long monitor downtime. Trust the time before or after it,
        # whichever the monitor observed for longer.
        undoes_jump = start - DAY < now < end and end - start > DAY
        if undoes_jump and observation.watermark - end < start - observation.first_started:
            return max(now, start)
    return None


class WatermarkClock:
    def __init__(self, durable_state: DurableState, clock: Callable[[], float]) -> None:
        self._durable_state = durable_state
        self._clock = clock
        self._last = clock()
        self._hold_retention_until = 0.0
        self.clock_steps = 0
        self._rewinding: Transaction = []
        self._handle_step(self._last - durable_state.stored_watermark)

    def clock_behind(self) -> float:
        """Return the seconds by which the clock is behind the watermark."""
        return max(0, self._durable_state.live.observation.watermark - self._last)

    def trusts_clock(self) -> bool:
        return time.monotonic() >= self._hold_retention_until

    def tick(self, applied_until: Callable[[float], float | None]) -> Transaction:
        """Advance the present time and the watermark. Return a transaction to commit, or [].

        `applied_until` returns the time up to which all input is applied, or None while the broker
        is disconnected.
        """
        durable_state, live = self._durable_state, self._durable_state.live
        now = self._clock()
        step, self._last = now - self._last, now
        transaction: Transaction = []
        if not -_SKEW_TOLERANCE <= step <= _MAX_TICK_GAP:
            self._handle_step(step)
            if step > 0:
                log.warning(
                    "the clock jumped forward %.0f s; silence in that interval counts as unknown",
                    step,
                )
            transaction = durable_state.begin_downtime()
        applied = applied_until(now)
        if applied is None and live.observation.is_listening:
            transaction = durable_state.begin_downtime()
        elif applied is not None and not live.observation.is_listening:
            transaction = durable_state.end_downtime(int(now))
        live.advance(int(now), int(applied or 0) - durable_state.config.ingest.grace)
        rewinding, self._rewinding = self._rewinding, []
        return rewinding + transaction

    def _handle_step(self, step: float) -> None:
        if step < -_SKEW_TOLERANCE:
            self.clock_steps += 1
            log.warning(
                "clock skew: the clock is %.0f s behind the latest time already processed; "
                "check NTP. Seconds that were already counted are not counted again",
                -step,
            )
        if step < -DAY:
            second = _last_correct_second(self._durable_state.live.observation, int(self._last))
            if second is not None:
                self._rewinding = self._durable_state.rewind(second)
        if step > DAY:
            self._hold_retention_until = time.monotonic() + _RETENTION_HOLD
