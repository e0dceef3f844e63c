"""`plan cost`: the yearly cost of outages, and the best actions against them (E.862 clause 3)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from monitor.config.plans import ActionKeys, CostFile
from monitor.config.sections.objective import merged_objective
from monitor.core.errors import UsageError
from monitor.planning import costs
from monitor.planning.costs import Action, Appraisal, Discounts, Failures, Link
from monitor.planning.ranges import HOUR
from monitor.reports.render.wording import counted
from monitor.studies.links import combined, discounts_of, failure_fields, links_of
from monitor.studies.measured import Measured
from monitor.studies.pictures import cost_against_investment
from monitor.studies.sheet import Sheet, availability, chance, figure, in_currency, money

NO_ACTION = "change nothing"
# The search for the best set stops at this many sets, counted once for each link.
_MAX_SETS = 50_000
_TERMS = {
    "switched": "Switched traffic",
    "packets": "Packet traffic",
    "leased": "Leased lines",
    "other": "Other hourly costs",
}


def cost(plan: CostFile, file: Path, measured: Measured) -> Sheet:
    """Calculate a link's cost of outages, and rank the actions by their total cost."""
    if NO_ACTION in plan.actions:
        raise UsageError(
            f"{file}: the action {NO_ACTION!r} is always included automatically; remove or rename "
            "yours"
        )
    links = _links(plan, measured)
    delays = _delays(plan.link.get("down_time"))
    actions = [_action(name, keys, delays) for name, keys in plan.actions.items()]
    sheet = Sheet(f"E.862 clause 3: {file.name}.{in_currency(links[0].tariff.currency)}")
    sheet.add_measurement_details(measured)
    add_yearly_cost(sheet, links)
    _add_delays(sheet, delays)
    discounts = discounts_of(plan, sheet, plan.growth)

    def appraise(action: Action) -> Appraisal:
        after = _after(action, links, delays)
        found = costs.appraise(action, after, discounts, simultaneous=plan.simultaneous_failures)
        is_too_dear = plan.budget is not None and action.investment > float(plan.budget)
        return found._replace(unmet=(*found.unmet, "budget")) if is_too_dear else found

    current = appraise(Action(NO_ACTION))
    ranking = costs.ranked([current, *map(appraise, actions)])
    add_actions(sheet, ranking, current, links, discounts)
    most = _MAX_SETS // len(links)
    sets = list(islice(costs.combinations(actions), most + 1))
    if len(sets) > most:
        sheet.warnings.append(
            f"Only the first {most:,} sets of actions were compared. List fewer actions."
        )
    best = costs.ranked([ranking[0], *map(appraise, sets[:most])])[0]
    _add_best(sheet, ranking, best, current)
    drawn = [*ranking, best] if best.action.parts else ranking
    sheet.draw = lambda: cost_against_investment(drawn, current)
    if any(action.second_route for action in actions):
        both = plan.simultaneous_failures
        together = "down together only by chance (A.2)" if both else "never down together"
        sheet.notes.append(
            "A second route is assumed to fail as often and as long as the first. The two are "
            f"{together}. With a congestion of {chance(costs.OUTAGE_CONGESTION)} or more, the "
            "failure of one route counts as an outage."
        )
    if len(links) > 1:
        sheet.notes.append(
            f"The costs are those of {counted(len(links), 'connection')} together. Each must meet "
            "its requirements, and AR is that of the least available one."
        )
    return sheet


