"""The formats that an MQTT payload can have, and their decoders."""

import codecs
from collections.abc import Callable, Iterator, Sequence

import msgspec

from monitor.inputs.mapping.line_protocol import decode_lines
from monitor.inputs.mapping.records import MAX_RECORDS, TOO_MANY_RECORDS, Record, text_of
from monitor.inputs.payloads.native import MAX_MESSAGE_BYTES, MAX_NESTING, Rejection

_MAX_PLAIN_BYTES = 1024
_MAX_PATH_LENGTH = 500
_JSON_VALUES = msgspec.json.Decoder().decode_lines


def decode_plain(payload: bytes, origin: Record) -> list[Record]:
    """The whole payload is one value. An empty payload only clears a retained message."""
    if len(payload) > _MAX_PLAIN_BYTES:
        raise ValueError(f"a plain payload must not be over {_MAX_PLAIN_BYTES} bytes")
    try:
        # Firmware that is written in C may send the NUL at the end of its string.
        text = payload.decode("utf-8-sig").rstrip("\0").strip()
    except UnicodeDecodeError:
        raise ValueError("a plain payload must be UTF-8 text") from None
    return [origin._replace(fields={"value": text})] if payload else []


def decode_json(payload: bytes, origin: Record) -> list[Record]:
    """Each object is a record. A nested value is a field with a name such as `links.0.state`."""
    records = []
    for item in _objects(payload):
        lengths: dict[str, int] = {}
        fields = dict(_flattened(item, "", 0, lengths))
        records.append(origin._replace(fields=fields, lengths=lengths))
    return records


def decode_telegraf_json(payload: bytes, origin: Record) -> list[Record | Rejection]:
    records: list[Record | Rejection] = []
    for item in _objects(payload):
        for metric in telegraf_metrics(item):
            if isinstance(metric, Record):
                records.append(_with_labels_of(origin, metric))
            else:
                records.append(Rejection(len(records) + 1, "malformed", metric))
            if len(records) > MAX_RECORDS:
                raise ValueError(TOO_MANY_RECORDS)
    return records


def telegraf_metrics(item: dict[str, object]) -> Iterator[Record | str]:
    """Yield the record of one metric, or those of a batch. Text says why one cannot be read."""
    batch = item.get("metrics")
    for metric in batch if isinstance(batch, list) else [item]:
        match metric:
            case {"name": str(name), "fields": dict(fields), **rest} if isinstance(
                tags := rest.get("tags") or {}, dict
            ):
                time = rest.get("timestamp")
                yield Record(
                    name,
                    {key: text_of(value) for key, value in tags.items()},
                    {key: text_of(value) for key, value in fields.items() if value is not None},
                    None if time is None else text_of(time),
                )
            case _:
                yield "a metric needs a `name`, `tags` and `fields`"


def decode_influx(payload: bytes, origin: Record) -> list[Record | Rejection]:
    _check_size(payload)
    return [
        _with_labels_of(origin, each) if isinstance(each, Record) else each
        for each in decode_lines(payload)
    ]


def _with_labels_of(origin: Record, record: Record) -> Record:
    return record._replace(labels={**origin.labels, **record.labels}) if origin.labels else record


def _check_size(payload: bytes) -> None:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise ValueError(f"it is over {MAX_MESSAGE_BYTES // 2**20} MiB; send smaller batches")


def _objects(payload: bytes) -> list[dict[str, object]]:
    _check_size(payload)
    try:
        values = _JSON_VALUES(payload.removeprefix(codecs.BOM_UTF8).rstrip(b"\0"))
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ValueError(f"the payload is not valid UTF-8 JSON ({error})") from None
    items = [item for value in values for item in (value if isinstance(value, list) else [value])]
    if len(items) > MAX_RECORDS:
        raise ValueError(TOO_MANY_RECORDS)
    if not all(isinstance(item, dict) for item in items):
        raise ValueError("the payload must be a JSON object, or an array of them")
    return items


def _flattened(
    value: object, path: str, depth: int, lengths: dict[str, int]
) -> Iterator[tuple[str, str]]:
    if depth > MAX_NESTING:
        raise ValueError(f"the JSON is nested over {MAX_NESTING} levels; flatten it")
    if isinstance(value, list):
        lengths[path] = len(value)
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            # Each name repeats its path, so long paths could fill the memory.
            if len(name := f"{path}.{key}" if depth else str(key)) <= _MAX_PATH_LENGTH:
                yield from _flattened(inner, name, depth + 1, lengths)
    elif value is not None:
        yield path, text_of(value)


# A decoder gets the payload, and a record with the name and labels from its topic. It raises
# ValueError if the payload is not in its format.
FORMATS: dict[str, Callable[[bytes, Record], Sequence[Record | Rejection]]] = {
    "plain": decode_plain,
    "json": decode_json,
    "influx": decode_influx,
    "telegraf_json": decode_telegraf_json,
}
