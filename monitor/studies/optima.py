"""`plan redundancy`, `routes`, `test-time` and `crews` (E.862 Annex A)."""

from pathlib import Path

from monitor.config.parsing.quantities import profile_of
from monitor.config.plans import CrewsFile, RedundancyFile, RoutesFile, TestTimeFile, ValueKeys
from monitor.planning import optima
from monitor.planning.costs import TrafficValue, redundant_cost
from monitor.planning.ranges import HOURS_A_YEAR
from monitor.studies.links import discount_of, failure_fields, failures_of, tariff_of
from monitor.studies.measured import Measured
from monitor.studies.sheet import Sheet, chance, figure, in_currency, money

_DAYS_A_YEAR = 365


def redundancy(plan: RedundancyFile, file: Path, measured: Measured) -> Sheet:
    """Calculate the yearly cost of outages on two redundant routes (A.2)."""
    sheet = Sheet(f"E.862 A.2: {file.name}.{in_currency(plan.currency)}")
    first, second = (failures_of(keys, measured) for keys in plan.routes.values())
    sheet.add_measurement_details(measured)
    one, two = (float(keys.get("congestion", 0)) for keys in plan.routes.values())
    erlangs, value = float(plan.erlangs), _traffic_value(plan.per_erlang_hour, sheet)
    *single, both = redundant_cost((first, second), (one, two), erlangs, value)
    total, alone = sum(single) + both, first.hours_a_year * erlangs * value.at(1)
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
    sheet.notes.append("The routes are assumed to fail independently.")
    return sheet


def routes(plan: RoutesFile, file: Path, measured: Measured) -> Sheet:
    """Find the cheapest numbers of channels for two diverse routes (A.3)."""
    sheet = Sheet(f"E.862 A.3: {file.name}.{in_currency(plan.currency)}")
    first, second = (
        optima.Route(failures_of(keys, measured), float(keys["per_channel"]))
        for keys in plan.routes.values()
    )
    sheet.add_measurement_details(measured)
    best = optima.dimension_routes(
        (first, second),
        float(plan.erlangs),
        _traffic_value(plan.per_erlang_hour, sheet),
        discount_of(plan, sheet),
        float(plan.blocking),
        profile_of(plan.profile),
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
        "cost is paid once. Simultaneous failures of both routes do not change the best sizes."
    )
    return sheet


def burn_in(plan: TestTimeFile, file: Path, measured: Measured) -> Sheet:
    """Find how long to test new equipment before it carries traffic (A.4)."""
    hours = failures_of(plan.link, measured).down_hours
    tariff = tariff_of(plan.cost, plan.link, measured)
    sheet = Sheet(f"E.862 A.4: {file.name}.{in_currency(tariff.currency)}")
    sheet.add_measurement_details(measured)
    per_failure = float(tariff.per_outage) + hours * float(tariff.hourly)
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
    failures = failures_of(plan.network, measured)
    tariff = tariff_of(plan.cost, plan.network, measured)
    sheet = Sheet(f"E.862 A.5: {file.name}.{in_currency(tariff.currency)}")
    sheet.add_measurement_details(measured)
    options = optima.staffings(failures, float(tariff.hourly), float(plan.crew_per_year))
    best = min(options, key=lambda each: each.cost)
    near = [each for each in options if abs(each.crews - best.crews) <= 2]
    sheet.fields |= failure_fields(failures) | {
        "crews": best.crews,
        "wait_hours": best.wait_hours,
        "cost": best.cost,
        "options": [
            {"crews": crews, "wait_hours": wait, "waiting_cost": waiting, "cost": cost}
            for crews, wait, waiting, cost in near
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
    sheet.notes.append(
        "The model is an M/M/N queue: crews are on call at all hours, and repair failures in "
        "order of arrival."
    )
    if "connection" in plan.network:
        sheet.notes.append(
            "The measured down time is used as the repair time, although it also includes waiting."
        )
    return sheet


def _traffic_value(keys: ValueKeys, sheet: Sheet) -> TrafficValue:
    value = TrafficValue(float(keys["total"]), float(keys["partial"]))
    if value.total != value.partial:
        sheet.notes.append(
            f"A lost erlang-hour costs {money(value.partial)} at up to 50% congestion. Above that, "
            f"the cost changes linearly to {money(value.total)} at 100%."
        )
    return value
