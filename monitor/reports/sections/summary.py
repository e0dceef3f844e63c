"""The top of a report: its period, its notes, and the main figures of each name."""

from collections.abc import Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Any

from monitor.reports.content import (
    NAME_AND_KIND,
    START_AND_END,
    TEXT,
    DataTable,
    Paragraph,
    Table,
    Template,
    Text,
    TopRows,
    top_rows,
)
from monitor.reports.model import Entry, Report
from monitor.reports.render.quality_wording import loss
from monitor.reports.render.terminal import room_for_names
from monitor.reports.render.wording import (
    availability,
    counted,
    coverage,
    duration,
    local_time,
)
from monitor.reports.sections import Section, decisions, pricing
from monitor.reports.sections.answers import answers
from monitor.reports.sections.figures import (
    FIGURE_COLUMNS,
    LAST_COLUMNS,
    figure_fields,
    figure_values,
    last_values,
    main_cells,
    main_headings,
)


class Summary(Section):
    def entry_fields(self, report: Report, entry: Entry) -> Mapping[str, Any]:
        return {
            "name": entry.name,
            "labels": dict(sorted(entry.labels.items())),
            **figure_fields(entry.figures, is_service=entry.tree is not None),
        }

    def blocks(self, report: Report) -> Iterator[Table | Text]:
        start, end = local_time(report.start, report.zone), local_time(report.end, report.zone)
        title = f"Availability from {start} to {end} ({report.zone})"
        yield Text(title, list(_introduction(report)))
        for question, sentences, verdict in answers(report):
            first, *others = sentences if verdict else [" ".join(sentences)]
            lines = [Paragraph(each, "  ", "    ") for each in others]
            yield Text("", [Paragraph(f"{question} {first}", "", "  "), *lines])
        yield Text("", [Paragraph(note, "Note: ", "      ") for note in report.notes])
        yield from _overview("Connections", report.connections, report.has_loss)
        yield from _overview("Services", report.services, with_loss=False)

    def template(self, report: Report) -> Template:
        values = {
            "answers": answers(report),
            "connections": worst_first(report.connections),
            "services": worst_first(report.services),
            "costs": pricing.totals(report.connections),
            "money": pricing.money,
        }
        return Template("summary.html", values)

    def data_table(self, report: Report, name: str) -> DataTable:
        return summary_table(report, report.entries)


def worst_first(entries: Sequence[Entry]) -> TopRows[Entry]:
    badness = attrgetter("badness")
    return top_rows(sorted(entries, key=badness, reverse=True), badness)


def summary_table(report: Report, entries: Sequence[Entry]) -> DataTable:
    """Return a row for each entry, with a column for each label that these entries have."""
    keys = sorted({key for entry in entries for key in entry.labels})
    objective = {"verdict": TEXT, "budget_seconds": "Int64", "budget_left_seconds": "Int64"}
    labels = {f"label_{key}": TEXT for key in keys}
    decision_cells = decisions.summary_cells(report, entries)
    return DataTable(
        NAME_AND_KIND
        | START_AND_END
        | FIGURE_COLUMNS
        | objective
        | pricing.COLUMNS
        | labels
        | decisions.COLUMNS
        | LAST_COLUMNS,
        (
            (
                *(entry.name, entry.kind, report.start, report.end),
                *figure_values(entry, entry.figures),
                entry.verdict and entry.verdict.value,
                entry.assessment and entry.assessment.budget,
                entry.assessment and entry.assessment.budget_left,
                *(pricing.as_float(entry.cost), pricing.currency(entry)),
                *map(entry.labels.get, keys),
                *decision_cells[entry.name],
                *last_values(entry.figures),
            )
            for entry in entries
        ),
    )


def _introduction(report: Report) -> Iterator[Paragraph]:
    if report.is_running:
        yield Paragraph("The period is still running. Its remaining time counts as unknown.")
    if not report.entries and not report.groups:
        yield Paragraph("No events were received, and no connections are configured.")
    if report.connections:
        network = report.network
        lost = f"{loss(network.quality)} loss, " if report.has_loss else ""
        yield Paragraph(
            f"Network: {availability(network)} available, {lost}{coverage(network)} coverage, "
            f"{counted(network.outage_count, 'outage')} on "
            f"{counted(len(report.connections), 'connection')}"
        )
    if report.skipped_rows:
        yield Paragraph(f"{counted(report.skipped_rows, 'row')} of the input could not be read.")


def _overview(title: str, entries: Sequence[Entry], with_loss: bool) -> Iterator[Table]:
    rows = [
        (
            entry.name,
            *main_cells(entry.figures, with_loss),
            duration(entry.figures.mtbso_seconds, 2),
            duration(entry.figures.mttr_seconds, 2),
        )
        for entry in entries
    ]
    headings = (*main_headings(with_loss), "MTBSO", "MTTR")
    which = f"{title.lower()}: those with the worst results"
    table = Table(title, headings, ">" * len(headings), rows, which=which)
    room = room_for_names((title, *headings), rows)
    if all(len(entry.name) <= room for entry in entries):
        yield table
        return
    # Two tables are easier to read than one in which each name needs a line of its own.
    yield table._replace(headings=headings[:-2], align=table.align[2:], rows=[r[:-2] for r in rows])
    means = [(row[0], *row[-2:]) for row, e in zip(rows, entries, strict=True) if e.figures.outages]
    yield Table("Mean times", headings[-2:], ">>", means)
