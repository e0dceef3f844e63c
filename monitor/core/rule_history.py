"""Which rules applied when. A change starts a rule version; only a re-evaluation alters one."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

from monitor.core.events import EVENT_TYPES
from monitor.core.rule_changes import with_values
from monitor.core.rules import Rules
from monitor.core.standards import window_decides_alone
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
    # The seconds that get one verdict together, or 0 if the stream has no windows.
    window: int = 0


class LossRule(NamedTuple):
    """The loss rule for `loopback` attempts, which applied from `start` up to `end`."""

    start: int
    end: int
    window: int
    limit: Fraction
    # Whether a window within the limit is good throughout, even if it has a run of lost attempts.
    decides_alone: bool


def _loss_rules(versions: Sequence[tuple[int, Rules]], ends: Sequence[int]) -> list[LossRule]:
    """A change of other rules does not split a window."""
    found: list[LossRule] = []
    for (start, rules), end in zip(versions, ends, strict=True):
        if rules.loopback.max_loss is not None and start < end:
            own = rules.loopback.window, rules.loopback.max_loss, window_decides_alone(rules)
            if found and found[-1][1:] == (start, *own):
                start = found.pop().start
            found.append(LossRule(start, end, *own))
    return found


def _timing(kind: str, rules: Rules) -> Timing:
    if kind == "ses":
        bridge = 0 if rules.ses.silence == "good" else rules.bridge
        return Timing(rules.ses.enter, rules.ses.exit, bridge, rules.forget)
    if kind == "status":
        return Timing(rules.status.enter, rules.status.exit, rules.bridge, FOREVER)
    if kind in ("frames", "calls"):
        own = rules.frames
        stale_after = max(MIN_STALE_AFTER, 3 * own.window)
        return Timing(own.enter, own.exit, rules.bridge, rules.forget, stale_after, own.window)
    loopback = rules.loopback
    window = loopback.window if kind == "loopback" and loopback.max_loss is not None else 0
    return Timing(
        loopback.effective_enter,
        loopback.exit,
        max(rules.bridge, loopback.interval),
        FOREVER if kind == "reply" else rules.forget,
        max(MIN_STALE_AFTER, 3 * loopback.interval) + window,
        window,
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
        self.loss_rules = _loss_rules(versions, ends)
        self.lookback["loopback"] += max((rule.window for rule in self.loss_rules), default=0)
        # Whether a `loopback` event can say more than "answered" or "lost".
        self.has_loopback_limits = bool(self.loss_rules) or any(
            rules.loopback.max_delay is not None for _, rules in versions
        )

    @cached_property
    def without_loss_rules(self) -> "RuleHistory":
        no_limit = {"loopback.max_loss": None}
        return RuleHistory([(at, with_values(rules, no_limit)) for at, rules in self.versions])

    def loss_rule_at(self, second: int) -> LossRule | None:
        for rule in reversed(self.loss_rules):
            if rule.start <= second:
                return rule if second < rule.end else None
        return None

    def rules_at(self, second: int) -> Rules:
        return self.versions[max(0, bisect_right(self._starts, second) - 1)][1]

    def within(self, start: int, end: int) -> list[tuple[int, Rules]]:
        """Return the rules at `start`, and each change before `end`, with its first second."""
        found = [(start, self.rules_at(start))]
        for since, rules in self.versions:
            if start < since < end and rules != found[-1][1]:
                found.append((since, rules))
        return found

    def timing_at(self, kind: str, second: int) -> Timing:
        return self._timings[kind][bisect_right(self._starts, second) - 1]

    def followed_by(self, rules: Rules, since: int) -> "RuleHistory":
        """Return a history in which `rules` replace all versions from `since` on."""
        return RuleHistory(
            [*(version for version in self.versions if version[0] < since), (since, rules)]
        )

    def reevaluated(self, values: Mapping[str, Any], since: int, until: int) -> "RuleHistory":
        """Return a history in which these rule values apply from `since` up to `until`.

        The last version starts at `until` or later, even if it equals the one before it. A later
        change of rules then cannot start inside the period, where this call would overwrite it
        when it is repeated after a restart.
        """
        versions: list[tuple[int, Rules]] = []
        starts = sorted({*self._starts, since, until})
        for start in starts:
            rules = self.rules_at(start)
            rules = with_values(rules, values) if since <= start < until else rules
            if not versions or rules != versions[-1][1] or start == starts[-1]:
                versions.append((start, rules))
        return RuleHistory(versions)

    def first_difference(self, other: "RuleHistory") -> int:
        """Return the first second for which the two histories have different rules, or FOREVER."""
        starts = sorted({*self._starts, *other._starts})
        return next((at for at in starts if self.rules_at(at) != other.rules_at(at)), FOREVER)
