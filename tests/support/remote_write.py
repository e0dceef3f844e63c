"""Writes remote-write requests byte by byte, without the schema that availmon reads them with."""

import struct

import cramjam

STALE = struct.pack("<Q", 0x7FF0000000000002)
HEADERS = {
    1: {"Content-Type": "application/x-protobuf", "Content-Encoding": "snappy"},
    2: {
        "Content-Type": "application/x-protobuf;proto=io.prometheus.write.v2.Request",
        "Content-Encoding": "snappy",
    },
}


def _varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def field(number, data):
    return _varint(number << 3 | 2) + _varint(len(data)) + data


def _sample(time, value):
    double = value if value is STALE else struct.pack("<d", value)
    # A value of 0 is absent on the wire.
    return field(2, (b"\x09" + double if value else b"") + b"\x10" + _varint(round(time * 1000)))


def unpacked(series, version=1):
    """Each series is a metric, its labels, and its samples as (time, value)."""
    symbols, body = {"": 0}, []
    for metric, labels, samples in series:
        pairs = sorted({"__name__": metric, **labels}.items())
        if version == 1:
            head = [field(1, field(1, k.encode()) + field(2, v.encode())) for k, v in pairs]
        else:
            numbers = [symbols.setdefault(text, len(symbols)) for pair in pairs for text in pair]
            head = [field(1, b"".join(map(_varint, numbers)))]
        parts = head + [_sample(*each) for each in samples]
        body.append(field(1 if version == 1 else 5, b"".join(parts)))
    table = [field(4, text.encode()) for text in symbols] if version == 2 else []
    return b"".join(table + body)


def packed(data):
    return bytes(cramjam.snappy.compress_raw(data))


def write_request(series, version=1):
    return packed(unpacked(series, version))
