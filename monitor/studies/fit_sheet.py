"""The output of `plan forecast` about the fitted model, and the warnings about it."""

from collections.abc import Iterator, Mapping

from monitor.planning.confidence import Estimate
from monitor.planning.fitting import ENOUGH_FAILURES, Fit, Shape
from monitor.planning.ports import mean_failure_share
from monitor.studies.sheet import Sheet, estimate_headings, estimated, figure

_UNKNOWN = Estimate(None, None, None)
# A variation closer to 1 than this does not show how the times differ from the model.
_MIN_VARIATION_DIFFERENCE = 0.2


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
