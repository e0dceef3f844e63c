"""`plan redundancy`, `routes`, `test-time` and `crews` (E.862 Annex A)."""

from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

from monitor.config.parsing.quantities import profile_of
from monitor.config.plans import CrewsFile, RedundancyFile, RoutesFile, TestTimeFile
from monitor.config.sections.cost import CostKeys, ValueKeys
from monitor.core.errors import UsageError
from monitor.core.intervals import intersect, length
from monitor.core.timeline import State
from monitor.planning import optima
from monitor.planning.costs import Failures, hours_by_chance, redundant_cost
from monitor.planning.erlang import erlang_b
from monitor.planning.fitting import SAME_FAILURE_SECONDS, History, failures_of
from monitor.planning.ports import Ports
from monitor.planning.ranges import HOUR, HOURS_A_YEAR
from monitor.planning.tariffs import TrafficValue
from monitor.reports.runs import in_state
from monitor.studies.links import (
    combined,
    discounts_of,
    failure_fields,
    links_of,
    stated_failures,
    stated_tariff,
    tariffs_of,
)
from monitor.studies.measured import Measured
from monitor.studies.sheet import Sheet, chance, figure, in_currency, money

_DAYS_A_YEAR = 365


def redundancy(plan: RedundancyFile, file: Path, measured: Measured) -> Sheet:
    """Calculate the yearly cost of outages on two redundant routes (A.2)."""
    sheet = Sheet(f"E.862 A.2: {file.name}.{in_currency(plan.currency)}")
    first, second, together = _two_routes(plan.routes, measured, sheet)
    erlangs, value = float(plan.erlangs), _traffic_value(plan.per_erlang_hour, sheet)
    one, two = (
        erlang_b(keys["circuits_left"], erlangs)
        if "circuits_left" in keys
        else float(keys.get("congestion", 0))
        for keys in plan.routes.values()
    )
    *single, both = redundant_cost((first, second), (one, two), erlangs, value, together)
    total, alone = sum(single) + both, first.hours_a_year * erlangs * value.of_offered(1)
    routes = list(zip(plan.routes, (first, second), (one, two), single, strict=True))
    sheet.fields |= {
        "routes": [
            {"name": name, **failure_fields(failures), "congestion": lost, "traffic_cost": cost}
            for name, failures, lost, cost in routes
        ],
        "simultaneous_cost": both,
        "traffic_cost": total,
        "single_route_cost": alone,
        "yearly_saving": alone - total,
    }
    rows = [
        (name, figure(failures.per_year), figure(failures.down_hours), chance(lost), money(cost))
        for name, failures, lost, cost in routes
    ]
    rows.append(("both at once", "", "", "100%", money(both)))
    sheet.table(("Route down", "Per year", "Hours each", "Congestion", "Cost a year"), rows)
    sheet.figures(
        ("With both routes", money(total), "a year"),
        (f"With {routes[0][0]} alone", money(alone), "a year"),
        ("Saving", money(alone - total), "a year"),
    )
    if not together:
        sheet.notes.append("The routes are assumed to fail independently.")
    return sheet


