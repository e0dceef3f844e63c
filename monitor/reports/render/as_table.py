"""A report for a terminal. Each section is a function, and is left out if it yields nothing."""

from collections.abc import Callable, Iterator, Sequence

from monitor.core.accounting.figures import Figures
from monitor.core.intervals import length
from monitor.reports.model import Entry, Report
from monitor.reports.render import wording
from monitor.reports.render.as_json import figure_fields
from monitor.reports.render.terminal import grid, paragraph
from monitor.reports.render.wording import availability, counted, coverage, duration, local_time
from monitor.reports.sections import groups, method, pricing


def render(report: Report) -> str:
    sections = ("\n".join(section(report)) for section in _SECTIONS)
    return "\n\n".join(filter(None, sections)) + "\n"


def _heading(report: Report) -> Iterator[str]:
    start, end = local_time(report.start, report.zone), local_time(report.end, report.zone)
    yield from paragraph(f"Availability from {start} to {end} ({report.zone})")
    if report.is_running:
        yield "The period is still running: the time to come counts as unknown."
    if not report.entries and not report.groups:
        yield "No connection has been heard from, and none is listed in the configuration."
    if report.connections:
        network = report.network
        yield from paragraph(
            f"Network: {availability(network)} available, {coverage(network)} coverage, "
            f"{counted(network.outage_count, 'outage')} on "
            f"{counted(len(report.connections), 'connection')}"
        )
    if report.skipped_rows:
        yield f"{counted(report.skipped_rows, 'row')} of the input could not be read."
    for note in report.notes:
        yield from paragraph(note, "Note: ", "      ")


def _summary(heading: str, entries: Sequence[Entry]) -> Iterator[str]:
    rows = [
        (
            entry.name,
            *_main_figures(entry.figures),
            duration(entry.figures.mtbso_seconds, 2),
            duration(entry.figures.mttr_seconds, 2),
        )
        for entry in entries
    ]
    if rows:
        yield from grid((heading, *_MAIN_HEADINGS, "MTBSO", "MTTR"), rows, ">>>>>>")


_MAIN_HEADINGS = ("AR", "Coverage", "Outages", "Downtime")


def _main_figures(figures: Figures) -> tuple[str, ...]:
    down = duration(figures.unavailable_seconds)
    return availability(figures), coverage(figures), f"{figures.outage_count:,}", down


def _objectives(report: Report) -> Iterator[str]:
    rows = [
        (
            entry.name,
            *wording.check(check),
            wording.verdict(check.verdict),
            wording.remarks(check, entry.assessment),
        )
        for entry in report.entries
        if entry.assessment
        for check in entry.assessment.checks
    ]
    if rows:
        yield from grid(("Objectives", "", "Target", "Measured", "Verdict"), rows, "<>><")


def _groups(report: Report) -> Iterator[str]:
    rows = [
        (group.name, *row[:-1], wording.verdict(row.verdict))
        for group in report.groups
        for row in group.rows()
    ]
    if rows:
        headings = ("Groups", "", "Time lost", "Hours/year", "In 365d", "Limit", "Verdict")
        yield from grid(headings, rows, "<>>>><")
    for group in report.groups:
        yield from paragraph(f"{group.name}: {group.description}", "  ", "    ")


def _costs(report: Report) -> Iterator[str]:
    rows = [
        (
            entry.name,
            pricing.money(entry.tariff.price(3600, 0)),
            pricing.money(entry.tariff.price(0)),
            pricing.money(entry.cost),
            entry.tariff.currency,
        )
        for entry in report.entries
        if entry.tariff
    ]
    if sum(entry.tariff is not None for entry in report.connections) > 1:
        totals = pricing.totals(report.connections).items()
        rows += [("(network)", "", "", pricing.money(each), currency) for currency, each in totals]
    if rows:
        yield from grid(("Cost of outages", "Per hour", "Per outage", "Cost"), rows, ">>>")


def _seconds(report: Report) -> Iterator[str]:
    keys = ("available", "unavailable", "unknown", "excluded", "degraded")
    rows = []
    for entry in report.entries:
        fields = figure_fields(entry.figures, is_service=entry.tree is not None)
        seconds = [fields.get(f"{key}_seconds") for key in keys]
        rows.append((entry.name, *("" if each is None else f"{each:,}" for each in seconds)))
    if rows:
        yield from grid(("Seconds", *map(str.title, keys)), rows, ">>>>>")


