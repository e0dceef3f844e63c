"""The cost of outages, and the comparison of actions against them (E.862 clause 3 and A.2)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from monitor.core.accounting.objectives import Objective
from monitor.planning.ranges import HOUR, HOURS_A_YEAR, check_range


class Switched(NamedTuple):
    """Switched traffic. The fields are A, c_s, alpha and E of E.862 3.2."""

    erlangs: Fraction
    per_erlang_hour: Fraction
    demand: Fraction = Fraction(1)
    congestion: Fraction = Fraction(1)


class Packets(NamedTuple):
    """Packet traffic. The fields are lambda, c_p, beta and r of E.862 3.2."""

    packets_per_hour: Fraction
    per_packet: Fraction
    demand: Fraction = Fraction(1)
    loss: Fraction = Fraction(1)


class Leased(NamedTuple):
    """Leased lines. The fields are n and c_l of E.862 3.2."""

    lines: int
    per_line_hour: Fraction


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
                is_share = name in ("demand", "congestion", "loss")
                check_range(name, value, 0, 1 if is_share else math.inf)
        check_range("per_hour", self.per_hour)
        check_range("per_outage", self.per_outage)

    @property
    def terms(self) -> dict[str, Fraction]:
        """The cost of an hour of outage by kind of traffic: the terms of 3.2 without z x T."""
        factors: dict[str, Iterable[Fraction | int]] = {
            "switched": self.switched or [0],
            "packets": self.packets or [0],
            "leased": self.leased or [0],
            "other": [self.per_hour],
        }
        return {kind: Fraction(math.prod(each)) for kind, each in factors.items()}

    @property
    def hourly(self) -> Fraction:
        return sum(self.terms.values(), Fraction())

    def price(self, seconds: int, outages: int = 1) -> Decimal:
        """Return the cost, rounded half up to hundredths so that prices add up to their total."""
        exact = self.hourly * seconds / HOUR + self.per_outage * outages
        return Decimal(math.floor(exact * 100 + Fraction(1, 2))).scaleb(-2)


@dataclass(frozen=True)
class Failures:
    """How a link fails: failures a year (z), and mean hours of downtime per failure (T)."""

    per_year: float
    down_hours: float

    def __post_init__(self) -> None:
        check_range("the number of failures a year", self.per_year)
        check_range("the mean down time", self.down_hours)

    @property
    def hours_a_year(self) -> float:
        return self.per_year * self.down_hours

    @property
    def unavailability(self) -> float:
        # If a measured route was always down, rounding errors may give slightly over a year.
        hours = round(self.hours_a_year, 6)
        check_range(
            "a route's downtime in hours a year (failures x down time)", hours, 0, HOURS_A_YEAR
        )
        return min(1.0, self.hours_a_year / HOURS_A_YEAR)


def yearly_cost(tariff: Tariff, failures: Failures) -> dict[str, float]:
    """Return the yearly cost of disturbed traffic (C_t in 3.2), by kind of traffic."""
    hours = failures.unavailability * HOURS_A_YEAR
    return {kind: float(hourly) * hours for kind, hourly in tariff.terms.items()}


def discount_factor(years: int, interest: float) -> float:
    """Return the present value of 1 paid at the end of each year: the sum of d_i in 3.1."""
    check_range("the number of years", years, 1, 1000)
    check_range("the interest rate", interest, 0, 1)
    return -math.expm1(-years * math.log1p(interest)) / interest if interest else years


def payback_years(investment: float, yearly_saving: float, interest: float) -> float | None:
    """Return the years until the discounted savings equal the investment, or None for never."""
    if yearly_saving <= investment * interest or yearly_saving <= 0:
        return None
    plain = investment / yearly_saving
    return -math.log1p(-plain * interest) / math.log1p(interest) if interest else plain


class TrafficValue(NamedTuple):
    """The value of a lost erlang-hour, c(P), where P is the congestion.

    Table B-1 has one value for P = 1 (`total`) and one for P below 0.5 (`partial`).
    """

    total: float
    partial: float

    def at(self, congestion: float) -> float:
        """Return the value at a congestion. Between 0.5 and 1, interpolate linearly."""
        check_range("the value of traffic in a total failure", self.total)
        check_range("the value of traffic in a partial failure", self.partial)
        check_range("the congestion", congestion, 0, 1)
        return self.partial + (self.total - self.partial) * max(0.0, 2 * congestion - 1)


def redundant_cost(
    routes: tuple[Failures, Failures],
    congestions: tuple[float, float],
    erlangs: float,
    value: TrafficValue,
) -> tuple[float, float, float]:
    """Return the yearly cost of failures of the first route, the second, and both at once (A.2)."""
    check_range("the traffic in erlangs", erlangs)
    first, second = (
        congestion * route.hours_a_year * erlangs * value.at(congestion)
        for route, congestion in zip(routes, congestions, strict=True)
    )
    both = routes[0].unavailability * routes[1].unavailability * HOURS_A_YEAR
    return first, second, both * erlangs * value.at(1)


@dataclass(frozen=True)
class Action:
    """One possible action, its cost, and how the link would fail after it.

    `congestion` is the share of the traffic that one failure still disturbs. A `second_route` has
    the same failure rate and down time as the first, fails independently, and needs its own
    repairs.
    """

    name: str
    failures: Failures
    investment: float = 0
    yearly_cost: float = 0
    congestion: float = 1
    second_route: bool = False

    def __post_init__(self) -> None:
        check_range(f"the investment in {self.name}", self.investment)
        check_range(f"the yearly cost of {self.name}", self.yearly_cost)
        check_range(f"the congestion with {self.name}", self.congestion, 0, 1)

    @property
    def service(self) -> Failures:
        """The outages that users see (G.827 A-3 and A-4)."""
        route = self.failures
        if not self.second_route:
            return route
        return Failures(2 * route.per_year * route.unavailability, route.down_hours / 2)


class Appraisal(NamedTuple):
    """The costs of an action.

    `traffic` and `maintenance` are C_t and C_m for one year. `unmet` lists the requirements that
    the action does not meet.
    """

    action: Action
    traffic: float
    maintenance: float
    present_value: float
    unmet: tuple[str, ...]


def appraise(
    action: Action,
    tariff: Tariff,
    discount: float,
    requirements: Objective | None = None,
    *,
    simultaneous: bool = True,
) -> Appraisal:
    """Compute the total cost of an action (3.1).

    If `simultaneous` is false, two routes never fail at the same time, as in the example of 3.4.1.
    """
    check_range("the discount factor", discount)
    routes, down = 1 + action.second_route, action.failures.unavailability
    disturbed = routes * down * action.congestion
    if action.second_route and simultaneous:
        disturbed += down**2
    traffic = disturbed * HOURS_A_YEAR * float(tariff.hourly)
    repairs = routes * action.failures.per_year * float(tariff.per_outage)
    maintenance = repairs + action.yearly_cost
    value = action.investment + (traffic + maintenance) * discount
    unmet = _unmet(action.service, requirements) if requirements else ()
    return Appraisal(action, traffic, maintenance, value, unmet)


def ranked(appraisals: Iterable[Appraisal]) -> list[Appraisal]:
    """Sort by cost, with actions that miss a requirement last (3.4, steps 3 and 4)."""
    return sorted(appraisals, key=lambda each: (bool(each.unmet), each.present_value))


def _unmet(service: Failures, required: Objective) -> tuple[str, ...]:
    up_seconds = (1 - service.unavailability) * HOURS_A_YEAR * HOUR
    allowed_down = None if required.availability is None else float(1 - required.availability)
    comparisons = {
        "availability": (service.unavailability, allowed_down),
        "outages_per_year": (service.per_year, required.outages_per_year),
        "mtbso": ((required.mtbso or 0) * service.per_year, up_seconds),
        "mttr": (service.down_hours * HOUR, required.mttr),
    }
    return tuple(
        part
        for part, (value, most) in comparisons.items()
        if most is not None and value > most and not math.isclose(value, most)
    )
