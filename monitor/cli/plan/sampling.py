"""`plan schedule` and `plan sample` (X.147 Appendix I)."""

import time
from enum import StrEnum
from functools import partial
from pathlib import Path
from random import Random
from typing import Annotated

import typer

from monitor.cli.input_options import config_for_files, tell
from monitor.cli.plan.data import Data, with_data
from monitor.cli.plan.values import (
    Confidence,
    Format,
    confidence_of,
    option,
    parsed,
    print_sheet,
    print_text,
    span,
    whole,
)
from monitor.core.errors import UsageError
from monitor.core.times import YEAR
from monitor.planning.ranges import check_range
from monitor.reports.periods import parse_moment


class ScheduleFormat(StrEnum):
    table = "table"
    json = "json"
    html = "html"
    yaml = "yaml"
    csv = "csv"


class SampleFormat(StrEnum):
    table = "table"
    json = "json"
    html = "html"
    csv = "csv"


def schedule(
    start: Annotated[str, option("--from", "TIME", "The start of the period.")] = "now",
    length: Annotated[str, option("--for", "DURATION", "The length of the period.")] = "183d",
    tests: Annotated[
        str, option("--tests", "N", "The number of availability tests; 0 for none.")
    ] = "300",
    mtbso: Annotated[
        str | None,
        option(
            "--mtbso",
            "DURATION",
            "The expected mean time between service outages. Adds intervals to estimate it.",
        ),
    ] = None,
    interval: Annotated[
        str, option("--interval", "DURATION", "The length of each interval.")
    ] = "3h",
    config: Annotated[
        Path | None,
        option(
            "--config",
            "FILE",
            "Test only in this configuration's service hours, outside maintenance.",
        ),
    ] = None,
    name: Annotated[
        str | None, typer.Option("--name", "--connection", metavar="NAME", help="The link to test.")
    ] = None,
    seed: Annotated[
        str | None, option("--seed", "N", "The random seed. The same seed gives the same times.")
    ] = None,
    form: Annotated[
        ScheduleFormat,
        typer.Option(
            "--format", help="The output format. yaml and csv write a file for `plan sample`."
        ),
    ] = ScheduleFormat.table,
) -> None:
    """Schedule tests for a link that is only sampled."""
    from monitor.config import load_config
    from monitor.studies import sample_table, sampling

    configuration = load_config(config)
    first = parsed(
        "--from", start, partial(parse_moment, zone=configuration.zone, now=int(time.time()))
    )
    seconds, interval_seconds = span("--for", length), span("--interval", interval)
    check_range("the length of --for in years", seconds / YEAR, 0, 100)
    count = whole("--tests", tests)
    expected = None if mtbso is None else span("--mtbso", mtbso)
    if not count and expected is None:
        raise UsageError("with --tests 0 there is nothing to schedule; give --mtbso")
    seed_number = Random().randrange(10**6) if seed is None else whole("--seed", seed)
    drawn = sampling.draw_schedule(
        configuration,
        name,
        (first, first + seconds),
        tests=count,
        expected_mtbso=expected,
        interval_seconds=interval_seconds,
        seed=seed_number,
    )
    if form in (ScheduleFormat.yaml, ScheduleFormat.csv):
        for warning in drawn.warnings:
            tell(f"warning: {warning}")
    if form is ScheduleFormat.yaml:
        print("\n".join(sampling.as_sample_file(drawn)))
    elif form is ScheduleFormat.csv:
        print_text(sample_table.schedule_csv(drawn))
    else:
        print_sheet(sampling.schedule_sheet(drawn), Format(form))


@with_data
def sample(
    data: Data,
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="The results, as a YAML, .csv, .tsv or .xlsx file."),
    ],
    confidence: Confidence = "95%",
    form: Annotated[
        SampleFormat, typer.Option("--format", help="The output format.")
    ] = SampleFormat.table,
) -> None:
    """Estimate availability and MTBSO from sampled tests."""
    from monitor.config.loading import load_plan
    from monitor.config.plans import SampleFile
    from monitor.inputs.files.diagnostics import Diagnostics
    from monitor.studies import sample_table, sampling

    level = confidence_of(confidence)
    if file.suffix.lower() in sample_table.SUFFIXES:
        options = data.read_options(config_for_files(data.config, data.timezone))
        plan = sample_table.read_samples(file, options, Diagnostics(tell))
    else:
        plan = load_plan(file, SampleFile)
    with data.opened() as measured:
        sheet = sampling.sample(plan, file, measured, level)
    if form is SampleFormat.csv:
        for warning in sheet.warnings:
            tell(f"warning: {warning}")
        print_text(sample_table.estimates_csv(sheet.fields))
    else:
        print_sheet(sheet, Format(form))
