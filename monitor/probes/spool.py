"""A queue of event batches on disk, with a size limit.

The directory holds numbered segment files and a cursor. A segment has a header line, followed by
records. A record has a marker, the length and CRC-32 of its data, and the data: JSON Lines
compressed with zlib. Each start begins a new segment, so nothing is written after an incomplete
record.

The cursor is the position up to which events are delivered. It is not synced to disk. An old cursor
only makes the probe send events again, and a monitor counts each event once.
"""

import errno
import fcntl
import os
import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from monitor.core.errors import AvailmonError
from monitor.probes.throttled_log import ThrottledLog

_FORMAT = 1
_HEADER = b"availmon spool %d\n" % _FORMAT
_ANY_HEADER = re.compile(rb"availmon spool ([0-9]+)\n")
_SEGMENT_NAME = re.compile(r"[0-9]{12}\.spool")
_MARKER = b"\xa5\x00SP"
_RECORD = struct.Struct("!4sII")
_CURSOR = struct.Struct("!QQ")
_LARGEST_SEGMENT = 2**20
# These errors are temporary, and do not mean that the file is damaged.
_RESOURCE_ERRORS = (errno.EMFILE, errno.ENFILE, errno.ENOMEM)


class Batch(NamedTuple):
    """JSON Lines, and the place in the spool where they end."""

    payload: bytes
    segment: int
    end: int


