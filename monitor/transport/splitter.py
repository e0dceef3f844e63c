"""Split a stream of JSON into objects as it arrives, and continue after an error.

Brackets and commas between objects are ignored. So the same code reads JSON Lines, an array, an
array on each line (a recording of messages), and objects spread over lines (as `jq` prints them).
"""

import codecs
import json
import re
from collections.abc import Iterator
from typing import NamedTuple

from monitor.inputs.payloads.native import MAX_MESSAGE_BYTES

TOO_LARGE = f"an event must not be larger than {MAX_MESSAGE_BYTES // 2**20} MiB"

_GZIP_MAGIC = b"\x1f\x8b"
_BETWEEN = re.compile(r"[\s,\[\]\ufeff]*")
_MULTILINE_OBJECT = re.compile(r"\{[ \t\r]*\n")
# Where to continue after an error.
_NEXT_LINE = re.compile(r"\n")
_NEXT_ITEM = re.compile(r"\n|,(?=[ \t]*\{)")
_NEXT_MULTILINE_OBJECT = re.compile(r"\n(?=[ \t]*[{\[])")
# An error this close to the end may only be an incomplete token, such as a surrogate pair.
_LONGEST_TOKEN = 16
_LONGEST_INDENT = 256
# Only the extent of an object matters here, and `int` refuses very long numbers.
_SCANNER = json.JSONDecoder(parse_int=len)


class RawEvent(NamedTuple):
    """The text of one JSON object without line ends, or the `error` if it cannot be read.

    `item` counts from 1 within an array, and is 0 outside one.
    """

    line: int
    item: int
    text: bytes
    error: str = ""


class Splitter:
    def __init__(self) -> None:
        self._head = b""
        self._decoder: codecs.IncrementalDecoder | None = None
        self._text = ""
        self._position = 0
        self._line = 1
        self._item = 0
        self._in_array = False
        self._array_had_error = False
        self._skip_to: re.Pattern[str] | None = None

    def feed(self, data: bytes) -> Iterator[RawEvent]:
        """Yield the objects that `data` completes. Empty `data` marks the end."""
        final = not data
        self._text, self._position = self._text[self._position :] + self._decode(data), 0
        if self._head.startswith(_GZIP_MAGIC):
            if final:
                yield RawEvent(1, 0, b"", "this is compressed; pipe it in through zcat")
            self._text = ""
        while self._find_start() and (raw_event := self._next_event(final)):
            yield raw_event
        if final and self._in_array and not self._array_had_error:
            yield RawEvent(self._line, 0, b"", "the array has no closing ]; the input is truncated")

    def _decode(self, data: bytes) -> str:
        final = not data
        if self._decoder is None:
            data = self._head = self._head + data
            if len(data) < 2 and not final:
                return ""
            # Windows PowerShell redirects in UTF-16. Invalid UTF-8 is kept, so that only the event
            # that contains it is rejected.
            wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            encoding, errors = ("utf-16", "replace") if wide else ("utf-8", "surrogateescape")
            self._decoder = codecs.getincrementaldecoder(encoding)(errors)
        return self._decoder.decode(data, final)

    def _advance(self, to: int) -> None:
        self._line += self._text.count("\n", self._position, to)
        self._position = to

    def _find_start(self) -> bool:
        if self._skip_to is not None:
            found = self._skip_to.search(self._text, self._position)
            if found is None:
                self._advance(max(self._position, len(self._text) - _LONGEST_INDENT))
                return False
            if found[0] == "\n" and "]" in self._text[self._position : found.end()]:
                self._in_array, self._item = False, 0
            self._skip_to = None
            self._advance(found.end())
        between = _BETWEEN.match(self._text, self._position)
        assert between is not None
        opened, closed = between[0].rfind("["), between[0].rfind("]")
        if opened != closed:
            self._in_array, self._array_had_error, self._item = opened > closed, False, 0
        self._advance(between.end())
        return self._position < len(self._text)

    def _next_event(self, final: bool) -> RawEvent | None:
        """Return the next object or error, or None if more input is needed."""
        text, start = self._text, self._position
        if text[start] != "{":
            return self._invalid("not a JSON object; give an object, an array, or one per line")
        try:
            _, end = _SCANNER.raw_decode(text, start)
        except RecursionError:
            return self._invalid("JSON nested too deeply; flatten it")
        except json.JSONDecodeError as error:
            is_incomplete = error.msg.startswith("Unterminated") or (
                len(text) - error.pos < _LONGEST_TOKEN and "\n" not in text[error.pos :]
            )
            if is_incomplete and not final:
                return self._invalid(TOO_LARGE) if len(text) - start > MAX_MESSAGE_BYTES else None
            cause = error.msg.removesuffix(" at").removesuffix(" starting")
            return self._invalid(f"not valid JSON: {cause[0].lower()}{cause[1:]}")
        self._item += self._in_array
        # In valid JSON a line end can only be white space.
        flat = text[start:end].encode(errors="surrogateescape").translate(None, b"\r\n")
        raw_event = RawEvent(self._line, self._item, flat)
        self._advance(end)
        return raw_event

    def _invalid(self, cause: str) -> RawEvent:
        if _MULTILINE_OBJECT.match(self._text, self._position):
            self._skip_to = _NEXT_MULTILINE_OBJECT
        else:
            self._skip_to = _NEXT_ITEM if self._in_array else _NEXT_LINE
        self._item += self._in_array
        # The skipped text may contain the closing bracket.
        self._array_had_error = True
        return RawEvent(self._line, self._item, b"", cause)
