"""From pieces of input to valid events that carry a time, spelled as their sender wrote them."""

from typing import NamedTuple

import msgspec

from monitor.core.errors import InvalidEventError
from monitor.core.times import FOREVER
from monitor.inputs.payloads.native import MAX_MESSAGE_BYTES, Receipt, decode
from monitor.transport.splitter import TOO_LARGE, Piece

_FIELDS = msgspec.json.Decoder(dict[str, msgspec.Raw])
# Leaves room for a new `time` and the line end.
_MAX_EVENT_BYTES = MAX_MESSAGE_BYTES - 64
_MICROSECOND = 1e-6


class Place(NamedTuple):
    source: str
    line: int
    item: int

    def __str__(self) -> str:
        return f"{self.source}:{self.line}" + (f" (item {self.item})" if self.item else "")


class Record(NamedTuple):
    """The event speaks for `time` to `end`. It `is_recorded` if it came with that time."""

    place: Place
    text: bytes
    time: float
    end: float
    is_recorded: bool

    def shifted(self, seconds: int) -> "Record":
        if not (seconds and self.is_recorded):
            return self
        time = self.time + seconds
        return Record(self.place, _with_time(self.text, time), time, self.end + seconds, True)


class Validator:
    def __init__(self) -> None:
        self._last_stamp = 0.0

    def record(self, place: Place, piece: Piece, read_at: float) -> Record:
        """Raises InvalidEventError."""
        text = piece.text
        if piece.fault or len(text) > _MAX_EVENT_BYTES:
            raise InvalidEventError("malformed", piece.fault or TOO_LARGE)
        events, rejections = decode(text)
        is_recorded = not (rejections and rejections[0].reason == "no_time")
        if not is_recorded:
            # Of two `frames` events with the same time, the monitor would ignore the second.
            stamp = self._last_stamp = round(max(read_at, self._last_stamp + _MICROSECOND), 6)
            text = _with_time(text, stamp)
            events, rejections = decode(text, Receipt(stamp, max_age=FOREVER))
        if rejections:
            raise InvalidEventError(rejections[0].reason, rejections[0].message)
        time = events[0].time
        assert isinstance(time, int | float)
        seconds = getattr(events[0], "seconds", None) or 0
        return Record(place, text, time, time + seconds, is_recorded)


def _with_time(text: bytes, time: float) -> bytes:
    try:
        return msgspec.json.encode({**_FIELDS.decode(text), "time": time})
    except UnicodeDecodeError:
        # An unknown field's name is not UTF-8. Of two keys that are equal, the later one counts.
        return b'%b,"time":%r}' % (text[:-1], time)
