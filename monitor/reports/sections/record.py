"""The entries of the record that bear on the period: who changed its figures, when and why."""

from collections.abc import Iterator, Mapping
from typing import Any

from monitor.core.times import format_time
from monitor.reports.content import Paragraph, Text
from monitor.reports.datasets.record import ShownEntry
from monitor.reports.history import entered, period_of
from monitor.reports.model import Report
from monitor.reports.render.wording import some
from monitor.reports.sections import Section
from monitor.reports.sections.decisions import measured_sentences, shown_entries
from monitor.store.record import Decision


class RecordEntries(Section):
    keeps_latest = True

    def report_fields(self, report: Report) -> Mapping[str, Any]:
        return {"record": [each.fields for each in shown_entries(report)]}

    def blocks(self, report: Report) -> Iterator[Text]:
        entries, measured = shown_entries(report), measured_sentences(report)
        texts = []
        for each in entries:
            sentences = measured.get(each.entry.id) or [_sentence(each, report)]
            new = [text for text in sentences if text not in report.notes]
            if not new or _is_import_with_note(each.entry, report):
                new = [f"the {each.entry.kind} for {some(each.names)} that a note above describes."]
            texts.append(f"Entry {each.entry.number}: {' '.join(new)}")
        texts += [text for text in measured[""] if text not in report.notes]
        if texts:
            yield Text("Record of decisions", [Paragraph(text, "  ", "    ") for text in texts])


def _sentence(shown: ShownEntry, report: Report) -> str:
    entry, zone = shown.entry, report.zone
    # Each changed setting has its own period, and the exclusions show those of maintenance.
    period = "" if entry.kind == "configuration" else period_of(entry, zone)
    why = f" (reason: {entry.reason})" if entry.reason else ""
    text = f"{shown.summary} For {', '.join(filter(None, (some(shown.names, 10), period)))}."
    text += f" Entered {entered(entry, zone)}{why}."
    if number := shown.fields["withdrawn_by"]:
        text += f" Withdrawn by entry {number}."
    return text


def _is_import_with_note(entry: Decision, report: Report) -> bool:
    opening = f"On {format_time(entry.added_at or 0)}, {entry.added_by} imported history"
    return entry.kind == "import" and any(note.startswith(opening) for note in report.notes)
