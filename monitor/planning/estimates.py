"""X.147 Appendix I: the availability ratio and the MTBSO from samples."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from monitor.planning.confidence import Estimate, poisson_rate, proportion
from monitor.planning.ranges import HOUR, check_positive, check_range
from monitor.planning.sampling import (
    MAX_INTERVAL,
    MIN_GAP,
    MIN_INTERVAL,
    MIN_TESTS,
    MTBSO_MULTIPLE,
    TEST_SECONDS,
)

# A fair draw strays further from an even spread than this over the root of its size once in 1,000.
_UNEVEN_LIMIT = 1.95


class Sample(NamedTuple):
    time: int
    ok: bool


@dataclass(frozen=True)
class SampledInterval:
    """One interval: the samples that `passed` before any failed, and the extra one `after` it."""

    start: int
    seconds: int
    passed: int
    after: bool | None = None

    def __post_init__(self) -> None:
        check_positive("an interval's length", self.seconds)
        check_range("the number of samples passed", self.passed, 0, self.samples)

    @property
    def samples(self) -> int:
        return -(-self.seconds // TEST_SECONDS)

    @property
    def is_clean(self) -> bool:
        return self.passed == self.samples


class Mtbso(NamedTuple):
    """I.3's counters A and F, and A / F in seconds."""

    available_seconds: int
    failures: int
    seconds: Estimate


def estimate_availability(samples: Sequence[Sample], confidence: float = 0.95) -> Estimate:
    """I.2."""
    return proportion(sum(sample.ok for sample in samples), len(samples), confidence)


def estimate_mtbso(
    intervals: Sequence[SampledInterval], confidence: float = 0.95, *, corrected: bool = False
) -> Mtbso:
    """I.3. With `corrected`, a failed sample just after a clean interval counts as a failure."""
    available = sum(min(each.seconds, each.passed * TEST_SECONDS) for each in intervals)
    failures = sum(
        corrected and each.after is False if each.is_clean else each.passed > 0
        for each in intervals
    )
    if not available:
        return Mtbso(0, 0, Estimate(None, None, None))
    return Mtbso(available, failures, poisson_rate(failures, available, confidence).inverse())


def can_be_corrected(intervals: Sequence[SampledInterval]) -> bool:
    return all(each.after is not None for each in intervals if each.is_clean)


def warnings_about_tests(samples: Sequence[Sample]) -> Iterator[str]:
    """The rules of I.2 that the tests break."""
    times = sorted(sample.time for sample in samples)
    if len(times) < MIN_TESTS:
        yield f"X.147 I.2 asks for {MIN_TESTS} tests or more, and this sample has {len(times):,}."
    if close := sum(later - time < MIN_GAP for time, later in pairwise(times)):
        yield (
            f"Tests less than 7 h after the one before: {close:,}. One outage can fail both, so "
            "the confidence interval is too narrow (X.147 I.2)."
        )
    if len(times) > 2 and (span := times[-1] - times[0]):
        last = len(times) - 1
        deviation = max(abs((time - times[0]) / span - n / last) for n, time in enumerate(times))
        if deviation > _UNEVEN_LIMIT / math.sqrt(len(times)):
            yield "The tests are bunched, and X.147 I.2 asks for an even spread over the period."


def warnings_about_intervals(
    intervals: Sequence[SampledInterval], expected_mtbso: float | None
) -> Iterator[str]:
    """The rules of I.3 that the intervals break."""
    lengths = [each.seconds for each in intervals]
    if wrong_length := sum(not MIN_INTERVAL <= seconds <= MAX_INTERVAL for seconds in lengths):
        yield f"Intervals outside the 30 min to 3 h that X.147 I.3 allows: {wrong_length:,}."
    ordered = sorted(intervals, key=lambda each: each.start)
    if overlaps := sum(b.start < a.start + a.seconds for a, b in pairwise(ordered)):
        yield f"Intervals that overlap the one before, which X.147 I.3 forbids: {overlaps:,}."
    if expected_mtbso is None:
        yield "Without a failure or an expected MTBSO, the intervals cannot be shown to suffice."
    elif sum(lengths) <= MTBSO_MULTIPLE * expected_mtbso:
        yield (
            f"The intervals add up to {sum(lengths) / HOUR:,.1f} h, and X.147 I.3 asks for more "
            f"than three times the MTBSO: {MTBSO_MULTIPLE * expected_mtbso / HOUR:,.1f} h."
        )
    if not can_be_corrected(intervals) and any(each.after is not None for each in intervals):
        yield "Only some clean intervals have a sample after them, so the bias is not corrected."
