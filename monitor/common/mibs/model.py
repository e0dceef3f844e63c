"""The three forms of SNMP table, and how their rows are named.

A *column* is an OID in which `{}` stands for the row's index.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from ipaddress import ip_address
from typing import NamedTuple, TypeAlias

Index: TypeAlias = tuple[int, ...]

_MAX_TEXT_BYTES = 255  # RFC 2579, DisplayString


def oid_of(column: str, index: Index) -> str:
    return column.format(".".join(map(str, index)))


def as_text(octets: bytes) -> str:
    """Return the text, or hexadecimal digits if it is not printable UTF-8."""
    octets = octets[:_MAX_TEXT_BYTES]
    # Some agents end their text with a NUL.
    text = octets.removesuffix(b"\0").decode(errors="surrogateescape")
    return text.strip() if text.isprintable() else f"0x{octets.hex()}"


def as_address(octets: bytes) -> str:
    """Return an InetAddress (RFC 4001) without its zone, or "" if it is not an IP address."""
    size = {4: 4, 8: 4, 16: 16, 20: 16}.get(len(octets))
    return str(ip_address(octets[:size])) if size else ""


def texts_in(index: Index) -> list[str]:
    """Return the texts of an index in which each text is its length followed by its bytes."""
    texts = []
    while index:
        octets, rest = index[1 : 1 + index[0]], index[1 + index[0] :]
        if len(octets) != index[0] or max(octets, default=0) > 255:
            return []
        texts.append(as_text(bytes(octets)))
        index = rest
    return texts


class Label(NamedTuple):
    """A column with a part of a row's name."""

    column: str
    to_text: Callable[[bytes], str] = as_text
    # For a column of a parent table: how many numbers of the row's index it uses.
    index_length: int | None = None


class Naming(NamedTuple):
    """A row's name is its labels and then the parts from its index, joined with `/`."""

    # A column that every row has.
    listed_by: str
    labels: tuple[Label, ...] = ()
    from_index: Callable[[Index], list[str]] = lambda index: []


def named_by(column: str, to_text: Callable[[bytes], str] = as_text) -> Naming:
    return Naming(column, (Label(column, to_text),))


class RowKey(NamedTuple):
    """What the configuration key `row` holds."""

    pattern: str
    example: str
    normalize: Callable[[str], str] = str

    def normalized(self, text: str) -> str | None:
        """Return the name as the agent's rows would have it, or None if no row can have it."""
        try:
            return self.normalize(text) if re.fullmatch(self.pattern, text) else None
        except ValueError:
            return None


@dataclass(frozen=True, kw_only=True, eq=False)
class Table(ABC):
    # `availmon discover` puts this into connection names. Of tables with the same subject, it uses
    # only the first that has a row.
    subject: str
    # The first of these that gives the configured name is used.
    namings: tuple[Naming, ...]
    # None if the key `interface` selects the row.
    row_key: RowKey | None = None
    # A column with text for people.
    description: str | None = None
    # If it differs from the default of `snmp` probes.
    default_interval: int | None = None

    @property
    @abstractmethod
    def main_column(self) -> str:
        """A column without which a row gives no evidence."""


class Alarm(NamedTuple):
    """A further column that is an outage cause of its own."""

    signal: str
    column: str
    values: frozenset[int]
    # Whether it counts while the status is up, or while the status is down.
    while_up: bool


@dataclass(frozen=True, kw_only=True, eq=False)
class StatusTable(Table):
    """A state that is up or down. It gives `status` events."""

    signal: str
    status: str
    # Other values are unknown time.
    is_up: Mapping[int, bool]
    # The sysUpTime at which the row last went up, and last went down. It may be the same column.
    went_up: str
    went_down: str
    times_up: str | None = None
    alarms: tuple[Alarm, ...] = ()

    @property
    def main_column(self) -> str:
        return self.status


@dataclass(frozen=True, kw_only=True, eq=False)
class PacketStatistics:
    """The columns that describe the packets of a test. Times have the unit of the table's `rtt`."""

    # They exist only if all these columns have these values.
    only_if: Mapping[str, int] = field(default_factory=dict)
    # Each count is the sum of its columns. Without them, the table's own counts apply.
    received: tuple[str, ...] = ()
    lost: tuple[str, ...] = ()
    # A sum of round-trip times and their number, if they are more exact than the table's `rtt`.
    rtt_sum: tuple[str, str] | None = None
    rtt_min: str
    rtt_max: str
    # Each mean of jitter values, with the number of those values if there are several means.
    jitter: tuple[tuple[str, str | None], ...]

    @property
    def columns(self) -> list[str | None]:
        jitter = (column for pair in self.jitter for column in pair)
        times = (*(self.rtt_sum or ()), self.rtt_min, self.rtt_max)
        return [*self.received, *self.lost, *times, *jitter]


@dataclass(frozen=True, kw_only=True, eq=False)
class ResultTable(Table):
    """The results of a test that the device repeats. It gives `loopback` events."""

    # It changes with each result. If it is in TimeTicks, it also gives the result's time.
    finished: str
    outcome: str
    # Other values are unknown time. Without this, `outcome` is the number of replies to `sent`.
    is_ok: Mapping[int, bool] | None = None
    sent: str | None = None
    rtt: str
    rtt_units_per_ms: int = 1
    # If all these columns have these values, `rtt` is in microseconds.
    microseconds_if: Mapping[str, int] = field(default_factory=dict)
    # If one of these columns has one of its values, a result stands for several packets.
    several_packets_if: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    statistics: PacketStatistics | None = None
    # The seconds between two tests.
    frequency: str
    # If `frequency` is the pause between two tests: their packets, and the seconds for each packet.
    duration: tuple[str, ...] = ()
    default_interval: int | None = 60
    # Whether `finished`, `outcome` and `rtt` have a row for each packet, with a serial number.
    has_history: bool = False

    @property
    def main_column(self) -> str:
        return self.finished


@dataclass(frozen=True, kw_only=True, eq=False)
class SecondsTable(Table):
    """Counts of UAS and SES in 15-minute intervals (RFC 3593). It gives `ses` events."""

    # These two may belong to a lower layer of the interface.
    elapsed: str
    intervals_kept: str
    uas: str
    ses: str
    # In these three, the interval's number follows the row's index.
    past_uas: str
    past_ses: str
    past_is_valid: str

    @property
    def main_column(self) -> str:
        return self.uas
