"""STAMP's unauthenticated packets (RFC 8762), and the sender's socket."""

import resource
import socket
import struct
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import partial

from monitor.config.sections.probes import Probe
from monitor.core.errors import AvailmonError
from monitor.probes.datagrams import Attempt, Channel
from monitor.probes.event_builders import StampEventBuilder
from monitor.probes.interface import PreparedProbe, ProbeContext, Sample
from monitor.probes.packet_kind import PacketKind
from monitor.probes.resolver import Address, family_of
from monitor.probes.target import Target

PORT = 862
# Sequence number, timestamp, error estimate (4.2.1).
_REQUEST = struct.Struct("!IQH30x")
# The reflector's own three fields as above, the session identifier (RFC 8972), the time of receipt,
# the sender's three fields, and the sender's TTL (4.3.1).
_REPLY = struct.Struct("!IQH2sQ14s2xB3x")
# Some reflectors end their reply after the sender's error estimate.
_SHORT_REPLY = struct.Struct("!IQH2xQIQH")
# A TWAMP reply ends with the TTL (RFC 5357, 4.2.1). A reply to a shorter request would be longer
# than the request, which an attacker could use to amplify traffic.
SHORTEST_REQUEST = 41

_NTP_EPOCH = 2_208_988_800
_PTP_FORMAT = 0x4000
# The error estimate: not synchronised, NTP format, about 16 s (RFC 4656, 4.1.2). The reflector's
# value is higher by one, so that it can recognise its own packets.
_SENDER_ERROR, _REFLECTOR_ERROR = 0x1D80, 0x1D81
_LOOP_SECONDS = 60

_DEFAULT_RATE = 10  # packets per second
_SENT_HELP = "Number of STAMP packets sent that were either answered or lost."
_LOST_HELP = "Number of STAMP packets lost, by direction (round_trip if it is not known)."


def ntp_time(seconds: float) -> int:
    return (int(seconds * 2**32) + (_NTP_EPOCH << 32)) % 2**64


def request(sequence: int, now: float) -> bytes:
    return _REQUEST.pack(sequence, ntp_time(now), _SENDER_ERROR)


def reply(packet: bytes, sequence: int, ttl: int, arrived: float, now: float) -> bytes:
    """Return a reply of the same length as the request. Extra bytes are copied from it (4.3)."""
    base = _REPLY.pack(
        sequence, ntp_time(now), _REFLECTOR_ERROR, packet[14:16], ntp_time(arrived), packet, ttl
    )
    return base[: len(packet)] + packet[_REPLY.size :]


def answers_own_reply(packet: bytes, now: float) -> bool:
    """Return whether the packet is another reflector's answer to a reply from this one.

    Without this check, one forged packet would travel between two reflectors indefinitely.
    """
    *_, timestamp, error = _SHORT_REPLY.unpack_from(packet)
    age = (ntp_time(now) - timestamp) % 2**64
    return bool(error == _REFLECTOR_ERROR and age < _LOOP_SECONDS << 32)


def _seconds_between(earlier: int, later: int, error_estimate: int) -> float:
    if error_estimate & _PTP_FORMAT:
        return (later >> 32) - (earlier >> 32) + (later % 2**32 - earlier % 2**32) / 1e9
    return (later - earlier) / 2**32


class StampChannel(Channel):
    """A socket for one session, because a reflector identifies a session by its source port.

    A stateful reflector counts packets, and a stateless one copies the sender's sequence number.
    Without loss, their replies are equal. To detect the kind, mode `auto` skips sequence number 1.
    """

    def __init__(
        self,
        family: socket.AddressFamily,
        source_port: int,
        mode: str,
        on_overflow: Callable[[Channel], None],
    ) -> None:
        sock = None
        try:
            sock = socket.socket(family, socket.SOCK_DGRAM)
            if family == socket.AF_INET:
                sock.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 255)  # RFC 4656, 4.1.2
            else:
                sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS, 255)
            sock.bind(("", source_port))
        except OSError as error:
            if sock:
                sock.close()
            fix = f"check source_port {source_port}" if source_port else "check `ulimit -n`"
            raise AvailmonError(f"cannot open a STAMP socket: {error.strerror}; {fix}") from None
        super().__init__(sock, on_overflow)
        self._mode = mode
        self._sequence = 0

    def send(self, attempt: Attempt, address: Address) -> None:
        packet = request(self._sequence, attempt.time)
        step = 2 if self._mode == "auto" and not self._sequence else 1
        self._sequence = (self._sequence + step) % 2**32
        attempt.token = packet[:12]
        self.socket.sendto(packet, address)

    def _token_in(self, packet: bytes) -> bytes:
        return packet[24:36] if len(packet) >= _SHORT_REPLY.size else b""

    def _read_reply_fields(self, packet: bytes, attempt: Attempt) -> None:
        count, departed, error, arrived, sequence, _, _ = _SHORT_REPLY.unpack_from(packet)
        if self._mode == "stateful" or (self._mode == "auto" and count != sequence):
            attempt.count = count
        time_in_reflector = _seconds_between(arrived, departed, error)
        if 0 < time_in_reflector < attempt.rtt:
            attempt.rtt -= time_in_reflector


class StampKind(PacketKind):
    """The `stamp` probes."""

    def __init__(self, context: ProbeContext) -> None:
        super().__init__(context)
        self._event_builders: dict[str, StampEventBuilder] = {}

    def prepare(self, probe: Probe) -> PreparedProbe:
        return PreparedProbe(partial(self._start, probe))

    def metrics(self) -> Iterator[Sample]:
        yield from super().metrics()
        for name, event_builder in self._event_builders.items():
            yield Sample("stamp_sent_total", _SENT_HELP, event_builder.sent, {"connection": name})
            for direction, count in event_builder.lost.items():
                labels = {"connection": name, "direction": direction}
                yield Sample("stamp_lost_total", _LOST_HELP, count, labels)

    def close(self) -> None:
        """Do nothing: each probe closes its own socket."""

    def _start(self, probe: Probe, stack: ExitStack) -> None:
        _raise_open_file_limit()
        context, name, rate = self._context, probe.name, probe.rate or _DEFAULT_RATE
        event_builder = self._event_builders[name] = StampEventBuilder(name, context.emit, rate)
        stack.callback(self._event_builders.pop, name)
        target = Target(
            name,
            event_builder,
            partial(self._replace_channel, probe, stack.enter_context(ExitStack())),
            context.throttled_log,
            context.unknown,
            timeout=probe.timeout,
            rate=rate,
        )
        self._run_target(target, probe, probe.port, stack)

    def _replace_channel(self, probe: Probe, current: ExitStack, address: Address) -> Channel:
        """Close the probe's current socket, if any, and open one for the family of the address."""
        current.close()
        port = probe.source_port or 0
        channel = StampChannel(family_of(address), port, probe.reflector, self._on_overflow)
        current.callback(channel.close)
        return channel


def _raise_open_file_limit() -> None:
    _, hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard_limit, hard_limit))
