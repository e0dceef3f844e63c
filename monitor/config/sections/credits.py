"""The `credits` and `chronic` keys of a contract.

The unit of a limit depends on `by`. So limits stay text in the configuration, and are parsed here.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from datetime import date
from fractions import Fraction
from itertools import pairwise
from typing import Annotated, Any, NotRequired

from pydantic import PlainValidator
from typing_extensions import TypedDict

from monitor.config.parsing.problems import KeyPath, Problem
from monitor.config.parsing.values import (
    Duration,
    Items,
    Ratio,
    count,
    one_of,
    parse_delay,
    parse_duration,
    parse_non_empty,
    parse_rate,
    parse_ratio,
    quote_value,
)
from monitor.core.accounting.contracts import ChronicClause
from monitor.core.accounting.credits import (
    COUNTS,
    DELAYS,
    CreditRules,
    Limit,
    Measure,
    Rule,
    Share,
    Tier,
)

_DAYS = re.compile(r"(.*[0-9]) ?(d|days?)")
_BARE_NUMBER = re.compile(r"[0-9]+(\.0*)?")
_LOWER, _HIGHER = ("below", "at_most"), ("over", "at_least")
_CREDIT_MEASURES = [each.value for each in Measure if each is not Measure.BREACHES]


def scalar_text(value: object) -> str:
    return parse_non_empty(str(value) if isinstance(value, float | date) else value).strip()


def _parse_share(text: str) -> Share:
    if days := _DAYS.fullmatch(text):
        return Share(parse_rate(days[1]), is_days=True)
    try:
        # Otherwise `credit: 1` would silently mean the whole charge.
        if not _BARE_NUMBER.fullmatch(text) or not parse_rate(text):
            return Share(parse_ratio(text))
    except ValueError:
        pass
    raise ValueError(
        f"{quote_value(text)} is not a part of the charge; "
        "write a percentage up to 100%, as in 10%, or days of the charge, as in 1d"
    )


def _check_share(value: object) -> str:
    _parse_share(text := scalar_text(value))
    return text


LimitText = Annotated[str, PlainValidator(scalar_text)]
ShareText = Annotated[str, PlainValidator(_check_share)]


class TierKeys(TypedDict):
    below: NotRequired[LimitText]
    at_most: NotRequired[LimitText]
    over: NotRequired[LimitText]
    at_least: NotRequired[LimitText]
    credit: ShareText
    per: NotRequired[LimitText]
    cap: NotRequired[ShareText]


class RuleKeys(TypedDict):
    by: Annotated[str, PlainValidator(one_of(*_CREDIT_MEASURES))]
    tiers: Items[TierKeys]
    allowance: NotRequired[Ratio]


class CreditKeys(TypedDict, total=False):
    cap: ShareText
    combine: Annotated[str, PlainValidator(one_of("sum", "largest"))]
    rules: Items[RuleKeys]


class ChronicKeys(TypedDict):
    by: Annotated[str, PlainValidator(one_of("outages", "downtime", "breaches"))]
    over: NotRequired[LimitText]
    at_least: NotRequired[LimitText]
    within: NotRequired[Duration]


def credit_rules(keys: CreditKeys) -> CreditRules:
    rules = tuple(
        Rule(
            by := Measure(rule["by"]),
            tuple(_tier(by, tier) for tier in rule["tiers"]),
            rule.get("allowance", Fraction(0)),
        )
        for rule in keys.get("rules", ())
    )
    return CreditRules(
        rules, _parse_share(keys.get("cap", "100%")), keys.get("combine") == "largest"
    )


def chronic_clause(keys: ChronicKeys) -> ChronicClause:
    return ChronicClause(_limit(Measure(keys["by"]), keys), keys.get("within"))


def rule_problems(rule: RuleKeys, path: KeyPath) -> Iterator[Problem]:
    by, tiers = Measure(rule["by"]), rule["tiers"]
    if "allowance" in rule and by is not Measure.DOWNTIME:
        yield Problem((*path, "allowance"), "applies only to `by: downtime`; remove it")
    if not tiers:
        yield Problem((*path, "tiers"), "is empty; add a tier, or remove the rule")
    found = [
        problem
        for number, tier in enumerate(tiers)
        for problem in _limit_problems(by, tier, (*path, "tiers", number))
    ]
    yield from found
    for number, (before, tier) in enumerate(pairwise(() if found else tiers), 1):
        if _limit(by, before).excess(_limit(by, tier).value) <= 0:
            direction = (
                "highest to the lowest" if by is Measure.AVAILABILITY else "lowest to the highest"
            )
            yield Problem(
                (*path, "tiers", number),
                f"is out of order, because {_written(tier)} is not worse than {_written(before)}; "
                f"list the tiers from the {direction} limit",
            )


def rule_warnings(rule: Rule) -> Iterator[str]:
    for before, tier in pairwise(rule.tiers):
        is_comparable = not tier.per and tier.credit.is_days == before.credit.is_days
        if is_comparable and tier.credit.value < before.credit.value:
            yield f"a worse tier of `by: {rule.by}` has a smaller credit than the tier before it"


def chronic_problems(clause: ChronicKeys, path: KeyPath, has_target: bool) -> Iterator[Problem]:
    yield from _limit_problems(Measure(clause["by"]), clause, path)
    if clause["by"] == "breaches":
        if "within" in clause:
            yield Problem((*path, "within"), "does not apply to periods in a row; remove it")
        if not has_target:
            yield Problem(
                (*path, "by"), "needs a target to breach; add an objective to the contract"
            )


def _limit_problems(by: Measure, keys: Mapping[str, Any], path: KeyPath) -> Iterator[Problem]:
    strict, inclusive = allowed = _LOWER if by is Measure.AVAILABILITY else _HIGHER
    given = [key for key in (*_LOWER, *_HIGHER) if key in keys]
    if len(given) != 1 or given[0] not in allowed:
        yield Problem(path, f"needs exactly one limit; for {by}, write `{strict}` or `{inclusive}`")
        return
    for key in (*given, "per"):
        try:
            if key in keys and not _parser(by)(keys[key]) and key in ("per", "at_least", "below"):
                raise ValueError("must be more than 0; raise it")
        except ValueError as error:
            yield Problem((*path, key), str(error))
    if "cap" in keys and "per" not in keys:
        yield Problem((*path, "cap"), "limits a credit that repeats; add `per`, or remove it")


def _parser(by: Measure) -> Callable[[object], Fraction | int]:
    if by in (Measure.AVAILABILITY, Measure.LOSS):
        return parse_ratio
    return parse_delay if by in DELAYS else count(0) if by in COUNTS else parse_duration


def _limit_key(keys: Mapping[str, Any]) -> str:
    return next(key for key in (*_LOWER, *_HIGHER) if key in keys)


def _written(keys: Mapping[str, Any]) -> str:
    return f"`{_limit_key(keys)}: {keys[_limit_key(keys)]}`"


def _limit(by: Measure, keys: Mapping[str, Any]) -> Limit:
    key = _limit_key(keys)
    return Limit(by, Fraction(_parser(by)(keys[key])), key.startswith("at_"))


def _tier(by: Measure, keys: TierKeys) -> Tier:
    return Tier(
        _limit(by, keys),
        _parse_share(keys["credit"]),
        Fraction(_parser(by)(keys["per"])) if "per" in keys else None,
        _parse_share(keys["cap"]) if "cap" in keys else None,
    )
