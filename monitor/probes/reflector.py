"""A STAMP reflector (RFC 8762, 4.3), which also serves TWAMP Light senders."""

import asyncio
import logging
import socket
import sys
import time
from collections import OrderedDict
from collections.abc import Hashable, Sequence
from contextlib import ExitStack, suppress
from functools import lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network

from monitor.common.supervisor import TaskSupervisor
from monitor.config.sections.http import split_address
from monitor.core.errors import AvailmonError, UsageError
from monitor.probes import stamp_packets
from monitor.probes.addresses import Address, family_of, literal
from monitor.probes.datagrams import (
    ANCILLARY_BYTES,
    Ancillary,
    arrival_time,
    enable_arrival_timestamps,
    enlarge_buffers,
)
from monitor.probes.socket_options import IS_LINUX
from monitor.probes.throttled_log import ThrottledLog

log = logging.getLogger(__name__)

# After this time without packets, a new session may replace a session (REFWAIT, RFC 5357, 4.2).
IDLE_SECONDS = 900
_IP_PKTINFO, _IP_RECVTTL, _IP_RECVTOS = 8, 12, 13  # Linux socket options
_DSCP_BITS = 0xFC
_FIRST_USER_PORT = 1024
_BUFFER_BYTES = 2**20
_MAX_PACKETS_PER_CALL = 200


def parse_network(text: str) -> IPv4Network | IPv6Network:
    try:
        return ip_network(text)
    except ValueError as error:
        raise UsageError(
            f"--allow: {error}; write an address, or a network such as 192.0.2.0/24"
        ) from None


def parse_listen(text: str) -> Address:
    address = literal(text.removeprefix("[").removesuffix("]"), stamp_packets.PORT)
    with suppress(ValueError):
        # An empty host is refused. To listen on every interface, the user must write 0.0.0.0.
        if not (address or text.startswith(":")):
            address = literal(*split_address(text))
    if address is None or text.isdigit():
        raise UsageError(
            f"--listen: {text!r} is not an IP address; "
            "write it like 192.0.2.1, 0.0.0.0:862 or [::]:862"
        )
    return address


class Reflector:
    def __init__(
        self, allowed: Sequence[IPv4Network | IPv6Network], stateful: bool, max_sessions: int
    ) -> None:
        self._allowed = allowed
        self._stateful = stateful
        self._max_sessions = max_sessions
        # Each session's next count and the time of its last packet. The least recent is first.
        self.sessions: OrderedDict[Hashable, tuple[int, float]] = OrderedDict()
        self.throttled_log = ThrottledLog()
        self._allows = lru_cache(4096)(self._is_allowed)

    def answer(
        self, packet: bytes, source: Address, local: Hashable, ttl: int, arrived: float
    ) -> bytes | None:
        if not self._allows(source[0]):
            self.throttled_log.warn(
                "not allowed",
                "ignoring packets from %s, which is not in any --allow network",
                source[0],
            )
            return None
        if len(packet) < stamp_packets.SHORTEST_REQUEST:
            self.throttled_log.warn(
                "short",
                "ignoring a packet of %d bytes from %s, because a test packet has at least %d",
                len(packet),
                source[0],
                stamp_packets.SHORTEST_REQUEST,
            )
            return None
        is_other_service = source[1] < _FIRST_USER_PORT and source[1] != stamp_packets.PORT
        if is_other_service and len(packet) < stamp_packets.SHORTEST_REPLY:
            # A service such as DNS answers our reply with a short error, and so on without end.
            self.throttled_log.warn(
                "service",
                "ignoring a short packet from port %d of %s, which belongs to another service; "
                "send from a port above 1023, or pad the packets to 44 bytes",
                source[1],
                source[0],
            )
            return None
        if stamp_packets.answers_own_reply(packet, time.time()):
            return None
        count = int.from_bytes(packet[:4])
        if self._stateful:
            session = source, local, stamp_packets.session_identifier(packet)
            count = self._next_count(session, count, arrived)
        return stamp_packets.reply(packet, count, ttl, arrived, time.time())

    def _is_allowed(self, host: str) -> bool:
        address = ip_address(host)
        return any(address in network for network in self._allowed)

    def _next_count(self, session: Hashable, sequence: int, now: float) -> int:
        sessions = self.sessions
        if session not in sessions and len(sessions) >= self._max_sessions:
            # A new sender's address may be forged, so it must not replace an active session.
            if abs(now - next(iter(sessions.values()))[1]) < IDLE_SECONDS:
                self.throttled_log.warn(
                    "sessions",
                    "the session limit is reached, so new senders get stateless replies; "
                    "raise --max-sessions",
                )
                return sequence
            sessions.popitem(last=False)
        count, _ = sessions.pop(session, (0, now))
        count = count if sequence else 0  # Sequence number 0 starts a new session (4.2.1).
        sessions[session] = (count + 1) % 2**32, now
        return count


