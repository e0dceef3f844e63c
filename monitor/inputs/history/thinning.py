"""Turns the samples of one series into few events that give the same timeline and quality.

Where samples come regularly, each speaks until the next one, so one event can stand for all that
have the same result. Near an irregular gap every sample is kept, because the stream takes the
interval from the gaps around it.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from monitor.core.events import Loopback
from monitor.core.measures.binner import FIVE_MINUTES
from monitor.core.streams.samples import CONTEXT, WINDOW
from monitor.core.times import DAY

FAILED, ANSWERED, STALE = range(3)


class Thinner:
    """`template` is any event of the series. Call `add` in time order, and then `finish`.

    `fields` are the fields of the event that come from other series, such as `rtt_ms`. Without
    `joins`, each sample becomes an event of its own, as in remote write.
    """

    def __init__(self, template: Loopback, fields: Sequence[str] = (), joins: bool = True) -> None:
        self._template, self._fields, self._joins = template, fields, joins
        # Only the times of single packets can be listed in one event.
        self._lists_times = template.packets_sent != 0 and list(fields) == ["rtt_ms"]
        self._margin = CONTEXT if template.sample_replica else WINDOW + 2
        # The last samples. The first `_done` of them have been turned into events.
        self._seconds: NDArray[np.int64] = np.empty(0, np.int64)
        self._results: NDArray[np.int8] = np.empty(0, np.int8)
        self._measured: NDArray[np.float64] = np.empty((0, len(fields)))
        self._done = 0

    def add(
        self,
        times: NDArray[np.float64],
        results: NDArray[np.int8],
        measured: NDArray[np.float64] | None = None,
    ) -> list[Loopback]:
        """`measured` has a row for each sample and a column for each field. NaN is missing."""
        if measured is None:
            measured = np.full((len(times), len(self._fields)), np.nan)
        self._measured = np.concatenate([self._measured, measured])
        self._seconds = np.concatenate([self._seconds, times.astype(np.int64)])
        self._results = np.concatenate([self._results, results])
        until = len(self._seconds) - self._margin - 1
        if until <= self._done:
            return []
        events = list(self._events(until))
        self._done = min(until, self._margin)
        self._seconds = self._seconds[until - self._done :].copy()
        self._results = self._results[until - self._done :].copy()
        self._measured = self._measured[until - self._done :].copy()
        return events

    def finish(self) -> list[Loopback]:
        return [self._sample(index) for index in range(self._done, len(self._seconds))]

    def _events(self, until: int) -> Iterator[Loopback]:
        seconds, results, margin = self._seconds, self._results, self._margin
        gaps = np.diff(seconds)
        usual = int(np.partition(gaps, len(gaps) // 2)[len(gaps) // 2])
        interval = self._template.sample_interval or usual
        irregular = (4 * np.abs(gaps - usual) > usual) | (results[:-1] == STALE)
        irregular |= not 1 <= usual <= min(DAY, 2 * interval)
        irregular |= not self._joins
        if self._template.sample_replica:  # the other replica's samples lie between these
            irregular |= results[:-1] != results[1:]
        before = np.concatenate([[0], np.cumsum(irregular)])
        is_inner = np.zeros(until, bool)
        is_inner[margin:] = (before[2 * margin + 1 :] == before[: -2 * margin - 1])[
            : until - margin
        ]
        continues = is_inner[1:] & is_inner[:-1] & (results[1:until] == results[: until - 1])
        # Counts are placed at the start of their event, so it must stay within one bin.
        continues &= np.diff(seconds[:until] // FIVE_MINUTES) == 0
        is_measured = ~np.isnan(self._measured[:until]).all(axis=1) & (results[:until] == ANSWERED)
        if not self._lists_times:
            continues &= ~(is_measured[1:] | is_measured[:-1])
        has_times = self._lists_times and is_measured.any()
        rtts = np.nan_to_num(self._measured[:until, 0], nan=-1).tolist() if has_times else []
        firsts = [self._done, *(np.flatnonzero(~continues[self._done :]) + self._done + 1).tolist()]
        for first, following in zip(firsts, [*firsts[1:], until], strict=True):
            if (count := following - first) == 1:
                event = self._sample(first)
            else:
                event = self._event(int(seconds[first]), int(results[first]))
                if has_times and event.ok:
                    event.rtts_ms = rtts[first:following]
                elif event.packets_sent != 0:
                    event.packets_sent, event.packets_received = count, count * event.ok
            if is_inner[first]:
                event.sample_interval = interval
                # One failed sample must stay a point, so that it is not taken for several.
                if event.ok or count > 1:
                    event.seconds = int(seconds[following] - seconds[first])
            yield event

    def _sample(self, index: int) -> Loopback:
        event = self._event(int(self._seconds[index]), int(self._results[index]))
        for field, value in zip(self._fields, self._measured[index].tolist(), strict=True):
            if event.ok and not math.isnan(value):
                setattr(event, field, value)
        return event

    def _event(self, second: int, result: int) -> Loopback:
        return replace(
            self._template, time=second, ok=result == ANSWERED, sample_stale=result == STALE
        )
