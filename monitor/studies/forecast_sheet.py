"""The output of `plan forecast`: the failures, the downtime and the chance of a breach."""

import math
from typing import NamedTuple

from monitor.core.times import format_time
from monitor.planning import forecasts
from monitor.planning.confidence import Estimate
from monitor.planning.downtime import Repairs
from monitor.planning.ranges import check_range
from monitor.reports.render.charts import Chart
from monitor.reports.render.wording import counted
from monitor.studies.forecast_budget import Budget
from monitor.studies.sheet import Sheet, chance, estimate_headings, estimated, figure

_MOST_COUNTS = 12


class Model(NamedTuple):
    """The parameters of a forecast. `repair_hours` replaces the hours in `repairs`."""

    beta: Estimate
    repair_hours: Estimate
    repairs: Repairs


def add_forecast(
    sheet: Sheet, model: Model, budget: Budget, confidence: float, count: int | None
) -> None:
    """`count` is a number of failures whose chance the user asked for."""
    subject, allowance, (_, start, end) = budget.subject, budget.allowance, budget.period
    failures = model.beta.scaled(subject.port_years(start, end))
    check_range("the expected number of failures", failures.value or 0, 0, forecasts.MAX_FAILURES)
    no_failure, high, low = (
        None if each is None else forecasts.chance_of(0, each) for each in failures
    )

    def downtime(size: float, ongoing: float) -> Estimate:
        limit = subject.service_hours(start, end)
        return Estimate._make(
            None
            if number is None or hours is None
            else size * forecasts.expected_downtime(number, 1 / hours)
            + ongoing * forecasts.remaining_repair(hours, limit)
            for number, hours in zip(failures, model.repair_hours, strict=True)
        )

    _, sizes, ongoing, _ = model.repairs
    rows = {
        "failures": ("Failures", failures, figure),
        "down_hours": ("Downtime, hours", downtime(1, len(ongoing)), figure),
        "chance_of_none": ("Chance of no failure", Estimate(no_failure, low, high), _modelled),
    }
    if subject.is_fleet:
        mean_size = sum(share * ports for share, ports in sizes)
        rows["port_hours"] = ("Downtime, port-hours", downtime(mean_size, sum(ongoing)), figure)
    if ongoing:
        sheet.notes.append(
            f"The forecast includes the rest of {counted(len(ongoing), 'outage')} that had not "
            "ended. An exponential repair still takes its whole mean time, however long it has run."
        )
    if allowance is None:
        sheet.warnings.append(
            "The chance of a breach is unknown, because the objective counts outages from a time "
            "that is older than store.retention."
        )
    elif allowance != forecasts.Allowance():
        breach = _breach(sheet, model, budget, allowance)
        rows["chance_of_breach"] = (
            "Chance of a breach",
            breach,
            chance if allowance.is_spent else _modelled,
        )
    else:
        sheet.notes.append("To get the chance of a breach, give --availability or an objective.")
    if subject.is_fleet and budget.objective.outages_per_year is not None:
        sheet.notes.append("The limit on outages is for one port, and is not evaluated.")
    ports = subject.ports
    sheet.fields["forecast"] = {
        "from": format_time(start),
        "to": format_time(end),
        "ports_at_start": ports.at(start),
        "ports_at_end": ports.at(end),
        "allowed_hours": None if allowance is None else allowance.downtime,
        "allowed_failures": None if allowance is None else allowance.failures,
        "chance_of_breach": None,
    } | {key: estimate._asdict() for key, (_, estimate, _) in rows.items()}
    numbers = " to ".join(dict.fromkeys(figure(ports.at(second)) for second in (start, end)))
    unit = "port" if numbers == "1" else "ports"
    sheet.paragraph(f"From {format_time(start)} to {format_time(end)}, with {numbers} {unit}:")
    shown = [estimated(*row) for row in rows.values()]
    if model.beta.high is None:
        sheet.figures(*((name, value, "") for name, value, _, _ in shown))
    else:
        sheet.table(estimate_headings("Expected", confidence), shown)
        sheet.notes.append(
            "The low and high forecasts use the ends of the confidence intervals of beta and mu. "
            "They are limits for the average. The result of a single period varies more."
        )
    _add_counts(sheet, failures, confidence, count)
    sheet.draw = lambda: _chart(sheet, model, budget, confidence)
    sheet.notes.append(
        "The model assumes that failures occur at random, in proportion to the number of ports in "
        "service, and that repair times are exponential."
    )


