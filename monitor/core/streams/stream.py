"""The base class of all streams. It turns evidence into phases.

There are three steps. The evidence is read as runs of verdicts. Gaps between the runs are bridged,
or evaluated as silence. Then `hysteresis` adds the state to each verdict, which gives the *phase*.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, ClassVar

from monitor.core.events import AnyEvent
from monitor.core.intervals import Interval, subtract
from monitor.core.measures.log import MeasurementLog
from monitor.core.observation import Arrival, Observation
from monitor.core.rule_history import RuleHistory, Timing
from monitor.core.streams.evidence import NO_VALUE, Evidence
from monitor.core.streams.failure_reasons import FailureReasons, reports_failure
from monitor.core.streams.hysteresis import BAD, DOWN, GOOD, IDLE, UNSURE, hysteresis, is_pending
from monitor.core.timeline import Span
from monitor.core.times import FOREVER

# `apply` returns the first second whose verdict may have changed, or one of these two values.
UNCHANGED = FOREVER
IGNORED = FOREVER + 1

VERDICT = GOOD | BAD  # the bits of an evidence value, or of a phase, that hold the verdict
# The evidence value for a second in which an event arrived, but its timestamp was rejected.
MISDATED = 4


class Stream(ABC):
    """The events of one connection with the same type, direction, and class or signal.

    A stream is *steady* while its state is confirmed and its last run only gets longer. It then
    applies events without reporting a change, and its phases are known without reading the
    evidence.
    """

    __slots__ = (
        "_known_state",
        "_steady_value",
        "evidence",
        "failure_reasons",
        "measurements",
        "quality_from",
        "retired",
        "rule_history",
        "steady_phase",
        "steady_since",
    )

    type: ClassVar[str]
    # Whether it sums the counts of several events, and evaluates them per window.
    has_windows: ClassVar[bool] = False
    # Whether its events are points, each of which speaks until the next one.
    is_sampled: ClassVar[bool] = False

    def __init__(self, rule_history: RuleHistory, evidence: Evidence | None = None) -> None:
        self.rule_history = rule_history
        self.evidence = evidence or Evidence()
        self.failure_reasons: FailureReasons | None = None
        self.measurements: MeasurementLog | None = None
        # Stores of formats 1 and 2 kept no measurements, so their time gives no quality figures.
        self.quality_from = 0
        self.retired: tuple[Interval, ...] = ()
        self.steady_phase = 0
        self.steady_since = FOREVER
        # While the stream is steady: the evidence value that continues its last run.
        self._steady_value = NO_VALUE
        # A second, and the stream's state in that second. Reading can start there. Without it, a
        # long series of runs that are too short to set the state would be read at every update.
        self._known_state: tuple[int, int] | None = None

    @abstractmethod
    def apply(self, event: Any, arrival: Arrival) -> int: ...

    @staticmethod
    @abstractmethod
    def choose(old: int, new: int) -> int:
        """Return the value to keep when two events cover the same second."""

    def measurement_log(self) -> MeasurementLog:
        """Return `measurements`, which a stream gets only when it needs them."""
        if self.measurements is None:
            self.measurements = MeasurementLog()
        return self.measurements

    def note_failure_reason(self, event: AnyEvent) -> None:
        if not reports_failure(event):
            return
        if self.failure_reasons is None:
            self.failure_reasons = FailureReasons()
        start, timing = int(event.time or 0), self.timing()
        seconds = getattr(event, "seconds", None)
        # These events are points that speak for the time up to the next one.
        is_point = self.is_sampled or self.type == "status" or (self.has_windows and not seconds)
        gap = timing.stale_after if is_point and self.type != "status" else timing.bridge
        self.failure_reasons.add(start, start + (seconds or 1), event.failure_reason, gap, is_point)

    def add_failures(self, known: FailureReasons, start: int, end: int) -> None:
        """Take over the reasons that another stream has for this period."""
        own = self.failure_reasons = self.failure_reasons or FailureReasons()
        for each in known.within(start, end):
            own.add(max(each.start, start), min(each.end, end), each.text, 0, each in known.long)

    def has_one_state_from(self, second: int) -> bool:
        """Return True if the state is known not to change from `second` to the newest event."""
        return self.steady_since <= second and self._steady_value != NO_VALUE

    def note_misdated(self, event: Any, second: int) -> int:
        """An event that arrived in `second` was rejected for its timestamp. That is not silence.

        The result is as for `apply`. Recovery repeats this call, so it may only add to the end.
        """
        end = self.evidence.end
        if not self.reads_silence() or not 0 < end <= second + 1:
            return UNCHANGED
        self.evidence.append(max(second, end), max(second, end) + 1, MISDATED)
        return self.invalidate(end)

    def mark_unknown(self, intervals: Iterable[Interval]) -> None:
        """Results in these intervals could not be read. Do not bridge or hold a verdict there."""
        self.flush()
        for start, end in intervals:
            self.evidence.merge(start, end, MISDATED, lambda old, new: old or new)
        self.invalidate(0)

    def cut(self, second: int) -> list[Span]:
        """Remove the evidence from `second` on, and return it."""
        removed = self.evidence.cut(second)
        self.invalidate(0)
        return removed

    def put_back(self, runs: Iterable[Span]) -> None:
        """Add evidence that `cut` returned."""
        for run in runs:
            self.evidence.merge(*run, self.choose)
        self.invalidate(0)

    def add_history(self, runs: Sequence[Span]) -> int:
        """Add imported evidence to the seconds that have none. The result is as for `apply`."""
        self.flush()
        for run in runs:
            self.evidence.merge(*run, lambda old, new: old or new)
        return self.invalidate(self._run_before(runs[0][0]))

    def first_affected(self, second: int) -> int:
        """Return the first second whose verdict may depend on the evidence from `second` on."""
        return second

    def runs_around(self, start: int, end: int) -> list[Span]:
        """Return the evidence as `Evidence.around` does, with any verdicts that are derived."""
        return self.evidence.around(start, end)

    def timing(self) -> Timing:
        return self.rule_history.timing[self.type]

    def flush(self) -> int:
        """Turn the counts collected so far into evidence. The result is as for `apply`."""
        return UNCHANGED

    def covered(self) -> int:
        """Return the end of the last second that an event covers."""
        return self.evidence.end

    def provisional_from(self, now: int) -> int:
        """Return the first second whose verdict the next event in time order can still change."""
        return FOREVER

    def next_closing(self, now: int) -> int:
        """Return the next time at which `provisional_from` can change without an event."""
        return FOREVER

    def reads_silence(self) -> bool:
        """Return whether time without events can get a verdict, other than by bridging."""
        return False

    def tail(self, observation: Observation) -> tuple[int, int]:
        """Return the end of the verdicts and the last verdict, ignoring monitor downtime."""
        return self.evidence.end, self.evidence.value

    def silence_lag(self, observation: Observation) -> int:
        """Return how many seconds before the watermark the present silence is known to reach."""
        return 0

    def unconfirmed_from(self, observation: Observation) -> int:
        """Return the first second whose verdict assumes that monitor downtime lost no event."""
        return FOREVER

    def _silence(self, run: Span, following: Span | None, observation: Observation) -> list[Span]:
        """Return the verdicts for the gap after `run`, if it is not bridged."""
        return []

    def adopt(self, rule_history: RuleHistory) -> None:
        self.rule_history = rule_history
        self.invalidate(0)

    def set_retired(self, retired: tuple[Interval, ...]) -> int:
        """Set the retired intervals. The stream ends at each, and later evidence restarts it."""
        differing = set(retired) ^ set(self.retired)
        self.retired = retired
        return self.invalidate(min(differing)[0]) if differing else UNCHANGED

    def is_retired(self) -> bool:
        return bool(self.retired) and self.evidence.end <= self.retired[-1][1]

    def invalidate(self, second: int) -> int:
        """Drop cached results, because verdicts from `second` on may have changed."""
        self.steady_phase = self._steady_value = NO_VALUE
        self.steady_since = FOREVER
        if (
            self._known_state
            and second - self.rule_history.lookback[self.type] <= self._known_state[0]
        ):
            self._known_state = None
        return second

    def record(self, start: int, end: int, value: int) -> int:
        """Add a value for an interval to the evidence. The result is as for `apply`."""
        evidence = self.evidence
        # A steady stream reports no change if the interval follows its last run directly, follows
        # it after a gap that is bridged, or overlaps it.
        if value == self._steady_value != NO_VALUE:
            gap = start - evidence.end
            if gap == 0:
                evidence.end = end
                return UNCHANGED
            if 0 < gap <= self.rule_history.timing_at(self.type, evidence.end - 1).bridge:
                evidence.append(start, end, value)
                return UNCHANGED
            if gap < 0 and start >= evidence.start:
                evidence.end = max(end, evidence.end)
                return UNCHANGED
        last_end = evidence.end
        if not evidence.merge(start, end, value, self.choose):
            return UNCHANGED
        if self.reads_silence():
            # The event shortens the silence before it, so that silence must be evaluated again.
            start = min(start, last_end if start >= last_end > 0 else self._run_before(start))
        return self.invalidate(start)

    def condensed(self, runs: Iterable[Span], observation: Observation) -> list[Span]:
        """Join runs without changing any verdict. Use it only for time too old for late events."""
        joined: list[Span] = []
        for run in runs:
            if joined and self._bridges(joined[-1], run, observation):
                joined[-1] = (joined[-1][0], *run[1:])
            else:
                joined.append(run)
        return joined

    def _bridges(self, run: Span, following: Span, observation: Observation) -> bool:
        """Return whether two runs have the same verdict, and the gap between them is bridged."""
        if (run[2] ^ following[2]) & VERDICT:
            return False
        bridge = self.rule_history.timing_at(self.type, run[1] - 1).bridge
        return following[0] - run[1] <= bridge

    def phases(self, start: int, end: int, observation: Observation) -> list[Span]:
        """Return the phases. They cover at least the part of the period with an active stream."""
        if start >= self.steady_since:
            until, verdict = self.tail(observation)
            if verdict == self.steady_phase & VERDICT and until > self.steady_since:
                forget = self.rule_history.timing_at(self.type, until - 1).forget
                return [
                    (self.steady_since, until, self.steady_phase),
                    (until, until + forget, IDLE),
                ]
        phases = []
        # Retirements split the stream into lifetimes. No state carries over from one to the next.
        for began, ended in subtract([(0, FOREVER)], self.retired):
            if began < end and ended > start:
                found = self._phases_in_lifetime(
                    max(start, began), min(end, ended), (began, ended), observation
                )
                phases += [(low, min(high, ended), phase) for low, high, phase in found]
        return phases

    def update_steadiness(self, phases: list[Span], observation: Observation) -> None:
        """Decide whether the stream is steady. `phases` must reach the end of the evidence."""
        self.invalidate(FOREVER)
        if len(phases) < 2 or self.is_retired():
            return
        # The last phase is always IDLE, so the last run with a verdict is the one before it.
        start, end, phase = phases[-2]
        began = self.retired[-1][1] if self.retired else 0
        known_at = start - self.rule_history.lookback[self.type] - 1
        for low, _, earlier in reversed(phases):
            if began <= low <= known_at and earlier != IDLE:
                self._known_state = (known_at, earlier & DOWN)
                break
        # `tail` ignores monitor downtime, so it is valid only after the watermark has passed it.
        listening_since = observation.listening_since() if self.reads_silence() else 0
        if is_pending(phase) or listening_since > observation.watermark:
            return
        if self.tail(observation) == (end, phase & VERDICT):
            self.steady_phase, self.steady_since = phase, start
            last = self.evidence
            if max(start, listening_since) < last.end and last.value & VERDICT == phase & VERDICT:
                self._steady_value = last.value

    def report_next_event(self) -> None:
        """Make the next event with new evidence report a change, even if the stream is steady."""
        self._steady_value = NO_VALUE

    def _run_before(self, second: int) -> int:
        start, end, _ = self.evidence.around(second, second)[0]
        return min(end, second) if start < second else second

    def _phases_in_lifetime(
        self, start: int, end: int, lifetime: Interval, observation: Observation
    ) -> list[Span]:
        """Return the phases of a period that is within one lifetime.

        The state at `start` depends on earlier runs. So read further and further back, until
        reaching `_known_state`, the start of the lifetime, or a run long enough to set the state.
        """
        lookback = self.rule_history.lookback[self.type]
        timing_at = partial(self.rule_history.timing_at, self.type)
        known = (
            self._known_state
            if self._known_state and lifetime[0] <= self._known_state[0] <= start
            else None
        )
        distance = 2 * lookback
        while True:
            since = start - distance
            if known and since <= known[0]:
                verdicts, _ = self._verdicts(known[0], end + lookback, lifetime, observation)
                phases = hysteresis(verdicts, timing_at, known[1], known[0])
                # Drop the runs before the one with the known state, because they were not
                # evaluated.
                if phases and phases[0][0] <= start:
                    return phases[last_starting_by(phases, known[0]) :]
                known = None
            verdicts, is_first = self._verdicts(since, end + lookback, lifetime, observation)
            if is_first:
                return hysteresis(verdicts, timing_at, 0, -1)
            if not verdicts or verdicts[0][0] > start:  # only MISDATED runs so far
                distance *= 4
                continue
            low, high, verdict = verdicts[0]
            state = UNSURE if high - low < lookback else DOWN if verdict == BAD else 0
            phases = hysteresis(verdicts, timing_at, state, low)
            needed = last_starting_by(phases, start)
            if not phases[needed][2] & UNSURE:
                while needed and not (phases[needed - 1][2] & UNSURE):
                    needed -= 1
                return phases[needed:]
            distance = 4 * max(distance, start - low)

    def _verdicts(
        self, start: int, end: int, lifetime: Interval, observation: Observation
    ) -> tuple[list[Span], bool]:
        """Return the verdicts around the period, after bridging and silence.

        Also return whether they start with the first run of this lifetime.
        """
        began, ended = lifetime
        runs = self.runs_around(max(start, began), min(end, ended))
        is_first = start <= began or not runs or runs[0][0] >= start or runs[0][0] <= began
        if self.retired:
            runs = [
                (max(low, began), min(high, ended), value)
                for low, high, value in runs
                if high > began and low < ended
            ]
        reads_silence = self.reads_silence()
        verdicts: list[Span] = []
        for index, run in enumerate(runs, 1):
            low, high, value = run
            verdict = value & VERDICT
            following = runs[index] if index < len(runs) else None
            found = [(low, high, verdict)]
            if following is None:
                if reads_silence and low < end:
                    found += self._silence(run, None, observation)
            elif following[0] > high:
                if self._bridges(run, following, observation):
                    found = [(low, following[0], verdict)]
                elif reads_silence:
                    found += self._silence(run, following, observation)
            for low, high, verdict in found:
                high = min(high, ended)
                if verdicts and verdicts[-1][1] == low and verdicts[-1][2] == verdict:
                    verdicts[-1] = (verdicts[-1][0], high, verdict)
                elif low < high and verdict:
                    verdicts.append((low, high, verdict))
        return verdicts, is_first


def last_starting_by(phases: list[Span], second: int) -> int:
    """Return the index of the last run with evidence that starts at or before `second`, or 0."""
    found = 0
    for index, (start, _, phase) in enumerate(phases):
        if start > second:
            break
        if phase != IDLE:
            found = index
    return found