def _rates(report: Report) -> Iterator[str]:
    columns = {
        "Unavailability": "unavailability_ratio",
        "Outages/year": "outage_intensity",
        "Failures/h": "failure_rate_per_hour",
        "Restorations/h": "restoration_rate_per_hour",
    }
    rows = [
        (entry.name, *(wording.number(fields[key]) for key in columns.values()))
        for entry in report.entries
        if entry.figures.outages
        for fields in [figure_fields(entry.figures)]
    ]
    if rows:
        yield from grid(("Rates", *columns), rows, ">>>>")


def _periods(report: Report) -> Iterator[str]:
    rows = [
        (
            entry.name,
            part.label,
            *_main_figures(figures),
            wording.verdict(assessment.verdict if assessment else None),
        )
        for entry in report.entries
        for part, figures, assessment in entry.slices
    ]
    if len(report.connections) > 1:
        rows += [
            ("(network)", part.label, *_main_figures(figures), "")
            for part, figures in report.network_by_part()
        ]
    if rows:
        judged = "Verdict" if any(row[-1] for row in rows) else ""
        yield from grid((f"By {report.by}", "", *_MAIN_HEADINGS, judged), rows, "<>>>><")


def _outages(report: Report) -> Iterator[str]:
    rows = [
        (
            entry.name,
            local_time(outage.start, report.zone),
            "ongoing" if entry.is_ongoing(outage) else local_time(outage.end, report.zone),
            duration(outage.unavailable_seconds),
            wording.causes(outage.causes)
            + "; began earlier" * entry.began_earlier(outage)
            + (f"; {pricing.price(entry, outage)}" if entry.tariff else ""),
        )
        for entry in report.entries
        for outage in entry.figures.outages
    ]
    if rows:
        yield from grid(("Outages", "Start", "End", "Downtime"), rows, "<<>")


def _excused(report: Report) -> Iterator[str]:
    rows = [
        (
            entry.name,
            local_time(outage.start, report.zone),
            duration(outage.unavailable_seconds),
            duration(seconds),
            f"{wording.causes(outage.causes)}; {', '.join(map(wording.reason, reasons))}",
        )
        for entry in report.entries
        for outage, seconds, reasons in entry.excused
    ]
    if rows:
        yield from grid(("Excluded outages", "Start", "Measured", "Excluded"), rows, "<>>")


def _exclusions(report: Report) -> Iterator[str]:
    if report.exclusions:
        yield "Exclusions"
    for (reason, names), windows in report.exclusions_by_reason().items():
        total = f"{wording.reason(reason)} ({duration(length(windows))})"
        yield from paragraph(f"{total}: {wording.some(names, 10)}", "  ")
        for line in wording.windows(windows, report.zone):
            yield from paragraph(line, "    ", "      ")


def _method(report: Report) -> Iterator[str]:
    yield f"Method ({' and '.join(method.STANDARDS)})"
    yield from paragraph(method.SUMMARY, "  ")
    if report.groups:
        yield from paragraph(groups.METHOD, "  ")
    if any(entry.tariff for entry in report.entries):
        yield from paragraph(pricing.METHOD, "  ")
    for rule_set in report.rule_sets:
        yield from paragraph(f"Rule set {rule_set.number}: {method.scope(report, rule_set)}", "  ")
        for heading, text in method.sentences(rule_set):
            yield from paragraph(f"{heading}: {text}", "    ", "      ")
    for change in method.changes(report):
        yield from paragraph(change, "  ")
    for entry in report.services:
        yield from paragraph(f"{entry.name} needs {wording.tree(entry.tree or '')}.", "  ", "    ")


_SECTIONS: tuple[Callable[[Report], Iterator[str]], ...] = (
    _heading,
    lambda report: _summary("Connections", report.connections),
    lambda report: _summary("Services", report.services),
    _objectives,
    _groups,
    _costs,
    _seconds,
    _rates,
    _periods,
    _outages,
    _excused,
    _exclusions,
    _method,
)
