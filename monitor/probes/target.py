"""Send test packets to one far end, and decide the result of each packet.

A packet is lost if its timeout passed while the probe was able to receive the reply, or if the
local end of the link is down. If the probe itself had a problem, the result is unknown.
"""

import errno
import math
import time
from collections import Counter, deque
from collections.abc import Callable

from monitor.core.errors import AvailmonError
from monitor.probes.datagrams import ANSWERED, LOST, UNKNOWN, WAITING, Attempt, Channel
from monitor.probes.event_builders import EventBuilder, seconds_until_due
from monitor.probes.resolver import Address
from monitor.probes.throttled_log import ThrottledLog

# These send errors count as loss, because they would stop user traffic too: no route or address,
# an interface that is down or missing, a blackhole (EINVAL) or prohibit (EACCES) route, or a
# firewall rule (EPERM).
_LINK_FAILURES = {
    *(errno.ENETUNREACH, errno.EHOSTUNREACH, errno.EADDRNOTAVAIL, errno.EINVAL, errno.EACCES),
    *(errno.ENETDOWN, errno.EHOSTDOWN, errno.ENODEV, errno.ENXIO, errno.EPERM),
}
_BUFFER_FULL = (errno.EAGAIN, errno.ENOBUFS)
RECENT = 100
_RECENT_MASK = 2**RECENT - 1
# A monitor rejects an event that ends over 60 s ahead, and its clock may be slow.
_MAX_SECONDS_AHEAD = 30
# After a suspend, the host's own interfaces may need this long to work again.
_RESUME_SECONDS = 30


class Target:
    """Sends `rate` packets per second. If `rate` is 0, sends one every `interval` seconds."""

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
        self._resuming_until = 0.0
        # A bit for each recent attempt, set if it was lost.
        self._loss_bits = self._result_count = 0

    @property
    def loss_ratio(self) -> float | None:
        return (
            self._loss_bits.bit_count() / min(self._result_count, RECENT)
            if self._result_count
            else None
        )

    def set_address(self, address: Address) -> None:
        if self._address and len(address) != len(self._address):
            self.mark_unknown("unresolved")
            self.channel = None
        self._address = address

    def on_slot(self, woke_at: float) -> None:
        """Report finished attempts, and send a packet if one is due.

        The schedule calls this once per second, or `rate` times. If the process stalled before
        `woke_at`, it has already called `on_interruption`.
        """
        if attempts := self._attempts:
            if attempts[0].deadline < woke_at and self.channel:
                self.channel.drain()
            self._report_finished(woke_at)
        now = self._clock()
        if not self.rate:
            second = int(now)
            if second < self._due:
                return
            self._due = second + seconds_until_due(second, self._interval, self._offset)
        self._send(now)

    def on_interruption(self, seconds: float, clock_jumped: bool) -> None:
        """Handle a pause of `seconds` in the process, or a clock jump such as a suspend causes."""
        if clock_jumped:
            self._due = 0
            self._resuming_until = self._clock() + min(seconds, _RESUME_SECONDS)
        if clock_jumped or seconds > min(self._timeout / 2, 1):
            self.mark_unknown("stall")

    def mark_unknown(self, reason: str) -> None:
        """Give an unknown result to all attempts that are waiting for a reply."""
        for attempt in self._attempts:
            if attempt.state == WAITING:
                self._stop_waiting(attempt, UNKNOWN)
                self._unknown[reason] += 1

    def close(self) -> None:
        if self.channel and self._attempts:
            self.channel.drain()
        for attempt in self._attempts:
            if attempt.state == WAITING:
                self._stop_waiting(attempt, LOST if attempt.deadline < self._clock() else UNKNOWN)
        self._report_finished(-math.inf, hold=False)
        self.event_builder.close()

    def _send(self, now: float) -> None:
        address = self._address
        if address is None:
            self._unknown["unresolved"] += 1
            return
        attempt = Attempt(now, address[0], self._on_answer)
        self._attempts.append(attempt)
        try:
            channel = self.channel = self.channel or self._channel_for(address)
            channel.send(attempt, address)
        except (OSError, AvailmonError) as error:
            self._on_send_error(attempt, error)
        else:
            # Read the clock again, because the process may have stalled before it sent the packet.
            attempt.deadline = self._clock() + self._timeout
            channel.waiting[attempt.token] = attempt

    def _on_send_error(self, attempt: Attempt, error: OSError | AvailmonError) -> None:
        number = error.errno if isinstance(error, OSError) else str(error)
        attempt.state = LOST if number in _LINK_FAILURES else UNKNOWN
        self._unknown["send"] += attempt.state == UNKNOWN
        self._throttled_log.warn(
            ("send", number),
            "cannot send to %s for %s: %s; that counts as %s%s",
            attempt.host,
            self.name,
            error.strerror if isinstance(error, OSError) else error,
            "a failure of the link" if attempt.state == LOST else "unknown time",
            "; if this continues, raise net.core.wmem_max" if number in _BUFFER_FULL else "",
        )

    def _on_answer(self) -> None:
        self._resuming_until = 0
        self._report_finished(-math.inf)

    def _stop_waiting(self, attempt: Attempt, state: int) -> None:
        attempt.state = state
        if self.channel:
            self.channel.waiting.pop(attempt.token, None)

    def _report_finished(self, received_until: float, hold: bool = True) -> None:
        """Pass finished attempts to the event builder, in the order of sending.

        An answered attempt therefore waits until all earlier ones are answered or have timed out.
        """
        attempts = self._attempts
        while attempts:
            attempt = attempts[0]
            if attempt.state == WAITING:
                if attempt.deadline >= received_until:
                    return
                self._stop_waiting(attempt, LOST)
            if attempt.state == LOST and attempt.time < self._resuming_until:
                attempt.state = UNKNOWN
                self._unknown["stall"] += 1
            if self._interval > _MAX_SECONDS_AHEAD and self._ends_too_far_ahead(attempt):
                if hold:
                    return
                attempt.state = UNKNOWN
            attempts.popleft()
            if attempt.state != UNKNOWN:
                self._loss_bits = (self._loss_bits << 1 | (attempt.state == LOST)) & _RECENT_MASK
                self._result_count += 1
                if attempt.state == ANSWERED:
                    self.rtt = attempt.rtt
            self.event_builder.add(attempt)

    def _ends_too_far_ahead(self, attempt: Attempt) -> bool:
        now, second = self._clock(), int(attempt.time)
        end = second + seconds_until_due(second, self._interval, self._offset)
        return attempt.time <= now < end - _MAX_SECONDS_AHEAD
