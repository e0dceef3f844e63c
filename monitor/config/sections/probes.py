"""The `probes` and `probe` sections."""

import re
from collections.abc import Callable, Hashable, Iterator
from fractions import Fraction
from ipaddress import IPv6Address, ip_address
from pathlib import Path
from typing import Annotated, NamedTuple, Self, TypeAlias
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from monitor.common.endpoint import Endpoint
from monitor.config.parsing.values import (
    FilePath,
    Items,
    Name,
    NonEmptyText,
    Section,
    count,
    duration,
    one_of,
    parse_non_empty,
    quote_value,
)
from monitor.config.sections.credentials import TokenCredentials
from monitor.config.sections.http import split_address
from monitor.core.errors import UsageError
from monitor.core.events import MAX_NAME_LENGTH, Direction

_LABEL = re.compile(rb"[A-Za-z0-9_][A-Za-z0-9_-]*")
_TIMEOUT = re.compile(r"([0-9]{1,6}(?:\.[0-9]{1,6})?) ?(ms|s|)")
_SIZE = re.compile(r"([0-9]{1,15}) ?(?:([MG])(i?)B)?")
_OID = re.compile(r"\.?[01]\.[0-3]?[0-9](\.[0-9]{1,10}){1,126}")


def parse_host(value: object) -> str:
    host = parse_non_empty(value)
    try:
        address = ip_address(host)
    except ValueError:
        if _is_name(host):
            return host
        raise ValueError(
            f"{quote_value(host)} is not an IP address or a host name; "
            "write it without a port or brackets"
        ) from None
    if address.is_multicast or address.is_unspecified or host == "255.255.255.255":
        raise ValueError(f"{host} is not the address of one host; give the address of the far end")
    if isinstance(address, IPv6Address):
        if address.ipv4_mapped:
            raise ValueError(f"{host} is an IPv4 address; write {address.ipv4_mapped}")
        if address.is_link_local and not address.scope_id:
            raise ValueError(f"{host} is link-local; add the interface, as in {host}%eth0")
    return host


def _is_name(host: str) -> bool:
    try:
        labels = host.encode("idna").removesuffix(b".").split(b".")
    except UnicodeError:
        return False
    # A resolver would read 10.1 as 10.0.0.1.
    numeric = labels[-1].isdigit() or labels[-1].lower().startswith(b"0x")
    return len(host) <= 253 and not numeric and all(map(_LABEL.fullmatch, labels))


def _between(least: int, most: int) -> PlainValidator:
    def parse(value: object) -> int:
        number = count(least)(value)
        if number > most:
            raise ValueError(f"{quote_value(value)} is out of range; write {least} to {most}")
        return number

    return PlainValidator(parse)


def _parse_timeout(value: object) -> float:
    match = _TIMEOUT.fullmatch(str(value).strip())
    seconds = float(Fraction(match[1]) / (1000 if match[2] == "ms" else 1)) if match else 0
    if not 0.1 <= seconds <= 30:
        raise ValueError(f"{quote_value(value)} is not a valid timeout; write 100ms to 30s")
    return seconds


def _parse_size(value: object) -> int:
    match = _SIZE.fullmatch(str(value).strip())
    power = {None: 0, "M": 2, "G": 3}[match[2]] if match else 0
    size: int = int(match[1]) * (1024 if match[3] else 1000) ** power if match else 0
    if size < 10**6:
        raise ValueError(
            f"{quote_value(value)} is not a size of 1MB or more; write it like 256MB or 2GB"
        )
    return size


def _check_oid(oid: str) -> str:
    if not _OID.fullmatch(oid):
        raise ValueError(
            f"{quote_value(oid)} is not an OID; write numbers, as in 1.3.6.1.2.1.2.2.1.17.3"
        )
    return oid.removeprefix(".")


Host = Annotated[str, PlainValidator(parse_host)]
Port = Annotated[int, _between(1, 65535)]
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
    interface: Annotated[int, _between(1, 2**31 - 1)] | None = None
    dlci: Annotated[int, _between(0, 2**23 - 1)] | None = None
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


