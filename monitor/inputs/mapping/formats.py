"""The foreign formats, and the plain records that they are decoded to."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

_MAX_PLAIN_BYTES = 1024


class Record(NamedTuple):
    """`time` is in epoch seconds, or None if the format has none."""

    name: str
    labels: Mapping[str, str]
    fields: Mapping[str, str]
    time: float | None = None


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


# A decoder gets the payload, and a record with the name and labels from its topic. It raises
# ValueError if the payload is not in its format.
FORMATS: dict[str, Callable[[bytes, Record], list[Record]]] = {"plain": decode_plain}
