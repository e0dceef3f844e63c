"""The `contracts` section."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, tzinfo
from fractions import Fraction
from typing import Annotated, Any, NotRequired, cast

from pydantic import PlainValidator
from typing_extensions import TypedDict

from monitor.config.parsing.problems import Problem, nearest
from monitor.config.parsing.quantities import number, whole_number
from monitor.config.parsing.values import (
    Block,
    Delay,
    Duration,
    Flag,
    Items,
    Name,
    Ratio,
    duration,
    one_of,
    quote_value,
)
from monitor.config.sections import credits
from monitor.config.sections.objective import TargetKeys, merged_objective
from monitor.core.accounting.contracts import Billing, Contract, ContractIndex, TicketTerms
from monitor.core.accounting.globs import common_name, is_glob, literal_prefix
from monitor.core.accounting.money import DECIMALS, rounded
from monitor.core.accounting.objectives import Objective
from monitor.core.times import DAY, FOREVER, YEAR, parse_time

_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_SYMBOLS = {"€": "EUR", "£": "GBP", "$": "USD", "¥": "JPY"}
_MAX_OVERLAPS = 100
_DAYS_TO_CLOSE = 14


def _parse_currency(value: object) -> str:
    code = credits.scalar_text(value).upper()
    if code not in DECIMALS:
        near = _SYMBOLS.get(code) or nearest(code, DECIMALS, 0.8)
        fix = f"did you mean {near}?" if near else "write its ISO 4217 code, such as EUR or USD"
        raise ValueError(f"{quote_value(value)} is not a known currency; {fix}")
    return code


def _check_time(value: object) -> str:
    parse_time(text := credits.scalar_text(value), UTC)
    return text


TimeText = Annotated[str, PlainValidator(_check_time)]
DurationOrZero = Annotated[int, PlainValidator(duration(0))]


class PeriodKeys(TypedDict, total=False):
    every: Annotated[str, PlainValidator(one_of(*_MONTHS))]
    start_day: Annotated[int, PlainValidator(whole_number(1, 31))]
    start_month: Annotated[int, PlainValidator(whole_number(1, 12))]
    length: Annotated[int, PlainValidator(duration(DAY, 2 * YEAR))]


class ContractObjectiveKeys(TypedDict, total=False):
    availability: Ratio
    mtbso: Duration
    mttr: Duration
    delay: Delay
    delay_p95: Delay
    delay_p99: Delay
    jitter: Delay
    loss: Ratio
    min_coverage: Ratio


class ChargeKeys(TypedDict):
    amount: Annotated[Fraction, PlainValidator(number())]
    currency: Annotated[str, PlainValidator(_parse_currency)]


class TicketKeys(TypedDict, total=False):
    required: Flag
    within: DurationOrZero
    except_over: Duration
    starts_outage: Flag


# `from` is a keyword, so this cannot be a class.
ContractKeys = TypedDict(
    "ContractKeys",
    {
        "connections": Items[Name],
        "customer": NotRequired[Name],
        "from": NotRequired[TimeText],
        "until": NotRequired[TimeText],
        "period": NotRequired[Block[PeriodKeys]],
        "objective": NotRequired[Block[ContractObjectiveKeys]],
        "min_outage": NotRequired[DurationOrZero],
        "maintenance_cap": NotRequired[DurationOrZero],
        "ticket": NotRequired[Block[TicketKeys]],
        "charge": NotRequired[ChargeKeys],
        "credits": NotRequired[Block[credits.CreditKeys]],
        "chronic": NotRequired[Items[credits.ChronicKeys]],
    },
)


def contract_of(name: str, keys: ContractKeys, zone: tzinfo) -> Contract:
    period, objective, ticket = (
        keys.get("period", {}),
        keys.get("objective", {}),
        keys.get("ticket", {}),
    )
    charge = keys.get("charge")
    return Contract(
        name=name,
        customer=keys.get("customer", ""),
        patterns=frozenset(keys["connections"]),
        term=_term(keys, zone),
        billing=Billing(
            zone,
            _MONTHS[period.get("every", "month")],
            period.get("start_month", 1),
            period.get("start_day", 1),
            period.get("length"),
        ),
        charge=charge["amount"] if charge else Fraction(0),
        currency=charge["currency"] if charge else None,
        credits=credits.credit_rules(keys.get("credits", {})),
        objective=merged_objective(cast(TargetKeys, objective)),
        min_coverage=objective.get("min_coverage", Objective().min_coverage),
        min_outage=keys.get("min_outage", 0),
        maintenance_cap=keys.get("maintenance_cap"),
        ticket=TicketTerms(
            ticket.get("required", False),
            ticket.get("within"),
            ticket.get("except_over"),
            ticket.get("starts_outage", False),
        ),
        chronic=tuple(map(credits.chronic_clause, keys.get("chronic", ()))),
    )


def _term(keys: ContractKeys, zone: tzinfo) -> tuple[int, int]:
    return (
        int(parse_time(keys["from"], zone)) if "from" in keys else 0,
        int(parse_time(keys["until"], zone)) if "until" in keys else FOREVER,
    )


def contract_problems(name: str, keys: ContractKeys, zone: tzinfo) -> Iterator[Problem]:
    """Yield the problems that involve several keys of one contract."""
    path = ("contracts", name)
    if not keys["connections"]:
        yield Problem((*path, "connections"), "is empty; list names or globs")
    try:
        start, end = _term(keys, zone)
        if start >= end:
            yield Problem((*path, "until"), "is not after `from`; write the day after the last day")
    except ValueError as error:
        yield Problem(path, str(error))
    period: Mapping[str, Any] = keys.get("period", {})
    every = period.get("every", "month")
    if "start_month" in period and every == "month":
        yield Problem((*path, "period", "start_month"), "needs `every: quarter` or `every: year`")
    usual = 30 * _MONTHS[every] * DAY
    if not 0.9 <= period.get("length", usual) / usual <= 1.1:
        fix = f"write a duration with its unit, such as {usual // DAY}d or {usual // 60}m"
        yield Problem((*path, "period", "length"), f"is not about one {every}; {fix}")
    charge = keys.get("charge")
    if charge and rounded(charge["amount"], currency := charge["currency"]) != charge["amount"]:
        yield Problem(
            (*path, "charge", "amount"),
            f"has too many decimals, because {currency} has {DECIMALS[currency]}; "
            "round it, and write thousands without a separator",
        )
    ticket = keys.get("ticket", {})
    for key in ("within", "except_over"):
        if key in ticket and not ticket.get("required"):
            yield Problem((*path, "ticket", key), "needs `required: true`; add that, or remove it")
    for index, rule in enumerate(keys.get("credits", {}).get("rules", ())):
        yield from credits.rule_problems(rule, (*path, "credits", "rules", index))
    has_target = bool(set(keys.get("objective", {})) - {"min_coverage"})
    for index, clause in enumerate(keys.get("chronic", ())):
        yield from credits.chronic_problems(clause, (*path, "chronic", index), has_target)


def overlap_problems(index: ContractIndex) -> Iterator[Problem]:
    """Yield a problem for each two contracts that could cover one name at the same time."""
    order = {name: position for position, name in enumerate(index.by_name)}
    reported: set[tuple[str, str]] = set()
    for one, other, name in _overlaps(index):
        first, second = sorted((one.name, other.name), key=order.__getitem__)
        if (first, second) not in reported:
            reported.add((first, second))
            yield Problem(
                ("contracts", second, "connections"),
                f"the name {name!r} would also be under the contract {first!r} at the same time; "
                "change the names or globs, or end one contract with `until` "
                "on the date that the other has as `from`",
            )
            if len(reported) == _MAX_OVERLAPS:
                return


def _overlaps(index: ContractIndex) -> Iterator[tuple[Contract, Contract, str]]:
    def are_concurrent(one: Contract, other: Contract) -> bool:
        return one is not other and one.within_term(*other.term) is not None

    globs: dict[str, list[tuple[str, Contract]]] = {}
    for contract in index.by_name.values():
        for pattern in sorted(contract.patterns):
            if is_glob(pattern):
                globs.setdefault(literal_prefix(pattern), []).append((pattern, contract))
                continue
            for other in index.covering(pattern):
                if are_concurrent(contract, other):
                    yield contract, other, pattern
    # Two globs can match one name only if the fixed start of one begins the other's.
    for prefix, own in globs.items():
        shorter = [each for size in range(len(prefix) + 1) for each in globs.get(prefix[:size], ())]
        for pattern, contract in own:
            for glob, other in shorter:
                if are_concurrent(contract, other) and (name := common_name(pattern, glob)):
                    yield contract, other, name


def contract_warnings(index: ContractIndex, retention: int) -> Iterator[str]:
    for name, contract in index.by_name.items():
        found = [text for rule in contract.credits.rules for text in credits.rule_warnings(rule)]
        billing, end = contract.billing, contract.term[1]
        if end < FOREVER and billing.days(end, billing.period_at(end)[1]) == 1:
            day = datetime.fromtimestamp(end, billing.zone).date()
            found.append(
                f"`until` is not included, so the contract does not cover {day}, "
                "the last day of its period; to cover it, write the next day"
            )
        if retention < (needed := 2 * billing.months * 31 + _DAYS_TO_CLOSE) * DAY:
            found.append(
                "store.retention deletes a period before the next one is closed, so a late change "
                f"to it may not be credited; raise it to at least {needed}d"
            )
        yield from (f"contracts.{name}: {text}" for text in found)
