"""The sentences that explain a contract's terms and the arithmetic of its credits."""

import math
from collections.abc import Iterator
from datetime import datetime, time, tzinfo
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

from monitor.core.accounting.contracts import ChronicClause, Contract
from monitor.core.accounting.credits import (
    COUNTS,
    DELAYS,
    Award,
    Credit,
    Limit,
    Measure,
    Share,
    Tier,
)
from monitor.core.accounting.figures import percent
from monitor.reports.render.wording import counted, duration, local_time, share
from monitor.reports.statements.model import Line, Result, Span, Statement

NAMES = {
    Measure.AVAILABILITY: "availability",
    Measure.DOWNTIME: "total downtime",
    Measure.OUTAGE: "each outage",
    Measure.OUTAGES: "number of outages",
    Measure.MTTR: "mean time to restore",
    Measure.DELAY: "mean round-trip delay",
    Measure.DELAY_P95: "95th percentile of the round-trip delay",
    Measure.DELAY_P99: "99th percentile of the round-trip delay",
    Measure.JITTER: "mean jitter",
    Measure.LOSS: "loss",
    Measure.BREACHES: "number of periods in a row with a breached objective",
}
_TIMES = "\N{MULTIPLICATION SIGN}"
_PERIODS = {1: "month", 3: "quarter", 12: "year"}
_MOST_ADDENDS = 8


def money(amount: Decimal | None, currency: str | None) -> str:
    return "" if amount is None else f"{amount:,f} {currency}"


def credited(figures: Line | Result, currency: str | None) -> str:
    """Return the amount of a credit, or its percentage if the contract has no charge."""
    percentage = f"{100 * (figures.credit_ratio or 0):.4f}".rstrip("0").rstrip(".")
    return money(figures.credit, currency) or f"{percentage}%"


def period(span: Span, zone: tzinfo) -> str:
    """Name the first and the last day, or the times if the period has parts of days."""
    start, end = span.interval
    if any(datetime.fromtimestamp(each, zone).time() != time() for each in (start, end)):
        return f"{local_time(start, zone)} to {local_time(end, zone)}"
    first, last = (datetime.fromtimestamp(each, zone) for each in (start, end - 1))
    year = f" {first:%Y}" * (first.year != last.year)
    month = f" {first:%B}" * (bool(year) or first.month != last.month)
    return f"{first.day}{month}{year} to {last.day} {last:%B %Y}"


def title(statement: Statement) -> str:
    return f"{statement.contract} for {period(statement, ZoneInfo(statement.timezone))}"


def title_with_credit(statement: Statement) -> str:
    credit = money(statement.credit, statement.currency)
    return title(statement) + f" with a credit of {credit}" * bool(credit)


def availability(basis: int, unavailable: int, limit: Fraction = Fraction(0)) -> str:
    """Round down, with enough decimals to compare the figure with the limit."""
    decimals = max(4, len(share(limit).partition(".")[2]) - 1)
    return percent(max(0, basis - unavailable), basis, decimals)


def figure(by: Measure, value: Fraction) -> str:
    """Round up, so that a figure that is just over a limit is not shown as equal to it."""
    if by is Measure.LOSS:
        return f"{_decimal(Fraction(math.ceil(value * 10**6), 10**4))}%"
    if by in DELAYS:
        return _exact(by, Fraction(math.ceil(value * 1000), 1000))
    return _exact(by, Fraction(math.ceil(value)))


def limit(found: Limit) -> str:
    words = ("below", "at most") if found.by is Measure.AVAILABILITY else ("over", "at least")
    return f"{words[found.is_inclusive]} {_exact(found.by, found.value)}"


def credit_reasons(
    contract: Contract, credit: Credit, start: int, end: int, basis: int, unavailable: int
) -> list[str]:
    """Return a sentence for each credit that was earned, and one that gives the amount."""
    if not credit.awards:
        return []
    days = contract.billing.charged_days(start, end)
    return [
        *(
            f"{_finding(contract, each, basis, unavailable)}, which is {limit(each.tier.limit)}. "
            f"This earns {_earning(each, days)}."
            for each in credit.awards
        ),
        _total(contract, credit, start, end),
    ]


def _finding(contract: Contract, award: Award, basis: int, unavailable: int) -> str:
    by = award.tier.limit.by
    if by is Measure.AVAILABILITY:
        unit = "s, the agreed length" if contract.billing.length else "s of observed time"
        return (
            f"Availability was {availability(basis, unavailable, award.tier.limit.value)} "
            f"({unavailable:,} s of downtime in {basis:,} {unit})"
        )
    if outage := award.outage:
        start = local_time(outage.start, contract.billing.zone)
        return f"The outage from {start} lasted {duration(outage.unavailable_seconds)}"
    text = f"The {NAMES[by]} was {figure(by, award.figure)}"
    if allowed := award.allowed_seconds:
        rest = figure(by, award.figure - allowed)
        text += f". Without the allowance of {duration(allowed)}, it is {rest}"
    return text


def _earning(award: Award, days: Fraction) -> str:
    tier, earned = award.tier, award.tier.credit
    text = f"{_part(earned)} of the charge"
    if tier.per:
        earned = Share(award.steps * earned.value, earned.is_days)
        text += (
            f" {_repetition(tier)}: {award.steps:,} {_TIMES} {_part(tier.credit)} = {_part(earned)}"
        )
    if tier.cap and award.is_capped:
        earned = tier.cap
        text += f", limited to {_part(earned)}"
    if earned.is_days:
        text += f". The charge is for {_days(days)}, so that is {_ratio(award.ratio)} of it"
    return text


