"""Service level objectives and their verdicts. Comparisons use integers, so they are exact."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from fractions import Fraction
from typing import Literal, NamedTuple

from monitor.core.accounting.figures import Figures, ratio
from monitor.core.accounting.high_loss import HighLossPart
from monitor.core.measures.quality import QualityPart
from monitor.core.times import YEAR


class Verdict(StrEnum):
    """The result of evaluating an objective, in order from best to worst."""

    MET = "met"
    UNDETERMINED = "undetermined"
    AT_RISK = "at_risk"
    BREACHED = "breached"

    @property
    def severity(self) -> int:
        return _SEVERITY[self]


_SEVERITY = {verdict: rank for rank, verdict in enumerate(Verdict)}


class Progress(NamedTuple):
    """A period's figures, and how many of its unknown seconds are in the future.

    `has_deleted_history` is True if retention deleted a part of what was measured in the period.
    `year_end` is set if the period is the 365 days up to that second.
    """

    figures: Figures
    future_seconds: int = 0
    has_deleted_history: bool = False
    year_end: int | None = None

    @property
    def accountable_seconds(self) -> int:
        return self.figures.observed_seconds + self.figures.unknown_seconds

    @property
    def elapsed_seconds(self) -> int:
        return self.accountable_seconds - self.future_seconds

    def is_covered(self, minimum: Fraction) -> bool:
        observed = self.figures.observed_seconds
        return observed > 0 and _reaches(observed, self.elapsed_seconds, minimum)


class Check(NamedTuple):
    """One part of an objective, and the time over which it was measured."""

    part: Literal["availability", "outages_per_year", "mtbso", "mttr"] | QualityPart | HighLossPart
    target: Fraction | float
    measured: float | None
    verdict: Verdict
    basis: Progress


@dataclass(frozen=True, slots=True)
class Assessment:
    """An evaluated objective. `budget_left` is the result of `remaining_budget`."""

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
    """The targets of a connection or service. A target that is None is not evaluated.

    The `sliding` targets come from G.827, and must hold in any 365 days (7.2). Outages shorter than
    `min_outage` seconds do not count for `outages_per_year` (the note to Table 4).
    """

    availability: Fraction | None = None
    outages_per_year: float | None = None
    mtbso: int | None = None
    mttr: int | None = None
    min_coverage: Fraction = Fraction(9, 10)
    min_outage: int = 0
    sliding: frozenset[str] = field(default=frozenset(), compare=False)
    # The highest value allowed for each of some quality figures.
    quality: tuple[tuple[QualityPart, Fraction], ...] = ()
    # The highest counts allowed in the period, in each direction.
    high_loss: tuple[tuple[HighLossPart, int], ...] = ()

    @property
    def needs_year(self) -> bool:
        return self.outages_per_year is not None or bool(self.sliding)

    @property
    def availability_window(self) -> int | None:
        """The only length of time for which the availability is evaluated, if there is one."""
        return YEAR if "availability" in self.sliding else None

    def has_budget_for(self, window_seconds: int) -> bool:
        """Return whether downtime in a window of this length can exceed the objective."""
        return self.availability is not None and self.availability_window in (None, window_seconds)

    def downtime_budget(self, accountable_seconds: int) -> int | None:
        """Return how many whole seconds may be unavailable.

        `accountable_seconds` is the length of the period minus its excluded seconds.
        """
        if self.availability is None:
            return None
        met, whole = self.availability.numerator, self.availability.denominator
        return accountable_seconds * (whole - met) // whole

    def assess(self, period: Progress, years: Sequence[Progress] = ()) -> Assessment:
        """Evaluate the objective for a period.

        `years` are windows of 365 days that end in the period, the last one at its end. A sliding
        target is evaluated on the worst of them, and any other `outages_per_year` on the last.
        """
        years, checks, budget, left = years or [period], [], None, None
        if self.availability is not None:
            bases = reversed(years) if self.availability_window else [period]
            check, budget, left = max(
                (self._availability(self.availability, each, period) for each in bases),
                key=lambda each: (each[0].verdict.severity, -(each[2] or 0)),
            )
            checks.append(check)
        years = years if "outages_per_year" in self.sliding else years[-1:]
        year = max(reversed(years), key=lambda each: each.figures.outage_count)
        is_deleted = any(each.has_deleted_history for each in years)
        checks += self._checks(period, year._replace(has_deleted_history=is_deleted))
        checks += (self._quality(part, limit, period) for part, limit in self.quality)
        checks += (self._high_loss(part, limit, period) for part, limit in self.high_loss)
        return Assessment(self, period, tuple(checks), budget, left)

    def _availability(
        self, target: Fraction, basis: Progress, period: Progress
    ) -> tuple[Check, int | None, int | None]:
        """Return the check, the budget and what is left of it."""
        up, down = basis.figures.available_seconds, basis.figures.unavailable_seconds
        budget = self.downtime_budget(basis.accountable_seconds)
        left = remaining_budget(budget, down, basis.has_deleted_history)
        if left is not None and left < 0:
            verdict = Verdict.BREACHED
        elif basis is period or (basis.is_covered(self.min_coverage) and not basis.future_seconds):
            verdict = self._evaluate(basis, holds=_reaches(up, up + down, target))
        else:
            # G.827 6.1 sets no objective for less than a year, so the ratio of a year that was not
            # observed, or is not over, cannot breach it.
            is_running_low = basis.is_covered(self.min_coverage) and not _reaches(
                up, up + down, target
            )
            verdict = Verdict.AT_RISK if is_running_low else self._evaluate(period, holds=True)
            if verdict is Verdict.MET and basis.has_deleted_history:
                verdict = Verdict.UNDETERMINED
        return Check("availability", target, ratio(up, up + down), verdict, basis), budget, left

    def _checks(self, period: Progress, year: Progress) -> Iterator[Check]:
        figures = period.figures
        up, down = figures.available_seconds, figures.unavailable_seconds
        outages = figures.outage_count
        if self.outages_per_year is not None:
            # Outages are counted, never extrapolated from a shorter time (G.827 7.2). The coverage
            # is checked for the period, not for the year. Otherwise a new connection would get no
            # verdict for eleven months.
            count = year.figures.outage_count
            if count > self.outages_per_year:
                verdict = Verdict.BREACHED
            else:
                next_outage_breaches = (
                    year.future_seconds and count and count + 1 > self.outages_per_year
                )
                verdict = self._evaluate(period, holds=not next_outage_breaches)
                if verdict is Verdict.MET and year.has_deleted_history:
                    verdict = Verdict.UNDETERMINED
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

    def _quality(self, part: QualityPart, limit: Fraction, period: Progress) -> Check:
        quality = period.figures.quality
        if quality is None or (value := quality.value(part)) is None:
            return Check(part, limit, None, Verdict.UNDETERMINED, period)
        exceeds = quality.exceeds(part, limit)
        if exceeds is None or quality.coverage(part) < self.min_coverage:
            return Check(part, limit, float(value), Verdict.UNDETERMINED, period)
        return Check(part, limit, float(value), self._evaluate(period, holds=not exceeds), period)

    def _high_loss(self, part: HighLossPart, limit: int, period: Progress) -> Check:
        if (counts := period.figures.high_loss) is None:
            return Check(part, limit, None, Verdict.UNDETERMINED, period)
        # Neither the rest of the period nor its unknown time can lower a count.
        if (count := counts.worst(part)) > limit:
            verdict = Verdict.BREACHED
        elif counts.coverage < self.min_coverage:
            verdict = Verdict.UNDETERMINED
        else:
            verdict = self._evaluate(period, holds=True)
        return Check(part, limit, count, verdict, period)

    def _evaluate(self, period: Progress, *, holds: bool) -> Verdict:
        if not period.is_covered(self.min_coverage):
            return Verdict.UNDETERMINED
        if holds:
            return Verdict.UNDETERMINED if period.has_deleted_history else Verdict.MET
        return Verdict.AT_RISK if period.future_seconds else Verdict.BREACHED


def remaining_budget(budget: int | None, unavailable: int, has_deleted_history: bool) -> int | None:
    """Return the seconds left of a downtime budget. The result is negative if it is exceeded.

    Deleted history may have used any part of the budget. The result is then None, unless the
    history that is kept already exceeds the budget.
    """
    if budget is None or (has_deleted_history and unavailable <= budget):
        return None
    return budget - unavailable


def _reaches(part: int, whole: int, minimum: Fraction) -> bool:
    return part * minimum.denominator >= whole * minimum.numerator
