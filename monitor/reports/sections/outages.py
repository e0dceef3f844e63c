"""The outages that count, and the outages that exclusions removed or shortened."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from monitor.core.accounting.figures import Outage
from monitor.core.events import UAS, StreamKey
from monitor.core.timeline import Cause
from monitor.core.times import format_time
from monitor.reports.content import (
    NAME_AND_KIND,
    START_AND_END,
    TEXT,
    DataTable,
    Table,
    Template,
    top_rows,
)
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.model import Entry, Report
from monitor.reports.render import wording
from monitor.reports.render.wording import duration, local_time
from monitor.reports.sections import Section, pricing

_COLUMNS = NAME_AND_KIND | START_AND_END | {"unavailable_seconds": "int64"}


class Outages(Section):
    def entry_fields(self, report: Report, entry: Entry) -> Mapping[str, Any]:
        return {
            "outages": [
                _outage_fields(outage)
                | {
                    "began_earlier": entry.began_earlier(outage),
                    "ongoing": entry.is_ongoing(outage),
                }
                | ({"cost": pricing.as_float(entry.price(outage))} if entry.tariff else {})
                for outage in entry.figures.outages
            ],
            "excluded_outages": [
                _outage_fields(outage) | {"excluded_seconds": seconds, "reasons": list(reasons)}
                for outage, seconds, reasons in entry.excluded_outages
            ],
        }

    def blocks(self, report: Report) -> Iterator[Table]:
        rows = [
            (
                entry.name,
                local_time(outage.start, report.zone),
                "ongoing" if entry.is_ongoing(outage) else local_time(outage.end, report.zone),
                duration(outage.unavailable_seconds),
                wording.causes(outage.causes)
                + "; began earlier" * entry.began_earlier(outage)
                + (f"; {pricing.price(entry, outage)}" if entry.tariff else ""),
            )
            for entry in report.entries
            for outage in entry.figures.outages
        ]
        yield Table("Outages", ("Start", "End", "Downtime"), "<<>", rows)
        rows = [
            (
                entry.name,
                local_time(outage.start, report.zone),
                duration(outage.unavailable_seconds),
                duration(seconds),
                f"{wording.causes(outage.causes)}; {', '.join(map(wording.reason, reasons))}",
            )
            for entry in report.entries
            for outage, seconds, reasons in entry.excluded_outages
        ]
        yield Table("Excluded outages", ("Start", "Measured", "Excluded"), "<>>", rows)

    def template(self, report: Report) -> Template:
        entries = report.entries
        outages = [(entry, outage) for entry in entries for outage in entry.figures.outages]
        outages.sort(key=lambda row: row[1].start)
        excluded = [(entry, each) for entry in entries for each in entry.excluded_outages]
        excluded.sort(key=lambda row: row[1].outage.start)
        values = {
            "outages": top_rows(outages, lambda row: row[1].unavailable_seconds),
            "excluded": top_rows(excluded, lambda row: row[1].excluded_seconds),
            "has_costs": any(entry.tariff for entry in entries),
            "price": pricing.price,
        }
        return Template("outages.html", values)

    def data_table(self, report: Report, name: str) -> DataTable:
        return _outage_data(report) if name == "outages" else _excluded_outage_data(report)


def position_notes(report: Report, dataset: Dataset) -> Iterator[str]:
    """Yield a note if the times of some outages were chosen to fit a device's counts."""

    def is_counted(cause: Cause) -> bool:
        keys: Iterable[StreamKey] = [cause]
        if cause.type == "member":
            keys = (key for _, member in dataset.measured(cause.detail) for key in member.streams)
        return any(key[::2] == ("ses", UAS) for key in keys)

    def causes_of(entry: Entry) -> set[Cause]:
        outages = (*entry.figures.outages, *(each.outage for each in entry.excluded_outages))
        return {cause for outage in outages for cause in outage.causes}

    if names := [each.name for each in report.entries if any(map(is_counted, causes_of(each)))]:
        yield (
            f"Outages of {wording.some(names)} come from a device's counts of unavailable seconds "
            "(UAS). The counted time is exact, but its position between two polls, or within a "
            "15-minute interval, is not. The number of outages, and their overlap with "
            "maintenance or with other outages, are therefore estimates."
        )


def _outage_fields(outage: Outage) -> dict[str, Any]:
    return {
        "start": format_time(outage.start),
        "end": format_time(outage.end),
        "unavailable_seconds": outage.unavailable_seconds,
        "causes": [
            {"type": kind, "direction": direction, "detail": detail or None}
            for kind, direction, detail in outage.causes
        ],
    }


def _outage_data(report: Report) -> DataTable:
    return DataTable(
        _COLUMNS | {"causes": TEXT, "began_earlier": "bool", "ongoing": "bool"} | pricing.COLUMNS,
        (
            (
                *(entry.name, entry.kind, each.start, each.end, each.unavailable_seconds),
                wording.causes(each.causes),
                entry.began_earlier(each),
                entry.is_ongoing(each),
                *(pricing.as_float(entry.price(each)), pricing.currency(entry)),
            )
            for entry in report.entries
            for each in entry.figures.outages
        ),
    )


def _excluded_outage_data(report: Report) -> DataTable:
    return DataTable(
        _COLUMNS | {"excluded_seconds": "int64", "causes": TEXT, "reasons": TEXT},
        (
            (
                *(entry.name, entry.kind, each.start, each.end, each.unavailable_seconds),
                excluded,
                wording.causes(each.causes),
                ", ".join(map(wording.reason, reasons)),
            )
            for entry in report.entries
            for each, excluded, reasons in entry.excluded_outages
        ),
    )
