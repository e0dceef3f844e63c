"""`plan schedule` and `plan sample` (X.147 Appendix I)."""

import time
from collections.abc import Callable, Iterator, Sequence
from enum import StrEnum
from functools import partial
from pathlib import Path
from random import Random
from typing import TYPE_CHECKING, Annotated, TypeAlias

import typer

from monitor.cli.plan.data import Data, with_data
from monitor.cli.plan.sheet import Sheet, availability, estimate_headings, estimated
from monitor.cli.plan.values import (
    Confidence,
    File,
    Format,
    FormatOption,
    confidence_of,
    option,
    parsed,
    span,
    whole,
)
from monitor.core.errors import UsageError
from monitor.core.intervals import subtract
from monitor.core.times import YEAR, format_time
from monitor.planning import sampling
from monitor.planning.ranges import HOUR, check_range
from monitor.reports.periods import parse_moment
from monitor.reports.render.wording import counted, duration

if TYPE_CHECKING:
    from monitor.config.plans import SampleFile
    from monitor.planning.estimates import Sample, Watched

# The result of the test at a time, by the measured data; None if they have none.
Lookup: TypeAlias = Callable[[int], bool | None]


class ScheduleFormat(StrEnum):
    table = "table"
    json = "json"
    yaml = "yaml"


def schedule(
    start: Annotated[str, option("--from", "TIME", "When the period starts.")] = "now",
    length: Annotated[str, option("--for", "DURATION", "Its length.")] = "183d",
    tests: Annotated[
        str, option("--tests", "N", "For the availability ratio; 0 for none.")
    ] = "300",
    mtbso: Annotated[
        str | None, option("--mtbso", "DURATION", "The MTBSO expected; adds intervals for it.")
    ] = None,
    interval: Annotated[str, option("--interval", "DURATION", "An interval's length.")] = "3h",
    config: Annotated[
        Path | None, option("--config", "FILE", "Keep to its service hours and maintenance.")
    ] = None,
    name: Annotated[
        str | None, typer.Option("--name", "--connection", metavar="NAME", help="The link to test.")
    ] = None,
    seed: Annotated[str | None, option("--seed", "N", "To draw the same times again.")] = None,
    form: Annotated[
        ScheduleFormat, typer.Option("--format", help="yaml is a file for `plan sample`.")
    ] = ScheduleFormat.table,
) -> None:
    """When to test a link that is sampled instead of watched."""
    from monitor.config import load_config

    loaded = load_config(config)
    first = parsed("--from", start, partial(parse_moment, zone=loaded.zone, now=int(time.time())))
    seconds, each = span("--for", length), span("--interval", interval)
    check_range("--for, in years,", seconds / YEAR, 0, 100)
    count = whole("--tests", tests)
    expected = None if mtbso is None else span("--mtbso", mtbso)
    if not count and expected is None:
        raise UsageError("with --tests 0 there is nothing to schedule; give --mtbso")
    drawn = Random().randrange(10**6) if seed is None else whole("--seed", seed)
    random, last = Random(drawn), first + seconds
    excluded = loaded.exclusions().calendar_for(name or "").intervals(first, last)
    service = subtract([(first, last)], excluded)
    times = sampling.schedule_tests(service, count, random) if count else []
    starts = sampling.schedule_intervals(service, expected, each, random) if expected else []
    if form is ScheduleFormat.yaml:
        print("\n".join(_as_sample_file(name, expected, times, starts, each)))
        return
    sheet = Sheet(
        f"X.147 Appendix I: tests from {format_time(first)} to {format_time(last)}",
        seed=drawn,
        tests=list(map(format_time, times)),
        intervals=[{"start": format_time(second), "seconds": each} for second in starts],
    )
    if times:
        sheet.say(f"{counted(count, 'test')} of 5 minutes, at least 7 h apart (I.2):")
        sheet.say(" ".join(map(format_time, times)))
    if starts:
        sheet.say(
            f"{counted(len(starts), 'interval')} of {duration(each)}, tested in 5-minute samples "
            "until one fails; if none does, take one more (I.3):"
        )
        sheet.say(" ".join(map(format_time, starts)))
    sheet.notes.append(
        f"The times are random within the service time; --seed {drawn} repeats them."
    )
    sheet.write(Format(form))


