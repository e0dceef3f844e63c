"""Detect the encoding of a user's file, and decode it.

A byte-order mark identifies the encoding. So does the pattern of zero bytes in UTF-16 and UTF-32.
Any other file is read as ASCII up to its first non-ASCII byte. From there it is read as UTF-8 if
that is valid, and otherwise in a Windows code page. A code page can only be guessed, so the guess
is always logged, and an uncertain guess is an error. No byte is ever replaced or dropped.
"""

import codecs
import io
import logging
import re
import unicodedata
from collections.abc import Iterator
from itertools import chain
from typing import TYPE_CHECKING, BinaryIO, NamedTuple, TextIO

from monitor.core.errors import AvailmonError, UsageError
from monitor.core.text import printable

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

log = logging.getLogger(__name__)

_CHUNK = 1 << 16
_LOOK_AHEAD = 4 << 20
# UTF-32 LE comes first, because its mark starts with that of UTF-16 LE.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# Maps the bytes 0 to 6 to zero. In UTF-16 they are the high bytes of letters from Latin to Arabic.
# In other encodings they are rare control codes.
_ZERO_HIGH_BYTES = bytes.maketrans(bytes(range(7)), bytes(7))

# For each Latin code page, the non-ASCII letters of its languages, one group per language.
_ALPHABETS = {
    "cp1252": "äöüßé àâçéèêëîïôœùûü áéíñóúü áàâãçéêíóôõú àèéìòóù àçèéíïòóúü åäöé æøåéè "
    # Icelandic is split in three. Otherwise it would tie with Turkish, which uses the same bytes.
    "äöõüšž áéíóúöð áéíóúöþ áéíóúöý",
    "cp1250": "ąćęłńóśźż áčďéěíňóřšťúůýž áäčďéíľňóôšťúýž áéíóöőúüű čćđšž ăâîşţ",
    "cp1254": "âçğıİîöşûü",
    "cp1257": "ąčęėįšųūž āčēģīķļņšūž äöõüšž",
}
_SCRIPTS = {
    "cp1251": "CYRILLIC",
    "cp1253": "GREEK",
    "cp1255": "HEBREW",
    "cp1256": "ARABIC",
    "cp874": "THAI",
    "cp932": "CJK HIRAGANA KATAKANA IDEOGRAPHIC FULLWIDTH",
    "cp936": "CJK IDEOGRAPHIC FULLWIDTH",
    "cp949": "HANGUL",
    "cp950": "CJK IDEOGRAPHIC FULLWIDTH",
}
_PAGES = (*_ALPHABETS, *_SCRIPTS)
# Symbols that can join two words (j), start or end a word (q), or stand alone (s).
_SIGNS = {
    "j": "\u00a0\u00ad\u00b4\u00b7\u00d7\u2013\u2014\u2019\u2026",
    "q": "\u2018\u201a\u2039\u203a“”„«»¡¿©®™°ºª²³µ",
    "s": "€£¥¢§±÷•¼½¾№",
}
# Patterns that are rare in real words but common with the wrong code page. See `_shape`.
_UNLIKELY_LATIN = re.compile(
    r"x|[al]L|[aAlL]q+[aAlL]|s[lLa]|[aAlL]s|[sq]{3}|ss|[lL]{5}|^[lLjqs]{4,}$"
)
_UNLIKELY_OTHER = re.compile(
    r"x|lL|LLl|[lL][qs]+[lL]|[sq]{3}|(?<![lL])[lL]a|[aA][lL](?![lL])|a[lL]+a"
)
# No byte below @ is ever the second half of a two-byte character.
_SEPARATORS = bytes.maketrans(bytes(range(64)), b" " * 64)
_MAX_WORDS = 2000
# How many distinct non-ASCII bytes are needed to accept a single candidate, and to compare several.
_BYTES_TO_TRUST = 3
_BYTES_TO_COMPARE = 16
_MIN_SCORE_DIFFERENCE = 0.2


class EncodingError(AvailmonError):
    """The encoding cannot be detected reliably, or the bytes are not valid in it."""


