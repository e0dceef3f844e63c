"""The cost of outages, and the comparison of actions against them (E.862 clause 3 and A.2)."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

from monitor.core.accounting.objectives import Objective
from monitor.planning.ranges import HOUR, HOURS_A_YEAR, OutOfRangeError, check_range
from monitor.planning.tariffs import Tariff, TrafficValue

# With this much congestion, the failure of one of two routes is an outage (C5 in X.147 Table A.1).
OUTAGE_CONGESTION = 0.9
_MAX_YEARS = 1000
_ALL = Fraction(1)


@dataclass(frozen=True)
class Failures:
    """How a link fails: failures a year (z), and mean hours of downtime per failure (T).

    A year has `service_hours`. `earlier_hours` is the downtime a year from an outage that began
    before the measured period, and so is not one of its failures. `lengths` has the hours of each
    measured outage. Without them, the lengths are exponential.
    """

    per_year: float
    down_hours: float
    service_hours: float = HOURS_A_YEAR
    earlier_hours: float = 0
    lengths: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        check_range("the number of failures a year", self.per_year)
        check_range("the mean down time", self.down_hours)

    @property
    def hours_a_year(self) -> float:
        return self.per_year * self.down_hours + self.earlier_hours

    @property
    def unavailability(self) -> float:
        # If a measured route was always down, rounding errors may give slightly over a year.
        hours, most = round(self.hours_a_year, 6), round(self.service_hours, 6) + 1e-6
        check_range("a route's downtime in hours a year (failures x down time)", hours, 0, most)
        return min(1.0, self.hours_a_year / self.service_hours)

    def share_after(self, hours: float) -> float:
        """Return the share of the downtime that comes after the first `hours` of its outage."""
        if self.lengths:
            return sum(max(0.0, each - hours) for each in self.lengths) / sum(self.lengths)
        return math.exp(-hours / self.down_hours) if self.down_hours else 0.0


class Link(NamedTuple):
    """`escalation` has pairs of an outage's age in hours, and the factor on its cost from then."""

    failures: Failures
    tariff: Tariff
    required: Objective | None = None
    escalation: Sequence[tuple[float, float]] = ()

    def mean_factor(self, failures: Failures) -> float:
        """Return the mean factor on an hour of downtime, for outages of these lengths (3.3)."""
        mean = before = 1.0
        for hours, factor in sorted(self.escalation):
            mean += (factor - before) * failures.share_after(hours)
            before = factor
        return mean

    def yearly_cost(self) -> dict[str, float]:
        """Return the yearly cost of disturbed traffic (C_t in 3.2), by kind of traffic."""
        own = self.failures
        hours = own.unavailability * own.service_hours * self.mean_factor(own)
        return {kind: float(hourly) * hours for kind, hourly in self.tariff.terms().items()}


def discount_factor(years: float, interest: float, growth: float = 0) -> float:
    """Return the present value of 1 paid at the end of each year: the sum of d_i in 3.1.

    After the first year, the amount rises by the ratio `growth` each year.
    """
    check_range("the number of years", years, 0, _MAX_YEARS)
    check_range("the interest rate", interest, 0, 1)
    check_range("the yearly growth", growth, -0.99, 100)
    if math.isclose(interest, growth, abs_tol=1e-12):
        return years / (1 + interest)
    exponent = years * (math.log1p(growth) - math.log1p(interest))
    if exponent > 100:
        raise OutOfRangeError(f"a growth of {growth:.0%} for {years:g} years is too much; lower it")
    return -math.expm1(exponent) / (interest - growth)


def payback_years(
    investment: float, saving: float, interest: float, growth: float = 0, upkeep: float = 0
) -> float | None:
    """Return the years until the discounted savings equal the investment, or None for never.

    The yearly `saving` grows, and the yearly `upkeep` that is subtracted from it does not.
    """

    def is_paid(years: float) -> bool:
        saved = saving * discount_factor(years, interest, growth)
        return saved - upkeep * discount_factor(years, interest) > investment

    most = min(_MAX_YEARS, int(99 / math.log1p(growth))) if growth > 0 else _MAX_YEARS
    high: float | None = next((years for years in range(1, most + 1) if is_paid(years)), None)
    if high is None:
        return None
    low = high - 1
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (low, middle) if is_paid(middle) else (middle, high)
    return round(high, 12)


def redundant_cost(
    routes: tuple[Failures, Failures],
    congestions: tuple[float, float],
    erlangs: float,
    value: TrafficValue,
    together: float = 0,
) -> tuple[float, float, float]:
    """Return the yearly cost of failures of the first route, the second, and both at once (A.2).

    `together` is the hours a year in which both were measured to be down. It replaces the overlap
    by chance, unless that is larger.
    """
    check_range("the traffic in erlangs", erlangs)
    first, second = (
        max(0.0, route.hours_a_year - together) * erlangs * value.of_offered(congestion)
        for route, congestion in zip(routes, congestions, strict=True)
    )
    both = max(together, hours_by_chance(*routes))
    return first, second, both * erlangs * value.of_offered(1)


def hours_by_chance(one: Failures, other: Failures) -> float:
    """Return the hours a year in which two independent routes are both down."""
    return one.unavailability * other.unavailability * min(one.service_hours, other.service_hours)


