"""The seconds at which the quality bins of an import must be split, so that they fit a store."""

import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from monitor.core.accounting.exclusions import Exclusions
from monitor.core.timeline import State
from monitor.store.reader import StoreReader, snapshot

# The daemon's WAL cannot shrink while a snapshot is open, and an import can take an hour.
_SNAPSHOT_SECONDS = 60


class StoreEdges(ExitStack):
    """Opens the store when it is first needed. Close this before the store is changed."""

    def __init__(self, directory: Path, now: int) -> None:
        super().__init__()
        self._directory, self._now = directory, now
        self._opened: tuple[StoreReader, Exclusions] | None = None
        self._renew_at = 0.0

    def within(self, name: str, start: int, end: int) -> Iterator[int]:
        """Yield the edges of a connection's exclusions, of its outages and of its bins.

        A bin across one of the first two would be in doubt. One that partly overlaps a stored bin
        could not be added at all.
        """
        reader, exclusions = self._open()
        name = reader.state.names.owner(name, start)
        for excluded in exclusions.calendar_for(name).intervals(start, end):
            yield from excluded
        if (connection := reader.engine.connections.get(name)) is None:
            return
        for run in connection.timeline(start, end, reader.observation):
            if run.state is State.UNAVAILABLE:
                yield from {run.start, run.end} - {start, end}
        for stream in connection.streams.values():
            if stream.measurements:
                for each in stream.measurements.bins_within(start, end):
                    yield from (each.start, each.end)

    def _open(self) -> tuple[StoreReader, Exclusions]:
        if self._opened is None or time.monotonic() > self._renew_at:
            self.close()
            reader = self.enter_context(snapshot(self._directory, self._now))
            reader.read()
            entries = reader.name_history.maintenance(reader.database)
            self._opened = reader, reader.config.exclusions(entries)
            self._renew_at = time.monotonic() + _SNAPSHOT_SECONDS
        return self._opened
