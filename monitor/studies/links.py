"""The failures, costs and discount factor of a link, as the E.862 studies need them."""

from collections.abc import Mapping
from typing import Any

from monitor.config.plans import Discounted
from monitor.config.sections.cost import CostKeys, merged_tariff
from monitor.core.errors import UsageError
from monitor.planning.costs import Failures, Tariff, discount_factor
from monitor.planning.ranges import HOUR
from monitor.studies.measured import Measured
from monitor.studies.sheet import Sheet, figure


def failures_of(keys: Mapping[str, Any], measured: Measured) -> Failures:
    """Return the failures that the keys state, or those measured for their `connection`."""
    if "connection" in keys:
        return measured.failures(keys["connection"]).failures
    return Failures(float(keys.get("failures_per_year", 0)), keys["down_time"] / HOUR)


def tariff_of(cost: CostKeys, link: Mapping[str, Any], measured: Measured) -> Tariff:
    """Return the file's `cost`, or else the configured cost of the link's connection."""
    tariff, name = merged_tariff(cost), link.get("connection")
    if tariff is None and name:
        tariff = measured.config_for(name).tariff_for(name)
    if tariff is None:
        other = f", or to {name!r} in the configuration" if name else ""
        raise UsageError(f"the cost of an outage is not given; add a `cost` to the file{other}")
    return tariff


def discount_of(plan: Discounted, sheet: Sheet) -> float:
    """Return the discount factor, and add it to the sheet."""
    if plan.discount_factor is None:
        factor = discount_factor(plan.years, float(plan.interest))
        basis = f"{plan.years} years at {float(plan.interest) * 100:g}%"
    else:
        factor, basis = float(plan.discount_factor), "as stated"
    sheet.fields["discount_factor"] = factor
    sheet.notes.append(f"A present value is {figure(factor)} times a yearly amount ({basis}).")
    return factor


def failure_fields(failures: Failures) -> dict[str, float]:
    return {"failures_per_year": failures.per_year, "down_hours": failures.down_hours}
