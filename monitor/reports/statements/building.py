"""Puts statements together from their lines and adjustments."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import cache
from operator import attrgetter
from typing import NamedTuple

from msgspec.structs import replace

from monitor.config.parsing.problems import nearest
from monitor.core.accounting.money import total
from monitor.core.errors import UsageError
from monitor.core.intervals import Interval
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.render.wording import local_time
from monitor.reports.statements import sentences
from monitor.reports.statements.ledger import Closing, Ledger, Slot
from monitor.reports.statements.lines import calculate, lines_by_name, results
from monitor.reports.statements.model import (
    Adjustment,
    Calculation,
    Line,
    Result,
    Span,
    Statement,
    Terms,
    moment,
)


class Draft(NamedTuple):
    """An open statement, and the calculations behind its lines and its adjustments."""

    statement: Statement
    terms: Terms | None
    calculations: list[Calculation]


class StatementBuilder:
    def __init__(self, dataset: Dataset, closings: Sequence[Closing]) -> None:
        self._dataset = dataset
        self._ledger = ledger = Ledger(dataset, closings)
        self._claims = cache(ledger.open_claims)
        self.pending = cache(self._find_pending)
        self._carried_by: dict[Slot, list[Closing]] = {}
        for closing in closings:
            if closing.may_have_adjustments:
                self._carried_by.setdefault(ledger.carrier(closing), []).append(closing)

    def statements(self, start: int, end: int, contract: str | None = None) -> list[Statement]:
        """Return the statements, closed or open, whose periods start in an interval."""
        found = [self.with_changes(each) for each in self.closings(start, end, contract)]
        found += [each.statement for each in self.drafts(start, end, contract)]
        return sorted(found, key=attrgetter("contract", "start"))

    def closings(self, start: int, end: int, contract: str | None) -> list[Closing]:
        """A renamed contract's closed statements are found under both of its names."""
        found = [each for each in self._ledger.closings if start <= each.interval[0] < end]
        return [each for each in found if contract in (None, each.statement.contract)] or [
            each for each in found if each.contract and each.contract.name == contract
        ]

    def drafts(self, start: int, end: int, contract: str | None) -> Iterator[Draft]:
        self._check_contract(contract)
        for slot in sorted({*self._ledger.slots(start, end), *self._carried_by}, key=_order):
            if (
                contract in (None, slot.contract)
                and slot.period[0] < end
                and start < slot.period[1]
            ):
                interval = self._interval(slot)
                if interval and start <= interval[0] < end and (draft := self._draft(slot)):
                    yield draft

    def running(self) -> Iterator[Statement]:
        """Yield the statements of the periods that contain the present."""
        now = self._dataset.now
        for slot in self._ledger.slots(now, now + 1):
            interval = self._interval(slot)
            if interval and interval[0] <= now < interval[1] and (draft := self._draft(slot)):
                yield draft.statement

    def _check_contract(self, contract: str | None) -> None:
        known = {*self._dataset.config.contracts}
        known.update(each.statement.contract for each in self._ledger.closings)
        if not known:
            raise UsageError(
                "there are no contracts; add `contracts` to the configuration, "
                "and reload the daemon or name the file with --config"
            )
        if contract is not None and contract not in known:
            near = nearest(contract, known)
            fix = f"did you mean {near!r}?" if near else "omit --contract to see all contracts"
            raise UsageError(f"--contract: there is no contract {contract!r}; {fix}")

    def _interval(self, slot: Slot) -> Interval | None:
        parts = [(each.start, each.end) for each in self._claims(slot)]
        parts = parts or self._ledger.open_time(slot)
        return (min(parts)[0], max(end for _, end in parts)) if parts else None

    def _span(self, slot: Slot) -> Span:
        return Span(*map(moment, self._interval(slot) or slot.period))

    def _draft(self, slot: Slot) -> Draft | None:
        config, claims, span = self._dataset.config, self._claims(slot), self._span(slot)
        adjustments: list[Adjustment] = []
        calculations, notes, adjusted = [], [], self._carried_by.get(slot, [])
        for closing in adjusted:
            pending, calculation = self.pending(closing)
            if carried := [replace(each, included=True) for each in pending if each.carried_to]:
                adjustments += carried
                calculations.append(calculation)
        if not claims and not adjustments and (not slot.in_term or self._ledger.has_names(slot)):
            return None
        terms, lines = None, list[Line]()
        if slot.in_term:
            terms = Terms.of(config, slot.contract)
            lines, calculation = calculate(self._dataset, terms, claims)
            calculations.insert(0, calculation)
        # Retention removes a connection whose history is all too old, so it can have no line.
        kept_from = self._ledger.kept_from
        if is_incomplete := slot.in_term and kept_from > span.interval[0]:
            notes.append(
                f"Measurements from before {local_time(kept_from, config.zone)} are no longer "
                "kept, so connections and credits of this period can be missing."
            )
        elif not lines:
            notes.append(
                "This statement only carries adjustments to earlier statements."
                if adjustments
                else "The contract matches no connection or service in this period."
            )
        if is_running := bool(lines) and self._dataset.now < span.interval[1]:
            now = local_time(self._dataset.now, config.zone)
            notes.append(f"The period has not ended. The figures are those up to {now}.")
        own = total((each.credit for each in lines), slot.currency)
        other = total((each.amount for each in adjustments), slot.currency)
        statement = Statement(
            span.start,
            span.end,
            contract=slot.contract,
            customer=terms.contract().customer if terms else adjusted[-1].statement.customer,
            timezone=config.timezone,
            currency=slot.currency,
            credit=total((own, other), slot.currency),
            lines_credit=own,
            carried_credit=other,
            provisional=is_running
            or is_incomplete
            or any(each.provisional for each in lines)
            or any(each.provisional for each in adjustments),
            terms=list(sentences.terms(terms.contract())) if terms else [],
            notes=notes,
            lines=lines,
            adjustments=adjustments,
        )
        return Draft(statement, terms, calculations)

    def with_changes(self, closing: Closing) -> Statement:
        """Return the frozen statement, with all that has changed since as further adjustments."""
        statement = closing.statement
        later = [replace(each, included=False) for own in closing.carried.values() for each in own]
        if closing.may_have_adjustments:
            later += self.pending(closing)[0]
        notes = list(statement.notes)
        if closing.is_expired and statement.lines:
            notes.append(
                "The store no longer has all measurements of this period, so no further "
                "adjustment can be calculated. The evidence file of this statement is kept."
            )
        return replace(statement, adjustments=[*statement.adjustments, *later], notes=notes)

    def _find_pending(self, closing: Closing) -> tuple[list[Adjustment], Calculation]:
        """Return the adjustments that no closed statement has carried yet.

        The calculation is that of the adjustments that are to be carried.
        """
        statement, terms = closing.statement, closing.terms
        assert terms and statement.digest
        carrier = self._span(self._ledger.carrier(closing))
        if closing.is_expired and (kept := closing.kept):
            return [replace(e, carried_to=carrier) for e in kept.adjustments], kept.calculation
        changes = {}
        for name, new in results(self._dataset, terms, closing.claims):
            old = _settled(closing, name)
            if old != new and (old or (new and new.basis_seconds)):
                changes[name] = old, new
        claims = [each for name in sorted(changes) for each in closing.claims[name]]
        lines, calculation = calculate(self._dataset, terms, claims)
        today = lines_by_name(lines)
        found = []
        for name, (old, new) in sorted(changes.items()):
            own = today.get(name, [])
            found.append(
                Adjustment(
                    statement.start,
                    statement.end,
                    name=name,
                    old=old,
                    new=new,
                    amount=difference(old, new, statement.currency),
                    provisional=any(each.provisional for each in own),
                    reasons=adjustment_reasons(own),
                    adjusts=statement.digest,
                    carried_to=carrier if _credit_of(old) != _credit_of(new) else None,
                )
            )
        changed = {each.name for each in found if each.carried_to}
        claims = [each for each in claims if each.name in changed]
        return found, replace(calculation, claims=claims, adjusts=statement.digest)


