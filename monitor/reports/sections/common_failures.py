"""Connections that fail together far more often than chance would have it."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

from monitor.core.accounting.services import Tree, names_within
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
        routes = _routes_by_connection(dataset.trees) if found else {}
        findings = [Finding(each, _defeated(each.names, routes)) for each in found]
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


def _routes_by_connection(trees: Mapping[str, Tree]) -> dict[str, list[tuple[str, int, int]]]:
    """Return where each connection is: a service, an `any` within it, and a route of that `any`."""
    found: dict[str, list[tuple[str, int, int]]] = {}
    for service, tree in trees.items():
        waiting = [tree]
        while waiting:
            node = waiting.pop()
            waiting += [member for member in node.members if isinstance(member, Tree)]
            for route, member in enumerate(node.members if node.mode == "any" else ()):
                for name in names_within([member], trees):
                    found.setdefault(name, []).append((service, id(node), route))
    return found


def _defeated(names: Sequence[str], places: Mapping[str, list[tuple[str, int, int]]]) -> list[str]:
    routes: dict[tuple[str, int], set[int]] = {}
    for name in names:
        for service, node, route in places.get(name, ()):
            routes.setdefault((service, node), set()).add(route)
    return sorted({service for (service, _), own in routes.items() if len(own) > 1})


def _description(finding: Finding, report: Report) -> str:
    (names, times, expected), services = finding
    by_chance = number(expected) if expected >= 0.001 else "less than 0.001"
    when = "once, at" if len(times) == 1 else f"{len(times):,} times, most recently at"
    text = (
        f"{some(names)} failed together {when} {local_time(times[-1], report.zone)}. Independent "
        f"connections would do so {by_chance} times."
    )
    return text + f" They are meant to protect each other in {some(services)}." * bool(services)
