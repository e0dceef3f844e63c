"""A queue of encoded events in memory, with a size limit."""

import asyncio
from collections import deque

from monitor.probes.interface import Sample
from monitor.probes.throttled_log import ThrottledLog


class Backlog:
    """When it is full, it drops the oldest events, because alerts depend on the newest ones."""

    def __init__(self, limit: int, cause: str, throttled_log: ThrottledLog) -> None:
        self.batches: deque[bytes] = deque()
        self.size = 0
        self.dropped = 0
        self.filled = asyncio.Event()
        self._limit = limit
        self._cause = cause
        self._throttled_log = throttled_log

    def add(self, batch: bytes) -> None:
        self.batches.append(batch)
        self.size += len(batch)
        while self.size > self._limit:
            self.dropped += self.take(0).count(b"\n")
            self._throttled_log.warn(
                "backlog",
                "%s, and the probes' buffer is full; the oldest events are dropped (%d so far)",
                self._cause,
                self.dropped,
            )
        self.filled.set()

    def take(self, max_bytes: int) -> bytes:
        """Remove and return the oldest batch, and as many more as fit in `max_bytes`."""
        taken = bytearray()
        while self.batches and (not taken or len(taken) + len(self.batches[0]) <= max_bytes):
            taken += self.batches.popleft()
        self.size -= len(taken)
        return bytes(taken)


def backlog_metrics(waiting_bytes: int, dropped_events: int) -> list[Sample]:
    """Return the delivery metrics that `availmon run` and `availmon probe` both export."""
    return [
        Sample(
            "backlog_bytes", "Size of the events that wait for delivery, in bytes.", waiting_bytes
        ),
        Sample(
            "events_dropped_total",
            "Number of events dropped because the spool or the buffer in memory was full.",
            dropped_events,
        ),
    ]