def _repetition(tier: Tier) -> str:
    step = _exact(tier.limit.by, tier.per or Fraction(0))
    if tier.limit.is_inclusive:
        return f"at that limit, and again for each further {step}"
    started = "" if tier.limit.by in COUNTS else "started "
    return f"for each {started}{step}" + " past that limit" * bool(tier.limit.value)


def _total(contract: Contract, credit: Credit, start: int, end: int) -> str:
    billing, currency, earned = contract.billing, contract.currency, _ratio(credit.earned)
    if "/" in earned:
        earned += f" (about {float(credit.earned):.2%})"
    if len(credit.awards) == 1:
        text = ""
    elif contract.credits.only_largest:
        text = f"Only the rule with the largest credit applies: {earned}. "
    elif len(credit.awards) > _MOST_ADDENDS:
        text = f"Together that is {earned}. "
    else:
        text = f"Together that is {' + '.join(_ratio(a.ratio) for a in credit.awards)} = {earned}. "
    if credit.ratio < credit.earned:
        text += f"The contract limits the credit to {_ratio(credit.ratio)}. "
    charge = money(contract.amount(Fraction(1)), currency) or "the charge"
    part = billing.share(start, end)
    if part != 1:
        whole = billing.days(*billing.period_at(start))
        charge += f" {_TIMES} {_decimal(billing.days(start, end))}/{_decimal(whole)} days"
    if currency is None:
        return f"{text}The credit is {_ratio(credit.ratio)} of {charge}."
    amount = money(contract.amount(part * credit.ratio), currency)
    return f"{text}The credit is {_ratio(credit.ratio)} {_TIMES} {charge} = {amount}."


def chronic(clause: ChronicClause, value: int, when: str) -> str:
    by = clause.limit.by
    return (
        f"The {NAMES[by]}{when} was {figure(by, Fraction(value))}, which is {limit(clause.limit)}. "
        "The contract's clause on chronic outages applies."
    )


def terms(contract: Contract) -> Iterator[str]:
    billing, credits, currency = contract.billing, contract.credits, contract.currency
    every = _PERIODS[billing.months]
    if charge := money(contract.amount(Fraction(1)), currency):
        yield f"The charge is {charge} for each connection and {every}."
    if billing.length:
        yield f"Every {every} counts as {duration(billing.length)}."
    if targets := list(_targets(contract)):
        yield f"Objective: {'; '.join(targets)}."
    for rule in credits.rules:
        allowance = f", after an allowance of {share(rule.allowance)} of the time"
        tiers = "; ".join(map(_tier, rule.tiers))
        yield f"Credit for {NAMES[rule.by]}{allowance * bool(rule.allowance)}: {tiers}."
    if credits.rules:
        worst = "In each rule, the worst tier that is reached applies. "
        several = "Only the largest rule counts. " if credits.only_largest else "The rules add up. "
        yield (
            worst * any(len(rule.tiers) > 1 for rule in credits.rules)
            + several * (len(credits.rules) > 1)
            + f"The credit is at most {_part(credits.cap)} of the charge."
        )
    yield from _outage_terms(contract)
    for clause in contract.chronic:
        when = f" in any {duration(clause.within)}" if clause.within else ""
        yield f"Outages are chronic if the {NAMES[clause.limit.by]}{when} is {limit(clause.limit)}."


def _outage_terms(contract: Contract) -> Iterator[str]:
    ticket = contract.ticket
    if contract.min_outage:
        yield f"An outage shorter than {duration(contract.min_outage)} counts as available time."
    if ticket.is_required:
        length = f" of up to {duration(ticket.except_over)}" * bool(ticket.except_over)
        when = f" that is opened at most {duration(ticket.within)} after its end"
        yield f"An outage{length} counts only with a ticket{when * (ticket.within is not None)}."
    if ticket.starts_outage:
        yield "An outage with a ticket counts from the time at which the ticket was opened."
    if contract.maintenance_cap is not None:
        cap = duration(contract.maintenance_cap)
        yield f"At most {cap} of planned maintenance is excluded in each period."


def _targets(contract: Contract) -> Iterator[str]:
    if objective := contract.objective:
        if objective.availability is not None:
            yield f"availability at least {share(objective.availability)}"
        if objective.mtbso:
            yield f"mean time between outages at least {duration(objective.mtbso)}"
        for part, target in (("mttr", objective.mttr), *objective.quality):
            if target is not None:
                yield f"{NAMES[Measure(part)]} at most {_exact(Measure(part), Fraction(target))}"


def _tier(tier: Tier) -> str:
    text = (
        f"{limit(tier.limit)} earns {_part(tier.credit)}" + " of the charge" * tier.credit.is_days
    )
    if tier.per:
        text += f" {_repetition(tier)}"
    return f"{text}, up to {_part(tier.cap)}" if tier.cap else text


def _exact(by: Measure, value: Fraction) -> str:
    if by in (Measure.AVAILABILITY, Measure.LOSS):
        return share(value)
    if by in DELAYS:
        return f"{_decimal(value)} ms"
    return f"{int(value):,}" if by in COUNTS else duration(int(value))


def _part(found: Share) -> str:
    return _days(found.value) if found.is_days else _ratio(found.value)


def _days(days: Fraction) -> str:
    return counted(int(days), "day") if days.denominator == 1 else f"{_decimal(days)} days"


def _ratio(ratio: Fraction) -> str:
    return str(ratio) if 10**6 % ratio.denominator else share(ratio)


def _decimal(value: Fraction) -> str:
    """Write a number exactly: with decimals if it has few, and otherwise as a fraction."""
    if 10**9 % value.denominator:
        return f"({value})"
    return f"{(Decimal(value.numerator) / value.denominator).normalize():f}"
