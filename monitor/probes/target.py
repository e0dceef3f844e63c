"""One far end: its packets in flight, and what their fate says.

An attempt is lost only if it had its whole time-out and we were there to hear the reply. Whatever
else keeps a reply from us makes it void, which is unknown time.
"""

import errno
import math
import time
from collections import Counter, deque
from collections.abc import Callable

from monitor.core.errors import AvailmonError
from monitor.probes.datagrams import ANSWERED, LOST, VOID, WAITING, Attempt, Channel
from monitor.probes.event_builders import EventBuilder, stretch
from monitor.probes.resolver import Address
from monitor.probes.throttled_log import ThrottledLog

# No user's packet would have left either: no route or address, the interface down or gone, a
# blackhole (EINVAL) or prohibit (EACCES) route, or a filter (EPERM).
_LINK_FAILURES = {
    *(errno.ENETUNREACH, errno.EHOSTUNREACH, errno.EADDRNOTAVAIL, errno.EINVAL, errno.EACCES),
    *(errno.ENETDOWN, errno.EHOSTDOWN, errno.ENODEV, errno.ENXIO, errno.EPERM),
}
_BUFFER_FULL = (errno.EAGAIN, errno.ENOBUFS)
RECENT = 100
_RECENT_MASK = 2**RECENT - 1
# A monitor rejects an event that ends over 60 s ahead, and its clock may be behind ours.
_MOST_AHEAD = 30
# After a suspend, the host's own interfaces take a while to come back.
_WAKING_SECONDS = 30


class Target:
    """It sends `rate` packets a second or, with rate 0, one every `interval` seconds."""

    def __init__(
        self,
        name: str,
        event_builder: EventBuilder,
        channel_for: Callable[[Address], Channel],
        throttled_log: ThrottledLog,
        unknown: Counter[str],
        *,
        timeout: float,
        rate: int = 0,
        interval: int = 1,
        offset: int = 0,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.name = name
        self.event_builder = event_builder
        self.rate = rate
        self.channel: Channel | None = None
        self.rtt: float | None = None
        self._channel_for = channel_for
        self._throttled_log = throttled_log
        self._unknown = unknown
        self._timeout = timeout
        self._interval, self._offset = interval, offset
        self._clock = clock
        self._address: Address | None = None
        self._attempts: deque[Attempt] = deque()
        self._due = 0
        self._waking_until = 0.0
        # A bit for each recent attempt, set if it was lost.
        self._losses = self._settled = 0

    @property
    def loss_ratio(self) -> float | None:
        return self._losses.bit_count() / min(self._settled, RECENT) if self._settled else None

    def move(self, address: Address) -> None:
        if self._address and len(address) != len(self._address):
            self.void("unresolved")
            self.channel = None
        self._address = address

    def visit(self, awake: float) -> None:
        """Called once a second, or `rate` times. Any stall before `awake` has been told."""
        if attempts := self._attempts:
            if attempts[0].deadline < awake and self.channel:
                self.channel.drain()
            self._settle(awake)
        now = self._clock()
        if not self.rate:
            second = int(now)
            if second < self._due:
                return
            self._due = second + stretch(second, self._interval, self._offset)
        self._send(now)

    def interrupt(self, seconds: float, clock_leapt: bool) -> None:
        """The probe did not run for so long, or its clock leapt, as it does in a suspend."""
        if clock_leapt:
            self._due = 0
            self._waking_until = self._clock() + min(seconds, _WAKING_SECONDS)
        if clock_leapt or seconds > min(self._timeout / 2, 1):
            self.void("stall")

    def void(self, reason: str) -> None:
        """Give up on the attempts in flight."""
        for attempt in self._attempts:
            if attempt.state == WAITING:
                self._give_up(attempt, VOID)
                self._unknown[reason] += 1

    def close(self) -> None:
        if self.channel and self._attempts:
            self.channel.drain()
        for attempt in self._attempts:
            if attempt.state == WAITING:
                self._give_up(attempt, LOST if attempt.deadline < self._clock() else VOID)
        self._settle(-math.inf, hold=False)
        self.event_builder.close()

    def _send(self, now: float) -> None:
        address = self._address
        if address is None:
            self._unknown["unresolved"] += 1
            return
        attempt = Attempt(now, address[0], self._answered)
        self._attempts.append(attempt)
        try:
            channel = self.channel = self.channel or self._channel_for(address)
            channel.send(attempt, address)
        except (OSError, AvailmonError) as error:
            self._refused(attempt, error)
        else:
            # From now: we may have been held up on the way to sending.
            attempt.deadline = self._clock() + self._timeout
            channel.waiting[attempt.token] = attempt

    def _refused(self, attempt: Attempt, error: OSError | AvailmonError) -> None:
        number = error.errno if isinstance(error, OSError) else str(error)
        attempt.state = LOST if number in _LINK_FAILURES else VOID
        self._unknown["send"] += attempt.state == VOID
        self._throttled_log.warn(
            ("send", number),
            "cannot send to %s for %s: %s; that counts as %s%s",
            attempt.host,
            self.name,
            error.strerror if isinstance(error, OSError) else error,
            "a failure of the link" if attempt.state == LOST else "unknown time",
            "; if this lasts, raise net.core.wmem_max" if number in _BUFFER_FULL else "",
        )

    def _answered(self) -> None:
        self._waking_until = 0
        self._settle(-math.inf)

    def _give_up(self, attempt: Attempt, state: int) -> None:
        attempt.state = state
        if self.channel:
            self.channel.waiting.pop(attempt.token, None)

    def _settle(self, heard_until: float, hold: bool = True) -> None:
        """In the order of sending, so a reply waits for the time-outs before it."""
        attempts = self._attempts
        while attempts:
            attempt = attempts[0]
            if attempt.state == WAITING:
                if attempt.deadline >= heard_until:
                    return
                self._give_up(attempt, LOST)
            if attempt.state == LOST and attempt.time < self._waking_until:
                attempt.state = VOID
                self._unknown["stall"] += 1
            if self._interval > _MOST_AHEAD and self._ends_too_far_ahead(attempt):
                if hold:
                    return
                attempt.state = VOID
            attempts.popleft()
            if attempt.state != VOID:
                self._losses = (self._losses << 1 | (attempt.state == LOST)) & _RECENT_MASK
                self._settled += 1
                if attempt.state == ANSWERED:
                    self.rtt = attempt.rtt
            self.event_builder.take(attempt)

    def _ends_too_far_ahead(self, attempt: Attempt) -> bool:
        now, second = self._clock(), int(attempt.time)
        end = second + stretch(second, self._interval, self._offset)
        return attempt.time <= now < end - _MOST_AHEAD
