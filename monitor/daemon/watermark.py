"""Keeping the engine's sight true to the clock, the backlog and the broker."""

import logging
import time
from collections.abc import Callable

from monitor.core.observation import Sight
from monitor.core.times import DAY
from monitor.store.database import Transaction
from monitor.store.durable_state import Keeper

log = logging.getLogger(__name__)

# More than this between two looks at the clock is a suspend, a stall or a step.
_LONGEST_LOOK_AWAY = 10
_LEAST_SKEW = 2
# A clock that leapt ahead would make retention drop good history. Give it time to be set right.
_RETENTION_HOLD = 3600
_EARLIEST_TRUE_TIME = 1_735_689_600  # 2025: availmon did not exist before


def _last_true_second(sight: Sight, now: int) -> int | None:
    """After a long step back: up to when the clock was right, or None if it is wrong now.

    A clock that was ahead would stop silence being read until time caught up with it. But going
    back with one that is behind, as on a board without a battery, would unsee real outages.
    """
    if now < _EARLIEST_TRUE_TIME:
        return None
    if now < sight.began:
        return now if sight.horizon - sight.began < DAY else None
    for start, end in sight.blind:
        # A leap leaves a long blind stretch. Of its two sides, the one watched longer is believed.
        undoes_leap = start - DAY < now < end and end - start > DAY
        if undoes_leap and sight.horizon - end < start - sight.began:
            return max(now, start)
    return None


class Watch:
    def __init__(self, keeper: Keeper, clock: Callable[[], float]) -> None:
        self._keeper = keeper
        self._clock = clock
        self._last = clock()
        self._hold_retention_until = 0.0
        self.clock_steps = 0
        self._rewinding: Transaction = []
        self._judge_step(self._last - keeper.last_watched)

    def clock_behind(self) -> float:
        """By how much the clock is behind the time up to which the daemon has already watched."""
        return max(0, self._keeper.live.sight.horizon - self._last)

    def trusts_clock(self) -> bool:
        return time.monotonic() >= self._hold_retention_until

    def look(self, heard_until: Callable[[float], float | None]) -> Transaction:
        """Move the sight on. `heard_until` says how far all input is judged: None without a broker.

        What is returned, if anything, is to be committed.
        """
        keeper, live = self._keeper, self._keeper.live
        now = self._clock()
        step, self._last = now - self._last, now
        transaction: Transaction = []
        if not -_LEAST_SKEW <= step <= _LONGEST_LOOK_AWAY:
            self._judge_step(step)
            if step > 0:
                log.warning("the clock leapt %.0f s; silence in that time is not read", step)
            transaction = keeper.lose_sight()
        heard = heard_until(now)
        if heard is None and not keeper.is_blind:
            transaction = keeper.lose_sight()
        elif heard is not None and keeper.is_blind:
            transaction = keeper.regain_sight(int(now))
        horizon = live.sight.horizon
        if heard is not None:
            horizon = max(horizon, int(heard) - keeper.config.ingest.grace)
        live.sight = live.sight._replace(now=int(now), horizon=horizon)
        rewinding, self._rewinding = self._rewinding, []
        return rewinding + transaction

    def _judge_step(self, step: float) -> None:
        if step < -_LEAST_SKEW:
            self.clock_steps += 1
            log.warning(
                "clock skew: the clock is %.0f s behind the time last seen; check NTP. "
                "Seconds that were already counted are not counted again",
                -step,
            )
        if step < -DAY:
            second = _last_true_second(self._keeper.live.sight, int(self._last))
            if second is not None:
                self._rewinding = self._keeper.rewind(second)
        if step > DAY:
            self._hold_retention_until = time.monotonic() + _RETENTION_HOLD
