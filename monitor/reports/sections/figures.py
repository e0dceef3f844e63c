"""The seconds in each state, the rates of G.827 clause 8, and the sums for the network."""

from collections.abc import Iterable, Mapping
from typing import Any

from monitor.core.accounting.figures import Figures, ratio
from monitor.core.measures.quality import FIELDS as QUALITY_FIELDS
from monitor.reports.content import Table, Template
from monitor.reports.model import Entry, Report
from monitor.reports.periods import Part
from monitor.reports.render import wording
from monitor.reports.render.quality_wording import loss
from monitor.reports.render.wording import availability, coverage, duration, utc_time
from monitor.reports.sections import Section, pricing

_HOUR = 3600
# These columns come last in a table, so that the columns of earlier releases keep their places.
_LAST_SECONDS = ("unconfirmed_seconds", "monitor_downtime_seconds", "dependency_seconds")
LAST_COLUMNS = (
    dict.fromkeys(_LAST_SECONDS, "int64")
    | dict.fromkeys(QUALITY_FIELDS, "float64")
    | {
        "delay_samples": "Int64",
        "percentiles_are_of_averages": "boolean",
        "samples_in_doubt": "Int64",
    }
)


class SecondsAndRates(Section):
    def report_fields(self, report: Report) -> Mapping[str, Any]:
        network = _network_fields(report.network) | {"costs": pricing.network_costs(report)}
        if report.by:
            network["periods"] = [
                part_fields(part) | _network_fields(figures)
                for part, figures in report.network_by_part()
            ]
        return {"network": network}

    def blocks(self, report: Report) -> Iterable[Table]:
        return _seconds(report), _rates(report)

    def template(self, report: Report) -> Template:
        # The page has these figures beside each calendar.
        return Template(None, {})


def last_values(figures: Figures) -> list[object]:
    quality = quality_fields(figures) or {}
    return [*(getattr(figures, name) for name in _LAST_SECONDS), *map(quality.get, QUALITY_FIELDS)]


def quality_fields(figures: Figures) -> dict[str, Any] | None:
    quality = figures.quality
    return None if quality is None else {name: getattr(quality, name) for name in QUALITY_FIELDS}


def _network_fields(figures: Figures) -> dict[str, Any]:
    return figure_fields(figures) | {"loss_ratio": figures.quality and figures.quality.loss_ratio}


def figure_fields(figures: Figures, *, is_service: bool = False) -> dict[str, Any]:
    """Return the figures under the names that JSON, CSV and DataFrames share."""
    outages = figures.outage_count
    fields = {
        "available_seconds": figures.available_seconds,
        "unavailable_seconds": figures.unavailable_seconds,
        "unknown_seconds": figures.unknown_seconds,
        "excluded_seconds": figures.excluded_seconds,
        "degraded_seconds": figures.degraded_seconds,
        "outage_count": outages,
        "availability_ratio": figures.availability_ratio,
        "unavailability_ratio": ratio(figures.unavailable_seconds, figures.observed_seconds),
        "coverage_ratio": figures.coverage_ratio,
        "mtbso_seconds": figures.mtbso_seconds,
        "mttr_seconds": figures.mttr_seconds,
        "outage_intensity": figures.outage_intensity,
        "failure_rate_per_hour": ratio(outages * _HOUR, figures.available_seconds),
        "restoration_rate_per_hour": ratio(outages * _HOUR, figures.unavailable_seconds),
        "unconfirmed_seconds": figures.unconfirmed_seconds,
        "dependency_seconds": figures.dependency_seconds,
    }
    if is_service:
        del fields["degraded_seconds"]
    return fields


FIGURE_COLUMNS = {
    key: "int64" if isinstance(value, int) else "float64"
    for key, value in figure_fields(Figures()).items()
    if key not in LAST_COLUMNS
} | {"degraded_seconds": "Int64"}


def figure_values(entry: Entry, figures: Figures) -> Iterable[object]:
    """Return a value for each of `FIGURE_COLUMNS`."""
    return map(figure_fields(figures, is_service=entry.tree is not None).get, FIGURE_COLUMNS)


def main_headings(with_loss: bool) -> tuple[str, ...]:
    return "AR", *["Loss"] * with_loss, "Coverage", "Outages", "Downtime"


def main_cells(figures: Figures, with_loss: bool) -> tuple[str, ...]:
    """Return a cell for each of `main_headings`."""
    down, lost = duration(figures.unavailable_seconds), [loss(figures.quality)] if with_loss else []
    return availability(figures), *lost, coverage(figures), f"{figures.outage_count:,}", down


def part_fields(part: Part) -> dict[str, Any]:
    return {"period": part.label, "from": utc_time(part.start), "to": utc_time(part.end)}


def _seconds(report: Report) -> Table:
    keys = ("available", "unavailable", "unknown", "excluded", "degraded")
    rows = []
    for entry in report.entries:
        fields = figure_fields(entry.figures, is_service=entry.tree is not None)
        seconds = [fields.get(f"{key}_seconds") for key in keys]
        rows.append((entry.name, *("" if each is None else f"{each:,}" for each in seconds)))
    return Table("Seconds", [key.title() for key in keys], ">>>>>", rows)


def _rates(report: Report) -> Table:
    columns = {
        "Unavailability": "unavailability_ratio",
        "Outages/year": "outage_intensity",
        "Failures/h": "failure_rate_per_hour",
        "Restorations/h": "restoration_rate_per_hour",
    }
    rows = [
        (entry.name, *(wording.number(fields[key]) for key in columns.values()))
        for entry in report.entries
        if entry.figures.outages
        for fields in [figure_fields(entry.figures)]
    ]
    return Table("Rates", list(columns), ">>>>", rows)
