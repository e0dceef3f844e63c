"""Log lines on standard error, as text or as JSON."""

import json
import logging
import os
import threading
from contextlib import suppress
from functools import cache
from typing import Literal

from monitor.core.text import printable
from monitor.core.times import format_time

MAX_WAITING_BYTES = 8 * 2**20
_FLUSH_SECONDS = 2
_STANDARD_ERROR = 2
_STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "asctime"}


class _TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = f"{format_time(record.created)} {record.levelname} {printable(record.getMessage())}"
        return f"{line}\n{self.formatException(record.exc_info)}" if record.exc_info else line


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = {
            "time": format_time(record.created),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            **{key: value for key, value in vars(record).items() if key not in _STANDARD_FIELDS},
        }
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        return json.dumps(fields, default=str)


class _NonBlockingHandler(logging.Handler):
    """Writes log lines on its own thread.

    If nothing reads standard error, lines are dropped and the program keeps running.
    """

    def __init__(self) -> None:
        super().__init__()
        self._lines: list[bytes] = []
        self._size = self._dropped = 0
        self._changed = threading.Condition()
        threading.Thread(target=self._write, name="log", daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        with self._changed:
            if self._size > MAX_WAITING_BYTES:
                self._dropped += 1
                return
            if self._dropped:
                note = (
                    f"{self._dropped} log lines were dropped, because nothing read standard error"
                )
                self._dropped = 0
                self._add(logging.LogRecord(__name__, logging.WARNING, "", 0, note, (), None))
            self._add(record)

    def flush(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._size, _FLUSH_SECONDS)

    def _add(self, record: logging.LogRecord) -> None:
        self._lines.append(f"{self.format(record)}\n".encode(errors="backslashreplace"))
        self._size += len(self._lines[-1])
        self._changed.notify_all()

    def _write(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._lines)
                data, self._lines = b"".join(self._lines), []
            with suppress(OSError):
                remaining = memoryview(data)
                while remaining:
                    remaining = remaining[os.write(_STANDARD_ERROR, remaining) :]
            with self._changed:
                self._size -= len(data)
                self._changed.notify_all()


@cache
def _handler() -> logging.Handler:
    handler = _NonBlockingHandler()
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    return handler


def set_up(style: Literal["text", "json"] = "text", level: str = "info") -> None:
    _handler().setFormatter(_JsonFormatter() if style == "json" else _TextFormatter())
    logging.getLogger("monitor").setLevel(level.upper())
