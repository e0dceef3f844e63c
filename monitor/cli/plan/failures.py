"""`plan forecast` and `plan boards` (the failure model)."""

import time
from dataclasses import replace
from datetime import UTC, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli.plan.data import Data, with_data
from monitor.cli.plan.sheet import Sheet, figure
from monitor.cli.plan.values import (
    Confidence,
    Format,
    FormatOption,
    amount,
    confidence_of,
    option,
    parsed,
    span,
    whole,
)
from monitor.core.accounting.objectives import Objective
from monitor.core.errors import UsageError
from monitor.core.times import FOREVER, YEAR, format_time
from monitor.planning.ports import Ports, allowed_board_failures
from monitor.planning.ranges import HOUR
from monitor.reports.periods import parse_moment
from monitor.reports.render.wording import counted, some

if TYPE_CHECKING:
    from monitor.config.plans import ForecastFile
    from monitor.studies.forecast import ForecastPeriod


@with_data
def forecast(
    data: Data,
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="Ports over time; see config/examples.")
    ] = None,
    names: Annotated[
        list[str] | None,
        typer.Option("--name", "--connection", metavar="NAME", help="Or a glob. Default: all."),
    ] = None,
    ports: Annotated[
        str | None, option("--ports", "N", "The ports so far. Default: one a connection.")
    ] = None,
    growth: Annotated[str | None, option("--growth", "RATIO", "Of the ports, each year.")] = None,
    length: Annotated[
        str | None, option("--for", "DURATION", "How far ahead to look. Default: 365d.")
    ] = None,
    until: Annotated[str | None, option("--until", "TIME", "Or where to stop looking.")] = None,
    since: Annotated[
        str | None, option("--since", "TIME", "When the objective's period began, if it has.")
    ] = None,
    target: Annotated[
        str | None, option("--availability", "RATIO", "The objective. Default: the configured one.")
    ] = None,
    beta: Annotated[
        str | None, option("--beta", "RATE", "Failures per port and year, in place of a fit.")
    ] = None,
    repair: Annotated[
        str | None, option("--repair-time", "DURATION", "With --beta: the mean, 1 / mu.")
    ] = None,
    confidence: Confidence = "95%",
    form: FormatOption = Format.table,
) -> None:
    """Fit the failure model, and forecast outages and breaches."""
    from monitor.cli.plan import forecast_sheet as show
    from monitor.config.loading import load_plan
    from monitor.config.plans import ForecastFile
    from monitor.planning.fitting import fit
    from monitor.studies import forecast as outlook

    plan = load_plan(file, ForecastFile) if file else ForecastFile()
    level = confidence_of(confidence)
    if (beta is None) != (repair is None) or (beta is not None and data.is_given):
        raise UsageError("give both --beta and --repair-time, or else outages to fit them from")
    if beta is not None and repair is not None:
        horizon = _horizon(int(time.time()), length, until, since, UTC)
        curve = _ports(plan, ports, growth, horizon.start, 1)
        model = show.Model.stated(amount("--beta", beta), span("--repair-time", repair) / HOUR)
        objective = _objective(plan, target, None)
        left = outlook.allowance(objective, horizon, curve, {"": 1}, None)
        sheet = Sheet("The failure model, with beta and mu as stated")
        show.add_forecast(sheet, model, curve, horizon, left, level)
        sheet.write(form)
        return
    with data.opened() as measured:
        entries = measured.entries(names or list(plan.connections))
        chosen, dataset = [entry.name for entry in entries], measured.dataset
        counts = _ports_by_connection(plan, chosen)
        total = sum(counts.values())
        weights = {name: count / total for name, count in counts.items()}
        horizon = _horizon(measured.period[1], length, until, since, dataset.config.zone)
        curve = _ports(plan, ports, growth, horizon.start, total)
        own = {dataset.config_for(name).objective_for(name) for name in chosen}
        objective = _objective(plan, target, own.pop() if len(own) == 1 else None)
        left = outlook.allowance(objective, horizon, curve, weights, dataset)
        subject = some(chosen) if len(chosen) <= 3 else counted(len(chosen), "connection")
        sheet = Sheet(f"The failure model for {subject}", connections=chosen)
        sheet.cite(measured)
    fitted = fit(outlook.histories(entries, weights), curve, level)
    show.add_fit(sheet, fitted, outlook.failure_shares(entries, weights), level)
    model = show.Model.fitted(fitted, is_fleet=len(chosen) > 1)
    show.add_forecast(sheet, model, curve, horizon, left, level)
    sheet.write(form)


def boards(
    lines: Annotated[str, option("--lines", "L", "Subscriber lines.")],
    trunks: Annotated[str, option("--trunks", "D", "Trunks.")] = "0",
    k: Annotated[str | None, option("--k", "K", "The factor; 1 above 2,000 ports.")] = None,
    form: FormatOption = Format.table,
) -> None:
    """The board failures a year that an exchange is allowed."""
    subscribers, links = whole("--lines", lines), whole("--trunks", trunks)
    factor = None if k is None else amount("--k", k, positive=True)
    allowed = allowed_board_failures(subscribers, links, factor)
    title = f"An exchange with {counted(subscribers, 'line')} and {counted(links, 'trunk')}"
    sheet = Sheet(title, allowed_board_failures=allowed, k=factor or 1)
    sheet.figures(("Board failures allowed", figure(allowed), "a year"))
    sheet.notes.append(f"That is 0.0025 k (2 L + 1.7 D), with k = {factor or 1:g}.")
    sheet.write(form)


def _horizon(
    start: int, length: str | None, until: str | None, since: str | None, zone: tzinfo
) -> "ForecastPeriod":
    from monitor.studies.forecast import ForecastPeriod

    def moment(flag: str, text: str) -> int:
        return parsed(flag, text, lambda text: parse_moment(text, zone, int(time.time())))

    if length is not None and until is not None:
        raise UsageError("--for and --until both say where the forecast ends; leave one out")
    end = start + (YEAR if length is None else span("--for", length))
    end = end if until is None else moment("--until", until)
    began = start if since is None else moment("--since", since)
    starts = f"the forecast starts at {format_time(start)}"
    if not start < end < FOREVER:
        raise UsageError(f"{starts}, and cannot end at {format_time(end)}; give a later end")
    if began > start:
        raise UsageError(f"--since {since} is too late, as {starts}; give an earlier time")
    return ForecastPeriod(began, start, end)


def _ports_by_connection(plan: "ForecastFile", chosen: list[str]) -> dict[str, int]:
    if plan.connections and (missing := [name for name in chosen if name not in plan.connections]):
        raise UsageError(f"the file gives no ports for {some(missing)}; add them to `connections`")
    return {name: plan.connections.get(name, 1) for name in chosen}


def _ports(
    plan: "ForecastFile", ports: str | None, growth: str | None, now: int, default: int
) -> Ports:
    from monitor.config.plans import parse_growth

    if ports is not None and plan.ports:
        raise UsageError("--ports and the file both give the ports; leave one out")
    points = sorted(plan.ports.items())
    points = points or [(now, default if ports is None else whole("--ports", ports, 1))]
    rate = plan.growth if growth is None else parsed("--growth", growth, parse_growth)
    return Ports(points, float(rate))


def _objective(plan: "ForecastFile", target: str | None, own: Objective | None) -> Objective:
    from monitor.config.parsing.values import parse_ratio
    from monitor.config.sections.objective import merged_objective

    objective = own if plan.objective is None else merged_objective(plan.objective)
    if target is None:
        return objective or Objective()
    availability = parsed("--availability", target, parse_ratio)
    return replace(objective or Objective(), availability=availability)
