"""Reports on stores, files or a `Monitor`.

`sections.building` turns a `Dataset` and a `Query` into a `model.Report`. Each module in `render`
writes one format, with the content that the sections in `sections.SECTIONS` give it.

The names in `__all__` are the public API; everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from monitor.reports.api import (
        report_from_files,
        report_from_monitor,
        report_from_stores,
        statements_from_store,
    )
    from monitor.reports.render.dataframes import Tables
    from monitor.reports.statements.api import Statements

__all__ = [
    "Statements",
    "Tables",
    "report_from_files",
    "report_from_monitor",
    "report_from_stores",
    "statements_from_store",
]


def __getattr__(name: str) -> object:
    # These names need pandas, which the daemon must not load, so import them on first use.
    if name not in __all__:
        raise AttributeError(f"module 'monitor.reports' has no attribute {name!r}")
    return getattr(import_module("monitor.reports.api"), name)
