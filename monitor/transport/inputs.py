"""Read files and pipes in chunks, as soon as data is available."""

import asyncio
import os
import stat
from collections import deque
from collections.abc import AsyncGenerator
from contextlib import aclosing
from pathlib import Path
from typing import NamedTuple

from monitor.common.clock import Clock
from monitor.core.errors import AvailmonError

STDIN = "-"
_READ_BYTES = 2**16
_READ_AHEAD_BYTES = 4 * 2**20


class Chunk(NamedTuple):
    """Bytes of input, and the time when they were read. Empty `data` marks the end of the input.

    `is_last_available` means that no more input is waiting, so the next chunk may come much later.
    """

    data: bytes
    read_at: float
    is_last_available: bool = False


def check_readable(source: str) -> None:
    """Raise AvailmonError if the file cannot be read.

    The file is not opened, because that would unblock the writer of a named pipe too early.
    """
    if source == STDIN:
        return
    try:
        if stat.S_ISDIR(Path(source).stat().st_mode):
            raise AvailmonError(f"{source} is a directory; name the files in it")
    except OSError as error:
        raise AvailmonError(f"cannot read {source}: {error.strerror}") from None
    if not os.access(source, os.R_OK):
        raise AvailmonError(f"cannot read {source}: Permission denied")


async def read_chunks(source: str, clock: Clock) -> AsyncGenerator[Chunk, None]:
    try:
        # Opening a named pipe would otherwise block until it has a writer.
        descriptor = os.dup(0) if source == STDIN else os.open(source, os.O_RDONLY | os.O_NONBLOCK)
        try:
            mode = os.fstat(descriptor).st_mode
            if stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode) or os.isatty(descriptor):
                async with aclosing(_Pipe(descriptor, clock).chunks()) as chunks:
                    async for chunk in chunks:
                        yield chunk
            else:
                while data := os.read(descriptor, _READ_BYTES):
                    yield Chunk(data, clock.time())
                    await asyncio.sleep(0)  # Let signal handlers and keep-alives run.
                yield Chunk(b"", clock.time(), is_last_available=True)
        finally:
            os.close(descriptor)
    except OSError as error:
        raise AvailmonError(f"cannot read {source}: {error.strerror}") from None


class _Pipe:
    """Keeps reading while a batch is sent or retried, so that `read_at` is the arrival time."""

    def __init__(self, descriptor: int, clock: Clock) -> None:
        self._descriptor = descriptor
        self._clock = clock
        self._loop = asyncio.get_running_loop()
        self._waiting: deque[Chunk | OSError] = deque()
        self._bytes = 0
        self._ended = False
        self._arrived = asyncio.Event()

    async def chunks(self) -> AsyncGenerator[Chunk, None]:
        try:
            while self._waiting or not self._ended:
                if not self._ended and self._bytes < _READ_AHEAD_BYTES:
                    self._loop.add_reader(self._descriptor, self._read)
                if not self._waiting:
                    self._arrived.clear()
                    await self._arrived.wait()
                chunk = self._waiting.popleft()
                if isinstance(chunk, OSError):
                    raise chunk
                self._bytes -= len(chunk.data)
                yield chunk._replace(is_last_available=not self._waiting)
        finally:
            self._loop.remove_reader(self._descriptor)

    def _read(self) -> None:
        try:
            data = os.read(self._descriptor, _READ_BYTES)
        except BlockingIOError:
            return
        except OSError as error:
            data = b""
            self._waiting.append(error)
        else:
            self._waiting.append(Chunk(data, self._clock.time()))
        self._bytes += len(data)
        self._ended = not data
        if self._ended or self._bytes >= _READ_AHEAD_BYTES:
            self._loop.remove_reader(self._descriptor)
        self._arrived.set()
