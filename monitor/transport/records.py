"""Validate events before sending, and add a missing time. Other fields stay as written."""

from typing import NamedTuple

import msgspec

from monitor.core.errors import InvalidEventError
from monitor.core.times import FOREVER
from monitor.inputs.payloads.native import MAX_MESSAGE_BYTES, Receipt, decode
from monitor.transport.splitter import TOO_LARGE, RawEvent

_FIELDS = msgspec.json.Decoder(dict[str, msgspec.Raw])
# Leaves room for a new `time` and the line end.
_MAX_EVENT_BYTES = MAX_MESSAGE_BYTES - 64
_MICROSECOND = 1e-6


class Location(NamedTuple):
    source: str
    line: int
    item: int

    def __str__(self) -> str:
        return f"{self.source}:{self.line}" + (f" (item {self.item})" if self.item else "")


class Record(NamedTuple):
    """A valid event that covers `time` to `end`. `had_time` is False if we added its time."""

    location: Location
    text: bytes
    time: float
    end: float
    had_time: bool

    def shifted(self, seconds: int) -> "Record":
        if not (seconds and self.had_time):
            return self
        time = self.time + seconds
        return Record(self.location, _with_time(self.text, time), time, self.end + seconds, True)


class Validator:
    def __init__(self) -> None:
        self._last_timestamp = 0.0

    def record(self, location: Location, raw_event: RawEvent, read_at: float) -> Record:
        """Return the event with a time, or raise InvalidEventError."""
        text = raw_event.text
        if raw_event.error or len(text) > _MAX_EVENT_BYTES:
            raise InvalidEventError("malformed", raw_event.error or TOO_LARGE)
        events, rejections = decode(text)
        had_time = not (rejections and rejections[0].reason == "no_time")
        if not had_time:
            # Keep the times unique: the monitor ignores a second `frames` event with the same time.
            timestamp = self._last_timestamp = round(
                max(read_at, self._last_timestamp + _MICROSECOND), 6
            )
            text = _with_time(text, timestamp)
            events, rejections = decode(text, Receipt(timestamp, max_age=FOREVER))
        if rejections:
            raise InvalidEventError(rejections[0].reason, rejections[0].message)
        time = events[0].time
        assert isinstance(time, int | float)
        seconds = getattr(events[0], "seconds", None) or 0
        return Record(location, text, time, time + seconds, had_time)


def _with_time(text: bytes, time: float) -> bytes:
    try:
        return msgspec.json.encode({**_FIELDS.decode(text), "time": time})
    except UnicodeDecodeError:
        # An unknown field's name is not UTF-8. Append `time`: the last duplicate key is used.
        return b'%b,"time":%r}' % (text[:-1], time)