def routes(plan: RoutesFile, file: Path, measured: Measured) -> Sheet:
    """Find the cheapest numbers of channels for two diverse routes (A.3)."""
    sheet = Sheet(f"E.862 A.3: {file.name}.{in_currency(plan.currency)}")
    one, two, together = _two_routes(plan.routes, measured, sheet)
    first, second = (
        optima.Route(own, float(keys["per_channel"]))
        for own, keys in zip((one, two), plan.routes.values(), strict=True)
    )
    best = optima.dimension_routes(
        (first, second),
        float(plan.erlangs),
        _traffic_value(plan.per_erlang_hour, sheet),
        discounts_of(plan, sheet).traffic,
        float(plan.blocking),
        profile_of(plan.profile).entries,
        together,
    )
    sized = [
        (name, size, size.channels * route.per_channel)
        for name, size, route in zip(plan.routes, best.routes, (first, second), strict=True)
    ]
    sheet.fields |= {
        "routes": [
            {
                "name": name,
                "channels": size.channels,
                "investment": investment,
                "congestion": size.congestion,
                "traffic_cost": size.traffic,
            }
            for name, size, investment in sized
        ],
        "channels_needed": best.needed,
        "present_value": best.present_value,
    }
    sheet.table(
        ("Route", "Channels", "Invest", "Congestion if down", "Cost a year"),
        [
            (
                name,
                f"{size.channels:,}",
                money(investment),
                chance(size.congestion),
                money(size.traffic),
            )
            for name, size, investment in sized
        ],
    )
    sheet.figures(
        ("Channels in all", f"{sum(size.channels for size in best.routes):,}", ""),
        ("Needed without a fault", f"{best.needed:,}", f"for {chance(plan.blocking)} blocking"),
        ("Total cost", money(best.present_value), "as a present value"),
    )
    sheet.notes.append(
        "Congestion is the Erlang B blocking on the other route in the busy hour. A channel's "
        "cost is paid once. The total leaves out the time in which both routes are down, because "
        "no size changes its cost."
    )
    return sheet


def burn_in(plan: TestTimeFile, file: Path, measured: Measured) -> Sheet:
    """Find how long to test new equipment before it carries traffic (A.4)."""
    links = links_of(plan.link, plan.cost, measured)
    sheet = Sheet(f"E.862 A.4: {file.name}.{in_currency(links[0].tariff.currency)}")
    sheet.add_measurement_details(measured)
    total = combined([link.failures for link in links]).per_year
    per_failure = sum(
        (failures.per_year / total if total else 1 / len(links))
        * (float(tariff.per_outage) + failures.down_hours * float(tariff.hourly))
        for failures, tariff, *_ in links
    )
    best = optima.optimal_burn_in(
        float(plan.early_failures_per_year),
        float(plan.decay_per_year),
        per_failure,
        float(plan.testing_per_year),
    )
    sheet.fields |= {
        "test_years": best.years,
        "test_hours": best.years * HOURS_A_YEAR,
        "cost_per_failure": per_failure,
        "early_failures_left": best.failures,
        "cost": best.cost,
        "cost_untested": best.cost_untested,
    }
    sheet.figures(
        ("Best test time", figure(best.years * _DAYS_A_YEAR), "days"),
        ("Cost of a failure", money(per_failure), "in repair and traffic"),
        ("Early failures left", figure(best.failures), "expected in service"),
        ("Cost", money(best.cost), "of the test and of those failures"),
        ("Cost without a test", money(best.cost_untested), ""),
    )
    if not best.years:
        sheet.paragraph("Do not test: even the shortest test costs more than it saves.")
    sheet.notes.append(
        "The rate of early failures is assumed to decrease exponentially. A failure during the "
        "test is assumed to cost nothing."
    )
    return sheet