class Probe(Section):
    connection: Name | None = None
    ping: Host | None = None
    stamp: Host | None = None
    snmp: SnmpObject | None = None
    counters: CounterPair | None = None
    interval: Annotated[int, PlainValidator(duration(most=300))] | None = None
    rate: Annotated[int, _between(1, 50)] | None = None
    timeout: Annotated[float, PlainValidator(_parse_timeout)] = 2.0
    family: Annotated[str, PlainValidator(one_of("ipv4", "ipv6"))] | None = None
    port: Port = 862  # RFC 8762, 4.1
    source_port: Port | None = None
    reflector: Annotated[str, PlainValidator(one_of("auto", "stateful", "stateless"))] = "auto"
    direction: Annotated[Direction, PlainValidator(one_of("forward", "reverse"))] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(bool(getattr(self, kind)) for kind in KIND_KEYS) != 1:
            *others, last = KIND_KEYS
            raise ValueError(f"needs exactly one of {', '.join(others)} and {last}")
        given = {key for key in self.model_fields_set if getattr(self, key) is not None}
        if stray := given - KIND_KEYS[self.kind].keys - {self.kind, "connection", "timeout"}:
            raise ValueError(f"{min(stray)} does not apply to {self.kind}; remove it")
        if self.interval and self.rate:
            raise ValueError("has both interval and rate; remove one (rate measures packet loss)")
        if not 0 < len(self.name) <= MAX_NAME_LENGTH:
            raise ValueError("needs the name of the connection that it measures; add connection")
        if self.snmp and self.snmp.oid:
            raise ValueError(
                "oid applies only to counters; for a status, give interface, and dlci for a circuit"
            )
        is_ipv6 = ":" in self.host
        if self.family and not _is_name(self.host) and is_ipv6 != (self.family == "ipv6"):
            raise ValueError(f"{self.host} is not an {self.family} address; remove family")
        return self

    @property
    def kind(self) -> str:
        """The key that selects the kind of probe, such as `ping`."""
        return next(kind for kind in KIND_KEYS if getattr(self, kind))

    @property
    def host(self) -> str:
        """The host that test packets are sent to. Empty for a kind that sends none."""
        return getattr(self, self.kind) if KIND_KEYS[self.kind].value_is_host else ""

    @property
    def name(self) -> str:
        """The name of the measured connection."""
        return self.connection or self.host

    @property
    def seconds(self) -> int:
        """The interval between two events, in seconds."""
        return self.interval or KIND_KEYS[self.kind].default_interval


class KindKeys(NamedTuple):
    """How one kind of probe is configured."""

    # The keys that it accepts besides its own name, `connection` and `timeout`.
    keys: set[str]
    # Identifies each stream that a probe's events go to, within its connection.
    # Two probes may not share a stream, because their events would be mixed.
    streams: Callable[[Probe], Iterator[Hashable]]
    # Whether the kind's own key names the far end, which is then the default connection name.
    value_is_host: bool = False
    default_interval: int = 1


def _ping_streams(probe: Probe) -> Iterator[Hashable]:
    yield "loopback"
    if probe.rate:
        yield "frames", None


def _stamp_streams(probe: Probe) -> Iterator[Hashable]:
    yield "loopback"
    yield from (("frames", direction) for direction in (None, "forward", "reverse"))


def _snmp_streams(probe: Probe) -> Iterator[Hashable]:
    if read := probe.snmp:
        yield "status", probe.direction, read.host, read.port, read.interface, read.dlci


def _counters_streams(probe: Probe) -> Iterator[Hashable]:
    yield "frames", probe.direction


# Each name here is also a field of `Probe`, and a key of `monitor.probes.kinds.KINDS`.
KIND_KEYS = {
    "ping": KindKeys({"interval", "rate", "family"}, _ping_streams, value_is_host=True),
    "stamp": KindKeys(
        {"rate", "family", "port", "source_port", "reflector"}, _stamp_streams, value_is_host=True
    ),
    "snmp": KindKeys({"interval", "direction"}, _snmp_streams, default_interval=10),
    # Many agents refresh their counters only every few seconds, so the interval is long.
    "counters": KindKeys({"interval", "direction"}, _counters_streams, default_interval=60),
}


def check_distinct(probes: tuple[Probe, ...]) -> tuple[Probe, ...]:
    """Refuse two probes that share a stream or a source port."""
    used: set[Hashable] = set()
    for probe in probes:
        streams = {(probe.name, stream) for stream in KIND_KEYS[probe.kind].streams(probe)}
        if not used.isdisjoint(streams):
            raise ValueError(
                f"two probes measure the same thing for {quote_value(probe.name)}; "
                "give one of them another connection"
            )
        if probe.source_port in used:
            raise ValueError(f"two probes have source_port {probe.source_port}; change one")
        used |= streams | ({probe.source_port} if probe.source_port else set())
    return probes


Probes: TypeAlias = Annotated[Items[Probe], AfterValidator(check_distinct)]


def _check_url(url: str) -> str:
    try:
        parts = urlsplit(url)
    except ValueError:
        raise ValueError("is not a URL; write it like mqtt://HOST or http://HOST:9827") from None
    try:
        # Remove the user name and password, because an error message would show them.
        Endpoint(parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl())
    except UsageError as error:
        raise ValueError(str(error)) from None
    return url


def _check_topic(topic: str) -> str:
    if set(topic) & set("+#") or not topic.isprintable() or len(topic) > 1000:
        raise ValueError(
            f"{quote_value(topic)} cannot be published to; write one like availmon/events/a"
        )
    return topic


def _check_listen(text: str) -> str:
    split_address(text)
    return text


class ProbeSection(TokenCredentials):
    """Where `availmon probe` sends its events."""

    url: Annotated[NonEmptyText, AfterValidator(_check_url)] | None = Field(
        default=None, repr=False
    )
    topic: Annotated[NonEmptyText, AfterValidator(_check_topic)] = "availmon/events/probe"
    ca_file: FilePath | None = None
    spool: FilePath = Path("availmon-spool")
    spool_size: Annotated[int, PlainValidator(_parse_size)] = 256 * 10**6
    listen: Annotated[NonEmptyText, AfterValidator(_check_listen)] | None = None
