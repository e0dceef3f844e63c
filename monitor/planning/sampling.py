"""X.147 Appendix I: test times for a link without continuous monitoring, and a test's result."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from random import Random

from monitor.core.intervals import Interval, length
from monitor.core.rules import MAX_EFR, MAX_RFER, FramesRules
from monitor.core.times import DAY
from monitor.planning.ranges import HOUR, OutOfRangeError, check_positive, check_range

TEST_SECONDS = 300
MIN_TESTS = 300
MIN_GAP = 7 * HOUR
MIN_INTERVAL, MAX_INTERVAL = 1800, 3 * HOUR
# The intervals together must be longer than this many times the expected MTBSO.
MTBSO_MULTIPLE = 3
_MAX_STARTS = 100_000


def passes(
    sent: int, received: int, errored: int = 0, extra: int = 0, *, excess: bool = False
) -> bool:
    """Return whether the minimal test of I.1 passes, by the thresholds of Table A.1.

    `excess` selects the loss threshold for a circuit without a committed information rate.
    """
    check_positive("the number of frames sent", sent)
    for name, count in (("received", received), ("errored", errored), ("extra", extra)):
        check_range(f"the number of frames {name}", count)
    limits = FramesRules()
    return (
        sent - received <= sent * (limits.flr_eir if excess else limits.flr)
        and errored <= received * MAX_RFER
        and extra <= TEST_SECONDS * MAX_EFR
    )


def schedule_tests(service: Sequence[Interval], tests: int, random: Random) -> list[int]:
    """Return the start time of each test, within the scheduled service time (I.2)."""
    check_range("the number of tests", tests, MIN_TESTS, _MAX_STARTS)
    return _spread(service, tests, TEST_SECONDS, MIN_GAP, random, "tests 7 h apart")


def schedule_intervals(
    service: Sequence[Interval], expected_mtbso: int, seconds: int, random: Random
) -> list[int]:
    """Return the start time of each interval (I.3).

    Each interval is followed by time for the extra sample that corrects the bias.
    """
    check_positive("the expected MTBSO", expected_mtbso)
    check_range("an interval's length in seconds", seconds, MIN_INTERVAL, MAX_INTERVAL)
    if seconds % TEST_SECONDS:
        raise OutOfRangeError(
            f"an interval of {seconds:,} s is not a multiple of 5 minutes; round it"
        )
    count = MTBSO_MULTIPLE * expected_mtbso // seconds + 1
    check_range("the number of intervals that this MTBSO needs", count, 1, _MAX_STARTS)
    occupied = seconds + TEST_SECONDS
    return _spread(service, count, occupied, occupied, random, "intervals")


def _spread(
    service: Sequence[Interval], count: int, seconds: int, gap: int, random: Random, what: str
) -> list[int]:
    """Return `count` random start times, on whole minutes and at least `gap` seconds apart.

    The times are random because a fixed step could always test the same hours of the day.
    """
    windows = [(-(-start // 60), (end - seconds) // 60 + 1) for start, end in service]
    windows = [window for window in windows if window[0] < window[1]]
    step = gap // 60
    slack = length(windows) - 1 - (count - 1) * step
    if slack < 0:
        raise OutOfRangeError(
            f"{count:,} {what} need {count * gap / DAY:,.1f} days of service time, and the period "
            f"has only {length(windows) * 60 / DAY:,.1f} in which they can start; give a longer "
            "period"
        )
    before = list(accumulate((end - start for start, end in windows), initial=0))
    starts = []
    for index, offset in enumerate(sorted(random.randint(0, slack) for _ in range(count))):
        minute = offset + index * step
        window = bisect_right(before, minute) - 1
        starts.append(60 * (windows[window][0] + minute - before[window]))
    return starts
