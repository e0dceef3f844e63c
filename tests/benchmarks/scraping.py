"""Read scrapes that are too large to parse, and search their bytes for a few values."""

import http.client
import re
import time
from typing import NamedTuple


class Scraped(NamedTuple):
    seconds: float
    size: int
    head: bytes
    seconds_to_awaited: float

    def value(self, name: str) -> float:
        return float(re.search(rb"^availmon_%b (\S+)" % name.encode(), self.head, re.MULTILINE)[1])


def fetch(url: str, path: str = "/metrics", awaited: bytes = b"") -> Scraped:
    started = time.monotonic()
    connection = http.client.HTTPConnection(url.removeprefix("http://"), timeout=300)
    connection.request("GET", path)
    response = connection.getresponse()
    assert response.status == 200, response.status
    head = chunk = response.read(2**16)
    size, overlap, seen = 0, b"", None
    while chunk:
        if seen is None and awaited in overlap + chunk:
            seen = time.monotonic() - started
        size, overlap, chunk = size + len(chunk), chunk[-1000:], response.read(2**20)
    connection.close()
    assert seen is not None, f"{path} lacks {awaited}"
    return Scraped(time.monotonic() - started, size, head, seen)
