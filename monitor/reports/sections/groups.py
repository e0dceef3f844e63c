"""The inaccessibility of each group of connections (E.550)."""

from collections.abc import Callable, Iterator, Mapping
from datetime import tzinfo
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from monitor.core.accounting.figures import percent
from monitor.core.accounting.objectives import Verdict
from monitor.core.measures.calls import DIRECTIONS
from monitor.core.times import DAY, YEAR, format_time
from monitor.planning.groups import (
    Group,
    GroupLoss,
    GroupTotals,
    Member,
    added,
    measure_group,
    verdicts,
)
from monitor.planning.profiles import by_clock
from monitor.planning.ranges import HOUR
from monitor.planning.tariffs import rounded
from monitor.reports.content import START_AND_END, TEXT, DataTable, Paragraph, Table, Template
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.model import GroupEntry, Report
from monitor.reports.render import wording
from monitor.reports.sections import Section, pricing

METHOD = (
    "Inaccessibility follows ITU-T E.550. The time of a partial failure is weighted by the share "
    "of the traffic that was lost. Hours per year are extrapolated from the observed time to a "
    "year's time in service. The "
    "verdict uses the hours measured in the 365 days up to the period's end. A member whose state "
    "is unknown adds no lost time. An excluded member counts as available. A limit is not "
    "reported as met if retention has deleted a member's history in the 365 days."
)
# The keys of `_figure_fields`, with their types in a DataFrame.
_FIGURE_COLUMNS = {
    "total_seconds": "int64",
    "partial_seconds": "float64",
    "observed_seconds": "float64",
    "unknown_seconds": "float64",
    "excluded_seconds": "int64",
    "coverage_ratio": "float64",
    "inaccessibility": "float64",
    "total_hours_per_year": "float64",
    "partial_hours_per_year": "float64",
}
# Call counts are read in steps of this many seconds, to limit memory use.
_CALLS_AT_ONCE = 10 * DAY
# The share of failed calls changes all the time, so a report gives its mean over this many seconds.
_STEP = 900


class GroupRow(NamedTuple):
    """The cells of a table row for total or for partial failures."""

    failure: str
    lost: str
    hours_per_year: str
    lost_in_year: str
    limit: str
    verdict: Verdict


class Groups(Section):
    def report_fields(self, report: Report) -> Mapping[str, Any]:
        return {"groups": [_group_fields(entry) for entry in report.groups]}

    def blocks(self, report: Report) -> Iterator[Table]:
        rows = [
            (entry.name, *row[:-1], wording.verdict(row.verdict))
            for entry in report.groups
            for row in _rows(entry)
        ]
        descriptions = [
            Paragraph(f"{entry.name}: {_description(entry)}", "  ", "    ")
            for entry in report.groups
        ]
        headings = ("", "Time lost", "Hours/year", "In 365d", "Limit", "Verdict")
        yield Table("Groups", headings, "<>>>><", rows, descriptions)

    def template(self, report: Report) -> Template:
        values = {"rows": _rows, "description": _description, "method": METHOD}
        return Template("groups.html", values)

    def data_table(self, report: Report, name: str) -> DataTable:
        if name == "group-losses":
            return DataTable(
                {"name": TEXT, **START_AND_END, "lost_share": "float64"},
                (
                    (entry.name, start, end, float(share))
                    for entry in report.groups
                    for start, end, share in entry.losses
                ),
            )
        return DataTable(
            {"name": TEXT, "method": TEXT, **START_AND_END, **_FIGURE_COLUMNS, "verdict": TEXT},
            (
                (
                    *(entry.name, entry.group.method, report.start, report.end),
                    *map(_figure_fields(entry).get, _FIGURE_COLUMNS),
                    entry.verdict.value,
                )
                for entry in report.groups
            ),
        )


def group_entry(dataset: Dataset, name: str, start: int, end: int) -> GroupEntry:
    group, year_start = dataset.groups[name], max(0, end - YEAR)
    series = _LossSeries(group, dataset.config.zone)
    period = _measure(dataset, name, start, end, series.add)
    if year_start <= start:
        year = added([_measure(dataset, name, year_start, start), period])
    else:
        year = _measure(dataset, name, year_start, end)
    future = _measure(dataset, name, max(year_start, dataset.now), end).unknown_seconds
    is_deleted = any(dataset.has_deleted_history(each, year_start, end) for each in group.weights)
    found = verdicts(group, year, int(future), has_deleted_history=is_deleted)
    return GroupEntry(name, group, period, year, found, series.losses, series.hours, series.cost)


