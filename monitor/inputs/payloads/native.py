"""From a message (one JSON object, an array of them, or JSON Lines) to valid events."""

import codecs
import re
from collections.abc import Iterator, Mapping
from itertools import accumulate, islice
from operator import attrgetter
from typing import NamedTuple, get_args

import msgspec

from monitor.core.errors import InvalidEventError
from monitor.core.events import EVENT_TYPES, AnyEvent
from monitor.core.times import FOREVER, epoch_seconds, format_time

MAX_MESSAGE_BYTES = 4 * 2**20
MAX_NESTING = 64
MAX_AHEAD = 60
# A message of nothing but faults must not hold up the daemon, or fill its memory.
# More than fit in it as real events, so none of those goes unread.
MAX_REJECTIONS = 150_000

_ONE = msgspec.json.Decoder(AnyEvent)
_ARRAY = msgspec.json.Decoder(list[AnyEvent])
_RAW = msgspec.json.Decoder(msgspec.Raw)
_RAW_ARRAY = msgspec.json.Decoder(list[msgspec.Raw])
_TIME = attrgetter("time")
_CLASSES = {kind.type: kind for kind in get_args(AnyEvent)}
_UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?')
_STRUCTURE = re.compile(_STRING.pattern + rb"|[][{},]")
_MAX_MARKS = MAX_MESSAGE_BYTES // 4
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_FIELD = re.compile(r" - at `\$\.(\w+)`$")


class Rejection(NamedTuple):
    """`position` counts from 1: the item of an array, or the line of JSON Lines."""

    position: int
    reason: str
    message: str


class Receipt(NamedTuple):
    """How a live message arrived. A retained one is replayed, so its age cannot be told."""

    time: float
    max_age: int
    retained: bool = False


class Decoded(NamedTuple):
    events: list[AnyEvent]
    rejections: list[Rejection]


def decode(payload: bytes, receipt: Receipt | None = None) -> Decoded:
    """Each event that comes out has its `time` in epoch seconds.

    Without a `receipt`, `time` is required and may be any time.
    """
    events = _decode_if_all_valid(payload)
    if events is not None:
        try:
            if not _times_are_settled(events, payload, receipt):
                for event in events:
                    _settle_time(event, receipt)
        except InvalidEventError:
            pass
        else:
            return Decoded(events, [])
    return _decode_one_by_one(payload, receipt)


def event_from(fields: Mapping[str, object], receipt: Receipt | None = None) -> AnyEvent:
    """Validate one event. A null counts as left out, and 500.0 as 500."""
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
    _settle_time(event, receipt)
    return event


def _explain(complaint: str) -> str:
    match = _FIELD.search(complaint)
    if match is None:
        return complaint.replace("Object missing", "missing the")[:200]
    choices = {"direction": "forward or reverse", "class": "cir or eir"}.get(match[1])
    if choices:
        return f"`{match[1]}` must be {choices}, or left out"
    return f"`{match[1]}`: {complaint[: match.start()][:200].replace('Expected', 'expected')}"


def _times_are_settled(events: list[AnyEvent], payload: bytes, receipt: Receipt | None) -> bool:
    """Whether all are epoch seconds well within bounds, found without a step of Python for each."""
    oldest, newest = 0.0, float(FOREVER)
    if receipt:
        oldest, newest = max(0, receipt.time - receipt.max_age), receipt.time + MAX_AHEAD
        if b'"seconds"' in payload or b"\\" in payload:
            newest -= max(getattr(event, "seconds", 0) or 0 for event in events)
    times = list(map(_TIME, events))
    try:
        return bool(oldest <= min(times) and max(times) < newest)
    except TypeError:
        return False


