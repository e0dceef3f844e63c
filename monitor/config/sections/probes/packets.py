"""The keys of the probes that send test packets."""

from collections.abc import Hashable, Iterator
from typing import Annotated, Self

from pydantic import PlainValidator, model_validator

from monitor.config.parsing.values import (
    one_of,
)
from monitor.config.sections.probes.common import (
    CommonKeys,
    Host,
    KindKeys,
    Port,
    between,
    is_host_name,
)


class PacketKeys(CommonKeys):
    ping: Host | None = None
    stamp: Host | None = None
    rate: Annotated[int, between(1, 50)] | None = None
    family: Annotated[str, PlainValidator(one_of("ipv4", "ipv6"))] | None = None
    port: Port = 862  # RFC 8762, 4.1
    source_port: Port | None = None
    reflector: Annotated[str, PlainValidator(one_of("auto", "stateful", "stateless"))] = "auto"

    @model_validator(mode="after")
    def _check_packet_keys(self) -> Self:
        if self.interval and self.rate:
            raise ValueError("has both interval and rate; remove one (rate measures packet loss)")
        host = self.ping or self.stamp
        if (
            host
            and self.family
            and not is_host_name(host)
            and (":" in host) != (self.family == "ipv6")
        ):
            raise ValueError(f"{host} is not an {self.family} address; remove family")
        return self


def _ping_streams(probe: PacketKeys) -> Iterator[Hashable]:
    yield "loopback"
    if probe.rate:
        yield "frames", None


def _stamp_streams(probe: PacketKeys) -> Iterator[Hashable]:
    yield "loopback"
    yield from (("frames", direction) for direction in (None, "forward", "reverse"))


PACKET_KINDS = {
    "ping": KindKeys({"interval", "rate", "family"}, _ping_streams, value_is_host=True),
    "stamp": KindKeys(
        {"rate", "family", "port", "source_port", "reflector"}, _stamp_streams, value_is_host=True
    ),
}
