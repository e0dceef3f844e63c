"""What the sources said about each outage. The list of outages shows it."""

from monitor.core.accounting.figures import Outage
from monitor.core.streams.failure_reasons import texts_of
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.model import Entry, Report
from monitor.reports.render import wording
from monitor.reports.sections import Section


class ReasonsGiven(Section):
    def collect(self, report: Report, dataset: Dataset) -> dict[tuple[str, int], list[str]]:
        """Return the reasons by the name of the connection and the start of the outage."""
        found = {}
        for entry in report.connections:
            for outage in entry.figures.outages:
                failures = [
                    failure
                    for _, connection in dataset.measured(entry.name)
                    for failure in connection.failures(outage.causes, outage.start, outage.end)
                ]
                if failures:
                    found[entry.name, outage.start] = texts_of(failures)
        return found


def reasons_for(report: Report, entry: Entry, outage: Outage) -> list[str]:
    known: dict[tuple[str, int], list[str]] = report.collected[ReasonsGiven]
    return known.get((entry.name, outage.start), [])


def causes_with_reasons(report: Report, entry: Entry, outage: Outage) -> str:
    reasons = reasons_for(report, entry, outage)
    return wording.causes(outage.causes) + f" ({wording.some(reasons, 3)})" * bool(reasons)