def crews(plan: CrewsFile, file: Path, measured: Measured) -> Sheet:
    """Find the number of repair crews with the lowest total cost (A.5)."""
    # Priority classes have their own costs, so no other cost is needed.
    cost = plan.cost | {"per_hour": Fraction()} if plan.priorities else plan.cost
    if "connection" in plan.network:
        failures, hourly, currency = _measured_repairs(plan.network["connection"], cost, measured)
    else:
        tariff = stated_tariff(cost)
        failures, hourly = stated_failures(plan.network), float(tariff.hourly)
        currency = tariff.currency
    sheet = Sheet(f"E.862 A.5: {file.name}.{in_currency(currency)}")
    sheet.add_measurement_details(measured)
    classes = [(float(each["share"]), float(each["per_hour"])) for each in plan.priorities]
    options = optima.staffings(failures, classes or [(1, hourly)], float(plan.crew_per_year))
    best = min(options, key=lambda each: each.cost)
    near = [each for each in options if abs(each.crews - best.crews) <= 2]
    sheet.fields |= failure_fields(failures) | {
        "crews": best.crews,
        "wait_hours": best.wait_hours,
        "cost": best.cost,
        "options": [
            {"crews": crews, "wait_hours": wait, "waiting_cost": waiting, "cost": cost}
            for crews, wait, waiting, cost, _ in near
        ],
    }
    sheet.paragraph(
        f"{figure(failures.per_year)} failures a year take {figure(failures.down_hours)} hours "
        f"each to repair. The best number of crews is {best.crews}."
    )
    sheet.table(
        ("Crews", "Mean wait, hours", "Waiting cost a year", "Total cost a year"),
        [
            (str(each.crews), figure(each.wait_hours), money(each.waiting), money(each.cost))
            for each in near
        ],
    )
    waits = [
        (each["name"], hours) for each, hours in zip(plan.priorities, best.waits, strict=False)
    ]
    if waits:
        sheet.fields["priorities"] = [{"name": name, "wait_hours": hours} for name, hours in waits]
        sheet.table(("Priority", "Mean wait, hours"), [(name, figure(h)) for name, h in waits])
    order = "priority, without interrupting a repair" if waits else "arrival"
    sheet.notes.append(
        "The model is an M/M/N queue: crews are on call at all hours of service, and repair "
        f"failures in order of {order}."
    )
    if "connection" in plan.network:
        sheet.notes.append(
            "The measured down time is used as the repair time, although it also includes waiting. "
            f"Outages that start and end within {SAME_FAILURE_SECONDS} s of each other are one "
            "repair, with the cost of all their connections."
        )
    return sheet


def _measured_repairs(
    pattern: str, cost: CostKeys, measured: Measured
) -> tuple[Failures, float, str]:
    """Return the independent failures, the mean cost of an hour of one, and the currency."""
    entries = measured.with_outage_count(pattern)
    tariffs = tariffs_of(entries, cost, measured)
    factors = [float(measured.to_year(entry)) for entry in entries]
    histories = [History(1, e.runs, e.figures.outages, e.began_down) for e in entries]
    per_year = hours = hourly = 0.0
    failures = failures_of(histories, Ports([(0, 1)]), SAME_FAILURE_SECONDS)
    measured.warn_of_split_failures(entries, len(failures))
    for failure in failures:
        if failure.began_in_period:
            factor = min(factors[index] for index in failure.members)
            per_year += factor
            hours += factor * failure.seconds / HOUR
            hourly += sum(factors[each] * float(tariffs[each].hourly) for each in failure.members)
    if not per_year:
        raise UsageError(
            f"no failure of {pattern!r} began in the period; choose a longer period, or state "
            "failures_per_year and down_time"
        )
    service_hours = float(measured.service_seconds(*entries) / HOUR)
    return (
        Failures(per_year, hours / per_year, service_hours),
        hourly / per_year,
        tariffs[0].currency,
    )


def _two_routes(
    routes: Mapping[str, Mapping[str, Any]], measured: Measured, sheet: Sheet
) -> tuple[Failures, Failures, float]:
    """Return the failures of both routes, and the measured hours a year of their overlap."""
    entries = {n: measured.route(k["connection"]) for n, k in routes.items() if "connection" in k}
    first, second = (
        measured.failures(entries[name]) if name in entries else stated_failures(keys)
        for name, keys in routes.items()
    )
    together = 0.0
    if len(entries) == 2:
        down = (in_state(State.UNAVAILABLE, each.runs) for each in entries.values())
        overlap = length(intersect(*down)) / HOUR
        together = overlap * float(min(map(measured.to_year, entries.values())))
    sheet.add_measurement_details(measured)
    if together:
        sheet.add_overlap(list(routes), together, hours_by_chance(first, second))
    return first, second, together


def _traffic_value(keys: ValueKeys, sheet: Sheet) -> TrafficValue:
    value = TrafficValue(**keys)
    if value.total != value.partial:
        total, partial = (money(float(each)) for each in value)
        sheet.notes.append(
            f"A lost erlang-hour costs {partial} at up to 50% congestion. Above that, the cost "
            f"changes linearly to {total} at 100%."
        )
    return value
