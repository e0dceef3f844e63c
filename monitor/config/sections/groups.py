"""The `groups` section: connections whose inaccessibility is measured together (E.550)."""

import math
from collections.abc import Iterator, Mapping
from datetime import tzinfo
from fractions import Fraction
from itertools import count
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, PlainValidator
from typing_extensions import TypedDict

from monitor.config.parsing.problems import Problem, nearest
from monitor.config.parsing.quantities import (
    Circuits,
    Erlangs,
    Span,
    TimedProfile,
    only_one,
    profile_of,
)
from monitor.config.parsing.values import Block, Name, Ratio, duration, quote_value
from monitor.config.sections.connections import WrittenNames
from monitor.config.sections.cost import CostKeys, merged_tariff
from monitor.planning.erlang import MAX_CIRCUITS, MAX_RETRIES
from monitor.planning.groups import Group
from monitor.planning.inaccessibility import MIN_DURATION, Limits

_KINDS = ("shares", "circuits", "calls")
_MAX_SUGGESTIONS = 5


def _equal_shares(value: object) -> object:
    """Convert a list of names, or one name, to a mapping that gives each an equal share."""
    names = [value] if isinstance(value, str | int) and value != "" else value
    if not isinstance(names, list | tuple):
        return value
    if not all(isinstance(name, str | int) for name in names):
        raise ValueError("must be a list or a mapping; write it like [a, b] or {a: 60%, b: 40%}")
    if len(set(names)) < len(names):
        raise ValueError("lists a connection twice; remove one")
    return {name: Fraction(1, len(names)) for name in names}


def _check_shares(shares: dict[str, Fraction]) -> dict[str, Fraction]:
    if (total := sum(shares.values())) != 1:
        raise ValueError(
            f"the shares add up to {float(total) * 100:.10g}%; "
            "they must add up to 100% (write a third as 1/3)"
        )
    if zero_shares := [name for name, share in shares.items() if not share]:
        raise ValueError(f"{quote_value(zero_shares[0])} has a share of 0; remove it")
    return shares


def _check_circuits(circuits: dict[str, int]) -> dict[str, int]:
    if not 1 <= (total := sum(circuits.values())) <= MAX_CIRCUITS:
        raise ValueError(
            f"the circuits add up to {total:,}; the total must be 1 to {MAX_CIRCUITS:,}"
        )
    return circuits


def _check_group(group: Mapping[str, Any]) -> Mapping[str, Any]:
    if (only_one(group, _KINDS) == "circuits") != ("erlangs" in group):
        raise ValueError(
            "has only one of circuits and erlangs (the offered traffic); give both or neither"
        )
    for key in ("profile", "retries"):
        if key in group and "circuits" not in group:
            raise ValueError(f"has {key}, which applies only to circuits; remove it")
    if float(group.get("retries", 0)) > MAX_RETRIES:
        raise ValueError(f"has too many retries for a stable load; write at most {MAX_RETRIES:.0%}")
    return group


Shares = Annotated[
    Block[dict[Name, Ratio]], BeforeValidator(_equal_shares), AfterValidator(_check_shares)
]
MinDuration = Annotated[int, PlainValidator(duration(least=0, most=3600))]


class LimitKeys(TypedDict, total=False):
    total: Span
    partial: Span


class GroupObjectiveKeys(LimitKeys, total=False):
    min_coverage: Ratio


class TrafficGroupKeys(TypedDict, total=False):
    shares: Shares
    calls: Shares
    circuits: Annotated[Block[dict[Name, Circuits]], AfterValidator(_check_circuits)]
    erlangs: Erlangs
    profile: TimedProfile
    retries: Ratio
    cost: Block[CostKeys]
    min_duration: MinDuration
    objective: Block[GroupObjectiveKeys]


TrafficGroup = Annotated[Block[TrafficGroupKeys], AfterValidator(_check_group)]


def group_of(keys: TrafficGroupKeys, zone: tzinfo) -> Group:
    weights = keys.get("circuits")
    if weights is None:
        shares = keys.get("shares") or keys["calls"]
        scale = math.lcm(*(share.denominator for share in shares.values()))
        weights = {name: int(share * scale) for name, share in shares.items()}
    objective: dict[str, Any] = dict(keys.get("objective", {}))
    min_coverage = objective.pop("min_coverage", Group.min_coverage)
    return Group(
        # Sorted, so that the file and the stored configuration give the same order.
        dict(sorted(weights.items())),
        erlangs=float(keys["erlangs"]) if "erlangs" in keys else None,
        by_calls="calls" in keys,
        min_duration=keys.get("min_duration", MIN_DURATION),
        limits=Limits(**objective),
        min_coverage=min_coverage,
        profile=profile_of(keys.get("profile"), zone),
        retries=float(keys.get("retries", 0)),
        tariff=merged_tariff(keys.get("cost", {}), zone=zone),
    )


def group_members(groups: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    """Yield the connections that the groups name."""
    return (name for group in groups.values() for kind in _KINDS for name in group.get(kind, ()))


def member_problems(connections: object, services: object, groups: object) -> Iterator[Problem]:
    """Yield a problem for each unknown member, and for each group name that is already in use.

    This reads unvalidated data, so that one error can list these problems with all the others.
    """
    if not isinstance(groups, Mapping) or not groups:
        return
    written = WrittenNames(connections)
    configured = written.keys
    service_names = set(map(str, services)) if isinstance(services, Mapping) else set()
    unknown_count = count()
    for name, group in groups.items():
        if str(name) in configured or str(name) in service_names:
            yield Problem(
                ("groups", name), "is also the name of a connection or service; rename one"
            )
        for kind in _KINDS if isinstance(group, Mapping) else ():
            members = group.get(kind)
            for member in members if isinstance(members, Mapping | list | tuple) else [members]:
                if not isinstance(member, str | int) or member == "":
                    continue
                if str(member) in written and str(member) not in service_names:
                    continue
                suggestion = (
                    nearest(str(member), configured)
                    if next(unknown_count) < _MAX_SUGGESTIONS
                    else ""
                )
                fix = f", or did you mean {quote_value(suggestion)}?" if suggestion else ""
                message = (
                    f"{quote_value(member)} is not a configured connection; "
                    f"add it under connections{fix}"
                )
                yield Problem(("groups", name, kind), message)
