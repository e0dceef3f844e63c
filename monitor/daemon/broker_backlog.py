"""Decide whether the broker still has a backlog for this monitor, and estimate its age.

There are two kinds of evidence. A queue check shows whether messages wait for room in the broker's
window. The timestamps of the events show how late the messages arrive. Each can mislead: a slow
broker leaves its window empty although it has a backlog, and a sender's clock can be wrong.

Times are monotonic seconds, except `epoch_now`.
"""

from collections import deque
from statistics import median

from monitor.daemon.mqtt_link import QueueCheck
from monitor.inputs.payloads.native import decode

# After this long without an empty queue, one good check is no longer enough.
_BEHIND_SECONDS = 3
# Then the checks and timestamps of this many seconds must agree.
_CONFIRM_SECONDS = 4
# The same for a connection on which no message has arrived yet.
_CONFIRM_IDLE_SECONDS = 1
# Senders normally report an event within this time.
_PUNCTUAL_SECONDS = 3
# A smaller decrease of the delay, between the two halves of _CONFIRM_SECONDS, is only noise.
_DELAY_NOISE_SECONDS = 0.5
# An event that is this much older than the backlog itself was already late when it was published.
_SENDER_DELAY_SECONDS = 60
# These limit the CPU time for decoding sampled messages a second time.
_SAMPLE_SECONDS = 0.02
_SAMPLE_SECONDS_PER_BYTE = 2e-7


class BrokerBacklog:
    """The backlog during one connection. `away_seconds` is the most that it can be late at first.

    That is 0 for a new session, and infinite if this process has not yet seen an empty queue.
    """

    def __init__(self, now: float, away_seconds: float) -> None:
        self._connected_at = now
        # Every message that the broker had before this time has been received.
        self.received_until = now - away_seconds
        self._passed_at = float("-inf") if away_seconds else now
        self._last_check_passed = not away_seconds
        self._checks: deque[tuple[float, bool]] = deque()
        self._delays: deque[tuple[float, float]] = deque()
        self._last_delay: float | None = None
        self._has_messages = False
        self._next_sample = now

    def is_behind(self, now: float) -> bool:
        return now - self._passed_at > _BEHIND_SECONDS

    def age(self, now: float) -> float:
        """Return the seconds that the messages which arrive now have waited at the broker."""
        if not (self._has_messages and self.is_behind(now)):
            return 0
        longest = now - self.received_until
        if self._last_delay is None:
            return longest if longest < float("inf") else now - self._connected_at
        return min(max(self._last_delay, 0), longest)

    def sample(self, payload: bytes, now: float, epoch_now: float) -> None:
        """Record how late this message is. Most calls return without decoding it."""
        self._has_messages = True
        if now < self._next_sample or self._last_check_passed:
            return
        self._next_sample = now + _SAMPLE_SECONDS + len(payload) * _SAMPLE_SECONDS_PER_BYTE
        ends = [
            event.time + (getattr(event, "seconds", None) or 0)
            for event in decode(payload)[0]
            if isinstance(event.time, int | float)
        ]
        if ends and epoch_now - max(ends) <= now - self.received_until + _SENDER_DELAY_SECONDS:
            self._delays.append((now, epoch_now - max(ends)))
            self._forget_old(now)
            self._last_delay = self._median_delay(now - 1, now)

    def record(self, check: QueueCheck, started: float, now: float) -> bool:
        """Record a check that began at `started`. Return whether `received_until` advanced."""
        self._checks.append((now, check.refilled))
        self._forget_old(now)
        delay = self._median_delay(now - 1, now)
        self._last_check_passed = not check.refilled and (
            not self.is_behind(started) or self._stayed_empty(now)
        )
        if self._last_check_passed:
            until, self._last_delay = started, None
        elif not check.refilled_at_once and delay is not None and abs(delay) <= _PUNCTUAL_SECONDS:
            # The window has room and the events are recent, so any backlog is that short.
            until = min(started, now - delay)
        else:
            return False
        self._passed_at = now
        advanced, self.received_until = until > self.received_until, max(until, self.received_until)
        return advanced

    def _stayed_empty(self, now: float) -> bool:
        """Return whether most recent checks found no backlog, and the delay no longer decreases."""
        needed = _CONFIRM_SECONDS if self._has_messages else _CONFIRM_IDLE_SECONDS
        refills = sum(refilled for _, refilled in self._checks)
        if now - self._connected_at < needed or 2 * refills >= len(self._checks):
            return False
        middle = now - _CONFIRM_SECONDS / 2
        earlier = self._median_delay(now - _CONFIRM_SECONDS, middle)
        later = self._median_delay(middle, now)
        if later is None:
            return True
        # If late messages have only just started, nothing shows yet whether they will catch up.
        return earlier is not None and later >= earlier - _DELAY_NOISE_SECONDS

    def _median_delay(self, start: float, end: float) -> float | None:
        delays = [delay for time, delay in self._delays if start <= time <= end]
        return median(delays) if delays else None

    def _forget_old(self, now: float) -> None:
        for records in (self._checks, self._delays):
            while records and records[0][0] < now - _CONFIRM_SECONDS:
                records.popleft()
