"""G.827's objectives for a path element (clauses 5 and 7.3) and for a whole path (7.2)."""

from fractions import Fraction
from typing import Literal, NamedTuple, TypeAlias

from monitor.planning.ranges import HOURS_A_YEAR, OutOfRangeError, check_range

Element: TypeAlias = Literal["npe", "ipce", "icpce"]
Priority: TypeAlias = Literal["standard", "high"]

REFERENCE_KM = 27_500
_BAND_KM = 2500
# Table 1 ends with k = 34, which covers the last 100 km below this length.
_TABLE_ENDS_KM = 10_900

# For each of the four length bands, a constant and a step per k.
# Table 3, in units of 10^-4.
_UNAVAILABILITY = {
    ("ipce", "standard"): ((0, 3), (75, 4), (150, 5), (250, 5)),
    ("ipce", "high"): ((0, 0.6), (15, 0.8), (30, 1), (50, 1)),
    ("npe", "standard"): ((0, 5), (100, 8), (275, 5), (375, 5)),
    ("npe", "high"): ((0, 0.8), (20, 1.6), (55, 1), (75, 1)),
    ("icpce", "standard"): ((0, 25), (100, 40), (275, 25), (375, 25)),
    ("icpce", "high"): ((0, 0.8), (20, 1.6), (55, 1), (75, 1)),
}
# Table 4, in outages a year.
_INTENSITY = {
    ("ipce", "standard"): ((4, 0.6), (14, 1), (35, 1.4), (65, 2)),
    ("ipce", "high"): ((1, 0.2), (3, 0.3), (8, 0.4), (15, 0.6)),
    ("npe", "standard"): ((5, 0.6), (18, 1), (40, 1.6), (75, 2)),
    ("npe", "high"): ((1, 0.4), (4, 0.4), (10, 0.4), (16, 0.6)),
    ("icpce", "standard"): ((5, 0.6), (18, 1), (40, 1.6), (75, 2)),
    ("icpce", "high"): ((1, 0.4), (4, 0.4), (10, 0.4), (16, 0.6)),
}


class Performance(NamedTuple):
    """The unavailability ratio, and the outages a year if they are known."""

    unavailability: Fraction
    outage_intensity: Fraction | None = None

    @property
    def availability(self) -> Fraction:
        return 1 - self.unavailability

    @classmethod
    def of_mean_times(cls, up_hours: Fraction, down_hours: Fraction) -> "Performance":
        """Return the figures for a mean time between outages and a mean time to restore (8)."""
        cycle = up_hours + down_hours
        return cls(down_hours / cycle, HOURS_A_YEAR / cycle)

    @property
    def mean_times(self) -> tuple[Fraction, Fraction] | None:
        """Mo and MTTR in hours, or None without outages (clause 8, Figure 5)."""
        if not self.outage_intensity:
            return None
        cycle = HOURS_A_YEAR / self.outage_intensity
        return self.availability * cycle, self.unavailability * cycle


# Table 2.
END_TO_END: dict[Priority, Performance] = {
    "high": Performance(Fraction(2, 100), Fraction(70)),
    "standard": Performance(Fraction(9, 100), Fraction(250)),
}


def element_length(
    route_km: float | None = None, air_km: float | None = None, *, submarine: bool = False
) -> float:
    """Return the length in km that selects the element's objective (clause 5)."""
    for name, km in (("the route's length in km", route_km), ("the air distance in km", air_km)):
        if km is not None:
            check_range(name, km)
    if route_km is not None and air_km is not None and route_km < air_km:
        raise OutOfRangeError(
            f"a route of {route_km:,g} km is shorter than its air distance of {air_km:,g} km; "
            "check both values"
        )
    if air_km is None or submarine:
        if route_km is None:
            wanted = "the cable's real length" if submarine else "a route length or an air distance"
            raise OutOfRangeError(f"the element has no length; give {wanted}")
        return route_km
    calculated = 1.5 * air_km if air_km < 1000 else max(1500.0, 1.25 * air_km)
    return calculated if route_km is None else min(route_km, calculated)


def length_category(km: float) -> tuple[int, int]:
    """Return the length band j (1 to 4) and the length category k of Table 1."""
    check_range("the length in km", km)
    if km >= _TABLE_ENDS_KM:
        raise OutOfRangeError(
            f"G.827 Table 1 has no length category for {km:,.10g} km, because it covers only "
            f"lengths below {_TABLE_ENDS_KM:,} km; split the element, or state its figures in a "
            "path"
        )
    band = min(int(km // _BAND_KM), 3)
    return band + 1, 1 + int((km - band * _BAND_KM) // 100)


def element_objective(element: Element, km: float, priority: Priority) -> Performance:
    """Return the objective of equations 7-1 to 7-4, as exact fractions."""
    band, k = length_category(km)
    unavailability, intensity = (
        constant + k * Fraction(str(step))
        for table in (_UNAVAILABILITY, _INTENSITY)
        for constant, step in [table[element, priority][band - 1]]
    )
    return Performance(unavailability / 10_000, intensity)
