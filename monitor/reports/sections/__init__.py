"""The sections of a report, in the order in which they are shown.

Each format loops over `SECTIONS`, so a new section is one module and one line in that table.
"""

from collections.abc import Iterable, Mapping
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from monitor.reports.content import DataTable, Table, Template, Text
    from monitor.reports.datasets.dataset import Dataset
    from monitor.reports.model import Entry, Report

# Each section's "module:Class", and the names of its data tables, which are the values of `--rows`.
# The modules are imported on first use, so that the command line and the daemon start quickly.
SECTIONS: dict[str, tuple[str, ...]] = {
    "summary:Summary": ("summary",),
    "answers:Contracted": (),
    "objectives:Objectives": (),
    "quality:QualityFigures": (),
    "populations:Populations": (),
    "groups:Groups": ("groups", "group-losses"),
    "pricing:Costs": (),
    "figures:SecondsAndRates": (),
    "high_loss:HighLoss": ("high-loss",),
    "periods:Periods": ("periods",),
    "failure_reasons:ReasonsGiven": (),
    "outages:Outages": ("outages", "excluded-outages"),
    "causes:Causes": ("causes",),
    "common_failures:FailingTogether": (),
    "dependencies:DependencyTime": ("dependency-outages",),
    "exclusions:Exclusions": ("exclusions",),
    "downtime:MonitorDowntime": (),
    "decisions:DecisionList": ("decisions",),
    "record:RecordEntries": (),
    "calendars:Calendars": (),
    "resolution:Resolution": (),
    "method:Method": (),
}


class Section(Protocol):
    """One subject of a report. Subclass it, and override only the methods that you need."""

    # If true, a long text of this section loses its first paragraphs instead of its last.
    keeps_latest: bool = False

    def collect(self, report: "Report", dataset: "Dataset") -> object:
        """Return plain values that the report lacks. They become `report.collected[type(self)]`.

        The other methods run after the stores are closed, so only this one gets the dataset.
        """
        return None

    def report_fields(self, report: "Report") -> Mapping[str, Any]:
        """Return the fields for the top level of the JSON."""
        return {}

    def entry_fields(self, report: "Report", entry: "Entry") -> Mapping[str, Any]:
        """Return the JSON fields for one connection or service."""
        return {}

    def blocks(self, report: "Report") -> "Iterable[Table | Text]":
        """Return what people read in the terminal and on the HTML page."""
        return ()

    def template(self, report: "Report") -> "Template | None":
        """Return a template if the HTML page should show that instead of the blocks."""
        return None

    def data_table(self, report: "Report", name: str) -> "DataTable":
        """Return one of the tables that `SECTIONS` names, for CSV and DataFrames."""
        raise LookupError(f"{type(self).__name__} has no data table {name!r}")


def all_sections() -> list[Section]:
    return [_load(path) for path in SECTIONS]


def data_table(report: "Report", name: str) -> "DataTable":
    """Return the data table with this name, from the section that has it."""
    (path,) = (path for path, names in SECTIONS.items() if name in names)
    return _load(path).data_table(report, name)


def _load(path: str) -> Section:
    section: Section = resolve_name(f"{__name__}.{path}")()
    return section
