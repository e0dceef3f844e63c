"""A report as one printable page, which needs no script and no other file."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

from monitor.core.accounting.figures import measure
from monitor.core.accounting.objectives import Verdict
from monitor.core.intervals import length
from monitor.reports.model import Entry, Report
from monitor.reports.periods import Part, Unit, parts
from monitor.reports.render import drawing, wording
from monitor.reports.render.as_json import figure_fields
from monitor.reports.runs import cut
from monitor.reports.sections import groups, method, pricing

T = TypeVar("T")

# Past these, a browser is slow and a reader is lost. The page says what it leaves out.
MAX_DETAILS = 100
MAX_ROWS = 2000
MAX_CALENDAR_MONTHS = 13


class Shown(NamedTuple, Generic[T]):
    rows: Sequence[T]
    total: int


def render(report: Report) -> str:
    entries = report.entries
    all_days = parts(report.start, report.end, Unit.day, report.zone)
    days = _latest_months(all_days)
    details = _most(entries, _trouble, MAX_DETAILS)
    verdicts = Counter(entry.verdict for entry in entries)
    verdicts.update(group.verdict for group in report.groups)
    priced = sorted((entry for entry in entries if entry.tariff), key=_cost, reverse=True)
    outages = [(entry, outage) for entry in entries for outage in entry.figures.outages]
    excused = [(entry, each) for entry in entries for each in entry.excused]
    page = drawing.templates().get_template("report.html")
    return page.render(
        report=report,
        title=_title(report),
        method=method,
        group_method=groups.METHOD,
        pricing=pricing,
        priced=_most(priced, _cost),
        at=partial(wording.local_time, zone=report.zone),
        figure_fields=figure_fields,
        length=length,
        verdicts=[(each, verdicts[each]) for each in reversed(Verdict) if verdicts[each]],
        connections=sorted(report.connections, key=_trouble, reverse=True),
        services=sorted(report.services, key=_trouble, reverse=True),
        judged=_most(
            sorted((entry for entry in entries if entry.assessment), key=_trouble, reverse=True),
            _trouble,
        ),
        details=details,
        anchors={entry.name: f"detail-{number}" for number, entry in enumerate(details.rows, 1)},
        ticks=drawing.ticks(report.start, report.end, report.zone),
        calendar=partial(_calendar, days=days, now=report.now),
        calendar_is_cut=len(days) < len(all_days),
        slices=_most(
            [(entry, each) for entry in entries for each in entry.slices],
            lambda row: row[1].figures.unavailable_seconds,
        ),
        outages=_most(
            sorted(outages, key=lambda row: row[1].start), lambda row: row[1].unavailable_seconds
        ),
        excused=_most(
            sorted(excused, key=lambda row: row[1].outage.start),
            lambda row: row[1].excluded_seconds,
        ),
        exclusions=_most(
            list(report.exclusions_by_reason().items()),
            lambda row: length(row[1]),
        ),
    )


def _title(report: Report) -> str:
    months = parts(report.start - 1, report.end + 1, Unit.month, report.zone)
    if len(months) == 3 and months[1][:2] == (report.start, report.end):
        return f"{months[1].first_day:%B %Y}"
    days = parts(report.start, max(report.end, report.start + 1), Unit.day, report.zone)
    ends = (days[0].first_day, days[-1].first_day)
    return " to ".join(dict.fromkeys(f"{day.day} {day:%B %Y}" for day in ends))


def _trouble(entry: Entry) -> tuple[int, float, int]:
    figures, ratio = entry.figures, entry.figures.availability_ratio
    severity = entry.verdict.severity if entry.verdict else 0
    return severity, 0 if ratio is None else 1 - ratio, figures.unknown_seconds


def _cost(entry: Entry) -> float:
    return float(entry.cost or 0)


def _most(rows: Sequence[T], weight: Callable[[T], Any], limit: int | None = None) -> Shown[T]:
    """The heaviest rows, in the order given."""
    ranked = sorted(range(len(rows)), key=lambda index: weight(rows[index]), reverse=True)
    return Shown([rows[index] for index in sorted(ranked[: limit or MAX_ROWS])], len(rows))


def _latest_months(days: list[Part]) -> list[Part]:
    months = sorted({day.first_day.replace(day=1) for day in days})[-MAX_CALENDAR_MONTHS:]
    return [day for day in days if day.first_day >= months[0]]


def _calendar(entry: Entry, days: Sequence[Part], now: int) -> list[drawing.Month]:
    daily = [(day, measure(cut(entry.runs, day.start, day.end), entry.forget)) for day in days]
    return drawing.calendar(daily, now)
