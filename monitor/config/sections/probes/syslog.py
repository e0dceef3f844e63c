"""The keys of the probes that listen for syslog messages."""

import math
from collections.abc import Hashable, Iterable, Iterator
from ipaddress import IPv6Address, ip_address
from typing import Annotated, Self, TypeVar

from pydantic import AfterValidator, PlainValidator, model_validator

from monitor.common.mibs.model import StatusTable
from monitor.config.parsing.values import (
    Items,
    Name,
    NonEmptyText,
    Section,
    duration,
    parse_non_empty,
    quote_value,
)
from monitor.config.sections.http import split_address
from monitor.config.sections.probes.common import KindKeys, between
from monitor.config.sections.probes.snmp import SNMP_KINDS, SnmpKeys, SnmpObject
from monitor.config.sections.schedule import ZoneName
from monitor.core.events import MAX_SECONDS

# For each key that selects built-in patterns, the signal of the SNMP poll of the same state.
_SIGNALS = {"interface": "ifOperStatus", "bfd": "BFD", "cfm": "CFM"}


def canonical(text: str) -> str:
    """Return one spelling for all ways to write a name or an address."""
    try:
        return str(ip_address(text)) if ":" in text else text.casefold()
    except ValueError:
        return text.casefold()


def _parse_sender(value: object) -> str:
    try:
        address = ip_address(parse_non_empty(value).partition("%")[0])
    except ValueError:
        raise ValueError(
            f"{quote_value(value)} is not an IP address; give the source address of the device"
        ) from None
    if address.is_unspecified or address.is_multicast:
        raise ValueError(f"{address} is not the address of one host; list each sender")
    return str((isinstance(address, IPv6Address) and address.ipv4_mapped) or address)


def _parse_listen(value: object) -> str:
    host, port = split_address(parse_non_empty(value))
    try:
        address = ip_address(host)
    except ValueError:
        raise ValueError(
            f"{quote_value(host)} is not an IP address; give one of this host"
        ) from None
    if not port:
        raise ValueError("has port 0; give the port that the devices send to, such as 514")
    return f"[{address}]:{port}" if address.version == 6 else f"{address}:{port}"


def _check_bfd(text: str) -> str:
    if not text.isdecimal():
        try:
            ip_address(text)
        except ValueError:
            raise ValueError(
                f"{quote_value(text)} is not a BFD session; "
                "give the peer's address, or the local discriminator"
            ) from None
    return text


def _check_pattern(pattern: str) -> str:
    if not pattern.replace("*", "").strip():
        raise ValueError("would match every message; add words of the message")
    if pattern.startswith("^") or any(part in pattern for part in (".*", ".+", "\\")):
        raise ValueError(
            "looks like a regular expression; write the words of the message, and * for any text"
        )
    return pattern


Patterns = Items[Annotated[Name, AfterValidator(_check_pattern)]]


class SyslogSource(Section):
    """Where the messages come from, and which of them are about the connection."""

    listen: Annotated[str, PlainValidator(_parse_listen)]
    sender: Annotated[
        Items[Annotated[str, PlainValidator(_parse_sender)]],
        AfterValidator(lambda senders: tuple(dict.fromkeys(senders))),
    ]
    hostname: NonEmptyText | None = None
    timezone: ZoneName | None = None
    interface: NonEmptyText | None = None
    bfd: Annotated[NonEmptyText, AfterValidator(_check_bfd)] | None = None
    cfm: NonEmptyText | None = None
    mep: Annotated[int, between(1, 8191)] | None = None
    up: Patterns = ()
    down: Patterns = ()
    signal: Name | None = None
    valid_for: Annotated[int, PlainValidator(duration(most=MAX_SECONDS))] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        selectors = [key for key in _SIGNALS if getattr(self, key)]
        if not self.sender:
            raise ValueError("has no sender; list the addresses that the device sends from")
        if len(selectors) > 1:
            raise ValueError(f"has both {' and '.join(selectors[:2])}; use one probe for each")
        if not (selectors or self.down):
            raise ValueError("does not say what to follow; add interface, bfd, cfm, or up and down")
        if self.mep and not self.cfm:
            raise ValueError("has mep but no cfm; add cfm, with the name of the association")
        return self

    @property
    def folded_hostname(self) -> str:
        return (self.hostname or "").casefold()

    @property
    def subject(self) -> tuple[str, str, str | None] | None:
        """The key that selects built-in patterns, its value, and the MEP."""
        for key in _SIGNALS:
            if value := getattr(self, key):
                return key, canonical(value), str(self.mep) if self.mep else None
        return None

    @property
    def stream_signal(self) -> str:
        return self.signal or (_SIGNALS[self.subject[0]] if self.subject else "syslog")


