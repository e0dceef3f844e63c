"""Streams whose events carry counts, which are summed and evaluated per window (X.147 Annex A)."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import TypeAlias

from monitor.core.events import Calls, Frames
from monitor.core.intervals import Interval, length
from monitor.core.observation import Arrival
from monitor.core.rule_history import RuleHistory
from monitor.core.streams.evidence import NO_VALUE, Evidence
from monitor.core.streams.hysteresis import BAD, GOOD
from monitor.core.streams.stream import IGNORED, UNCHANGED, Stream
from monitor.core.timeline import Span
from monitor.core.times import FOREVER

# For `frames`: sent, received, errored and extra frames. For `calls`: attempts, failed set-ups,
# disconnects and call seconds. Both types use the `frames` names in `Window`.
Counts: TypeAlias = tuple[float, float, float, float]
# The last values of the running counters of sent, received, errored and extra frames.
Totals: TypeAlias = tuple[int, int, int | None, int | None]

_WRAP = 2**32


def _exceeds(part: float, whole: float, limit: Fraction | None) -> bool:
    """Return whether part / whole > limit, without rounding. Return False if `whole` is 0."""
    if part <= 0 or whole <= 0 or limit is None:
        return False
    return part * limit.denominator > limit.numerator * whole


class Window:
    """The summed counts of one window, and the seconds that those counts cover.

    An event's interval belongs to the window that contains its last second.
    """

    # Separate slots are faster than a list: with many connections, each extra object is a cache
    # miss.
    __slots__ = (
        "_earlier",
        "_since",
        "end",
        "errored",
        "evaluated",
        "extra",
        "received",
        "sent",
        "until",
    )

    def __init__(self, end: int, sums: Counts = (0, 0, 0, 0)) -> None:
        self.end = end
        self.sent, self.received, self.errored, self.extra = sums
        self._earlier: tuple[Interval, ...] = ()
        self._since = self.until = 0
        self.evaluated = False

    @property
    def sums(self) -> Counts:
        return self.sent, self.received, self.errored, self.extra

    @property
    def cover(self) -> tuple[Interval, ...]:
        return (*self._earlier, (self._since, self.until)) if self.until else ()

    def add_cover(self, start: int, end: int) -> None:
        if start != self.until:
            self._earlier, self._since = self.cover, start
        self.until = end


class CountStream(Stream):
    """A stream that evaluates its counts per window.

    A window is evaluated when it is complete, when a later window begins, or when a reader needs
    it. It is evaluated again if it then gets more counts.
    """

    __slots__ = ("_current_window", "covered_until", "last_time", "windows")
    has_windows = True

    def __init__(self, rule_history: RuleHistory, evidence: Evidence | None = None) -> None:
        super().__init__(rule_history, evidence)
        self.last_time: float = -1
        self.covered_until = 0
        # The windows that can still get counts, keyed by their end. There is only one, unless
        # intervals overlap.
        self.windows: dict[int, Window] = {}
        self._current_window: Window | None = None

    @abstractmethod
    def _evaluate(self, window: Window) -> int: ...

    @staticmethod
    def choose(old: int, new: int) -> int:
        return new

    def flush(self) -> int:
        changed = UNCHANGED
        for window in self.windows.values():
            if not window.evaluated:
                changed = min(changed, self._write(window))
        return changed

    def cut(self, second: int) -> list[Span]:
        if self.covered() > second:
            self.flush()
            self.windows, self._current_window = {}, None
            removed = super().cut(second)
            # Continue after the evidence that is left, so that a backlog can still be applied.
            self.covered_until = self.evidence.end
            self.last_time = self.covered_until - 1
            return removed
        return []

    def put_back(self, runs: Iterable[Span]) -> None:
        self.flush()
        self.windows, self._current_window = {}, None
        super().put_back(runs)
        self.covered_until = max(self.covered_until, self.evidence.end)
        self.last_time = max(self.last_time, self.covered_until - 1)

    def add_history(self, runs: Sequence[Span]) -> int:
        changed = min(self.flush(), super().add_history(runs))
        self.covered_until = max(self.covered_until, self.evidence.end)
        return changed

    def covered(self) -> int:
        return max(self.covered_until, int(self.last_time))

    def provisional_from(self, now: int) -> int:
        for window in self.windows.values():
            if 0 < window.until == self.covered_until < window.end:
                start = window.cover[0][0]
                # The window has ended and the sender's intervals are longer than a window, so no
                # more counts will arrive for it.
                if now > window.end > start + 2 * self.rule_history.current.frames.window:
                    break
                # A gap before the window is bridged only while the two verdicts agree.
                after_gap = self.evidence.start >= start
                return start - self.rule_history.timing[self.type].bridge if after_gap else start
        return FOREVER

    def next_closing(self, now: int) -> int:
        return min((end + 1 for end in self.windows if end >= now), default=FOREVER)

    def adopt(self, rule_history: RuleHistory) -> None:
        # Counts collected under the old rules keep the verdict that `flush` gave them.
        if rule_history.current.frames != self.rule_history.current.frames:
            self.windows.clear()
            self._current_window = None
        super().adopt(rule_history)

    def _count(
        self, start: int, end: int, sent: float, received: float, errored: float, extra: float
    ) -> int:
        """Add the counts of one interval to its window. The result is as for `apply`."""
        window, changed = self._current_window, UNCHANGED
        if window is not None and start == window.until < end < window.end:
            # The usual case: the interval follows the previous one, and the window stays open.
            window.until = self.covered_until = end
            is_complete = False
        else:
            size = self.rule_history.current.frames.window
            last_second = end - 1 if end > start else start
            window_end = last_second - last_second % size + size
            window = self.windows.get(window_end)
            if window is None:
                changed = self._close_windows(start)
                window = self.windows[window_end] = Window(window_end)
            # A second covered twice belongs to the earlier interval.
            start = max(start, self.covered_until)
            is_complete = start < end and (end == window_end or end - start > size)
            if start < end:
                window.add_cover(start, end)
                self._current_window, self.covered_until = window, end
        window.sent += sent
        window.received += received
        window.errored += errored
        window.extra += extra
        window.evaluated = False
        return min(changed, self._write(window)) if is_complete else changed

    def _close_windows(self, second: int) -> int:
        changed = self.flush()
        self.windows = {end: window for end, window in self.windows.items() if end > second}
        return changed

    def _write(self, window: Window) -> int:
        window.evaluated = True
        verdict = self._evaluate(window)
        changed = UNCHANGED
        for start, end in window.cover:
            changed = min(changed, self.record(start, end, verdict))
        return changed


class FramesStream(CountStream):
    """Frame loss, residual errors and extra frames (X.147 Table A.1, Annex D)."""

    __slots__ = ("is_eir", "totals", "totals_time")
    type = "frames"

    def __init__(self, rule_history: RuleHistory, evidence: Evidence | None = None) -> None:
        super().__init__(rule_history, evidence)
        self.is_eir = False
        self.totals: Totals | None = None
        self.totals_time: float = 0

    def apply(self, event: Frames, arrival: Arrival) -> int:
        time: float = event.time  # type: ignore[assignment]
        if time <= self.last_time:
            return IGNORED
        self.last_time = time
        if event.sent is not None and event.received is not None:
            start = int(time)
            end = start + (event.seconds or 1)
            log = self.measurements or self.measurement_log()
            log.add_frames(event, time, end, event.sent, event.received)
            return self._count(start, end, event.sent, event.received, event.errored, event.extra)
        before, since = self.totals, self.totals_time
        after = self.totals = (
            event.sent_total or 0,
            event.received_total or 0,
            event.errored_total,
            event.extra_total,
        )
        self.totals_time = time
        # After a reset or a long gap the difference cannot be trusted, so there is no evidence.
        if before is None or event.reset or time - since > self.rule_history.current.frames.max_gap:
            return UNCHANGED
        sent, received = after[0] - before[0], after[1] - before[1]
        errored = 0 if after[2] is None or before[2] is None else after[2] - before[2]
        extra = 0 if after[3] is None or before[3] is None else after[3] - before[3]
        if sent < 0 or received < 0 or errored < 0 or extra < 0:
            # A counter decreased. Unless a 32-bit wrap explains that, treat it as a reset.
            counts = (sent, received, errored, extra)
            if not all(count >= 0 or self._is_wrap(count, time - since) for count in counts):
                return UNCHANGED
            sent, received, errored, extra = (n + _WRAP if n < 0 else n for n in counts)
        log = self.measurements or self.measurement_log()
        start, end = int(since), int(time)
        log.add_frames(event, since, end + (start == end), sent, received)
        return self._count(start, end, sent, received, errored, extra)

    def cut(self, second: int) -> list[Span]:
        if self.totals_time > second:
            self.totals = None
        return super().cut(second)

    def _is_wrap(self, difference: int, elapsed: float) -> bool:
        rules = self.rule_history.current.frames
        return rules.counter_bits == 32 and 0 <= difference + _WRAP <= rules.max_rate * elapsed

    def _evaluate(self, window: Window) -> int:
        rules = self.rule_history.current.frames
        sent, received, errored, extra = window.sums
        enough = sent >= rules.effective_min_frames
        if _exceeds(errored, received, rules.rfer) or (
            extra > 1 and _exceeds(extra, length(window.cover), rules.efr)
        ):
            return BAD
        if enough and _exceeds(sent - received, sent, rules.flr_eir if self.is_eir else rules.flr):
            # Loss says nothing while the user exceeds the contract (Table A.1, notes 1 and 2).
            rate = rules.eir if self.is_eir else rules.cir
            return NO_VALUE if rate and sent > rate * length(window.cover) else BAD
        return GOOD if enough or (not sent and rules.idle == "good") else NO_VALUE


class CallsStream(CountStream):
    """Set-up failures and premature disconnects of switched circuits (X.147 Table A.1)."""

    __slots__ = ()
    type = "calls"

    def apply(self, event: Calls, arrival: Arrival) -> int:
        time: float = event.time  # type: ignore[assignment]
        if time <= self.last_time:
            return IGNORED
        self.last_time = time
        start = int(time)
        return self._count(
            start,
            start + (event.seconds or 1),
            event.attempts,
            event.setup_errors + event.setup_failures,
            event.disconnects + event.disconnect_stimuli,
            event.call_seconds,
        )

    def _evaluate(self, window: Window) -> int:
        rules = self.rule_history.current.calls
        attempts, failed, disconnects, call_seconds = window.sums
        enough = attempts >= rules.min_attempts
        if (enough and _exceeds(failed, attempts, rules.setup)) or (
            disconnects > 1 and _exceeds(disconnects, call_seconds, rules.disconnect)
        ):
            return BAD
        return GOOD if enough or (call_seconds > 0 and not failed) else NO_VALUE
