"""The packet codec, against random input and against paho's encoding of properties."""

import tracemalloc
from contextlib import suppress
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties, VariableByteIntegers
from paho.mqtt.reasoncodes import ReasonCode

from monitor.transport import mqtt_packets as packets
from monitor.transport.mqtt_packets import Decoder, MalformedPacketError, Message

CUTS = st.lists(st.integers(0, 400), max_size=8)


def framed(first_byte, body):
    return bytes([first_byte]) + VariableByteIntegers.encode(len(body)) + body


def decoded(data, version_5=True, cuts=(), max_payload_bytes=100):
    decoder, found = Decoder(version_5, max_payload_bytes), []
    edges = sorted({0, *(cut for cut in cuts if cut < len(data)), len(data)})
    for start, end in pairwise(edges):
        decoder.feed(data[start:end], found)
    return found


def packed(packet_type, **values):
    properties = Properties(packet_type)
    for name, value in values.items():
        setattr(properties, name, value)
    return properties.pack()


# Small numbers are likely to be valid lengths and property identifiers.
BODIES = st.lists(st.integers(0, 0x2B) | st.integers(0, 255), max_size=30).map(bytes)
FIRST_BYTES = st.sampled_from(b"\x20\x30\x32\x35\x36\x40\x62\x90\xb0\xd0\xe0") | st.integers(0, 255)
CONNACKS = BODIES.map(lambda body: framed(0x20, bytes([0, 0, len(body)]) + body))
PIECES = st.builds(framed, FIRST_BYTES, BODIES) | CONNACKS | st.binary(max_size=8)


@settings(max_examples=1000)
@given(st.lists(PIECES, max_size=5).map(b"".join), st.booleans(), CUTS)
def test_any_bytes_give_the_same_packets_or_the_codecs_error_however_they_are_split(
    data, version_5, cuts
):
    def outcome(cuts):
        with suppress(MalformedPacketError):
            return decoded(data, version_5, cuts)
        return "malformed"

    assert outcome(cuts) == outcome(()) == outcome(range(len(data)))


@given(
    st.booleans(),
    st.lists(
        st.tuples(
            st.integers(0, 0xFFFF),
            st.text(max_size=20),
            st.sampled_from([0, 1, 120, 127, 128, 16_384, 140_000, 300_000]),
            st.booleans(),
        ),
        max_size=4,
    ),
    st.lists(st.integers(0, 50) | st.integers(0, 700_000), max_size=12),
)
def test_messages_are_decoded_in_order_and_oversized_ones_lose_only_their_payload(
    version_5, messages, cuts
):
    data = b"".join(
        packets.publish(version_5, packet_id, topic, b"x" * size, retain)
        for packet_id, topic, size, retain in messages
    )
    assert decoded(data, version_5, cuts) == [
        Message(
            topic,
            b"x" * size if size < 140_000 else None,
            retain,
            b"\x40\x02" + packet_id.to_bytes(2) if packet_id else b"",
        )
        for packet_id, topic, size, retain in messages
    ]


def test_an_oversized_payload_is_never_held_in_memory():
    decoder, found, piece = Decoder(False, 2**22), [], bytes(2**18)
    tracemalloc.start()
    try:
        decoder.feed(b"\x32" + VariableByteIntegers.encode(5 + 2**27) + b"\0\1t\0\7", found)
        for _ in range(2**9):
            decoder.feed(piece, found)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert found == [Message("t", None, False, b"\x40\x02\0\7")]
    assert peak < 2**20


def test_every_property_of_a_connack_is_understood():
    properties = packed(
        PacketTypes.CONNACK,
        SessionExpiryInterval=86_400,
        AssignedClientIdentifier="id",
        ServerKeepAlive=3,
        AuthenticationMethod="method",
        AuthenticationData=b"data",
        ResponseInformation="information",
        ServerReference="other",
        ReasonString="x" * 200,
        ReceiveMaximum=10,
        TopicAliasMaximum=5,
        MaximumQoS=1,
        RetainAvailable=0,
        UserProperty=[("a", "b"), ("c", "d")],
        MaximumPacketSize=2**20,
        WildcardSubscriptionAvailable=1,
        SubscriptionIdentifierAvailable=0,
        SharedSubscriptionAvailable=1,
    )
    limits = packets.Limits(10, 1, 0, 2**20, keep_alive=3, session_expiry=86_400)
    assert decoded(framed(0x20, b"\1\0" + properties)) == [packets.Connack(True, 0, limits)]


def test_the_properties_of_other_packets_are_skipped():
    note = packed(PacketTypes.PUBLISH, UserProperty=("a", "b" * 200))
    data = (
        framed(0x34, b"\0\1t\0\5" + note + b"[]")
        + framed(0x62, b"\0\5")
        + framed(0x40, b"\0\6\x87" + note)
        + framed(0x90, b"\0\7" + note + b"\1")
        + framed(0xE0, b"\x8e" + note)
    )
    assert decoded(data) == [
        Message("t", b"[]", False, b"\x50\x02\0\5"),
        packets.Release(b"\x70\x02\0\5"),
        packets.Answer(6, 0x87),
        packets.Answer(7, 1),
        packets.Disconnect(0x8E),
    ]


def test_a_subscriber_asks_for_a_lasting_session_and_announces_its_limits():
    properties = packed(
        PacketTypes.CONNECT,
        SessionExpiryInterval=2**32 - 1,
        ReceiveMaximum=500,
        MaximumPacketSize=9000,
    )
    assert packets.connect(True, "id", 10, "me", "pw", packets.Session(500, 9000)) == framed(
        0x10, b"\0\4MQTT\5\xc0\0\x0a" + properties + b"\0\2id\0\2me\0\2pw"
    )


def test_reason_codes_have_the_names_that_paho_gives_them():
    for code, names in ReasonCode(PacketTypes.PUBACK).names.items():
        # For 0xA2, paho has the singular.
        if code != 0xA2 and not packets.reason(code).startswith("reason code"):
            assert packets.reason(code).lower() in map(str.lower, names)
    assert packets.reason(0xFE) == "reason code 0xfe"


@pytest.mark.parametrize(
    "data",
    [
        b"HTTP/1.1 400 Bad Request\r\n" + b"x" * 100,
        b"\x30\xff\xff\xff\xff\x01",
        b"\x20\xff\xff\xff\x7f",
        framed(0x36, b"\0\1t\0\1\0"),
        framed(0x32, b"\0\x09t\0\1\0"),
        framed(0x20, b"\0\0\3\x21\0\0"),
        framed(0x90, b"\0\1\0"),
    ],
    ids=["HTTP", "length", "huge CONNACK", "QoS 3", "topic", "Receive Maximum 0", "empty SUBACK"],
)
def test_invalid_packets_are_malformed(data):
    with pytest.raises(MalformedPacketError):
        decoded(data)
