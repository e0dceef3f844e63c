"""The targets of each connection and service, and their verdicts."""

from collections.abc import Iterator, Mapping
from operator import attrgetter
from typing import Any

from monitor.core.accounting.figures import ratio
from monitor.core.accounting.objectives import Assessment, Check
from monitor.core.times import format_time
from monitor.reports.content import (
    Table,
    Template,
    top_rows,
)
from monitor.reports.model import Entry, Report
from monitor.reports.render import wording
from monitor.reports.sections import Section


class Objectives(Section):
    def entry_fields(self, report: Report, entry: Entry) -> Mapping[str, Any]:
        return {"objective": objective_fields(entry.assessment, entry.confirmed_assessment)}

    def blocks(self, report: Report) -> Iterator[Table]:
        rows = [
            (
                entry.name,
                *wording.check(check),
                wording.verdict(check.verdict),
                wording.remarks(check, entry.assessment, entry.confirmed_assessment),
            )
            for entry in report.entries
            if entry.assessment
            for check in entry.assessment.checks
        ]
        ranks = [
            (check.verdict.severity, entry.badness)
            for entry in report.entries
            if entry.assessment
            for check in entry.assessment.checks
        ]
        headings = ("", "Target", "Measured", "Verdict")
        which = "targets: those with the worst results"
        yield Table("Objectives", headings, "<>><", rows, ranks=ranks, which=which)

    def template(self, report: Report) -> Template:
        badness = attrgetter("badness")
        entries = sorted((e for e in report.entries if e.assessment), key=badness, reverse=True)
        return Template("objectives.html", {"entries": top_rows(entries, badness)})


def objective_fields(
    assessment: Assessment | None, confirmed: Assessment | None
) -> dict[str, Any] | None:
    if assessment is None:
        return None
    return {
        "verdict": assessment.verdict.value,
        "confirmed_verdict": (confirmed or assessment).verdict.value,
        "budget_seconds": assessment.budget,
        "budget_left_seconds": assessment.budget_left,
        "min_coverage": float(assessment.objective.min_coverage),
        **{
            check.part: _check_fields(check, check.part in assessment.objective.sliding)
            for check in assessment.checks
        },
    }


def _check_fields(check: Check, is_sliding: bool) -> dict[str, Any]:
    fields = {
        "target": float(check.target),
        "measured": check.measured,
        "verdict": check.verdict.value,
    }
    if (year := check.basis).year_end is not None:
        fields["coverage_ratio"] = ratio(year.figures.observed_seconds, year.elapsed_seconds)
        if is_sliding:
            fields["window_end"] = format_time(year.year_end)
    return fields
