"""The loss rule: all seconds of a window are bad if too many of its attempts were lost.

Windows are evaluated when the evidence is read, so the order of the events does not matter.
Hysteresis then treats these seconds like any other bad seconds.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from monitor.core.intervals import Interval, subtract
from monitor.core.rule_history import LossRule
from monitor.core.streams.attempts import IMPAIRED, WITHOUT_COUNTS, counts_in
from monitor.core.streams.hysteresis import BAD, GOOD
from monitor.core.streams.stream import VERDICT
from monitor.core.timeline import Span


def window_verdict(rule: LossRule, answered: int, lost: int) -> int:
    """Return the verdict for the seconds of a window, or 0 if each keeps its own."""
    if lost * rule.limit.denominator > rule.limit.numerator * (answered + lost):
        # One lost reply is not an outage (X.147 C.2), however few attempts the window has.
        return BAD if lost > 1 else 0
    return GOOD if rule.decides_alone else 0


def window_verdicts(
    runs: Sequence[Span], rules: Iterable[LossRule], retired: Sequence[Interval]
) -> list[Span]:
    """Return the windows that have a verdict, in order. It rests only on these runs."""
    counted = [run for run in runs if run[2] > WITHOUT_COUNTS]
    if retired:
        counted = [(*part, run[2]) for run in counted for part in subtract([run[:2]], retired)]
    return [
        (max(start, rule.start), min(end, rule.end), verdict)
        for rule in rules
        for (start, end), (answered, lost) in _sums(counted, rule).items()
        if (verdict := window_verdict(rule, answered, lost))
    ]


def _sums(runs: Iterable[Span], rule: LossRule) -> dict[Interval, list[int]]:
    """The windows that lie within one run are all alike, so they share one entry."""
    sums: dict[Interval, list[int]] = defaultdict(lambda: [0, 0])
    size = rule.window
    for start, end, value in runs:
        start, end = max(start, rule.start), min(end, rule.end)
        answered, lost = counts_in(value)
        while start < end:
            low = start - start % size
            high = end - end % size if start == low and end - start >= size else low + size
            seconds = min(end, low + size) - start
            own = sums[low, high]
            own[0] += answered * seconds
            own[1] += lost * seconds
            start = high
    return sums


def evaluated(runs: Iterable[Span], windows: Sequence[Span]) -> Iterator[Span]:
    """Yield the runs with the verdicts of these windows, and without their counts."""
    index = 0
    for start, end, value in runs:
        value &= WITHOUT_COUNTS
        while start < end:
            while index < len(windows) and windows[index][1] <= start:
                index += 1
            low, high, verdict = windows[index] if index < len(windows) else (end, end, 0)
            if start < low:
                high, verdict = low, 0
            if verdict and value & VERDICT and not value & IMPAIRED:
                own = value & ~VERDICT | (BAD | IMPAIRED if verdict == BAD else GOOD)
            else:
                own = value
            yield start, min(end, high), own
            start = high
