"""`plan forecast` and `plan boards` (the failure model)."""

import time
from datetime import tzinfo
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.input_options import config_for_files
from monitor.cli.plan.data import Data, with_data
from monitor.cli.plan.values import (
    Confidence,
    Format,
    FormatOption,
    amount,
    confidence_of,
    option,
    parsed,
    print_sheet,
    span,
    whole,
)
from monitor.core.errors import UsageError
from monitor.core.times import YEAR
from monitor.planning.ranges import HOUR
from monitor.reports.periods import parse_moment


@with_data
def forecast(
    data: Data,
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="FILE", help="A YAML file with the ports by date. See config/examples."
        ),
    ] = None,
    names: Annotated[
        list[str] | None,
        typer.Option(
            "--name",
            "--connection",
            metavar="NAME",
            help="A connection, service or glob. Default: all connections.",
        ),
    ] = None,
    ports: Annotated[
        str | None,
        option("--ports", "N", "The current number of ports. Default: one for each connection."),
    ] = None,
    growth: Annotated[
        str | None, option("--growth", "RATIO", "The yearly growth in the number of ports.")
    ] = None,
    length: Annotated[
        str | None, option("--for", "DURATION", "The length of the forecast. Default: 365d.")
    ] = None,
    until: Annotated[
        str | None, option("--until", "TIME", "The end of the forecast, instead of --for.")
    ] = None,
    since: Annotated[
        str | None,
        option("--since", "TIME", "The start of the objective's period, if it has begun."),
    ] = None,
    target: Annotated[
        str | None,
        option(
            "--availability", "RATIO", "The availability objective. Default: the configured one."
        ),
    ] = None,
    beta: Annotated[
        str | None,
        option(
            "--beta", "RATE", "Failures per port and year, instead of fitting measured outages."
        ),
    ] = None,
    repair: Annotated[
        str | None,
        option("--repair-time", "DURATION", "The mean repair time (1 / mu), for use with --beta."),
    ] = None,
    count: Annotated[
        str | None, option("--failures", "M", "Also give the chance of this number of failures.")
    ] = None,
    confidence: Confidence = "95%",
    form: FormatOption = Format.table,
) -> None:
    """Forecast outages and breaches of an objective."""
    from monitor.config.loading import load_plan
    from monitor.config.parsing.values import parse_ratio
    from monitor.config.plans import ForecastFile, parse_growth
    from monitor.studies import failures

    plan = load_plan(file, ForecastFile) if file else ForecastFile()
    level = confidence_of(confidence)
    if (beta is None) != (repair is None) or (beta is not None and data.is_given):
        raise UsageError(
            "give both --beta and --repair-time, or give neither and use --store or --events"
        )
    if length is not None and until is not None:
        raise UsageError("--for and --until both set the end of the forecast; use only one of them")
    now = int(time.time())

    def options_in(zone: tzinfo) -> failures.ForecastOptions:
        moment = partial(parse_moment, zone=zone, now=now)
        return failures.ForecastOptions(
            level,
            seconds=YEAR if length is None else span("--for", length),
            until=None if until is None else parsed("--until", until, moment),
            since=None if since is None else parsed("--since", since, moment),
            ports=None if ports is None else whole("--ports", ports, 1),
            growth=None if growth is None else parsed("--growth", growth, parse_growth),
            availability=None if target is None else parsed("--availability", target, parse_ratio),
            failures=None if count is None else whole("--failures", count),
        )

    if beta is not None and repair is not None:
        rate, hours = amount("--beta", beta), span("--repair-time", repair) / HOUR
        config = config_for_files(data.config, data.timezone)
        options = options_in(config.zone)
        sheet = failures.stated_forecast(plan, options, names or [], config, rate, hours, now)
        if data.start or data.end or data.month or data.last:
            sheet.warnings.append(
                "--from, --to, --month and --last choose measured outages, and do nothing with "
                "--beta. The forecast starts now, and --for or --until sets its end."
            )
    else:
        with data.opened() as measured:
            options = options_in(measured.dataset.config.zone)
            sheet = failures.fitted_forecast(plan, options, names or [], measured)
    print_sheet(sheet, form)


def boards(
    lines: Annotated[str, option("--lines", "L", "The number of subscriber lines.")],
    trunks: Annotated[str, option("--trunks", "D", "The number of trunks.")] = "0",
    k: Annotated[
        str | None,
        option(
            "--k", "K", "The factor k. Required for up to 2,000 ports. Otherwise the default is 1."
        ),
    ] = None,
    count: Annotated[
        str | None, option("--failures", "N", "The board failures that were counted.")
    ] = None,
    length: Annotated[
        str, option("--in", "DURATION", "The time in which they were counted.")
    ] = "365d",
    form: FormatOption = Format.table,
) -> None:
    """Show the board failures a year allowed for an exchange."""
    from monitor.studies import boards as study

    line_count, trunk_count = whole("--lines", lines), whole("--trunks", trunks)
    factor = None if k is None else amount("--k", k, positive=True)
    failures = None if count is None else whole("--failures", count)
    sheet = study.boards(line_count, trunk_count, factor, failures, span("--in", length))
    print_sheet(sheet, form)
