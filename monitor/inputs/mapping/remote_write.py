"""Decodes the requests of Prometheus remote write 1.0 and 2.0.

A user may send all series, and few of them are wanted. So a request is first read with a schema
that leaves each series as bytes, and only those that may be wanted are decoded.
"""

import re
from collections.abc import Collection, Iterator
from typing import Any

import cramjam
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from monitor.inputs.mapping.mapper import Mapped
from monitor.inputs.mapping.metrics import MetricSources, Series
from monitor.inputs.mapping.records import MAX_RECORDS, TOO_MANY_RECORDS, TooLargeError, text_of

VERSION_1, VERSION_2 = "prometheus.WriteRequest", "io.prometheus.write.v2.Request"
# vmagent sends up to 8 MiB, and Prometheus far less.
MAX_UNPACKED_BYTES = 16 * 2**20
_MAX_SERIES = 500_000
_NAME = "__name__"

# For each message, its fields: the number, the name and the type. A `*` marks a repeated field.
_SCHEMA = {
    "Label": ["1 name bytes", "2 value bytes"],
    "Sample": ["1 value double", "2 timestamp int64"],
    "Series1": ["1 labels *Label", "2 samples *Sample"],
    "Series2": ["1 references *uint32", "2 samples *Sample"],
    "Request1": ["1 series *bytes"],
    "Request2": ["4 symbols *bytes", "5 series *bytes"],
    # Protobuf merges the repetitions of a single field, so these give all samples in one list.
    "Samples": ["2 samples *bytes"],
    "Samples1": ["1 merged Samples"],
    "Samples2": ["5 merged Samples"],
}


def _message_classes() -> dict[str, Any]:
    kinds = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="remote_write.proto", syntax="proto3")
    for name, fields in _SCHEMA.items():
        message = file.message_type.add(name=name)
        for number, field_name, kind in map(str.split, fields):
            label = kinds.LABEL_REPEATED if kind.startswith("*") else kinds.LABEL_OPTIONAL
            field = message.field.add(name=field_name, number=int(number), label=label)
            if (kind := kind.lstrip("*")) in _SCHEMA:
                field.type, field.type_name = kinds.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = getattr(kinds, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return {
        name: message_factory.GetMessageClass(pool.FindMessageTypeByName(name)) for name in _SCHEMA
    }


_MESSAGES = _message_classes()


def convert(body: bytes, version: str, sources: MetricSources) -> tuple[Mapped, int]:
    """Return the result, and the number of samples in the request. Raises ValueError."""
    data = _unpacked(body)
    number, wanted_series = ("2", _series_2) if version == VERSION_2 else ("1", _series_1)
    wanted, count = [], 0
    try:
        total = len(_MESSAGES[f"Samples{number}"].FromString(data).merged.samples)
        request = _MESSAGES[f"Request{number}"].FromString(data)
        if len(request.series) > _MAX_SERIES:
            raise TooLargeError(f"it holds over {_MAX_SERIES:,} series; send smaller batches")
        for pairs, samples in wanted_series(request, sources.metrics):
            labels = {key.decode(): value.decode() for key, value in pairs if value}
            if (count := count + len(samples)) > MAX_RECORDS:
                raise TooLargeError(TOO_MANY_RECORDS)
            points = [(each.timestamp / 1000, text_of(each.value)) for each in samples]
            wanted.append(Series(labels.pop(_NAME, ""), labels, points))
        other = _MESSAGES["Request1" if number == "2" else "Request2"]
        is_other_version = not total and other.FromString(data).series
    except (DecodeError, IndexError, UnicodeDecodeError):
        raise ValueError(f"it is not a valid {version}; check the Content-Type header") from None
    if is_other_version:
        found, name = ("1.0", VERSION_1) if number == "2" else ("2.0", VERSION_2)
        raise ValueError(f"it has the form of version {found}; put ;proto={name} in Content-Type")
    mapped = Mapped(unwanted=total - count)
    sources.convert(wanted, mapped)
    return mapped, total


def _unpacked(body: bytes) -> bytes:
    try:
        if cramjam.snappy.decompress_raw_len(body) > MAX_UNPACKED_BYTES:
            raise TooLargeError(
                f"it unpacks to over {MAX_UNPACKED_BYTES // 2**20} MiB; send smaller batches"
            )
        return bytes(cramjam.snappy.decompress_raw(body))
    except cramjam.DecompressionError:
        raise ValueError("it is not in snappy's block format") from None


def _series_1(request: Any, metrics: Collection[str]) -> Iterator[tuple[Any, Any]]:
    may_be_wanted = re.compile("|".join(map(re.escape, metrics)).encode()).search
    for series in map(_MESSAGES["Series1"].FromString, filter(may_be_wanted, request.series)):
        yield [(label.name, label.value) for label in series.labels], series.samples


def _series_2(request: Any, metrics: Collection[str]) -> Iterator[tuple[Any, Any]]:
    if len(request.symbols) > 4 * _MAX_SERIES:
        raise TooLargeError("it holds too many labels; send smaller batches")
    symbols, names = list(request.symbols), {name.encode() for name in metrics}
    wanted = {number for number, symbol in enumerate(symbols) if symbol in names}
    for series in map(_MESSAGES["Series2"].FromString, request.series if wanted else ()):
        references = series.references[:]
        if not wanted.isdisjoint(references):
            pairs = range(0, len(references), 2)
            labels = [(symbols[references[at]], symbols[references[at + 1]]) for at in pairs]
            yield labels, series.samples