def _bind(address: Address) -> socket.socket:
    with ExitStack() as stack:
        try:
            sock = stack.enter_context(socket.socket(family_of(address), socket.SOCK_DGRAM))
            if sock.family == socket.AF_INET6:
                for option in (
                    socket.IPV6_V6ONLY,
                    socket.IPV6_RECVHOPLIMIT,
                    socket.IPV6_RECVPKTINFO,
                    socket.IPV6_RECVTCLASS,
                ):
                    sock.setsockopt(socket.IPPROTO_IPV6, option, 1)
                sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS, 255)
            else:
                for option in (_IP_RECVTTL, _IP_PKTINFO, _IP_RECVTOS) if IS_LINUX else ():
                    sock.setsockopt(socket.IPPROTO_IP, option, 1)
                sock.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 255)
            enable_arrival_timestamps(sock)
            enlarge_buffers(sock, _BUFFER_BYTES)
            sock.setblocking(False)
            sock.bind(address)
        except OSError as error:
            fix = "give an address of this host, and a free port"
            if isinstance(error, PermissionError):
                fix = "grant CAP_NET_BIND_SERVICE, or use a port from 1024 up"
            raise AvailmonError(
                f"cannot listen on {_format_address(address)}: {error.strerror}; {fix}"
            ) from None
        stack.pop_all()
    return sock


def _format_address(address: Address) -> str:
    return f"[{address[0]}]:{address[1]}" if len(address) > 2 else f"{address[0]}:{address[1]}"


def _read_ancillary(ancillary: Ancillary) -> tuple[int, Ancillary, Ancillary] | None:
    """Return the TTL, and the ancillary data for the reply's source address and for its DSCP.

    Return None for a broadcast or multicast, because many reflectors would reply to it at once.
    """
    ttl, origin, marking = 255, [], []
    for level, kind, data in ancillary:
        if (level, kind) in (
            (socket.IPPROTO_IP, socket.IP_TTL),
            (socket.IPPROTO_IPV6, socket.IPV6_HOPLIMIT),
        ):
            ttl = int.from_bytes(data, sys.byteorder)
        elif (level, kind) in (
            (socket.IPPROTO_IP, socket.IP_TOS),
            (socket.IPPROTO_IPV6, socket.IPV6_TCLASS),
        ):
            # The two other bits signal congestion on the way here, so they are not copied.
            dscp_bits = int.from_bytes(data, sys.byteorder) & _DSCP_BITS
            marking = [(level, kind, dscp_bits.to_bytes(4, sys.byteorder))]
        elif (level, kind) == (socket.IPPROTO_IP, _IP_PKTINFO):
            if data[4:8] != data[8:12]:
                return None
            origin = [(level, kind, bytes(4) + data[4:12])]
        elif (level, kind) == (socket.IPPROTO_IPV6, socket.IPV6_PKTINFO):
            if data[0] == 0xFF:
                return None
            origin = [(level, kind, data[:16] + bytes(4))]
    return ttl, origin, marking


def _serve(sock: socket.socket, reflector: Reflector) -> None:
    for _ in range(_MAX_PACKETS_PER_CALL):
        try:
            packet, ancillary, _, source = sock.recvmsg(2**16, ANCILLARY_BYTES)
        except OSError:
            return
        if details := _read_ancillary(ancillary):
            ttl, origin, marking = details
            local = sock.fileno(), *origin
            if reply := reflector.answer(packet, source, local, ttl, arrival_time(ancillary)):
                try:
                    sock.sendmsg([reply], origin + marking, 0, source)
                except OSError as error:
                    cause = error.strerror
                    reflector.throttled_log.warn("send", "cannot reply to %s: %s", source[0], cause)


async def reflect(reflector: Reflector, addresses: Sequence[Address]) -> None:
    loop = asyncio.get_running_loop()
    async with TaskSupervisor() as supervisor:
        supervisor.stop_on_signals()
        with ExitStack() as stack:
            for address in addresses:
                sock = stack.enter_context(_bind(address))
                loop.add_reader(sock, _serve, sock, reflector)
                stack.callback(loop.remove_reader, sock)
                log.info("reflecting on %s", _format_address(sock.getsockname()))
            await supervisor.until_stopped()
    log.info("stopped")
