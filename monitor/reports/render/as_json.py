"""A report as JSON.

It has no store path and no time of writing, so the same data always gives the same text.
"""

import json
from typing import Any

import msgspec

from monitor.core.times import format_time
from monitor.reports.model import Entry, Report
from monitor.reports.sections import all_sections


def render(report: Report) -> str:
    # The json module escapes terminal control characters, and msgspec indents much faster.
    return msgspec.json.format(json.dumps(document(report)), indent=2) + "\n"


def document(report: Report) -> dict[str, Any]:
    sections = all_sections()

    def entry_fields(entry: Entry) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        for section in sections:
            fields.update(section.entry_fields(report, entry))
        # This list can be very long, so it goes last.
        if "periods" in fields:
            fields["periods"] = fields.pop("periods")
        return fields

    fields: dict[str, Any] = {
        "from": format_time(report.start),
        "to": format_time(report.end),
        "timezone": report.zone.key,
        "connections": [entry_fields(entry) for entry in report.connections],
        "services": [entry_fields(entry) for entry in report.services],
    }
    for section in sections:
        fields.update(section.report_fields(report))
    return fields | {"skipped_rows": report.skipped_rows, "notes": list(report.notes)}
