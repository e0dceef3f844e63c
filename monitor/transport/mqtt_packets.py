"""Encode the MQTT packets that a client sends, and decode those that it receives. No I/O.

Covers MQTT 3.1.1 and 5.0. Section numbers refer to MQTT 5.0.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import msgspec

PINGREQ = b"\xc0\x00"
DISCONNECT = b"\xe0\x00"
NEVER_EXPIRES = 0xFFFFFFFF
MAX_PACKET_ID = 0xFFFF
# Maximum bytes for the fixed header, topic length, packet identifier and empty property list.
PUBLISH_OVERHEAD = 10

# Reason codes (2.4). The return codes of 3.1.1 are converted to these.
NO_SUBSCRIBERS = 0x10
FIRST_FAILURE = 0x80
UNSUPPORTED_VERSION = 0x84
BAD_CREDENTIALS = 0x86
NOT_AUTHORIZED = 0x87
SESSION_TAKEN_OVER = 0x8E
PACKET_TOO_LARGE = 0x95
QOS_NOT_SUPPORTED = 0x9B
_REASONS = {
    0x10: "No matching subscribers",
    0x80: "Unspecified error",
    0x81: "Malformed packet",
    0x82: "Protocol error",
    0x83: "Implementation specific error",
    0x84: "Unsupported protocol version",
    0x85: "Client identifier not valid",
    0x86: "Bad user name or password",
    0x87: "Not authorized",
    0x88: "Server unavailable",
    0x89: "Server busy",
    0x8A: "Banned",
    0x8B: "Server shutting down",
    0x8C: "Bad authentication method",
    0x8D: "Keep alive timeout",
    0x8E: "Session taken over",
    0x8F: "Topic filter invalid",
    0x90: "Topic name invalid",
    0x91: "Packet identifier in use",
    0x93: "Receive maximum exceeded",
    0x95: "Packet too large",
    0x96: "Message rate too high",
    0x97: "Quota exceeded",
    0x98: "Administrative action",
    0x99: "Payload format invalid",
    0x9A: "Retain not supported",
    0x9B: "QoS not supported",
    0x9C: "Use another server",
    0x9D: "Server moved",
    0x9F: "Connection rate exceeded",
    0xA0: "Maximum connect time",
    0xA2: "Wildcard subscriptions not supported",
}
_RETURN_CODES = {1: 0x84, 2: 0x85, 3: 0x88, 4: 0x86, 5: 0x87}  # MQTT 3.1.1, 3.2.2.3

# The properties of a CONNACK (3.2.2.3): the bytes in each integer, and the strings in the others.
_INTEGER_BYTES = {0x11: 4, 0x13: 2, 0x21: 2, 0x22: 2, 0x27: 4} | dict.fromkeys(
    (0x24, 0x25, 0x28, 0x29, 0x2A), 1
)
_STRING_COUNTS = {0x12: 1, 0x15: 1, 0x16: 1, 0x1A: 1, 0x1C: 1, 0x1F: 1, 0x26: 2}
_LIMIT_NAMES = {
    0x11: "session_expiry",
    0x13: "keep_alive",
    0x21: "receive_maximum",
    0x24: "max_qos",
    0x25: "retain_available",
    0x27: "max_packet_bytes",
}
_MAX_LENGTH = 2**28 - 1  # 1.5.5
# The longest topic, with its length and the packet identifier.
_MAX_PUBLISH_HEADER = 2 + 0xFFFF + 2
_PROPERTY_ALLOWANCE = 2**16
# The start of the packet that acknowledges a message with QoS 1 (PUBACK) or QoS 2 (PUBREC).
_ACKNOWLEDGEMENTS = {2: b"\x40\x02", 4: b"\x50\x02"}


class MalformedPacketError(Exception):
    """The bytes are not MQTT. Nothing after them can be decoded."""


class Limits(NamedTuple):
    """What the broker announces in its CONNACK. The defaults apply if it announces nothing."""

    receive_maximum: int = MAX_PACKET_ID
    max_qos: int = 2
    retain_available: int = 1
    max_packet_bytes: int = _MAX_LENGTH
    keep_alive: int | None = None
    session_expiry: int | None = None


class Session(NamedTuple):
    """What a subscriber asks for. MQTT 3.1.1 can only ask the broker to keep the session."""

    receive_maximum: int
    max_packet_bytes: int


class Message(msgspec.Struct, gc=False):
    """`payload` is None if it was too large. `acknowledgement` is empty with QoS 0."""

    topic: str
    payload: bytes | None
    retained: bool
    acknowledgement: bytes


class Connack(msgspec.Struct):
    session_present: bool
    code: int
    limits: Limits


class Answer(msgspec.Struct):
    """A PUBACK, or the SUBACK or UNSUBACK for one topic."""

    packet_id: int
    code: int


class Release(msgspec.Struct):
    """A PUBREL. It occurs only if another program subscribed in this session with QoS 2."""

    acknowledgement: bytes


class PingResponse(msgspec.Struct):
    pass


class Disconnect(msgspec.Struct):
    code: int


Packet: TypeAlias = Message | Connack | Answer | Release | PingResponse | Disconnect


def reason(code: int) -> str:
    return _REASONS.get(code, f"reason code {code:#04x}")


def connect(
    version_5: bool,
    client_id: str,
    keep_alive: int,
    username: str | None,
    password: str | None,
    session: Session | None,
) -> bytes:
    """Without `session`, the broker keeps nothing after the connection ends."""
    flags = (username is not None) << 7 | (password is not None) << 6 | (session is None) << 1
    parts = [_string("MQTT"), bytes([5 if version_5 else 4, flags]), keep_alive.to_bytes(2)]
    if version_5:
        properties = b""
        if session:
            properties = b"\x11%b\x21%b\x27%b" % (
                NEVER_EXPIRES.to_bytes(4),
                session.receive_maximum.to_bytes(2),
                session.max_packet_bytes.to_bytes(4),
            )
        parts += [_variable_integer(len(properties)), properties]
    parts += [_string(text) for text in (client_id, username, password) if text is not None]
    return _packet(0x10, parts)


def publish(version_5: bool, packet_id: int, topic: str, payload: bytes, retain: bool) -> bytes:
    """The packet has QoS 1, or QoS 0 if `packet_id` is 0."""
    identifier = packet_id.to_bytes(2) if packet_id else b""
    first_byte = 0x30 | bool(packet_id) << 1 | retain
    return _packet(first_byte, [_string(topic), identifier, _no_properties(version_5), payload])


def subscribe(version_5: bool, packet_id: int, topic: str) -> bytes:
    """Ask for QoS 1."""
    return _packet(0x82, [packet_id.to_bytes(2), _no_properties(version_5), _string(topic), b"\1"])


def unsubscribe(version_5: bool, packet_id: int, topic: str) -> bytes:
    return _packet(0xA2, [packet_id.to_bytes(2), _no_properties(version_5), _string(topic)])


def _packet(first_byte: int, parts: Sequence[bytes]) -> bytes:
    return b"".join([bytes([first_byte]), _variable_integer(sum(map(len, parts))), *parts])


def _no_properties(version_5: bool) -> bytes:
    return b"\0" if version_5 else b""


def _string(text: str) -> bytes:
    data = text.encode()
    return len(data).to_bytes(2) + data


def _variable_integer(value: int) -> bytes:
    encoded = bytearray()
    while value > 0x7F:
        encoded.append(value & 0x7F | 0x80)
        value >>= 7
    return bytes([*encoded, value])


class Decoder:
    """Splits the broker's bytes into packets.

    A payload that is much larger than `max_payload_bytes` is discarded while it arrives.
    """

    def __init__(self, version_5: bool, max_payload_bytes: int) -> None:
        self._version_5 = version_5
        self._max_length = max_payload_bytes + _MAX_PUBLISH_HEADER + _PROPERTY_ALLOWANCE
        self._incomplete = bytearray()
        self._bytes_needed = 0
        self._oversized: Message | None = None
        self._bytes_to_skip = 0

    def feed(self, data: bytes, packets: list[Packet]) -> None:
        """Append each packet that `data` completes. Raises only MalformedPacketError."""
        if self._incomplete:
            self._incomplete += data
            if len(self._incomplete) < self._bytes_needed:
                return
            data, self._incomplete = bytes(self._incomplete), bytearray()
        position, size = self._skip(0, len(data), packets), len(data)
        while position < size:
            header = _read_variable_integer(data, position + 1, size)
            if header is None:
                end = size + 1
                break
            length, start = header
            first_byte, end = data[position], start + length
            if first_byte >> 4 != 3:
                if length > self._max_length:
                    raise MalformedPacketError(f"a control packet of {length} bytes")
                if end > size:
                    break
                packets.append(self._control_packet(first_byte, data[start:end]))
            elif length <= self._max_length:
                if end > size:
                    break
                packets.append(self._message(first_byte, data, start, end, True))
            elif start + _MAX_PUBLISH_HEADER <= size:
                self._oversized = self._message(first_byte, data, start, end, False)
                self._bytes_to_skip = length
                end = self._skip(start, size, packets)
            else:
                end = start + _MAX_PUBLISH_HEADER
                break
            position = end
        if position < size:
            self._incomplete += data[position:]
            self._bytes_needed = end - position

    def _skip(self, position: int, size: int, packets: list[Packet]) -> int:
        """Discard bytes of an oversized message. Return the position after them."""
        skipped = min(self._bytes_to_skip, size - position)
        self._bytes_to_skip -= skipped
        if self._oversized and not self._bytes_to_skip:
            packets.append(self._oversized)
            self._oversized = None
        return position + skipped

    def _message(
        self, first_byte: int, data: bytes, start: int, end: int, with_payload: bool
    ) -> Message:
        qos_bits = first_byte & 6
        if end - start < 2 or qos_bits == 6:
            raise MalformedPacketError("a PUBLISH with an invalid header")
        position = topic_end = start + 2 + (data[start] << 8 | data[start + 1])
        acknowledgement = b""
        if qos_bits:
            position += 2
            acknowledgement = _ACKNOWLEDGEMENTS[qos_bits] + data[topic_end:position]
        if self._version_5 and with_payload:
            position = _properties(data, position, end)[1]
        if position > end:
            raise MalformedPacketError("a PUBLISH that is shorter than its topic")
        return Message(
            data[start + 2 : topic_end].decode(errors="replace"),
            data[position:end] if with_payload else None,
            first_byte & 1 == 1,
            acknowledgement,
        )

    def _control_packet(self, first_byte: int, body: bytes) -> Packet:
        if first_byte == 0xD0 and not body:
            return PingResponse()
        if first_byte == 0xE0:
            return Disconnect(body[0] if body else 0)
        if len(body) >= 2:
            if first_byte == 0x20:
                return self._connack(body)
            if first_byte == 0x62:
                return Release(b"\x70\x02" + body[:2])
            if first_byte in (0x40, 0x90, 0xB0):
                # In a PUBACK, the reason code comes before the properties.
                has_properties = self._version_5 and first_byte != 0x40
                at = _properties(body, 2, len(body))[1] if has_properties else 2
                if at < len(body) or first_byte != 0x90:
                    return Answer(int.from_bytes(body[:2]), int.from_bytes(body[at : at + 1]))
        raise MalformedPacketError(f"an invalid packet that starts with {first_byte:#04x}")

    def _connack(self, body: bytes) -> Connack:
        # A 3.1.1 broker uses its own format to refuse version 5.
        has_properties = self._version_5 and len(body) > 2
        limits = _limits(body, *_properties(body, 2, len(body))) if has_properties else Limits()
        return Connack(body[0] & 1 == 1, _RETURN_CODES.get(body[1], body[1]), limits)


def _read_variable_integer(data: bytes, position: int, end: int) -> tuple[int, int] | None:
    """Return the value and the position after it, or None if it continues past `end`."""
    value = shift = 0
    while position < end:
        byte = data[position]
        position += 1
        if byte < 0x80:
            return value | byte << shift, position
        value |= (byte & 0x7F) << shift
        shift += 7
        if shift == 28:
            raise MalformedPacketError("a length of more than four bytes")
    return None


def _properties(data: bytes, position: int, end: int) -> tuple[int, int]:
    """Return the start and the end of the properties whose length is at `position`."""
    header = _read_variable_integer(data, position, end)
    if header is None or header[0] + header[1] > end:
        raise MalformedPacketError("properties that are longer than their packet")
    return header[1], header[0] + header[1]


def _limits(body: bytes, position: int, end: int) -> Limits:
    values = {}
    while position < end:
        identifier, start = body[position], position + 1
        if identifier in _INTEGER_BYTES:
            position = start + _INTEGER_BYTES[identifier]
            if identifier in _LIMIT_NAMES:
                values[_LIMIT_NAMES[identifier]] = int.from_bytes(body[start:position])
        elif identifier in _STRING_COUNTS:
            position = start
            for _ in range(_STRING_COUNTS[identifier]):
                position += 2 + int.from_bytes(body[position : position + 2])
        else:
            raise MalformedPacketError(f"a CONNACK with the unknown property {identifier:#04x}")
    limits = Limits(**values)
    if position > end or not (limits.receive_maximum and limits.max_packet_bytes):
        raise MalformedPacketError("a CONNACK with an invalid property")
    return limits
