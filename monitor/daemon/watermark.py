"""Keeping the engine's sight true to the clock, the backlog and the broker."""

import logging
import time
from collections.abc import Callable

from monitor.core.observation import Observation
from monitor.core.times import DAY
from monitor.store.database import Transaction
from monitor.store.durable_state import DurableState

log = logging.getLogger(__name__)

# More than this between two looks at the clock is a suspend, a stall or a step.
_MAX_TICK_GAP = 10
_LEAST_SKEW = 2
# A clock that leapt ahead would make retention drop good history. Give it time to be set right.
_RETENTION_HOLD = 3600
_EARLIEST_TRUE_TIME = 1_735_689_600  # 2025: availmon did not exist before


def _last_true_second(observation: Observation, now: int) -> int | None:
    """After a long step back: up to when the clock was right, or None if it is wrong now.

    A clock that was ahead would stop silence being read until time caught up with it. But going
    back with one that is behind, as on a board without a battery, would unsee real outages.
    """
    if now < _EARLIEST_TRUE_TIME:
        return None
    if now < observation.first_started:
        return now if observation.watermark - observation.first_started < DAY else None
    for start, end in observation.monitor_downtime:
        # A leap leaves a long blind stretch. Of its two sides, the one watched longer is believed.
        undoes_leap = start - DAY < now < end and end - start > DAY
        if undoes_leap and observation.watermark - end < start - observation.first_started:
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
        """By how much the clock is behind the time up to which the daemon has already watched."""
        return max(0, self._durable_state.live.observation.watermark - self._last)

    def trusts_clock(self) -> bool:
        return time.monotonic() >= self._hold_retention_until

    def tick(self, heard_until: Callable[[float], float | None]) -> Transaction:
        """Move the sight on. `heard_until` says how far all input is judged: None without a broker.

        What is returned, if anything, is to be committed.
        """
        durable_state, live = self._durable_state, self._durable_state.live
        now = self._clock()
        step, self._last = now - self._last, now
        transaction: Transaction = []
        if not -_LEAST_SKEW <= step <= _MAX_TICK_GAP:
            self._handle_step(step)
            if step > 0:
                log.warning("the clock leapt %.0f s; silence in that time is not read", step)
            transaction = durable_state.begin_downtime()
        heard = heard_until(now)
        if heard is None and live.observation.is_listening:
            transaction = durable_state.begin_downtime()
        elif heard is not None and not live.observation.is_listening:
            transaction = durable_state.end_downtime(int(now))
        live.advance(int(now), int(heard or 0) - durable_state.config.ingest.grace)
        rewinding, self._rewinding = self._rewinding, []
        return rewinding + transaction

    def _handle_step(self, step: float) -> None:
        if step < -_LEAST_SKEW:
            self.clock_steps += 1
            log.warning(
                "clock skew: the clock is %.0f s behind the time last seen; check NTP. "
                "Seconds that were already counted are not counted again",
                -step,
            )
        if step < -DAY:
            second = _last_true_second(self._durable_state.live.observation, int(self._last))
            if second is not None:
                self._rewinding = self._durable_state.rewind(second)
        if step > DAY:
            self._hold_retention_until = time.monotonic() + _RETENTION_HOLD
