"""What an hour of outage costs (E.862 3.2 and Table B-1)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, Self, TypeVar

from monitor.core.intervals import Interval
from monitor.planning.erlang import erlang_b
from monitor.planning.profiles import ALL_DAY, DayProfile, Hours, mean_share
from monitor.planning.ranges import HOUR, check_range


class TrafficValue(NamedTuple):
    """The value of a lost erlang-hour, c(P), where P is the congestion.

    Table B-1 has one value for P = 1 (`total`) and one for P below 0.5 (`partial`).
    """

    total: Fraction
    partial: Fraction

    def at(self, congestion: Fraction) -> Fraction:
        """Return the value at a congestion. Between 0.5 and 1, interpolate linearly."""
        check_range("the congestion", congestion, 0, 1)
        return self.partial + (self.total - self.partial) * max(Fraction(), 2 * congestion - 1)

    def of_offered(self, congestion: float) -> float:
        """Return the loss for each erlang-hour that is offered: P x c(P)."""
        total, partial = map(float, self)
        return congestion * (partial + (total - partial) * max(0.0, 2 * congestion - 1))


class Demand(NamedTuple):
    """The share of the busy hour's traffic that is offered during a failure: alpha or beta.

    `hours` has the shares in the hours in which the failure may fall. `profile` is their source.
    """

    hours: tuple[Hours, ...] = ALL_DAY
    profile: DayProfile | None = None

    @property
    def mean(self) -> Fraction:
        return mean_share(self.hours)

    def during(self, intervals: Sequence[Interval]) -> "Demand":
        if not (self.profile and self.profile.is_timed and intervals):
            return self
        return Demand(self.profile.during(intervals), self.profile)


class Switched(NamedTuple):
    """Switched traffic. The fields are A, c_s, alpha and E of E.862 3.2."""

    erlangs: Fraction
    per_erlang_hour: TrafficValue
    demand: Demand = Demand()
    congestion: Fraction = Fraction(1)

    def congestion_on(self, circuits: int) -> float:
        """Return the share of the traffic that Erlang B blocks on the circuits that are left."""
        loads = [
            (float(each.hours), float(self.erlangs * each.share)) for each in self.demand.hours
        ]
        offered = sum(hours * load for hours, load in loads)
        blocked = sum(hours * load * erlang_b(circuits, load) for hours, load in loads)
        return min(1.0, blocked / offered) if offered else float(not circuits)


class Packets(NamedTuple):
    """Packet traffic. The fields are lambda, c_p, beta and r of E.862 3.2."""

    packets_per_hour: Fraction
    per_packet: Fraction
    demand: Demand = Demand()
    loss: Fraction = Fraction(1)


class Leased(NamedTuple):
    """Leased lines. The fields are n and c_l of E.862 3.2."""

    lines: int
    per_line_hour: Fraction


_Traffic = TypeVar("_Traffic", Switched, Packets)


@dataclass(frozen=True)
class Tariff:
    """What an outage of one link costs.

    `per_hour` is any other cost of an hour of outage. `per_outage` is the cost of a repair (c_m).
    """

    switched: Switched | None = None
    packets: Packets | None = None
    leased: Leased | None = None
    per_hour: Fraction = Fraction()
    per_outage: Fraction = Fraction()
    currency: str = ""

    def __post_init__(self) -> None:
        for term in (self.switched, self.packets, self.leased):
            for name, value in (term._asdict() if term else {}).items():
                if not isinstance(value, tuple):
                    check_range(name, value, 0, 1 if name in ("congestion", "loss") else math.inf)
        check_range("per_hour", self.per_hour)
        check_range("per_outage", self.per_outage)

    def terms(self, congestion: Fraction | None = None) -> dict[str, Fraction]:
        """Return the cost of an hour of outage by kind of traffic: 3.2 without z x T.

        `congestion` is the share of all traffic that is lost. It replaces the tariff's own shares.
        """
        lost = Fraction(1) if congestion is None else congestion
        switched = packets = leased = Fraction()
        if calls := self.switched:
            blocked = calls.congestion if congestion is None else congestion
            value = calls.per_erlang_hour.at(blocked)
            switched = calls.erlangs * calls.demand.mean * blocked * value
        if data := self.packets:
            dropped = data.loss if congestion is None else congestion
            packets = data.packets_per_hour * data.demand.mean * dropped * data.per_packet
        if self.leased:
            leased = self.leased.lines * self.leased.per_line_hour * lost
        other = self.per_hour * lost
        return {"switched": switched, "packets": packets, "leased": leased, "other": other}

    @cached_property
    def hourly(self) -> Fraction:
        return self.hourly_at(None)

    def hourly_at(self, congestion: Fraction | None) -> Fraction:
        return sum(self.terms(congestion).values(), Fraction())

    @cached_property
    def is_timed(self) -> bool:
        """Whether the cost of an outage depends on its time of day."""
        profiles = (term.demand.profile for term in (self.switched, self.packets) if term)
        return any(each and each.is_timed for each in profiles)

    def during(self, intervals: Sequence[Interval]) -> Self:
        """Return the tariff with the demand that its profiles give for these times."""

        def timed(term: _Traffic | None) -> _Traffic | None:
            return term._replace(demand=term.demand.during(intervals)) if term else None

        if not self.is_timed:
            return self
        return replace(self, switched=timed(self.switched), packets=timed(self.packets))

    def price(self, seconds: int, outages: int = 1) -> Decimal:
        return rounded(self.hourly * seconds / HOUR + self.per_outage * outages)


def rounded(amount: Fraction) -> Decimal:
    """Round half up to hundredths, so that prices add up to their total."""
    return Decimal(math.floor(amount * 100 + Fraction(1, 2))).scaleb(-2)
