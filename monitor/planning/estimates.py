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

# The 0.1% point of the Kolmogorov-Smirnov test: n uniformly random times differ from an even
# spread by more than this / sqrt(n) in only one of 1,000 schedules.
_UNEVEN_LIMIT = 1.95


class Sample(NamedTuple):
    time: int
    ok: bool


@dataclass(frozen=True)
class SampledInterval:
    """One interval that was tested in consecutive 5-minute samples.

    `passed` counts the samples before the first failed one. `after` is the result of the extra
    sample that follows an interval without a failure.
    """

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
    def all_passed(self) -> bool:
        return self.passed == self.samples


class Mtbso(NamedTuple):
    """The counters A and F of I.3, and the estimate A / F in seconds."""

    available_seconds: int
    failures: int
    seconds: Estimate


def estimate_availability(samples: Sequence[Sample], confidence: float = 0.95) -> Estimate:
    """Estimate the availability ratio as the share of tests that passed (I.2)."""
    return proportion(sum(sample.ok for sample in samples), len(samples), confidence)


def estimate_mtbso(
    intervals: Sequence[SampledInterval], confidence: float = 0.95, *, corrected: bool = False
) -> Mtbso:
    """Estimate the mean time between service outages (I.3).

    With `corrected`, a failed sample directly after an interval without a failure also counts.
    """
    available = sum(min(each.seconds, each.passed * TEST_SECONDS) for each in intervals)
    failures = sum(
        corrected and each.after is False if each.all_passed else each.passed > 0
        for each in intervals
    )
    if not available:
        return Mtbso(0, 0, Estimate(None, None, None))
    return Mtbso(available, failures, poisson_rate(failures, available, confidence).inverse())


def can_be_corrected(intervals: Sequence[SampledInterval]) -> bool:
    return all(each.after is not None for each in intervals if each.all_passed)


def warnings_about_tests(samples: Sequence[Sample]) -> Iterator[str]:
    """Yield a warning for each rule of I.2 that the tests break."""
    times = sorted(sample.time for sample in samples)
    if len(times) < MIN_TESTS:
        yield f"X.147 I.2 requires {MIN_TESTS} tests or more, and this sample has {len(times):,}."
    if close := sum(later - time < MIN_GAP for time, later in pairwise(times)):
        yield (
            f"Tests that start less than 7 h after the previous test: {close:,}. One outage can "
            "make both fail, so the confidence interval is too narrow (X.147 I.2)."
        )
    if len(times) > 2 and (span := times[-1] - times[0]):
        last = len(times) - 1
        deviation = max(abs((time - times[0]) / span - n / last) for n, time in enumerate(times))
        if deviation > _UNEVEN_LIMIT / math.sqrt(len(times)):
            yield "The tests are not spread evenly over the period, as X.147 I.2 requires."


def warnings_about_intervals(
    intervals: Sequence[SampledInterval], expected_mtbso: float | None
) -> Iterator[str]:
    """Yield a warning for each rule of I.3 that the intervals break."""
    lengths = [each.seconds for each in intervals]
    if wrong_length := sum(not MIN_INTERVAL <= seconds <= MAX_INTERVAL for seconds in lengths):
        yield (
            "Intervals with a length outside the 30 min to 3 h that X.147 I.3 allows: "
            f"{wrong_length:,}."
        )
    ordered = sorted(intervals, key=lambda each: each.start)
    if overlaps := sum(b.start < a.start + a.seconds for a, b in pairwise(ordered)):
        yield f"Intervals that overlap the previous one, which X.147 I.3 forbids: {overlaps:,}."
    if expected_mtbso is None:
        yield (
            "The total length of the intervals cannot be checked, because no failure was found "
            "and the file has no `expected_mtbso`."
        )
    elif sum(lengths) <= MTBSO_MULTIPLE * expected_mtbso:
        yield (
            f"The intervals add up to {sum(lengths) / HOUR:,.1f} h, and X.147 I.3 requires more "
            f"than three times the MTBSO: {MTBSO_MULTIPLE * expected_mtbso / HOUR:,.1f} h."
        )
    if not can_be_corrected(intervals) and any(each.after is not None for each in intervals):
        yield (
            "The bias is not corrected, because only some of the intervals without a failure have "
            "an `after` sample."
        )
