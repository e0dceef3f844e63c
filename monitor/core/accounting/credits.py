"""The credit rules of a contract. All arithmetic is exact."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from fractions import Fraction
from typing import NamedTuple

from monitor.core.accounting.figures import Outage


class Measure(StrEnum):
    """What a rule looks at. Durations are in seconds, and delay and jitter in milliseconds."""

    AVAILABILITY = "availability"
    DOWNTIME = "downtime"
    OUTAGE = "outage"
    OUTAGES = "outages"
    MTTR = "mttr"
    DELAY = "delay"
    DELAY_P95 = "delay_p95"
    DELAY_P99 = "delay_p99"
    JITTER = "jitter"
    LOSS = "loss"
    BREACHES = "breaches"


DELAYS = (Measure.DELAY, Measure.DELAY_P95, Measure.DELAY_P99, Measure.JITTER)
QUALITY_MEASURES = (*DELAYS, Measure.LOSS)
COUNTS = (Measure.OUTAGES, Measure.BREACHES)


class Share(NamedTuple):
    """A part of the charge: a ratio, or the charge for a number of days."""

    value: Fraction
    is_days: bool = False

    def ratio(self, charged_days: Fraction) -> Fraction:
        return self.value / charged_days if self.is_days else self.value


class Limit(NamedTuple):
    """A figure passes the limit if it is worse: lower for availability, and otherwise higher."""

    by: Measure
    value: Fraction
    is_inclusive: bool = False

    def excess(self, figure: Fraction | int) -> Fraction:
        return self.value - figure if self.by is Measure.AVAILABILITY else figure - self.value

    def is_passed_by(self, figure: Fraction | int) -> bool:
        if figure == self.value:
            return self.is_inclusive
        return figure < self.value if self.by is Measure.AVAILABILITY else figure > self.value


@dataclass(frozen=True, slots=True)
class Tier:
    """With `per`, the limit repeats at that distance, and each one passed earns the credit."""

    limit: Limit
    credit: Share
    per: Fraction | None = None
    cap: Share | None = None

    def steps(self, figure: Fraction) -> int:
        if self.per is None:
            return 1
        further = self.limit.excess(figure) / self.per
        return math.floor(further) + 1 if self.limit.is_inclusive else math.ceil(further)


@dataclass(frozen=True, slots=True)
class Rule:
    """`tiers` go from the mildest to the worst. `allowance` is a share of the period's time."""

    by: Measure
    tiers: tuple[Tier, ...]
    allowance: Fraction = Fraction(0)


class Award(NamedTuple):
    """The credit that one figure earns, as a ratio of the charge.

    `allowed_seconds` were subtracted from the figure before it was compared with the tiers.
    """

    tier: Tier
    figure: Fraction
    steps: int
    ratio: Fraction
    is_capped: bool
    allowed_seconds: int = 0
    outage: Outage | None = None


class Credit(NamedTuple):
    """`earned` is the ratio of the charge before the contract's cap, and `ratio` after it."""

    awards: tuple[Award, ...]
    earned: Fraction
    ratio: Fraction


@dataclass(frozen=True, slots=True)
class CreditRules:
    """The credits of the rules add up, unless `only_largest` gives just the largest rule's."""

    rules: tuple[Rule, ...] = ()
    cap: Share = Share(Fraction(1))  # noqa: RUF009 (it is immutable)
    only_largest: bool = False

    def uses(self, measure: Measure) -> bool:
        return any(rule.by is measure for rule in self.rules)

    def credit(
        self,
        figures: Mapping[Measure, Fraction | None],
        outages: Sequence[Outage],
        accountable_seconds: int,
        charged_days: Fraction,
    ) -> Credit:
        """`outages` are the whole outages that end in the period. An unknown figure is None."""
        of_rules = [
            list(_awards(rule, figures, outages, accountable_seconds, charged_days))
            for rule in self.rules
        ]
        totals = [sum((each.ratio for each in awards), Fraction(0)) for awards in of_rules]
        earned = max(totals, default=Fraction(0)) if self.only_largest else sum(totals, Fraction(0))
        ratio = min(earned, self.cap.ratio(charged_days), Fraction(1))
        return Credit(tuple(each for awards in of_rules for each in awards), earned, ratio)


def _awards(
    rule: Rule,
    figures: Mapping[Measure, Fraction | None],
    outages: Sequence[Outage],
    accountable_seconds: int,
    charged_days: Fraction,
) -> Iterator[Award]:
    cases: list[tuple[Fraction | None, Outage | None]] = [(figures.get(rule.by), None)]
    if rule.by is Measure.OUTAGE:
        cases = [(Fraction(each.unavailable_seconds), each) for each in outages]
    allowed = math.floor(rule.allowance * accountable_seconds)
    for figure, outage in cases:
        if figure is None:
            continue
        rest = figure - allowed if allowed else figure
        if tier := next((t for t in reversed(rule.tiers) if t.limit.is_passed_by(rest)), None):
            steps = tier.steps(rest)
            earned = steps * tier.credit.ratio(charged_days)
            ratio = min(earned, tier.cap.ratio(charged_days)) if tier.cap else earned
            yield Award(tier, figure, steps, ratio, ratio < earned, allowed, outage)
