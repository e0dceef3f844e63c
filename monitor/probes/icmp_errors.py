"""Reads the ICMP errors that Linux queues on a socket. They only name the reason of a loss."""

import errno
import socket
import struct
from collections.abc import Iterator
from typing import NamedTuple

from monitor.probes.socket_options import IS_LINUX

_IP_RECVERR, _IPV6_RECVERR, _MSG_ERRQUEUE = 11, 25, 0x2000
# From `struct sock_extended_err`: the origin, and the ICMP type and code.
_EXTENDED_ERROR = struct.Struct("@4xBBB")
_FROM_ICMP, _FROM_ICMPV6 = 2, 3
_MAX_ERRORS_PER_READ = 20_000
_PROHIBITED, _NO_NETWORK, _NO_HOST = "prohibited", "network unreachable", "host unreachable"
# By type and code, or by type alone (RFC 792, RFC 1812 5.2.7.1, RFC 4443).
_REASONS: dict[int, dict[tuple[int, ...], str]] = {
    _FROM_ICMP: {
        (3,): "unreachable",
        (3, 0): _NO_NETWORK,
        (3, 1): _NO_HOST,
        (3, 4): "packet too big",
        **dict.fromkeys([(3, 9), (3, 10), (3, 13)], _PROHIBITED),
        (11,): "time to live exceeded",
    },
    _FROM_ICMPV6: {
        (1,): "unreachable",
        (1, 0): _NO_NETWORK,
        (1, 3): _NO_HOST,
        **dict.fromkeys([(1, 1), (1, 5), (1, 6)], _PROHIBITED),
        (2,): "packet too big",
        (3,): "time to live exceeded",
    },
}
# A queued error also makes the socket's next call fail once, with one of these numbers.
ERROR_NUMBERS = {
    getattr(errno, name)
    for name in (
        *("ENETUNREACH", "EHOSTUNREACH", "EHOSTDOWN", "ENONET", "ENOPROTOOPT", "ECONNREFUSED"),
        *("EMSGSIZE", "EOPNOTSUPP", "EACCES", "EPROTO", "EREMOTEIO"),
    )
    if IS_LINUX
}


class IcmpError(NamedTuple):
    """`packet` is the start of the packet that was sent to `host`. `reason` may be empty."""

    host: str
    packet: bytes
    reason: str


def enable_error_queue(sock: socket.socket) -> None:
    if IS_LINUX and sock.family == socket.AF_INET:
        sock.setsockopt(socket.IPPROTO_IP, _IP_RECVERR, 1)
    elif IS_LINUX:
        sock.setsockopt(socket.IPPROTO_IPV6, _IPV6_RECVERR, 1)


def queued_errors(sock: socket.socket) -> Iterator[IcmpError]:
    """Empty the queue. Errors that this host raised while sending are left out."""
    for _ in range(_MAX_ERRORS_PER_READ if IS_LINUX else 0):
        try:
            packet, ancillary, _, address = sock.recvmsg(64, 256, _MSG_ERRQUEUE)
        except OSError:
            return
        for level, kind, data in ancillary:
            if level != socket.SOL_SOCKET and kind in (_IP_RECVERR, _IPV6_RECVERR):
                origin, icmp_type, code = _EXTENDED_ERROR.unpack_from(data)
                if known := _REASONS.get(origin):
                    reason = known.get((icmp_type, code)) or known.get((icmp_type,), "")
                    yield IcmpError(address[0] if address else "", packet, reason)
