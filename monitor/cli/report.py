"""`availmon report`."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli import report_options as options
from monitor.cli.input_options import tell
from monitor.cli.limit_options import LimitTo
from monitor.core.errors import UsageError
from monitor.core.times import format_time
from monitor.reports.formats import Format

# The default period ends with the last evidence. Tell the user if that is longer ago than this.
_NOTE_AFTER_SECONDS = 600


def command(
    config: Annotated[
        Path | None,
        typer.Option(
            "--config",
            metavar="FILE",
            help="Take exclusions, services and objectives from this file, not from the store. "
            "Its rules are not applied; see `availmon reevaluate`.",
        ),
    ] = None,
    stores: Annotated[
        list[Path] | None,
        typer.Option(
            "--store",
            metavar="DIR",
            help="A store directory. May be repeated. Default: the configuration's store.path.",
        ),
    ] = None,
    start: options.From = None,
    end: options.To = None,
    month: options.Month = None,
    quarter: options.Quarter = None,
    year: options.Year = None,
    last: options.Last = None,
    by: options.By = None,
    names: options.Names = None,
    labels: options.Labels = None,
    form: options.FormatOption = Format.table,
    rows: options.RowsOption = None,
    all_rows: options.AllRows = False,
    fail_on_breach: options.FailOnBreach = False,
    limit_to: LimitTo = None,
) -> None:
    """Report availability from stores, also while the daemon runs.

    Without a period, the report covers all the time for which there is evidence.
    """
    from monitor.config import load_config
    from monitor.reports.datasets.from_stores import open_stores
    from monitor.reports.query import parse_limits
    from monitor.reports.scopes.reports import customer_report, hide_reasons, scope_of

    request = options.report_request(
        start=start,
        end=end,
        month=month,
        quarter=quarter,
        year=year,
        last=last,
        by=by,
        names=names,
        labels=labels,
        form=form,
        rows=rows,
        all_rows=all_rows,
        fail_on_breach=fail_on_breach,
    )
    loaded = load_config(config)
    directories = stores or [loaded.store.path]
    accounting = loaded if config else None
    if limits := parse_limits(limit_to or ()):
        if len(directories) > 1:
            raise UsageError("--limit-to works with one store; give only one --store")
        request = replace(request, query=request.query.limited(limits))
    with open_stores(directories, accounting, int(time.time()), request.query.needed) as dataset:
        if scope := scope_of(limits, dataset) if limits else None:
            hide_reasons(dataset, scope)
        report = request.build(dataset)
    if scope:
        report = customer_report(report, scope)
    for note in report.notes:
        tell(note)
    is_open_ended = all(each is None for each in (end, month, quarter, year, last))
    if is_open_ended and report.now - report.end > _NOTE_AFTER_SECONDS:
        ends = format_time(report.end)
        tell(f"the period ends with the last evidence, at {ends}; use --to now to extend it")
    request.write(report)
