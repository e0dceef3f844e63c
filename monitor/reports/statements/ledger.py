"""Decides which statement accounts for each second of each name, and which carries adjustments.

A second belongs to at most one statement. Closed statements have the first claim, and open ones get
the rest. So no time is credited twice, however the contracts have been edited since a closing.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from monitor.core.accounting.contracts import Contract, ContractIndex
from monitor.core.intervals import Interval, clip, subtract, union
from monitor.core.months import month_number, month_start
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.statements.model import (
    Adjustment,
    Claim,
    Closed,
    KeptAdjustments,
    Line,
    Statement,
    Terms,
)
from monitor.reports.statements.names import Names
from monitor.store.record import Decision


@dataclass(eq=False)
class Closing:
    """A closed statement. The ledger fills in how it stands today; the keys are today's names."""

    decision: Decision
    closed: Closed
    kept: KeptAdjustments | None = None
    # The contract that it belongs to today, and the terms with which to calculate it again.
    contract: Contract | None = None
    terms: Terms | None = None
    lines: dict[str, list[Line]] = field(default_factory=dict)
    # Its adjustments that other closed statements have carried, from the first to the last.
    carried: dict[str, list[Adjustment]] = field(default_factory=dict)
    # The names that can be calculated again. One that has left the contract has no claim.
    claims: dict[str, list[Claim]] = field(default_factory=dict)
    is_expired: bool = False

    @property
    def statement(self) -> Statement:
        return self.closed.statement

    @cached_property
    def interval(self) -> Interval:
        return self.statement.interval

    @property
    def may_have_adjustments(self) -> bool:
        return bool(self.kept if self.is_expired else self.claims)

    @property
    def can_be_calculated(self) -> bool:
        return all(name in self.claims for name in (*self.lines, *self.carried))


class Slot(NamedTuple):
    """Identifies an open statement. One that is not `in_term` can only carry adjustments."""

    contract: str
    currency: str | None
    period: Interval
    in_term: bool = True


