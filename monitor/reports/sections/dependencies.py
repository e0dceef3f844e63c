"""The time that is unknown because a dependency was unavailable, and its causes."""

from collections.abc import Iterator, Mapping
from typing import Any

from monitor.core.accounting.dependency_time import Down, is_dependency_time
from monitor.core.times import format_time
from monitor.reports.content import NAME_AND_KIND, START_AND_END, TEXT, DataTable, Paragraph, Table
from monitor.reports.model import Entry, Report
from monitor.reports.render.wording import duration, local_time
from monitor.reports.sections import Section

_EXPLANATION = (
    "These measurements failed while a dependency was unavailable, so the time counts as unknown."
)


class DependencyTime(Section):
    def entry_fields(self, report: Report, entry: Entry) -> Mapping[str, Any]:
        return {
            "dependency_outages": [
                {
                    "start": format_time(start),
                    "end": format_time(end),
                    "dependency_seconds": end - start,
                    "cause": cause,
                }
                for start, end, cause in _parts(entry)
            ]
        }

    def blocks(self, report: Report) -> Iterator[Table]:
        zone = report.zone
        rows = [
            (
                entry.name,
                *(local_time(start, zone), local_time(end, zone), duration(end - start)),
                f"{cause} was unavailable",
            )
            for entry in report.entries
            for start, end, cause in _parts(entry)
        ]
        headings = ("Start", "End", "Unknown")
        yield Table("Dependency outages", headings, "<<>", rows, [Paragraph(_EXPLANATION)])

    def data_table(self, report: Report, name: str) -> DataTable:
        return DataTable(
            NAME_AND_KIND | START_AND_END | {"dependency_seconds": "int64", "cause": TEXT},
            (
                (entry.name, entry.kind, start, end, end - start, cause)
                for entry in report.entries
                for start, end, cause in _parts(entry)
            ),
        )


def _parts(entry: Entry) -> list[Down]:
    runs = entry.runs if entry.figures.dependency_seconds else ()
    return [(run.start, run.end, run.causes[0].detail) for run in runs if is_dependency_time(run)]
