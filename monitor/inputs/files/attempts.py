"""What the importers share to describe the packets of a probe."""

from collections.abc import Hashable, Sequence

from monitor.core.events import Loopback

# In `rtts_ms`, a packet that was answered, but whose round-trip time is not known.
NO_TIME = -1.0
# Attempts that are closer together than this could be taken for repeats of one attempt.
MIN_SECONDS_APART = 0.001
UPPER_LIMIT_NOTE = "A round-trip time that is written as <1 ms counts as 1 ms."


def set_round_trips(event: Loopback, rtts_ms: Sequence[float | None]) -> None:
    """Give the event the time of each of its packets, in the form of `rtts_ms`."""
    if len(rtts_ms) > 1:
        event.rtts_ms = list(rtts_ms)
    elif rtts_ms and rtts_ms[0] != NO_TIME:
        event.rtt_ms = rtts_ms[0]


class AttemptTimes:
    """Tells apart the attempts of a log that probes faster than its timestamps change.

    Events with the same time count as one attempt. The times stay within their second, and a file
    that is read twice gets the same times again.
    """

    def __init__(self) -> None:
        # For each link: its last timestamp, and how many attempts before the last one had it too.
        self._last: dict[Hashable, tuple[float, int]] = {}

    def distinct(self, link: Hashable, time: float) -> float:
        last, count = self._last.get(link, (None, 0))
        count = count + 1 if time == last and time % 1 == 0 else 0
        self._last[link] = time, count
        return round(time + count % 1000 * MIN_SECONDS_APART, 3) if count else time
