"""Reports: from stores or files to tables, and their renderings.

A `dataset` and a `query` go into `building`, which gives the `model` that every `as_*` module
renders. A new section is a field of the model, filled in `building`, and shown by each of those.

The names in `__all__` are the public API; everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from monitor.reports.api import report_from_files, report_from_monitor, report_from_stores
    from monitor.reports.render.dataframes import Tables

__all__ = ["Tables", "report_from_files", "report_from_monitor", "report_from_stores"]


def __getattr__(name: str) -> object:
    # Imported on first use, since they need pandas and the daemon must not.
    if name not in __all__:
        raise AttributeError(f"module 'monitor.reports' has no attribute {name!r}")
    return getattr(import_module("monitor.reports.api"), name)
