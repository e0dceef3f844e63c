"""The pictures in the HTML output of `plan cost`, `path` and `inaccessibility`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from monitor.planning import paths
from monitor.planning.costs import Appraisal
from monitor.planning.inaccessibility import Inaccessibility
from monitor.reports.render.charts import Axis, Chart, Mark, Point, Series
from monitor.studies.sheet import availability, chance, money


def cost_against_investment(appraisals: Sequence[Appraisal], current: Appraisal) -> Chart:
    x = Axis.from_zero("Investment", max(each.action.investment for each in appraisals))
    y = Axis.from_zero("Present value of all costs", max(each.present_value for each in appraisals))
    line = [(0, current.present_value), (x.high, current.present_value)]
    return Chart(
        "Cost against investment",
        "The present value includes the investment. An action below the line pays for itself.",
        x,
        y,
        [Series("Break-even: the cost if nothing changes", "line limit", [line])],
        [_action_mark(each, current) for each in appraisals],
    )


def _action_mark(appraisal: Appraisal, current: Appraisal) -> Mark:
    change = appraisal.present_value - current.present_value
    label = f"{appraisal.action.name}: {money(appraisal.present_value)}"
    if money(change) != "0":
        label += f", which is {money(abs(change))} {'less' if change < 0 else 'more'}"
    if appraisal.unmet:
        label += f". It does not meet the required {', '.join(appraisal.unmet)}"
    style = "unmet" if appraisal.unmet else "pays" if change < 0 else ""
    return Mark(f"{label}.", style, (appraisal.action.investment, appraisal.present_value))


def inaccessibility_by_hour(hours: Sequence[Inaccessibility], *, is_timed: bool) -> Chart:
    totals = [float(each.total_hours) for each in hours]
    sums = [float(each.total_hours + each.partial_hours) for each in hours]
    ticks = [(100 * n / 24, f"{n:02}:00" if is_timed else str(n)) for n in range(0, 24, 3)]
    title = "Time of day" if is_timed else "Hours of the day, from the busiest to the quietest"

    def bars(lows: Sequence[float], highs: Sequence[float]) -> list[list[Point]]:
        return [
            [(hour + 0.1, low), (hour + 0.1, high), (hour + 0.9, high), (hour + 0.9, low)]
            for hour, (low, high) in enumerate(zip(lows, highs, strict=True))
        ]

    return Chart(
        "Inaccessibility by hour of the day",
        "Each bar has the hours a year that are lost in that hour of the day. Partial failures are "
        "weighted by the share of traffic lost.",
        Axis(title, 0, 24, ticks),
        Axis.from_zero("Hours a year", max(sums)),
        [
            Series("Total failures", "total", bars([0] * 24, totals)),
            Series("Partial failures", "partial", bars(totals, sums)),
        ],
    )


class Box(NamedTuple):
    """A part of a path, or the start of a `series`, a `protected` set or one of its routes."""

    kind: str
    name: str = ""
    detail: str = ""
    share: float = 0
    share_text: str = ""


@dataclass(frozen=True)
class Topology:
    """In `boxes`, None ends the innermost open box. The list is flat so that any depth works."""

    boxes: Sequence[Box | None]
    title = "The path and its parts"
    explanation = (
        "Each part shows the share of the path's downtime that would go away if the part never "
        "failed. Routes that protect each other cause the same downtime, so the shares can add up "
        "to more than 100%."
    )
    template = "topology.html"


def topology(
    route: paths.Path, contributions: Sequence[paths.Contribution], whole: Fraction
) -> Topology:
    shares = {part: float(avoidable / whole) if whole else 0 for part, avoidable in contributions}
    return Topology(list(_boxes(route, shares)))


def _boxes(node: paths.Path, shares: Mapping[paths.Part, float]) -> Iterator[Box | None]:
    if isinstance(node, paths.Part):
        name = node.name if node.count == 1 else f"{node.count} x {node.name}"
        detail = f"AR {availability(node.performance.availability)}" + " each" * (node.count > 1)
        yield Box("part", name, detail, shares[node], f"{chance(shares[node])} of downtime")
        return
    if isinstance(node, paths.Protected):
        working = "working" if node.channels == 1 else f"working, 1 of {node.channels}"
        roles = [working, "protection", *["other channel"] * len(node.others)]
        yield Box("protected")
        for role, member in zip(roles, node.members, strict=True):
            yield Box("route", role)
            yield from _boxes(member, shares)
            yield None
    else:
        yield Box("series")
        for member in node.members:
            yield from _boxes(member, shares)
    yield None
