"""Count rejected events by reason, log them at a limited rate, and keep the latest ones."""

import logging
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from monitor.inputs.payloads.native import Rejection

log = logging.getLogger(__name__)

REASONS = (
    "future",
    "internal",
    "invalid",
    "malformed",
    "no_time",
    "not_allowed",
    "too_deep",
    "too_large",
    "too_many_connections",
    "too_many_streams",
    "too_old",
)
_RECENT = 100
_LOG_PERIOD = 60
_LOGGED_PER_REASON = 5
_MAX_SOURCE = 200


class RecentRejection(NamedTuple):
    time: float
    source: str
    rejection: Rejection


class Rejections:
    def __init__(self) -> None:
        self.counts = dict.fromkeys(REASONS, 0)
        self.recent: deque[RecentRejection] = deque(maxlen=_RECENT)
        self._period_start = 0.0
        self._in_period: dict[str, int] = {}

    def add(self, now: float, source: str, rejections: Sequence[Rejection]) -> None:
        self.end_period_if_due(now)
        source = source[:_MAX_SOURCE]
        self.recent.extend(RecentRejection(now, source, each) for each in rejections[:10])
        for position, reason, message in rejections:
            self.counts[reason] = self.counts.get(reason, 0) + 1
            self._in_period[reason] = self._in_period.get(reason, 0) + 1
            if self._in_period[reason] <= _LOGGED_PER_REASON:
                which = f"event {position}" if position else "input"
                details = {"source": source, "reason": reason}
                log.warning("rejected %s from %s: %s", which, source, message, extra=details)

    def end_period_if_due(self, now: float) -> None:
        """At the end of each period, log how many rejections were not logged one by one."""
        if abs(now - self._period_start) >= _LOG_PERIOD:
            for reason, count in self._in_period.items():
                if count > _LOGGED_PER_REASON:
                    unlogged = count - _LOGGED_PER_REASON
                    log.warning(
                        "rejected %d more with the reason '%s'",
                        unlogged,
                        reason,
                        extra={"reason": reason},
                    )
            self._period_start, self._in_period = now, {}
