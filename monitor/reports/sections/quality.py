"""Delay, jitter, loss and G.826's error ratios."""

from collections.abc import Iterator, Mapping
from typing import Any

from monitor.core.accounting.objectives import Verdict
from monitor.core.measures.quality import QUALITY_PARTS, Quality
from monitor.reports.content import Paragraph, Table
from monitor.reports.model import Entry, Report
from monitor.reports.render import quality_wording as words
from monitor.reports.sections import Section
from monitor.reports.sections.figures import quality_fields

_SCOPE = "These figures count available time only, without excluded time."


class QualityFigures(Section):
    def entry_fields(self, report: Report, entry: Entry) -> Mapping[str, Any]:
        return {"quality": quality_fields(entry.figures)}

    def blocks(self, report: Report) -> Iterator[Table]:
        measured = [(e.name, e.figures.quality) for e in report.connections if e.figures.quality]
        with_packets = [(name, each) for name, each in measured if _has_packets(each)]
        missed = {entry.name for entry in report.connections if _misses_a_target(entry)}
        yield _delays(with_packets)._replace(
            ranks=[(n in missed, q.loss_ratio or 0, q.delay_mean_ms or 0) for n, q in with_packets],
            which="connections: those over a target, and then those with the highest loss",
        )
        yield _errors([(name, each) for name, each in measured if each.value("sesr") is not None])


def _misses_a_target(entry: Entry) -> bool:
    checks = entry.assessment.checks if entry.assessment else ()
    missed = (Verdict.AT_RISK, Verdict.BREACHED)
    return any(each.part in QUALITY_PARTS and each.verdict in missed for each in checks)


def _has_packets(quality: Quality) -> bool:
    """A period that is shorter than a bin can have samples in doubt, and no figure."""
    has_figure = quality.delay_samples or quality.loss_ratio is not None
    return bool(has_figure) or quality.value("sesr") is None


def _delays(measured: list[tuple[str, Quality]]) -> Table:
    rows = [
        (
            name,
            words.loss(each),
            *(
                words.milliseconds(value, unit="")
                for value in (
                    each.delay_min_ms,
                    each.delay_mean_ms,
                    each.delay_p50_ms,
                    each.delay_p95_ms,
                    each.delay_p99_ms,
                    each.delay_max_ms,
                    each.jitter_mean_ms,
                )
            ),
            words.remarks(each, "delay_p95" if each.delay_samples else "loss"),
        )
        for name, each in measured
    ]
    headings = ("Loss", "Min", "Mean", "p50", "p95", "p99", "Max", "Jitter")
    units = "Round-trip delay and jitter are in milliseconds."
    return Table("Loss and delay", headings, ">" * 8, rows, [Paragraph(f"{units} {_SCOPE}")])


def _errors(measured: list[tuple[str, Quality]]) -> Table:
    rows = [
        (
            name,
            *(words.error_ratio(each.value(part)) for part in ("esr", "sesr", "bber")),
            words.remarks(each, "sesr" if each.value("esr") is None else "esr"),
        )
        for name, each in measured
        if each.value("sesr") or each.value("esr") is not None
    ]
    text = f"These are the ratios of G.826, for the worse direction. {_SCOPE}"
    return Table("Errors", ("ESR", "SESR", "BBER"), ">>>", rows, [Paragraph(text)])
