"""The keys and values that several kinds of probe share."""

import re
from collections.abc import Callable, Hashable, Iterator
from fractions import Fraction
from ipaddress import IPv6Address, ip_address
from typing import Annotated, Any, NamedTuple

from pydantic import PlainValidator

from monitor.config.parsing.values import (
    Name,
    Section,
    count,
    duration,
    parse_non_empty,
    quote_value,
)

_LABEL = re.compile(rb"[A-Za-z0-9_][A-Za-z0-9_-]*")
_TIMEOUT = re.compile(r"([0-9]{1,6}(?:\.[0-9]{1,6})?) ?(ms|s|)")
# The names of RFC 2474 (class selectors), RFC 2597 (assured forwarding) and RFC 3246.
_DSCP_NAMES = {
    **{f"cs{number}": 8 * number for number in range(8)},
    **{f"af{queue}{drop}": 8 * queue + 2 * drop for queue in range(1, 5) for drop in range(1, 4)},
    "ef": 46,
}
_MAX_INTERFACE_NAME_BYTES = 15
MAX_INTERVAL = 300
# The keys of `CommonKeys` that select the path and the class of a probe's packets.
PATH_KEYS = {"source", "interface", "dscp"}


def parse_host(value: object) -> str:
    host = parse_non_empty(value)
    try:
        address = ip_address(host)
    except ValueError:
        if is_host_name(host):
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


def is_host_name(host: str) -> bool:
    try:
        labels = host.encode("idna").removesuffix(b".").split(b".")
    except UnicodeError:
        return False
    # A resolver would read 10.1 as 10.0.0.1.
    numeric = labels[-1].isdigit() or labels[-1].lower().startswith(b"0x")
    return len(host) <= 253 and not numeric and all(map(_LABEL.fullmatch, labels))


def between(least: int, most: int) -> PlainValidator:
    def parse(value: object) -> int:
        number = count(least)(value)
        if number > most:
            raise ValueError(f"{quote_value(value)} is out of range; write {least} to {most}")
        return number

    return PlainValidator(parse)


def parse_timeout(value: object) -> float:
    match = _TIMEOUT.fullmatch(str(value).strip())
    seconds = float(Fraction(match[1]) / (1000 if match[2] == "ms" else 1)) if match else 0
    if not 0.1 <= seconds <= 30:
        raise ValueError(f"{quote_value(value)} is not a valid timeout; write 100ms to 30s")
    return seconds


def _parse_source(value: object) -> str:
    try:
        address = ip_address(parse_non_empty(value))
    except ValueError:
        raise ValueError(
            f"{quote_value(value)} is not an IP address; give an address of this host, "
            "or give the name of an interface as interface"
        ) from None
    if "%" in str(address) or (address.version == 6 and address.is_link_local):
        raise ValueError(f"{address} is link-local or names an interface; use the key interface")
    if address.is_multicast or address.is_unspecified or str(address) == "255.255.255.255":
        raise ValueError(f"{address} is not the address of one host; give an address of this host")
    return parse_host(str(address))


def _parse_interface(value: object) -> str:
    name = parse_non_empty(value)
    is_valid = name.isprintable() and not set(name) & set(" /:") and not name.isdigit()
    if not is_valid or len(name.encode()) > _MAX_INTERFACE_NAME_BYTES:
        raise ValueError(
            f"{quote_value(value)} is not the name of an interface or VRF of this host; "
            "write it as `ip link` shows it, such as eth0"
        )
    return name


def _parse_dscp(value: object) -> int:
    text = str(value).lower()
    number = int(text) if re.fullmatch("[0-9]{1,2}", text) else _DSCP_NAMES.get(text)
    if number is None or number > 63:
        raise ValueError(
            f"{quote_value(value)} is not a DSCP; write 0 to 63, or a name such as ef, af41 or cs6"
        )
    return number


Host = Annotated[str, PlainValidator(parse_host)]
Port = Annotated[int, between(1, 65535)]


class CommonKeys(Section):
    """The base class of each kind's keys."""

    connection: Name | None = None
    interval: Annotated[int, PlainValidator(duration(most=MAX_INTERVAL))] | None = None
    timeout: Annotated[float, PlainValidator(parse_timeout)] = 2.0
    source: Annotated[str, PlainValidator(_parse_source)] | None = None
    interface: Annotated[str, PlainValidator(_parse_interface)] | None = None
    dscp: Annotated[int, PlainValidator(_parse_dscp)] | None = None


class KindKeys(NamedTuple):
    """How one kind of probe is configured."""

    # The keys that it accepts besides its own name, `connection` and `timeout`.
    keys: set[str]
    # Identifies each stream that a probe's events go to, within its connection.
    # Two probes may not share a stream, because their events would be mixed.
    streams: Callable[[Any], Iterator[Hashable]]
    # Whether the kind's own key names the far end, which is then the default connection name.
    value_is_host: bool = False
    default_interval: int = 1
