"""Calculates the line of a statement for one connection or service."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import cast

from monitor.core.accounting.contract_outages import ContractOutage, Downtime, Ruling, outage_counts
from monitor.core.accounting.contracts import Billing, ChronicClause, Contract
from monitor.core.accounting.credits import Credit, Measure
from monitor.core.accounting.figures import Figures, measure, percent
from monitor.core.accounting.objectives import Objective, Progress, Verdict
from monitor.core.intervals import intersect, length, subtract
from monitor.core.measures.quality import QualityPart
from monitor.core.timeline import State
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.render.wording import duration, local_time, share
from monitor.reports.runs import cut, in_state, seconds_in
from monitor.reports.statements import sentences
from monitor.reports.statements.histories import HistoryReader
from monitor.reports.statements.model import Calculation, Claim, Line, Result, Terms, moment
from monitor.reports.statements.outage_lines import outage_lines


def calculate(
    dataset: Dataset, terms: Terms, claims: list[Claim]
) -> tuple[list[Line], Calculation]:
    contract = terms.contract()
    reader = HistoryReader(dataset, contract)
    lines = [_Account(reader, contract, claim).line() for claim in claims]
    return lines, Calculation(terms, claims, min(reader.since, reader.until), reader.until)


def results(
    dataset: Dataset, terms: Terms, claims: Mapping[str, list[Claim]]
) -> Iterator[tuple[str, Result | None]]:
    """Yield the result of each name. This is faster than its lines, which have sentences too."""
    contract = terms.contract()
    reader = HistoryReader(dataset, contract)
    for name, own in claims.items():
        yield name, Result.of([_Account(reader, contract, claim) for claim in own])


@lru_cache(maxsize=64)
def _share_and_days(billing: Billing, start: int, end: int) -> tuple[Fraction, Fraction]:
    """These are the same for nearly all lines of a statement."""
    return billing.share(start, end), billing.charged_days(start, end)


def lines_by_name(lines: Iterable[Line]) -> dict[str, list[Line]]:
    found: dict[str, list[Line]] = {}
    for line in lines:
        found.setdefault(line.name, []).append(line)
    return found


class _Account:
    """The figures of one claim."""

    def __init__(self, reader: HistoryReader, contract: Contract, claim: Claim) -> None:
        self._reader, self._contract, self._claim = reader, contract, claim
        self._name, self._start, self._end = name, start, end = claim.name, claim.start, claim.end
        lookback = max((each.within or 0 for each in contract.chronic), default=0)
        self._history = history = reader.read(claim, lookback)
        self._dataset = dataset = history.view.dataset
        figures = measure(cut(history.counted, start, end), history.forget)
        if self._quality_measures:
            quality = dataset.quality(name, cut(history.measured, start, end))
            figures = replace(figures, quality=quality)
        self._figures: Figures = figures
        future = seconds_in(State.UNKNOWN, history.counted, max(start, dataset.now), end)
        self._progress = Progress(figures, future, dataset.has_deleted_history(name, start, end))
        self._share, self._days = _share_and_days(contract.billing, start, end)
        self.interval, self.unavailable_seconds = (start, end), figures.unavailable_seconds
        self.basis_seconds = figures.observed_seconds
        self._accountable = self._progress.accountable_seconds
        if contract.billing.length:
            self._accountable = round(contract.billing.length * self._share)
            self.basis_seconds = self._accountable if figures.observed_seconds else 0

    def line(self) -> Line:
        contract, figures, start, end = self._contract, self._figures, self._start, self._end
        values, down = self._values, figures.unavailable_seconds
        doubts, elapsed = list(self._doubts()), self._progress.elapsed_seconds
        measured = cut(self._history.measured, start, end)
        quality = figures.quality or self._dataset.quality(self._name, measured)
        return Line(
            moment(start),
            moment(end),
            name=self._name,
            availability_ratio=_float(values.get(Measure.AVAILABILITY)),
            coverage_ratio=figures.observed_seconds / elapsed if elapsed else None,
            basis_seconds=self.basis_seconds,
            available_seconds=figures.available_seconds,
            unavailable_seconds=down,
            unknown_seconds=figures.unknown_seconds - self._progress.future_seconds,
            excluded_seconds=figures.excluded_seconds,
            outage_count=figures.outage_count,
            quality={by.value: _float(values.get(by)) for by in self._quality_measures},
            verdict=self.verdict,
            charge=contract.amount(self._share),
            credit_ratio=self.credit_ratio,
            credit=self.credit,
            provisional=bool(doubts) or self._dataset.now < end,
            reasons=sentences.credit_reasons(
                contract, self._credit, start, end, self.basis_seconds, down
            ),
            notes=list(self._notes(doubts)),
            chronic=list(filter(None, map(self._chronic, contract.chronic))),
            outages=outage_lines(contract, self._claim, self._history, self._outages),
            loss_ratio=quality.loss_ratio if quality else None,
        )

    @property
    def credit_ratio(self) -> float:
        return float(self._credit.ratio)

    @property
    def credit(self) -> Decimal | None:
        return self._contract.amount(self._share * self._credit.ratio)

    @cached_property
    def _credit(self) -> Credit:
        ended = [e.counted for e in self._outages if e.counted and e.measured.end <= self._end]
        return self._contract.credits.credit(self._values, ended, self._accountable, self._days)

    @cached_property
    def verdict(self) -> Verdict | None:
        objective, progress = self._contract.objective, self._progress
        if objective and objective.quality and not self._quality_measures:
            objective = replace(objective, quality=())
        if objective is None or objective == Objective(min_coverage=objective.min_coverage):
            return None
        if self._contract.billing.length is None or objective.availability is None:
            return objective.assess(progress).verdict
        # With an agreed length, the downtime alone decides the availability.
        if self._figures.unavailable_seconds > (objective.downtime_budget(self._accountable) or 0):
            return Verdict.BREACHED
        return replace(objective, availability=Fraction(0)).assess(progress).verdict

    @cached_property
    def _quality_measures(self) -> list[Measure]:
        return [] if self._name in self._dataset.trees else self._contract.quality_measures

    @cached_property
    def _values(self) -> dict[Measure, Fraction | None]:
        figures, basis = self._figures, self.basis_seconds
        if not figures.observed_seconds:
            return {}
        down, count, quality = figures.unavailable_seconds, figures.outage_count, figures.quality
        return {
            Measure.AVAILABILITY: Fraction(max(0, basis - down), basis) if basis else None,
            Measure.DOWNTIME: Fraction(down),
            Measure.OUTAGES: Fraction(count),
            Measure.MTTR: Fraction(down, count) if count else None,
            **{by: quality.value(_part(by)) for by in self._quality_measures if quality},
        }

    @cached_property
    def _outages(self) -> list[ContractOutage]:
        """The whole outages that overlap the claim."""
        return [
            each
            for each in self._history.outages
            if each.measured.start < self._end and self._start < each.measured.end
        ]

    def _doubts(self) -> Iterator[str]:
        """Yield each reason why the credit may still change, except that the period is running."""
        contract, progress, observed = (
            self._contract,
            self._progress,
            self._figures.observed_seconds,
        )
        if progress.elapsed_seconds and not progress.is_covered(contract.min_coverage):
            yield (
                f"only {percent(observed, progress.elapsed_seconds, 2)} of the time was observed "
                f"where the contract needs {share(contract.min_coverage)}"
                if observed
                else "nothing was observed"
            )
        if progress.has_deleted_history:
            yield "the measurements for a part of the period are no longer kept"
        if seconds := self._unconfirmed_seconds():
            yield (
                f"{duration(seconds)} rests on a status that has not been confirmed "
                "since the monitoring was interrupted"
            )
        if self._depends_on_unfinished_outage():
            yield "the last outage is not yet known to be over"
        if any(each.ruling is Ruling.COUNTS_WITHOUT_TICKET_TIME for each in self._outages):
            yield "the time at which a ticket was opened has not been entered"
        for by in self._quality_measures if self._figures.available_seconds else ():
            if contract.credits.uses(by) and (doubt := self._quality_doubt(by)):
                yield f"the {sentences.NAMES[by]} {doubt}"

    def _quality_doubt(self, by: Measure) -> str:
        quality, part, contract = self._figures.quality, _part(by), self._contract
        if quality is None or quality.value(part) is None:
            return "was not measured"
        if (coverage := quality.coverage(part)) < contract.min_coverage:
            return f"was measured in only {percent(*coverage.as_integer_ratio(), 2)} of the time"
        tiers = (tier for rule in contract.credits.rules if rule.by is by for tier in rule.tiers)
        if any(quality.exceeds(part, tier.limit.value) is None for tier in tiers):
            return "is not known exactly enough to decide its tier"
        return ""

    def _unconfirmed_seconds(self) -> int:
        """Return the seconds of the claim and its outages that depend on an unconfirmed status."""
        view = self._history.view
        if not view.downtime.may_change(self._name, self._figures):
            return 0
        start = min([self._start, *(each.measured.start for each in self._outages)])
        end = max([self._end, *(each.measured.end for each in self._outages)])
        runs = cut(self._history.measured, start, end)
        confirmed = view.downtime.confirmed.timeline(self._name, *view.window)
        same = (intersect(in_state(state, runs), in_state(state, confirmed)) for state in State)
        return end - start - sum(map(length, same))

    def _depends_on_unfinished_outage(self) -> bool:
        last = self._history.unfinished
        if last is None or last not in self._outages[-1:] or self._dataset.now < self._end:
            return False
        ends_here = last.measured.end <= self._end and self._contract.credits.uses(Measure.OUTAGE)
        return ends_here or last.counted is None

    def _notes(self, doubts: list[str]) -> Iterator[str]:
        contract, start, end = self._contract, self._start, self._end
        if doubts:
            yield f"The credit is provisional, because {'; and because '.join(doubts)}."
        if contract.quality_measures and not self._quality_measures:
            yield "Delay, jitter and loss are not measured for a service, and earn no credit here."
        if contract.maintenance_cap is not None:
            over = self._dataset.calendar_for(self._name).over_cap(start, end)
            excluded = in_state(State.EXCLUDED, self._history.measured) if over else []
            if seconds := length(subtract(over, excluded)):
                yield (
                    f"Planned maintenance was {duration(seconds)} longer than the "
                    f"{duration(contract.maintenance_cap)} that the contract excludes. "
                    "Downtime in that time counts."
                )

    def _chronic(self, clause: ChronicClause) -> str | None:
        by, window, when = clause.limit.by, clause.within, ""
        if by is Measure.BREACHES:
            value = self._breaches_in_a_row(clause)
        elif window is None:
            value = int(self._values.get(by) or 0)
        else:
            if by is Measure.DOWNTIME:
                found = Downtime(self._history.counted).totals(self._start, self._end, window)
            else:
                counted = [each.counted for each in self._history.outages if each.counted]
                found = outage_counts(counted, self._start, self._end, window)
            value, last = max(found, default=(0, 0))
            when = (
                f" in the {duration(window)} up to {local_time(last, self._contract.billing.zone)}"
            )
        return sentences.chronic(clause, value, when) if clause.limit.is_passed_by(value) else None

    def _breaches_in_a_row(self, clause: ChronicClause) -> int:
        """Count backwards from this period, but only until the clause applies."""
        contract, account, count = self._contract, self, 0
        while account.verdict is Verdict.BREACHED:
            count += 1
            start = contract.billing.period_at(account._start)[0]
            earlier = contract.periods(start - 1, start)
            if clause.limit.is_passed_by(count) or not earlier:
                break
            claim = Claim(self._name, *earlier[0], self._claim.contracted)
            account = _Account(self._reader, contract, claim)
        return count


def _part(by: Measure) -> QualityPart:
    return cast(QualityPart, by.value)


def _float(value: Fraction | None) -> float | None:
    return None if value is None else float(value)
