"""Sort any number of events by time, in bounded memory. Equal times keep their order."""

import heapq
import tempfile
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from operator import attrgetter
from typing import Self

import msgspec

from monitor.core.errors import AvailmonError
from monitor.core.events import AnyEvent

CHUNK_EVENTS = 200_000
# A merge holds one block of each run in memory.
BLOCK_EVENTS = 1000

time_of: Callable[[AnyEvent], float] = attrgetter("time")

_ENCODER = msgspec.json.Encoder()
_DECODER = msgspec.json.Decoder(list[AnyEvent])


class OrderedEvents:
    """An external merge sort, which writes sorted chunks to a temporary file.

    Consecutive chunks that are already in time order form one run. The runs are merged on reading.
    """

    def __init__(self, chunk_events: int = CHUNK_EVENTS) -> None:
        self.count = 0
        self._chunk_events = chunk_events
        self._chunk: list[AnyEvent] = []
        self._file = tempfile.SpooledTemporaryFile(2**20)  # noqa: SIM115
        # The offset and size of each block of each run.
        self._runs: list[list[tuple[int, int]]] = []
        self._latest = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._file.close()

    def extend(self, events: Iterable[AnyEvent]) -> None:
        events = iter(events)
        while added := list(islice(events, self._chunk_events - len(self._chunk))):
            self.count += len(added)
            self._chunk += added
            if len(self._chunk) == self._chunk_events:
                self._spill()

    def batches(self) -> Iterator[list[AnyEvent]]:
        """Yield all events in time order. This may be called more than once."""
        if self._runs and self._chunk:
            self._spill()
        if len(self._runs) == 1:
            yield from self._blocks(self._runs[0])
            return
        runs = (chain.from_iterable(self._blocks(run)) for run in self._runs)
        self._chunk.sort(key=time_of)
        events = heapq.merge(*runs, key=time_of) if self._runs else iter(self._chunk)
        while batch := list(islice(events, BLOCK_EVENTS)):
            yield batch

    def _spill(self) -> None:
        chunk, self._chunk = self._chunk, []
        chunk.sort(key=time_of)
        if not self._runs or time_of(chunk[0]) < self._latest:
            self._runs.append([])
        self._latest = time_of(chunk[-1])
        try:
            offset = self._file.seek(0, 2)
            for first in range(0, len(chunk), BLOCK_EVENTS):
                size = self._file.write(_ENCODER.encode(chunk[first : first + BLOCK_EVENTS]))
                self._runs[-1].append((offset, size))
                offset += size
            self._file.flush()
        except OSError as error:
            raise AvailmonError(
                f"cannot sort the events in {tempfile.gettempdir()}: {error.strerror}; "
                "set TMPDIR to a folder with room for a copy of them"
            ) from None

    def _blocks(self, run: list[tuple[int, int]]) -> Iterator[list[AnyEvent]]:
        for offset, size in run:
            self._file.seek(offset)
            yield _DECODER.decode(self._file.read(size))
