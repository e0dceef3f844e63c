"""MEF's resilience counts: high-loss intervals (HLI), and runs of several of them (CHLI)."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Literal, NamedTuple, TypeAlias

from monitor.core.events import Direction

HighLossPart: TypeAlias = Literal["hli", "chli"]
HIGH_LOSS_PARTS: tuple[HighLossPart, ...] = ("hli", "chli")


class DirectionCounts(NamedTuple):
    """`seconds` is the available time in which the direction's loss was measured."""

    hli: int
    chli: int
    seconds: int


class HighLossCounts(NamedTuple):
    """The counts of each direction that was measured in the available time. There is one or two."""

    directions: Mapping[Direction, DirectionCounts]
    available_seconds: int

    def worst(self, part: HighLossPart) -> int:
        return max(each.hli if part == "hli" else each.chli for each in self.directions.values())

    @property
    def coverage(self) -> Fraction:
        seconds = min(each.seconds for each in self.directions.values())
        return Fraction(seconds, self.available_seconds)
