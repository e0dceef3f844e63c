"""The stream of a device's own counts of unavailable seconds (UAS) in an interval (RFC 3593).

A count does not say which seconds were unavailable, so this stream chooses them. An event adds only
the part of its count that its interval does not have yet. A sender can therefore repeat a growing
count, and send its history again after a restart, and each second still counts once.
"""

from collections.abc import Iterable
from functools import partial

from monitor.core.events import MAX_COUNT_CORRECTION, Ses
from monitor.core.intervals import Interval
from monitor.core.observation import Arrival, Observation
from monitor.core.streams.evidence import NO_VALUE
from monitor.core.streams.hysteresis import BAD, DOWN, GOOD, hysteresis
from monitor.core.streams.stream import UNCHANGED, VERDICT, Stream
from monitor.core.timeline import Span, overlay
from monitor.core.times import FOREVER

# The evidence value of an available second that is severely errored.
_ERRORED = GOOD | 8
# The device has already applied the ten-second rule, so each value gives the phase directly.
_PHASES = {GOOD: GOOD, _ERRORED: BAD, BAD: BAD | DOWN}


class UasStream(Stream):
    __slots__ = ()
    type = "ses"

    def apply(self, event: Ses, arrival: Arrival) -> int:
        start = int(event.time)  # type: ignore[arg-type]
        end = start + (event.seconds or 1)
        gaps = self._runs(start, end, NO_VALUE)
        missing = (event.uas_count or 0) - _length(self._runs(start, end, BAD))
        # A count that is much too low was cleared on the device, and says nothing about the gaps.
        if not gaps or missing < -MAX_COUNT_CORRECTION:
            return UNCHANGED
        changes = [gaps[0][0]]
        for low, high in gaps:
            self.evidence.merge(low, high, GOOD, self.choose)
        # Continue an outage that reaches a gap. Otherwise assume that an outage has just begun.
        for low, high in gaps:
            if missing > 0 and self._runs(low - 1, low, BAD):
                seconds = min(missing, high - low)
                self.evidence.merge(low, low + seconds, BAD, self.choose)
                missing -= seconds
        unused = [run for gap in gaps for run in self._runs(*gap, GOOD)]
        changes += self._set_latest(unused, missing, BAD)
        # The ten-second rule lets a device correct its counts for seconds that it has reported.
        changes += self._match_count(start, end, event.uas_count or 0, BAD, (GOOD, _ERRORED))
        changes += self._match_count(start, end, event.ses_count, _ERRORED, (GOOD,))
        return self.invalidate(min(changes))

    @staticmethod
    def choose(old: int, new: int) -> int:
        return new

    def tail(self, observation: Observation) -> tuple[int, int]:
        return self.evidence.end, self.evidence.value & VERDICT

    def _runs(self, start: int, end: int, *values: int) -> list[Interval]:
        """Return the parts of the interval that have one of the evidence values."""
        parts = overlay([self.evidence.around(start, end)], start, end)
        return [(low, high) for low, high, (value,) in parts if value in values]

    def _match_count(
        self, start: int, end: int, count: int, value: int, replaceable: tuple[int, ...]
    ) -> list[int]:
        """Give `count` seconds of the interval the value. Return where each change starts."""
        have = self._runs(start, end, value)
        if (missing := count - _length(have)) > 0:
            return self._set_latest(self._runs(start, end, *replaceable), missing, value)
        return self._set_latest(have, -missing, GOOD)

    def _set_latest(self, runs: list[Interval], seconds: int, value: int) -> list[int]:
        changes = []
        while runs and seconds > 0:
            low, high = runs.pop()
            changes.append(low := max(low, high - seconds))
            self.evidence.merge(low, high, value, self.choose)
            seconds -= high - low
        return changes

    def _bridges(self, run: Span, following: Span, observation: Observation) -> bool:
        """A bridged gap would change the device's count."""
        return False

    def _phases_in_lifetime(
        self, start: int, end: int, lifetime: Interval, observation: Observation
    ) -> list[Span]:
        began, ended = lifetime
        runs = [
            (max(low, began), min(high, ended), _PHASES[value])
            for low, high, value in self.evidence.around(start, end)
            if high > began and low < ended
        ]
        # With the state known for all time, this only adds the idle phases between the runs.
        return hysteresis(runs, partial(self.rule_history.timing_at, self.type), 0, FOREVER)


def _length(runs: Iterable[Interval]) -> int:
    return sum(high - low for low, high in runs)