def open_text(
    binary: BinaryIO,
    name: str,
    encoding: str | None = None,
    *,
    fix: str = "name its encoding with --encoding, or save it as UTF-8",
) -> TextIO:
    """Return a stream that decodes `binary` as it is read. Reading may raise EncodingError.

    Line ends are not changed. `binary` need not be seekable, and stays open. A byte-order mark
    overrides `encoding`. `name` and `fix` are used in messages.
    """
    texts = _Decoder(binary, name, fix).texts(_codec(encoding) if encoding else None)
    return io.TextIOWrapper(io.BufferedReader(_Utf8Stream(texts), _CHUNK), "utf-8", newline="")


def _codec(encoding: str) -> str:
    try:
        "a".encode(encoding)
        return codecs.lookup(encoding).name
    except (LookupError, ValueError):
        raise UsageError(
            f"{encoding!r} is not a text encoding; give one such as utf-8, utf-16 or cp1252"
        ) from None


class _Utf8Stream(io.RawIOBase):
    """Presents decoded text as a UTF-8 file, so that the fast TextIOWrapper can split its lines."""

    def __init__(self, texts: Iterator[str]) -> None:
        self._texts = filter(None, texts)
        self._rest = memoryview(b"")
        self._failure: EncodingError | None = None

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        # A generator that has raised is finished, which would look like the end of the file.
        if self._failure:
            raise self._failure
        try:
            rest = self._rest or memoryview(next(self._texts, "").encode())
        except EncodingError as error:
            self._failure = error
            raise
        view = memoryview(buffer)
        size = min(len(view), len(rest))
        view[:size], self._rest = rest[:size], rest[size:]
        return size


class _Decoder:
    def __init__(self, binary: BinaryIO, name: str, fix: str) -> None:
        # read1 returns what a pipe has now, without waiting for a full chunk.
        read = getattr(binary, "read1", binary.read)
        self._chunks: Iterator[bytes] = iter(lambda: read(_CHUNK), b"")
        self._name = name
        self._fix = fix
        self._line = 1
        self._guessed = False

    def texts(self, encoding: str | None) -> Iterator[str]:
        head = self._read_at_least(b"", 4)
        if b"\0" in head.translate(_ZERO_HIGH_BYTES):
            head = self._read_at_least(head, 64)
        mark = next((mark for mark in _BYTE_ORDER_MARKS if head.startswith(mark)), b"")
        if mark:
            head, encoding = head[len(mark) :], _BYTE_ORDER_MARKS[mark]
        elif encoding in (None, "utf-16", "utf-32"):
            encoding = _wide_encoding(head) or (encoding and encoding + "-le")
        if encoding is None:
            for chunk in chain([head], self._chunks):
                if not chunk.isascii():
                    head, encoding = self._detect(chunk)
                    break
                self._line += chunk.count(b"\n")
                yield chunk.decode("ascii")
            else:
                return
        yield from self._decoded(head, encoding)

    def _read_at_least(self, data: bytes, size: int) -> bytes:
        grown = bytearray(data)
        while len(grown) < size and (chunk := next(self._chunks, b"")):
            grown += chunk
        return bytes(grown)

    def _detect(self, data: bytes) -> tuple[bytes, str]:
        """Return a non-ASCII chunk together with any bytes read ahead, and its encoding."""
        while True:
            try:
                data.decode()
                return data, "utf-8"
            except UnicodeDecodeError as error:
                more = error.reason == "unexpected end of data" and next(self._chunks, b"")
                if not more:
                    line = self._line + data.count(b"\n", 0, error.start)
                    break
                data += more
        data = self._read_at_least(data, _LOOK_AHEAD)
        return data, self._code_page(data, line)

    def _code_page(self, data: bytes, line: int) -> str:
        raw_words = _non_ascii_words(
            data[: data.rfind(b"\n")] if len(data) >= _LOOK_AHEAD else data
        )
        if any(map(_is_utf8, raw_words)):
            raise self._error(line, "is not UTF-8, but other text in the file is; correct the line")
        candidates = [candidate for page in _PAGES if (candidate := _candidate(raw_words, page))]
        chosen = _choose(candidates, raw_words)
        examples = _examples(candidates)
        if chosen is None:
            pages = {word: page for page, word in reversed(examples.items())}
            words = list(dict.fromkeys(examples.values()))[:4]
            options = " or ".join(f"{word!r} ({pages[word]})" for word in words)
            problem = f"could be {options}" if candidates else "fits no Windows code page"
            raise self._error(line, f"is not UTF-8, and {problem}; {self._fix}")
        self._guessed = True
        note = f"is not UTF-8, so the file is read as {chosen.page} ({examples[chosen.page]!r})"
        log.warning("%s", self._error(line, f"{note}; if that is wrong, {self._fix}"))
        return chosen.page

    def _decoded(self, head: bytes, encoding: str) -> Iterator[str]:
        decoder = codecs.getincrementaldecoder(encoding)()
        tail = b""
        for chunk in chain(filter(None, [head]), self._chunks, [b""]):
            if self._guessed:
                tail = self._refuse_utf8(tail + chunk, final=not chunk)
            try:
                text = decoder.decode(chunk, final=not chunk)
                text.encode()  # Codecs such as utf-7 can yield half a surrogate pair.
            except UnicodeError as error:
                line = self._line
                if isinstance(error, UnicodeDecodeError):
                    line += error.object[: error.start].decode(encoding, "replace").count("\n")
                message = f"is not valid {encoding}; correct the line, or {self._fix}"
                raise self._error(line, message) from None
            self._line += text.count("\n")
            yield text

    def _refuse_utf8(self, data: bytes, final: bool) -> bytes:
        """Raise EncodingError if `data` contains UTF-8. Return the last line if it is incomplete.

        A code page decodes almost any bytes, so it would misread appended UTF-8 without an error.
        """
        end = len(data) if final or len(data) > _LOOK_AHEAD else data.rfind(b"\n") + 1
        for raw_word in filter(_is_utf8, _non_ascii_words(data[:end])):
            line = self._line + data.count(b"\n", 0, data.index(raw_word))
            raise self._error(line, "is UTF-8, but earlier lines are not; save them as UTF-8")
        return data[end:]

    def _error(self, line: int, message: str) -> EncodingError:
        return EncodingError(printable(f"{self._name}, line {line}: {message}"))


