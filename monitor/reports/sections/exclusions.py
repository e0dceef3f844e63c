"""The excluded windows of the period: maintenance, and time outside service hours."""

from collections.abc import Iterator, Mapping
from typing import Any

from monitor.core.intervals import Interval, length
from monitor.reports.content import (
    START_AND_END,
    TEXT,
    DataTable,
    Paragraph,
    Template,
    Text,
    top_rows,
)
from monitor.reports.model import Report
from monitor.reports.render import wording
from monitor.reports.render.wording import duration, utc_time
from monitor.reports.sections import Section


class Exclusions(Section):
    def report_fields(self, report: Report) -> Mapping[str, Any]:
        windows = [
            {"start": utc_time(start), "end": utc_time(end), "reason": reason, "names": list(names)}
            for start, end, reason, names in report.exclusions
        ]
        return {"exclusions": windows}

    def blocks(self, report: Report) -> Iterator[Text]:
        paragraphs = []
        for (reason, names), windows in _by_reason(report).items():
            total = f"{wording.reason(reason)} ({duration(length(windows))})"
            paragraphs.append(Paragraph(f"{total}: {wording.some(names, 10)}", "  "))
            for line in wording.windows(windows, report.zone):
                paragraphs.append(Paragraph(line, "    ", "      "))
        if paragraphs:
            yield Text("Exclusions", paragraphs)

    def template(self, report: Report) -> Template:
        shown = top_rows(list(_by_reason(report).items()), lambda row: length(row[1]))
        return Template("exclusions.html", {"exclusions": shown, "length": length})

    def data_table(self, report: Report, name: str) -> DataTable:
        return DataTable(
            {"name": TEXT, **START_AND_END, "reason": TEXT},
            sorted(
                (each, start, end, reason)
                for start, end, reason, names in report.exclusions
                for each in names
            ),
        )


def _by_reason(report: Report) -> dict[tuple[str, tuple[str, ...]], list[Interval]]:
    """Group the windows by their reason and names, so that a weekly window is listed once."""
    grouped: dict[tuple[str, tuple[str, ...]], list[Interval]] = {}
    for start, end, reason, names in report.exclusions:
        grouped.setdefault((reason, tuple(names)), []).append((start, end))
    return grouped
