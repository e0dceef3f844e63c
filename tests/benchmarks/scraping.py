"""Scrapes too large for a parser: read as bytes, and searched for the few values wanted."""

import http.client
import re
import time
from typing import NamedTuple


class Scraped(NamedTuple):
    seconds: float
    size: int
    head: bytes

    def value(self, name: str) -> float:
        return float(re.search(rb"^availmon_%b (\S+)" % name.encode(), self.head, re.MULTILINE)[1])


def fetch(url: str, path: str = "/metrics") -> Scraped:
    began = time.monotonic()
    connection = http.client.HTTPConnection(url.removeprefix("http://"), timeout=300)
    connection.request("GET", path)
    response = connection.getresponse()
    assert response.status == 200, response.status
    head = response.read(2**16)
    size = len(head) + sum(map(len, iter(lambda: response.read(2**20), b"")))
    connection.close()
    return Scraped(time.monotonic() - began, size, head)
