"""The output of `plan forecast`: the fit, the forecast and the warnings about them."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple, Self

from monitor.core.times import format_time
from monitor.planning import forecasts
from monitor.planning.confidence import Estimate
from monitor.planning.fitting import ENOUGH_FAILURES, SAME_FAILURE_SECONDS, Fit, Shape
from monitor.planning.ports import Ports, mean_failure_share
from monitor.reports.render.wording import counted
from monitor.studies.forecast import ForecastPeriod
from monitor.studies.sheet import Sheet, chance, estimate_headings, estimated, figure

_UNKNOWN = Estimate(None, None, None)
# A variation closer to 1 than this does not show how the times differ from the model.
_MIN_VARIATION_DIFFERENCE = 0.2


class Model(NamedTuple):
    """The parameters of a forecast.

    `ports_per_failure` is the mean number of ports down in a failure. It is None for a single
    connection, whose budget is in hours instead of port-hours.
    """

    beta: Estimate
    repair_hours: Estimate
    ports_per_failure: float | None = None

    @classmethod
    def stated(cls, beta: float, repair_hours: float) -> Self:
        return cls(Estimate(beta, None, None), Estimate(repair_hours, None, None))

    @classmethod
    def fitted(cls, fit: Fit, *, is_fleet: bool) -> Self:
        ports_per_failure = fit.port_hours / fit.down_hours if fit.down_hours else 0
        return cls(
            fit.beta,
            fit.mu.inverse() if fit.mu else _UNKNOWN,
            ports_per_failure if is_fleet else None,
        )


def add_fit(sheet: Sheet, fit: Fit, shares: Mapping[str, float], confidence: float) -> None:
    mu, mean_share = fit.mu or _UNKNOWN, mean_failure_share(shares.values())
    checks = {"gaps": fit.gaps, "trend": fit.trend, "durations": fit.durations}
    sheet.fields |= {
        "confidence": confidence,
        "failures": fit.failures,
        "repairs": fit.repairs,
        "port_years": fit.port_years,
        "down_hours": fit.down_hours,
        "port_hours": fit.port_hours,
        "q": shares,
        "Q": mean_share,
        "beta": fit.beta._asdict(),
        "mu": mu._asdict(),
        "enough_failures": fit.failures >= ENOUGH_FAILURES,
        "checks": {
            name: each and each._asdict() | {"fits": each.fits} for name, each in checks.items()
        },
    }
    sheet.figures(
        ("Failures", f"{fit.failures:,}", f"in {figure(fit.port_years)} port-years observed"),
        ("Downtime", figure(fit.down_hours), "hours"),
        ("Port-weighted downtime", figure(fit.port_hours), "port-hours"),
        *(
            (f"q, {kind}", figure(q), "the share of the time with a failure")
            for kind, q in shares.items()
        ),
        ("Q", figure(mean_share), "the mean of the q values"),
    )
    sheet.table(
        estimate_headings("Fit", confidence),
        [
            estimated("beta, failures per port and year", fit.beta),
            estimated("mu, repairs per hour", mu),
            estimated("Mean repair time, hours", mu.inverse()),
        ],
    )
    sheet.warnings += _fit_warnings(fit)


def add_forecast(
    sheet: Sheet,
    model: Model,
    ports: Ports,
    period: ForecastPeriod,
    allowance: forecasts.Allowance | None,
    confidence: float,
) -> None:
    _, start, end = period
    failures = Estimate._make(
        None if beta is None else forecasts.expected_failures(beta, ports, start, end)
        for beta in model.beta
    )
    downtime = Estimate._make(
        None if count is None or hours is None else forecasts.expected_downtime(count, 1 / hours)
        for count, hours in zip(failures, model.repair_hours, strict=True)
    )
    no_failure, high, low = (
        None if each is None else forecasts.chance_of(0, each) for each in failures
    )
    rows = {
        "failures": ("Failures", failures, figure),
        "down_hours": ("Downtime, hours", downtime, figure),
        "chance_of_none": (
            "Chance of no failure",
            Estimate(no_failure, low, high),
            _modelled_chance,
        ),
    }
    if model.ports_per_failure is not None:
        rows["port_hours"] = (
            "Downtime, port-hours",
            downtime.scaled(model.ports_per_failure),
            figure,
        )
        sheet.notes.append(
            "Outages of several connections that start and end within "
            f"{SAME_FAILURE_SECONDS} s of each other are one failure. "
            "A failure is expected to affect as many ports as in the past."
        )
    if allowance is None:
        sheet.warnings.append(
            "The chance of a breach is unknown, because the objective counts outages from a time "
            "that is older than store.retention."
        )
    elif allowance != forecasts.Allowance():
        is_fleet = model.ports_per_failure is not None
        rows["chance_of_breach"] = (
            "Chance of a breach",
            _breach(failures, model, allowance),
            chance if allowance.is_spent else _modelled_chance,
        )
        sheet.notes.append(_allowance_note(allowance, period, is_fleet=is_fleet))
    else:
        sheet.notes.append("To get the chance of a breach, give --availability or an objective.")
    sheet.fields["forecast"] = {
        "from": format_time(start),
        "to": format_time(end),
        "ports_at_start": ports.at(start),
        "ports_at_end": ports.at(end),
        "allowed_hours": None if allowance is None else allowance.downtime,
        "allowed_failures": None if allowance is None else allowance.failures,
        "chance_of_breach": None,
    } | {key: estimate._asdict() for key, (_, estimate, _) in rows.items()}
    sizes = " to ".join(dict.fromkeys(figure(ports.at(second)) for second in (start, end)))
    unit = "port" if sizes == "1" else "ports"
    sheet.paragraph(f"From {format_time(start)} to {format_time(end)}, with {sizes} {unit}:")
    shown = [estimated(*row) for row in rows.values()]
    if model.beta.high is None:
        sheet.figures(*((name, value, "") for name, value, _, _ in shown))
    else:
        sheet.table(estimate_headings("Expected", confidence), shown)
        sheet.notes.append(
            "The low and high forecasts use the ends of the confidence intervals of beta and mu. "
            "They are limits for the average. The result of a single period varies more."
        )
    sheet.notes.append(
        "The model assumes that failures occur at random, in proportion to the number of ports, "
        "and that repair times are exponential. Future exclusions are ignored."
    )


def _modelled_chance(value: float) -> str:
    """Format a chance. An exact 0 or 1 from the model is a rounding effect, not a certainty."""
    return chance(min(max(value, math.ulp(0)), math.nextafter(1, 0)))


def _breach(failures: Estimate, model: Model, allowance: forecasts.Allowance) -> Estimate:
    def at(count: float | None, hours: float | None) -> float | None:
        if count is None or (
            hours is None and allowance.downtime is not None and not allowance.is_spent
        ):
            return None
        return forecasts.chance_of_breach(
            count, (hours or 0) * (model.ports_per_failure or 1), allowance
        )

    return Estimate._make(map(at, failures, model.repair_hours))


def _allowance_note(
    allowance: forecasts.Allowance, period: ForecastPeriod, *, is_fleet: bool
) -> str:
    parts = []
    if allowance.downtime is not None:
        unit = "port-hours" if is_fleet else "hours"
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
    since = format_time(period.since)
    return f"The objective for the period from {since} {state} {' and '.join(parts)}."


def _fit_warnings(fit: Fit) -> Iterator[str]:
    if not fit.failures:
        yield "Too few outages: none began in the period, so beta has only an upper bound."
    elif fit.failures < ENOUGH_FAILURES:
        yield (
            f"Too few outages: the period has {fit.failures}, but {ENOUGH_FAILURES} are needed to "
            "estimate beta well and to check the model."
        )
    if not fit.repairs:
        yield "No outage ended in the period, so mu and the future downtime are unknown."
    if fit.trend and not fit.trend.fits:
        yield (
            "The failure rate beta is not constant: failures became "
            f"{'more' if fit.trend.score > 0 else 'less'} frequent during the period (p = "
            f"{fit.trend.p_value:.1g}). Fit only a recent period with --from, or give the number "
            "of ports by date."
        )
    if fit.gaps and not fit.gaps.fits:
        yield (
            "Failures are not a Poisson process: the times between them are not exponential "
            + _describe_misfit(
                fit.gaps,
                wider="They occur in bursts, so the confidence intervals are too narrow.",
                narrower="They occur more regularly than random failures would.",
            )
        )
    if fit.durations and not fit.durations.fits:
        yield "Repair times are not exponential " + _describe_misfit(
            fit.durations,
            wider="A few long outages cause most of the downtime, so the confidence interval for "
            "mu is too narrow and the chance of a breach is unreliable.",
            narrower="They vary less than the model assumes.",
        )


def _describe_misfit(shape: Shape, *, wider: str, narrower: str) -> str:
    advice = wider if shape.variation > 1 else narrower
    if abs(shape.variation - 1) < _MIN_VARIATION_DIFFERENCE:
        advice = "The confidence intervals and chances are only approximate."
    return (
        f"(distance {shape.distance:.2f}, limit {shape.limit:.2f}; standard deviation / mean is "
        f"{shape.variation:.2f}, where 1 is expected). {advice}"
    )
