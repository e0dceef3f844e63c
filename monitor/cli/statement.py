"""`availmon statement`."""

import time
from typing import Annotated

import typer

from monitor.cli import decision_options, report_options
from monitor.cli import statement_options as options
from monitor.core.errors import UsageError
from monitor.reports.formats import Format


def command(
    month: report_options.Month = None,
    quarter: report_options.Quarter = None,
    year: report_options.Year = None,
    contract: options.Contract = None,
    form: report_options.FormatOption = Format.table,
    evidence: Annotated[
        bool,
        typer.Option(
            "--evidence", help="Print a closed statement's evidence file, for `availmon verify`."
        ),
    ] = False,
    digest: Annotated[
        str | None,
        typer.Option(
            "--digest",
            metavar="DIGEST",
            help="With --evidence: the start of the statement's digest.",
        ),
    ] = None,
    config: options.ConfigFile = None,
    store: decision_options.Store = None,
) -> None:
    """Print the credits that the contracts give.

    There is a statement for each period of a contract that starts in the month, quarter or year.
    The default is the last month.
    """
    from monitor.reports.statements.reading import read_statements
    from monitor.reports.statements.render import render

    selection = options.selection(month, quarter, year, contract, store, config)
    if evidence and form in (Format.csv, Format.html):
        raise UsageError("an evidence file is always JSON; leave out --format")
    if digest is not None and not evidence:
        raise UsageError("--digest chooses an evidence file; add --evidence")
    if evidence:
        from monitor.reports.statements.closing import export

        report_options.write_output(export(selection, int(time.time()), digest), Format.json)
        return
    report_options.write_output(render(read_statements(selection, int(time.time())), form), form)
