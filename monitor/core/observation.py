"""What the observer could see: the core's only notion of the present."""

from typing import NamedTuple

from monitor.core.intervals import Interval
from monitor.core.times import FOREVER


class Sight(NamedTuple):
    """Time from `now` on is unknown.

    Silence after a stream's last event is read from `began` up to `horizon`. No silence at all is
    read in the `blind` stretches, when the observer was stopped or cut off. Live, `now` may
    step back but `horizon` should not: silence that is read a second time is counted again.
    """

    now: int
    horizon: int
    began: int = 0
    blind: tuple[Interval, ...] = ()
    # A recording is complete, so a sender that reports only errors has had its say.
    recording: bool = False

    @classmethod
    def of_recording(cls, last_event: float, now: int = FOREVER) -> "Sight":
        return cls(now, int(last_event) + 1, recording=True)

    def unbroken_since(self) -> int:
        return max(self.began, self.blind[-1][1]) if self.blind else self.began