class Spool:
    def __init__(self, directory: Path, limit: int, throttled_log: ThrottledLog) -> None:
        self.directory = directory
        self.limit = limit
        self.dropped = 0
        self.damaged = 0
        self._throttled_log = throttled_log
        # The size of each segment in bytes, by its number. The oldest is first.
        self._sizes: dict[int, int] = {}
        # How many bytes of the oldest segment are delivered.
        self._offset = 0
        self._newest = 0
        self._writing: int | None = None
        self._unsynced: set[int] = set()
        self._in_flight: Batch | None = None
        try:
            directory.mkdir(parents=True, exist_ok=True, mode=0o700)
            self._cursor = os.open(directory / "cursor", os.O_RDWR | os.O_CREAT, 0o600)
            try:
                fcntl.flock(self._cursor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                self._load()
            except BaseException:
                os.close(self._cursor)
                raise
        except BlockingIOError:
            raise AvailmonError(
                f"another probe uses the spool in {directory}; stop it, or give another --spool"
            ) from None
        except OSError as error:
            raise AvailmonError(
                f"cannot use {directory} as the spool: {error.strerror}; "
                "give a writable directory with --spool or probe.spool"
            ) from None

    @property
    def waiting_bytes(self) -> int:
        return sum(self._sizes.values()) - self._offset if self._sizes else 0

    def append(self, payload: bytes) -> None:
        """Write a batch. After this returns, it survives a crash of the process. Raises OSError."""
        packed = zlib.compress(payload, 1)
        record = _RECORD.pack(_MARKER, len(packed), zlib.crc32(packed)) + packed
        while self._sizes and sum(self._sizes.values()) + len(_HEADER + record) > self.limit:
            self._drop_oldest()
        number = self._writing
        if number is None or not self._can_append(number):
            number, record = self._newest + 1, _HEADER + record
        try:
            with self._path(number).open("ab") as file:
                file.write(record)
        except OSError:
            self._writing = None
            if number not in self._sizes:
                with suppress(OSError):
                    self._path(number).unlink()
            raise
        self._newest = self._writing = number
        self._sizes[number] = self._sizes.get(number, 0) + len(record)
        self._unsynced.add(number)

    def peek(self, max_bytes: int) -> Batch | None:
        """Return the oldest batches, joined up to about `max_bytes`. `acknowledge` removes them.

        Raises OSError if the process has no free file descriptors or memory.
        """
        while self.waiting_bytes:
            number = next(iter(self._sizes))
            payload, end = bytearray(), self._sizes[number]
            for lines, after in self._records(number, self._offset):
                payload += lines
                if len(payload) >= max_bytes:
                    end = after
                    break
            batch = self._in_flight = Batch(bytes(payload), number, end)
            if payload:
                return batch
            self.acknowledge(batch)
        return None

    def acknowledge(self, batch: Batch) -> None:
        self._in_flight = None
        if batch.segment not in self._sizes:
            return
        self._offset = batch.end
        place = _CURSOR.pack(batch.segment, batch.end)
        with suppress(OSError):
            os.pwrite(self._cursor, place + zlib.crc32(place).to_bytes(4), 0)
        if batch.end >= self._sizes[batch.segment] and batch.segment != self._writing:
            self._remove(batch.segment)

    def take_unsynced(self) -> list[Path]:
        """Return the paths to pass to `sync`, so that undelivered events survive a power cut."""
        if not (self._unsynced and self.waiting_bytes):
            return []
        numbers, self._unsynced = self._unsynced, set()
        return [*map(self._path, numbers), self.directory]

    def close(self) -> None:
        sync(self.take_unsynced())
        os.close(self._cursor)

    def _load(self) -> None:
        stored = os.pread(self._cursor, _CURSOR.size + 4, 0)
        place, check = stored[: _CURSOR.size], stored[_CURSOR.size :]
        is_valid = zlib.crc32(place).to_bytes(4) == check
        segment, offset = _CURSOR.unpack(place) if is_valid else (0, 0)
        for path in sorted(self.directory.iterdir()):
            if _SEGMENT_NAME.fullmatch(path.name):
                with path.open("rb") as file:
                    header = _ANY_HEADER.match(file.read(64))
                if header and int(header[1]) > _FORMAT:
                    raise AvailmonError(
                        f"a newer availmon wrote the spool in {self.directory} "
                        f"(format {int(header[1])}); upgrade, or give another --spool"
                    )
                self._sizes[int(path.stem)] = path.stat().st_size
        self._newest = max([segment, *self._sizes])
        is_oldest = next(iter(self._sizes), None) == segment
        self._offset = min(offset, self._sizes[segment]) if is_oldest else 0

    def _path(self, number: int) -> Path:
        return self.directory / f"{number:012}.spool"

    def _can_append(self, number: int) -> bool:
        """Return False if the segment is full, or if another program removed or truncated it."""
        size = self._sizes[number]
        with suppress(OSError):
            if size < min(self.limit // 16, _LARGEST_SEGMENT):
                return self._path(number).stat().st_size == size
        return False

    def _records(self, number: int, start: int) -> Iterator[tuple[bytes, int]]:
        """Yield the JSON Lines and the end offset of each valid record."""
        path = self._path(number)
        start = max(start, len(_HEADER))
        try:
            with path.open("rb") as file:
                file.seek(start)
                data = file.read(max(self._sizes[number] - start, 0))
        except OSError as error:
            if error.errno in _RESOURCE_ERRORS:
                raise
            self._note_damage(path, error.strerror)
            return
        if start + len(data) < self._sizes[number]:
            self._note_damage(path, "the file is truncated")
        at = 0
        while at < len(data):
            body = at + _RECORD.size
            marker, length, check = _RECORD.unpack(data[at:body].ljust(_RECORD.size))
            packed = data[body : body + length]
            if marker == _MARKER and packed and zlib.crc32(packed) == check:
                at = body + length
                yield zlib.decompress(packed), start + at
            else:
                self._note_damage(path, "a record is incomplete or damaged")
                found = data.find(_MARKER, at + 1)
                at = len(data) if found < 0 else found

    def _note_damage(self, path: Path, cause: str | None) -> None:
        self.damaged += 1
        self._throttled_log.warn(
            "damage", "%s: %s; only the readable records are delivered", path, cause
        )

    def _drop_oldest(self) -> None:
        number, in_flight = next(iter(self._sizes)), self._in_flight
        # The batch that is being sent is not lost, because the sender has it in memory.
        start = in_flight.end if in_flight and in_flight.segment == number else self._offset
        lost = sum(lines.count(b"\n") for lines, _ in self._records(number, start))
        self._remove(number)
        self.dropped += lost
        if lost:
            self._throttled_log.warn(
                "full",
                "the spool is full, so its oldest events are dropped (%d so far); "
                "fix the connection to the broker or monitor, or raise probe.spool_size",
                self.dropped,
            )

    def _remove(self, number: int) -> None:
        del self._sizes[number]
        self._unsynced.discard(number)
        self._offset = 0
        if self._writing == number:
            self._writing = None
        with suppress(OSError):
            self._path(number).unlink()


def sync(paths: list[Path]) -> None:
    """Sync the files to disk. This can be slow, and may be called from another thread."""
    for path in paths:
        with suppress(OSError):  # The file may already be delivered and removed.
            descriptor = os.open(path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
