"""Call a webhook or a heartbeat URL."""

import os
import socket
import ssl

import aiohttp

from monitor.notify.errors import ATTEMPTS_WHEN_REFUSED, DeliveryError
from monitor.version import VERSION

_TIMEOUT_SECONDS = 10
# With these answers, the receiver objects to the message itself (RFC 9110, 15.5).
_BAD_CONTENT = (400, 413, 422)


async def call(url: str, body: bytes | None = None) -> None:
    """POST a JSON body, or GET without one. Raise DeliveryError unless the status is 2xx."""
    headers = {"User-Agent": f"availmon/{VERSION}"}
    if body:
        headers["Content-Type"] = "application/json"
    timeout = aiohttp.ClientTimeout(total=_TIMEOUT_SECONDS)
    try:
        async with (
            aiohttp.ClientSession(headers=headers, timeout=timeout) as session,
            # After a redirect, a POST becomes a GET, and the message would be lost.
            session.request(
                "POST" if body else "GET", url, data=body, allow_redirects=False
            ) as answer,
        ):
            status = answer.status
    except (aiohttp.ClientError, OSError, ValueError) as error:
        raise DeliveryError(_cause(error)) from None
    if not 200 <= status < 300:
        fix = "; give the URL that it redirects to" if 300 <= status < 400 else ""
        if body and status == 400:
            fix = "; if this is a chat service, use `apprise` instead of `webhook`"
        attempts = ATTEMPTS_WHEN_REFUSED if status in _BAD_CONTENT else None
        raise DeliveryError(f"the answer has the HTTP status {status}{fix}", attempts)


def _cause(error: BaseException) -> str:
    """aiohttp's own messages quote the URL, so they are not used."""
    if isinstance(error, TimeoutError):
        return f"no answer within {_TIMEOUT_SECONDS} s"
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        return "the server's certificate is not trusted, has expired, or is for another host"
    if isinstance(error, aiohttp.ClientConnectorError):
        error = error.os_error
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason}); check that the server speaks HTTPS"
    if isinstance(error, socket.gaierror):
        return "the host name cannot be resolved"
    if isinstance(error, OSError) and error.errno and error.errno > 0:
        return os.strerror(error.errno)
    return f"the request failed ({type(error).__name__})"
