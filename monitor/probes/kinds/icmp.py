"""ICMP echo (RFC 792, RFC 4443). Targets with the same family and options share a socket."""

import errno
import os
import socket
import struct
from contextlib import suppress
from functools import partial

from monitor.config.sections.probes import Probe
from monitor.core.errors import AvailmonError
from monitor.probes.addresses import Address, family_of
from monitor.probes.channels import Attempt, Channel
from monitor.probes.datagrams import DatagramChannel, OnOverflow, enlarge_buffers
from monitor.probes.icmp_errors import ERROR_NUMBERS, enable_error_queue, queued_errors
from monitor.probes.interface import PreparedProbe, ProbeContext
from monitor.probes.packet_kind import PacketKind, socket_options_of
from monitor.probes.socket_options import IS_LINUX, SocketOptions, apply_socket_options, cannot_open

_HEADER = struct.Struct("!BBHHH")
_TOKEN_BYTES = 16
# The same as `ping`. Some devices drop very short packets.
_DEFAULT_DATA_BYTES = 56
# Requests to a neighbour that does not answer ARP use the socket's buffer for several seconds.
_BUFFER_BYTES = 4 * 2**20
_MAX_SEND_TRIES = 20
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
            "or grant CAP_NET_RAW (systemd: AmbientCapabilities=CAP_NET_RAW). In a container, use "
            f"`--sysctl net.ipv4.ping_group_range='{group} {group}'` (`sysctls` in Compose and "
            "Kubernetes); with host networking, run the sysctl command on the host"
        ) from None
    except OSError as error:
        raise cannot_open(family, error) from None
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


class IcmpChannel(DatagramChannel):
    """The token is in the packet's data, because the 16-bit sequence number can wrap in seconds."""

    def __init__(
        self, family: socket.AddressFamily, options: SocketOptions, on_overflow: OnOverflow
    ):
        sock = open_socket(family)
        try:
            apply_socket_options(sock, options)
        except AvailmonError:
            sock.close()
            raise
        super().__init__(sock, options, on_overflow)
        enlarge_buffers(sock, _BUFFER_BYTES)
        enable_error_queue(sock)
        self._request, self._reply = _REQUEST[family], _REPLY[family]
        self._token = int.from_bytes(os.urandom(8)) << 64

    def send(self, attempt: Attempt, address: Address, identifier: int, padding: bytes) -> None:
        """Send a request. The padding must be zeros, which do not change the checksum."""
        token = self._token = self._token + 1
        packet = echo_request(self._request, identifier, token & 0xFFFF, token)
        attempt.token = packet[8:]
        self._transmit(packet + padding, address)

    def _token_in(self, packet: bytes) -> bytes:
        return echoed(packet, self._reply)[:_TOKEN_BYTES]

    def _send_packet(self, packet: bytes, address: Address) -> None:
        """An ICMP error for another target fails the next send. That must not count as loss."""
        unexplained = 0
        for _ in range(_MAX_SEND_TRIES):
            try:
                self.socket.sendto(packet, address)
            except OSError as error:
                if error.errno not in ERROR_NUMBERS:
                    raise
                # Linux sets the socket's error just after it queues it, so allow one repeat.
                unexplained = 0 if self._read_errors() else unexplained + 1
                if unexplained > 1:
                    raise
            else:
                return
        raise OSError(errno.EBUSY, "too many ICMP errors are arriving")

    def _is_about_earlier_packet(self, error: OSError, is_first: bool) -> bool:
        is_icmp = error.errno in ERROR_NUMBERS
        if is_icmp or is_first:  # the queue also wakes the reader while it has no reply
            self._read_errors()
        return is_icmp

    def _read_errors(self) -> bool:
        """Note the reasons, and return whether there was an error. The attempts go on waiting."""
        errors = list(queued_errors(self.socket))
        for host, packet, reason in errors:
            # A router may quote only the header, whose sequence number is the end of the token.
            token = self._token - (self._token - int.from_bytes(packet[6:8])) % 2**16
            attempt = self.waiting.get(max(token, 0).to_bytes(_TOKEN_BYTES))
            if attempt and reason and attempt.host == host:
                attempt.failure_reason = reason
        return bool(errors)


class SharedChannels:
    """The newest channel for each family and set of options.

    A target keeps its channel while it gets replies. Silent targets move to newer ones together.
    """

    def __init__(self, on_overflow: OnOverflow) -> None:
        self._on_overflow = on_overflow
        self._newest: dict[tuple[socket.AddressFamily, SocketOptions], IcmpChannel] = {}

    def get(
        self, family: socket.AddressFamily, options: SocketOptions, other_than: IcmpChannel | None
    ) -> IcmpChannel:
        channel = self._newest.get((family, options))
        if (
            not channel
            or channel is other_than
            or not channel.is_open
            or channel.has_lost_its_interface()
        ):
            channel = self._newest[family, options] = IcmpChannel(
                family, options, self._on_overflow
            )
        return channel


class IcmpFlow:
    def __init__(self, channels: SharedChannels, options: SocketOptions, data_bytes: int) -> None:
        self._channels, self._options = channels, options
        self._padding = bytes(data_bytes - _TOKEN_BYTES)
        self._identifier = int.from_bytes(os.urandom(2))
        self._channel: IcmpChannel | None = None

    def send(self, attempt: Attempt, address: Address) -> Channel:
        channel, family = self._channel, family_of(address)
        if channel is None or channel.family != family:
            channel = self._use(self._channels.get(family, self._options, None))
        channel.send(attempt, address, self._identifier, self._padding)
        return channel

    def renew(self, address: Address) -> None:
        self._identifier = (self._identifier + 1) % 2**16
        # On a ping socket, the kernel replaces our identifier with that of the socket. Raw sockets
        # must stay few, because each of them receives all replies.
        old = self._channel
        unusable = old if old and old.socket.type == socket.SOCK_DGRAM else None
        self._use(self._channels.get(family_of(address), self._options, unusable))

    def close(self) -> None:
        if self._channel:
            self._channel.release()
        self._channel = None

    def _use(self, channel: IcmpChannel) -> IcmpChannel:
        channel.hold()
        self.close()
        self._channel = channel
        return channel


class PingKind(PacketKind):
    """The `ping` probes."""

    def __init__(self, context: ProbeContext) -> None:
        super().__init__(context)
        self._channels = SharedChannels(self._on_overflow)
        self._checked_families: set[socket.AddressFamily] = set()

    def prepare(self, probe: Probe) -> PreparedProbe:
        # Open a socket here, so that a missing permission refuses the start or the reload.
        is_ipv6 = ":" in probe.host or ":" in (probe.source or "") or probe.family == "ipv6"
        family = socket.AF_INET6 if is_ipv6 else socket.AF_INET
        if family not in self._checked_families:
            open_socket(family).close()
            self._checked_families.add(family)
        flow = IcmpFlow(self._channels, socket_options_of(probe), probe.size or _DEFAULT_DATA_BYTES)
        return PreparedProbe(partial(self._run_echoes, probe, flow))
