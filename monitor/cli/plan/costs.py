"""`plan cost` and `plan second-route` (E.862 clause 3)."""

from fractions import Fraction
from typing import Annotated

import typer

from monitor.cli.plan.data import Data, print_file_study, with_data
from monitor.cli.plan.values import (
    Confidence,
    File,
    Format,
    FormatOption,
    amount,
    confidence_of,
    option,
    parsed,
    print_sheet,
    ratio,
    whole,
)
from monitor.core.errors import UsageError


@with_data
def cost(data: Data, file: File, form: FormatOption = Format.table) -> None:
    """Rank actions against a link's outages by total cost."""
    from monitor.config.plans import CostFile
    from monitor.studies import costs

    print_file_study(costs.cost, CostFile, file, data, form)


@with_data
def second_route(
    data: Data,
    name: Annotated[str, typer.Argument(metavar="CONNECTION", help="The measured link.")],
    investment: Annotated[
        str, option("--investment", "AMOUNT", "The cost of building the route.")
    ] = "0",
    yearly: Annotated[
        str, option("--yearly-cost", "AMOUNT", "The route's yearly lease or maintenance cost.")
    ] = "0",
    per_hour: Annotated[
        str | None,
        option(
            "--cost-per-hour",
            "AMOUNT",
            "The cost of an hour of outage. Default: the connection's `cost`.",
        ),
    ] = None,
    congestion: Annotated[
        str, option("--congestion", "RATIO", "The share of traffic lost while one route is down.")
    ] = "0",
    circuits_left: Annotated[
        str | None,
        option(
            "--circuits-left",
            "N",
            "The circuits that still work while one route is down, instead of --congestion.",
        ),
    ] = None,
    growth: Annotated[
        str, option("--growth", "RATIO", "The yearly growth in the cost of lost traffic.")
    ] = "0",
    years: Annotated[str, option("--years", "N", "The route's lifetime.")] = "25",
    interest: Annotated[str, option("--interest", "RATIO", "The yearly discount rate.")] = "5%",
    confidence: Confidence = "95%",
    form: FormatOption = Format.table,
) -> None:
    """Check whether a second route would pay for itself."""
    from monitor.config.plans import Discounted, parse_growth, parse_years
    from monitor.planning.costs import Action
    from monitor.studies import second_route as study

    rate, level = ratio("--interest", interest), confidence_of(confidence)
    lifetime = Discounted(years=parsed("--years", years, parse_years), interest=Fraction(str(rate)))
    outlay, yearly_cost = amount("--investment", investment), amount("--yearly-cost", yearly)
    lost = ratio("--congestion", congestion)
    hourly = None if per_hour is None else Fraction(amount("--cost-per-hour", per_hour))
    if not outlay and not yearly_cost:
        raise UsageError(
            "the cost of the route is missing; give --investment, --yearly-cost or both"
        )
    if lost and circuits_left is not None:
        raise UsageError("--congestion and --circuits-left both set the congestion; use only one")
    left = None if circuits_left is None else whole("--circuits-left", circuits_left)
    action = Action("second route", outlay, yearly_cost, lost, left, second_route=True)
    rise = parsed("--growth", growth, parse_growth)
    with data.opened() as measured:
        sheet = study.second_route(
            name,
            measured,
            action,
            hourly=hourly,
            growth=rise,
            lifetime=lifetime,
            confidence=level,
        )
    print_sheet(sheet, form)
