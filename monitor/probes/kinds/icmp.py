"""ICMP echo (RFC 792, RFC 4443), through one socket for all targets of a family."""

import os
import socket
import struct
import zlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial

from monitor.config.sections.probes import Probe
from monitor.core.errors import AvailmonError
from monitor.probes.datagrams import IS_LINUX, Attempt, Channel, enlarge_buffers
from monitor.probes.event_builders import EchoEventBuilder, LossEventBuilder
from monitor.probes.interface import PreparedProbe, ProbeContext
from monitor.probes.packet_kind import PacketKind
from monitor.probes.resolver import Address, family_of
from monitor.probes.target import Target

_HEADER = struct.Struct("!BBHHH")
_TOKEN_BYTES = 16
# Requests to a neighbour that does not answer ARP use the socket's buffer for several seconds.
_BUFFER_BYTES = 4 * 2**20
_SOL_RAW, _ICMP_FILTER = 255, 1
_REQUEST = {socket.AF_INET: 8, socket.AF_INET6: 128}
_REPLY = {socket.AF_INET: 0, socket.AF_INET6: 129}


def open_socket(family: socket.AddressFamily) -> socket.socket:
    protocol = socket.IPPROTO_ICMP if family == socket.AF_INET else socket.IPPROTO_ICMPV6
    with suppress(OSError):
        return socket.socket(family, socket.SOCK_DGRAM, protocol)
    try:
        sock = socket.socket(family, socket.SOCK_RAW, protocol)
    except PermissionError:
        group = os.getegid()
        raise AvailmonError(
            "this user may not send pings; allow its group with "
            f"`sysctl -w net.ipv4.ping_group_range='{group} {group}'` (which covers IPv6 too), "
            "or grant CAP_NET_RAW (systemd: AmbientCapabilities=CAP_NET_RAW; "
            "Docker: --cap-add NET_RAW)"
        ) from None
    except OSError as error:
        version = "IPv4" if family == socket.AF_INET else "IPv6"
        raise AvailmonError(
            f"cannot open a socket for {version} pings: {error.strerror}; "
            f"check that this host has {version}"
        ) from None
    if IS_LINUX:
        # A raw socket would get all of the host's ICMP. A set bit blocks that type.
        mask = [~(1 << _REPLY[family] % 32) if n == _REPLY[family] // 32 else -1 for n in range(8)]
        if family == socket.AF_INET:
            sock.setsockopt(_SOL_RAW, _ICMP_FILTER, struct.pack("@i", mask[0]))
        else:
            sock.setsockopt(protocol, _ICMP_FILTER, struct.pack("@8i", *mask))
    return sock


def echo_request(kind: int, identifier: int, sequence: int, token: int) -> bytes:
    # The one's complement sum of 16-bit words is their value modulo 65535 (RFC 1071).
    checksum = -((kind << 8) + identifier + sequence + token) % 0xFFFF
    return _HEADER.pack(kind, 0, checksum, identifier, sequence) + token.to_bytes(_TOKEN_BYTES)


def echoed(packet: bytes, reply_type: int) -> bytes:
    """Return the data of an echo reply, or no bytes for any other packet."""
    # A raw IPv4 socket also returns the IP header.
    start = (packet[0] & 15) * 4 if packet and not reply_type and packet[0] >> 4 == 4 else 0
    if len(packet) < start + _HEADER.size or packet[start] != reply_type or packet[start + 1]:
        return b""
    return packet[start + _HEADER.size :]


class IcmpChannel(Channel):
    """The token is in the packet's data, because the 16-bit sequence number can wrap in seconds."""

    def __init__(self, family: socket.AddressFamily, on_overflow: Callable[[Channel], None]):
        super().__init__(open_socket(family), on_overflow)
        enlarge_buffers(self.socket, _BUFFER_BYTES)
        self._request, self._reply = _REQUEST[family], _REPLY[family]
        self._identifier = int.from_bytes(os.urandom(2))
        self._token = int.from_bytes(os.urandom(8)) << 64

    def send(self, attempt: Attempt, address: Address) -> None:
        token = self._token = self._token + 1
        packet = echo_request(self._request, self._identifier, token & 0xFFFF, token)
        attempt.token = packet[8:]
        self.socket.sendto(packet, address)

    def _token_in(self, packet: bytes) -> bytes:
        return echoed(packet, self._reply)


class PingKind(PacketKind):
    """The `ping` probes."""

    def __init__(self, context: ProbeContext) -> None:
        super().__init__(context)
        self._channels: dict[socket.AddressFamily, IcmpChannel] = {}

    def prepare(self, probe: Probe) -> PreparedProbe:
        # Open the socket here, so that a missing permission refuses the start or the reload.
        is_ipv6 = ":" in probe.host or probe.family == "ipv6"
        self._channel(socket.AF_INET6 if is_ipv6 else socket.AF_INET)
        return PreparedProbe(partial(self._start, probe))

    def close(self) -> None:
        for channel in self._channels.values():
            channel.close()

    def _start(self, probe: Probe, stack: ExitStack) -> None:
        context, name, interval = self._context, probe.name, probe.seconds
        offset = zlib.crc32(name.encode()) % interval
        target = Target(
            name,
            LossEventBuilder(name, context.emit)
            if probe.rate
            else EchoEventBuilder(name, context.emit, interval, offset),
            self._channel_for,
            context.throttled_log,
            context.unknown,
            timeout=probe.timeout,
            rate=probe.rate or 0,
            interval=interval,
            offset=offset,
        )
        self._run_target(target, probe, 0, stack)

    def _channel_for(self, address: Address) -> Channel:
        return self._channel(family_of(address))

    def _channel(self, family: socket.AddressFamily) -> Channel:
        if family not in self._channels:
            self._channels[family] = IcmpChannel(family, self._on_overflow)
        return self._channels[family]
