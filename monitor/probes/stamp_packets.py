"""STAMP's unauthenticated packets. A clause without an RFC's number is one of RFC 8762."""

import math
import struct
from typing import NamedTuple

from monitor.probes.clock_error import clock_error

PORT = 862
# Sequence number, timestamp, error estimate (4.2.1).
_REQUEST = struct.Struct("!IQH30x")
# The reflector's own three fields as above, the session identifier (RFC 8972), the time of receipt,
# the sender's three fields, and the sender's TTL (4.3.1).
_REPLY = struct.Struct("!IQH2sQ14s2xB3x")
# Some reflectors end their reply after the sender's error estimate.
_SHORT_REPLY = struct.Struct("!IQH2xQIQH")
# Flags, type and length of an extension (RFC 8972, 4). A sender sets the flag "unrecognised".
_EXTENSION = struct.Struct("!BBH")
_UNRECOGNISED, _EXTRA_PADDING = 0x80, 1
BASE_SIZE = _REQUEST.size
# A TWAMP request without padding, and a TWAMP reply without padding (RFC 5357, 4.1.2 and 4.2.1).
SHORTEST_REQUEST, SHORTEST_REPLY = 14, 41

_NTP_EPOCH = 2_208_988_800
# PTP time is ahead of UTC by the leap seconds. Some devices write UTC in the PTP format.
_PTP_OFFSETS = (0, 37)
# The error estimate has two flags, a scale and a multiplier (RFC 4656, 4.1.2). The reflector's
# multiplier is higher by one, so that it can recognise its own packets.
_SYNCHRONISED, _PTP_FORMAT = 0x8000, 0x4000
_SENDER_MULTIPLIER, _REFLECTOR_MULTIPLIER = 0x80, 0x81
_UNSYNCHRONISED_SCALE = 29  # about 16 s
_LOOP_SECONDS = 60


class Reply(NamedTuple):
    own_sequence: int
    sender_sequence: int
    seconds_in_reflector: float
    # The forward and the reverse delay in seconds, if both clocks are synchronised.
    delays: tuple[float, float] | None


def ntp_time(seconds: float) -> int:
    return (int(seconds * 2**32) + (_NTP_EPOCH << 32)) % 2**64


def _error_estimate(multiplier: int) -> int:
    seconds = clock_error()
    if seconds is None:
        return _UNSYNCHRONISED_SCALE << 8 | multiplier
    scale = math.ceil(math.log2(max(seconds, 1e-6) * 2**32 / multiplier))
    return _SYNCHRONISED | min(scale, 63) << 8 | multiplier


def padding(size: int) -> bytes:
    """Return the bytes that make a request `size` bytes long."""
    extra = size - BASE_SIZE
    if extra < _EXTENSION.size:
        return bytes(extra)
    header = _EXTENSION.pack(_UNRECOGNISED, _EXTRA_PADDING, extra - _EXTENSION.size)
    return header.ljust(extra, b"\0")


def request(sequence: int, now: float) -> bytes:
    return _REQUEST.pack(sequence, ntp_time(now), _error_estimate(_SENDER_MULTIPLIER))


def reply(packet: bytes, sequence: int, ttl: int, arrived: float, now: float) -> bytes:
    """Return a reply of the request's length (4.3). A shorter request gets the base size (4.6)."""
    error = _error_estimate(_REFLECTOR_MULTIPLIER)
    base = _REPLY.pack(
        sequence, ntp_time(now), error, packet[14:16], ntp_time(arrived), packet, ttl
    )
    if len(packet) < SHORTEST_REPLY:
        return base
    return base[: len(packet)] + packet[BASE_SIZE:]


def session_identifier(packet: bytes) -> int:
    """Return a request's SSID (RFC 8972, 3), or 0 if it has none.

    A TWAMP Light sender may have random padding in that place. Only STAMP has zeros after it.
    """
    return int.from_bytes(packet[14:16]) if packet[16:BASE_SIZE] == bytes(BASE_SIZE - 16) else 0


def answers_own_reply(packet: bytes, now: float) -> bool:
    """Return whether the packet is another reflector's answer to a reply from this one.

    Without this check, one forged packet would travel between two reflectors indefinitely.
    """
    if len(packet) < _SHORT_REPLY.size:
        return False
    *_, timestamp, error = _SHORT_REPLY.unpack_from(packet)
    age = (ntp_time(now) - timestamp) % 2**64
    return bool(error & 0xFF == _REFLECTOR_MULTIPLIER and age < _LOOP_SECONDS << 32)


def token_in(packet: bytes) -> bytes:
    """Return the sender's sequence number and timestamp from a reply. Empty if it is too short."""
    return packet[24:36] if len(packet) >= _SHORT_REPLY.size else b""


def read_reply(packet: bytes, sent: float, rtt: float) -> Reply:
    """Read a reply that has a token. It arrived `rtt` seconds after its request was `sent`."""
    count, departed, error, arrived, sequence, _, sender_error = _SHORT_REPLY.unpack_from(packet)
    is_ptp = bool(error & _PTP_FORMAT)
    to_arrival = _seconds_after(sent, arrived, is_ptp)
    to_departure = _seconds_after(sent, departed, is_ptp)
    delays = None
    if error & sender_error & _SYNCHRONISED and error & 0xFF:
        for offset in _PTP_OFFSETS if is_ptp else (0,):
            # A negative delay proves that the clocks differ, whatever their flags say.
            if 0 <= to_arrival - offset <= to_departure - offset <= rtt:
                delays = to_arrival - offset, rtt - (to_departure - offset)
    return Reply(count, sequence, to_departure - to_arrival, delays)


def _seconds_after(start: float, timestamp: int, is_ptp: bool) -> float:
    """Return the seconds from `start` until the timestamp, whose seconds wrap after 32 bits."""
    whole = (timestamp >> 32) - int(start) - (0 if is_ptp else _NTP_EPOCH)
    fraction = timestamp % 2**32 / (1e9 if is_ptp else 2**32)
    return (whole + 2**31) % 2**32 - 2**31 + (fraction - start % 1)
