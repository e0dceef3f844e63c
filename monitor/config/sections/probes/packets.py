"""The keys of the probes that send test packets."""

import re
from collections.abc import Hashable, Iterator
from typing import Annotated, Self

from pydantic import PlainValidator, model_validator

from monitor.config.parsing.values import one_of, parse_flag, quote_value
from monitor.config.sections.probes.common import (
    PATH_KEYS,
    CommonKeys,
    Host,
    KindKeys,
    Port,
    between,
    is_host_name,
    parse_host,
)

_HOST_AND_PORT = re.compile(r"(?:\[(.+)\]|([^:\[\]]+)):([0-9]{1,5})")
# The size is that of the ICMP data or the UDP payload. A ping needs 16 bytes to match its reply.
_MIN_PING_SIZE, _MIN_STAMP_SIZE, _MAX_SIZE = 16, 44, 65507


def _split_host_and_port(value: object) -> tuple[str, int]:
    match = _HOST_AND_PORT.fullmatch(value) if isinstance(value, str) else None
    if not match or not 1 <= int(match[3]) <= 65535:
        raise ValueError(
            f"{quote_value(value)} is not a host and a port; "
            'write it like 192.0.2.1:443, or "[2001:db8::1]:443" with the quotes'
        )
    return parse_host(match[1] or match[2]), int(match[3])


def _parse_host_and_port(value: object) -> str:
    _split_host_and_port(value)
    return str(value)


class PacketKeys(CommonKeys):
    ping: Host | None = None
    stamp: Host | None = None
    tcp: Annotated[str, PlainValidator(_parse_host_and_port)] | None = None
    size: Annotated[int, between(_MIN_PING_SIZE, _MAX_SIZE)] | None = None
    dont_fragment: Annotated[bool, PlainValidator(parse_flag)] | None = None
    rate: Annotated[int, between(1, 50)] | None = None
    family: Annotated[str, PlainValidator(one_of("ipv4", "ipv6"))] | None = None
    port: Port = 862  # RFC 8762, 4.1
    source_port: Port | None = None
    reflector: Annotated[str, PlainValidator(one_of("auto", "stateful", "stateless"))] = "auto"

    @model_validator(mode="after")
    def _check_packet_keys(self) -> Self:
        if self.interval and self.rate:
            raise ValueError("has both interval and rate; remove one (rate measures packet loss)")
        if self.stamp and self.size and self.size < _MIN_STAMP_SIZE:
            raise ValueError(f"a STAMP packet has at least {_MIN_STAMP_SIZE} bytes; raise size")
        host, _ = self.far_end
        address = host if host and not is_host_name(host) else None
        for each in filter(None, (address, self.source)):
            if self.family and (":" in each) != (self.family == "ipv6"):
                raise ValueError(f"{each} is not an {self.family} address; remove family")
        if address and self.source and (":" in address) != (":" in self.source):
            raise ValueError(
                f"source {self.source} cannot reach {address}; give two IPv4 or two IPv6 addresses"
            )
        if self.interface and host.partition("%")[2] not in ("", self.interface):
            raise ValueError(f"{host} already names another interface; remove interface")
        return self

    @property
    def far_end(self) -> tuple[str, int]:
        """The host and the port that test packets are sent to. The port of a ping is 0."""
        if self.tcp:
            return _split_host_and_port(self.tcp)
        return (self.stamp, self.port) if self.stamp else (self.ping or "", 0)

    def shares_source_port_with(self, other: "PacketKeys") -> bool:
        pairs = (self.source, other.source), (self.interface, other.interface)
        is_apart = any(own and others and own != others for own, others in pairs)
        return self.source_port == other.source_port and not is_apart


def _ping_streams(probe: PacketKeys) -> Iterator[Hashable]:
    yield "loopback"
    if probe.rate:
        yield "frames", None


def _stamp_streams(probe: PacketKeys) -> Iterator[Hashable]:
    yield "loopback"
    yield from (("frames", direction) for direction in (None, "forward", "reverse"))


_DATAGRAM_KEYS = {*PATH_KEYS, "rate", "family", "size", "dont_fragment"}
PACKET_KINDS = {
    "ping": KindKeys({*_DATAGRAM_KEYS, "interval"}, _ping_streams, value_is_host=True),
    "stamp": KindKeys(
        {*_DATAGRAM_KEYS, "port", "source_port", "reflector"}, _stamp_streams, value_is_host=True
    ),
    "tcp": KindKeys({*PATH_KEYS, "interval", "family"}, _ping_streams, value_is_host=True),
}
