"""Credentials and pysnmp's engines. pysnmp is optional and large, so it is imported on use."""

import socket
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from importlib import import_module
from typing import Any

from monitor.config.sections.credentials import secret
from monitor.config.sections.probes.snmp import AgentKeys
from monitor.core.errors import UsageError
from monitor.probes.socket_options import SocketOptions, interface_index, open_socket

_AUTH = {
    "md5": "HMAC96_MD5",
    "sha": "HMAC96_SHA",
    "sha224": "HMAC128_SHA224",
    "sha256": "HMAC192_SHA256",
    "sha384": "HMAC256_SHA384",
    "sha512": "HMAC384_SHA512",
}
# Net-SNMP and Cisco derive the longer AES keys differently. Names that end in c are Cisco's.
_PRIVACY = {
    "des": "CBC56_DES",
    "aes": "CFB128_AES",
    "aes192": "CFB192_AES_BLUMENTHAL",
    "aes256": "CFB256_AES_BLUMENTHAL",
    "aes192c": "CFB192_AES",
    "aes256c": "CFB256_AES",
}
_SHORTEST_KEY = 8  # RFC 3414, 11.2


@dataclass(frozen=True)
class Login:
    community: str | None = field(default=None, repr=False)
    username: str | None = None
    auth: tuple[str, str] | None = field(default=None, repr=False)
    privacy: tuple[str, str] | None = field(default=None, repr=False)


def library() -> Any:
    try:
        import_module("cryptography")
        return import_module("pysnmp.hlapi.v3arch.asyncio")
    except ImportError:
        raise UsageError(
            "SNMP probes need optional libraries; "
            "in availmon's source directory, run `pip install '.[snmp]'`"
        ) from None


def login_for(keys: AgentKeys) -> Login:
    """Read the agent's secrets from their files or the environment. Raises UsageError."""
    library()
    auth = secret(keys.auth_key_file, keys.auth_key_env)
    privacy = secret(keys.privacy_key_file, keys.privacy_key_env)
    if any(key and len(key.encode()) < _SHORTEST_KEY for key in (auth, privacy)):
        raise UsageError(f"an SNMP key for {keys.host} is too short; it needs 8 characters or more")
    return Login(
        secret(keys.community_file, keys.community_env),
        keys.username,
        (keys.auth, auth) if auth else None,
        (keys.privacy, privacy) if privacy else None,
    )


def credentials_for(login: Login) -> Any:
    snmp = library()
    if login.username is None:
        return snmp.CommunityData((login.community or "").encode(), mpModel=1)
    keys = {}
    if login.auth:
        keys["authProtocol"] = getattr(snmp, f"USM_AUTH_{_AUTH[login.auth[0]]}")
        keys["authKey"] = login.auth[1].encode()
    if login.privacy:
        keys["privProtocol"] = getattr(snmp, f"USM_PRIV_{_PRIVACY[login.privacy[0]]}")
        keys["privKey"] = login.privacy[1].encode()
    return snmp.UsmUserData(login.username.encode(), **keys)


@cache
def _quiet(transport_class: Any) -> Any:
    """Return a transport that discards the packets that pysnmp fails on.

    Otherwise asyncio would log each of them with a traceback, and with the community in it.
    """

    class Quiet(transport_class):  # type: ignore[misc]
        def register_callback(self, callback: Callable[..., None]) -> None:
            super().register_callback(partial(_call_quietly, callback))

    return Quiet


def _call_quietly(callback: Callable[..., None], *arguments: object) -> None:
    # The request then gets no answer, and its poll reports that.
    with suppress(Exception):
        callback(*arguments)


class Engine:
    """A pysnmp engine, with sockets that have the probe's source, interface and DSCP."""

    def __init__(self, options: SocketOptions) -> None:
        self.pysnmp = library().SnmpEngine()
        self._options = options
        # For each transport domain: pysnmp's transport, and the index of its socket's interface.
        self._transports: dict[object, tuple[Any, int | None]] = {}

    def open_socket(self, target: Any) -> None:
        """Open a socket for the target's address family, unless it is open. Raises AvailmonError.

        An interface that is created again has another index, and needs a new socket.
        """
        domain, index = target.TRANSPORT_DOMAIN, interface_index(self._options)
        transport, bound_to = self._transports.get(domain, (None, None))
        if transport and bound_to == index:
            return
        sock = open_socket(target.PROTO_TRANSPORT.SOCK_FAMILY, socket.SOCK_DGRAM, self._options)
        if transport is None:
            transport = _quiet(target.PROTO_TRANSPORT)()
            import_module("pysnmp.entity.config").add_transport(self.pysnmp, domain, transport)
        elif transport.transport:
            transport.transport.close()
            transport.transport = None
        transport.open_server_mode(sock=sock)
        self._transports[domain] = transport, index


class Engines:
    """One engine for each version 3 login and one for all communities, for each set of options.

    Engines are shared to save memory, but an engine can hold only one set of keys per user name.
    """

    def __init__(self) -> None:
        self._engines: dict[tuple[Login | None, SocketOptions], Engine] = {}

    def get(self, login: Login, options: SocketOptions) -> Engine:
        key = login if login.username else None, options
        if key not in self._engines:
            self._engines[key] = Engine(options)
        return self._engines[key]

    def keep_only(self, used: Iterable[Engine]) -> None:
        kept = set(used)
        for key in [key for key, engine in self._engines.items() if engine not in kept]:
            self._engines.pop(key).pysnmp.close_dispatcher()