@dataclass(frozen=True)
class Action:
    """One possible action, its cost, and its effect on each link.

    `values` has the new "failures_per_year" and "down_time", or one part of the latter, such as
    "down_time.repair". `congestion` is the share of the traffic that one failure still disturbs,
    and `circuits_left` gives it by Erlang B. A `second_route` fails as the first does, but
    independently, and needs its own repairs. A set of actions has their names in `parts`.
    """

    name: str
    investment: float = 0
    yearly_cost: float = 0
    congestion: float | None = None
    circuits_left: int | None = None
    second_route: bool = False
    values: Mapping[str, float] = field(default_factory=dict)
    parts: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_range(f"the investment in {self.name}", self.investment)
        check_range(f"the yearly cost of {self.name}", self.yearly_cost)
        check_range(f"the congestion with {self.name}", self.congestion or 0, 0, 1)

    @property
    def changes_routing(self) -> bool:
        return self.second_route or (self.congestion, self.circuits_left) != (None, None)

    def congestion_of(self, tariff: Tariff) -> float | None:
        """Return the congestion while one route is down, or None if it is the tariff's own."""
        if self.circuits_left is None:
            return 0.0 if self.second_route and self.congestion is None else self.congestion
        if tariff.switched is None:
            raise OutOfRangeError(
                f"the circuits left with {self.name} need the traffic in erlangs; add `switched` "
                "to the cost, or state the congestion"
            )
        return tariff.switched.congestion_on(self.circuits_left)

    def excludes(self, other: "Action") -> bool:
        """Return whether the two are alternatives, because they change the same thing."""
        changed = [{key.partition(".")[0] for key in each.values} for each in (self, other)]
        return (
            (self.changes_routing and other.changes_routing)
            or not changed[0].isdisjoint(other.values)
            or not changed[1].isdisjoint(self.values)
            or not self.values.keys().isdisjoint(other.values)
        )

    def combined_with(self, other: "Action") -> "Action":
        parts = (*(self.parts or [self.name]), other.name)
        return replace(
            other if other.changes_routing else self,
            name=" + ".join(parts),
            investment=self.investment + other.investment,
            yearly_cost=self.yearly_cost + other.yearly_cost,
            values={**self.values, **other.values},
            parts=parts,
        )


def combinations(actions: Sequence[Action], so_far: Action | None = None) -> Iterator[Action]:
    """Yield each set of two or more actions that can be taken together, as one action."""
    for index, action in enumerate(actions):
        if so_far is None:
            yield from combinations(actions[index + 1 :], action)
        elif not so_far.excludes(action):
            yield (both := so_far.combined_with(action))
            yield from combinations(actions[index + 1 :], both)


class Discounts(NamedTuple):
    """The present value of a yearly amount of maintenance, and of traffic, which may grow."""

    maintenance: float
    traffic: float


class Appraisal(NamedTuple):
    """The costs of an action.

    `traffic` and `maintenance` are C_t and C_m for the first year. `service` has the outages that
    users see on the least available link. `unmet` lists the requirements that a link misses.
    """

    action: Action
    traffic: float
    maintenance: float
    present_value: float
    service: Failures
    unmet: tuple[str, ...]


def appraise(
    action: Action, links: Sequence[Link], discounts: Discounts, *, simultaneous: bool = True
) -> Appraisal:
    """Compute the total cost of an action (3.1). `links` must have the failures after it.

    If `simultaneous` is false, two routes never fail at the same time, as in the example of 3.4.1.
    """
    check_range("the discount factor", discounts.maintenance)
    routes, traffic, maintenance = 1 + action.second_route, 0.0, action.yearly_cost
    services, unmet = [], list[str]()
    for link in links:
        route, tariff, congestion = link.failures, link.tariff, action.congestion_of(link.tariff)
        down, service = route.unavailability, route
        hourly = tariff.hourly_at(None if congestion is None else Fraction(congestion))
        traffic += routes * down * route.service_hours * link.mean_factor(route) * float(hourly)
        maintenance += routes * route.per_year * float(tariff.per_outage)
        if action.second_route:
            # G.827.
            earlier = route.earlier_hours * down
            per_year, hours = 2 * route.per_year * down, route.down_hours / 2
            service = both = Failures(per_year, hours, route.service_hours, earlier)
            if simultaneous:
                traffic += (
                    both.hours_a_year * link.mean_factor(both) * float(tariff.hourly_at(_ALL))
                )
            if (congestion or 0) >= OUTAGE_CONGESTION:
                service = _either(route)
        services.append(service)
        unmet += _unmet(service, link.required) if link.required else ()
    value = action.investment + traffic * discounts.traffic + maintenance * discounts.maintenance
    worst = max(services, key=lambda each: each.unavailability)
    return Appraisal(action, traffic, maintenance, value, worst, tuple(dict.fromkeys(unmet)))


def break_even_factor(option: Appraisal, current: Appraisal, discounts: Discounts) -> float | None:
    """Return the factor on the value of traffic at which an action just pays for itself (3.3)."""
    saved = (current.traffic - option.traffic) * discounts.traffic
    if saved <= 0:
        return None
    return max(0.0, round((option.present_value - current.present_value + saved) / saved, 12))


def ranked(appraisals: Iterable[Appraisal]) -> list[Appraisal]:
    """Sort by cost, with actions that miss a requirement last (3.4, steps 3 and 4)."""
    return sorted(appraisals, key=lambda each: (bool(each.unmet), each.present_value))


def _either(route: Failures) -> Failures:
    """Return the outages in which at least one of two such routes is down."""
    down = route.unavailability
    per_year, hours = 2 * route.per_year * (1 - down), (2 - down) * route.hours_a_year
    if not per_year:
        return Failures(0, 0, route.service_hours, hours)
    return Failures(per_year, hours / per_year, route.service_hours)


def _unmet(service: Failures, required: Objective) -> tuple[str, ...]:
    up_seconds = (1 - service.unavailability) * service.service_hours * HOUR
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