def _settle_time(event: AnyEvent, receipt: Receipt | None) -> None:
    if event.time is None:
        if receipt is None:
            raise InvalidEventError("no_time", "`time` is missing")
        if receipt.retained:
            raise InvalidEventError("no_time", "a retained message must carry a `time`")
        event.time = receipt.time
    try:
        time = event.time = epoch_seconds(event.time)
    except ValueError as error:
        raise InvalidEventError("invalid", f"`time`: {error}") from None
    if receipt is None:
        return
    ahead = time + (getattr(event, "seconds", 0) or 0) - receipt.time
    if ahead > MAX_AHEAD:
        raise InvalidEventError(
            "future",
            f"the event ends {ahead:.0f} s ahead of this monitor's clock, and {MAX_AHEAD} s is the "
            "most allowed; check both clocks, and that `time` is the start of the stretch",
        )
    if time < receipt.time - receipt.max_age:
        raise InvalidEventError(
            "too_old",
            f"{format_time(time)} is older than ingest.max_age ({receipt.max_age} s); "
            "check the sender's clock, or raise that limit",
        )


def _decode_if_all_valid(payload: bytes) -> list[AnyEvent] | None:
    events: list[AnyEvent]
    try:
        is_array = payload[:1] == b"["
        events = _ARRAY.decode(payload) if is_array else _ONE.decode_lines(payload)
    except _UNREADABLE:
        return None
    inner_brackets = payload.count(b"{") + payload.count(b"[") - len(events)
    if not events or (inner_brackets >= MAX_NESTING and _too_deep(payload)):
        return None
    return events


def _too_deep(text: bytes) -> bool:
    brackets = _STRING.sub(b"", text).translate(None, _NOT_BRACKETS)
    depths = accumulate(1 if bracket in b"[{" else -1 for bracket in brackets)
    return any(depth > MAX_NESTING for depth in depths)


def _decode_one_by_one(payload: bytes, receipt: Receipt | None) -> Decoded:
    decoded = Decoded([], [])
    for position, text in _items(payload.removeprefix(codecs.BOM_UTF8)):
        if len(decoded.rejections) == MAX_REJECTIONS:
            message = f"over {MAX_REJECTIONS} invalid events in one message; the rest was not read"
            decoded.rejections.append(Rejection(position, "malformed", message))
            break
        try:
            decoded.events.append(_decode_item(text, receipt))
        except InvalidEventError as error:
            decoded.rejections.append(Rejection(position, error.reason, str(error)))
    return decoded


def _items(payload: bytes) -> Iterator[tuple[int, bytes]]:
    """Each event's text and position. A broken line or item spoils only itself."""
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
    """The JSON values that follow one another in the text, or None if it is not JSON."""
    try:
        return [bytes(value).strip() for value in _RAW.decode_lines(text)[: 2 * MAX_REJECTIONS + 1]]
    except _UNREADABLE:
        return None


def _split_array(text: bytes) -> Iterator[bytes]:
    """The items of an array that is not JSON, such as one with a NaN; else the text as it is."""
    text = text.strip()
    start = depth = 0
    if text.startswith(b"[") and text.endswith(b"]"):
        start = 1
        for mark in islice(_STRUCTURE.finditer(text), _MAX_MARKS):
            depth += (mark[0] in b"[{") - (mark[0] in b"]}")
            if depth == 0 or (depth == 1 and mark[0] == b","):
                if item := text[start : mark.start()].strip():
                    yield item
                start = mark.end()
    if start <= 1 or start < len(text):
        yield text[start:] if start > 1 else text


def _is_document(lines: list[bytes]) -> bool:
    """Whether the lines are one pretty-printed object or array."""
    return lines[0].rstrip() in (b"{", b"[", b"[{")


def _decode_item(text: bytes, receipt: Receipt | None) -> AnyEvent:
    if text.count(b"{") + text.count(b"[") > MAX_NESTING and _too_deep(text):
        raise InvalidEventError("too_deep", f"JSON nested over {MAX_NESTING} levels; flatten it")
    try:
        fields = msgspec.json.decode(text)
    except _UNREADABLE as error:
        raise InvalidEventError(
            "malformed", f"{error}; send UTF-8 JSON: an object, an array of them, or one per line"
        ) from None
    if not isinstance(fields, dict):
        raise InvalidEventError("invalid", "an event must be a JSON object")
    return event_from(fields, receipt)
