"""Streaming availability monitor (ITU-T G.827 and X.147).

The names in `__all__` are the public API; everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from monitor.version import VERSION as __version__

if TYPE_CHECKING:
    from monitor.api import Monitor
    from monitor.core.accounting.figures import Figures, Outage
    from monitor.core.errors import AvailmonError
    from monitor.inputs.payloads.native import Rejection

__all__ = ["AvailmonError", "Figures", "Monitor", "Outage", "Rejection", "__version__"]

# These are imported on first use, so that a probe does not load the modules for reports.
_MODULE_OF = {
    "AvailmonError": "monitor.core.errors",
    "Figures": "monitor.core.accounting.figures",
    "Monitor": "monitor.api",
    "Outage": "monitor.core.accounting.figures",
    "Rejection": "monitor.inputs.payloads.native",
}


def __getattr__(name: str) -> object:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'monitor' has no attribute {name!r}")
    return getattr(import_module(_MODULE_OF[name]), name)
