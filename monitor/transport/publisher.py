"""Pass events from files and pipes to a sender: in order, in batches, at the requested speed."""

import math
import pickle
import tempfile
from collections.abc import AsyncGenerator, Callable, Sequence
from contextlib import aclosing
from dataclasses import dataclass
from typing import NamedTuple

from monitor.common.clock import Clock
from monitor.core.errors import InvalidEventError
from monitor.core.times import DAY, format_time
from monitor.inputs.payloads.native import MAX_AHEAD
from monitor.transport.inputs import STDIN, check_readable, read_chunks
from monitor.transport.records import Location, Record, Validator
from monitor.transport.sender import Sender
from monitor.transport.splitter import Splitter

# Well under the monitor's limit, and within the default limit of proxies such as nginx.
MAX_BATCH_BYTES = 2**20
_DEFAULT_MAX_AGE = 7 * DAY
# Shift by a multiple of the default window, so `frames` and `calls` events stay grouped as before.
_SHIFT_STEP = 10
_LONG_WAIT = 60


@dataclass
class PublishCounts:
    """`undelivered` events were read but not acknowledged; they start at `first_undelivered`."""

    delivered: int = 0
    rejected: int = 0
    undelivered: int = 0
    first_undelivered: Location | None = None


class _Group(NamedTuple):
    records: list[Record]
    is_last_available: bool


class Publisher:
    """Sends events in batches. `report` shows a message. `speed` is a multiple of real time."""

    def __init__(
        self,
        sender: Sender,
        report: Callable[[str], None],
        *,
        batch: int,
        speed: float | None = None,
        shift_to_now: bool = False,
        clock: Clock | None = None,
    ) -> None:
        self.counts = PublishCounts()
        self._sender = sender
        self._report = report
        self._batch_size = batch
        self._speed = speed
        self._shift_to_now = shift_to_now
        self._clock = clock or Clock()
        self._validator = Validator()
        self._batch: list[Record] = []
        self._batch_bytes = 0
        # The first recorded time, and the monotonic time at which it was replayed.
        self._origin: tuple[float, float] | None = None
        self._has_warned_of_age = False

    async def publish(self, sources: Sequence[str]) -> None:
        """Send all events, or raise at the first undeliverable batch. `counts` stays correct."""
        for source in sources:
            check_readable(source)
        groups = self._read_shifted(sources) if self._shift_to_now else self._read(sources)
        async with aclosing(groups):
            async for records, is_last_available in groups:
                self.counts.undelivered += len(records)
                for record in records:
                    await self._add(record)
                if is_last_available:
                    await self._flush()
        await self._flush()

    async def _read(self, sources: Sequence[str]) -> AsyncGenerator[_Group, None]:
        for source in sources:
            name = "<stdin>" if source == STDIN else source
            splitter = Splitter()
            async with aclosing(read_chunks(source, self._clock)) as chunks:
                async for data, read_at, is_last_available in chunks:
                    records = []
                    for raw_event in splitter.feed(data):
                        location = Location(name, raw_event.line, raw_event.item)
                        try:
                            records.append(self._validator.record(location, raw_event, read_at))
                        except InvalidEventError as error:
                            self.counts.rejected += 1
                            self._report(f"{location}: {error}")
                    yield _Group(records, is_last_available)

    async def _read_shifted(self, sources: Sequence[str]) -> AsyncGenerator[_Group, None]:
        """Shift all timestamps by one offset.

        The offset is the largest with which no event ends in the future when it is sent. Finding
        it needs the whole input, which is kept in a temporary file.
        """
        first, newest, latest_end = None, -math.inf, -math.inf
        with tempfile.TemporaryFile() as spool:
            async with aclosing(self._read(sources)) as groups:
                async for records, _ in groups:
                    pickle.dump(records, spool)
                    for record in records:
                        if record.had_time:
                            first = record.time if first is None else first
                            newest = max(newest, record.time)
                            sent_after = (newest - first) / (self._speed or math.inf)
                            latest_end = max(latest_end, record.end - sent_after)
            shift = 0
            if first is not None:
                shift = int((self._clock.time() - latest_end) // _SHIFT_STEP) * _SHIFT_STEP
                self._report(f"times are shifted by {shift:+d} s")
            size = spool.tell()
            spool.seek(0)
            while spool.tell() < size:
                yield _Group([record.shifted(shift) for record in pickle.load(spool)], False)

    async def _add(self, record: Record) -> None:
        if record.had_time:
            if self._speed is not None:
                await self._wait_until_due(record, self._speed)
            self._check_age(record)
        size = len(record.text) + 1
        if self._batch_bytes + size > MAX_BATCH_BYTES:
            await self._flush()
        self.counts.first_undelivered = self.counts.first_undelivered or record.location
        self._batch.append(record)
        self._batch_bytes += size
        if len(self._batch) >= self._batch_size:
            await self._flush()

    async def _wait_until_due(self, record: Record, speed: float) -> None:
        """Wait until the event is due. Count from the first event, so that delays do not add up."""
        first, started = self._origin = self._origin or (record.time, self._clock.monotonic())
        due = started + (record.time - first) / speed
        if due <= self._clock.monotonic():
            return
        await self._flush()
        self.counts.first_undelivered = record.location
        wait = due - self._clock.monotonic()
        if wait > _LONG_WAIT:
            self._report(f"{record.location}: waiting {wait:.0f} s until this event is due")
        if wait > 0:
            await self._clock.sleep(wait)

    def _check_age(self, record: Record) -> None:
        """Warn once of a time that the monitor will reject. MQTT does not report rejections."""
        if self._has_warned_of_age:
            return
        now = self._clock.time()
        if record.end > now + MAX_AHEAD:
            problem = f"ends over {MAX_AHEAD} s from now, and a monitor rejects such events"
        elif record.time < now - _DEFAULT_MAX_AGE:
            problem = (
                f"is over {_DEFAULT_MAX_AGE // DAY} days old, and a monitor rejects such events "
                "unless its ingest.max_age is raised"
            )
        else:
            return
        self._has_warned_of_age = True
        fix = "" if self._shift_to_now else "; --shift-to-now moves a recording to the present"
        self._report(f"{record.location}: warning: {format_time(record.time)} {problem}{fix}")

    async def _flush(self) -> None:
        batch = self._batch
        if not batch:
            return
        delivery = await self._sender.send(b"".join(record.text + b"\n" for record in batch))
        self._batch, self._batch_bytes = [], 0
        self.counts.delivered += delivery.accepted
        self.counts.rejected += delivery.rejected
        self.counts.undelivered -= delivery.accepted + delivery.rejected
        self.counts.first_undelivered = None
        located = [each for each in delivery.rejections if 0 < each.position <= len(batch)]
        for rejection in located:
            self._report(f"{batch[rejection.position - 1].location}: {rejection.message}")
        if unlocated := delivery.rejected - len(located):
            self._report(
                f"{batch[0].location} to {batch[-1].location}: {unlocated} more were rejected"
            )
