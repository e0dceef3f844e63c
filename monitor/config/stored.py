"""The form in which a store keeps the configuration."""

import json
from collections.abc import Mapping

from monitor.config.parsing.values import Section

STORED_FORMAT = 1
ACCOUNTING_SECTIONS = (
    "timezone",
    "defaults",
    "connections",
    "services",
    "groups",
    "populations",
    "maintenance",
    "contracts",
)
# Only these sections are saved in the store, so a new section cannot leak a secret by accident.
_STORED_SECTIONS = (*ACCOUNTING_SECTIONS, "store", "ingest", "metrics")


def stored_text(config: Section, rules: Mapping[str, object], has_globs: bool) -> str:
    """`rules` has the sections with the rules, if they come from another configuration."""
    sections = {key: getattr(config, key) for key in _STORED_SECTIONS}
    stored: dict[str, object] = {"format": STORED_FORMAT, "config": sections}
    if rules:
        stored["rules"] = rules
    if has_globs:
        stored["globs"] = True
    return json.dumps(stored, default=_to_json_value, sort_keys=True, separators=(",", ":"))


def _to_json_value(value: object) -> object:
    """Convert a section to a dict, and any other value to text, such as `1/300`."""
    return value.model_dump() if isinstance(value, Section) else str(value)
