"""`availmon statement`."""

import time
from typing import Annotated

import typer

from monitor.cli import decision_options, report_options
from monitor.cli import statement_options as options
from monitor.cli.limit_options import LimitTo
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
    limit_to: LimitTo = None,
) -> None:
    """Print the credits that the contracts give.

    There is a statement for each period of a contract that starts in the month, quarter or year.
    The default is the last month.
    """
    from monitor.reports.query import parse_limits
    from monitor.reports.scopes.statements import customer_evidence, customer_statements
    from monitor.reports.statements.reading import read_statements
    from monitor.reports.statements.render import render

    selection = options.selection(month, quarter, year, contract, store, config)
    if evidence and form in (Format.csv, Format.html):
        raise UsageError("an evidence file is always JSON; leave out --format")
    if digest is not None and not evidence:
        raise UsageError("--digest chooses an evidence file; add --evidence")
    limits, now = parse_limits(limit_to or ()), int(time.time())
    if evidence:
        from monitor.reports.statements.closing import export

        if limits:
            text = customer_evidence(selection, now, limits, digest)
        else:
            text = export(selection, now, digest)
        report_options.write_output(text, Format.json)
        return
    found = (
        customer_statements(selection, now, limits) if limits else read_statements(selection, now)
    )
    report_options.write_output(render(found, form), form)
