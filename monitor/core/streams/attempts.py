"""What a `loopback` event says about its attempts, and how the evidence holds that.

The loss rule needs the number of attempts. While it applies, the evidence value of a second also
has the answered and the lost attempts of the events that start in that second. The counts are
therefore saved, imported and set aside together with the verdicts.
"""

from collections.abc import Callable

from monitor.core.events import Loopback
from monitor.core.measures.log import MeasurementLog
from monitor.core.measures.waiting import ANSWERED, LOST, WIDTHS
from monitor.core.streams.hysteresis import BAD, GOOD

# Marks a second that is bad although it may have had a reply: the reply was slow, or the loss was
# too high. No other report makes it good. `samples` uses the lower bits.
IMPAIRED = 1 << 36
_ANSWERED_SHIFT, _LOST_SHIFT = 37, 50
_MAX_COUNT = 2**13 - 1
WITHOUT_COUNTS = (1 << _ANSWERED_SHIFT) - 1

# In `SeenAttempts`, the result of an event with counts.
_COUNTED = "counted"


def verdict_of(event: Loopback, max_delay: float | None) -> int:
    """An event for several packets is slow if the mean of their round-trip times is."""
    if max_delay is not None and event.ok:
        rtts = [each for each in event.rtts_ms or [event.rtt_ms] if each is not None and each >= 0]
        # Rounding to nanoseconds keeps a mean that equals the limit from exceeding it.
        if rtts and round(sum(rtts) / len(rtts), 6) > max_delay:
            return BAD | IMPAIRED
    # User frames prove the connection as well as a reply does (X.147 C.3 b).
    return GOOD if event.ok or event.user_frames else BAD


def attempts_of(event: Loopback) -> tuple[int, int]:
    """Return the answered and the lost attempts, as `Waiting.add_loopback` counts them."""
    sent, received = event.packets_sent, event.packets_received
    if event.rtts_ms:
        lost = event.rtts_ms.count(None)
        return len(event.rtts_ms) - lost, lost
    if sent is None or sent == 1:
        return (1, 0) if event.ok else (0, 1)
    if received is None and event.ok:
        return 0, 0
    answered = min(sent, received or 0)
    return answered, sent - answered


def counts_in(value: int) -> tuple[int, int]:
    """Return the answered and the lost attempts in an evidence value."""
    return value >> _ANSWERED_SHIFT & _MAX_COUNT, value >> _LOST_SHIFT


def with_counts(value: int, answered: int, lost: int) -> int:
    """Counts that do not fit are scaled down. The rounding never raises the loss."""
    if answered > _MAX_COUNT or lost > _MAX_COUNT:
        lost = lost * _MAX_COUNT // (answered + lost)
        answered = _MAX_COUNT - lost
    return value & WITHOUT_COUNTS | answered << _ANSWERED_SHIFT | lost << _LOST_SHIFT


def combined(old: int, new: int, choose: Callable[[int, int], int]) -> int:
    """Return the value for a second with two reports. `choose` decides between plain values."""
    if (old ^ new) & IMPAIRED:
        value = old if old & IMPAIRED else new
    else:
        value = choose(old & IMPAIRED - 1, new & IMPAIRED - 1) | old & IMPAIRED
    return with_counts(value, *map(max, counts_in(old), counts_in(new)))


class SeenAttempts:
    """The events of one second that have been counted. It tells repeats as the log does."""

    __slots__ = ("_bins", "_results", "second")

    def __init__(self, second: int, log: MeasurementLog | None) -> None:
        self.second = second
        self._results = _waiting_results(log, second) if log else {}
        self._bins = (
            [each.has_time() for each in log.bins_within(second, second + 1)] if log else []
        )

    def add(self, event: Loopback) -> bool:
        """Return whether the event is new."""
        time: float = event.time  # type: ignore[assignment]
        known = self._results.setdefault(time, set())
        result = _result_of(event)
        if result in known or any(has_time(time) for has_time in self._bins):
            return False
        # A reply can come first without its round-trip time, and then with it.
        timed = any(map(_is_timed, known))
        is_repeat = (
            timed if result == ANSWERED else _is_timed(result) and ANSWERED in known and not timed
        )
        known.add(result)
        return not is_repeat


def _is_timed(result: float | str) -> bool:
    return not isinstance(result, str) and result >= 0


def _result_of(event: Loopback) -> float | str:
    """Return what the log has at the event's own time."""
    if event.rtts_ms:
        return LOST if event.rtts_ms[0] is None else event.rtts_ms[0]
    if event.packets_sent not in (None, 1):
        return _COUNTED
    return (ANSWERED if event.rtt_ms is None else event.rtt_ms) if event.ok else LOST


def _waiting_results(log: MeasurementLog, second: int) -> dict[float, set[float | str]]:
    found: dict[float, set[float | str]] = {}
    end = second + 1
    for time, result in zip(log.attempts[::2], log.attempts[1::2], strict=True):
        if second <= time < end:
            found.setdefault(time, set()).add(result)
    for time in log.counts[:: WIDTHS[1]]:
        if second <= time < end:
            found.setdefault(time, set()).add(_COUNTED)
    return found
