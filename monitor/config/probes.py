"""The `probes` and `probe` sections."""

from typing import TypeAlias

from monitor.config.values import Items, Section

Probes: TypeAlias = Items[Section]


class ProbeSection(Section):
    """Where `availmon probe` sends its events."""