def _wide_encoding(head: bytes) -> str | None:
    """Detect UTF-16 or UTF-32 without a byte-order mark, from the positions of the zero bytes."""
    zeros = [head[offset:4096:4].count(0) / (len(head[offset:4096:4]) or 1) for offset in range(4)]
    if min(zeros[2:]) > 0.9 and zeros[0] < 0.5:
        return "utf-32-le"
    if min(zeros[:2]) > 0.9 and zeros[3] < 0.5:
        return "utf-32-be"
    sample = head[:4096].translate(_ZERO_HIGH_BYTES)
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 20 + 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


class _Candidate(NamedTuple):
    page: str
    words: list[str]
    # How many languages are needed to cover the letters; 0 for a script other than Latin.
    languages: int


def _non_ascii_words(data: bytes) -> list[bytes]:
    """Return the distinct words that contain non-ASCII bytes."""
    if data.isascii():
        return []
    distinct = dict.fromkeys(data.translate(_SEPARATORS).split())
    return [raw_word for raw_word in distinct if not raw_word.isascii()][:_MAX_WORDS]


def _is_utf8(raw_word: bytes) -> bool:
    """Return whether the bytes are a plausible UTF-8 word, and not only valid by chance."""
    try:
        text = raw_word.decode()
    except UnicodeDecodeError:
        return False
    scripts = {_script(char) for char in text if char.isalpha()}
    accented = all(char < "\u0180" for char in text) and any(map(_is_ascii_letter, text))
    return accented or (len(scripts) == 1 and len(raw_word) - len(text) >= 4)


def _is_ascii_letter(char: str) -> bool:
    return char.isascii() and char.isalpha()


def _script(char: str) -> str:
    return unicodedata.name(char, "?").replace("-", " ").split()[0]


