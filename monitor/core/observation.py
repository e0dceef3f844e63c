"""The present time, and the times at which the monitor was listening. The core has no clock."""

from typing import NamedTuple, Self

from monitor.core.intervals import Interval, clip, union
from monitor.core.times import FOREVER


class Observation(NamedTuple):
    """Time from `now` on is unknown.

    All input up to `watermark` has been applied, so only silence before it counts as evidence.
    Silence does not count during `monitor_downtime`, when the monitor was stopped or disconnected.
    The silence after a stream's last event does not count before `first_started` either.
    """

    now: int
    watermark: int
    first_started: int = 0
    # Sorted. The last interval ends at FOREVER while the monitor is not listening.
    monitor_downtime: tuple[Interval, ...] = ()
    # True for a file or the Python API, where no more events will arrive.
    recording: bool = False

    @classmethod
    def of_recording(cls, last_event: float, now: int = FOREVER) -> Self:
        return cls(now, int(last_event) + 1, recording=True)

    @property
    def is_listening(self) -> bool:
        return self.listening_since() < FOREVER

    def listening_since(self) -> int:
        """Return the end of the last monitor downtime, or else the first start."""
        if not self.monitor_downtime:
            return self.first_started
        return max(self.first_started, self.monitor_downtime[-1][1])

    def advanced(self, now: int, watermark: int) -> Self:
        """Move to a new time. `now` may go back.

        The watermark never goes back, because the same silence would then be counted twice.
        """
        return self._replace(now=now, watermark=max(self.watermark, watermark))

    def with_downtime(self, start: int, end: int) -> Self:
        return self._replace(monitor_downtime=tuple(union([*self.monitor_downtime, (start, end)])))

    def with_downtime_within(self, start: int, end: int) -> Self:
        """Drop the monitor downtime outside this period."""
        return self._replace(monitor_downtime=tuple(clip(self.monitor_downtime, start, end)))

    def rewound(self, second: int) -> Self:
        """Drop what was recorded after `second`, because the clock was wrong then."""
        return self.with_downtime_within(0, second)._replace(
            watermark=min(self.watermark, second), first_started=min(self.first_started, second)
        )
