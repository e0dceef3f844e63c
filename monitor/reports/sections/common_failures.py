"""Connections that fail together far more often than chance would have it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

from monitor.core.accounting.services import Member, Tree
from monitor.core.intervals import Interval
from monitor.core.timeline import State
from monitor.core.times import format_time
from monitor.reports.content import Paragraph, Text
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.model import Entry, Report
from monitor.reports.render.wording import counted, local_time, number, some
from monitor.reports.sections import Section

if TYPE_CHECKING:
    from monitor.planning.common_failures import CommonFailures

_MOST_SHOWN = 10


class Finding(NamedTuple):
    """`services` are those in which these connections are meant to protect each other."""

    failures: "CommonFailures"
    services: list[str]


class FailingTogether(Section):
    def collect(self, report: Report, dataset: Dataset) -> list[Finding]:
        found = common_failures_of(report.connections)
        findings = [Finding(each, []) for each in found]
        if findings:
            _add_protected_services(findings, dataset)
        return sorted(findings, key=lambda each: not each.services)

    def report_fields(self, report: Report) -> Mapping[str, Any]:
        fields = [
            {
                "connections": names,
                "count": len(times),
                "expected_count": expected,
                "times": list(map(format_time, times)),
                "protected_services": services,
            }
            for (names, times, expected), services in report.collected[type(self)]
        ]
        return {"common_failures": fields}

    def blocks(self, report: Report) -> Iterator[Text]:
        findings: list[Finding] = report.collected[type(self)]
        lines = [_description(each, report) for each in findings[:_MOST_SHOWN]]
        if more := len(findings[_MOST_SHOWN:]):
            lines.append(f"The JSON report lists {counted(more, 'more set')} of connections.")
        if lines:
            lines.append(
                "Look for a duct, a site, a power supply or a measuring path that they share."
            )
            yield Text(
                "Connections that fail together", [Paragraph(each, "  ", "    ") for each in lines]
            )


def common_failures_of(entries: Sequence[Entry]) -> list["CommonFailures"]:
    failing = [entry for entry in entries if entry.figures.outages]
    if len(failing) < 2:
        return []
    # This loads NumPy, which a report does not need otherwise.
    from monitor.planning.common_failures import Record, find_common_failures

    return find_common_failures(
        [Record(each.name, each.figures.observed_seconds, _begun(each)) for each in failing]
    )


def _begun(entry: Entry) -> list[Interval]:
    # An outage that was found in progress, as at the start of service hours, has no known start.
    seen = {run.start for before, run in pairwise(entry.runs) if before.state is State.AVAILABLE}
    return [(each.start, each.end) for each in entry.figures.outages if each.start in seen]


def _add_protected_services(findings: Sequence[Finding], dataset: Dataset) -> None:
    """Add each service that has a finding's connections in several routes of one `any`."""
    # For each connection and node: the numbers of the findings that have a connection in it.
    within: dict[Member, set[int]] = defaultdict(set)
    for index, finding in enumerate(findings):
        for name in finding.failures.names:
            within[name].add(index)
    graph, trees = dataset.graph, dataset.trees
    for node in graph.nodes:
        within[node] = set().union(*(within[member] for member in node.members))

    def visit(member: Tree | str, in_several_routes: set[int]) -> set[int]:
        if isinstance(member, str):
            return within[graph.services.get(member, member)]
        seen: set[int] = set()
        for each in member.members:
            own = visit(each, in_several_routes)
            if member.mode == "any":
                in_several_routes |= seen & own
            seen |= own
        return seen

    for service in sorted(trees):
        visit(trees[service], indexes := set[int]())
        for index in indexes:
            findings[index].services.append(service)


def _description(finding: Finding, report: Report) -> str:
    (names, times, expected), services = finding
    by_chance = number(expected) if expected >= 0.001 else "less than 0.001"
    when = "once, at" if len(times) == 1 else f"{len(times):,} times, most recently at"
    text = (
        f"{some(names)} failed together {when} {local_time(times[-1], report.zone)}. Independent "
        f"connections would do so {by_chance} times."
    )
    return text + f" They are meant to protect each other in {some(services)}." * bool(services)
