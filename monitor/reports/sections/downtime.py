"""The monitor's own downtime, and the time that it left unknown or unconfirmed."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from monitor.core.accounting.figures import Figures
from monitor.core.intervals import length
from monitor.core.times import format_time
from monitor.reports.content import Paragraph, Table
from monitor.reports.model import Report
from monitor.reports.render.wording import counted, duration, local_time, some
from monitor.reports.sections import Section

# They come last in a data table, so that the released columns keep their positions.
_MOST_INTERVALS = 10


class MonitorDowntime(Section):
    def report_fields(self, report: Report) -> Mapping[str, Any]:
        # Not in the entries, which are the same for the same events in a store and in a file.
        unknown = [
            {"name": entry.name, "seconds": seconds}
            for entry in report.entries
            if (seconds := entry.figures.monitor_downtime_seconds)
        ]
        intervals = [
            {"start": format_time(start), "end": format_time(end)}
            for start, end in report.monitor_downtime
        ]
        return {"monitor_downtime": {"intervals": intervals, "unknown": unknown}}

    def blocks(self, report: Report) -> Iterator[Table]:
        rows = [
            (entry.name, *map(duration, seconds[::-1]))
            for entry in report.entries
            if any(seconds := _cells(entry.figures))
        ]
        longest = sorted(report.monitor_downtime, key=lambda each: each[0] - each[1])
        lines = [
            f"The monitor was not listening from {local_time(start, report.zone)} "
            f"to {local_time(end, report.zone)}."
            for start, end in sorted(longest[:_MOST_INTERVALS])
        ]
        if more := len(longest[_MOST_INTERVALS:]):
            lines.append(f"The JSON report lists {counted(more, 'more interval')}.")
        paragraphs = [Paragraph(line, "  ") for line in lines]
        yield Table("Monitor downtime", ("Left unknown", "Unconfirmed"), ">>", rows, paragraphs)


def _cells(figures: Figures) -> tuple[int, int]:
    return figures.unconfirmed_seconds, figures.monitor_downtime_seconds


def downtime_notes(report: Report, unconfirmed: Sequence[str]) -> Iterator[str]:
    """`unconfirmed` names the connections whose unconfirmed `status` the figures depend on."""
    if names := [each.name for each in report.entries if each.figures.monitor_downtime_seconds]:
        if seconds := length(report.monitor_downtime):
            when = f"for {duration(seconds)} of this period"
        else:
            when = "for some time before this period"
        yield (
            f"The monitor was not listening {when}. "
            f"Because of this monitor downtime, some time is unknown for {some(names)}."
        )
    if unconfirmed:
        services = [each.name for each in report.services if each.figures.unconfirmed_seconds]
        also = f" This also affects the figures of {some(services)}." if services else ""
        yield (
            f"The status of {some(unconfirmed)} is unconfirmed. It was received before monitor "
            "downtime, in which a change may have been missed. If the next event repeats that "
            f"status, the unconfirmed time becomes unknown.{also}"
        )
