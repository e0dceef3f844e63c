"""`plan cost` and `plan second-route` (E.862 clause 3)."""

from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from monitor.config.plans import (
    ActionKeys,
    CostFile,
    Discounted,
)
from monitor.config.sections.objective import merged_objective
from monitor.core.errors import UsageError
from monitor.planning import costs
from monitor.planning.confidence import poisson_rate
from monitor.planning.costs import Action, Appraisal, Failures, Tariff
from monitor.planning.ranges import HOUR, HOURS_A_YEAR
from monitor.studies.links import discount_of, failure_fields, failures_of, tariff_of
from monitor.studies.measured import Measured, MeasuredFailures
from monitor.studies.sheet import Sheet, availability, chance, figure, in_currency, money

_NO_ACTION = "change nothing"
_TERMS = {
    "switched": "Switched traffic",
    "packets": "Packet traffic",
    "leased": "Leased lines",
    "other": "Other hourly costs",
}


def cost(plan: CostFile, file: Path, measured: Measured) -> Sheet:
    """Calculate a link's cost of outages, and rank the actions by their total cost."""
    if _NO_ACTION in plan.actions:
        raise UsageError(
            f"{file}: the action {_NO_ACTION!r} is always included automatically; remove or rename "
            "yours"
        )
    required = merged_objective(plan.requirements or {})
    failures = failures_of(plan.link, measured)
    tariff = tariff_of(plan.cost, plan.link, measured)
    if plan.requirements is None and (name := plan.link.get("connection")):
        required = measured.config_for(name).objective_for(name)
    sheet = Sheet(f"E.862 clause 3: {file.name}.{in_currency(tariff.currency)}")
    sheet.add_measurement_details(measured)
    _add_yearly_cost(sheet, tariff, failures)
    discount = discount_of(plan, sheet)
    actions = [Action(_NO_ACTION, failures)]
    actions += [_action(name, keys, failures) for name, keys in plan.actions.items()]
    both = plan.simultaneous_failures
    appraisals = [costs.appraise(a, tariff, discount, required, simultaneous=both) for a in actions]
    _add_ranking(sheet, appraisals)
    if any(action.second_route for action in actions):
        together = "down together only by chance (A.2)" if both else "never down together"
        sheet.notes.append(
            "A second route is assumed to fail as often and as long as the first. The two are "
            f"{together}."
        )
    return sheet


def second_route(
    name: str,
    measured: Measured,
    *,
    investment: float,
    yearly_cost: float,
    hourly: Fraction | None,
    congestion: float,
    lifetime: Discounted,
    confidence: float,
) -> Sheet:
    """Calculate whether a second route would pay for itself on a measured link.

    `hourly`, if given, replaces the connection's configured cost of an hour of outage.
    """
    name = measured.one(name).name
    observed, tariff = measured.failures(name), measured.config_for(name).tariff_for(name)
    if hourly is not None:
        configured = tariff or Tariff()
        tariff = Tariff(
            per_hour=hourly, per_outage=configured.per_outage, currency=configured.currency
        )
    if tariff is None:
        raise UsageError(f"{name!r} has no `cost` in the configuration; give --cost-per-hour")
    sheet = Sheet(f"E.862 3.4: a second route for {name}.{in_currency(tariff.currency)}")
    sheet.add_measurement_details(measured)
    discount = discount_of(lifetime, sheet)
    action = Action(
        "second route", observed.failures, investment, yearly_cost, congestion, second_route=True
    )
    _add_payback(sheet, action, tariff, discount, float(lifetime.interest))
    _add_confidence_range(sheet, action, tariff, discount, observed, confidence)
    sheet.notes.append(
        "The second route is assumed to fail as often and as long as the first, but "
        f"independently. While one route is down, {chance(congestion)} of the traffic is assumed "
        "to be lost (A.2)."
    )
    return sheet


def _action(name: str, keys: ActionKeys, current: Failures) -> Action:
    failures = Failures(
        float(keys.get("failures_per_year", current.per_year)),
        keys["down_time"] / HOUR if "down_time" in keys else current.down_hours,
    )
    has_second_route = keys.get("second_route", False)
    return Action(
        name,
        failures,
        float(keys.get("investment", 0)),
        float(keys.get("yearly_cost", 0)),
        float(keys.get("congestion", not has_second_route)),
        has_second_route,
    )


def _add_yearly_cost(sheet: Sheet, tariff: Tariff, failures: Failures) -> None:
    terms = costs.yearly_cost(tariff, failures)
    total, repairs = sum(terms.values()), failures.per_year * float(tariff.per_outage)
    sheet.fields |= failure_fields(failures) | {
        "currency": tariff.currency or None,
        "traffic_cost": total,
        "traffic_cost_terms": terms,
        "maintenance_cost": repairs,
    }
    sheet.figures(
        ("Failures, z", figure(failures.per_year), "a year"),
        ("Mean down time, T", figure(failures.down_hours), "hours"),
        *((_TERMS[kind], money(value), "a year") for kind, value in terms.items() if value),
        ("Disturbed traffic, Ct", money(total), "a year"),
        ("Repairs, Cm", money(repairs), "a year"),
    )


