"""Sockets that send test packets, and match each reply to the one attempt that it answers."""

import errno
import socket
import struct
import time
from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from monitor.core.errors import AvailmonError
from monitor.probes.addresses import Address
from monitor.probes.channels import ANSWERED, Attempt, Channel
from monitor.probes.socket_options import IS_LINUX, SocketOptions, interface_index

Ancillary: TypeAlias = list[tuple[int, int, bytes]]
OnOverflow: TypeAlias = Callable[[Channel], None]

ANCILLARY_BYTES = 256
# Linux socket options that Python's socket module does not define.
_SO_SNDBUFFORCE, _SO_RCVBUFFORCE, _SO_TIMESTAMPNS, _SO_MEMINFO = 32, 33, 35, 55
_TIMESPEC = struct.Struct("@ll")
# From SO_MEMINFO: the used bytes and the size of the send buffer, and the dropped packets.
_MEMINFO = struct.Struct("@8xII16xI")
_NEIGHBOUR_STATISTICS = (Path("/proc/net/stat/arp_cache"), Path("/proc/net/stat/ndisc_cache"))
# This is more than a socket buffer holds, so only a continuous flood reaches the limit.
_MAX_PACKETS_PER_DRAIN = 20_000
# If fewer packets were waiting, the buffer cannot have overflowed.
_MIN_PACKETS_IN_FULL_BUFFER = 16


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


def _neighbour_table_overflows() -> int:
    """Return how often the kernel's tables for ARP and IPv6 neighbours were full."""
    total = 0
    for path in _NEIGHBOUR_STATISTICS:
        with suppress(OSError, ValueError, IndexError):
            names, *rows = map(str.split, path.read_text(encoding="ascii").splitlines())
            total += sum(int(row[names.index("table_fulls")], 16) for row in rows)
    return total


class DatagramChannel(Channel):
    """Each attempt has a token that its reply must repeat. Only one reply counts."""

    def __init__(self, sock: socket.socket, options: SocketOptions, on_overflow: OnOverflow):
        super().__init__(sock)
        self.family = sock.family
        self._options = options
        self._interface_index = interface_index(options)
        self._on_overflow = on_overflow
        self._drops = self._neighbour_overflows = 0
        sock.setblocking(False)
        enable_arrival_timestamps(sock)
        self._loop.add_reader(sock, self.drain)

    def has_lost_its_interface(self) -> bool:
        """Return whether the interface was deleted. A new one of that name needs a new socket."""
        return interface_index(self._options) != self._interface_index

    @abstractmethod
    def _token_in(self, packet: bytes) -> bytes: ...

    def _read_reply_fields(self, packet: bytes, attempt: Attempt) -> None:
        """Copy the protocol's other fields from the reply to the attempt."""

    def _is_about_earlier_packet(self, error: OSError, is_first: bool) -> bool:
        """Handle an error from reading. Return whether more replies may be waiting."""
        return False

    def _send_packet(self, packet: bytes, address: Address) -> None:
        self.socket.sendto(packet, address)

    def _transmit(self, packet: bytes, address: Address) -> None:
        """Send a packet. ENOBUFS is raised only if the interface's transmit queue dropped it."""
        try:
            self._send_packet(packet, address)
        except OSError as error:
            # Linux gives the same error number for two limits that the probe itself can reach.
            if error.errno == errno.ENOBUFS:
                used, size, _ = self._meminfo()
                if used >= size:
                    raise OSError(errno.EAGAIN, error.strerror) from None
                before = self._neighbour_overflows
                self._neighbour_overflows = _neighbour_table_overflows()
                if self._neighbour_overflows != before:
                    raise AvailmonError(
                        "the neighbour table is full; raise net.ipv4.neigh.default.gc_thresh3, "
                        "or the same key under net.ipv6"
                    ) from None
            raise

    def receive(self, packet: bytes, host: str, arrived: float) -> None:
        attempt = self.waiting.get(self._token_in(packet))
        if attempt and attempt.host == host and arrived <= attempt.deadline:
            self.finish(attempt, ANSWERED)
            attempt.rtt = max(arrived - attempt.time, 0.0)
            self._read_reply_fields(packet, attempt)
            attempt.on_answer()

    def drain(self) -> None:
        """Read all waiting replies. Call `on_overflow` if this host may have dropped some."""
        recvmsg, receive = self.socket.recvmsg, self.receive
        for read in range(_MAX_PACKETS_PER_DRAIN):
            try:
                packet, ancillary, _, source = recvmsg(256, ANCILLARY_BYTES)
            except OSError as error:
                if self._is_about_earlier_packet(error, is_first=not read):
                    continue
                if read >= _MIN_PACKETS_IN_FULL_BUFFER and self._has_dropped():
                    self._on_overflow(self)
                return
            receive(packet, source[0], arrival_time(ancillary))
        self._on_overflow(self)

    def _has_dropped(self) -> bool:
        before, self._drops = self._drops, self._meminfo()[2]
        return self._drops != before

    def _meminfo(self) -> tuple[int, ...]:
        try:
            data = self.socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size)
            return _MEMINFO.unpack(data)
        except (OSError, struct.error):
            return 0, 0, self._drops
