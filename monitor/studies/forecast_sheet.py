"""The failure model's fit and forecast, and the doubts about them, for `plan forecast`."""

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
# A variation closer to 1 than this does not show which way the times depart from the model.
_MIN_VARIATION_DIFFERENCE = 0.2


class Model(NamedTuple):
    """`ports_hit` is the mean number of ports down in a failure, if port-hours are what counts."""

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
        *((f"q, {kind}", figure(q), "of the time in failure") for kind, q in shares.items()),
        ("Q", figure(mean_share), "the mean of the q"),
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
    allowance: forecasts.Allowance,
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
            "A failure is expected to hit as many ports as in the past."
        )
    if allowance != forecasts.Allowance():
        is_fleet = model.ports_per_failure is not None
        rows["chance_of_breach"] = (
            "Chance of a breach",
            _breach(failures, model, allowance),
            chance if allowance.is_spent else _modelled_chance,
        )
        sheet.notes.append(_allowance_note(allowance, period, is_fleet=is_fleet))
    else:
        sheet.notes.append("For the chance of a breach, give --availability or an objective.")
    sheet.fields["forecast"] = {
        "from": format_time(start),
        "to": format_time(end),
        "ports_at_start": ports.at(start),
        "ports_at_end": ports.at(end),
        "allowed_hours": allowance.downtime,
        "allowed_failures": allowance.failures,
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
            "A forecast's low and high take beta and mu at the ends of their intervals. They bound "
            "what to expect on average; one period's count scatters further."
        )
    sheet.notes.append(
        "Failures are taken to come at random in proportion to the ports, and repair times to be "
        "exponential. Exclusions still to come are not allowed for."
    )


def _modelled_chance(value: float) -> str:
    """A model's 0 or 1 is the arithmetic running out of digits, and no certainty."""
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
            + ("over" if allowance.downtime < 0 else "left")
        )
    if allowance.failures is not None:
        parts.append(
            counted(abs(allowance.failures), "outage")
            + (" over" if allowance.failures < 0 else " left")
        )
    state = "is breached already, with" if allowance.is_spent else "has"
    since = format_time(period.since)
    return f"The objective, for a period from {since}, {state} {' and '.join(parts)}."


def _fit_warnings(fit: Fit) -> Iterator[str]:
    if not fit.failures:
        yield "Too few outages: none began in the period, so beta has only an upper bound."
    elif fit.failures < ENOUGH_FAILURES:
        yield (
            f"Too few outages: it takes {ENOUGH_FAILURES} to pin beta down and to check the model, "
            f"and the period has {fit.failures}."
        )
    if not fit.repairs:
        yield "No outage ended in the period, so mu and the downtime to come are unknown."
    if fit.trend and not fit.trend.fits:
        yield (
            f"Failures are not Poisson at a steady beta: they became "
            f"{'more' if fit.trend.score > 0 else 'less'} frequent during the period "
            f"(p = {fit.trend.p_value:.1g}). Fit a recent part with --from, or give the ports "
            "over time."
        )
    if fit.gaps and not fit.gaps.fits:
        yield (
            "Failures are not Poisson: the gaps between them are not exponential "
            + _describe_misfit(
                fit.gaps,
                wider="They come in bursts, so the intervals are too narrow.",
                narrower="They come more regularly than by chance.",
            )
        )
    if fit.durations and not fit.durations.fits:
        yield "Repair times are not exponential " + _describe_misfit(
            fit.durations,
            wider="A few long outages dominate, so the interval for mu is too narrow and the "
            "chance of a breach is unreliable.",
            narrower="They are more alike than the model assumes.",
        )


def _describe_misfit(shape: Shape, *, wider: str, narrower: str) -> str:
    advice = wider if shape.variation > 1 else narrower
    if abs(shape.variation - 1) < _MIN_VARIATION_DIFFERENCE:
        advice = "Take the intervals and chances as rough."
    return (
        f"(distance {shape.distance:.2f}, limit {shape.limit:.2f}; deviation over mean "
        f"{shape.variation:.2f}, where 1 is expected). {advice}"
    )