class _LossSeries:
    """Collects a group's losses, their cost, and their seconds by hour of the day."""

    def __init__(self, group: Group, zone: tzinfo) -> None:
        self._group, self._zone, self._cost = group, zone, Fraction()
        self.losses: list[GroupLoss] = []
        self.hours = [[0.0, 0.0] for _ in range(24)]

    @property
    def cost(self) -> Decimal | None:
        return rounded(self._cost) if self._group.tariff else None

    def add(self, loss: GroupLoss) -> None:
        start, end, share = loss
        for low, high, clock in by_clock(start, end, self._zone):
            self.hours[clock // HOUR][share < 1] += (high - low) * float(share)
        last = self.losses[-1] if self.losses and self.losses[-1].end == start else None
        if tariff := self._group.tariff:
            hourly = tariff.during([(start, end)]).hourly_at(share)
            self._cost += hourly * (end - start) / HOUR + (0 if last else tariff.per_outage)
        if last and last.share == share:
            self.losses[-1] = last._replace(end=end)
        elif (
            last
            and self._group.by_calls
            and max(share, last.share) < 1
            and end - last.start <= _STEP
        ):
            lost = last.share * (start - last.start) + share * (end - start)
            self.losses[-1] = GroupLoss(last.start, end, lost / (end - last.start))
        else:
            self.losses.append(loss)


def _measure(
    dataset: Dataset,
    name: str,
    start: int,
    end: int,
    on_loss: Callable[[GroupLoss], None] | None = None,
) -> GroupTotals:
    group = dataset.groups[name]

    def piece(low: int, high: int) -> GroupTotals:
        since, until = max(0, low - group.margin), high + group.margin
        members = {
            member: Member(
                dataset.raw_timeline(member, since, until),
                dataset.calendar_for(member).intervals(since, until),
                [
                    source.call_runs(member, direction, since, until)
                    for source in dataset.sources
                    for direction in DIRECTIONS
                    if group.by_calls
                ],
            )
            for member in group.weights
        }
        return measure_group(
            group, members, dataset.calendar_for(name).intervals(low, high), low, high, on_loss
        )

    step = _CALLS_AT_ONCE if group.by_calls else YEAR
    return added(piece(low, min(low + step, end)) for low in range(start, end, step))


def _lost_time(seconds: Fraction | int) -> str:
    """Format lost time, rounded up so that a small loss or a small breach stays visible."""
    return wording.duration(-(-seconds // 1), 3)


def _coverage(entry: GroupEntry) -> str:
    observed, unknown = entry.period.observed_seconds, entry.period.unknown_seconds
    share = observed / (observed + unknown) if observed + unknown else None
    return wording.NONE if share is None else percent(share.numerator, share.denominator, 2)


def _description(entry: GroupEntry) -> str:
    group = entry.group
    if group.method == "circuits":
        basis = (
            f"{wording.number(group.erlangs)} erlangs are offered to {group.weight:,} circuits on"
        )
        members = [f"{name} ({circuits:,})" for name, circuits in group.weights.items()]
    else:
        basis = (
            "Based on the failed call attempts of" if group.by_calls else "Based on the traffic of"
        )
        members = [
            f"{name} ({wording.share(Fraction(weight, group.weight))})"
            for name, weight in group.weights.items()
        ]
    short = (
        f" Failures shorter than {group.min_duration} s do not count." if group.min_duration else ""
    )
    cost = f" Cost: {pricing.money(entry.cost, group.tariff.currency)}." if group.tariff else ""
    return f"{basis} {wording.some(members, 10)}.{short} Coverage: {_coverage(entry)}.{cost}"


def _rows(entry: GroupEntry) -> Iterator[GroupRow]:
    hours = entry.hours_per_year
    for index, failure in enumerate(("total", "partial")):
        yield GroupRow(
            failure,
            _lost_time(entry.period[index]),
            wording.number(hours[index]),
            _lost_time(entry.year[index]),
            wording.duration(entry.group.limits[index]),
            entry.verdicts[index],
        )


def _figure_fields(entry: GroupEntry) -> dict[str, Any]:
    """Return the figures under the names that JSON, CSV and DataFrames share."""
    period, rates = entry.period, entry.period.inaccessibility
    return {
        "total_seconds": period.total_seconds,
        "partial_seconds": float(period.partial_seconds),
        "observed_seconds": float(period.observed_seconds),
        "unknown_seconds": float(period.unknown_seconds),
        "excluded_seconds": period.excluded_seconds,
        "coverage_ratio": period.coverage_ratio,
        "inaccessibility": float(rates.probability) if rates else None,
        "total_hours_per_year": entry.hours_per_year[0],
        "partial_hours_per_year": entry.hours_per_year[1],
    }


def _group_fields(entry: GroupEntry) -> dict[str, Any]:
    group = entry.group
    scale = 1 if group.method == "circuits" else group.weight
    return {
        "name": entry.name,
        "method": group.method,
        "members": {name: weight / scale for name, weight in group.weights.items()},
        "erlangs": group.erlangs,
        "min_duration_seconds": group.min_duration,
        **_figure_fields(entry),
        "cost": group.tariff
        and {"amount": pricing.as_float(entry.cost), "currency": group.tariff.currency or None},
        "losses": [
            {"start": format_time(start), "end": format_time(end), "lost_share": float(share)}
            for start, end, share in entry.losses
        ],
        "objective": {
            "verdict": entry.verdict.value,
            "min_coverage": float(group.min_coverage),
            "coverage_ratio": entry.year.coverage_ratio,
            **{
                failure: {
                    "target_hours": group.limits[index] / HOUR,
                    "measured_hours": float(entry.year[index] / HOUR),
                    "verdict": entry.verdicts[index].value,
                }
                for index, failure in enumerate(("total", "partial"))
            },
        },
    }