def add_yearly_cost(sheet: Sheet, links: Sequence[Link]) -> None:
    by_link = [link.yearly_cost() for link in links]
    terms = {kind: sum(each[kind] for each in by_link) for kind in _TERMS}
    total, failures = sum(terms.values()), combined([link.failures for link in links])
    repairs = sum(link.failures.per_year * float(link.tariff.per_outage) for link in links)
    sheet.fields |= failure_fields(failures) | {
        "currency": links[0].tariff.currency or None,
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
    if any(link.failures.earlier_hours for link in links):
        sheet.notes.append(
            "An outage began before the period. Its downtime is priced, but it is not counted as "
            "a failure or a repair."
        )


def add_actions(
    sheet: Sheet,
    appraisals: Sequence[Appraisal],
    current: Appraisal,
    links: Sequence[Link],
    discounts: Discounts,
) -> None:
    hours = sum(link.failures.hours_a_year for link in links)
    factors = [costs.break_even_factor(each, current, discounts) for each in appraisals]
    values = [each and each * current.traffic / hours for each in factors]
    sheet.fields["actions"] = [
        _fields(each, current) | {"break_even_factor": factor, "break_even_per_hour": value}
        for each, factor, value in zip(appraisals, factors, values, strict=True)
    ]
    sheet.table(
        ("Action", "Invest", "Cost/year", "Present value", "Change", "AR"),
        [
            (
                each.action.name,
                money(each.action.investment),
                money(each.traffic + each.maintenance),
                money(each.present_value),
                money(each.present_value - current.present_value),
                availability(1 - each.service.unavailability),
                f"does not meet the required {', '.join(each.unmet)}" if each.unmet else "",
            )
            for each in appraisals
        ],
    )
    if rows := [
        (each.action.name, money(value), chance(factor) if factor < 0.99 else f"{figure(factor)} x")
        for each, factor, value in zip(appraisals, factors, values, strict=True)
        if factor is not None and value is not None
    ]:
        sheet.table(("Breaks even (3.3)", "If an hour down costs", "Of today's cost"), rows)


def _links(plan: CostFile, measured: Measured) -> list[Link]:
    steps = [(each["after"] / HOUR, float(each["factor"])) for each in plan.escalation]
    links = [each._replace(escalation=steps) for each in links_of(plan.link, plan.cost, measured)]
    if plan.requirements is None:
        return links
    return [link._replace(required=merged_objective(plan.requirements)) for link in links]


def _delays(down_time: Any) -> dict[str, float]:
    """Return the hours of each part of a down time, under the keys of `Action.values`."""
    parts = down_time if isinstance(down_time, Mapping) else {}
    return {f"down_time.{key}": seconds / HOUR for key, seconds in parts.items()}


def _action(name: str, keys: ActionKeys, delays: Mapping[str, float]) -> Action:
    down_time: Any = keys.get("down_time")
    values = _delays(down_time)
    if missing := sorted(values.keys() - delays.keys()):
        raise UsageError(f"{name!r} changes {missing[0]}, which the link does not state; add it")
    if isinstance(down_time, int):
        values["down_time"] = down_time / HOUR
    if "failures_per_year" in keys:
        values["failures_per_year"] = float(keys["failures_per_year"])
    return Action(
        name,
        float(keys.get("investment", 0)),
        float(keys.get("yearly_cost", 0)),
        float(keys["congestion"]) if "congestion" in keys else None,
        keys.get("circuits_left"),
        keys.get("second_route", False),
        values,
    )


def _after(action: Action, links: Sequence[Link], delays: Mapping[str, float]) -> list[Link]:
    """Return the links with the failures that they have after an action."""
    values, total = action.values, sum(link.failures.per_year for link in links)
    hours = values.get("down_time")
    if not delays.keys().isdisjoint(values):
        hours = sum(values.get(key, own) for key, own in delays.items())

    def changed(own: Failures) -> Failures:
        if "failures_per_year" in values:
            share = own.per_year / total if total else 1 / len(links)
            own = replace(own, per_year=values["failures_per_year"] * share)
        if hours is not None:
            scale = hours / own.down_hours if own.down_hours else 0
            lengths = tuple(scale * each for each in own.lengths if scale)
            earlier = scale * own.earlier_hours if own.down_hours else own.earlier_hours
            own = replace(own, down_hours=hours, lengths=lengths, earlier_hours=earlier)
        return own

    return [link._replace(failures=changed(link.failures)) for link in links]


def _add_delays(sheet: Sheet, delays: Mapping[str, float]) -> None:
    if total := sum(delays.values()):
        parts = [
            (key.partition(".")[2], hours, sheet.fields["traffic_cost"] * hours / total)
            for key, hours in delays.items()
        ]
        sheet.fields["delays"] = {n: {"hours": h, "traffic_cost": c} for n, h, c in parts}
        rows = [(name, figure(hours), money(amount)) for name, hours, amount in parts]
        sheet.table(("Part of the down time", "Hours", "Cost a year"), rows)


def _fields(appraisal: Appraisal, current: Appraisal) -> dict[str, Any]:
    return {
        "name": appraisal.action.name,
        "investment": appraisal.action.investment,
        "traffic_cost": appraisal.traffic,
        "maintenance_cost": appraisal.maintenance,
        "present_value": appraisal.present_value,
        "change": appraisal.present_value - current.present_value,
        "availability_ratio": 1 - appraisal.service.unavailability,
        "outage_intensity": appraisal.service.per_year,
        "unmet": appraisal.unmet,
    }


def _add_best(
    sheet: Sheet, ranking: Sequence[Appraisal], best_set: Appraisal, current: Appraisal
) -> None:
    best, chosen = ranking[0], best_set.action
    sheet.fields["best"] = None if best.unmet else best.action.name
    names = chosen.parts or [chosen.name] * (best_set is not current)
    fields = _fields(best_set, current) | {"actions": names}
    sheet.fields["best_set"] = None if best_set.unmet else fields
    if best_set.unmet:
        sheet.warnings.append("No action meets the minimum requirements (3.4, step 4).")
    elif best.unmet:
        sheet.paragraph("No single action meets the minimum requirements (3.4, step 4).")
    elif len(ranking) > 1:
        is_cheapest = best.present_value == min(each.present_value for each in ranking)
        among = "" if is_cheapest else " of those that meet the requirements"
        sheet.paragraph(f"Best: {best.action.name}, with the lowest total cost{among}.")
    if chosen.parts and not best_set.unmet:
        sheet.paragraph(
            f"Best set of actions: {chosen.name}. It needs an investment of "
            f"{money(chosen.investment)}, and has a present value of "
            f"{money(best_set.present_value)} (3.4, step 3)."
        )
