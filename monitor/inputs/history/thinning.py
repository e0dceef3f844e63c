"""Turns the samples of one series into few events that give the same timeline.

Where samples come regularly, each speaks until the next one, so one event can stand for all that
have the same result. Near an irregular gap every sample is kept, because the stream takes the
interval from the gaps around it.
"""

from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from monitor.core.events import Loopback
from monitor.core.streams.samples import CONTEXT, WINDOW
from monitor.core.times import DAY

FAILED, ANSWERED, STALE = range(3)


class Thinner:
    """`template` is any event of the series. Call `add` in time order, and then `finish`."""

    def __init__(self, template: Loopback) -> None:
        self._template = replace(template, rtt_ms=None, packets_sent=None, packets_received=None)
        self._margin = CONTEXT if template.sample_replica else WINDOW + 2
        # The last samples. The first `_done` of them have been turned into events.
        self._seconds: NDArray[np.int64] = np.empty(0, np.int64)
        self._results: NDArray[np.int8] = np.empty(0, np.int8)
        self._done = 0

    def add(self, times: NDArray[np.float64], results: NDArray[np.int8]) -> list[Loopback]:
        self._seconds = np.concatenate([self._seconds, times.astype(np.int64)])
        self._results = np.concatenate([self._results, results])
        until = len(self._seconds) - self._margin - 1
        if until <= self._done:
            return []
        events = list(self._events(until))
        self._done = min(until, self._margin)
        self._seconds = self._seconds[until - self._done :].copy()
        self._results = self._results[until - self._done :].copy()
        return events

    def finish(self) -> list[Loopback]:
        rest = zip(self._seconds[self._done :], self._results[self._done :], strict=True)
        return [self._event(int(second), int(result)) for second, result in rest]

    def _events(self, until: int) -> Iterator[Loopback]:
        seconds, results, margin = self._seconds, self._results, self._margin
        gaps = np.diff(seconds)
        usual = int(np.partition(gaps, len(gaps) // 2)[len(gaps) // 2])
        interval = self._template.sample_interval or usual
        irregular = (4 * np.abs(gaps - usual) > usual) | (results[:-1] == STALE)
        irregular |= not 1 <= usual <= min(DAY, 2 * interval)
        if self._template.sample_replica:  # the other replica's samples lie between these
            irregular |= results[:-1] != results[1:]
        count = np.concatenate([[0], np.cumsum(irregular)])
        is_inner = np.zeros(until, bool)
        is_inner[margin:] = (count[2 * margin + 1 :] == count[: -2 * margin - 1])[: until - margin]
        continues = is_inner[1:] & is_inner[:-1] & (results[1:until] == results[: until - 1])
        firsts = [self._done, *(np.flatnonzero(~continues[self._done :]) + self._done + 1).tolist()]
        for first, following in zip(firsts, [*firsts[1:], until], strict=True):
            event = self._event(start := int(seconds[first]), int(results[first]))
            if is_inner[first]:
                event.sample_interval = interval
                # One failed sample must stay a point, so that it is not taken for several.
                if event.ok or following - first > 1:
                    event.seconds = int(seconds[following]) - start
            yield event

    def _event(self, second: int, result: int) -> Loopback:
        return replace(
            self._template, time=second, ok=result == ANSWERED, sample_stale=result == STALE
        )
