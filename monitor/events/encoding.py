"""Users' bytes, turned into text.

A byte-order mark settles the encoding, and so does the pattern of zero bytes in UTF-16 and UTF-32.
Anything else is ASCII up to its first other byte, however late that comes, and is judged from
there: as UTF-8 if it is valid, else as a Windows code page. A code page can only be guessed, so
the guess is always logged, and a doubtful one is refused. No byte is ever replaced or dropped.
"""

import codecs
import io
import logging
from collections.abc import Iterator
from itertools import chain
from typing import TYPE_CHECKING, BinaryIO, TextIO

from monitor.core.errors import AvailmonError, UsageError
from monitor.core.text import printable

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

log = logging.getLogger(__name__)

_CHUNK = 1 << 16
_LOOK_AHEAD = 4 << 20
# UTF-32 LE comes first, for its mark starts with that of UTF-16 LE.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


class EncodingError(AvailmonError):
    """The bytes are not text in any encoding that can be trusted."""


def open_text(
    binary: BinaryIO,
    name: str,
    encoding: str | None = None,
    *,
    mend: str = "name its encoding with --encoding, or save it as UTF-8",
) -> TextIO:
    """Decode as the text is read, which may raise EncodingError. Line ends are left as they are.

    `binary` need not be seekable, and stays open. A byte-order mark overrules `encoding`.
    `name` and `mend` are for messages.
    """
    texts = _Decoding(binary, name, mend).texts(_codec(encoding) if encoding else None)
    return io.TextIOWrapper(io.BufferedReader(_Utf8(texts), _CHUNK), "utf-8", newline="")


def _codec(encoding: str) -> str:
    try:
        "a".encode(encoding)
        return codecs.lookup(encoding).name
    except (LookupError, ValueError):
        raise UsageError(
            f"{encoding!r} is not a text encoding; give one such as utf-8, utf-16 or cp1252"
        ) from None


class _Utf8(io.RawIOBase):
    """Pieces of text as a file, so that splitting lines is left to C."""

    def __init__(self, texts: Iterator[str]) -> None:
        self._texts = filter(None, texts)
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        rest = self._rest or memoryview(next(self._texts, "").encode())
        view = memoryview(buffer)
        size = min(len(view), len(rest))
        view[:size], self._rest = rest[:size], rest[size:]
        return size


class _Decoding:
    def __init__(self, binary: BinaryIO, name: str, mend: str) -> None:
        # read1 hands over what a live pipe has, without waiting for a full chunk.
        read = getattr(binary, "read1", binary.read)
        self._chunks: Iterator[bytes] = iter(lambda: read(_CHUNK), b"")
        self._name = name
        self._mend = mend
        self._line = 1

    def texts(self, encoding: str | None) -> Iterator[str]:
        head = self._extended(b"", 4)
        if b"\0" in head:
            head = self._extended(head, 64)
        mark = next((mark for mark in _MARKS if head.startswith(mark)), b"")
        if mark:
            head, encoding = head[len(mark) :], _MARKS[mark]
        elif encoding in (None, "utf-16", "utf-32"):
            encoding = _wide_encoding(head) or (encoding and encoding + "-le")
        if encoding is None:
            for chunk in chain([head], self._chunks):
                if not chunk.isascii():
                    head, encoding = self._judged(chunk)
                    break
                self._line += chunk.count(b"\n")
                yield chunk.decode("ascii")
            else:
                return
        yield from self._decoded(head, encoding)

    def _extended(self, data: bytes, size: int) -> bytes:
        grown = bytearray(data)
        while len(grown) < size and (chunk := next(self._chunks, b"")):
            grown += chunk
        return bytes(grown)

    def _judged(self, data: bytes) -> tuple[bytes, str]:
        """The encoding of a chunk that is not ASCII, and the chunk with what was read ahead."""
        while True:
            try:
                data.decode()
                return data, "utf-8"
            except UnicodeDecodeError as error:
                if not data[: error.start].isascii():
                    return data, "utf-8"
                more = error.reason == "unexpected end of data" and next(self._chunks, b"")
                if not more:
                    line = self._line + data.count(b"\n", 0, error.start)
                    break
                data += more
        data = self._extended(data, _LOOK_AHEAD)
        from charset_normalizer import from_bytes

        best = from_bytes(data, cp_isolation=["cp1252"]).best()
        if best is None:
            raise EncodingError(f"{self._name}, line {line}: is not UTF-8; {self._mend}")
        log.warning("%s", printable(f"{self._name} is read as cp1252; if wrong, {self._mend}"))
        return data, "cp1252"

    def _decoded(self, head: bytes, encoding: str) -> Iterator[str]:
        decoder = codecs.getincrementaldecoder(encoding)()
        for chunk in chain(filter(None, [head]), self._chunks, [b""]):
            try:
                text = decoder.decode(chunk, final=not chunk)
            except UnicodeDecodeError as error:
                before = error.object[: error.start].decode(encoding, "replace")
                line = self._line + before.count("\n")
                raise EncodingError(
                    f"{self._name}, line {line}: is not {encoding} text; {self._mend}"
                ) from None
            self._line += text.count("\n")
            yield text


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, told by where the zero bytes of ASCII characters fall."""
    zeros = [head[offset:4096:4].count(0) / (len(head[offset:4096:4]) or 1) for offset in range(4)]
    if min(zeros[2:]) > 0.9 and zeros[0] < 0.5:
        return "utf-32-le"
    if min(zeros[:2]) > 0.9 and zeros[3] < 0.5:
        return "utf-32-be"
    even, odd = zeros[0] + zeros[2], zeros[1] + zeros[3]
    if max(even, odd) > 0.2 + 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
