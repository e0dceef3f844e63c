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
    zone: tzinfo = UTC
    day_first: bool | None = None
    encoding: str | None = None
    # When the first ping of a log without timestamps was sent, in epoch seconds.
    start: float | None = None
    interval: float | None = None
    pings_as: Literal["loopback", "frames"] | None = None
    strict: bool = False
