"""`availmon statement`."""

import time

from monitor.cli import decision_options, report_options
from monitor.cli import statement_options as options
from monitor.reports.formats import Format


def command(
    month: report_options.Month = None,
    quarter: report_options.Quarter = None,
    year: report_options.Year = None,
    contract: options.Contract = None,
    form: report_options.FormatOption = Format.table,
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
    report_options.write_output(render(read_statements(selection, int(time.time())), form), form)
