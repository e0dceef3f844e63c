"""`plan schedule` and `plan sample` (X.147 Appendix I)."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from random import Random
from typing import NamedTuple, TypeAlias

import yaml

from monitor.config import Config
from monitor.config.parsing.values import format_duration
from monitor.config.plans import SampleFile
from monitor.core.errors import UsageError
from monitor.core.intervals import Interval, subtract
from monitor.core.times import format_time
from monitor.planning import estimates, sampling
from monitor.planning.estimates import Sample, SampledInterval
from monitor.planning.ranges import HOUR
from monitor.reports.render.wording import counted, duration
from monitor.studies.measured import Measured
from monitor.studies.sheet import (
    Sheet,
    availability,
    estimate_headings,
    estimated,
)

# Returns whether a test at this time passes according to the measured data, or None without data.
Lookup: TypeAlias = Callable[[int], bool | None]


class Schedule(NamedTuple):
    """The start times of the tests and of the intervals for one link, in epoch seconds."""

    name: str | None
    period: Interval
    seed: int
    tests: Sequence[int]
    expected_mtbso: int | None
    intervals: Sequence[int]
    interval_seconds: int
    warnings: Sequence[str]


def draw_schedule(
    config: Config,
    name: str | None,
    period: Interval,
    *,
    tests: int,
    expected_mtbso: int | None,
    interval_seconds: int,
    seed: int,
) -> Schedule:
    """Draw random start times within the link's service time."""
    random = Random(seed)
    excluded = config.exclusions().calendar_for(name or "").intervals(*period)
    service = subtract([period], excluded)
    times = sampling.schedule_tests(service, tests, random) if tests else []
    starts = (
        sampling.schedule_intervals(service, expected_mtbso, interval_seconds, random)
        if expected_mtbso
        else []
    )
    warnings = []
    is_listed = not name or name in config.services or config.layers_for(name)
    if not is_listed and name not in config.connections and (config.connections or config.services):
        warnings.append(f"{name} is not in the configuration, so only its defaults apply.")
    return Schedule(name, period, seed, times, expected_mtbso, starts, interval_seconds, warnings)


def schedule_sheet(schedule: Schedule) -> Sheet:
    first, last = schedule.period
    times, starts, seconds = schedule.tests, schedule.intervals, schedule.interval_seconds
    sheet = Sheet(
        f"X.147 Appendix I: tests from {format_time(first)} to {format_time(last)}",
        seed=schedule.seed,
        tests=list(map(format_time, times)),
        intervals=[{"start": format_time(second), "seconds": seconds} for second in starts],
    )
    sheet.warnings += schedule.warnings
    if times:
        sheet.paragraph(f"{counted(len(times), 'test')} of 5 minutes, at least 7 h apart (I.2):")
        sheet.paragraph(" ".join(map(format_time, times)))
    if starts:
        sheet.paragraph(
            f"{counted(len(starts), 'interval')} of {duration(seconds)}. Test each in 5-minute "
            "samples until a sample fails. If none fails, take one more sample (I.3):"
        )
        sheet.paragraph(" ".join(map(format_time, starts)))
    sheet.notes.append(
        "The times are random within the service time. To get the same times again, use --seed "
        f"{schedule.seed}."
    )
    return sheet


def as_sample_file(schedule: Schedule) -> Iterator[str]:
    """Yield the lines of a file for `plan sample`, with the results left empty."""
    name, _, _, tests, mtbso, starts, seconds, _ = schedule
    if name:
        yield yaml.safe_dump({"connection": name}).rstrip()
    if tests:
        yield "tests:  # ok: true or false"
        yield from (f'  - {{time: "{format_time(each)}", ok: null}}' for each in tests)
    if mtbso:
        yield f"expected_mtbso: {format_duration(mtbso)}"
        yield (
            "intervals:  # passed: samples before the first failure; after: did the extra one pass?"
        )
        rest = f"length: {format_duration(seconds)}, passed: null, after: null"
        yield from (f'  - {{start: "{format_time(each)}", {rest}}}' for each in starts)


