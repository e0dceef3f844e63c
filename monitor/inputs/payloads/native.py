"""Decodes a message (one JSON object, an array of them, or JSON Lines) into valid events."""

import codecs
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import accumulate, islice
from operator import attrgetter
from typing import NamedTuple, get_args

import msgspec

from monitor.core.errors import InvalidEventError
from monitor.core.events import EVENT_TYPES, AnyEvent, Loopback
from monitor.core.times import FOREVER, epoch_seconds, format_time

MAX_MESSAGE_BYTES = 4 * 2**20
MAX_NESTING = 64
MAX_AHEAD = 60
# A message full of invalid items must not block the daemon or fill its memory. The limit is higher
# than the number of real events that fit in a message, so every real event is read.
MAX_REJECTIONS = 150_000

_ONE = msgspec.json.Decoder(AnyEvent)
_ARRAY = msgspec.json.Decoder(list[AnyEvent])
_RAW = msgspec.json.Decoder(msgspec.Raw)
_RAW_ARRAY = msgspec.json.Decoder(list[msgspec.Raw])
_TIME = attrgetter("time")
_CLASSES = {kind.type: kind for kind in get_args(AnyEvent)}
_DECODE_ERRORS = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?')
_STRUCTURE = re.compile(_STRING.pattern + rb"|[][{},]")
_MAX_TOKENS = MAX_MESSAGE_BYTES // 4
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_FIELD = re.compile(r" - at `\$\.(\w+)`$")


class Rejection(NamedTuple):
    """A rejected event. `position` is its array item or its line in JSON Lines, counted from 1."""

    position: int
    reason: str
    message: str


class Receipt(NamedTuple):
    """How a live message arrived. The broker replays a retained message, so its age is unknown."""

    time: float
    max_age: int
    retained: bool = False
    clock_is_wrong: bool = False
    # Retention has deleted the history before this time, so an older event could not be shown.
    deleted_until: int = 0


class _MisdatedEventError(InvalidEventError):
    """The event is valid, but the sender's clock or the monitor's clock is wrong."""

    def __init__(self, event: AnyEvent, reason: str, message: str) -> None:
        super().__init__(reason, message)
        self.event = event


class Decoded(NamedTuple):
    events: list[AnyEvent]
    rejections: list[Rejection]


def decode(
    payload: bytes, receipt: Receipt | None = None, misdated: list[AnyEvent] | None = None
) -> Decoded:
    """Decode a message. Every returned event has its `time` in epoch seconds.

    Without a `receipt`, `time` is required, and is not checked against the clock. Events that are
    rejected by that check are added to `misdated`.
    """
    events = _decode_if_all_valid(payload)
    if events is not None:
        try:
            if not _times_are_normalized(events, payload, receipt):
                undated: Counter[str] = Counter()
                for event in events:
                    _normalize_time(event, receipt, undated)
        except InvalidEventError:
            pass
        else:
            return Decoded(events, [])
    return _decode_one_by_one(payload, receipt, [] if misdated is None else misdated)


def event_from(fields: Mapping[str, object], receipt: Receipt | None = None) -> AnyEvent:
    """Validate one event, and convert its `time` to epoch seconds."""
    event = validated_event(fields)
    _normalize_time(event, receipt, None)
    return event


def validated_event(fields: Mapping[str, object]) -> AnyEvent:
    """A null value counts as a missing field, and 500.0 counts as 500. `time` stays as given."""
    given = {
        key: int(value) if isinstance(value, float) and value.is_integer() else value
        for key, value in fields.items()
        if value is not None
    }
    if given.get("type") not in EVENT_TYPES:
        raise InvalidEventError("invalid", f"`type` must be one of {', '.join(EVENT_TYPES)}")
    try:
        event: AnyEvent = msgspec.convert(given, _CLASSES[given["type"]])
    except (msgspec.ValidationError, UnicodeError) as error:
        raise InvalidEventError("invalid", _explain(str(error))) from None
    return event


def _explain(message: str) -> str:
    match = _FIELD.search(message)
    if match is None:
        return message.replace("Object missing", "missing the")[:200]
    choices = {"direction": "forward or reverse", "class": "cir or eir"}.get(match[1])
    if choices:
        return f"`{match[1]}` must be {choices}, or left out"
    return f"`{match[1]}`: {message[: match.start()][:200].replace('Expected', 'expected')}"


def _times_are_normalized(events: list[AnyEvent], payload: bytes, receipt: Receipt | None) -> bool:
    """Return whether all times are already epoch seconds, and certainly within the limits.

    This is a shortcut: it uses `min` and `max` to avoid a Python call for each event.
    """
    oldest, newest = 0.0, float(FOREVER)
    if receipt:
        oldest = max(receipt.deleted_until, receipt.time - receipt.max_age)
        newest = receipt.time + MAX_AHEAD
        if b'"seconds"' in payload or b"\\" in payload:
            newest -= max(getattr(event, "seconds", 0) or 0 for event in events)
    times = list(map(_TIME, events))
    try:
        return bool(oldest <= min(times) and max(times) < newest)
    except TypeError:
        return False


