"""Separate lost frames from frames that an agent has not counted yet.

Many agents refresh their counters only every few seconds, and each at its own moment. Frames then
look lost in one interval, and appear as a surplus in an interval before or after it.
"""

import math
from collections import deque
from dataclasses import dataclass

# A surplus and a loss cancel each other if they are at most this far apart, or one poll apart.
_MATCHING_SECONDS = 20
# Counters that are refreshed at different moments show a surplus within this time.
_LEARNING_SECONDS = 60
# An agent's counters are assumed to be at most this old.
_MAX_LAG_SECONDS = 10
# A smaller fraction of the frames is no reason to wait for the next polls.
_SMALL = 0.01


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
        self._follows_loss = False

    def add(self, counted: Counted) -> list[Counted]:
        """Add an interval. Return those whose loss is now known, in order."""
        surplus = max(0, counted.received - counted.sent)
        self._recent.append(counted)
        self._seconds_seen += self._interval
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
        self._follows_loss = False
        return ready

    def _must_wait(self, is_inexact: bool) -> bool:
        """Return whether later polls can still change the oldest waiting interval."""
        if not self._waiting[0].has_loss:
            return is_inexact and self._follows_loss and len(self._waiting) == 1
        is_learning = self._seconds_seen <= _LEARNING_SECONDS and not self._is_loss_real()
        return is_learning or len(self._waiting) <= self._reach

    def _release(self, is_inexact: bool) -> Counted:
        counted = self._waiting.popleft()
        if is_inexact and counted.has_loss:
            counted.is_certain = self._is_loss_real()
        elif is_inexact and self._follows_loss and self._waiting:
            # Frames that were counted late can hide the loss in one interval of an outage.
            counted.is_certain = not self._waiting[0].has_loss
        self._follows_loss = counted.has_loss and counted.is_certain
        return counted

    def _is_loss_real(self) -> bool:
        """Return whether more frames are missing than old counters can explain."""
        return sum(each.lost for each in self._recent) > self._frames_in(_MAX_LAG_SECONDS)

    def _frames_in(self, seconds: int) -> float:
        sent = sum(each.sent for each in self._recent)
        return seconds * sent / (len(self._recent) * self._interval)
