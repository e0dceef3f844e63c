"""Send requests to an SNMP agent, and check the types of its answers."""

import asyncio
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal, NamedTuple, TypeAlias

from monitor.common.clock import Clock
from monitor.common.mibs.model import Index
from monitor.config.sections.probes.snmp import AgentKeys
from monitor.core.errors import AvailmonError
from monitor.probes.addresses import Address
from monitor.probes.kinds.snmp.engines import Engine, Login, credentials_for, library

UPTIME = "1.3.6.1.2.1.1.3.0"  # sysUpTime, in ticks
TICKS_PER_SECOND = 100
TICKS_WRAP = 2**32

# Version 3 first asks for the agent's identity, and then for its time.
_MAX_EXCHANGES = 3
_ROWS_PER_REQUEST = 25
_MAX_WALK_ROWS = 50_000
_MAX_WALK_SECONDS = 60
_MAX_CACHED_OIDS = 4096


class NoEvidenceError(AvailmonError):
    """A poll gave no usable answer."""


class NoAnswerError(NoEvidenceError):
    """A request failed, and may succeed if it is sent again."""


class Number(NamedTuple):
    number: int
    type: Literal["Integer", "Counter32", "Gauge32", "TimeTicks", "Counter64"]


# None stands for a missing object, and for a type that no table uses.
Value: TypeAlias = Number | bytes | None


@dataclass(frozen=True)
class Answer:
    """The values of one request. The agent read them between `asked` and `answered`.

    Each method returns None if the value is missing, or has the wrong type.
    """

    values: Mapping[str, Value]
    asked: float
    answered: float

    def count(self, oid: str) -> int | None:
        value = self.values.get(oid)
        return value.number if isinstance(value, Number) and value.number >= 0 else None

    def enumeration(self, oid: str) -> int | None:
        value = self.values.get(oid)
        return value.number if isinstance(value, Number) and value.type == "Integer" else None

    def ticks(self, oid: str) -> int | None:
        value = self.values.get(oid)
        return value.number if isinstance(value, Number) and value.type == "TimeTicks" else None

    def octets(self, oid: str) -> bytes | None:
        value = self.values.get(oid)
        return value if isinstance(value, bytes) else None

    def age(self, oid: str) -> float | None:
        """Return the seconds since the sysUpTime in `oid`. Its value 0 means "never"."""
        ticks, uptime = self.ticks(oid), self.ticks(UPTIME)
        if not ticks or uptime is None:
            return None
        return (uptime - ticks) % TICKS_WRAP / TICKS_PER_SECOND


def has_restarted(before: Answer, after: Answer) -> bool:
    """After a restart the uptime can be higher than before, so compare it with the elapsed time."""
    old, new = before.ticks(UPTIME), after.ticks(UPTIME)
    if old is None or new is None:
        return False
    return (new - old) / TICKS_PER_SECOND < max(0.9 * (after.asked - before.answered) - 2, 0)


def _object(oid: str) -> Any:
    snmp = library()
    return snmp.ObjectType(snmp.ObjectIdentity(oid))


# pysnmp is slow to prepare an OID, and the result needs 2 kB. So all agents share those of polls.
_cached_object = lru_cache(_MAX_CACHED_OIDS)(_object)