def _chart(sheet: Sheet, model: Model, budget: Budget, confidence: float) -> Chart | None:
    # This loads Jinja, which the other formats do not need.
    from monitor.studies.forecast_chart import forecast_chart

    beta, hours = model.beta.value, model.repair_hours.value
    if beta is None or hours is None:
        reason = "no repair time was measured"
    elif budget.allowance is None:
        reason = "a part of the downtime so far is older than store.retention"
    elif chart := forecast_chart(budget, beta, model.repairs._replace(hours=hours), confidence):
        return chart
    else:
        reason = "the forecast has too many days or failures to simulate"
    sheet.notes.append(f"There is no picture, because {reason}.")
    return None


def _add_counts(sheet: Sheet, failures: Estimate, confidence: float, asked: int | None) -> None:
    """Add the chance of m failures, and the number that a period is unlikely to exceed."""
    mean = failures.value or 0
    usual = forecasts.count_within(mean, confidence)
    first, last = (forecasts.count_within(mean, level) for level in (0.005, 0.995))
    counts = {*range(first, last + 1, (last - first) // _MOST_COUNTS + 1), usual}
    rows = [
        (count, forecasts.chance_of(count, mean), forecasts.chance_of_at_most(count, mean))
        for count in sorted(counts if asked is None else {*counts, asked})
    ]
    most = None if failures.high is None else forecasts.count_within(failures.high, confidence)
    sheet.fields["forecast"] |= {
        "failure_counts": [{"failures": m, "chance": p, "chance_at_most": q} for m, p, q in rows],
        "failures_within": {"value": usual, "high": most},
    }
    sheet.table(
        ("Failures, m", "Chance of exactly m", "Chance of at most m"),
        [
            (f"{count:,}", _modelled(exactly), _modelled(at_most))
            for count, exactly, at_most in rows
        ],
    )
    sheet.paragraph(
        f"{confidence * 100:g}% of such periods have at most {counted(usual, 'failure')}."
        + ("" if most is None else f" With the high value of beta, they have at most {most:,}.")
    )


def _modelled(value: float) -> str:
    """Format a chance. An exact 0 or 1 from the model is a rounding effect, not a certainty."""
    return chance(min(max(value, math.ulp(0)), math.nextafter(1, 0)))


def _breach(sheet: Sheet, model: Model, budget: Budget, allowance: forecasts.Allowance) -> Estimate:
    needs_hours = allowance.downtime is not None and not allowance.is_spent
    found = Estimate._make(
        None
        if beta is None or (hours is None and needs_hours)
        else budget.chance_of_breach(beta, model.repairs._replace(hours=hours or 0))
        for beta, hours in zip(model.beta, model.repair_hours, strict=True)
    )
    sheet.notes.append(_allowance_note(allowance, budget))
    if budget.is_simulated and not allowance.is_spent:
        if found.value is None and model.repair_hours.value is not None:
            sheet.warnings.append(
                "The chance of a breach is unknown, because the forecast has too many days or "
                "failures to simulate. Give a shorter forecast."
            )
        sheet.notes.append(
            "The limits apply to every 365 days (G.827 7.2). The chance of a breach comes from a "
            "simulation, and is accurate to about one percentage point."
        )
    return found


def _allowance_note(allowance: forecasts.Allowance, budget: Budget) -> str:
    parts = []
    if allowance.downtime is not None:
        unit = "port-hours" if budget.subject.is_fleet else "hours"
        parts.append(
            f"{figure(abs(allowance.downtime))} {unit} "
            + ("over the limit" if allowance.downtime < 0 else "left")
        )
    if allowance.failures is not None:
        parts.append(
            counted(abs(allowance.failures), "outage")
            + (" over the limit" if allowance.failures < 0 else " left")
        )
    state = "is already breached, with" if allowance.is_spent else "has"
    when = f"the period from {format_time(budget.period.since)}"
    if budget.is_sliding:
        when = f"the 365 days up to {format_time(budget.period.start)}"
    return f"The objective for {when} {state} {' and '.join(parts)}."
