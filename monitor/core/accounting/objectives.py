"""Service level objectives, and their verdicts. Every comparison is of whole numbers."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from fractions import Fraction
from typing import Literal, NamedTuple

from monitor.core.accounting.figures import Figures, ratio


class Verdict(StrEnum):
    """From best to worst."""

    MET = "met"
    UNDETERMINED = "undetermined"
    AT_RISK = "at_risk"
    BREACHED = "breached"

    @property
    def severity(self) -> int:
        return _SEVERITY[self]


_SEVERITY = {verdict: rank for rank, verdict in enumerate(Verdict)}


class Progress(NamedTuple):
    """A period's figures, and how many of their unknown seconds are still to come."""

    figures: Figures
    future_seconds: int = 0

    @property
    def accountable_seconds(self) -> int:
        return self.figures.observed_seconds + self.figures.unknown_seconds

    @property
    def elapsed_seconds(self) -> int:
        return self.accountable_seconds - self.future_seconds

    def is_covered(self, least: Fraction) -> bool:
        observed = self.figures.observed_seconds
        return observed > 0 and _reaches(observed, self.elapsed_seconds, least)


class Check(NamedTuple):
    """One part of an objective, and the time over which it was measured."""

    part: Literal["availability", "outages_per_year", "mtbso", "mttr"]
    target: Fraction | float
    measured: float | None
    verdict: Verdict
    basis: Progress


@dataclass(frozen=True, slots=True)
class Assessment:
    """`budget_left` is negative once the budget is overspent."""

    objective: "Objective"
    period: Progress
    checks: tuple[Check, ...]
    budget: int | None
    budget_left: int | None

    @property
    def verdict(self) -> Verdict:
        verdicts = (check.verdict for check in self.checks)
        return max(verdicts, key=_SEVERITY.__getitem__, default=Verdict.MET)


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

    def assess(self, period: Progress, year: Progress) -> Assessment:
        """`year` is the 365 days that end with the period; only `outages_per_year` reads it."""
        budget = self.downtime_budget(period.accountable_seconds)
        left = None if budget is None else budget - period.figures.unavailable_seconds
        return Assessment(self, period, tuple(self._checks(period, year, left)), budget, left)

    def _checks(self, period: Progress, year: Progress, left: int | None) -> Iterator[Check]:
        figures = period.figures
        up, down = figures.available_seconds, figures.unavailable_seconds
        outages = figures.outage_count
        if self.availability is not None:
            if left is not None and left < 0:
                verdict = Verdict.BREACHED
            else:
                verdict = self._evaluate(period, holds=_reaches(up, up + down, self.availability))
            yield Check("availability", self.availability, ratio(up, up + down), verdict, period)
        if self.outages_per_year is not None:
            # A count, never a rate scaled up from a shorter time (G.827 7.2). The period's
            # coverage decides, or a new record would get no verdict for eleven months.
            count = year.figures.outage_count
            if count > self.outages_per_year:
                verdict = Verdict.BREACHED
            else:
                on_the_brink = year.future_seconds and count and count + 1 > self.outages_per_year
                verdict = self._evaluate(period, holds=not on_the_brink)
            yield Check("outages_per_year", self.outages_per_year, count, verdict, year)
        if self.mtbso is not None:
            needed = self.mtbso * outages
            verdict = self._evaluate(period, holds=up >= needed)
            if verdict is Verdict.AT_RISK and up + period.future_seconds < needed:
                verdict = Verdict.BREACHED
            yield Check("mtbso", self.mtbso, figures.mtbso_seconds, verdict, period)
        if self.mttr is not None:
            verdict = self._evaluate(period, holds=down <= self.mttr * outages)
            yield Check("mttr", self.mttr, figures.mttr_seconds, verdict, period)

    def _evaluate(self, period: Progress, *, holds: bool) -> Verdict:
        if not period.is_covered(self.min_coverage):
            return Verdict.UNDETERMINED
        if holds:
            return Verdict.MET
        return Verdict.AT_RISK if period.future_seconds else Verdict.BREACHED


def _reaches(part: int, whole: int, least: Fraction) -> bool:
    return part * least.denominator >= whole * least.numerator