@with_data
def sample(
    data: Data, file: File, confidence: Confidence = "95%", form: FormatOption = Format.table
) -> None:
    """Estimate availability and MTBSO from sampled tests."""
    from monitor.config.loading import load_plan
    from monitor.config.plans import SampleFile

    plan, level = load_plan(file, SampleFile), confidence_of(confidence)
    sheet = Sheet(f"X.147 Appendix I: {file.name}", confidence=level, availability=None, mtbso=None)
    with data.opened() as measured:

        def look_up(second: int) -> bool | None:
            return measured.test_passes(plan.connection, second) if plan.connection else None

        if plan.connection and _has_blanks(plan):
            measured.one(plan.connection)
            # A sampled link is meant to be unknown most of the time.
            measured.warnings.clear()
        samples, intervals = list(_samples(plan, look_up)), list(_intervals(plan, look_up))
        sheet.cite(measured)
    if not samples and not intervals:
        raise UsageError(
            f"{file}: no test has a result; fill in `ok` and `passed`, or name a `connection` "
            "that was measured at those times"
        )
    if blank := len(plan.tests) + len(plan.intervals) - len(samples) - len(intervals):
        sheet.warnings.append(f"Tests and intervals left out for want of a result: {blank:,}.")
    rows = _availability(sheet, samples, level) if samples else []
    rows += _mtbso(sheet, intervals, plan.expected_mtbso, level) if intervals else []
    sheet.table(estimate_headings("", level), rows)
    sheet.write(form)


def _as_sample_file(
    name: str | None, mtbso: int | None, tests: Sequence[int], starts: Sequence[int], seconds: int
) -> Iterator[str]:
    import yaml

    from monitor.config.parsing.values import format_duration

    if name:
        yield yaml.safe_dump({"connection": name}).rstrip()
    if tests:
        yield "tests:  # ok: true or false"
        yield from (f'  - {{time: "{format_time(each)}", ok: null}}' for each in tests)
    if mtbso:
        yield f"expected_mtbso: {format_duration(mtbso)}"
        yield "intervals:  # passed: the samples before any failed; after: ok of the extra one"
        rest = f"length: {format_duration(seconds)}, passed: null, after: null"
        yield from (f'  - {{start: "{format_time(each)}", {rest}}}' for each in starts)


def _has_blanks(plan: "SampleFile") -> bool:
    return any(test.get("ok") is None and "sent" not in test for test in plan.tests) or any(
        interval.get("passed") is None for interval in plan.intervals
    )


def _samples(plan: "SampleFile", look_up: Lookup) -> Iterator["Sample"]:
    from monitor.planning.estimates import Sample

    for test in plan.tests:
        ok = test.get("ok")
        if "sent" in test:
            counts = test["sent"], test["received"], test.get("errored", 0), test.get("extra", 0)
            ok = sampling.passes(*counts, excess=test.get("class") == "eir")
        ok = look_up(test["time"]) if ok is None else ok
        if ok is not None:
            yield Sample(test["time"], ok)


def _intervals(plan: "SampleFile", look_up: Lookup) -> Iterator["Watched"]:
    from monitor.planning.estimates import Watched

    for keys in plan.intervals:
        start, seconds, passed = keys["start"], keys["length"], keys.get("passed")
        if passed is not None:
            yield Watched(start, seconds, passed, keys.get("after"))
            continue
        times = range(start, start + seconds, sampling.TEST_SECONDS)
        results = ((index, look_up(second)) for index, second in enumerate(times))
        passed, result = next(((n, ok) for n, ok in results if not ok), (len(times), True))
        if result is not None:
            yield Watched(start, seconds, passed, look_up(start + seconds) if result else None)


def _availability(sheet: Sheet, samples: Sequence["Sample"], level: float) -> list[list[str]]:
    from monitor.planning import estimates

    ratio, passed = estimates.estimate_availability(samples, level), sum(ok for _, ok in samples)
    sheet.fields["availability"] = {"tests": len(samples), "passed": passed, **ratio._asdict()}
    sheet.say(f"{passed:,} of {counted(len(samples), 'test')} passed (I.2).")
    sheet.warnings += estimates.faults_of_tests(samples)
    if passed == len(samples):
        sheet.notes.append(f"No test failed, which shows no more than {availability(ratio.low)}.")
    return [estimated("Availability ratio", ratio, availability)]


def _mtbso(
    sheet: Sheet, intervals: Sequence["Watched"], expected: int | None, level: float
) -> list[list[str]]:
    from monitor.planning import estimates

    plain = best = estimates.estimate_mtbso(intervals, level)
    rows = [estimated("MTBSO, hours", plain.seconds.scaled(1 / HOUR))]
    fields = {"failures": plain.failures, "seconds": plain.seconds._asdict(), "corrected": None}
    if estimates.can_be_corrected(intervals):
        best = estimates.estimate_mtbso(intervals, level, corrected=True)
        rows.append(estimated("MTBSO without the bias, hours", best.seconds.scaled(1 / HOUR)))
        fields["corrected"] = {"failures": best.failures, "seconds": best.seconds._asdict()}
    else:
        sheet.notes.append(
            "The MTBSO runs high unless each clean interval has a sample `after` it."
        )
    available = plain.available_seconds
    sheet.fields["mtbso"] = {"intervals": len(intervals), "available_seconds": available, **fields}
    sheet.say(
        f"{counted(len(intervals), 'interval')} saw {duration(available)} of available time and "
        f"{counted(plain.failures, 'failure')} (I.3)."
    )
    sheet.warnings += estimates.faults_of_intervals(intervals, expected or best.seconds.value)
    return rows
