"""Send events to a monitor's POST /api/v1/events."""

from base64 import b64encode
from email.utils import mktime_tz, parsedate_tz
from http import HTTPStatus

import aiohttp
import msgspec

from monitor.common.endpoint import Endpoint
from monitor.inputs.payloads.native import Rejection
from monitor.transport.network_errors import network_error
from monitor.transport.sender import (
    Delivery,
    DeliveryError,
    Retry,
    Sender,
    TemporaryError,
    TooLargeError,
)
from monitor.version import VERSION

_ROUTE = "/api/v1/events"
_MAX_RESPONSE_BYTES = 16 * 2**20
# The monitor itself sends 429 and 503. A proxy may send the others while the monitor restarts.
_TEMPORARY = (408, 429, 500, 502, 503, 504)


class _Error(msgspec.Struct):
    position: int
    reason: str
    message: str


class _Response(msgspec.Struct):
    accepted: int
    rejected: int
    errors: list[_Error] = []


class HttpSender(Sender):
    """Sends over HTTP. The URL is the monitor's base URL, with any path prefix, or the route."""

    def __init__(self, endpoint: Endpoint, retry: Retry | None = None) -> None:
        super().__init__(endpoint, retry)
        self._url = endpoint.url.rstrip("/").removesuffix(_ROUTE) + _ROUTE
        self._session: aiohttp.ClientSession | None = None

    async def _send_once(self, payload: bytes) -> Delivery:
        self._session = self._session or self._open()
        try:
            # A redirect would turn the POST into a GET, or take the events to another host.
            async with self._session.post(self._url, data=payload, allow_redirects=False) as reply:
                body = bytearray()
                while len(body) < _MAX_RESPONSE_BYTES and (chunk := await reply.content.readany()):
                    body += chunk
        except aiohttp.InvalidURL:
            raise DeliveryError(f"{self.endpoint.url!r} is not a usable URL") from None
        except aiohttp.ClientConnectorError as error:
            raise network_error(self.endpoint, error.__cause__) from None
        except (aiohttp.ClientError, OSError) as error:
            cause = error if isinstance(error, TimeoutError) else None
            raise network_error(self.endpoint, cause) from None
        if reply.status not in (200, 400):
            raise self._refusal(reply)
        try:
            answer = msgspec.json.decode(body, type=_Response)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            raise self._refusal(reply) from None
        rejections = (Rejection(each.position, each.reason, each.message) for each in answer.errors)
        return Delivery(answer.accepted, answer.rejected, tuple(rejections))

    def _open(self) -> aiohttp.ClientSession:
        headers = {"Content-Type": "application/x-ndjson", "User-Agent": f"availmon/{VERSION}"}
        if self.endpoint.token is not None:
            headers["Authorization"] = f"Bearer {self.endpoint.token}"
        elif self.endpoint.username is not None:
            pair = f"{self.endpoint.username}:{self.endpoint.password or ''}"
            headers["Authorization"] = f"Basic {b64encode(pair.encode()).decode()}"
        return aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=self._tls or True),
            headers=headers,
            timeout=aiohttp.ClientTimeout(total=self._retry.timeout),
        )

    def _refusal(self, reply: aiohttp.ClientResponse) -> DeliveryError:
        # The body is left out: a proxy's error page may repeat our Authorization header.
        status = reply.status
        phrase = next((f" {known.phrase}" for known in HTTPStatus if known == status), "")
        answered = f"{self._url} answered {status}{phrase}"
        if status in _TEMPORARY:
            pause = self._parse_retry_after(reply.headers.get("Retry-After", ""))
            return TemporaryError(f"{answered}; if this continues, see the monitor's log", pause)
        if status == 413:
            return TooLargeError(f"too large: {answered}")
        if status in (401, 403):
            return DeliveryError(f"{answered}; check the token, or the user name and password")
        if 300 <= status < 400:
            return DeliveryError(f"{answered}; give the URL that it redirects to")
        return DeliveryError(f"{answered} without a count of events; check that this is availmon")

    def _parse_retry_after(self, retry_after: str) -> float:
        """Return the seconds to wait, or 0. The header has seconds or a date (RFC 9110, 10.2.3)."""
        if retry_after.isdecimal():
            return float(retry_after)
        try:
            date = parsedate_tz(retry_after)
            return max(mktime_tz(date) - self._retry.clock.time(), 0) if date else 0
        except (ValueError, OverflowError):
            return 0

    async def _close(self) -> None:
        session, self._session = self._session, None
        if session is not None:
            await session.close()
