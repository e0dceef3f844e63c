"""The base class of `loopback` streams. It adds `loopback.max_delay` and the loss rule."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import Self

from monitor.core.events import Loopback
from monitor.core.intervals import Interval
from monitor.core.observation import Arrival, Observation
from monitor.core.rule_history import RuleHistory
from monitor.core.streams import attempts
from monitor.core.streams.attempts import IMPAIRED, WITHOUT_COUNTS, SeenAttempts
from monitor.core.streams.evidence import NO_VALUE, Evidence
from monitor.core.streams.hysteresis import BAD, GOOD
from monitor.core.streams.loss_windows import evaluated, window_verdict, window_verdicts
from monitor.core.streams.stream import VERDICT, Stream
from monitor.core.timeline import Span
from monitor.core.times import FOREVER


class Latest:
    """What a stream with the loss rule remembers of its latest events. It is never stored."""

    __slots__ = ("is_down", "quiet_until", "received", "second", "seen")

    def __init__(self, second: int) -> None:
        # The second of the newest attempt, and when that arrived.
        self.second = second
        self.received = 0
        self.seen: SeenAttempts | None = None
        # See `AttemptStream.defer_reports`.
        self.quiet_until = 0
        self.is_down = False


class AttemptStream(Stream):
    __slots__ = ("_latest",)
    type = "loopback"

    def __init__(self, rule_history: RuleHistory, evidence: Evidence | None = None) -> None:
        super().__init__(rule_history, evidence)
        self._latest: Latest | None = None

    @abstractmethod
    def _margin(self) -> int:
        """Return how many seconds before a window can change with the window's verdict."""

    def runs_around(self, start: int, end: int) -> list[Span]:
        runs = self.evidence.around(start, end)
        if not (runs and self.rule_history.loss_rules):
            return runs
        start, end = self._window_at(runs[0][0])[0], self._window_at(runs[-1][1] - 1)[1]
        return list(evaluated(runs, self._windows(self.evidence.around(start, end))))

    def provisional_from(self, now: int) -> int:
        if not self.rule_history.loss_rules or now >= self._closing_time():
            return FOREVER
        return self._window_at(self._remembered().second)[0] - self._margin()

    def next_closing(self, now: int) -> int:
        closing = self._closing_time() if self.rule_history.loss_rules else 0
        return closing if now < closing else FOREVER

    def without_loss_rule(self) -> Self | None:
        """Return a view for reading whose outages stand, whatever the open window's verdict is."""
        rule = self.rule_history.loss_rule_at(self._remembered().second)
        if rule is None or rule.decides_alone:
            return None
        view = type(self)(self.rule_history.without_loss_rules, self.evidence)
        view.retired = self.retired
        return view

    def defer_reports(self, now: int, is_down: bool) -> None:
        """The tracker will read the open window again anyway, and cannot confirm it yet.

        So the events in that window need to report a change only if they can start an outage.
        """
        if now < self._closing_time():
            latest = self._remembered()
            latest.quiet_until, latest.is_down = self._window_at(latest.second)[1], is_down

    def update_steadiness(self, phases: list[Span], observation: Observation) -> None:
        if self._latest:
            self._latest.quiet_until = 0
        super().update_steadiness(phases, observation)

    def adopt(self, rule_history: RuleHistory) -> None:
        self._latest = None
        super().adopt(rule_history)

    def cut(self, second: int) -> list[Span]:
        self._latest = None
        return super().cut(second)

    def put_back(self, runs: Iterable[Span]) -> None:
        self._latest = None
        super().put_back(runs)

    def add_history(self, runs: Sequence[Span]) -> int:
        self._latest = None
        return super().add_history(runs)

    def _last_verdict(self) -> int:
        evidence = self.evidence
        if not (self.rule_history.loss_rules and evidence.value):
            return evidence.value & VERDICT
        if self.steady_phase:
            return self.steady_phase & VERDICT
        return self.runs_around(evidence.end, evidence.end)[-1][2] & VERDICT

    def _verdict_of(self, event: Loopback, start: int) -> int:
        return attempts.verdict_of(event, self.rule_history.rules_at(start).loopback.max_delay)

    def _values_of(
        self, event: Loopback, start: int, end: int, value: int, arrival: Arrival
    ) -> tuple[int, int]:
        """Return the evidence values for the event's first second, and for its other seconds.

        Call this before the event is added to the measurements, which tell whether it is a repeat.
        """
        latest = self._remembered()
        if start >= latest.second:
            latest.second, latest.received = start, int(arrival.received)
        rule, (answered, lost) = self.rule_history.loss_rule_at(start), attempts.attempts_of(event)
        if rule is None or not value & VERDICT or not answered + lost:
            return value, value
        if end - start > rule.window:  # the event is a window of its own
            if window_verdict(rule, answered, lost) == BAD:
                value = value & ~VERDICT | BAD | IMPAIRED
            return value, value
        old = self._value_at(start)
        if latest.seen is None or latest.seen.second != start:
            latest.seen = SeenAttempts(start, self.measurements if old > WITHOUT_COUNTS else None)
        if latest.seen.add(event):
            old_answered, old_lost = attempts.counts_in(old)
            answered, lost = answered + old_answered, lost + old_lost
        return attempts.with_counts(value, answered, lost), value

    def _write(self, start: int, end: int, first: int, rest: int) -> bool:
        """Add the result of `_values_of` to the evidence, and return whether that changed it."""
        merge = self.evidence.merge
        if first == rest or end == start + 1:
            return merge(start, end, first, self.choose)
        changed = merge(start, start + 1, first, self.choose)
        return merge(start + 1, end, rest, self.choose) or changed

    def _keeps_steady_verdict(self, event: Loopback, start: int, value: int) -> bool:
        """Return whether the event has the steady verdict, and can change that of no window."""
        if not value & self._steady_value & VERDICT or start < self.steady_since:
            return False
        if (rule := self.rule_history.loss_rule_at(start)) is None:
            return True
        answered, lost = attempts.attempts_of(event)
        fills_window = self.steady_since <= self._window_at(start)[0]
        if value & GOOD:
            return not lost and (fills_window or not rule.decides_alone)
        return not answered and fills_window and not rule.decides_alone

    def _with_final_verdicts(self, runs: list[Span]) -> list[Span]:
        """Replace the counts by verdicts, in the windows that lie completely within these runs."""
        if not (runs and self.rule_history.loss_rules):
            return runs
        start, end = self._window_at(runs[0][0] - 1)[1], self._window_at(runs[-1][1])[0]
        if start >= end:
            return runs
        inner = evaluated(_clipped(runs, start, end), self._windows(runs))
        return [*_clipped(runs, 0, start), *inner, *_clipped(runs, end, FOREVER)]

    def _windows(self, runs: Sequence[Span]) -> list[Span]:
        return window_verdicts(runs, self.rule_history.loss_rules, self.retired)

    def _window_at(self, second: int) -> Interval:
        """Where the rule does not apply, each second is a window."""
        rule = self.rule_history.loss_rule_at(second)
        if rule is None:
            return second, second + 1
        start = second - second % rule.window
        return max(start, rule.start), min(start + rule.window, rule.end)

    def _closing_time(self) -> int:
        """An attempt in a later window closes a window. Without one, the stream must be inactive.

        A shorter wait would count a part of a window while the rest is still in a backlog.
        """
        latest = self._remembered()
        if self.rule_history.loss_rule_at(latest.second) is None:
            return 0
        # The newest attempt can cover seconds of a later window.
        _, end = self._window_at(self.covered() + self._margin())
        return max(end, latest.received) + self.rule_history.current.forget

    def _remembered(self) -> Latest:
        if self._latest is None:
            last = self.evidence.start
            runs = self.evidence.around(last - self.rule_history.lookback[self.type], last + 1)
            counted = (end - 1 for _, end, value in runs if value > WITHOUT_COUNTS)
            self._latest = Latest(max(counted, default=last))
        return self._latest

    def _value_at(self, second: int) -> int:
        evidence = self.evidence
        if second >= evidence.start:
            return evidence.value if second < evidence.end else NO_VALUE
        runs = evidence.around(second, second + 1)
        return next((value for start, end, value in runs if start <= second < end), NO_VALUE)


def _clipped(runs: Iterable[Span], start: int, end: int) -> list[Span]:
    return [(max(a, start), min(b, end), value) for a, b, value in runs if a < end and b > start]
