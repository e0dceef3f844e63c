"""The keys of the probes that poll an SNMP agent."""

import re
from collections.abc import Hashable, Iterator
from typing import Annotated, Self

from pydantic import AfterValidator, PlainValidator, model_validator

from monitor.config.parsing.values import (
    FilePath,
    NonEmptyText,
    Section,
    one_of,
    quote_value,
)
from monitor.config.sections.probes.common import CommonKeys, Host, KindKeys, Port, between
from monitor.core.events import Direction

_OID = re.compile(r"\.?[01]\.[0-3]?[0-9](\.[0-9]{1,10}){1,126}")


def _check_oid(oid: str) -> str:
    if not _OID.fullmatch(oid):
        raise ValueError(
            f"{quote_value(oid)} is not an OID; write numbers, as in 1.3.6.1.2.1.2.2.1.17.3"
        )
    return oid.removeprefix(".")


AuthName = Annotated[
    str, PlainValidator(one_of("md5", "sha", "sha224", "sha256", "sha384", "sha512"))
]
PrivacyName = Annotated[
    str, PlainValidator(one_of("des", "aes", "aes192", "aes256", "aes192c", "aes256c"))
]


class SnmpObject(Section):
    """An SNMP agent, its credentials, and the interface or circuit to read."""

    host: Host
    port: Port = 161
    interface: Annotated[int, between(1, 2**31 - 1)] | None = None
    dlci: Annotated[int, between(0, 2**23 - 1)] | None = None
    oid: Annotated[NonEmptyText, AfterValidator(_check_oid)] | None = None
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
            ("dlci", "interface"),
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
        if not has & {"interface", "oid"}:
            raise ValueError("does not say what to read; add interface, with the ifIndex")
        return self


class CounterPair(Section):
    sent: SnmpObject
    received: SnmpObject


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
        yield "status", probe.direction, read.host, read.port, read.interface, read.dlci


def _counters_streams(probe: SnmpKeys) -> Iterator[Hashable]:
    yield "frames", probe.direction


SNMP_KINDS = {
    "snmp": KindKeys({"interval", "direction"}, _snmp_streams, default_interval=10),
    # Many agents refresh their counters only every few seconds, so the interval is long.
    "counters": KindKeys({"interval", "direction"}, _counters_streams, default_interval=60),
}
