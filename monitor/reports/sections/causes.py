"""Downtime by cause, from annotations and from the causes in outage logs."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from monitor.core.accounting.figures import percent
from monitor.core.intervals import Interval, clip, intersect, length, subtract, union
from monitor.core.timeline import State
from monitor.reports.content import NAME_AND_KIND, TEXT, DataTable, Table, Template, top_rows
from monitor.reports.datasets.annotations import annotations_of
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.model import Entry, Report
from monitor.reports.render.wording import duration
from monitor.reports.runs import in_state
from monitor.reports.sections import Section

_NO_CAUSE = "no cause given"


class Share(NamedTuple):
    """The downtime that one cause has. An outage with two causes counts for both."""

    cause: str | None
    unavailable_seconds: int
    outage_count: int
    # The downtime that does not count, because it is excluded.
    excluded_seconds: int


class Causes(Section):
    def collect(self, report: Report, dataset: Dataset) -> dict[str, list[Share]]:
        """Return the shares of each name that has at least one known cause."""
        spellings: dict[str, str] = {_NO_CAUSE: ""}
        found = {}
        for entry in report.entries:
            if entry.figures.outages or entry.excluded_outages:
                claims = [
                    (spelling, times)
                    for cause, times in _claims(entry, dataset)
                    if cause and (spelling := spellings.setdefault(cause.casefold(), cause))
                ]
                shares = _shares(entry, claims, report, dataset) if claims else []
                if any(each.cause for each in shares):
                    found[entry.name] = shares
        return found

    def entry_fields(self, report: Report, entry: Entry) -> Mapping[str, Any]:
        return {"downtime_by_cause": [each._asdict() for each in _shares_of(report, entry)]}

    def blocks(self, report: Report) -> Iterator[Table]:
        known: dict[str, list[Share]] = report.collected[Causes]
        shown = list(known.items())
        if len(report.connections) > 1 and any(each.name in known for each in report.connections):
            shown.insert(0, ("All connections", _totals(report)))
        rows = [
            (
                name,
                duration(seconds),
                percent(seconds, sum(each.unavailable_seconds for each in shares), 1),
                f"{outages:,}",
                duration(excluded),
                cause or _NO_CAUSE,
            )
            for name, shares in shown
            for cause, seconds, outages, excluded in shares
        ]
        headings = ("Downtime", "Share", "Outages", "Excluded")
        yield Table("Downtime by cause", headings, ">>>>", rows)

    def template(self, report: Report) -> Template:
        (table,) = self.blocks(report)
        shares = top_rows(table.rows, lambda row: 0)
        return Template("causes.html", {"shares": shares, "headings": table.headings})

    def data_table(self, report: Report, name: str) -> DataTable:
        return DataTable(
            NAME_AND_KIND | dict.fromkeys(Share._fields, "int64") | {"cause": TEXT},
            (
                (entry.name, entry.kind, *each)
                for entry in report.entries
                for each in _shares_of(report, entry)
            ),
        )


def _claims(entry: Entry, dataset: Dataset) -> Iterator[tuple[str, Sequence[Interval]]]:
    """Yield causes with their times. Where two overlap, the first one gets the downtime."""
    outages = [*entry.figures.outages, *(each.outage for each in entry.excluded_outages)]
    annotations = annotations_of(dataset, entry.name)[::-1]
    yield from ((each.cause, [(each.start, each.end)]) for each in annotations if each.is_part)
    for each in annotations:
        if each.cause and not each.is_part:
            yield each.cause, [(o.start, o.end) for o in outages if each.overlaps(o.start, o.end)]
    yield from dataset.logged_causes(entry.name).items()
    failed: dict[str, list[Interval]] = {}
    for outage in outages if entry.tree else ():
        for member in outage.causes:
            failed.setdefault(member.detail, []).append((outage.start, outage.end))
    for name, times in failed.items():
        for each in sorted(annotations_of(dataset, name), key=lambda each: not each.is_part):
            yield each.cause, clip(times, each.start, each.end)
        for cause, logged in dataset.logged_causes(name).items():
            yield cause, intersect(union(logged), union(times))


def _shares(
    entry: Entry, claims: Sequence[tuple[str, Sequence[Interval]]], report: Report, dataset: Dataset
) -> list[Share]:
    counted, excluded = in_state(State.UNAVAILABLE, entry.runs), []
    if entry.excluded_outages:
        raw = dataset.raw_timeline(entry.name, report.start, report.end)
        excluded = intersect(in_state(State.UNAVAILABLE, raw), in_state(State.EXCLUDED, entry.runs))
    left = union([*counted, *excluded])
    times_of: dict[str | None, list[Interval]] = {}
    for cause, times in claims:
        claimed = union(times)
        times_of.setdefault(cause, []).extend(intersect(claimed, left))
        left = subtract(left, claimed)
    times_of[None] = left
    shares = []
    for key, own in times_of.items():
        down = intersect(union(own), counted)
        outages = sum(bool(intersect([(o.start, o.end)], down)) for o in entry.figures.outages)
        if own:
            shares.append(Share(key, length(down), outages, length(own) - length(down)))
    return _ranked(shares)


def _shares_of(report: Report, entry: Entry) -> list[Share]:
    if known := report.collected[Causes].get(entry.name):
        return list(known)
    figures = entry.figures
    if not figures.outages and not entry.excluded_outages:
        return []
    excluded = sum(each.excluded_seconds for each in entry.excluded_outages)
    return [Share(None, figures.unavailable_seconds, figures.outage_count, excluded)]


def _totals(report: Report) -> list[Share]:
    by_cause: dict[str | None, list[tuple[int, ...]]] = {}
    for entry in report.connections:
        for each in _shares_of(report, entry):
            by_cause.setdefault(each.cause, []).append(each[1:])
    return _ranked([Share(key, *map(sum, zip(*own, strict=True))) for key, own in by_cause.items()])


def _ranked(shares: list[Share]) -> list[Share]:
    return sorted(shares, key=lambda each: (not each.cause, -each.unavailable_seconds, each.cause))
