"""Import JSON: one object, a series of objects or an array, with any indentation."""

import json
import re
from collections.abc import Callable, Generator, Iterator
from functools import partial

import msgspec

from monitor.core.events import AnyEvent
from monitor.core.times import epoch_seconds
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.input_file import InputFile
from monitor.inputs.files.records import ScanItem, read_records
from monitor.inputs.payloads.native import MAX_MESSAGE_BYTES

BLOCK_CHARACTERS = 2**18
_EVENTS = msgspec.json.Decoder(AnyEvent)
_JSON = json.JSONDecoder()
_COMMENT = r"(?://|\#|```)[^\r\n]*"
_BETWEEN = re.compile(rf"(?:[\s\[\],\ufeff\0\x1e]+|{_COMMENT})*+")
_BEGINNING = re.compile(rf"(?:[\s\x1e]+|{_COMMENT})*+(?:\{{|\[\s*[{{\]])")
_OBJECT_LINE = re.compile(r'^\s*\{\s*".*\}\s*$', re.MULTILINE)
# Where to continue after an error: the next line that opens an object, or the next array item.
_NEXT_OBJECT = re.compile(r"[\r\n][ \t\[,]*(?=\{)|\}\s*,\s*(?=\{)")
_LINE_END = re.compile(r"\r\n?|\n")


def detect(file: InputFile) -> bool:
    # The first line of a log may be incomplete, so the next few are tried too.
    first_lines = file.head.splitlines()[:5]
    return bool(_BEGINNING.match(file.head) or any(map(_OBJECT_LINE.match, first_lines)))


def first_object(file: InputFile) -> dict[str, object]:
    """Return the file's first object, or an empty one if the file is not JSON."""
    objects = (item for _, item in scan(file) if isinstance(item, dict))
    return next(objects, {}) if detect(file) else {}


def read(file: InputFile, context: ImportContext) -> Iterator[AnyEvent]:
    return read_records(
        file, context, scan, scan_native=partial(scan, fast_path=_valid_events), source="JSON"
    )


def _valid_events(block: str) -> list[AnyEvent] | None:
    """Decode a block of JSON Lines in one call. Return None unless every line is a valid event."""
    try:
        events: list[AnyEvent] = _EVENTS.decode_lines(block)
        for event in events:
            if event.time is None:
                return None
            event.time = epoch_seconds(event.time)
    except (ValueError, RecursionError, msgspec.DecodeError):
        return None
    return events


def scan(
    file: InputFile, fast_path: Callable[[str], list[AnyEvent] | None] | None = None
) -> Iterator[ScanItem]:
    """Yield each object or error with its line number. `fast_path` may decode a whole block."""
    line, remainder = 1, ""
    with file.open() as text:
        while True:
            more = text.read(BLOCK_CHARACTERS) + text.readline(BLOCK_CHARACTERS)
            block = remainder + more
            events = fast_path(block) if fast_path else None
            if events is None:
                used = yield from _scan_block(block, line, is_last=not more)
            else:
                used = len(block)
                yield line, events
            if not more:
                return
            line += _count_lines(block, 0, used)
            remainder = block[used:]


def _scan_block(block: str, line: int, *, is_last: bool) -> Generator[ScanItem, None, int]:
    """Yield the block's objects and errors, and return the number of characters consumed.

    An object that may continue in the next block is not consumed.
    """
    counted = position = 0
    while (start := _skip_separators(block, position)) < len(block):
        line += _count_lines(block, counted, start)
        counted = start
        try:
            item, position = _JSON.raw_decode(block, start)
        except json.JSONDecodeError as error:
            may_continue = not is_last and not _LINE_END.search(block, error.pos)
            if may_continue and len(block) - start < MAX_MESSAGE_BYTES:
                return start
            cause = error.msg.removesuffix(" at").removesuffix(" starting").lower()
            item, position = _skip_invalid(block, start, f"not valid JSON: {cause}")
        except RecursionError:
            item, position = _skip_invalid(block, start, "the JSON is nested too deeply")
        except ValueError:
            item, position = _skip_invalid(block, start, "a number is too long")
        else:
            if not isinstance(item, dict):
                item, position = _skip_invalid(
                    block, start, "an event must be a JSON object", position
                )
        yield line, item
    return len(block)


def _skip_separators(block: str, position: int) -> int:
    match = _BETWEEN.match(block, position)
    return match.end() if match else position


def _skip_invalid(
    block: str, start: int, cause: str, value_end: int | None = None
) -> tuple[str, int]:
    """Return the cause, and the position at which to continue.

    Each invalid line of JSON Lines is one skipped row. So is a whole invalid indented object.
    """
    if value_end is not None and block[value_end : value_end + 1] in (",", "]"):
        return cause, value_end
    line_end = _LINE_END.search(block, start)
    stop = line_end.end() if line_end else len(block)
    if block[stop : stop + 1] in (" ", "\t"):
        stop = len(block)
    following = _NEXT_OBJECT.search(block, start, stop)
    return cause, following.end() if following else stop


def _count_lines(block: str, start: int, end: int) -> int:
    return block.count("\n", start, end) or block.count("\r", start, end)
