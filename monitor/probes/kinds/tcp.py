"""TCP connect probes, for paths that drop ICMP. Each attempt opens one connection."""

import errno
import os
import select
import socket
import struct
import time
from contextlib import ExitStack
from functools import partial

from monitor.config.sections.probes import Probe
from monitor.core.errors import AvailmonError
from monitor.probes.addresses import Address, family_of
from monitor.probes.channels import ANSWERED, LOST, Attempt, Channel
from monitor.probes.interface import PreparedProbe
from monitor.probes.packet_kind import PacketKind, socket_options_of
from monitor.probes.socket_options import IS_LINUX, SocketOptions, has_route, open_socket
from monitor.probes.throttled_log import ThrottledLog

# From Linux's `struct tcp_info`: the round-trip time in microseconds, and the retransmissions.
_TCP_INFO = struct.Struct("@68xI28xI")
# Closing with a reset leaves no TIME-WAIT state, which would use up this host's ports.
_RESET_ON_CLOSE = struct.pack("@ii", 1, 0)
# With these results, the handshake was completed. The far end may have closed the connection since.
_CONNECTED = (0, errno.ECONNRESET, errno.EPIPE)
# The kernel repeats a SYN after one second. This is half of that time.
_REPEAT_MARGIN_SECONDS = 0.5


class TcpChannel(Channel):
    def __init__(self, sock: socket.socket, name: str, throttled_log: ThrottledLog) -> None:
        super().__init__(sock)
        self._name, self._throttled_log = name, throttled_log
        self._loop.add_writer(sock, self.drain)

    def drain(self) -> None:
        poll = select.poll()
        poll.register(self.socket, select.POLLOUT)
        if not poll.poll(0):
            return
        (attempt,) = self.waiting.values()
        error = self.socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
        if error == errno.ECONNREFUSED:
            self._throttled_log.warn(
                ("refused", self._name),
                "%s refuses the TCP connection for %s; that counts as a failure of the link",
                attempt.host,
                self._name,
            )
        rtt = self._rtt_of_first_syn(attempt) if error in _CONNECTED else None
        if rtt is None or attempt.time + rtt > attempt.deadline:
            if error not in (*_CONNECTED, errno.ETIMEDOUT):
                attempt.failure_reason = os.strerror(error).lower()
            self.finish(attempt, LOST)
        else:
            attempt.rtt = rtt
            self.finish(attempt, ANSWERED)
            attempt.on_answer()

    def _rtt_of_first_syn(self, attempt: Attempt) -> float | None:
        """Return None if only a repeated SYN was answered: that would make an outage too short."""
        elapsed = max(time.time() - attempt.time, 0.0)
        if not IS_LINUX:
            return elapsed
        info = self.socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
        microseconds, repeats = _TCP_INFO.unpack(info)
        # With TCP timestamps, the kernel measures from the SYN that was answered.
        rtt: float = microseconds / 1e6
        return None if repeats and rtt < elapsed - _REPEAT_MARGIN_SECONDS else rtt


class TcpFlow:
    def __init__(self, name: str, options: SocketOptions, throttled_log: ThrottledLog) -> None:
        self._name, self._options, self._throttled_log = name, options, throttled_log

    def send(self, attempt: Attempt, address: Address) -> Channel:
        with ExitStack() as stack:
            sock = open_socket(family_of(address), socket.SOCK_STREAM, self._options)
            stack.enter_context(sock)
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
            error = sock.connect_ex(address)
            if error == errno.EADDRNOTAVAIL and has_route(address, self._options):
                raise AvailmonError(
                    "this host has no free TCP port; widen net.ipv4.ip_local_port_range"
                )
            if error not in (0, errno.EINPROGRESS):
                raise OSError(error, os.strerror(error))
            channel = TcpChannel(sock, self._name, self._throttled_log)
            stack.pop_all()
        return channel

    def renew(self, address: Address) -> None:
        """Do nothing: each connection has a new source port."""

    def close(self) -> None:
        """Do nothing: each socket closes when its attempt has a result."""


class TcpKind(PacketKind):
    """The `tcp` probes."""

    def prepare(self, probe: Probe) -> PreparedProbe:
        flow = TcpFlow(probe.name, socket_options_of(probe), self._context.throttled_log)
        return PreparedProbe(partial(self._run_echoes, probe, flow))
