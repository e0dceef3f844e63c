"""Accepts a form only from the monitor's own pages."""

import hmac
import secrets
from collections import deque
from urllib.parse import urlsplit

from aiohttp import web

from monitor.web.context import DAEMON, caller_of

_REMEMBERED_SUBMISSIONS = 1000


class FormKeys:
    """The key is new at each start. A form from before that comes back with its input."""

    def __init__(self) -> None:
        self._key = secrets.token_bytes(32)
        # The ids of the latest forms that were carried out. A double click sends one twice.
        self.done: deque[str] = deque(maxlen=_REMEMBERED_SUBMISSIONS)

    def signature(self, *texts: object) -> str:
        return hmac.new(self._key, ascii(texts).encode(), "sha256").hexdigest()


FORM_KEYS = web.AppKey("form_keys", FormKeys)


def csrf_token(request: web.Request) -> str:
    """Another site cannot read the page that has this, and another token's is of no use."""
    return request.app[FORM_KEYS].signature("csrf", caller_of(request).name)


def has_csrf_token(request: web.Request, given: str) -> bool:
    return given.isascii() and hmac.compare_digest(given, csrf_token(request))


def is_from_own_origin(request: web.Request) -> bool:
    headers = request.headers
    # Only the browser knows the address that it used, because a proxy may change Host. It sends
    # this header to HTTPS and to localhost. Another port of the same host is `same-site`.
    if "Sec-Fetch-Site" in headers:
        return headers["Sec-Fetch-Site"] == "same-origin"
    if "Origin" not in headers:
        return True  # not a browser; the CSRF token decides
    try:
        origin = urlsplit(headers["Origin"]).netloc.lower()
    except ValueError:
        return False
    # A form on another site cannot set a header, so X-Forwarded-Host comes from a proxy.
    forwarded = headers.get("X-Forwarded-Host", "").partition(",")[0].strip()
    own = (request.host, forwarded, *request.app[DAEMON].config.http.allowed_hosts)
    return bool(origin) and origin in map(str.lower, own)
