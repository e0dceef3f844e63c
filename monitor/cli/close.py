"""`availmon close`."""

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
    """Freeze the statements whose periods have ended.

    Their evidence is kept. A later change to their figures becomes an adjustment on the next
    open statement.
    """
    from monitor.reports.maintenance import checked_text
    from monitor.reports.render.wording import some
    from monitor.reports.statements.closing import close
    from monitor.reports.statements.render import NOTHING
    from monitor.reports.statements.sentences import money, title

    who, why = decision_options.author_name(author), checked_text(reason, "--reason")
    selection = options.selection(month, quarter, year, contract, store, config, needs_period=True)
    result = close(selection, int(time.time()), who, why, dry_run=dry_run)
    if as_json:
        options.print_json(result._asdict(), dry_run)
        return
    for each in result.closed:
        text = title(each)
        if each.currency:
            text += f": credit {money(each.credit, each.currency)}"
        if each.currency and each.adjustments:
            text += f", of which {money(each.carried_credit, each.currency)} from adjustments"
        tell(f"would close {text}" if dry_run else f"closed {text}, digest {each.digest}")
        if provisional := [line.name for line in each.lines if line.provisional]:
            tell(
                f"its credit is provisional for {some(provisional)}; `availmon statement` says why"
            )
    for each in result.already_closed:
        tell(f"{title(each)} is already closed")
    for each in result.not_ended:
        tell(f"{title(each)} stays open, because its period has not ended")
    if not any(result):
        tell(NOTHING)
