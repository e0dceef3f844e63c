"""`plan second-route`: whether a second route pays for itself on a measured link (E.862 3.4)."""

from dataclasses import replace
from fractions import Fraction

from monitor.config.plans import Discounted
from monitor.core.errors import UsageError
from monitor.planning import costs
from monitor.planning.confidence import poisson_rate
from monitor.planning.costs import Action, Appraisal, Discounts, Link
from monitor.planning.tariffs import Tariff
from monitor.studies.costs import NO_ACTION, add_actions, add_yearly_cost
from monitor.studies.links import discounts_of
from monitor.studies.measured import Measured
from monitor.studies.pictures import cost_against_investment
from monitor.studies.sheet import Sheet, chance, figure, in_currency, money


def second_route(
    name: str,
    measured: Measured,
    action: Action,
    *,
    hourly: Fraction | None,
    growth: Fraction,
    lifetime: Discounted,
    confidence: float,
) -> Sheet:
    """`hourly`, if given, replaces the connection's configured cost of an hour of outage."""
    entry = measured.one(name)
    tariff = measured.tariff(entry)
    if hourly is not None:
        configured = tariff or Tariff()
        tariff = Tariff(
            per_hour=hourly, per_outage=configured.per_outage, currency=configured.currency
        )
    if tariff is None:
        raise UsageError(f"{entry.name!r} has no `cost` in the configuration; give --cost-per-hour")
    link = Link(measured.failures(entry), tariff)
    sheet = Sheet(f"E.862 3.4: a second route for {entry.name}.{in_currency(tariff.currency)}")
    sheet.add_measurement_details(measured)
    discounts = discounts_of(lifetime, sheet, growth)
    add_yearly_cost(sheet, [link])
    current, with_route = _appraise_both(action, link, discounts)
    add_actions(sheet, [current, with_route], current, [link], discounts)
    sheet.draw = lambda: cost_against_investment([current, with_route], current)
    _add_payback(sheet, current, with_route, float(lifetime.interest), float(growth))
    outages = entry.figures.outage_count - entry.began_down
    _add_confidence_range(sheet, action, link, discounts, outages, confidence)
    sheet.notes.append(
        "The second route is assumed to fail as often and as long as the first, but "
        f"independently. While one route is down, {chance(action.congestion_of(tariff))} of the "
        "traffic is assumed to be lost (A.2)."
    )
    return sheet


def _appraise_both(action: Action, link: Link, discounts: Discounts) -> tuple[Appraisal, Appraisal]:
    """Return the appraisals without and with the action."""
    current = costs.appraise(Action(NO_ACTION), [link], discounts)
    return current, costs.appraise(action, [link], discounts)


def _add_payback(
    sheet: Sheet, current: Appraisal, with_route: Appraisal, interest: float, growth: float
) -> None:
    investment = with_route.action.investment
    change = with_route.present_value - current.present_value
    traffic = current.traffic - with_route.traffic
    upkeep = with_route.maintenance - current.maintenance
    saving, worth = traffic - upkeep, investment - change
    payback = costs.payback_years(investment, traffic, interest, growth, upkeep)
    sheet.fields |= {
        "pays": change < 0,
        "change": change,
        "yearly_saving": saving,
        "payback_years": payback,
        "break_even_investment": max(0.0, worth),
    }
    saves = f"saves {money(saving)} {'in the first year' if growth else 'a year'}"
    if change < 0:
        sheet.paragraph(
            f"Yes: the second route {saves}, and pays for itself in {figure(payback)} years. It is "
            f"worth an investment of up to {money(worth)}."
        )
    elif worth > 0:
        sheet.paragraph(
            f"No: the second route {saves}, which is worth an investment of only {money(worth)}."
        )
    else:
        sheet.paragraph(
            "No: even without the investment, the second route costs more than it saves. The "
            f"present value of the difference is {money(-worth)}."
        )


def _add_confidence_range(
    sheet: Sheet, action: Action, link: Link, discounts: Discounts, outages: int, level: float
) -> None:
    """Repeat the comparison at both ends of the confidence interval of the failure intensity."""
    sheet.fields["change_range"] = None
    if not outages:
        return
    own = link.failures
    _, low, high = poisson_rate(outages, outages / own.per_year, level)
    # With more failures than this, the link would be down most of the time.
    most = max(own.per_year, (own.service_hours / 2 - own.earlier_hours) / own.down_hours)
    changes = []
    for per_year in (low or 0, min(high or 0, most)):
        varied = link._replace(failures=replace(own, per_year=per_year))
        current, with_route = _appraise_both(action, varied, discounts)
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
