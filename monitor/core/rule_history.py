"""Which rules held when. A changed rule opens a new era, and leaves the past as it was judged."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from monitor.core.events import EVENT_TYPES
from monitor.core.rules import Rules
from monitor.core.timeline import Span
from monitor.core.times import FOREVER

LEAST_PATIENCE = 60


class Timing(NamedTuple):
    """The rules of one stream type that turn evidence into states."""

    enter: int
    exit: int
    bridge: int
    forget: int
    # How old its evidence may be before the stream counts as silent.
    patience: int = LEAST_PATIENCE


def _timing(kind: str, rules: Rules) -> Timing:
    if kind == "ses":
        bridge = 0 if rules.ses.silence == "good" else rules.bridge
        return Timing(rules.ses.enter, rules.ses.exit, bridge, rules.forget)
    if kind == "status":
        return Timing(rules.status.enter, rules.status.exit, rules.bridge, FOREVER)
    if kind in ("frames", "calls"):
        patience = max(LEAST_PATIENCE, 3 * rules.frames.window)
        return Timing(rules.frames.enter, rules.frames.exit, rules.bridge, rules.forget, patience)
    loopback = rules.loopback
    return Timing(
        loopback.effective_enter,
        loopback.exit,
        max(rules.bridge, loopback.interval),
        FOREVER if kind == "reply" else rules.forget,
        max(LEAST_PATIENCE, 3 * loopback.interval),
    )


class Eras:
    """Immutable, and shared by all connections with the same past. The first era starts at 0."""

    def __init__(self, eras: Sequence[tuple[int, Rules]]) -> None:
        self.eras = tuple(eras)
        self.current = eras[-1][1]
        self._starts = [start for start, _ in eras]
        self._timings = {kind: [_timing(kind, rules) for _, rules in eras] for kind in EVENT_TYPES}
        self.timing = {kind: timings[-1] for kind, timings in self._timings.items()}
        # How far from a second the evidence can lie that changes the verdict on its run.
        self.reach = {
            kind: max(max(timing.enter, timing.exit) + timing.bridge + 1 for timing in timings)
            for kind, timings in self._timings.items()
        }
        self.ses_silence_is_good = any(rules.ses.silence == "good" for _, rules in eras)
        ends = [*self._starts[1:], FOREVER]
        self.bidirectional: list[Span] = [
            (start, end, 1)
            for (start, rules), end in zip(eras, ends, strict=True)
            if rules.bidirectional
        ]

    def rules_at(self, second: int) -> Rules:
        return self.eras[max(0, bisect_right(self._starts, second) - 1)][1]

    def timing_at(self, kind: str, second: int) -> Timing:
        return self._timings[kind][bisect_right(self._starts, second) - 1]

    def followed_by(self, rules: Rules, since: int) -> "Eras":
        return Eras([*(era for era in self.eras if era[0] < since), (since, rules)])
