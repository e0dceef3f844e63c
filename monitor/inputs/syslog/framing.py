"""Divide a TCP stream into syslog messages (RFC 6587)."""

import re
from collections.abc import Iterator

# RFC 5424 (6.1) recommends that a receiver accepts 2,048 bytes.
MAX_MESSAGE_BYTES = 8192

# The `<` of the priority tells a length from a line that starts with a number.
_LENGTH = re.compile(rb"([1-9][0-9]{0,8}) (?=<)")
_LINE_END = re.compile(rb"[\n\0]")


class Framer:
    """Each message either follows its length (3.4.1), or ends with a line feed or NUL (3.4.2).

    A message that is too long is discarded while it arrives. An incomplete message is never
    returned, because `Gi0/1` could be the start of `Gi0/12`.
    """

    def __init__(self) -> None:
        self._pending = b""
        self._bytes_to_skip = 0
        self._is_skipping_line = False

    def feed(self, data: bytes) -> list[bytes | None]:
        """Return the messages that are now complete, with None for each that is too long."""
        return list(self._split(self._pending + data))

    def _split(self, data: bytes) -> Iterator[bytes | None]:
        position = 0
        while position < len(data):
            if self._bytes_to_skip:
                skipped = min(self._bytes_to_skip, len(data) - position)
                self._bytes_to_skip -= skipped
                position += skipped
            elif self._is_skipping_line:
                line_end = _LINE_END.search(data, position)
                self._is_skipping_line = not line_end
                position = line_end.end() if line_end else len(data)
            elif counted := _LENGTH.match(data, position):
                start, length = counted.end(), int(counted[1])
                if length > MAX_MESSAGE_BYTES:
                    position, self._bytes_to_skip = start, length
                    yield None
                elif start + length > len(data):
                    break
                else:
                    position = start + length
                    yield data[start:position]
            elif line_end := _LINE_END.search(data, position, position + MAX_MESSAGE_BYTES + 1):
                if line := data[position : line_end.start()].rstrip(b"\r"):
                    yield line
                position = line_end.end()
            elif len(data) - position > MAX_MESSAGE_BYTES:
                self._is_skipping_line = True
                yield None
            else:
                break
        self._pending = data[position:]
