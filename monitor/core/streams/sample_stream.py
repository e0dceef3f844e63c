"""The stream of `loopback` events that are the samples of a series. `samples` has the rules."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Sequence
from operator import itemgetter

from monitor.core.events import Loopback
from monitor.core.intervals import Interval
from monitor.core.observation import Arrival, Observation
from monitor.core.rule_history import MIN_STALE_AFTER, RuleHistory, Timing
from monitor.core.rules import MIN_ENTER
from monitor.core.streams import samples
from monitor.core.streams.attempt_stream import AttemptStream
from monitor.core.streams.evidence import Evidence
from monitor.core.streams.hysteresis import BAD, GOOD, UNSURE, hysteresis
from monitor.core.streams.samples import CONTEXT, SINGLE, WINDOW
from monitor.core.streams.stream import UNCHANGED, VERDICT, last_starting_by
from monitor.core.timeline import Span
from monitor.core.times import FOREVER

_START = itemgetter(0)
# Senders collect samples for a few seconds before they send them.
_DELIVERY_SECONDS = 10


class SampleStream(AttemptStream):
    __slots__ = ("_last_interval",)
    is_sampled = True

    def __init__(self, rule_history: RuleHistory, evidence: Evidence | None = None) -> None:
        super().__init__(rule_history, evidence)
        # The interval of the newest sample, or 0 if it must be computed again.
        self._last_interval = 0

    def apply(self, event: Loopback, arrival: Arrival) -> int:
        start = int(event.time)  # type: ignore[arg-type]
        end, evidence, history = start + (event.seconds or 1), self.evidence, self.rule_history
        if history.has_loopback_limits:
            if event.seconds and (points := samples.separated(event)):
                return min([self.apply(point, arrival) for point in points])
            first = value = samples.value_of(event, self._verdict_of(event, start))
        else:
            first = value = samples.value_of(event, GOOD if event.ok or event.user_frames else BAD)
        is_steady = start >= evidence.end and value & self._steady_value & VERDICT
        if history.loss_rules:
            first, value = self._values_of(event, start, end, value, arrival)
            is_steady = (
                is_steady and end == start + 1 and self._keeps_steady_verdict(event, start, value)
            )
        if not event.sample_stale:
            (self.measurements or self.measurement_log()).add_loopback(event)
        if is_steady:
            if self._extends_last_verdict(start, end, first):
                return UNCHANGED
        elif not self._write(start, end, first, value):
            return UNCHANGED
        self._last_interval = 0
        # Only the daemon has figures to update, so the search is not needed for files.
        return self.invalidate(self.first_affected(start) if arrival.received else 0)

    choose = staticmethod(samples.preferred)

    def _extends_last_verdict(self, start: int, end: int, value: int) -> bool:
        """Append a sample, and return whether it has only made the last verdict longer."""
        evidence, covered = self.evidence, self.covered()
        run_start, had_several = evidence.start, evidence.end - evidence.start > 1
        evidence.append(start, end, value)
        if had_several and evidence.start == run_start:
            return True
        runs, _ = self._around(end, end, CONTEXT + WINDOW + 1)
        gaps = samples.gaps_of(runs)
        self._last_interval = samples.interval_at(runs, gaps, len(runs) - 1)
        is_regular = len(runs) > CONTEXT and samples.leaves_no_gap(runs, gaps)
        return is_regular and self.covered() >= covered

    def first_affected(self, second: int) -> int:
        second, _ = self._window_at(second)
        runs, indexes = self._around(second, second)
        if not runs:
            return second
        return min(second, runs[0][1] - 1 if indexes.start >= CONTEXT else runs[0][0])

    def cut(self, second: int) -> list[Span]:
        self._last_interval = 0
        return super().cut(second)

    def put_back(self, runs: Iterable[Span]) -> None:
        self._last_interval = 0
        super().put_back(runs)

    def add_history(self, runs: Sequence[Span]) -> int:
        self.put_back(runs)
        return self.first_affected(runs[0][0])

    def mark_unknown(self, intervals: Iterable[Interval]) -> None:
        self._last_interval = 0
        super().mark_unknown(intervals)

    def last_interval(self) -> int:
        if not self._last_interval and self.evidence.value:
            runs, _ = self._around(self.evidence.end, self.evidence.end)
            interval = samples.interval_at(runs, samples.gaps_of(runs), len(runs) - 1)
            self._last_interval = interval or 1
        return self._last_interval

    def intervals(self, start: int, end: int) -> Counter[int]:
        """Return for how many seconds of the period each interval applied."""
        runs, indexes = self._around(start, end)
        gaps = samples.gaps_of(runs)
        found: Counter[int] = Counter()
        for index in indexes:
            low, _, value = runs[index]
            if value & VERDICT and (interval := samples.interval_at(runs, gaps, index)):
                high = samples.speaks_until(runs, gaps, index)
                found[interval] += max(0, min(end, high) - max(start, low))
        return +found

    def covered(self) -> int:
        end = self.evidence.end
        return end - 1 + self.last_interval() if self.evidence.value & VERDICT else end

    def tail(self, observation: Observation) -> tuple[int, int]:
        return self.covered(), self._last_verdict()

    def provisional_from(self, now: int) -> int:
        """The next sample may come before the newest one has spoken for a whole interval."""
        own = self.evidence.end if now < self._overdue_at() else FOREVER
        return min(own, super().provisional_from(now)) if self.rule_history.loss_rules else own

    def next_closing(self, now: int) -> int:
        own = self._overdue_at() if now < self._overdue_at() else FOREVER
        return min(own, super().next_closing(now))

    def _margin(self) -> int:
        """A single failure just before the window becomes an outage if the window is bad."""
        return 3 * self.last_interval()

    def _overdue_at(self) -> int:
        return self.evidence.end + self.last_interval() + _DELIVERY_SECONDS

    def timing(self) -> Timing:
        window = self.rule_history.timing[self.type].window
        stale_after = max(MIN_STALE_AFTER, 3 * self.last_interval()) + window
        return self._timing_at(FOREVER)._replace(stale_after=stale_after, window=window)

    def _timing_at(self, second: int) -> Timing:
        """`loopback.interval` and `bridge` do not apply, because the stamps give the interval."""
        rules = self.rule_history.rules_at(second)
        return Timing(rules.loopback.enter or MIN_ENTER, rules.loopback.exit, 0, rules.forget)

    def condensed(self, runs: Iterable[Span], observation: Observation) -> list[Span]:
        return samples.joined(self._with_final_verdicts(list(runs)))

    def _around(self, start: int, end: int, context: int = CONTEXT) -> tuple[list[Span], range]:
        """Return the runs that may speak in the period, with up to `context` more on each side.

        The range gives the places of the former in the list.
        """
        before = after = 2 * context * (self._last_interval or 15)
        while True:
            runs = self.runs_around(start - before, end + after)
            first, last = bisect_left(runs, start, key=_START), bisect_left(runs, end, key=_START)
            while first and not runs[first - 1][2] & VERDICT:
                first -= 1
            first = max(0, first - 1)
            if first < context and runs and runs[0][0] < start - before:
                before *= 4
            elif len(runs) - last < context and runs and runs[-1][1] < self.evidence.end:
                after *= 4
            else:
                skipped = max(0, first - context)
                return runs[skipped : last + context], range(first - skipped, last - skipped)

    def _phases_in_lifetime(
        self, start: int, end: int, lifetime: Interval, observation: Observation
    ) -> list[Span]:
        """Read further and further back, until a run has set the state at `start`."""
        distance = lookback = self.rule_history.lookback[self.type]
        while True:
            runs, indexes = self._around(start - distance, end + lookback, 2 * CONTEXT)
            is_first = not indexes.start or runs[indexes.start][0] <= lifetime[0]
            # The samples just after the period decide whether a failure in it is a single one.
            indexes = range(indexes.start, min(len(runs), indexes.stop + CONTEXT))
            verdicts = samples.verdicts_of(runs, indexes, *lifetime)
            phases = hysteresis(verdicts, self._timing_at, 0 if is_first else UNSURE, -1)
            needed = last_starting_by(phases, start)
            if is_first or (phases and phases[0][0] <= start and not phases[needed][2] & UNSURE):
                return [(low, high, phase & ~SINGLE) for low, high, phase in phases[needed:]]
            distance = 4 * max(distance, start - runs[indexes.start][0])
