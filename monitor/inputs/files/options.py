"""The user's options for reading files."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from typing import Literal


@dataclass(frozen=True, slots=True)
class ReadOptions:
    # --map gives a field's column, and --set gives a field's value.
    columns: Mapping[str, str] = field(default_factory=dict)
    constants: Mapping[str, str] = field(default_factory=dict)
    # --status gives a value's meaning: True for up, False for down, and None for unknown.
    statuses: Mapping[str, bool | None] = field(default_factory=dict)
    # The name of the importer, if the format is not to be detected.
    input_format: str | None = None
    zone: tzinfo = UTC
    day_first: bool | None = None
    encoding: str | None = None
    # When a log begins, in epoch seconds. It supplies the time, date or year that the log lacks.
    start: float | None = None
    interval: float | None = None
    pings_as: Literal["loopback", "frames"] | None = None
    strict: bool = False
