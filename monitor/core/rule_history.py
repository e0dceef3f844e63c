"""Which rules applied when. A change starts a new rule version, and does not alter the past."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from monitor.core.events import EVENT_TYPES
from monitor.core.rules import Rules
from monitor.core.timeline import Span
from monitor.core.times import FOREVER

MIN_STALE_AFTER = 60


class Timing(NamedTuple):
    """The rules of one stream type that turn evidence into states."""

    enter: int
    exit: int
    bridge: int
    forget: int
    # The age in seconds at which the stream's newest evidence becomes stale.
    stale_after: int = MIN_STALE_AFTER


def _timing(kind: str, rules: Rules) -> Timing:
    if kind == "ses":
        bridge = 0 if rules.ses.silence == "good" else rules.bridge
        return Timing(rules.ses.enter, rules.ses.exit, bridge, rules.forget)
    if kind == "status":
        return Timing(rules.status.enter, rules.status.exit, rules.bridge, FOREVER)
    if kind in ("frames", "calls"):
        stale_after = max(MIN_STALE_AFTER, 3 * rules.frames.window)
        return Timing(
            rules.frames.enter, rules.frames.exit, rules.bridge, rules.forget, stale_after
        )
    loopback = rules.loopback
    return Timing(
        loopback.effective_enter,
        loopback.exit,
        max(rules.bridge, loopback.interval),
        FOREVER if kind == "reply" else rules.forget,
        max(MIN_STALE_AFTER, 3 * loopback.interval),
    )


class RuleHistory:
    """A list of rule versions, each with its start time. The first version starts at 0.

    It is immutable, so all connections with the same versions share one object.
    """

    def __init__(self, versions: Sequence[tuple[int, Rules]]) -> None:
        self.versions = tuple(versions)
        self.current = versions[-1][1]
        self._starts = [start for start, _ in versions]
        self._timings = {
            kind: [_timing(kind, rules) for _, rules in versions] for kind in EVENT_TYPES
        }
        self.timing = {kind: timings[-1] for kind, timings in self._timings.items()}
        # For each stream type: evidence can change states up to this many seconds away from it.
        self.lookback = {
            kind: max(max(timing.enter, timing.exit) + timing.bridge + 1 for timing in timings)
            for kind, timings in self._timings.items()
        }
        self.ses_silence_is_good = any(rules.ses.silence == "good" for _, rules in versions)
        ends = [*self._starts[1:], FOREVER]
        self.bidirectional: list[Span] = [
            (start, end, 1)
            for (start, rules), end in zip(versions, ends, strict=True)
            if rules.bidirectional
        ]

    def rules_at(self, second: int) -> Rules:
        return self.versions[max(0, bisect_right(self._starts, second) - 1)][1]

    def timing_at(self, kind: str, second: int) -> Timing:
        return self._timings[kind][bisect_right(self._starts, second) - 1]

    def followed_by(self, rules: Rules, since: int) -> "RuleHistory":
        """Return a history in which `rules` replace all versions from `since` on."""
        return RuleHistory(
            [*(version for version in self.versions if version[0] < since), (since, rules)]
        )
