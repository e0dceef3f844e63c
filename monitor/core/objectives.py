"""Service level objectives."""

from dataclasses import dataclass
from fractions import Fraction


@dataclass(frozen=True, slots=True)
class Objective:
    """What a connection or service should achieve. A part that is None is not judged."""

    availability: Fraction | None = None
    outages_per_year: float | None = None
    mtbso: int | None = None
    mttr: int | None = None
    min_coverage: Fraction = Fraction(9, 10)
