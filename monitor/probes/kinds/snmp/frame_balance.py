"""Separate lost frames from frames that an agent has not counted yet.

Many agents refresh their counters only every few seconds, and each at its own moment. Frames then
look lost in one interval, and appear as a surplus in an interval before or after it.
"""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate, islice

# A surplus and a loss cancel each other if they are at most this far apart, or one poll apart.
_MATCHING_SECONDS = 20
# Counters that are refreshed at different moments show a surplus within this time.
_LEARNING_SECONDS = 60
# An agent's counters are assumed to be at most this old.
_MAX_LAG_SECONDS = 10
# A smaller fraction of the frames is no reason to wait for the next polls.
_SMALL = 0.01
# An error of this fraction of the frames cannot hide an outage under the default loss limit.
_HARMLESS = 0.1
# The error of the counters is the largest one seen in this number of polls.
_REMEMBERED_POLLS = 30


@dataclass
class Counted:
    """The frames between two polls. `time` is the time of the second poll."""

    time: float
    sent: int
    received: int
    # False if the counters do not show whether frames were lost.
    is_certain: bool = True

    @property
    def lost(self) -> int:
        return max(0, self.sent - self.received)

    @property
    def has_loss(self) -> bool:
        return self.lost > _SMALL * self.sent


class FrameBalance:
    def __init__(self, interval: int) -> None:
        self._interval = interval
        self._reach = math.ceil(_MATCHING_SECONDS / interval)
        self._waiting: deque[Counted] = deque()
        # The intervals within reach of the oldest waiting one.
        self._recent: deque[Counted] = deque(maxlen=2 * self._reach + 1)
        # The surplus of each recent interval that has not cancelled a loss yet.
        self._surpluses: deque[int] = deque()
        # Exact counters never have a lasting surplus. So this shows that the counters are inexact.
        self._drift: float = 0
        self._seconds_seen = 0
        # The received minus the sent frames of the last intervals.
        self._differences: deque[int] = deque(maxlen=self._reach + 1)
        # For each poll, the surplus that had built up, in seconds of traffic.
        self._errors: deque[float] = deque(maxlen=_REMEMBERED_POLLS)
        # The frames lost in the present loss, before the oldest waiting interval.
        self._lost_before = 0

    def add(self, counted: Counted) -> list[Counted]:
        """Add an interval. Return those whose loss is now known, in order."""
        surplus = max(0, counted.received - counted.sent)
        self._recent.append(counted)
        self._seconds_seen += self._interval
        self._differences.appendleft(counted.received - counted.sent)
        built_up = max(accumulate(self._differences, initial=0))
        self._errors.append(min(built_up / (self._frames_in(1) or 1), _MAX_LAG_SECONDS))
        drift = self._drift + surplus - (0 if counted.has_loss else counted.lost)
        self._drift = min(max(0, drift), self._frames_in(_MAX_LAG_SECONDS))
        counted.received -= surplus
        self._waiting.append(counted)
        self._surpluses.append(surplus)
        for each in self._waiting:
            for number, left in enumerate(self._surpluses if each.lost else ()):
                moved = min(left, each.lost)
                each.received += moved
                self._surpluses[number] = left - moved
        if len(self._surpluses) > self._reach:
            # Keep an unused surplus in the totals, where it cancels small losses already reported.
            counted.received += self._surpluses.popleft()
        ready = []
        is_inexact = self._drift > _SMALL / 2 * self._frames_in(self._interval)
        while self._waiting and not self._must_wait(is_inexact):
            ready.append(self._release(is_inexact))
        return ready

    def finish(self) -> list[Counted]:
        """Return the waiting intervals, when the next poll cannot be compared with the last."""
        ready = [self._release(is_inexact=True) for _ in range(len(self._waiting))]
        self._recent.clear()
        self._surpluses.clear()
        self._differences.clear()
        self._lost_before = 0
        return ready

    def _must_wait(self, is_inexact: bool) -> bool:
        """Return whether later polls can still change the oldest waiting interval."""
        waiting = self._waiting
        if not waiting[0].has_loss and not (is_inexact and self._lost_before):
            return False
        if len(waiting) <= self._reach:
            return True
        if not self._is_loss_real():
            return waiting[0].has_loss and self._seconds_seen <= _LEARNING_SECONDS
        # A slow loss needs more polls to exceed the error of the counters.
        later = self._lost_in(islice(waiting, 1, None))
        is_open = _SMALL * waiting[0].sent < later <= self._error()
        return is_inexact and is_open and len(waiting) <= 2 * self._reach

    def _release(self, is_inexact: bool) -> Counted:
        counted = self._waiting.popleft()
        if is_inexact and (counted.has_loss or self._lost_before):
            counted.is_certain = self._settle(counted)
        continues = counted.has_loss or any(each.has_loss for each in self._waiting)
        is_real = is_inexact and continues and self._is_loss_real()
        self._lost_before = self._lost_before + self._lost_in([counted]) if is_real else 0
        return counted

    def _settle(self, counted: Counted) -> bool:
        """Return whether inexact counters show the state of an interval in or next to a loss.

        Their error can move lost frames into the intervals before and after the true loss. So an
        interval is inside the loss only if more than the error was lost on both sides of it.
        """
        error, later = self._error(), self._lost_in(self._waiting)
        if self._lost_before > error and later > error:
            # Share the loss, so that frames that were counted late do not split an outage in two.
            following = max(islice(self._waiting, 2), key=lambda each: each.lost)
            moved = int(min(error, max(0, following.lost - counted.lost) / 2, counted.received))
            counted.received -= moved
            following.received += moved
            return True
        if not counted.has_loss:
            return error <= _HARMLESS * counted.sent
        return self._is_loss_real() and counted.lost + min(self._lost_before, later) > error

    def _error(self) -> float:
        """Return the number of frames that can look lost only because a counter is old."""
        return self._frames_in(max(self._errors) + _SMALL * self._interval)

    @staticmethod
    def _lost_in(intervals: Iterable[Counted]) -> int:
        return sum(each.lost for each in intervals if each.has_loss)

    def _is_loss_real(self) -> bool:
        """Return whether more frames are missing than old counters can explain."""
        return sum(each.lost for each in self._recent) > self._frames_in(_MAX_LAG_SECONDS)

    def _frames_in(self, seconds: float) -> float:
        sent = sum(each.sent for each in self._recent)
        return seconds * sent / (len(self._recent) * self._interval)