def _fields(appraisal: Appraisal, current: Appraisal) -> dict[str, Any]:
    action = appraisal.action
    return {
        "name": action.name,
        "investment": action.investment,
        "traffic_cost": appraisal.traffic,
        "maintenance_cost": appraisal.maintenance,
        "present_value": appraisal.present_value,
        "change": appraisal.present_value - current.present_value,
        "availability_ratio": 1 - action.service.unavailability,
        "outage_intensity": action.service.per_year,
        "unmet": appraisal.unmet,
    }


def _add_actions(sheet: Sheet, appraisals: list[Appraisal], current: Appraisal) -> None:
    sheet.fields["actions"] = [_fields(each, current) for each in appraisals]
    sheet.table(
        ("Action", "Invest", "Cost/year", "Present value", "Change", "AR"),
        [
            (
                each.action.name,
                money(each.action.investment),
                money(each.traffic + each.maintenance),
                money(each.present_value),
                money(each.present_value - current.present_value),
                availability(1 - each.action.service.unavailability),
                f"does not meet the required {', '.join(each.unmet)}" if each.unmet else "",
            )
            for each in appraisals
        ],
    )


def _add_ranking(sheet: Sheet, appraisals: list[Appraisal]) -> None:
    ranking = costs.ranked(appraisals)
    _add_actions(sheet, ranking, appraisals[0])
    best = ranking[0]
    sheet.fields["best"] = None if best.unmet else best.action.name
    if best.unmet:
        sheet.warnings.append("No action meets the minimum requirements (3.4, step 4).")
    elif len(ranking) > 1:
        is_cheapest = best.present_value == min(each.present_value for each in ranking)
        among = "" if is_cheapest else " of those that meet the requirements"
        sheet.paragraph(f"Best: {best.action.name}, with the lowest total cost{among}.")


def _appraise_both(action: Action, tariff: Tariff, discount: float) -> tuple[Appraisal, Appraisal]:
    """Return the appraisals without and with the action."""
    current = Action(_NO_ACTION, action.failures)
    return costs.appraise(current, tariff, discount), costs.appraise(action, tariff, discount)


def _add_payback(
    sheet: Sheet, action: Action, tariff: Tariff, discount: float, interest: float
) -> None:
    _add_yearly_cost(sheet, tariff, action.failures)
    current, with_route = _appraise_both(action, tariff, discount)
    _add_actions(sheet, [current, with_route], current)
    change = with_route.present_value - current.present_value
    saving = current.traffic + current.maintenance - with_route.traffic - with_route.maintenance
    payback = costs.payback_years(action.investment, saving, interest)
    sheet.fields |= {
        "pays": change < 0,
        "change": change,
        "yearly_saving": saving,
        "payback_years": payback,
        "break_even_investment": max(0.0, saving * discount),
    }
    if change < 0:
        sheet.paragraph(
            f"Yes: the second route saves {money(saving)} a year, and pays for itself in "
            f"{figure(payback)} years. It is worth an investment of up to "
            f"{money(saving * discount)}."
        )
    elif saving > 0:
        sheet.paragraph(
            f"No: the second route saves {money(saving)} a year, which is worth an investment of "
            f"only {money(saving * discount)}."
        )
    else:
        sheet.paragraph(
            f"No: even without the investment, the second route costs {money(-saving)} a year more "
            "than it saves."
        )


def _add_confidence_range(
    sheet: Sheet,
    action: Action,
    tariff: Tariff,
    discount: float,
    observed: MeasuredFailures,
    level: float,
) -> None:
    """Repeat the comparison at both ends of the confidence interval of the failure intensity."""
    sheet.fields["change_range"] = None
    if not observed.outages:
        return
    _, low, high = poisson_rate(observed.outages, observed.years, level)
    # With more failures than this, the link would be down most of the time.
    most = max(action.failures.per_year, HOURS_A_YEAR / 2 / action.failures.down_hours)
    changes = []
    for per_year in (low or 0, min(high or 0, most)):
        varied = replace(action, failures=replace(action.failures, per_year=per_year))
        current, with_route = _appraise_both(varied, tariff, discount)
        changes.append(with_route.present_value - current.present_value)
    least, greatest = sheet.fields["change_range"] = sorted(changes)
    spread = (
        f"At {level * 100:g}% confidence, the link fails {figure(low)} to {figure(high)} times a "
        f"year. The change in total cost is then between {money(least)} and {money(greatest)}."
    )
    if least < 0 < greatest:
        sheet.warnings.append(f"The measured outages do not give a certain answer. {spread}")
    else:
        sheet.notes.append(spread)
