"""Receive syslog messages on one address, over UDP and TCP."""

import asyncio
import os
import socket
import time
from collections.abc import Callable, Container
from contextlib import ExitStack, suppress

from monitor.inputs.syslog.framing import MAX_MESSAGE_BYTES, Framer
from monitor.probes.datagrams import (
    ANCILLARY_BYTES,
    arrival_time,
    enable_arrival_timestamps,
    enlarge_buffers,
)

# A device that restarts leaves its old connection open. So the oldest is closed at this limit.
MAX_CONNECTIONS_PER_SENDER = 4
_UDP_BUFFER_BYTES = 4 * 2**20
# One callback reads for this many seconds, or this many bytes. Then other tasks can run.
_READ_SECONDS = 0.005
_READ_BYTES = 2048
_ACCEPT_PAUSE_SECONDS = 1


def open_sockets(host: str, port: int) -> tuple[socket.socket, socket.socket]:
    """Return a bound UDP socket and a listening TCP socket. Raises OSError."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with ExitStack() as stack:
        udp = stack.enter_context(socket.socket(family, socket.SOCK_DGRAM))
        tcp = stack.enter_context(socket.socket(family, socket.SOCK_STREAM))
        tcp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        enable_arrival_timestamps(udp)
        enlarge_buffers(udp, _UDP_BUFFER_BYTES)
        for sock in (udp, tcp):
            if family == socket.AF_INET6:
                sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
            sock.setblocking(False)
            sock.bind((host, port))
        tcp.listen()
        stack.pop_all()
    return udp, tcp


def bind_error(listen: str, error: OSError) -> str:
    fix = "choose another address or port in syslog.listen"
    if isinstance(error, PermissionError):
        fix = "use a port above 1023, or grant CAP_NET_BIND_SERVICE"
    cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
    return f"cannot listen for syslog on {listen}: {cause}; {fix}"


class Listener:
    """Calls `receive` with each message, its sender's address and its time of receipt.

    `discard` is called with the reason and the address, for what is not passed on.
    """

    def __init__(
        self,
        sockets: tuple[socket.socket, socket.socket],
        senders: Container[str],
        receive: Callable[[bytes, str, float], None],
        discard: Callable[[str, str], None],
    ) -> None:
        self._udp, self._tcp = sockets
        self._senders = senders
        self._receive = receive
        self._discard = discard
        self._connections: dict[str, list[socket.socket]] = {}
        self._resume: asyncio.TimerHandle | None = None
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._udp, self._read_datagrams)
        self._loop.add_reader(self._tcp, self._accept)

    def close(self) -> None:
        if self._resume:
            self._resume.cancel()
        for sock in (self._udp, self._tcp):
            self._close(sock)
        for connections in self._connections.values():
            for sock in connections:
                self._close(sock)

    def _read_datagrams(self) -> None:
        deadline = time.monotonic() + _READ_SECONDS
        while time.monotonic() < deadline:
            try:
                data, ancillary, flags, source = self._udp.recvmsg(
                    MAX_MESSAGE_BYTES, ANCILLARY_BYTES
                )
            except OSError:
                return
            sender = _address_of(source[0])
            if sender not in self._senders:
                self._discard("unknown_sender", sender)
            elif flags & socket.MSG_TRUNC:
                self._discard("too_long", sender)
            else:
                self._receive(data, sender, arrival_time(ancillary))

    def _accept(self) -> None:
        try:
            sock, source = self._tcp.accept()
        except (BlockingIOError, ConnectionError):
            return
        except OSError:
            # There is no free file descriptor. The socket stays readable, so pause.
            self._loop.remove_reader(self._tcp)
            self._resume = self._loop.call_later(
                _ACCEPT_PAUSE_SECONDS, self._loop.add_reader, self._tcp, self._accept
            )
            return
        sender = _address_of(source[0])
        if sender not in self._senders:
            sock.close()
            self._discard("unknown_sender", sender)
            return
        sock.setblocking(False)
        with suppress(OSError):
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        connections = self._connections.setdefault(sender, [])
        if len(connections) == MAX_CONNECTIONS_PER_SENDER:
            self._close(connections.pop(0))
        connections.append(sock)
        self._loop.add_reader(sock, self._read_stream, sock, sender, Framer())

    def _read_stream(self, sock: socket.socket, sender: str, framer: Framer) -> None:
        try:
            data = sock.recv(_READ_BYTES)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data or sender not in self._senders:
            self._connections[sender].remove(sock)
            self._close(sock)
            return
        received = time.time()
        for message in framer.feed(data):
            if message is None:
                self._discard("too_long", sender)
            else:
                self._receive(message, sender, received)

    def _close(self, sock: socket.socket) -> None:
        self._loop.remove_reader(sock)
        sock.close()


def _address_of(host: str) -> str:
    """An IPv6 socket shows an IPv4 sender as ::ffff:a.b.c.d."""
    return host.removeprefix("::ffff:") if "." in host else host
