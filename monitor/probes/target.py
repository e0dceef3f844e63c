"""Send test packets to one far end, and decide the result of each packet.

A packet is lost if its timeout passed while the probe was able to receive the reply, or if the
local end of the link is down. If the probe itself had a problem, the result is unknown.
"""

import errno
import math
import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress

from monitor.core.errors import AvailmonError
from monitor.probes.addresses import Address
from monitor.probes.channels import ANSWERED, LOST, UNKNOWN, WAITING, Attempt, Channel, Flow
from monitor.probes.event_builders import EventBuilder, seconds_until_due
from monitor.probes.resolver import Silence
from monitor.probes.socket_options import MissingPathError
from monitor.probes.throttled_log import ThrottledLog

# These send errors count as loss, because they would stop user traffic too: no route or address,
# an interface that is down or missing, a blackhole (EINVAL) or prohibit (EACCES) route, a
# firewall rule (EPERM), a full transmit queue (ENOBUFS), or an MTU that is too small (EMSGSIZE).
_LINK_FAILURES = {
    *(errno.ENETUNREACH, errno.EHOSTUNREACH, errno.EADDRNOTAVAIL, errno.EINVAL, errno.EACCES),
    *(errno.ENETDOWN, errno.EHOSTDOWN, errno.ENODEV, errno.ENXIO, errno.EPERM),
    *(errno.ENOBUFS, errno.EMSGSIZE, errno.ECONNREFUSED),
}
_HINTS: dict[object, str] = {
    errno.EAGAIN: "; if this continues, raise net.core.wmem_max",
    errno.ENOBUFS: "; the interface's transmit queue dropped the packet, see `tc -s qdisc`",
    errno.EMSGSIZE: "; the packet is larger than the interface's MTU, check size",
}
# A silent target's flow is renewed about once a second. This is less, because slots can be late.
_RENEW_SECONDS = 0.7
RECENT = 100
_RECENT_MASK = 2**RECENT - 1
# A monitor rejects an event that ends over 60 s ahead, and its clock may be slow.
_MAX_SECONDS_AHEAD = 30
# After a suspend, the host's own interfaces may need this long to work again.
_RESUME_SECONDS = 30


def _stop_waiting(attempt: Attempt, state: int) -> None:
    if attempt.channel:
        attempt.channel.finish(attempt, state)


class Target:
    """Sends `rate` packets per second. If `rate` is 0, sends one every `interval` seconds.

    The target is *silent* when `silent_after` packets have been sent since the last reply.
    """

    def __init__(
        self,
        name: str,
        event_builder: EventBuilder,
        flow: Flow,
        throttled_log: ThrottledLog,
        unknown: Counter[str],
        *,
        timeout: float,
        silent_after: int,
        rate: int = 0,
        interval: int = 1,
        offset: int = 0,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.name = name
        self.event_builder = event_builder
        self.rate = rate
        self.silence = Silence()
        self.rtt: float | None = None
        self._flow = flow
        self._throttled_log = throttled_log
        self._unknown = unknown
        self._timeout = timeout
        self._interval, self._offset = interval, offset
        self._clock = clock
        self._address: Address | None = None
        self._attempts: deque[Attempt] = deque()
        self._due = 0
        self._silent_after = silent_after
        self._sent_since_reply = 0
        # With a long interval, the last packet gets time for its reply before it counts as silence.
        self._reply_wait = min(timeout, interval - 1)
        self._sent_at = self._renewed_at = -math.inf
        self._has_sent = False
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
        self._address = address

    def on_slot(self, woke_at: float) -> None:
        """Report finished attempts, and send a packet if one is due.

        The schedule calls this once per second, or `rate` times. If the process stalled before
        `woke_at`, it has already called `on_interruption`.
        """
        if attempts := self._attempts:
            if attempts[0].deadline < woke_at:
                self._drain(woke_at)
            self._report_finished(woke_at)
        now = self._clock()
        if self._sent_since_reply >= self._silent_after:
            self._on_silence(now)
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
            self._sent_at = self._renewed_at = -math.inf
            self._resuming_until = self._clock() + min(seconds, _RESUME_SECONDS)
        if clock_jumped or seconds > min(self._timeout / 2, 1):
            self.mark_unknown("stall")

    def mark_unknown(self, reason: str, channel: Channel | None = None) -> None:
        """Give an unknown result to the waiting attempts of one channel, or of all."""
        for attempt in self._attempts:
            if attempt.state == WAITING and channel in (None, attempt.channel):
                _stop_waiting(attempt, UNKNOWN)
                self._unknown[reason] += 1

    def close(self) -> None:
        self._drain(math.inf)
        for attempt in self._attempts:
            if attempt.state == WAITING:
                _stop_waiting(attempt, LOST if attempt.deadline < self._clock() else UNKNOWN)
        self._report_finished(-math.inf, hold=False)
        self.event_builder.close()
        self._flow.close()

    def _drain(self, until: float) -> None:
        """Read the replies to the attempts whose deadline is before `until`."""
        waiting = (each for each in self._attempts if each.state == WAITING)
        for channel in {each.channel for each in waiting if each.deadline < until}:
            if channel and channel.is_open:
                channel.drain()

    def _on_silence(self, now: float) -> None:
        if not self._address or now < self._sent_at + self._reply_wait:
            return
        self.silence.begin()
        if self._sent_at < self._renewed_at or now < self._renewed_at + _RENEW_SECONDS:
            return
        self._renewed_at = now
        # After an error, the old socket stays in use. Its next packet shows what is wrong.
        with suppress(OSError, AvailmonError):
            self._flow.renew(self._address)

    def _send(self, now: float) -> None:
        address = self._address
        if address is None:
            self._unknown["unresolved"] += 1
            return
        attempt = Attempt(now, address[0], self._on_answer)
        self._attempts.append(attempt)
        self._sent_since_reply += 1
        self._sent_at = now
        try:
            channel = self._flow.send(attempt, address)
        except (OSError, AvailmonError) as error:
            self._on_send_error(attempt, error)
        else:
            # Read the clock again, because the process may have stalled before it sent the packet.
            channel.expect(attempt, self._clock() + self._timeout)
            self._has_sent = True

    def _on_send_error(self, attempt: Attempt, error: OSError | AvailmonError) -> None:
        number = error.errno if isinstance(error, OSError) else str(error)
        # An interface or source address that has never existed may be a typing error.
        has_vanished = self._has_sent and isinstance(error, MissingPathError)
        attempt.state = LOST if has_vanished or number in _LINK_FAILURES else UNKNOWN
        message = error.strerror if isinstance(error, OSError) else error
        attempt.failure_reason = f"cannot send: {message}"
        self._unknown["send"] += attempt.state == UNKNOWN
        self._throttled_log.warn(
            ("send", number, attempt.state),
            "cannot send to %s for %s: %s; that counts as %s%s",
            attempt.host,
            self.name,
            message,
            "a failure of the link" if attempt.state == LOST else "unknown time",
            _HINTS.get(number, ""),
        )

    def _on_answer(self) -> None:
        if self._sent_since_reply >= self._silent_after:
            self.silence.end()
        self._resuming_until = self._sent_since_reply = 0
        self._report_finished(-math.inf)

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
                _stop_waiting(attempt, LOST)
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