def _check_listeners(sources: Iterable[SyslogSource]) -> None:
    """Refuse two addresses that cannot be bound at the same time."""
    addresses = {split_address(source.listen) for source in sources}
    for host, port in sorted(addresses):
        for wildcard in {"::"} if ":" in host else {"::", "0.0.0.0"}:
            if host != wildcard and (wildcard, port) in addresses:
                raise ValueError(
                    f"syslog.listen has both {host} and {wildcard} on port {port}; use one of them"
                )


class SyslogKeys(SnmpKeys):
    syslog: SyslogSource | None = None


P = TypeVar("P", bound=SyslogKeys)


def paired_with_polls(probes: tuple[P, ...]) -> tuple[P, ...]:
    """Give each syslog probe its poll's stream, and a status that holds until the next poll."""
    _check_listeners(probe.syslog for probe in probes if probe.syslog)
    polls: dict[Hashable, list[SnmpKeys]] = {}
    for probe in probes:
        if probe.snmp:
            polls.setdefault((probe.connection, probe.direction), []).append(probe)
    paired, streams = list(probes), set()
    for index, probe in enumerate(probes):
        if probe.syslog:
            name, place = quote_value(probe.connection), (probe.connection, probe.direction)
            source = _paired(probe.syslog, name, polls.get(place, []))
            if (place, source.stream_signal) in streams:
                raise ValueError(
                    f"two syslog probes write {source.stream_signal} for {name}; "
                    "give one of them another signal or connection"
                )
            streams.add((place, source.stream_signal))
            paired[index] = probe.model_copy(update={"syslog": source})
    return tuple(paired)


def _polled_signal(snmp: SnmpObject) -> str:
    table = snmp.mib_table
    return snmp.signal(table.signal) if isinstance(table, StatusTable) else ""


def _names_same_row(source: SyslogSource, snmp: SnmpObject) -> bool:
    row = canonical(str(snmp.selected))
    if source.cfm:
        # The row is DOMAIN/ASSOCIATION/MEP/REMOTE-MEP.
        has_mep = not source.mep or row.endswith(f"/{source.mep}")
        return has_mep and f"/{canonical(source.cfm)}/" in row
    return row == canonical(source.interface or source.bfd or "")


def _paired(source: SyslogSource, name: str, polls: list[SnmpKeys]) -> SyslogSource:
    wanted = source.stream_signal
    # A poll's signal adds the row and the agent, as in ifOperStatus.3@192.0.2.1:161.
    found = [
        (poll, poll.snmp)
        for poll in polls
        if poll.snmp and f"{_polled_signal(poll.snmp)}.".startswith(f"{wanted}.")
    ]
    if len(found) > 1:
        device = {*source.sender, source.folded_hostname}
        found = [each for each in found if canonical(each[1].host) in device] or found
    same_row = [each for each in found if _names_same_row(source, each[1])]
    # Messages and MIBs may spell a port differently. But another address is another BFD session.
    if same_row or (source.bfd and not source.bfd.isdecimal() and not source.signal):
        found = same_row
    if len(found) > 1:
        signals = " or ".join(_polled_signal(snmp) for _, snmp in found)
        raise ValueError(f"several probes poll {wanted} for {name}; set syslog.signal to {signals}")
    if found:
        poll, snmp = found[0]
        # This covers the second try of the next poll.
        interval = poll.interval or SNMP_KINDS["snmp"].default_interval
        valid_for = source.valid_for or interval + math.ceil(poll.timeout) + 1
        return source.model_copy(update={"signal": _polled_signal(snmp), "valid_for": valid_for})
    if not source.valid_for:
        raise ValueError(
            f"nothing polls {wanted} for {name}, so a lost syslog message would go unnoticed; "
            "add an SNMP probe with the same connection and direction, "
            "or set syslog.valid_for to how long a message's status may hold"
        )
    return source


def _syslog_streams(probe: SyslogKeys) -> Iterator[Hashable]:
    # The signal is known only after pairing, so `paired_with_polls` checks the streams.
    yield "syslog", probe.direction, probe.syslog


SYSLOG_KINDS = {"syslog": KindKeys({"direction"}, _syslog_streams)}