def _normalize_time(event: AnyEvent, receipt: Receipt | None, undated: Counter[str] | None) -> None:
    """`undated` counts each connection's attempts without a `time` in this message."""
    if event.time is None:
        if receipt is None:
            raise InvalidEventError("no_time", "`time` is missing")
        if receipt.retained:
            raise InvalidEventError("no_time", "a retained message must have a `time`")
        if receipt.clock_is_wrong:
            raise InvalidEventError(
                "no_time",
                "this monitor's clock is behind, so it cannot give the event a `time`; "
                "correct the clock",
            )
        event.time = receipt.time
        if undated is not None and type(event) is Loopback:
            # Attempts with the same time and result would count as one.
            event.time = receipt.time + undated[event.connection] / 1e6
            undated[event.connection] += 1
    try:
        time = event.time = epoch_seconds(event.time)
    except ValueError as error:
        raise InvalidEventError("invalid", f"`time`: {error}") from None
    if receipt is None:
        return
    ahead = time + (getattr(event, "seconds", 0) or 0) - receipt.time
    if ahead > MAX_AHEAD:
        raise _MisdatedEventError(
            event,
            "future",
            f"the event ends {ahead:.0f} s ahead of this monitor's clock, and the limit is "
            f"{MAX_AHEAD} s; check both clocks, and that `time` is the start of the interval",
        )
    if time < receipt.time - receipt.max_age:
        raise _MisdatedEventError(
            event,
            "too_old",
            f"{format_time(time)} is older than ingest.max_age ({receipt.max_age} s); "
            "check both clocks, or raise that limit",
        )
    if time < receipt.deleted_until:
        raise InvalidEventError(
            "too_old",
            f"the history before {format_time(receipt.deleted_until)} has been deleted, and a "
            "longer store.retention does not bring it back; put older events in a new store",
        )


def _decode_if_all_valid(payload: bytes) -> list[AnyEvent] | None:
    events: list[AnyEvent]
    try:
        is_array = payload[:1] == b"["
        events = _ARRAY.decode(payload) if is_array else _ONE.decode_lines(payload)
    except _DECODE_ERRORS:
        return None
    inner_brackets = payload.count(b"{") + payload.count(b"[") - len(events)
    if not events or (inner_brackets >= MAX_NESTING and _too_deep(payload)):
        return None
    return events


def _too_deep(text: bytes) -> bool:
    brackets = _STRING.sub(b"", text).translate(None, _NOT_BRACKETS)
    depths = accumulate(1 if bracket in b"[{" else -1 for bracket in brackets)
    return any(depth > MAX_NESTING for depth in depths)


def _decode_one_by_one(
    payload: bytes, receipt: Receipt | None, misdated: list[AnyEvent]
) -> Decoded:
    decoded, undated = Decoded([], []), Counter[str]()
    for position, text in _items(payload.removeprefix(codecs.BOM_UTF8)):
        if len(decoded.rejections) == MAX_REJECTIONS:
            message = f"over {MAX_REJECTIONS} invalid events in one message; the rest was not read"
            decoded.rejections.append(Rejection(position, "malformed", message))
            break
        try:
            event = _decode_item(text)
            _normalize_time(event, receipt, undated)
            decoded.events.append(event)
        except InvalidEventError as error:
            decoded.rejections.append(Rejection(position, error.reason, str(error)))
            if isinstance(error, _MisdatedEventError):
                misdated.append(error.event)
    return decoded


def _items(payload: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the position and text of each event. A broken line or item does not affect others."""
    values = _values(payload)
    if values is None:
        lines = payload.strip().splitlines()
        if any(line.lstrip().startswith(b"{") for line in lines) and not _is_document(lines):
            for number, line in enumerate(payload.splitlines(), 1):
                if line and not line.isspace():
                    found = _values(line)
                    yield from ((number, text) for text in found or _split_array(line))
            return
        yield from enumerate(_split_array(payload), 1)
        return
    if not values:
        yield 1, payload
    elif len(values) == 1 and values[0].startswith(b"["):
        yield from enumerate(map(bytes, _RAW_ARRAY.decode(values[0])), 1)
    else:
        number, offset = 1, 0
        for text in values:
            start = payload.index(text, offset)
            number += payload.count(b"\n", offset, start)
            yield number, text
            number, offset = number + text.count(b"\n"), start + len(text)


def _values(text: bytes) -> list[bytes] | None:
    """Return the consecutive JSON values in the text, or None if the text is not valid JSON."""
    try:
        return [bytes(value).strip() for value in _RAW.decode_lines(text)[: 2 * MAX_REJECTIONS + 1]]
    except _DECODE_ERRORS:
        return None


def _split_array(text: bytes) -> Iterator[bytes]:
    """Split an array that is not valid JSON, such as one with a NaN. Yield other text unsplit."""
    text = text.strip()
    start = depth = 0
    if text.startswith(b"[") and text.endswith(b"]"):
        start = 1
        for token in islice(_STRUCTURE.finditer(text), _MAX_TOKENS):
            depth += (token[0] in b"[{") - (token[0] in b"]}")
            if depth == 0 or (depth == 1 and token[0] == b","):
                if item := text[start : token.start()].strip():
                    yield item
                start = token.end()
    if start <= 1 or start < len(text):
        yield text[start:] if start > 1 else text


def _is_document(lines: list[bytes]) -> bool:
    """Return whether the lines are one pretty-printed object or array."""
    return lines[0].rstrip() in (b"{", b"[", b"[{")


def _decode_item(text: bytes) -> AnyEvent:
    if text.count(b"{") + text.count(b"[") > MAX_NESTING and _too_deep(text):
        raise InvalidEventError("too_deep", f"JSON nested over {MAX_NESTING} levels; flatten it")
    try:
        fields = msgspec.json.decode(text)
    except _DECODE_ERRORS as error:
        raise InvalidEventError(
            "malformed", f"{error}; send UTF-8 JSON: an object, an array of them, or one per line"
        ) from None
    if not isinstance(fields, dict):
        raise InvalidEventError("invalid", "an event must be a JSON object")
    return validated_event(fields)
