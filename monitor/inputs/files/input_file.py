"""Open a file or a pipe as decompressed, decoded text that can be read more than once."""

import bz2
import gzip
import io
import logging
import lzma
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, TextIO, TypeAlias, cast

from monitor.common.encoding import log as encoding_log
from monitor.common.encoding import open_text
from monitor.core.errors import AvailmonError, UsageError
from monitor.inputs.files.workbooks import SHEET_MARK, write_as_csv

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

# Called with the name of the task, the amount done, and the total amount.
Progress: TypeAlias = Callable[[str, int, int], None]

MAX_LINE = 2**20
_HEAD_SIZE = 2**16
_DECOMPRESSORS: dict[bytes, Callable[[BinaryIO], io.BufferedIOBase]] = {
    b"\x1f\x8b": lambda compressed: gzip.GzipFile(fileobj=compressed),
    **{b"BZh%d1AY&SY" % level: bz2.BZ2File for level in range(1, 10)},
    b"\xfd7zXZ\x00": lzma.LZMAFile,
}
_UNSUPPORTED_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook; save it as .xlsx or CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; use `zstd -dc FILE | availmon analyze -`",
    b"SQLite format 3\x00": "a database; `availmon report --store DIR` reads a store",
}
_SUFFIXES = {".gz", ".bz2", ".xz", ".csv", ".tsv", ".txt", ".log", ".json", ".jsonl", ".ndjson"}
_SUFFIXES |= {".xlsx"}
_ZIP = b"PK\x03\x04"


class _ProgressFile(io.FileIO):
    on_read: Callable[[int], None]

    def readinto(self, buffer: "WriteableBuffer") -> int:
        size = super().readinto(buffer)
        self.on_read(self.tell())
        return size or 0


@dataclass(frozen=True)
class InputFile:
    name: str
    path: Path
    encoding: str | None
    progress: Progress

    @property
    def stem(self) -> str:
        """The file's name without known extensions, which is the default connection name."""
        name = Path(self.name)
        while name.suffix.lower() in _SUFFIXES:
            name = Path(name.stem)
        return name.name.encode(errors="replace").decode()

    @contextmanager
    def open(self) -> Iterator[TextIO]:
        size = self.path.stat().st_size
        with ExitStack() as stack:
            raw = stack.enter_context(_ProgressFile(self.path))
            raw.on_read = lambda done: self.progress(f"Reading {Path(self.name).name}", done, size)
            binary: BinaryIO = io.BufferedReader(raw, _HEAD_SIZE)
            magic = binary.read(16)
            binary.seek(0)
            for signature, description in _UNSUPPORTED_FORMATS.items():
                if magic.startswith(signature):
                    raise AvailmonError(f"{self.name} is {description}")
            for signature, decompress in _DECOMPRESSORS.items():
                if magic.startswith(signature):
                    binary = cast(BinaryIO, stack.enter_context(decompress(binary)))
            try:
                yield stack.enter_context(open_text(binary, self.name, self.encoding))
            except (EOFError, zlib.error, lzma.LZMAError, OSError) as error:
                raise AvailmonError(
                    f"{self.name} is damaged or truncated ({error}); copy it again"
                ) from None

    @cached_property
    def head(self) -> str:
        """The first 65,536 characters."""
        with self.open() as text:
            return text.read(_HEAD_SIZE)

    def lines(self) -> Iterator[str]:
        """Yield the lines from the start of the file, with their line ends."""
        with self.open() as text:
            while line := text.readline(MAX_LINE):
                if len(line) == MAX_LINE:
                    raise AvailmonError(
                        f"{self.name} has a line of over {MAX_LINE:,} characters; "
                        "it is neither a table nor a ping log"
                    )
                # Concatenated files contain byte-order marks, and a crash can leave NUL bytes.
                yield line.lstrip("\ufeff\0")


@contextmanager
def open_input(name: str, encoding: str | None, progress: Progress) -> Iterator[InputFile]:
    """Open a file, or standard input for `-`. A pipe or a workbook is first copied to a file."""
    path, sheet = Path(name), None
    book, mark, title = name.partition(f".xlsx{SHEET_MARK}")
    if mark and not path.exists():
        path, sheet = Path(f"{book}.xlsx"), title
    if name != "-" and path.is_dir():
        raise UsageError(f"{name} is a folder; name the files in it, as in {path / '*'}")
    if name != "-" and not path.exists():
        raise UsageError(f"{name}: no such file")
    with ExitStack() as stack:
        if name == "-" or not path.is_file():
            pipe = sys.stdin.buffer if name == "-" else stack.enter_context(path.open("rb"))
            copy = stack.enter_context(tempfile.NamedTemporaryFile(prefix="availmon-"))
            shutil.copyfileobj(pipe, copy)
            copy.flush()
            name, path = "stdin" if name == "-" else name, Path(copy.name)
        with path.open("rb") as binary:
            is_workbook = binary.read(len(_ZIP)) == _ZIP
        if is_workbook:
            table = stack.enter_context(
                tempfile.NamedTemporaryFile("w", encoding="utf-8", newline="", prefix="availmon-")
            )
            write_as_csv(name, path, sheet, table)
            table.flush()
            path, encoding = Path(table.name), "utf-8"
        yield InputFile(name, path, encoding, progress)


@contextmanager
def redirect_encoding_warnings(warn: Callable[[str], None]) -> Iterator[None]:
    """Send encoding warnings to `warn`. The log would repeat them on every pass over the file."""

    def redirect(record: logging.LogRecord) -> bool:
        warn(record.getMessage())
        return False

    encoding_log.addFilter(redirect)
    try:
        yield
    finally:
        encoding_log.removeFilter(redirect)
