"""Objectives for the mean over a population of connections (X.147 clause 8 and Annex E)."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from monitor.core.accounting.globs import GlobSet
from monitor.core.accounting.objectives import Objective, Progress
from monitor.core.timeline import State
from monitor.reports.content import Table
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.model import Entry, PopulationEntry, Report, total_of
from monitor.reports.render import wording
from monitor.reports.runs import seconds_in
from monitor.reports.sections import Section
from monitor.reports.sections.objectives import objective_fields


class Populations(Section):
    def report_fields(self, report: Report) -> Mapping[str, Any]:
        fields = [
            {"name": name, "connections": size, "objective": objective_fields(assessment, None)}
            for name, size, assessment in report.populations
        ]
        return {"populations": fields}

    def blocks(self, report: Report) -> Iterator[Table]:
        rows = [
            (
                f"{name} ({wording.counted(size, 'connection')})",
                *wording.check(check),
                wording.verdict(check.verdict),
                wording.remarks(check, assessment),
            )
            for name, size, assessment in report.populations
            for check in assessment.checks
        ]
        yield Table("Populations", ("", "Target", "Measured", "Verdict"), "<>><", rows)


def population_entries(
    dataset: Dataset, connections: Sequence[Entry], start: int, end: int
) -> list[PopulationEntry]:
    """Evaluate each population on the sums over its connections."""
    configured = {
        n: keys for each in reversed(dataset.configs) for n, keys in each.populations.items()
    }
    found = []
    for name, keys in sorted(configured.items()):
        names, globs = set(keys["connections"]), GlobSet(keys["connections"])
        members = [each for each in connections if each.name in names or globs.matching(each.name)]
        future = max(start, dataset.now), end
        progress = Progress(
            total_of([entry.figures for entry in members]),
            sum(seconds_in(State.UNKNOWN, entry.runs, *future) for entry in members),
            any(dataset.has_deleted_history(entry.name, start, end) for entry in members),
        )
        assessment = Objective(**keys["objective"]).assess(progress)
        found.append(PopulationEntry(name, len(members), assessment))
    return found