def sample(plan: SampleFile, file: Path, measured: Measured, confidence: float) -> Sheet:
    """Estimate availability and MTBSO from sampled tests, with intervals at this `confidence`."""
    sheet = Sheet(
        f"X.147 Appendix I: {file.name}", confidence=confidence, availability=None, mtbso=None
    )

    def look_up(second: int) -> bool | None:
        return measured.test_passes(plan.connection, second) if plan.connection else None

    if plan.connection and _has_missing_results(plan):
        measured.one(plan.connection)
        # Low coverage is normal for a sampled link, so do not warn about it.
        measured.warnings.clear()
    samples, intervals = list(_samples(plan, look_up)), list(_intervals(plan, look_up))
    sheet.add_measurement_details(measured)
    if not samples and not intervals:
        raise UsageError(
            f"{file}: no test has a result; fill in `ok` and `passed`, or name a `connection` "
            "that was measured at those times"
        )
    if blank := len(plan.tests) + len(plan.intervals) - len(samples) - len(intervals):
        sheet.warnings.append(
            f"Tests and intervals left out because they have no result: {blank:,}."
        )
    rows = _add_availability(sheet, samples, confidence) if samples else []
    rows += _add_mtbso(sheet, intervals, plan.expected_mtbso, confidence) if intervals else []
    sheet.table(estimate_headings("", confidence), rows)
    return sheet


def _has_missing_results(plan: SampleFile) -> bool:
    return any(test.get("ok") is None and "sent" not in test for test in plan.tests) or any(
        interval.get("passed") is None for interval in plan.intervals
    )


def _samples(plan: SampleFile, look_up: Lookup) -> Iterator[Sample]:
    for test in plan.tests:
        ok = test.get("ok")
        if "sent" in test:
            counts = test["sent"], test["received"], test.get("errored", 0), test.get("extra", 0)
            ok = sampling.passes(*counts, excess=test.get("class") == "eir")
        ok = look_up(test["time"]) if ok is None else ok
        if ok is not None:
            yield Sample(test["time"], ok)


def _intervals(plan: SampleFile, look_up: Lookup) -> Iterator[SampledInterval]:
    for keys in plan.intervals:
        start, seconds, passed = keys["start"], keys["length"], keys.get("passed")
        if passed is not None:
            yield SampledInterval(start, seconds, passed, keys.get("after"))
            continue
        times = range(start, start + seconds, sampling.TEST_SECONDS)
        results = ((index, look_up(second)) for index, second in enumerate(times))
        passed, result = next(((n, ok) for n, ok in results if not ok), (len(times), True))
        if result is not None:
            yield SampledInterval(
                start, seconds, passed, look_up(start + seconds) if result else None
            )


def _add_availability(
    sheet: Sheet, samples: Sequence[Sample], confidence: float
) -> list[list[str]]:
    ratio, passed = (
        estimates.estimate_availability(samples, confidence),
        sum(ok for _, ok in samples),
    )
    sheet.fields["availability"] = {"tests": len(samples), "passed": passed, **ratio._asdict()}
    sheet.paragraph(f"{passed:,} of {counted(len(samples), 'test')} passed (I.2).")
    sheet.warnings += estimates.warnings_about_tests(samples)
    if passed == len(samples):
        sheet.notes.append(
            "No test failed, but that only shows an availability of at least "
            f"{availability(ratio.low)}."
        )
    return [estimated("Availability ratio", ratio, availability)]


def _add_mtbso(
    sheet: Sheet, intervals: Sequence[SampledInterval], expected: int | None, confidence: float
) -> list[list[str]]:
    uncorrected = best = estimates.estimate_mtbso(intervals, confidence)
    rows = [estimated("MTBSO, hours", uncorrected.seconds.scaled(1 / HOUR))]
    fields = {
        "failures": uncorrected.failures,
        "seconds": uncorrected.seconds._asdict(),
        "corrected": None,
    }
    if estimates.can_be_corrected(intervals):
        best = estimates.estimate_mtbso(intervals, confidence, corrected=True)
        rows.append(estimated("MTBSO without the bias, hours", best.seconds.scaled(1 / HOUR)))
        fields["corrected"] = {"failures": best.failures, "seconds": best.seconds._asdict()}
    else:
        sheet.notes.append(
            "The MTBSO estimate is biased upward. To correct it, add an `after` sample to each "
            "interval without a failure."
        )
    available = uncorrected.available_seconds
    sheet.fields["mtbso"] = {"intervals": len(intervals), "available_seconds": available, **fields}
    sheet.paragraph(
        f"{counted(len(intervals), 'interval')} had {duration(available)} of available time and "
        f"{counted(uncorrected.failures, 'failure')} (I.3)."
    )
    sheet.warnings += estimates.warnings_about_intervals(intervals, expected or best.seconds.value)
    return rows
