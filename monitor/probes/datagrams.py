"""Sockets that send test packets, and match each reply to the one attempt that it answers."""

import asyncio
import socket
import struct
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

from monitor.probes.resolver import Address

Ancillary: TypeAlias = list[tuple[int, int, bytes]]

IS_LINUX = sys.platform == "linux"
ANCILLARY_BYTES = 256
# Linux socket options that Python's socket module does not define.
_SO_SNDBUFFORCE, _SO_RCVBUFFORCE, _SO_TIMESTAMPNS, _SO_MEMINFO = 32, 33, 35, 55
_TIMESPEC = struct.Struct("@ll")
_DROPS = struct.Struct("@32xI")
# This is more than a socket buffer holds, so only a continuous flood reaches the limit.
_MAX_PACKETS_PER_DRAIN = 20_000
# If fewer packets were waiting, the buffer cannot have overflowed.
_MIN_PACKETS_IN_FULL_BUFFER = 16

WAITING, ANSWERED, LOST, UNKNOWN = range(4)


class Attempt:
    """One test packet. Its state is UNKNOWN if the result is no evidence about the link."""

    __slots__ = ("count", "deadline", "host", "on_answer", "rtt", "state", "time", "token")

    def __init__(self, time: float, host: str, on_answer: Callable[[], None]) -> None:
        self.time = self.deadline = time
        self.host = host
        self.on_answer = on_answer
        self.state = WAITING
        self.token = b""
        self.rtt = 0.0
        # How many replies the reflector had sent before this one, if it counts them.
        self.count: int | None = None


def enable_arrival_timestamps(sock: socket.socket) -> None:
    """Make the kernel record arrival times, so that a slow reader does not lengthen round trips."""
    if IS_LINUX:
        sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)


def arrival_time(ancillary: Ancillary) -> float:
    for level, kind, data in ancillary:
        if kind == _SO_TIMESTAMPNS and level == socket.SOL_SOCKET:
            seconds, nanoseconds = _TIMESPEC.unpack(data)
            return float(seconds + nanoseconds / 1e9)
    return time.time()


def enlarge_buffers(sock: socket.socket, size: int) -> None:
    for plain, forced in ((socket.SO_RCVBUF, _SO_RCVBUFFORCE), (socket.SO_SNDBUF, _SO_SNDBUFFORCE)):
        for option in (plain, forced) if IS_LINUX else (plain,):
            with suppress(OSError):
                sock.setsockopt(socket.SOL_SOCKET, option, size)


class Channel(ABC):
    """A socket. Each attempt has a token that its reply must repeat. Only one reply counts."""

    def __init__(self, sock: socket.socket, on_overflow: Callable[["Channel"], None]) -> None:
        self.socket = sock
        self.waiting: dict[bytes, Attempt] = {}
        self._on_overflow = on_overflow
        self._drops = 0
        sock.setblocking(False)
        enable_arrival_timestamps(sock)
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(sock, self.drain)

    @abstractmethod
    def send(self, attempt: Attempt, address: Address) -> None:
        """Give the attempt its token, and send it. Raises OSError."""

    @abstractmethod
    def _token_in(self, packet: bytes) -> bytes: ...

    def _read_reply_fields(self, packet: bytes, attempt: Attempt) -> None:  # noqa: B027 (optional)
        """Copy the protocol's other fields from the reply to the attempt."""

    def receive(self, packet: bytes, host: str, arrived: float) -> None:
        attempt = self.waiting.get(self._token_in(packet))
        if attempt and attempt.host == host and arrived <= attempt.deadline:
            del self.waiting[attempt.token]
            attempt.state = ANSWERED
            attempt.rtt = max(arrived - attempt.time, 0.0)
            self._read_reply_fields(packet, attempt)
            attempt.on_answer()

    def drain(self) -> None:
        """Read all waiting replies. Call `on_overflow` if this host may have dropped some."""
        recvmsg, receive = self.socket.recvmsg, self.receive
        for read in range(_MAX_PACKETS_PER_DRAIN):
            try:
                packet, ancillary, _, source = recvmsg(256, ANCILLARY_BYTES)
            except OSError:
                if read >= _MIN_PACKETS_IN_FULL_BUFFER and self._has_dropped():
                    self._on_overflow(self)
                return
            receive(packet, source[0], arrival_time(ancillary))
        self._on_overflow(self)

    def _has_dropped(self) -> bool:
        before = self._drops
        with suppress(OSError, struct.error):
            meminfo = self.socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _DROPS.size)
            (self._drops,) = _DROPS.unpack(meminfo)
        return self._drops != before

    def close(self) -> None:
        self._loop.remove_reader(self.socket)
        self.socket.close()
