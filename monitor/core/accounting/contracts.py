"""Contracts: their terms, their billing periods, and which names they cover."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from monitor.core.accounting.credits import QUALITY_MEASURES, CreditRules, Limit, Measure
from monitor.core.accounting.globs import GlobSet, is_glob
from monitor.core.accounting.money import total
from monitor.core.accounting.objectives import Objective
from monitor.core.intervals import Interval, union
from monitor.core.months import month_number, month_start
from monitor.core.times import DAY


@dataclass(frozen=True, slots=True)
class Billing:
    """The billing periods. With `length`, each one counts as that many seconds."""

    zone: tzinfo
    months: int = 1
    start_month: int = 1
    start_day: int = 1
    length: int | None = None

    def period_at(self, second: int) -> Interval:
        number = month_number(second, self.zone)
        number -= (number - self.start_month + 1) % self.months
        if self._start(number) > second:
            number -= self.months
        return self._start(number), self._start(number + self.months)

    def periods(self, start: int, end: int) -> Iterator[Interval]:
        """Yield the whole periods that overlap an interval."""
        while start < end:
            yield (period := self.period_at(start))
            start = period[1]

    def days(self, start: int, end: int) -> Fraction:
        """Return the length in calendar days. A day with a clock change is one day."""
        first, last = (
            datetime.fromtimestamp(each, self.zone).replace(tzinfo=UTC) for each in (start, end)
        )
        seconds = int((last - first).total_seconds())
        # Within a repeated hour, the later time can have the earlier clock reading.
        return Fraction(seconds if seconds > 0 else end - start, DAY)

    def share(self, start: int, end: int) -> Fraction:
        """Return the share of its period's charge that a part of one period has."""
        return self.days(start, end) / self.days(*self.period_at(start))

    def charged_days(self, start: int, end: int) -> Fraction:
        """Return the number by which the charge for this time is divided to give one day's."""
        if self.length is None:
            return self.days(start, end)
        return Fraction(self.length, DAY) * self.share(start, end)

    def _start(self, number: int) -> int:
        return month_start(number, self.zone, self.start_day)


@dataclass(frozen=True, slots=True)
class TicketTerms:
    """If a ticket `is_required`, it must be opened at most `within` seconds after the outage.

    An outage that is longer than `except_over` needs none.
    """

    is_required: bool = False
    within: int | None = None
    except_over: int | None = None
    starts_outage: bool = False


class ChronicClause(NamedTuple):
    """A limit for any `within` seconds, or for the period. It earns no credit."""

    limit: Limit
    within: int | None = None


@dataclass(frozen=True)
class Contract:
    """It applies to the names or globs in `patterns`, during `term`.

    If it names no charge, `currency` is None, and its credits are only ratios.
    """

    name: str
    customer: str
    patterns: frozenset[str]
    term: Interval
    billing: Billing
    charge: Fraction
    currency: str | None
    credits: CreditRules
    objective: Objective | None
    min_coverage: Fraction
    min_outage: int
    maintenance_cap: int | None
    ticket: TicketTerms
    chronic: tuple[ChronicClause, ...]

    @cached_property
    def quality_measures(self) -> list[Measure]:
        """The figures of delay, jitter and loss that have a target or a credit rule."""
        targets = [part for part, _ in self.objective.quality] if self.objective else []
        return [by for by in QUALITY_MEASURES if by in targets or self.credits.uses(by)]

    def amount(self, share: Fraction) -> Decimal | None:
        """Return a share of the charge for one name and period, rounded."""
        return total([self.charge * share], self.currency)

    def within_term(self, start: int, end: int) -> Interval | None:
        start, end = max(start, self.term[0]), min(end, self.term[1])
        return (start, end) if start < end else None

    def periods(self, start: int, end: int) -> list[Interval]:
        """Return the billing periods that overlap an interval, each cut to the contract's term."""
        return [
            own for each in self.billing.periods(start, end) if (own := self.within_term(*each))
        ]


class ContractIndex:
    """Finds the contracts of a name without trying each contract."""

    def __init__(self, contracts: Iterable[Contract]) -> None:
        self.by_name = {each.name: each for each in contracts}
        self._with_pattern: dict[str, list[str]] = {}
        for contract in self.by_name.values():
            for pattern in contract.patterns:
                self._with_pattern.setdefault(pattern, []).append(contract.name)
        self._globs = GlobSet(filter(is_glob, self._with_pattern))

    def covering(self, name: str) -> list[Contract]:
        """Return the contracts that cover a connection or service at any time."""
        patterns = (name, *self._globs.matching(name))
        found = {each for pattern in patterns for each in self._with_pattern.get(pattern, ())}
        return [self.by_name[each] for each in sorted(found)]

    def contracted_time(self, name: str, start: int, end: int) -> Interval:
        """Extend an interval for as long as some contract covers the name without a gap."""
        terms = union([(start, end), *(each.term for each in self.covering(name))])
        return next(each for each in terms if each[0] <= start < each[1])