class Ledger:
    """`closings` are in the order in which they were made."""

    def __init__(self, dataset: Dataset, closings: Sequence[Closing]) -> None:
        self.closings = closings
        self.kept_from = max(source.kept_from for source in dataset.sources)
        self._dataset, self._index = dataset, dataset.config.contract_index
        self._names = Names(dataset)
        self._held: dict[str, list[Interval]] = defaultdict(list)
        self._of_contract: dict[str, list[Interval]] = defaultdict(list)
        self._read_closings()
        # A name stays with the statement that has its line, if that contract still covers it.
        for closing in closings:
            own = closing.lines.items()
            self._claim(closing, ((name, [each.interval for each in lines]) for name, lines in own))
        for closing in closings:
            self._claim(closing, ((name, [closing.interval]) for name in self._new_names(closing)))

    def slots(self, start: int, end: int) -> Iterator[Slot]:
        """Yield the billing periods that overlap an interval, whether or not they are closed."""
        for contract in self._index.by_name.values():
            for period in contract.billing.periods(start, end):
                if contract.within_term(*period):
                    yield Slot(contract.name, contract.currency, period)

    def open_time(self, slot: Slot) -> list[Interval]:
        """Return the parts of a period for which its contract has no closed statement."""
        if not slot.in_term:
            return [slot.period]
        own = clip([slot.period], *self._index.by_name[slot.contract].term)
        return subtract(own, union(self._of_contract[slot.contract]))

    def open_claims(self, slot: Slot) -> list[Claim]:
        if not slot.in_term:
            return []
        contract = self._index.by_name[slot.contract]
        own = clip([slot.period], *contract.term)
        return [
            Claim(name, *part, self._index.contracted_time(name, *part))
            for name in self._names.under(contract, *own[0])
            for part in subtract(own, self._held.get(name, ()))
        ]

    def has_names(self, slot: Slot) -> bool:
        return bool(self._names.under(self._index.by_name[slot.contract], *slot.period))

    def carrier(self, closing: Closing) -> Slot:
        """Return the next open statement, which carries the adjustments to a closed one."""
        statement, since = closing.statement, closing.interval[1]
        contract = closing.contract or self._index.by_name.get(statement.contract)
        if contract and contract.currency == statement.currency:
            for period in contract.billing.periods(max(since, contract.term[0]), contract.term[1]):
                slot = Slot(contract.name, contract.currency, period)
                if any(end > since for _, end in self.open_time(slot)):
                    return slot
        name = contract.name if contract else statement.contract
        return Slot(name, statement.currency, self._next_month, in_term=False)

    @cached_property
    def _next_month(self) -> Interval:
        """The month that the user closes next. An earlier one might never be looked at again."""
        zone = self._dataset.config.zone
        number = max(
            max(month_number(start, zone) + 1, month_number(end, zone))
            for start, end in (each.interval for each in self.closings)
        )
        return month_start(number, zone), month_start(number + 1, zone)

    def _read_closings(self) -> None:
        by_digest = {each.statement.digest: each for each in self.closings}
        for closing in self.closings:
            closing.terms, number = closing.closed.terms, closing.decision.number
            for line in closing.statement.lines:
                closing.lines.setdefault(self._names.today(line.name, number), []).append(line)
            for each in closing.statement.adjustments:
                if adjusted := by_digest.get(each.adjusts):
                    name = self._names.today(each.name, number)
                    adjusted.carried.setdefault(name, []).append(each)
                    adjusted.terms = closing.closed.adjusted_terms[each.adjusts]
        for closing in self.closings:
            closing.is_expired = self.kept_from > closing.statement.needs_from
            if closing.terms and (contract := self._contract_today(closing, closing.terms)):
                closing.contract = contract
                self._of_contract[contract.name].append(closing.interval)
                if _is_comparable(contract, closing.terms.contract()):
                    today = Terms.of(self._dataset.config, contract.name)
                    closing.terms = _with_periods_of(closing.terms, today)

    def _contract_today(self, closing: Closing, terms: Terms) -> Contract | None:
        """Return the contract with the same name, or else the one that it was renamed to."""
        same = self._index.by_name.get(terms.name)
        if same and same.within_term(*closing.interval):
            return same
        # It must have the same customer, and cover all the names in that period.
        covering = [{c.name for c in self._index.covering(name)} for name in closing.lines]
        for name in sorted(set.intersection(*covering)) if covering else ():
            other = self._index.by_name[name]
            if other.customer == closing.statement.customer and other.within_term(
                *closing.interval
            ):
                return other
        return None

    def _new_names(self, closing: Closing) -> list[str]:
        names, contract = list(closing.carried), closing.contract
        if contract and closing.terms and contract.name == closing.statement.contract:
            names += self._names.under(contract, *closing.interval)
        return [name for name in dict.fromkeys(names) if name not in closing.lines]

    def _claim(self, closing: Closing, wanted: Iterable[tuple[str, list[Interval]]]) -> None:
        if closing.terms is None:
            return
        contract = closing.terms.contract()
        index = ContractIndex([contract])
        for name, intervals in wanted:
            written = [each.name for each in closing.lines.get(name, ())]
            written += [each.name for each in closing.carried.get(name, ())]
            is_covered = any(index.covering(each) for each in (name, *written))
            if closing.is_expired or self._names.is_lost(name, closing.decision.number):
                if is_covered or written:
                    self._held[name] = union([*self._held[name], *intervals])
            elif is_covered:
                parts = subtract(clip(union(intervals), *contract.term), self._held[name])
                self._held[name] = union([*self._held[name], *parts])
                closing.claims[name] = [
                    Claim(name, *part, self._contracted(closing, contract, name)) for part in parts
                ]
            elif written:
                closing.claims[name] = []

    def _contracted(self, closing: Closing, contract: Contract, name: str) -> Interval:
        """The removal of an old contract from the configuration must not shorten any outage."""
        start, end = self._index.contracted_time(name, *contract.term)
        for outage in (each for line in closing.lines.get(name, ()) for each in line.outages):
            start = min(start, int(outage.start.timestamp()))
            end = max(end, int(outage.end.timestamp()))
        return start, end


def _is_comparable(one: Contract, other: Contract) -> bool:
    """A charge in another currency, or for another length of time, cannot replace a closed one."""
    return (one.currency, one.billing.months) == (other.currency, other.billing.months)


def _with_periods_of(frozen: Terms, today: Terms) -> Terms:
    """Return today's terms with the old days of the periods, because a closed period is fixed."""
    period = {key: value for key, value in frozen.keys.get("period", {}).items() if key != "length"}
    if length := today.keys.get("period", {}).get("length"):
        period["length"] = length
    return Terms(today.name, frozen.timezone, today.keys | {"period": period})
