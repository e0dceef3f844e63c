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

    def downtime_budget(self, accountable_seconds: int) -> int | None:
        """The whole seconds that may be unavailable, of a period's seconds less the excluded."""
        if self.availability is None:
            return None
        met, whole = self.availability.numerator, self.availability.denominator
        return accountable_seconds * (whole - met) // whole
