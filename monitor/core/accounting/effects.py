"""How a decision changes a timeline. Both timelines must cover the same period without gaps."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Self

from monitor.core.accounting.figures import Figures
from monitor.core.timeline import Run, State, overlay


class Effect(NamedTuple):
    """The figures after a decision, minus the figures before it. It is stored as an array."""

    available_seconds: int = 0
    unavailable_seconds: int = 0
    outages: int = 0

    @classmethod
    def between(cls, before: Figures, after: Figures) -> Self:
        return cls(
            after.available_seconds - before.available_seconds,
            after.unavailable_seconds - before.unavailable_seconds,
            after.outage_count - before.outage_count,
        )

    @classmethod
    def total(cls, effects: Iterable["Effect"]) -> Self:
        return cls(*map(sum, zip(*effects, strict=True)))

    def __str__(self) -> str:
        return (
            f"available time by {self.available_seconds:+,} s, "
            f"unavailable time by {self.unavailable_seconds:+,} s, "
            f"and the number of outages by {self.outages:+,}"
        )


class Hidden(NamedTuple):
    """The observed seconds whose state a decision changed, and how many were unavailable."""

    seconds: int = 0
    unavailable_seconds: int = 0

    @classmethod
    def between(cls, before: Sequence[Run], after: Sequence[Run]) -> Self:
        seconds = dict.fromkeys(State, 0)
        for start, end, state, _ in changed_runs(before, after):
            seconds[state] += end - start
        unavailable = seconds[State.UNAVAILABLE]
        return cls(seconds[State.AVAILABLE] + unavailable, unavailable)


def changed_runs(
    before: Sequence[Run], after: Sequence[Run]
) -> Iterator[tuple[int, int, State, State]]:
    """Yield the start, the end and both states of each interval in which the states differ."""
    if before:
        tracks = [[run[:3] for run in runs] for runs in (before, after)]
        for start, end, (old, new) in overlay(tracks, before[0].start, before[-1].end):
            if old != new:
                yield start, end, State(old), State(new)
