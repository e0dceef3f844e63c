"""Access control and TLS for the HTTP server."""

import base64
import hashlib
import ssl
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from aiohttp import web
from aiohttp.typedefs import Handler

from monitor.common.endpoint import load_certificate
from monitor.common.hosts import host_refusal
from monitor.config.sections.http import HttpSection
from monitor.config.sections.tokens import Role
from monitor.core.errors import UsageError
from monitor.web import permissions
from monitor.web.context import CALLER, Caller, error


class Grant(NamedTuple):
    """What a secret allows."""

    role: Role
    caller: Caller


_EVERYTHING = Grant(Role.ADMIN, Caller())


def _digest(secret: bytes) -> bytes:
    """Secrets are looked up by their hash, so the time that takes says nothing about them."""
    return hashlib.sha256(secret).digest()


@dataclass(frozen=True)
class Secrets:
    tokens: Mapping[bytes, Grant] = field(repr=False)
    user_and_password: bytes | None = field(repr=False)
    public_reads: bool

    @classmethod
    def read(cls, http: HttpSection) -> "Secrets":
        token, password = http.token(), http.password()
        tokens = {_digest(token.encode()): _EVERYTHING} if token else {}
        for each in http.tokens:
            is_admin, digest = each.role is Role.ADMIN, _digest(each.secret().encode())
            if other := tokens.get(digest):
                owner = repr(other.caller.name) if other.caller.name else "the token under http"
                raise UsageError(
                    f"http.tokens: {each.name!r} has the same secret as {owner}; "
                    "give each token its own"
                )
            may_sign_in = not is_admin and not each.labels
            caller = Caller(each.name, is_admin, each.labels, tuple(each.names), may_sign_in)
            tokens[digest] = Grant(each.role, caller)
        pair = _digest(f"{http.username}:{password}".encode()) if password else None
        return cls(tokens, pair, http.public_reads)

    def grant_for(self, authorization: str) -> Grant | None:
        scheme, _, value = authorization.partition(" ")
        given = value.strip().encode(errors="replace")
        if scheme.lower() in ("bearer", "token"):  # InfluxDB 2 clients say "Token"
            return self.tokens.get(_digest(given))
        try:
            pair = base64.b64decode(given, validate=True) if scheme.lower() == "basic" else b""
        except ValueError:
            return None
        if _digest(pair) == self.user_and_password:
            return _EVERYTHING
        # A browser cannot send a bearer token, so a token also works as a password, with any user
        # name.
        return self.tokens.get(_digest(pair.partition(b":")[2]))


class AccessControl:
    """Finds the caller of each request, or refuses it. A reload replaces the settings."""

    def __init__(self, secrets: Secrets, allowed_hosts: tuple[str, ...]) -> None:
        self.secrets = secrets
        self.allowed_hosts = allowed_hosts
        self.loopback_only = False

    @web.middleware
    async def middleware(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        caller = self._admit(request)
        if isinstance(caller, web.Response):
            return caller
        request[CALLER] = caller
        return await handler(request)

    def _admit(self, request: web.Request) -> Caller | web.Response:
        secrets, method = self.secrets, request.method
        resource = request.match_info.route.resource
        route = resource.canonical if resource else ""
        has_secret = secrets.tokens or secrets.user_and_password
        if (
            self.loopback_only
            and not has_secret
            and (reason := host_refusal(request.headers, self.allowed_hosts))
        ):
            return error(403, reason)
        # Browsers add Origin to every write from a web page. Refusing these stops writes from other
        # sites, which could use a cached password. The forms check the origin themselves.
        is_write = method not in permissions.READ_METHODS
        if is_write and "Origin" in request.headers and route not in permissions.FORMS:
            return error(
                403,
                "a web page must not change data; "
                "send the request from a program, without an Origin header",
            )
        is_reading = permissions.is_reading(method, route)
        if not has_secret:
            if is_reading or self.loopback_only:
                return Caller(may_change=self.loopback_only)
            return error(
                403,
                "the monitor listens on a non-loopback address, so writing needs a token; "
                "set http.token_file",
            )
        grant, reason = secrets.grant_for(request.headers.get("Authorization", "")), None
        if grant:
            reason = permissions.refusal_of(grant.caller, grant.role, method, route)
            # Without a route, the handler only answers 404 or 405.
            if not reason or not resource:
                return grant.caller
        if is_reading and (secrets.public_reads or route in permissions.PUBLIC):
            return Caller(may_change=False, may_sign_in=True)
        # Only after a 401 does a browser ask for another password than the one it has.
        if reason and route != permissions.SIGN_IN:
            return error(403, reason)
        refusal = error(
            401,
            "the credentials are missing or wrong; "
            "send the bearer token, or the user name and password",
        )
        refusal.headers["WWW-Authenticate"] = 'Basic realm="availmon", charset="UTF-8"'
        return refusal


def server_context(http: HttpSection) -> ssl.SSLContext | None:
    if http.cert_file is None:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    load_certificate(context, http.cert_file, http.key_file)
    return context
