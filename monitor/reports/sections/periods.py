"""The figures of each day, week or month of the period, which `--by` adds."""

from collections.abc import Iterator, Mapping
from typing import Any

from monitor.reports.content import (
    NAME_AND_KIND,
    START_AND_END,
    TEXT,
    DataTable,
    Table,
    Template,
    top_rows,
)
from monitor.reports.model import Entry, Report
from monitor.reports.render import wording
from monitor.reports.sections import Section
from monitor.reports.sections.figures import (
    FIGURE_COLUMNS,
    LAST_COLUMNS,
    figure_fields,
    figure_values,
    last_values,
    main_cells,
    main_headings,
    part_fields,
    quality_fields,
)


class Periods(Section):
    def entry_fields(self, report: Report, entry: Entry) -> Mapping[str, Any]:
        periods = [
            part_fields(part)
            | figure_fields(figures, is_service=entry.tree is not None)
            | {"verdict": assessment and assessment.verdict.value}
            | {"quality": quality_fields(figures)}
            for part, figures, assessment in entry.slices
        ]
        return {"periods": periods} if periods else {}

    def blocks(self, report: Report) -> Iterator[Table]:
        rows = [
            (
                entry.name,
                part.label,
                *main_cells(figures, report.has_loss),
                wording.verdict(assessment.verdict if assessment else None),
                *["includes unconfirmed time"] * bool(figures.unconfirmed_seconds),
            )
            for entry in report.entries
            for part, figures, assessment in entry.slices
        ]
        if len(report.connections) > 1:
            rows += [
                ("(network)", part.label, *main_cells(figures, report.has_loss), "")
                for part, figures in report.network_by_part()
            ]
        verdict = "Verdict" if any(entry.assessment for entry in report.entries) else ""
        headings = main_headings(report.has_loss)
        align = f"<{'>' * len(headings)}<"
        yield Table(
            f"By {report.by}", ("", *headings, verdict), align, rows, keeps_names_whole=True
        )

    def template(self, report: Report) -> Template:
        shown = top_rows(report.entries if report.by else [], lambda entry: entry.badness)
        return Template("periods.html", {"entries": shown})

    def data_table(self, report: Report, name: str) -> DataTable:
        return DataTable(
            {**NAME_AND_KIND, "period": TEXT, **START_AND_END, **FIGURE_COLUMNS, "verdict": TEXT}
            | LAST_COLUMNS,
            (
                (
                    *(entry.name, entry.kind, part.label, part.start, part.end),
                    *figure_values(entry, figures),
                    assessment and assessment.verdict.value,
                    *last_values(figures),
                )
                for entry in report.entries
                for part, figures, assessment in entry.slices
            ),
        )
