"""`availmon analyze`."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli import input_options as inputs
from monitor.cli import prometheus_options as prometheus
from monitor.cli import report_options as options
from monitor.reports.formats import Format


def command(
    files: inputs.Files = None,
    config: Annotated[
        Path | None,
        typer.Option("--config", metavar="FILE", help="Rules, exclusions, services, objectives."),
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
    url: prometheus.Url = None,
    selector: prometheus.Selector = None,
    username: prometheus.Username = None,
    password_file: prometheus.PasswordFile = None,
    token_file: prometheus.TokenFile = None,
    ca_file: prometheus.CaFile = None,
    cert_file: prometheus.CertFile = None,
    key_file: prometheus.KeyFile = None,
    columns: inputs.Map = None,
    constants: inputs.Set = None,
    statuses: inputs.Status = None,
    input_format: inputs.InputFormat = None,
    timezone: inputs.Timezone = None,
    day_first: inputs.DayFirst = None,
    encoding: inputs.Encoding = None,
    first_ping: inputs.Start = None,
    interval: inputs.Interval = None,
    pings_as: inputs.As = None,
    strict: inputs.Strict = False,
) -> None:
    """Report availability from files or from Prometheus.

    Without a period, the report covers the span of the events.
    """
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
    loaded = inputs.config_for_files(config, timezone)
    reading = inputs.read_options(
        loaded,
        columns=columns,
        constants=constants,
        statuses=statuses,
        input_format=input_format,
        timezone=timezone,
        day_first=day_first,
        encoding=encoding,
        start=first_ping,
        interval=interval,
        pings_as=pings_as,
        strict=strict,
    )
    server = prometheus.Server(
        url, selector, username, password_file, token_file, ca_file, cert_file, key_file
    )
    now = int(time.time())
    request = replace(request, query=request.query.as_of(now))
    edges = request.query.ends(loaded.zone, now)
    if server.is_chosen(files, reading):
        report = request.build(server.read_dataset(request.query, loaded, edges))
    else:
        report = request.build(inputs.read_dataset(files or [], loaded, reading, edges))
    if form is not Format.table:
        for note in report.notes:
            inputs.tell(note)
    request.write(report)
