"""`plan forecast`: the failures and downtime to expect, from a stated or a fitted model."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from monitor.config.plans import (
    ForecastFile,
)
from monitor.config.sections.objective import merged_objective
from monitor.core.accounting.objectives import Objective
from monitor.core.errors import UsageError
from monitor.core.times import FOREVER, YEAR, format_time
from monitor.planning.fitting import fit
from monitor.planning.ports import Ports
from monitor.reports.render.wording import counted, some
from monitor.studies.forecast import ForecastPeriod, allowance, failure_shares, histories
from monitor.studies.forecast_sheet import Model, add_fit, add_forecast
from monitor.studies.measured import Measured
from monitor.studies.sheet import Sheet


class ForecastOptions(NamedTuple):
    """What to forecast. `growth` and `availability` override the plan file's values.

    The forecast lasts `seconds`, unless `until` gives its end. `since` is the start of the
    objective's period, if that has already begun.
    """

    confidence: float
    seconds: int = YEAR
    until: int | None = None
    since: int | None = None
    ports: int | None = None
    growth: Fraction | None = None
    availability: Fraction | None = None


def stated_forecast(
    plan: ForecastFile, options: ForecastOptions, beta: float, repair_hours: float, now: int
) -> Sheet:
    """Forecast from a stated failure rate and mean repair time."""
    period = _period(options, now)
    ports = _ports(plan, options, period.start, 1)
    remaining = allowance(_objective(plan, options, None), period, ports, {"": 1}, None)
    sheet = Sheet("The failure model, with beta and mu as stated")
    add_forecast(
        sheet, Model.stated(beta, repair_hours), ports, period, remaining, options.confidence
    )
    return sheet


def fitted_forecast(
    plan: ForecastFile, options: ForecastOptions, names: Sequence[str], measured: Measured
) -> Sheet:
    """Fit the model to measured outages, and forecast from the end of the measured period."""
    entries = measured.entries(names or list(plan.connections))
    chosen, dataset = [entry.name for entry in entries], measured.dataset
    counts = _ports_by_connection(plan, chosen)
    total = sum(counts.values())
    weights = {name: count / total for name, count in counts.items()}
    period = _period(options, measured.period[1])
    ports = _ports(plan, options, period.start, total)
    configured = {dataset.config_for(name).objective_for(name) for name in chosen}
    objective = _objective(plan, options, configured.pop() if len(configured) == 1 else None)
    remaining = allowance(objective, period, ports, weights, dataset)
    subject = some(chosen) if len(chosen) <= 3 else counted(len(chosen), "connection")
    sheet = Sheet(f"The failure model for {subject}", connections=chosen)
    sheet.add_measurement_details(measured)
    fitted = fit(histories(entries, weights), ports, options.confidence)
    add_fit(sheet, fitted, failure_shares(entries, weights), options.confidence)
    model = Model.fitted(fitted, is_fleet=len(chosen) > 1)
    add_forecast(sheet, model, ports, period, remaining, options.confidence)
    return sheet


def _period(options: ForecastOptions, start: int) -> ForecastPeriod:
    end = start + options.seconds if options.until is None else options.until
    began = start if options.since is None else options.since
    starts = f"the forecast starts at {format_time(start)}"
    if not start < end < FOREVER:
        raise UsageError(f"{starts}, and cannot end at {format_time(end)}; give a later end")
    if began > start:
        raise UsageError(
            f"--since {format_time(began)} is too late, because {starts}; give an earlier time"
        )
    return ForecastPeriod(began, start, end)


def _ports_by_connection(plan: ForecastFile, chosen: list[str]) -> dict[str, int]:
    if plan.connections and (missing := [name for name in chosen if name not in plan.connections]):
        raise UsageError(
            f"the file gives no number of ports for {some(missing)}; add them to `connections`"
        )
    return {name: plan.connections.get(name, 1) for name in chosen}


def _ports(plan: ForecastFile, options: ForecastOptions, now: int, default: int) -> Ports:
    if options.ports is not None and plan.ports:
        raise UsageError("--ports and the file both give the number of ports; use only one of them")
    points = sorted(plan.ports.items()) or [(now, options.ports or default)]
    return Ports(points, float(plan.growth if options.growth is None else options.growth))


def _objective(
    plan: ForecastFile, options: ForecastOptions, configured: Objective | None
) -> Objective:
    """Return the file's objective, or else the configured one, with the options applied."""
    objective = configured if plan.objective is None else merged_objective(plan.objective)
    if options.availability is None:
        return objective or Objective()
    return replace(objective or Objective(), availability=options.availability)
