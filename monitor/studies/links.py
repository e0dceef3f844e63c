"""The failures, costs and discount factor of a link, as the E.862 studies need them."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from monitor.config.plans import Discounted
from monitor.config.sections.cost import CostKeys, merged_tariff
from monitor.core.errors import UsageError
from monitor.planning.costs import Discounts, Failures, Link, discount_factor
from monitor.planning.ranges import HOUR
from monitor.planning.tariffs import Tariff
from monitor.reports.model import Entry
from monitor.reports.render.wording import some
from monitor.studies.measured import Measured
from monitor.studies.sheet import Sheet, figure


def stated_failures(keys: Mapping[str, Any]) -> Failures:
    down = keys["down_time"]
    seconds = sum(down.values()) if isinstance(down, Mapping) else down
    return Failures(float(keys.get("failures_per_year", 0)), seconds / HOUR)


def stated_tariff(cost: CostKeys) -> Tariff:
    if (tariff := merged_tariff(cost)) is None:
        raise UsageError("the cost of an outage is not given; add a `cost` to the file")
    return tariff


def links_of(keys: Mapping[str, Any], cost: CostKeys, measured: Measured) -> list[Link]:
    """Return the stated link, or a link for each connection that `connection` matches."""
    if "connection" not in keys:
        return [Link(stated_failures(keys), stated_tariff(cost))]
    entries = measured.with_outage_count(keys["connection"])
    return [
        Link(measured.failures(entry), tariff, measured.config_for(name).objective_for(name))
        for entry, tariff in zip(entries, tariffs_of(entries, cost, measured), strict=True)
        for name in [entry.name]
    ]


def tariffs_of(entries: Sequence[Entry], cost: CostKeys, measured: Measured) -> list[Tariff]:
    """Return each connection's configured cost, with the file's `cost` keys over it."""
    found = {each.name: measured.tariff(each, cost) for each in entries}
    if unpriced := [name for name, tariff in found.items() if tariff is None]:
        raise UsageError(
            f"the cost of an outage is not given for {some(unpriced)}; add a `cost` to the file, "
            "or to the configuration"
        )
    tariffs = list(filter(None, found.values()))
    if len(currencies := {each.currency or "none" for each in tariffs}) > 1:
        raise UsageError(
            f"the connections have different currencies ({some(sorted(currencies))}); choose "
            "connections with one currency"
        )
    return tariffs


def discounts_of(plan: Discounted, sheet: Sheet, growth: Fraction = Fraction()) -> Discounts:
    """Return the discount factors, and add them to the sheet."""
    if plan.discount_factor is None:
        factor = discount_factor(plan.years, float(plan.interest))
        basis = f"{plan.years} years at {float(plan.interest) * 100:g}%"
    elif growth:
        raise UsageError("growth needs years and interest; remove discount_factor")
    else:
        factor, basis = float(plan.discount_factor), "as stated"
    sheet.fields["discount_factor"] = factor
    sheet.notes.append(f"A present value is {figure(factor)} times a yearly amount ({basis}).")
    if not growth:
        return Discounts(factor, factor)
    growing = discount_factor(plan.years, float(plan.interest), float(growth))
    sheet.notes.append(
        f"The cost of lost traffic changes by {float(growth) * 100:+g}% a year, so its present "
        f"value is {figure(growing)} times the first year's amount."
    )
    return Discounts(factor, growing)


def combined(failures: Sequence[Failures]) -> Failures:
    """Return the sum of the failures a year, and their mean down time."""
    per_year = sum(each.per_year for each in failures)
    hours = sum(each.per_year * each.down_hours for each in failures)
    return failures[0] if len(failures) == 1 else Failures(per_year, hours / (per_year or 1))


def failure_fields(failures: Failures) -> dict[str, float]:
    return {"failures_per_year": failures.per_year, "down_hours": failures.down_hours}
