"""The picture of `plan forecast`: the downtime so far and to come, against the budget."""

from datetime import UTC

import numpy as np

from monitor.core.times import DAY
from monitor.planning.downtime import Floats, Repairs
from monitor.reports.render.charts import Axis, Chart, Point, Series
from monitor.reports.render.drawing import ticks
from monitor.studies.forecast_budget import Budget

_PAST_POINTS = 400


def forecast_chart(
    budget: Budget, beta: float, repairs: Repairs, confidence: float
) -> Chart | None:
    """Return None if the forecast has too many days or failures to simulate."""
    if (trials := budget.simulate(beta, repairs)) is None:
        return None
    edges, (_, start, end) = budget.edges, budget.period
    downtime = trials.downtime + np.array([budget.spent(edge) for edge in edges])
    levels = [(1 - confidence) / 2, 0.25, 0.5, 0.75, (1 + confidence) / 2]
    lowest, low, median, high, highest = np.quantile(downtime, levels, axis=0)

    def line(values: Floats) -> list[Point]:
        return list(zip(edges, values.tolist(), strict=True))

    bands = [(confidence, line(lowest), line(highest)), (0.5, line(low), line(high))]
    series = [
        Series(f"{level * 100:g}% of cases", style, [lower + upper[::-1]])
        for style, (level, lower, upper) in zip(
            ("wide", "narrow"), sorted(bands, reverse=True), strict=True
        )
    ]
    series.append(Series("Median", "line expected", [line(median)]))
    first = budget.counted_from if budget.subject.dataset else start
    if first < start:
        series.append(Series("Measured", "line", [_past(budget, first, start)]))
    if budget.objective.availability is not None:
        limits = [(edge, budget.limit(edge) or 0) for edge in edges]
        series.append(Series("Budget", "line limit", [[(first, limits[0][1]), *limits]]))
    unit = "port-hours" if budget.subject.is_fleet else "hours"
    top = max(y for each in series for _, y in each.shapes[0])
    counted = "in the 365 days" if budget.is_sliding else "from the start"
    return Chart(
        "Downtime against the budget" if budget.objective.availability else "Downtime",
        f"The forecast shows the downtime {counted} up to each date. Its bands come from a "
        "simulation, and do not include the uncertainty of beta and mu.",
        Axis(
            f"{'Date' if end - first > 3 * DAY else 'Time'} (UTC)",
            first,
            end,
            ticks(first, end, UTC),
        ),
        Axis.from_zero(f"Downtime, {unit}", top),
        series,
    )


def _past(budget: Budget, first: int, start: int) -> list[Point]:
    whole = budget.past.downtime_since(first)
    seconds = np.linspace(first, start, _PAST_POINTS).astype(int).tolist()
    return [(second, whole - budget.past.downtime_since(second)) for second in seconds]
