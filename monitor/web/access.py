"""Access control and TLS for the HTTP server."""

import base64
import hmac
import ssl
from dataclasses import dataclass, field

from aiohttp import web
from aiohttp.typedefs import Handler

from monitor.common.endpoint import load_certificate
from monitor.common.hosts import host_refusal
from monitor.config.sections.http import HttpSection
from monitor.web.context import error

_PUBLIC_PATHS = ("/-/healthy", "/-/ready")
_READ_METHODS = ("GET", "HEAD")


def _matches(given: bytes, expected: str | None) -> bool:
    return expected is not None and hmac.compare_digest(given, expected.encode())


@dataclass(frozen=True)
class Secrets:
    token: str | None = field(repr=False)
    user_and_password: str | None = field(repr=False)
    public_reads: bool

    @classmethod
    def read(cls, http: HttpSection) -> "Secrets":
        password = http.password()
        return cls(http.token(), password and f"{http.username}:{password}", http.public_reads)

    def accepts(self, authorization: str) -> bool:
        scheme, _, value = authorization.partition(" ")
        given = value.strip().encode(errors="replace")
        if scheme.lower() in ("bearer", "token"):  # InfluxDB 2 clients say "Token"
            return _matches(given, self.token)
        try:
            pair = base64.b64decode(given, validate=True) if scheme.lower() == "basic" else b""
        except ValueError:
            return False
        # A browser cannot send a bearer token, so the token also works as a password, with any user
        # name.
        return _matches(pair, self.user_and_password) or _matches(
            pair.partition(b":")[2], self.token
        )


class AccessControl:
    """Refuses the requests without permission to read or write. A reload replaces the settings."""

    def __init__(self, secrets: Secrets, allowed_hosts: tuple[str, ...]) -> None:
        self.secrets = secrets
        self.allowed_hosts = allowed_hosts
        self.loopback_only = False

    @web.middleware
    async def middleware(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        refusal = self._refusal(request)
        return await handler(request) if refusal is None else refusal

    def _refusal(self, request: web.Request) -> web.Response | None:
        secrets, is_read = self.secrets, request.method in _READ_METHODS
        has_secret = secrets.token or secrets.user_and_password
        if (
            self.loopback_only
            and not has_secret
            and (reason := host_refusal(request.headers, self.allowed_hosts))
        ):
            return error(403, reason)
        # The status pages never write, and browsers add Origin to every write from a web page.
        # Refusing these stops writes from other sites, which could use a cached password.
        if not is_read and "Origin" in request.headers:
            return error(
                403,
                "a web page must not change data; "
                "send the request from a program, without an Origin header",
            )
        if is_read and (secrets.public_reads or request.path in _PUBLIC_PATHS):
            return None
        if has_secret:
            if secrets.accepts(request.headers.get("Authorization", "")):
                return None
            refusal = error(
                401,
                "the credentials are missing or wrong; "
                "send the bearer token, or the user name and password",
            )
            refusal.headers["WWW-Authenticate"] = 'Basic realm="availmon", charset="UTF-8"'
            return refusal
        if is_read or self.loopback_only:
            return None
        return error(
            403,
            "the monitor listens on a non-loopback address, so writing needs a token; "
            "set http.token_file",
        )


def server_context(http: HttpSection) -> ssl.SSLContext | None:
    if http.cert_file is None:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    load_certificate(context, http.cert_file, http.key_file)
    return context
