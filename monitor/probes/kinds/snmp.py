"""Read numbers from an SNMP agent. pysnmp is optional and large, so it is imported on use."""

import asyncio
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, NamedTuple

from monitor.config.sections.credentials import secret
from monitor.config.sections.probes.snmp import SnmpObject
from monitor.core.errors import AvailmonError, UsageError
from monitor.probes.addresses import Address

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
# Version 3 first asks for the agent's identity, and then for its time.
_MAX_EXCHANGES = 3


class NoAnswerError(AvailmonError):
    """The agent gave no usable answer."""


class Value(NamedTuple):
    number: int
    bits: int


@dataclass(frozen=True)
class Login:
    community: str | None = field(default=None, repr=False)
    username: str | None = None
    auth: tuple[str, str] | None = field(default=None, repr=False)
    privacy: tuple[str, str] | None = field(default=None, repr=False)


def _library() -> Any:
    try:
        import_module("cryptography")
        return import_module("pysnmp.hlapi.v3arch.asyncio")
    except ImportError:
        raise UsageError(
            "SNMP probes need optional libraries; "
            "in availmon's source directory, run `pip install '.[snmp]'`"
        ) from None


def login_for(snmp_object: SnmpObject) -> Login:
    """Read the object's secrets from their files or the environment. Raises UsageError."""
    _library()
    auth = secret(snmp_object.auth_key_file, snmp_object.auth_key_env)
    privacy = secret(snmp_object.privacy_key_file, snmp_object.privacy_key_env)
    if any(key and len(key.encode()) < _SHORTEST_KEY for key in (auth, privacy)):
        raise UsageError(
            f"an SNMP key for {snmp_object.host} is too short; it needs 8 characters or more"
        )
    return Login(
        secret(snmp_object.community_file, snmp_object.community_env),
        snmp_object.username,
        (snmp_object.auth, auth) if auth else None,
        (snmp_object.privacy, privacy) if privacy else None,
    )


class Engines:
    """The pysnmp engines: one for each version 3 login, and one for all communities.

    Engines are shared to save memory, but an engine can hold only one set of keys per user name.
    """

    def __init__(self) -> None:
        self._engines: dict[Login | None, Any] = {}

    def get(self, login: Login) -> Any:
        key = login if login.username else None
        if key not in self._engines:
            self._engines[key] = _library().SnmpEngine()
        return self._engines[key]

    def keep_only(self, logins: Iterable[Login]) -> None:
        for key in self._engines.keys() - {login if login.username else None for login in logins}:
            self._engines.pop(key).close_dispatcher()


class Agent:
    def __init__(
        self, snmp_object: SnmpObject, login: Login, engines: Engines, timeout: float
    ) -> None:
        self.snmp_object = snmp_object
        self._snmp = _library()
        self._engine = engines.get(login)
        self._credentials = self._credentials_for(login)
        self._context = self._snmp.ContextData(contextName=(snmp_object.context or "").encode())
        self._timeout = timeout
        self._address: Address | None = None
        self._transport: Any = None
        self._objects: dict[str, Any] = {}

    def set_address(self, address: Address) -> None:
        self._address, self._transport = address, None

    async def get(self, oids: Sequence[str]) -> list[Value | None]:
        """Return each value, or None if it is missing or not a number. Raises NoAnswerError."""
        snmp = self._snmp
        for oid in set(oids) - self._objects.keys():
            self._objects[oid] = snmp.ObjectType(snmp.ObjectIdentity(oid))
        try:
            # pysnmp may never return if it cannot parse the answer.
            async with asyncio.timeout(_MAX_EXCHANGES * self._timeout + 1):
                failure, status, _, found = await snmp.get_cmd(
                    self._engine,
                    self._credentials,
                    await self._connect(),
                    self._context,
                    *(self._objects[oid] for oid in oids),
                    lookupMib=False,
                )
        except NoAnswerError:
            raise
        except Exception as error:
            # Report only the error's type, because pysnmp's message may contain a secret.
            failure, status, found = type(error).__name__, 0, ()
        if failure:
            raise NoAnswerError(
                f"{self.snmp_object.host}: {failure}; "
                "check the address, the port and the credentials"
            )
        if status or [str(oid) for oid, _ in found] != list(oids):
            cause = status.prettyPrint() if status else "objects that were not requested"
            raise NoAnswerError(
                f"{self.snmp_object.host} answered with {cause}; check its access rules"
            )
        return [self._value(value) for _, value in found]

    def _value(self, value: Any) -> Value | None:
        snmp = self._snmp
        for kind in (snmp.Integer, snmp.Counter32, snmp.Gauge32, snmp.TimeTicks, snmp.Counter64):
            if value.tagSet == kind.tagSet:
                return Value(int(value), 64 if kind is snmp.Counter64 else 32)
        return None

    async def _connect(self) -> Any:
        address, snmp = self._address, self._snmp
        if address is None:
            raise NoAnswerError(f"{self.snmp_object.host} is not resolved to an address yet")
        if self._transport is None:
            kind = snmp.UdpTransportTarget if len(address) == 2 else snmp.Udp6TransportTarget
            self._transport = await kind.create(address[:2], timeout=self._timeout, retries=0)
        return self._transport

    def _credentials_for(self, login: Login) -> Any:
        snmp = self._snmp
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
