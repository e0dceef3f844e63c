"""The keys of the probes that poll an SNMP agent."""

import re
import zlib
from collections.abc import Hashable, Iterator
from typing import Annotated, Self

from pydantic import AfterValidator, PlainValidator, model_validator

from monitor.common.mibs.model import SecondsTable, StatusTable, Table
from monitor.common.mibs.tables import CIRCUIT, TABLES
from monitor.config.parsing.values import (
    FilePath,
    NonEmptyText,
    Section,
    count,
    one_of,
    parse_non_empty,
    quote_value,
)
from monitor.config.sections.probes.common import (
    PATH_KEYS,
    CommonKeys,
    Host,
    KindKeys,
    Port,
    between,
)
from monitor.core.events import MAX_NAME_LENGTH, Direction

_OID = re.compile(r"\.?[01]\.[0-3]?[0-9](\.[0-9]{1,10}){1,126}")
_MAX_IF_INDEX = 2**31 - 1


def _check_oid(oid: str) -> str:
    if not _OID.fullmatch(oid):
        raise ValueError(
            f"{quote_value(oid)} is not an OID; write numbers, as in 1.3.6.1.2.1.2.2.1.17.3"
        )
    return oid.removeprefix(".")


def parse_interface(value: object) -> int | str:
    """Return a whole number as an ifIndex, and other text as a name."""
    try:
        index = count(-(2**63))(value)
    except ValueError:
        return parse_non_empty(value)
    if not 1 <= index <= _MAX_IF_INDEX:
        raise ValueError(
            f"{quote_value(value)} is out of range; write 1 to {_MAX_IF_INDEX}, or a name"
        )
    return index


AuthName = Annotated[
    str, PlainValidator(one_of("md5", "sha", "sha224", "sha256", "sha384", "sha512"))
]
PrivacyName = Annotated[
    str, PlainValidator(one_of("des", "aes", "aes192", "aes256", "aes192c", "aes256c"))
]


class AgentKeys(Section):
    """An SNMP agent and its credentials."""

    host: Host
    port: Port = 161
    community_file: FilePath | None = None
    community_env: NonEmptyText | None = None
    username: NonEmptyText | None = None
    context: NonEmptyText | None = None
    auth: AuthName = "sha"
    auth_key_file: FilePath | None = None
    auth_key_env: NonEmptyText | None = None
    privacy: PrivacyName = "aes"
    privacy_key_file: FilePath | None = None
    privacy_key_env: NonEmptyText | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = {key for key in self.model_fields_set if getattr(self, key) is not None}
        for name in ("community", "auth_key", "privacy_key"):
            if {f"{name}_file", f"{name}_env"} <= given:
                raise ValueError(f"has both {name}_file and {name}_env; remove one")
        has = {key.removesuffix("_file").removesuffix("_env") for key in given}
        if ("community" in has) == ("username" in has):
            raise ValueError(
                "needs community_file or community_env (v2c), or else username (v3); give just one"
            )
        for key, needs in (
            ("context", "username"),
            ("auth_key", "username"),
            ("auth", "auth_key"),
            ("privacy", "privacy_key"),
            ("privacy_key", "auth_key"),
        ):
            if key in has and needs not in has:
                fix = f"{needs}_file or {needs}_env" if needs.endswith("_key") else needs
                raise ValueError(f"has {key} but no {needs}; add {fix}")
        if len((self.username or "").encode()) > 32 or len((self.context or "").encode()) > 32:
            raise ValueError("has a username or context over 32 bytes; shorten it")  # RFC 3414, 5
        if "%" in self.host:
            # pysnmp drops the interface, and could then ask an agent on another link.
            raise ValueError(
                "cannot be read at a link-local address; give a routed address of the agent"
            )
        return self


class SnmpObject(AgentKeys):
    """An SNMP agent, and the row or the counter to read from it."""

    table: Annotated[str, PlainValidator(one_of(*TABLES))] = "interface"
    interface: Annotated[int | str, PlainValidator(parse_interface)] | None = None
    row: NonEmptyText | None = None
    dlci: Annotated[int, between(0, 2**23 - 1)] | None = None
    oid: Annotated[NonEmptyText, AfterValidator(_check_oid)] | None = None

    @model_validator(mode="after")
    def _check_selection(self) -> Self:
        if self.dlci is not None and self.table != "interface":
            raise ValueError(f"dlci does not apply to the table {self.table}; remove one")
        if key := self.mib_table.row_key:
            if self.interface is not None:
                raise ValueError(f"interface does not apply to the table {self.table}; use row")
            if self.row is None or key.normalized(self.row) is None:
                raise ValueError(f"needs the row of {self.table}; write it like row: {key.example}")
        elif self.row is not None:
            raise ValueError(f"row does not apply to the table {self.table}; check table")
        elif self.interface is None and self.dlci is not None:
            raise ValueError("has dlci but no interface; add interface")
        elif self.interface is None and self.oid is None:
            raise ValueError("does not say what to read; add interface, with a name or an ifIndex")
        return self

    @property
    def mib_table(self) -> Table:
        return TABLES[self.table] if self.dlci is None else CIRCUIT

    @property
    def selected(self) -> int | str | None:
        """The ifIndex, or the name of the interface or row."""
        key = self.mib_table.row_key
        return key.normalized(self.row or "") if key else self.interface

    def signal(self, name: str) -> str:
        """Return the signal for this object's `status` events, such as `BFD.ROW@HOST:PORT`."""
        circuit = "" if self.dlci is None else f".{self.dlci}"
        signal = f"{name}.{self.selected}{circuit}@{self.host}:{self.port}"
        if len(signal) <= MAX_NAME_LENGTH:
            return signal
        # The checksum keeps two long signals apart.
        return f"{signal[: MAX_NAME_LENGTH - 9]}~{zlib.crc32(ascii(signal).encode()):08x}"


class CounterPair(Section):
    sent: SnmpObject
    received: SnmpObject

    @model_validator(mode="after")
    def _check(self) -> Self:
        if {self.sent.table, self.received.table} != {"interface"}:
            raise ValueError("table applies only to snmp; for counters, give interface or oid")
        return self


class SnmpKeys(CommonKeys):
    snmp: SnmpObject | None = None
    counters: CounterPair | None = None
    direction: Annotated[Direction, PlainValidator(one_of("forward", "reverse"))] | None = None

    @model_validator(mode="after")
    def _check_snmp_keys(self) -> Self:
        if self.snmp and self.snmp.oid:
            raise ValueError(
                "oid applies only to counters; for a status, give interface, and dlci for a circuit"
            )
        return self


def _snmp_streams(probe: SnmpKeys) -> Iterator[Hashable]:
    if read := probe.snmp:
        table = read.mib_table
        if isinstance(table, StatusTable):
            yield "status", probe.direction, read.signal(table.signal)
        elif isinstance(table, SecondsTable):
            yield "ses", probe.direction
        else:
            yield ("loopback", probe.direction) if probe.direction else "loopback"


def _counters_streams(probe: SnmpKeys) -> Iterator[Hashable]:
    yield "frames", probe.direction


_KEYS = {*PATH_KEYS, "interval", "direction"}
SNMP_KINDS = {
    "snmp": KindKeys(_KEYS, _snmp_streams, default_interval=10),
    # Many agents refresh their counters only every few seconds, so the interval is long.
    "counters": KindKeys(_KEYS, _counters_streams, default_interval=60),
}
