"""`availmon reopen`."""

import time

from monitor.cli import decision_options, report_options
from monitor.cli import statement_options as options
from monitor.cli.input_options import tell


def command(
    month: report_options.Month = None,
    quarter: report_options.Quarter = None,
    year: report_options.Year = None,
    contract: options.Contract = None,
    reason: decision_options.Reason = "",
    author: decision_options.Author = None,
    dry_run: decision_options.DryRun = False,
    as_json: options.AsJson = False,
    config: options.ConfigFile = None,
    store: decision_options.Store = None,
) -> None:
    """Reopen closed statements, so that they are calculated again. This needs a reason."""
    from monitor.core.accounting.money import total
    from monitor.reports.maintenance import checked_text
    from monitor.reports.statements.closing import reopen
    from monitor.reports.statements.sentences import money, title_with_credit

    who, why = decision_options.author_name(author), checked_text(reason, "--reason")
    selection = options.selection(month, quarter, year, contract, store, config, needs_period=True)
    reopened = reopen(selection, int(time.time()), who, why, dry_run=dry_run)
    if as_json:
        options.print_json({"reopened": reopened}, dry_run)
        return
    for each in reopened:
        tell(f"{'would reopen' if dry_run else 'reopened'} {title_with_credit(each)}")
        if change := total((e.amount for e in each.adjustments if not e.included), each.currency):
            tell(f"changes since its closing: {money(change, each.currency)}")
