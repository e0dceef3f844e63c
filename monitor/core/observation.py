"""What the observer could see: the core's only notion of the present."""

from typing import NamedTuple

from monitor.core.intervals import Interval
from monitor.core.times import FOREVER


class Observation(NamedTuple):
    """Time from `now` on is unknown.

    Silence after a stream's last event is read from `first_started` up to `watermark`.
    No silence is read in the `monitor_downtime` intervals. Live, `now` may
    step back but `watermark` should not: silence that is read a second time is counted again.
    """

    now: int
    watermark: int
    first_started: int = 0
    monitor_downtime: tuple[Interval, ...] = ()
    # A recording is complete, so a sender that reports only errors has had its say.
    recording: bool = False

    @classmethod
    def of_recording(cls, last_event: float, now: int = FOREVER) -> "Observation":
        return cls(now, int(last_event) + 1, recording=True)

    def listening_since(self) -> int:
        return (
            max(self.first_started, self.monitor_downtime[-1][1])
            if self.monitor_downtime
            else self.first_started
        )
