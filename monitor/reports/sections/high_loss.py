"""MEF's high-loss intervals (HLI) and consecutive high-loss intervals (CHLI)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from monitor.core.accounting.figures import Figures
from monitor.core.accounting.objectives import Objective
from monitor.core.measures.high_loss import count_high_loss
from monitor.core.standards import WITH_HIGH_LOSS
from monitor.core.timeline import Run, State
from monitor.reports.content import TEXT, DataTable, Paragraph, Table
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.model import Entry, Report
from monitor.reports.runs import in_state
from monitor.reports.sections import Section

_EXPLANATION = (
    "A high-loss interval (HLI) is a bad second, window or probe interval in available time that "
    "is not excluded. A run of at least {} of them also counts as one CHLI."
)


def with_high_loss(
    dataset: Dataset, name: str, runs: Sequence[Run], figures: Figures, objective: Objective | None
) -> Figures:
    """Add the counts for a timeline with exclusions, if the objective or the standard has them."""
    measured = [] if name in dataset.trees else dataset.measured(name)
    is_wanted = (objective and objective.high_loss) or any(
        rules.standard in WITH_HIGH_LOSS
        for _, connection in measured
        for _, rules in connection.rule_history.versions
    )
    if not is_wanted:
        return figures
    sources = [(connection, source.observation) for source, connection in measured]
    return replace(figures, high_loss=count_high_loss(sources, in_state(State.AVAILABLE, runs)))


class HighLoss(Section):
    def entry_fields(self, report: Report, entry: Entry) -> Mapping[str, Any]:
        return {} if entry.tree else {"high_loss": high_loss_fields(entry.figures)}

    def blocks(self, report: Report) -> Iterator[Table]:
        rows = [(name, side, f"{hli:,}", f"{chli:,}") for name, side, hli, chli in _rows(report)]
        lengths = {
            rule_set.rules.chli_length
            for entry in report.connections
            if entry.figures.high_loss
            for _, rule_set in entry.rule_sets
        }
        text = _EXPLANATION.format(min(lengths) if len(lengths) == 1 else "chli_length")
        headings = ("Direction", "HLI", "CHLI")
        yield Table("High-loss intervals", headings, "<>>", rows, [Paragraph(text)])

    def data_table(self, report: Report, name: str) -> DataTable:
        columns = {"name": TEXT, "direction": TEXT, "hli": "int64", "chli": "int64"}
        return DataTable(columns, _rows(report))


def high_loss_fields(figures: Figures) -> dict[str, dict[str, int]] | None:
    if figures.high_loss is None:
        return None
    return {
        direction: {"hli": each.hli, "chli": each.chli, "measured_seconds": each.seconds}
        for direction, each in figures.high_loss.directions.items()
    }


def _rows(report: Report) -> Iterator[tuple[str, str, int, int]]:
    for entry in report.connections:
        if counts := entry.figures.high_loss:
            for direction, each in counts.directions.items():
                yield entry.name, direction, each.hli, each.chli
