"""Fetches raw samples with Prometheus's query API.

It asks `/api/v1/query` for a range. `query_range` would not do: it repeats the last sample for five
minutes, and so invents evidence.
"""

import http.client
import time
import warnings
import zlib
from base64 import b64encode
from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple
from urllib.parse import urlencode, urlsplit

import msgspec
import numpy as np
from numpy.typing import NDArray

from monitor.common.endpoint import Endpoint, ssl_context
from monitor.core.errors import AvailmonError, UsageError
from monitor.version import VERSION

_ROUTE = "/api/v1/query"
# Prometheus gives up after two minutes.
_TIMEOUT_SECONDS = 150
_RETRY_PAUSES = (1, 3, 10)
_TEMPORARY = (429, 500, 502, 503)
# Prometheus, Thanos, Mimir and VictoriaMetrics use these words when a query is over a limit.
_OVER_LIMIT = ("too many", "exceed", "limit", "cannot select more than", "timed out", "timeout")


class SliceTooLargeError(AvailmonError):
    """The same query may work for a shorter time."""


class _TemporaryError(AvailmonError):
    pass


class RawSeries(NamedTuple):
    labels: dict[str, str]
    times: NDArray[np.float64]
    values: NDArray[np.float64]


class _Result(msgspec.Struct):
    metric: dict[str, str]
    values: msgspec.Raw = msgspec.Raw(b"[]")


class _Data(msgspec.Struct):
    result: list[_Result]


class _Answer(msgspec.Struct):
    status: str
    data: _Data | None = None
    error: str = ""
    warnings: list[str] = []
    is_partial: bool = msgspec.field(default=False, name="isPartial")


class Client:
    def __init__(self, endpoint: Endpoint, warn: Callable[[str], None]) -> None:
        if endpoint.is_mqtt:
            raise UsageError("--prometheus: write a URL that starts with http:// or https://")
        self._endpoint, self._warn, self._tls = endpoint, warn, ssl_context(endpoint)
        self._path = urlsplit(endpoint.url).path.rstrip("/").removesuffix(_ROUTE) + _ROUTE
        self._headers = {"Accept-Encoding": "gzip", "User-Agent": f"availmon/{VERSION}"}
        if endpoint.token is not None:
            self._headers["Authorization"] = f"Bearer {endpoint.token}"
        elif endpoint.username is not None:
            pair = f"{endpoint.username}:{endpoint.password or ''}"
            self._headers["Authorization"] = f"Basic {b64encode(pair.encode()).decode()}"
        self._has_answered = False

    def samples(self, selector: str, start: int, end: int, max_bytes: int) -> list[RawSeries]:
        """Return the samples after `start`, up to and including `end`."""
        query = urlencode({"query": f"{selector}[{end - start}s]", "time": end})
        pauses = list(_RETRY_PAUSES)
        while True:
            try:
                results = self._results(*self._get(f"{self._path}?{query}", max_bytes))
                break
            except _TemporaryError:
                # A wrong address must fail at once, but a long import should survive a restart.
                if not (pauses and self._has_answered):
                    raise
                time.sleep(pauses.pop(0))
        self._has_answered = True
        found = (self._parsed(each, start, end) for each in results)
        return [each for each in found if len(each.times)]

    def _get(self, path: str, max_bytes: int) -> tuple[int, bytes]:
        endpoint = self._endpoint
        address = (endpoint.host, endpoint.port)
        connection = (
            http.client.HTTPSConnection(*address, timeout=_TIMEOUT_SECONDS, context=self._tls)
            if self._tls
            else http.client.HTTPConnection(*address, timeout=_TIMEOUT_SECONDS)
        )
        try:
            with closing(connection):
                connection.request("GET", path, headers=self._headers)
                response = connection.getresponse()
                body = response.read(max_bytes + 1)
                is_cut = bool(response.length) and len(body) <= max_bytes
            if is_cut:
                raise http.client.IncompleteRead(b"")
            if len(body) <= max_bytes and response.getheader("Content-Encoding") == "gzip":
                body = zlib.decompressobj(16 + zlib.MAX_WBITS).decompress(body, max_bytes + 1)
        except (OSError, http.client.HTTPException, zlib.error, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or type(error).__name__
            raise _TemporaryError(
                f"cannot read from {endpoint.url} ({cause}); check the URL, that Prometheus is "
                "running, and for https the options --ca-file and --cert-file"
            ) from None
        if len(body) > max_bytes:
            raise SliceTooLargeError(f"the answer is over {max_bytes // 2**20} MiB")
        return response.status, body

    def _results(self, status: int, body: bytes) -> list[_Result]:
        # A body that is not Prometheus's is not shown: a proxy may repeat our Authorization header.
        answered = f"{self._endpoint.url} answered {status}"
        if status in (401, 403):
            raise AvailmonError(f"{answered}; check --token-file, or --username and its password")
        try:
            answer = msgspec.json.decode(body, type=_Answer)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            answer = _Answer("unreadable")
        if status == 200 and answer.status == "success" and answer.data:
            for text in answer.warnings + ["the answer is partial"] * answer.is_partial:
                self._warn(f"Prometheus warned: {text[:200]}")
            return answer.data.result
        problem = answer.error[:300]
        if status in (413, 504) or any(word in problem.lower() for word in _OVER_LIMIT):
            raise SliceTooLargeError(f"{answered}: {problem}")
        if status in _TEMPORARY:
            raise _TemporaryError(f"{answered}: {problem or 'try again later'}")
        if problem:
            raise AvailmonError(f"{answered}: {problem}; check --selector")
        raise AvailmonError(
            f"{answered}, without the result of a query; "
            "give the URL under which Prometheus has /api/v1/query"
        )

    def _parsed(self, result: _Result, start: int, end: int) -> RawSeries:
        text = bytes(result.values)
        try:
            # Older versions of NumPy only warn of text that they cannot read.
            with warnings.catch_warnings(action="error"):
                numbers = np.fromstring(text.translate(None, b'[]" \n\r\t'), sep=",")
            times, values = numbers.reshape(text.count(b"[") - 1, 2).T
        except (ValueError, DeprecationWarning):
            raise AvailmonError(
                f"{self._endpoint.url} sent samples that are not pairs of a time and a number; "
                "check that it is Prometheus"
            ) from None
        # Prometheus 2 also includes the start of the range.
        inside = np.flatnonzero((times > start) & (times <= end))
        inside = inside[np.argsort(times[inside], kind="stable")]
        return RawSeries(result.metric, times[inside], values[inside])