class Agent:
    def __init__(
        self, keys: AgentKeys, login: Login, engine: Engine, timeout: float, clock: Clock
    ) -> None:
        self.host, self.engine, self.clock = keys.host, engine, clock
        self._snmp = library()
        self._credentials = credentials_for(login)
        self._context = self._snmp.ContextData(contextName=(keys.context or "").encode())
        self._timeout = timeout
        self._address: Address | None = None
        self._target: Any = None

    def set_address(self, address: Address) -> None:
        self._address, self._target = address, None

    async def get(self, oids: Iterable[str], tries: int = 2) -> Answer:
        """Read the objects and sysUpTime in one request. Raises NoEvidenceError."""
        wanted = list(dict.fromkeys([UPTIME, *oids]))
        objects = [_cached_object(oid) for oid in wanted]
        asked, found = await self._request("get_cmd", objects, tries)
        if [str(oid) for oid, _ in found] != wanted:
            raise NoEvidenceError(f"{self.host} answered with objects that were not requested")
        values = {oid: self._value(value) for oid, (_, value) in zip(wanted, found, strict=True)}
        return Answer(values, asked, self.clock.time())

    async def walk(self, root: str) -> dict[Index, Value]:
        """Return the objects below an OID, by the rest of their OID. Raises NoEvidenceError."""
        prefix = last = tuple(map(int, root.split(".")))
        values: dict[Index, Value] = {}
        deadline = self.clock.monotonic() + _MAX_WALK_SECONDS
        while len(values) < _MAX_WALK_ROWS and self.clock.monotonic() < deadline:
            start = _object(".".join(map(str, last)))
            _, found = await self._request("bulk_cmd", [0, _ROWS_PER_REQUEST, start], tries=2)
            if not found:
                raise NoEvidenceError(f"{self.host} gave an empty answer in a walk of {root}")
            for name, value in found:
                oid = tuple(name)
                if oid[: len(prefix)] != prefix or value.tagSet == self._snmp.EndOfMibView.tagSet:
                    return values
                if oid <= last:
                    raise NoEvidenceError(f"{self.host} repeats its rows in a walk of {root}")
                values[oid[len(prefix) :]], last = self._value(value), oid
        raise NoEvidenceError(
            f"the walk of {root} on {self.host} did not end within "
            f"{_MAX_WALK_ROWS:,} rows and {_MAX_WALK_SECONDS} s"
        )

    async def _request(self, command: str, arguments: list[Any], tries: int) -> tuple[float, Any]:
        """Return the time of the successful try, and the names and values in its answer."""
        while True:
            asked, tries = self.clock.time(), tries - 1
            try:
                return asked, await self._send(command, arguments)
            except NoAnswerError:
                if not tries:
                    raise

    async def _send(self, command: str, arguments: list[Any]) -> Any:
        try:
            # pysnmp may never return if it cannot parse the answer.
            async with asyncio.timeout(_MAX_EXCHANGES * self._timeout + 1):
                failure, status, _, found = await getattr(self._snmp, command)(
                    self.engine.pysnmp,
                    self._credentials,
                    await self._connect(),
                    self._context,
                    *arguments,
                    lookupMib=False,
                )
        except AvailmonError as error:
            raise NoEvidenceError(f"cannot ask {self.host}: {error}") from None
        except TimeoutError:
            raise NoAnswerError(f"{self.host} sent an answer that cannot be read") from None
        except Exception as error:
            # Report only the error's type, because pysnmp's message may contain a secret.
            raise NoEvidenceError(
                f"the request to {self.host} failed inside availmon or pysnmp, with "
                f"{type(error).__name__}; upgrade pysnmp, and report this error if it remains"
            ) from None
        if failure:
            raise NoAnswerError(
                f"{self.host}: {failure}; check the address, the port and the credentials"
            )
        if status:
            raise NoAnswerError(
                f"{self.host} answered with {status.prettyPrint()}; check its access rules"
            )
        return found

    def _value(self, value: Any) -> Value:
        snmp = self._snmp
        for name in ("Integer", "TimeTicks", "Counter64", "Counter32", "Gauge32"):
            if value.tagSet == getattr(snmp, name).tagSet:
                return Number(int(value), name)
        is_octets = value.tagSet in (snmp.OctetString.tagSet, snmp.IpAddress.tagSet)
        return bytes(value.asOctets()) if is_octets else None

    async def _connect(self) -> Any:
        address, snmp = self._address, self._snmp
        if address is None:
            raise AvailmonError("the name is not resolved to an address yet")
        target = self._target
        if target is None:
            kind = snmp.UdpTransportTarget if len(address) == 2 else snmp.Udp6TransportTarget
            target = await kind.create(address[:2], timeout=self._timeout, retries=0)
            if address == self._address:
                self._target = target
        self.engine.open_socket(target)
        return target