def _order(slot: Slot) -> tuple[str, Interval, str, bool]:
    return slot.contract, slot.period, slot.currency or "", slot.in_term


def _credit_of(result: Result | None) -> Decimal:
    """Return the amount, or the ratio if the contract has no charge."""
    return Decimal(result.credit or result.credit_ratio or 0) if result else Decimal(0)


def difference(old: Result | None, new: Result | None, currency: str | None) -> Decimal | None:
    return total((_credit_of(new), -_credit_of(old)), currency)


def adjustment_reasons(lines: Sequence[Line]) -> list[str]:
    if not lines:
        return ["The contract no longer covers this name in that period."]
    reasons = [text for each in lines for text in each.reasons]
    return [
        *(reasons or ["No credit is earned."]),
        *(text for each in lines for text in each.notes),
    ]


def _settled(closing: Closing, name: str) -> Result | None:
    """Return the latest figures that the customer has been given, and the credit given in total."""
    frozen, carried = Result.of(closing.lines.get(name, ())), closing.carried.get(name)
    if not carried:
        return frozen
    if closing.statement.currency is None:
        return carried[-1].new
    # If a statement that carried one of the amounts was reopened, the sum differs from `new`.
    credit = _credit_of(frozen) + sum(each.amount or 0 for each in carried)
    latest = carried[-1].new or ((frozen or carried[-1].old) if credit else None)
    return latest and replace(latest, credit=credit)
