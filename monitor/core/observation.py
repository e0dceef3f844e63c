"""The one record of when the monitor was listening. The core has no clock, so it has the time too.

Time without an event can still have a state: missing replies are a failure, and a `status` holds
until the next one. Both are true only if the monitor would have received an event.
"""

from typing import NamedTuple, Self

from msgspec import Struct

from monitor.core.intervals import Interval, clip, length, subtract, union
from monitor.core.times import FOREVER


class Arrival(Struct, frozen=True, gc=False):
    """When a live message was received, and since when the monitor had been listening then."""

    received: float = 0
    listening_since: int = FOREVER


NOT_LIVE = Arrival()


class Observation(NamedTuple):
    """Time from `now` on is unknown.

    All input from before `caught_up` has been applied, so a `status` holds no further. Silence is
    evidence only before `watermark`, which is `ingest.grace` earlier, and only outside
    `monitor_downtime`. The silence after a stream's last event does not count before
    `first_started` either.
    """

    now: int
    watermark: int
    first_started: int = 0
    # Sorted. The last interval ends at FOREVER while the monitor is not listening.
    monitor_downtime: tuple[Interval, ...] = ()
    # True for a file or the Python API, where no more events are on their way.
    recording: bool = False
    caught_up: int = FOREVER
    # The parts of the monitor downtime in which a change of `status` may have been lost. They leave
    # out the grace, and the time for which a lossless broker kept all messages.
    missed_changes: tuple[Interval, ...] = ()
    # If false, a `status` does not hold while it is unconfirmed. Comparing the two timelines shows
    # which seconds depend on such a status.
    holds_unconfirmed: bool = True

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

    def listened_after(self, second: int) -> int:
        """Return for how many seconds after `second` the monitor has listened."""
        period = (max(second, self.first_started), self.caught_up)
        return length(subtract([period], self.monitor_downtime))

    def advanced(self, now: int, caught_up: int, grace: int) -> Self:
        """`now` may go back. The other times may not, or silence would be counted a second time."""
        return self._replace(
            now=now,
            watermark=max(self.watermark, caught_up - grace),
            caught_up=max(self.caught_up, caught_up),
        )

    def in_downtime(self) -> Self:
        """Begin monitor downtime. It starts where the monitor was last known to be listening."""
        since = max([self.caught_up, *(end for _, end in self.missed_changes[-1:])])
        return self._replace(
            monitor_downtime=tuple(union([*self.monitor_downtime, (self.watermark, FOREVER)])),
            missed_changes=(*self.missed_changes, (since, FOREVER)),
        )

    def split_at(self, second: int) -> Self:
        """Close the open interval of missed changes at `second`, and begin a new one there."""
        *closed, (since, _) = self.missed_changes
        if second <= since:
            return self
        return self._replace(missed_changes=(*closed, (since, second), (second, FOREVER)))

    def after_downtime(self, now: int, lossless: bool) -> Self:
        """End the monitor downtime. If it was `lossless`, its open interval missed no change."""
        *closed, (since, _) = self.missed_changes
        return self._replace(
            monitor_downtime=tuple(clip(self.monitor_downtime, 0, now)),
            missed_changes=(*closed, *clip([(since, now)], 0, since if lossless else now)),
        )

    def without_history_before(self, cutoff: int) -> Self:
        # The last earlier interval still decides whether a `status` from before it is confirmed.
        earlier = sum(end <= cutoff for _, end in self.missed_changes)
        return self._replace(
            monitor_downtime=tuple(clip(self.monitor_downtime, cutoff, FOREVER)),
            missed_changes=self.missed_changes[max(0, earlier - 1) :],
        )

    def rewound(self, second: int) -> Self:
        """Drop the record from `second` on, and be in monitor downtime from there or earlier."""
        first_started = min(self.first_started, second)
        downtime = tuple(union([*clip(self.monitor_downtime, 0, second), (second, FOREVER)]))
        # Intervals that touch stay separate, because a backlog fills only the one that it is in.
        earlier = clip(self.missed_changes, 0, second)
        since = earlier.pop()[0] if earlier and earlier[-1][1] == second else second
        missed = (*earlier, (since, FOREVER))
        watermark, caught_up = min(self.watermark, second), min(self.caught_up, second)
        return type(self)(second, watermark, first_started, downtime, False, caught_up, missed)

    def followed_by(self, later: "Observation") -> Self:
        """Undo `rewound`. `later` is the record as it was before, and has the later times."""
        # The monitor was listening at the times that either record shows.
        listened, complete = (
            subtract([(self.first_started, FOREVER)], intervals)
            for intervals in (self.monitor_downtime, self.missed_changes)
        )
        downtime = union([(self.first_started, later.first_started), *later.monitor_downtime])
        return self._replace(
            watermark=max(self.watermark, later.watermark),
            caught_up=max(self.caught_up, later.caught_up),
            monitor_downtime=tuple(subtract(downtime, listened)),
            missed_changes=tuple(subtract(later.missed_changes, complete)),
        )
