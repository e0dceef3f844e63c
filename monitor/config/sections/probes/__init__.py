"""The `probes` section. Each group of kinds has its keys in a module of this package."""

from collections.abc import Hashable
from typing import Annotated, Self, TypeAlias

from pydantic import AfterValidator, model_validator

from monitor.config.parsing.values import Items, quote_value
from monitor.config.sections.probes.common import KindKeys
from monitor.config.sections.probes.packets import PACKET_KINDS, PacketKeys
from monitor.config.sections.probes.snmp import SNMP_KINDS, SnmpKeys
from monitor.config.sections.probes.syslog import SYSLOG_KINDS, SyslogKeys, paired_with_polls
from monitor.core.events import MAX_NAME_LENGTH

# Each name here is also a field of `Probe`, and a key of `monitor.probes.kinds.KINDS`.
KIND_KEYS: dict[str, KindKeys] = {
    **PACKET_KINDS,
    **SNMP_KINDS,
    **SYSLOG_KINDS,
}


class Probe(SyslogKeys, SnmpKeys, PacketKeys):
    """One entry under `probes`. It has the keys of all kinds, and may set those of one kind."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(bool(getattr(self, kind)) for kind in KIND_KEYS) != 1:
            *others, last = KIND_KEYS
            raise ValueError(f"needs exactly one of {', '.join(others)} and {last}")
        given = {key for key in self.model_fields_set if getattr(self, key) is not None}
        if stray := given - KIND_KEYS[self.kind].keys - {self.kind, "connection", "timeout"}:
            raise ValueError(f"{min(stray)} does not apply to {self.kind}; remove it")
        if not 0 < len(self.name) <= MAX_NAME_LENGTH:
            raise ValueError("needs the name of the connection that it measures; add connection")
        return self

    @property
    def kind(self) -> str:
        """The key that selects the kind of probe, such as `ping`."""
        return next(kind for kind in KIND_KEYS if getattr(self, kind))

    @property
    def host(self) -> str:
        """The far end as it is written. Empty for a kind that sends no test packets."""
        return getattr(self, self.kind) if KIND_KEYS[self.kind].value_is_host else ""

    @property
    def name(self) -> str:
        """The name of the measured connection."""
        return self.connection or self.host

    @property
    def seconds(self) -> int:
        """The interval between two events, in seconds."""
        of_table = self.snmp.mib_table.default_interval if self.snmp else None
        return self.interval or of_table or KIND_KEYS[self.kind].default_interval


def check_distinct(probes: tuple[Probe, ...]) -> tuple[Probe, ...]:
    """Refuse two probes that share a stream or a source port."""
    used: set[Hashable] = set()
    by_source_port: dict[int, list[Probe]] = {}
    for probe in probes:
        streams = {(probe.name, stream) for stream in KIND_KEYS[probe.kind].streams(probe)}
        if not used.isdisjoint(streams):
            raise ValueError(
                f"two probes measure the same thing for {quote_value(probe.name)}; "
                "give one of them another connection"
            )
        used |= streams
        if probe.source_port:
            others = by_source_port.setdefault(probe.source_port, [])
            if any(map(probe.shares_source_port_with, others)):
                raise ValueError(f"two probes have source_port {probe.source_port}; change one")
            others.append(probe)
    return probes


def check_probes(probes: tuple[Probe, ...]) -> tuple[Probe, ...]:
    """Check the probes together, and return them with each syslog probe paired with its poll."""
    check_distinct(probes)
    if not any(probe.syslog for probe in probes):
        return probes
    return paired_with_polls(probes)


Probes: TypeAlias = Annotated[Items[Probe], AfterValidator(check_probes)]
