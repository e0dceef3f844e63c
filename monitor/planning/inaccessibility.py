"""E.550's inaccessibility, predicted from fault modes and circuit groups (Annex A)."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from monitor.core.times import YEAR
from monitor.planning.distributions import binomial_probability, poisson_probability
from monitor.planning.erlang import MAX_CIRCUITS, MAX_ERLANGS, lost_shares
from monitor.planning.profiles import ALL_DAY, Hours, whole_day
from monitor.planning.ranges import HOURS_A_YEAR, OutOfRangeError, check_range

# Shorter faults are left out. Clause 5.4 gives 10 seconds, and Annex A suggests 15.
MIN_DURATION = 10
# Clause 5.4 counts the first three causes, and leaves the others out.
CAUSES = ("hardware", "software", "other", "planned", "maintenance", "external")
_COUNTED = CAUSES[:3]


class Limits(NamedTuple):
    """The allowed seconds a year. Partial failures are weighted by the traffic lost (5.4)."""

    total: int = 1440
    partial: int = 3600


class Inaccessibility(NamedTuple):
    """The shares of time in total and in partial failure. Their sum is the probability P."""

    total: Fraction = Fraction()
    partial: Fraction = Fraction()

    @property
    def probability(self) -> Fraction:
        return self.total + self.partial

    @property
    def total_hours(self) -> float:
        return float(self.total * HOURS_A_YEAR)

    @property
    def partial_hours(self) -> float:
        return float(self.partial * HOURS_A_YEAR)

    def within(self, limits: Limits) -> tuple[bool, bool]:
        return self.total * YEAR <= limits.total, self.partial * YEAR <= limits.partial


@dataclass(frozen=True)
class FaultMode:
    """One kind of fault.

    `lost`, `per_year` and `duration` are b, m and t of equations A-1 and A-2. `duration` is in
    seconds.
    """

    name: str
    lost: Fraction
    per_year: Fraction
    duration: Fraction
    cause: str = "other"

    def __post_init__(self) -> None:
        check_range(f"the share of traffic that {self.name} loses", self.lost, 0, 1)
        check_range(f"the number of faults a year of {self.name}", self.per_year)
        check_range(f"the duration of {self.name}", self.duration)
        check_range(f"the share of the year taken by {self.name}", self.share_of_time, 0, 1)

    @property
    def share_of_time(self) -> Fraction:
        return self.per_year * self.duration / YEAR

    def why_left_out(self, min_duration: int) -> str | None:
        if self.cause not in _COUNTED:
            return self.cause
        return f"under {min_duration} s" if self.per_year and self.duration < min_duration else None

    def inaccessibility(self, min_duration: int = MIN_DURATION) -> Inaccessibility:
        share = Fraction() if self.why_left_out(min_duration) else self.share_of_time * self.lost
        return Inaccessibility(total=share) if self.lost == 1 else Inaccessibility(partial=share)


def summed(terms: Iterable[Inaccessibility]) -> Inaccessibility:
    """Add up the inaccessibility of several fault modes (A-1)."""
    total = partial = Fraction()
    for term in terms:
        total, partial = total + term.total, partial + term.partial
    check_range("the share of the year that the faults take together", total + partial, 0, 1)
    return Inaccessibility(total, partial)


def offered_loads(
    erlangs: float, profile: Sequence[Hours] = ALL_DAY, *, poisson: bool = False
) -> dict[float, float]:
    """Return the probability of each offered load: f2 in A-5."""
    check_range("the traffic in erlangs", erlangs, 0, MAX_ERLANGS)
    loads: dict[float, float] = {}
    for hours, share in whole_day(profile):
        mean = erlangs * float(share)
        for load, chance in (_poisson_loads(mean) if poisson and mean else {mean: 1.0}).items():
            loads[load] = loads.get(load, 0) + chance * float(hours) / 24
    return loads


def mean_lost_shares(circuits: int, loads: dict[float, float]) -> list[float]:
    """Return the share of throughput lost for 0 to n failed circuits, averaged over the loads."""
    check_range("the number of circuits", circuits, 1, MAX_CIRCUITS)
    means = [0.0] * (circuits + 1)
    for load, chance in loads.items():
        shares = lost_shares(circuits, load)
        means = [mean + chance * share for mean, share in zip(means, shares, strict=True)]
    # Rounding must neither make a total failure partial nor a partial one total.
    return [*(min(mean, math.nextafter(1, 0)) for mean in means[:-1]), 1.0]


def circuit_group(lost: Sequence[float], unavailability: float, unit: int = 1) -> Inaccessibility:
    """Return the inaccessibility of a group whose units of circuits fail independently.

    This is A-4, with the binomial distribution f1 of A-5. `lost` is the result of
    `mean_lost_shares`.
    """
    check_range("the unavailability of a unit", unavailability, 0, 1)
    check_range("the number of circuits in a unit", unit, 1)
    units, rest = divmod(len(lost) - 1, unit)
    if rest:
        raise OutOfRangeError(
            f"{len(lost) - 1} circuits cannot be divided into units of {unit}; change `circuits` "
            "or `unit`"
        )
    partial = math.fsum(
        binomial_probability(down, units, unavailability) * lost[down * unit]
        for down in range(1, units)
    )
    return Inaccessibility(Fraction(unavailability**units), Fraction(min(partial, 1.0)))


def _poisson_loads(mean: float) -> dict[float, float]:
    spread = 6 * math.sqrt(mean) + 10
    loads = range(max(0, int(mean - spread)), int(mean + spread) + 1)
    return {load: poisson_probability(load, mean) for load in loads}
