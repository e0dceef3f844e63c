"""`availmon history`."""

import sys
import time
from enum import StrEnum
from typing import Annotated

import typer

from monitor.cli import decision_options as options
from monitor.cli import report_options
from monitor.cli.input_options import tell


class HistoryFormat(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"


def command(
    names: Annotated[
        list[str] | None,
        typer.Option(
            "--name",
            "--connection",
            metavar="NAME",
            help="Show only entries for this name. May be a glob, and may be repeated.",
        ),
    ] = None,
    kinds: Annotated[
        list[str] | None,
        typer.Option(
            "--kind",
            metavar="KIND",
            help="Show only entries of this kind, such as maintenance. May be repeated.",
        ),
    ] = None,
    start: report_options.From = None,
    end: report_options.To = None,
    month: report_options.Month = None,
    last: report_options.Last = None,
    form: Annotated[
        HistoryFormat, typer.Option("--format", help="The output format.")
    ] = HistoryFormat.table,
    config: options.ConfigFile = None,
    store: options.Store = None,
) -> None:
    """List the decisions that changed figures: who, when and why.

    A period selects the entries that were made in it, and those that affect its figures.
    """
    from monitor.reports.history import Record, ends_of
    from monitor.reports.query import Query

    query = Query(start, end, month, last)
    directory, loaded = options.locate(store, config)
    record = Record.read(directory)
    entries = record.select(names or (), kinds or (), *ends_of(query, loaded, int(time.time())))
    is_table = form is HistoryFormat.table
    if is_table and not entries:
        tell(f"the record has no {'such ' * bool(record.entries)}entries")
    # The table uses the terminal's encoding. The other formats are files, and always UTF-8.
    encoding = sys.stdout.encoding if is_table else "utf-8"
    output = memoryview(record.render(entries, form, loaded.zone).encode(encoding, "replace"))
    while output:
        output = output[sys.stdout.buffer.write(output) :]
    sys.stdout.buffer.flush()
