"""What all streams share: from evidence, through bridging and silence, to phases."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import partial
from typing import Any, ClassVar

from monitor.core.intervals import Interval, subtract
from monitor.core.observation import Observation
from monitor.core.rule_history import RuleHistory
from monitor.core.streams.evidence import NO_VALUE, Evidence
from monitor.core.streams.hysteresis import BAD, DOWN, GOOD, IDLE, UNSURE, hysteresis, is_pending
from monitor.core.timeline import Span
from monitor.core.times import FOREVER

# What `apply` answers, unless it is the first second whose verdict may have changed.
UNCHANGED = FOREVER
IGNORED = FOREVER + 1

VERDICT = GOOD | BAD  # the bits of an evidence value, or of a phase, that hold the verdict


class Stream(ABC):
    """The events of one connection with the same type, direction, and class or signal.

    A stream is *steady* while its state is decided and its last run merely grows. It then takes
    events without reporting a change, and its phases are known without reading the evidence.
    """

    __slots__ = (
        "_anchor",
        "_quiet_value",
        "evidence",
        "retired",
        "rule_history",
        "steady_phase",
        "steady_since",
    )

    type: ClassVar[str]
    # Whether its silence means something only while the observer is listening.
    needs_listening: ClassVar[bool] = True
    # Whether it holds counts back, to judge them together.
    has_windows: ClassVar[bool] = False

    def __init__(self, rule_history: RuleHistory, evidence: Evidence | None = None) -> None:
        self.rule_history = rule_history
        self.evidence = evidence or Evidence()
        self.retired: tuple[Interval, ...] = ()
        self.steady_phase = 0
        self.steady_since = FOREVER
        self._quiet_value = NO_VALUE
        # A second and the state in it, so that an endless undecided stretch is not read again.
        self._anchor: tuple[int, int] | None = None

    @abstractmethod
    def apply(self, event: Any) -> int: ...

    @staticmethod
    @abstractmethod
    def choose(old: int, new: int) -> int:
        """Which of two values for one second stands."""

    def flush(self) -> int:
        """Turn what has been gathered so far into evidence. Answers as `apply` does."""
        return UNCHANGED

    def covered(self) -> int:
        """The end of the last second that an event spoke for."""
        return self.evidence.end

    def provisional_from(self, now: int) -> int:
        """The first second whose verdict the next event in order may still change."""
        return FOREVER

    def next_closing(self, now: int) -> int:
        """When the clock alone could next move `provisional_from`."""
        return FOREVER

    def reads_silence(self) -> bool:
        return False

    def tail(self, observation: Observation) -> tuple[int, int]:
        """How far the verdicts reach, blind stretches aside, and the last of them."""
        return self.evidence.end, self.evidence.value

    def _speaks_until(self, run: Span) -> int:
        return run[1]

    def _silence(self, run: Span, until: int | None, observation: Observation) -> list[Span]:
        """The verdicts on the gap from `run` to the next one, or to None after the last."""
        return []

    def adopt(self, rule_history: RuleHistory) -> None:
        self.rule_history = rule_history
        self.invalidate(0)

    def set_retired(self, retired: tuple[Interval, ...]) -> int:
        """The stream ends where one of these starts. Evidence after it begins it anew."""
        differing = set(retired) ^ set(self.retired)
        self.retired = retired
        return self.invalidate(min(differing)[0]) if differing else UNCHANGED

    def is_retired(self) -> bool:
        return bool(self.retired) and self.evidence.end <= self.retired[-1][1]

    def invalidate(self, second: int) -> int:
        """Note that verdicts from `second` on may have changed."""
        self.steady_phase = self._quiet_value = NO_VALUE
        self.steady_since = FOREVER
        if self._anchor and second - self.rule_history.lookback[self.type] <= self._anchor[0]:
            self._anchor = None
        return second

    def record(self, start: int, end: int, value: int) -> int:
        evidence = self.evidence
        if value == self._quiet_value != NO_VALUE:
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
            # The silence before the event is read anew, now that it has another end.
            start = min(start, last_end if start >= last_end > 0 else self._run_before(start))
        return self.invalidate(start)

    def condensed(self, runs: Iterable[Span]) -> list[Span]:
        """Fewer runs with the same verdicts, for time that no event can reach any more."""
        joined: list[Span] = []
        for run in runs:
            if joined and self._bridges(joined[-1], run):
                joined[-1] = (joined[-1][0], *run[1:])
            else:
                joined.append(run)
        return joined

    def _bridges(self, run: Span, following: Span) -> bool:
        """Whether the two have one verdict, and the gap between them takes it too."""
        if (run[2] ^ following[2]) & VERDICT:
            return False
        bridge = self.rule_history.timing_at(self.type, run[1] - 1).bridge
        return following[0] - self._speaks_until(run) <= bridge

    def phases(self, start: int, end: int, observation: Observation) -> list[Span]:
        """Runs that cover at least the period's active seconds."""
        if start >= self.steady_since:
            until, verdict = self.tail(observation)
            if verdict == self.steady_phase & VERDICT and until > self.steady_since:
                forget = self.rule_history.timing_at(self.type, until - 1).forget
                return [
                    (self.steady_since, until, self.steady_phase),
                    (until, until + forget, IDLE),
                ]
        phases = []
        for born, ended in subtract([(0, FOREVER)], self.retired):
            if born < end and ended > start:
                life = self._phases_in_life(
                    max(start, born), min(end, ended), (born, ended), observation
                )
                phases += [(low, min(high, ended), phase) for low, high, phase in life]
        return phases

    def update_steadiness(self, phases: list[Span], observation: Observation) -> None:
        """Learn from phases that reach to the end of the evidence whether the stream is steady."""
        self.invalidate(FOREVER)
        if len(phases) < 2 or self.is_retired():
            return
        start, end, phase = phases[-2]
        born = self.retired[-1][1] if self.retired else 0
        anchor = start - self.rule_history.lookback[self.type] - 1
        for low, _, earlier in reversed(phases):
            if born <= low <= anchor and earlier != IDLE:
                self._anchor = (anchor, earlier & DOWN)
                break
        # `tail` knows nothing of blind stretches, so it is trusted only once they are past.
        listening_since = (
            observation.listening_since() if self.needs_listening and self.reads_silence() else 0
        )
        if is_pending(phase) or listening_since > observation.watermark:
            return
        if self.tail(observation) == (end, phase & VERDICT):
            self.steady_phase, self.steady_since = phase, start
            last = self.evidence
            if max(start, listening_since) < last.end and last.value & VERDICT == phase & VERDICT:
                self._quiet_value = last.value

    def report_next_event(self) -> None:
        self._quiet_value = NO_VALUE

    def _run_before(self, second: int) -> int:
        start, end, _ = self.evidence.around(second, second)[0]
        return min(end, second) if start < second else second

    def _phases_in_life(
        self, start: int, end: int, life: Interval, observation: Observation
    ) -> list[Span]:
        """Read back from `start` until some run shows what state the stream was in."""
        lookback = self.rule_history.lookback[self.type]
        timing_at = partial(self.rule_history.timing_at, self.type)
        anchor = self._anchor if self._anchor and life[0] <= self._anchor[0] <= start else None
        distance = 2 * lookback
        while True:
            since = start - distance
            if anchor and since <= anchor[0]:
                verdicts, _ = self._verdicts(anchor[0], end + lookback, life, observation)
                phases = hysteresis(verdicts, timing_at, anchor[1], anchor[0])
                # What ended before the anchor's own run was not judged.
                return phases[_last_starting_by(phases, anchor[0]) :]
            verdicts, from_birth = self._verdicts(since, end + lookback, life, observation)
            if from_birth or not verdicts:
                return hysteresis(verdicts, timing_at, 0, -1)
            low, high, verdict = verdicts[0]
            state = UNSURE if high - low < lookback else DOWN if verdict == BAD else 0
            phases = hysteresis(verdicts, timing_at, state, low)
            needed = _last_starting_by(phases, start)
            if not phases[needed][2] & UNSURE:
                while needed and not (phases[needed - 1][2] & UNSURE):
                    needed -= 1
                return phases[needed:]
            distance = 4 * max(distance, start - low)

    def _verdicts(
        self, start: int, end: int, life: Interval, observation: Observation
    ) -> tuple[list[Span], bool]:
        """Bridged runs around the period, and whether they are the first of this life."""
        born, ended = life
        runs = self.evidence.around(max(start, born), min(end, ended))
        from_birth = start <= born or not runs or runs[0][0] >= start or runs[0][0] <= born
        if self.retired:
            runs = [
                (max(low, born), min(high, ended), value)
                for low, high, value in runs
                if high > born and low < ended
            ]
        reads_silence = self.reads_silence()
        verdicts: list[Span] = []
        for index, run in enumerate(runs, 1):
            low, high, value = run
            verdict = value & VERDICT
            until = runs[index][0] if index < len(runs) else None
            found = [(low, high, verdict)]
            if until is None:
                if reads_silence and low < end:
                    found += self._silence(run, None, observation)
            elif until > high:
                if self._bridges(run, runs[index]):
                    found = [(low, until, verdict)]
                elif reads_silence:
                    found += self._silence(run, until, observation)
            for low, high, verdict in found:
                high = min(high, ended)
                if verdicts and verdicts[-1][1] == low and verdicts[-1][2] == verdict:
                    verdicts[-1] = (verdicts[-1][0], high, verdict)
                elif low < high:
                    verdicts.append((low, high, verdict))
        return verdicts, from_birth


def _last_starting_by(phases: list[Span], second: int) -> int:
    """The index of the last run with evidence that starts by `second`, or 0."""
    found = 0
    for index, (start, _, phase) in enumerate(phases):
        if start > second:
            break
        if phase != IDLE:
            found = index
    return found
