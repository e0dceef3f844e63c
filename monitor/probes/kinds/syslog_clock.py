"""Decide when the change in a syslog message happened."""

from datetime import tzinfo

from monitor.inputs.syslog.messages import Timestamp

# A timestamp may have only whole seconds, and a device takes a moment to send a message.
_TOLERANCE_SECONDS = 2
# A backlog arrives faster than it was written. So if two messages that arrive this far apart seem
# equally late, the sender's clock is behind.
_STEADY_SECONDS = 10
# A longer delay could also be a change of the device's time zone, such as the end of summer time.
_MAX_DELAY_SECONDS = 600


class SenderClock:
    """Compares one device's timestamps with the times at which its messages arrive.

    The time of receipt is preferred, because polls are timed by the same clock. But a message can
    be delayed, for example by the outage that it reports. One old timestamp does not show whether
    the message is late or the clock is behind. Only the device's other messages can show that.
    """

    def __init__(self, zone: tzinfo | None) -> None:
        self._zone = zone
        # How many seconds the device's clock is behind, if that is known.
        self._offset: float | None = None
        # When the last message arrived that showed this offset.
        self._checked = 0.0
        # The age and the time of receipt of the first of the latest messages with equal ages.
        self._run: tuple[float, float] | None = None

    def time_of(self, timestamp: Timestamp | None, received: float) -> float | None:
        """Return the time of the change, or None if it is in doubt. Call this for every message."""
        if not (timestamp and timestamp.is_synchronised):
            return received
        written = timestamp.nearest(received, self._zone)
        if written is None:
            return received
        age = received - written
        if self._run is None or abs(age - self._run[0]) > _TOLERANCE_SECONDS:
            self._run = age, received
        if age <= _TOLERANCE_SECONDS or received - self._run[1] >= _STEADY_SECONDS:
            self._offset, self._checked = age, received
            return received
        if self._offset is not None and abs(age - self._offset) <= _TOLERANCE_SECONDS:
            return received
        if self._offset is None or abs(self._offset) > _TOLERANCE_SECONDS:
            return None
        # Messages arrive in order. So one that seems older than the last shows a clock change.
        if age > _MAX_DELAY_SECONDS or written < self._checked - 2 * _TOLERANCE_SECONDS:
            return None
        # A poll earlier in the same second must not override the message.
        return written if timestamp.fraction is not None else written + 0.999
