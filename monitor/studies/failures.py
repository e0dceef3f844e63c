"""`plan forecast`: the failures and downtime to expect, from a stated or a fitted model."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from fractions import Fraction
from typing import NamedTuple

from monitor.config import Config
from monitor.config.plans import ForecastFile
from monitor.config.sections.objective import merged_objective
from monitor.core.accounting.exclusions import Calendar
from monitor.core.accounting.globs import is_glob
from monitor.core.accounting.objectives import Objective
from monitor.core.errors import UsageError
from monitor.core.timeline import State
from monitor.core.times import DAY, FOREVER, YEAR, format_time
from monitor.planning.confidence import Estimate
from monitor.planning.downtime import Repairs
from monitor.planning.fitting import SAME_FAILURE_SECONDS, failures_of, fit
from monitor.planning.ports import Ports
from monitor.planning.ranges import HOUR
from monitor.reports.render.wording import counted, some
from monitor.studies.fit_sheet import add_fit
from monitor.studies.forecast import failure_shares, histories, repairs_of
from monitor.studies.forecast_budget import Budget, ForecastPeriod, Subject
from monitor.studies.forecast_sheet import Model, add_forecast
from monitor.studies.measured import Measured
from monitor.studies.sheet import Sheet


class ForecastOptions(NamedTuple):
    """What to forecast. `growth` and `availability` override the plan file's values.

    The forecast lasts `seconds`, unless `until` gives its end. `since` is the start of the
    objective's period, if that has already begun. `failures` is a count to give the chance of.
    """

    confidence: float
    seconds: int = YEAR
    until: int | None = None
    since: int | None = None
    ports: int | None = None
    growth: Fraction | None = None
    availability: Fraction | None = None
    failures: int | None = None


def stated_forecast(
    plan: ForecastFile,
    options: ForecastOptions,
    names: Sequence[str],
    config: Config,
    beta: float,
    repair_hours: float,
    now: int,
) -> Sheet:
    """Forecast from a stated failure rate and mean repair time. A failure takes down one port."""
    sheet = Sheet("The failure model, with beta and mu as stated")
    known = list(plan.connections or config.configured_connections)
    chosen = _matching(names, known) or list(plan.connections) or [""]
    if unlisted := [
        n for n in chosen if n and n not in (*known, *config.services) and not config.layers_for(n)
    ]:
        sheet.warnings.append(
            f"{some(unlisted)} is not in the configuration, so only its defaults apply."
        )
    period = _period(options, now)
    weights, ports = _ports(plan, options, chosen, period.start, {})
    is_fleet = len(chosen) > 1 or ports.at(period.start) > 1
    subject = Subject(
        ports, weights, _calendars(weights, config.exclusions().calendar_for), is_fleet
    )
    objective = _objective(plan, options, [config.objective_for(name) for name in chosen], sheet)
    repairs = Repairs(repair_hours, counted=math.exp(-objective.min_outage / HOUR / repair_hours))
    model = Model(Estimate(beta, None, None), Estimate(repair_hours, None, None), repairs)
    if is_fleet:
        sheet.notes.append("Each failure is assumed to take down one port.")
    if period.since < period.start:
        sheet.warnings.append("The downtime since --since is not known, and is taken to be none.")
    add_forecast(
        sheet, model, Budget(objective, period, subject), options.confidence, options.failures
    )
    return sheet


def fitted_forecast(
    plan: ForecastFile, options: ForecastOptions, names: Sequence[str], measured: Measured
) -> Sheet:
    """Fit the model to measured outages, and forecast from the end of the measured period."""
    entries = measured.entries(names or list(plan.connections))
    chosen, dataset = [entry.name for entry in entries], measured.dataset
    subject_name = some(chosen) if len(chosen) <= 3 else counted(len(chosen), "connection")
    sheet = Sheet(f"The failure model for {subject_name}", connections=chosen)
    sheet.add_measurement_details(measured)
    if plan.ports and not plan.connections and set(dataset.connection_names()) - set(chosen):
        sheet.warnings.append(
            f"All the ports in the file are taken to belong to {subject_name}. If they are those "
            "of the whole network, give the ports of each connection under `connections`."
        )
    period = _period(options, measured.period[1])
    joined = _first_observed(list(plan.connections) or chosen, measured) if plan.ports else {}
    weights, ports = _ports(plan, options, chosen, period.start, joined)
    is_fleet = len(chosen) > 1
    subject = Subject(ports, weights, _calendars(weights, dataset.calendar_for), is_fleet, dataset)
    configured = [dataset.config_for(name).objective_for(name) for name in chosen]
    objective = _objective(plan, options, configured, sheet)
    past = histories(entries, weights)
    fitted = fit(past, ports, options.confidence)
    add_fit(sheet, fitted, failure_shares(entries, weights, dataset), options.confidence)
    failures = failures_of(past, ports, SAME_FAILURE_SECONDS)
    repairs = repairs_of(failures, objective.min_outage, is_fleet=is_fleet)
    hours = fitted.mu.inverse() if fitted.mu else Estimate(None, None, None)
    if is_fleet:
        sheet.notes.append(
            "Outages of several connections that start and end within "
            f"{SAME_FAILURE_SECONDS} s of each other are one failure. Future failures are expected "
            "to have the same mix of sizes as past ones."
        )
    model, budget = Model(fitted.beta, hours, repairs), Budget(objective, period, subject)
    add_forecast(sheet, model, budget, options.confidence, options.failures)
    return sheet


def _matching(patterns: Sequence[str], known: Sequence[str]) -> list[str]:
    chosen = []
    for pattern in patterns:
        found = [name for name in known if fnmatchcase(name, pattern)]
        if not found and is_glob(pattern) and pattern not in known:
            raise UsageError(
                f"{pattern!r} matches no connection in the file or the configuration; give a name"
            )
        chosen += found or [pattern]
    return list(dict.fromkeys(chosen))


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


def _calendars(
    weights: Mapping[str, float], calendar_for: Callable[[str], Calendar]
) -> dict[Calendar, float]:
    found: dict[Calendar, float] = defaultdict(float)
    for name, weight in weights.items():
        found[calendar_for(name)] += weight
    return found


def _first_observed(names: Sequence[str], measured: Measured) -> dict[str, int]:
    """Return the first second of each connection that joined during the measured period."""
    found = {}
    for name in filter(measured.dataset.__contains__, names):
        runs = measured.dataset.raw_timeline(name, *measured.period)
        if runs[0].state is State.UNKNOWN and len(runs) > 1:
            found[name] = runs[0].end
    return found


def _ports(
    plan: ForecastFile,
    options: ForecastOptions,
    chosen: Sequence[str],
    now: int,
    joined: Mapping[str, int],
) -> tuple[dict[str, float], Ports]:
    """Return each chosen connection's share of their ports, and the number of those over time."""
    if options.ports is not None and plan.ports:
        raise UsageError("--ports and the file both give the number of ports; use only one of them")
    counts = plan.connections or dict.fromkeys(chosen, 1)
    if missing := [name for name in chosen if name not in counts]:
        raise UsageError(
            f"the file gives no number of ports for {some(missing)}; add them to `connections`"
        )
    own, total = sum(counts[name] for name in chosen), sum(counts.values())
    growth = float(plan.growth if options.growth is None else options.growth)
    network = Ports(sorted(plan.ports.items()) or [(now, options.ports or total)], growth)

    def scale(second: int) -> float:
        """Return the ports for each one in `counts`."""
        ports = network.at(second)
        present = total - sum(counts[name] for name, first in joined.items() if first > second)
        divided = ports / (present or total)
        # A connection that is not observed yet may exist, so the others keep their stated ports.
        return max(ports / total, min(1, divided)) if plan.connections else divided

    times = {second for second, _ in network.points}
    if joined:
        times.update(range(min(times), max(joined.values()), DAY), joined.values())
        times.update(second - 1 for second in joined.values())
    points = [(second, own * scale(second)) for second in sorted(times)]
    return {name: counts[name] / own for name in chosen}, Ports(points, growth)


def _objective(
    plan: ForecastFile, options: ForecastOptions, configured: list[Objective | None], sheet: Sheet
) -> Objective:
    """Return the file's objective, or else the configured one, with the options applied."""
    distinct = {(each, each and each.sliding) for each in configured}
    objective = configured[0] if len(distinct) == 1 else None
    if plan.objective is not None:
        objective = merged_objective(plan.objective)
    elif len(distinct) > 1:
        sheet.notes.append("The connections have different objectives, so none of them is used.")
    objective = objective or Objective()
    if options.availability is None:
        return objective
    sliding = objective.sliding - {"availability"}
    return replace(objective, availability=options.availability, sliding=sliding)