def _candidate(raw_words: list[bytes], page: str) -> _Candidate | None:
    """Decode the words in this code page. Return None if the result does not look like words."""
    try:
        words = [raw_word.decode(page) for raw_word in raw_words]
    except UnicodeDecodeError:
        return None
    # A list of places often has Western European names among the local ones.
    spellings = f"{_ALPHABETS[page]} {_ALPHABETS['cp1252']}" if page in _ALPHABETS else ""
    alphabets = [set(letters + letters.upper()) for letters in spellings.split()]
    chars = {char for word in words for char in word}
    shapes = {ord(char): _shape(char, page, alphabets) for char in chars}
    unlikely = _UNLIKELY_LATIN if alphabets else _UNLIKELY_OTHER
    # Allow one unlikely word in twenty.
    if sum(bool(unlikely.search(word.translate(shapes))) for word in words) > len(words) // 20:
        return None
    letters = {char for char in chars if shapes[ord(char)] in "lL"}
    languages = sum(shape == "x" for shape in shapes.values())
    while alphabets and letters:
        letters = min((letters - alphabet for alphabet in alphabets), key=len)
        languages += 1
    return _Candidate(page, words, max(languages, 1) if alphabets else 0)


def _shape(char: str, page: str, alphabets: list[set[str]]) -> str:
    """Return the character's class as one letter.

    a, A: an ASCII letter. l, L: a letter of this code page's languages. j, q, s: see _SIGNS.
    x: a character that is not expected in this code page.
    """
    if char.isascii():
        return "A" if char.isupper() else "a" if char.islower() else " "
    for shape, signs in _SIGNS.items():
        if char in signs:
            return shape
    if alphabets:
        native = any(char in alphabet for alphabet in alphabets)
    else:
        native = _script(char) in _SCRIPTS[page].split() and _is_common(char, page)
    return "x" if not native else "L" if char.isupper() else "l"


def _is_common(char: str, page: str) -> bool:
    # cp936 and cp949 add so many rare characters that nearly any bytes decode. Use their subsets.
    return bool(char.encode({"cp936": "gb2312", "cp949": "euc-kr"}.get(page, page), "ignore"))


def _choose(candidates: list[_Candidate], raw_words: list[bytes]) -> _Candidate | None:
    latin = sorted((c for c in candidates if c.languages), key=lambda c: c.languages)
    if candidates and candidates[0].page == "cp1252":
        # cp1252 is by far the most common page. It is in doubt only if a page that needs fewer
        # languages differs from it in two letters, or in three for the Baltic page.
        western = candidates[0]
        simpler = [c for c in latin if c.languages < western.languages]
        doubtful = any(
            len(_letters(other) - _letters(western)) >= (3 if other.page == "cp1257" else 2)
            for other in simpler
        )
        return None if doubtful else western
    candidates = [c for c in candidates if not c.languages or c.languages == latin[0].languages]
    distinct_bytes = len({byte for raw_word in raw_words for byte in raw_word if byte > 127})
    if len({tuple(candidate.words) for candidate in candidates}) == 1:
        return candidates[0] if distinct_bytes >= _BYTES_TO_TRUST else None
    if not candidates or distinct_bytes < _BYTES_TO_COMPARE:
        return None
    from charset_normalizer import from_bytes

    # It compares letter frequencies. A log's digits and field names would distort them.
    sample = b" ".join(raw_words) + b" "
    sample *= 1 + 200 // len(sample)
    scores = []
    for candidate in candidates:
        match = from_bytes(sample, cp_isolation=[candidate.page], preemptive_behaviour=False).best()
        scores.append(match.coherence if match else 0.0)
    second, best = sorted(scores)[-2:]
    return candidates[scores.index(best)] if best - second >= _MIN_SCORE_DIFFERENCE else None


def _letters(candidate: _Candidate) -> set[str]:
    return set("".join(candidate.words).lower())


def _examples(candidates: list[_Candidate]) -> dict[str, str]:
    """Return the word on which the candidates differ most, as decoded by each code page."""
    rows = zip(*(candidate.words for candidate in candidates), strict=True)
    words = max(rows, key=lambda row: len(set(row)), default=())
    return {candidate.page: word[:30] for candidate, word in zip(candidates, words, strict=True)}
