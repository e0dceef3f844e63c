"""E.550's inaccessibility, predicted from fault modes and circuit groups (Annex A)."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from monitor.core.times import DAY, YEAR
from monitor.planning.distributions import binomial_probability, poisson_probability
from monitor.planning.erlang import MAX_CIRCUITS, MAX_ERLANGS, lost_share, lost_shares
from monitor.planning.profiles import DayProfile
from monitor.planning.ranges import HOUR, HOURS_A_YEAR, OutOfRangeError, check_range

# Shorter faults are left out. Clause 5.4 gives 10 seconds, and Annex A suggests 15.
MIN_DURATION = 10
# Clause 5.4 counts the first three causes, and leaves the others out.
CAUSES = (
    *("hardware", "software", "other"),
    *("planned", "maintenance", "external", "cutover", "end_of_life"),
)
COUNTED_CAUSES = CAUSES[:3]
_ALMOST_ALL = math.nextafter(1, 0)
_NEGLIGIBLE = 1e-18


class Limits(NamedTuple):
    """The allowed seconds a year. Partial failures are weighted by the traffic lost (5.4)."""

    total: int = 1440
    partial: int = 3600


class Inaccessibility(NamedTuple):
    """The shares of time in total and in partial failure. Their sum is the probability P."""

    total: Fraction = Fraction()
    partial: Fraction = Fraction()

    @classmethod
    def of(cls, share_of_time: Fraction, lost: Fraction) -> "Inaccessibility":
        """Only time in which all traffic is lost is a total failure (5.4)."""
        return cls(total=share_of_time) if lost == 1 else cls(partial=share_of_time * lost)

    @property
    def probability(self) -> Fraction:
        return self.total + self.partial

    @property
    def total_hours(self) -> float:
        return float(self.total * HOURS_A_YEAR)

    @property
    def partial_hours(self) -> float:
        return float(self.partial * HOURS_A_YEAR)

    def plus(self, other: "Inaccessibility", weight: Fraction = Fraction(1)) -> "Inaccessibility":
        return Inaccessibility(
            self.total + other.total * weight, self.partial + other.partial * weight
        )

    def within(self, limits: Limits) -> tuple[bool, bool]:
        return self.total * YEAR <= limits.total, self.partial * YEAR <= limits.partial


def summed(terms: Iterable[Inaccessibility]) -> Inaccessibility:
    """Add up the inaccessibility of several fault modes or hours (A-1)."""
    found = Inaccessibility()
    for term in terms:
        found = found.plus(term)
    check_range("the share of the year that the faults take together", found.probability, 0, 1)
    return found


@dataclass(frozen=True, eq=False)
class CircuitGroup:
    """`profile` has the offered traffic as shares of `erlangs`.

    With `poisson`, the traffic also varies at random (A-5). `retries` is the share of the blocked
    attempts that are repeated: W in 4.3.
    """

    circuits: int
    erlangs: float
    profile: DayProfile = field(default_factory=DayProfile)
    poisson: bool = False
    retries: float = 0
    _lost: dict[Fraction, dict[int, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_range("the number of circuits", self.circuits, 1, MAX_CIRCUITS)
        check_range("the traffic in erlangs", self.erlangs, 0, MAX_ERLANGS)

    def lost(self, down: int, clock: int) -> Fraction:
        """Return the share of throughput lost with `down` circuits out, at a second of the day."""
        if down >= self.circuits:
            return Fraction(1)
        share = self.profile.at(clock)
        known = self._lost.setdefault(share, {})
        if down not in known:
            mean = self.erlangs * float(share)
            for load, chance in _poisson_loads(mean) if self.poisson and mean else [(mean, 1)]:
                if self.retries:
                    found = {down: lost_share(self.circuits, down, load, self.retries)}
                else:
                    found = dict(enumerate(lost_shares(self.circuits, load)))
                for count, lost in found.items():
                    known[count] = known.get(count, 0) + chance * lost
        # Rounding must not make a partial failure total.
        return Fraction(min(known[down], _ALMOST_ALL))

    def failing_at_random(self, unavailability: DayProfile, unit: int) -> list[Inaccessibility]:
        """Return A-4 for each hour of the day, if units of circuits fail independently.

        Their number is binomial, as f1 in A-5. If `unavailability` varies over the day, it depends
        on the load, and f(k, A) is no longer a product.
        """
        units, rest = divmod(self.circuits, unit)
        if rest:
            raise OutOfRangeError(
                f"{self.circuits} circuits cannot be divided into units of {unit}; change "
                "`circuits` or `unit`"
            )
        known: dict[tuple[Fraction, Fraction], Inaccessibility] = {}
        hours = [Inaccessibility()] * 24
        for clock, seconds in day_parts([self.profile, unavailability]):
            key = self.profile.at(clock), unavailability.at(clock)
            if key not in known:
                ratio = float(key[1])
                chances = ((n, binomial_probability(n, units, ratio)) for n in range(1, units))
                partial = math.fsum(
                    chance * float(self.lost(down * unit, clock))
                    for down, chance in chances
                    if chance > _NEGLIGIBLE * ratio
                )
                total = Fraction(ratio**units)
                known[key] = Inaccessibility(total, min(Fraction(partial), 1 - total))
            hours[clock // HOUR] = hours[clock // HOUR].plus(known[key], Fraction(seconds, DAY))
        return hours


class Loss(NamedTuple):
    """What one fault takes away: a share of the traffic, or some circuits of a group."""

    share: DayProfile | None = None
    circuits: int = 0
    group: CircuitGroup | None = None

    @property
    def profile(self) -> DayProfile:
        return self.share or (self.group.profile if self.group else DayProfile())

    def at(self, clock: int) -> Fraction:
        return self.group.lost(self.circuits, clock) if self.group else self.profile.at(clock)


def lost_together(losses: Mapping[Loss, int], clock: int, position: int) -> Fraction:
    """Return the share that several faults lose at once: each combination is a mode (A.1).

    `losses` has the number of faults of each kind. A timed profile is read at `clock`, and any
    other at `position`.
    """
    lost, circuits, group = Fraction(), 0, None
    for loss, count in losses.items():
        if loss.group:
            circuits, group = circuits + count * loss.circuits, loss.group
        else:
            lost += count * loss.at(clock if loss.profile.is_timed else position)
    if group:
        lost += group.lost(circuits, clock if group.profile.is_timed else position)
    return min(lost, Fraction(1))


@dataclass(frozen=True)
class FaultMode:
    """One kind of fault.

    `loss`, `per_year` and `duration` are b, m and t of equations A-1 and A-2. `duration` is in
    seconds. `likelihood` has the relative chance of the fault at each time of day (A.1, note 2).
    """

    name: str
    loss: Loss
    per_year: Fraction
    duration: Fraction
    likelihood: DayProfile = field(default_factory=DayProfile)

    def __post_init__(self) -> None:
        check_range(f"the number of faults a year of {self.name}", self.per_year)
        check_range(f"the duration of {self.name}", self.duration)
        check_range(f"the share of the year taken by {self.name}", self.share_of_time, 0, 1)

    @property
    def share_of_time(self) -> Fraction:
        return self.per_year * self.duration / YEAR

    def by_hour(self) -> list[Inaccessibility]:
        """Return the part of the inaccessibility that falls in each hour of the day."""
        profile = self.loss.profile
        if self.likelihood.is_timed and not profile.is_timed and len(profile.edges) > 1:
            raise OutOfRangeError(
                f"{self.name} has a likelihood, so its traffic profile needs times of day too; add "
                "a start to each entry"
            )
        parts = day_parts([profile, self.likelihood])
        weights = [(clock, seconds * self.likelihood.at(clock)) for clock, seconds in parts]
        if not (whole := sum(weight for _, weight in weights)):
            raise OutOfRangeError(f"the likelihood of {self.name} is 0 all day; raise a share")
        hours = [Inaccessibility()] * 24
        for clock, weight in weights:
            term = Inaccessibility.of(self.share_of_time, self.loss.at(clock))
            hours[clock // HOUR] = hours[clock // HOUR].plus(term, weight / whole)
        return hours


def day_parts(profiles: Sequence[DayProfile], end: int = DAY) -> Iterator[tuple[int, int]]:
    """Yield the start and the length of each part of a day within one hour and one share."""
    edges = {*range(0, DAY, HOUR), *(edge for each in profiles for edge in each.edges)}
    for low, high in pairwise([*sorted(edge for edge in edges if edge < end), end]):
        yield low, high - low


def _poisson_loads(mean: float) -> list[tuple[float, float]]:
    spread = 6 * math.sqrt(mean) + 10
    loads = range(max(0, int(mean - spread)), int(mean + spread) + 1)
    return [(load, poisson_probability(load, mean)) for load in loads]
