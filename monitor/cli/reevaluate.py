"""`availmon reevaluate`."""

import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import decision_options as options
from monitor.cli import report_options
from monitor.cli.input_options import tell

if TYPE_CHECKING:
    from monitor.reports.reevaluating import Preview


def command(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="NAME",
            help="Connections, services (for their members), or globs such as 'pvc-*'. "
            "Default: all connections.",
            show_default=False,
        ),
    ] = None,
    start: report_options.From = None,
    end: report_options.To = None,
    month: report_options.Month = None,
    last: report_options.Last = None,
    reason: options.Reason = "",
    author: options.Author = None,
    dry_run: options.DryRun = False,
    config: options.ConfigFile = None,
    store: options.Store = None,
) -> None:
    """Apply today's timing rules to past evidence.

    These are rules such as enter, exit and bridge. Without a period, the command covers the whole
    history. The evidence itself does not change, so you can run it again with other rules.
    """
    from monitor.reports.maintenance import checked_text
    from monitor.reports.query import Query
    from monitor.reports.reevaluating import reevaluate

    query = Query(start, end, month, last)
    who, why = options.author_name(author), checked_text(reason, "--reason")
    directory, loaded = options.locate(store, config)
    preview = reevaluate(
        directory,
        loaded if config else None,
        names or (),
        query,
        int(time.time()),
        author=who,
        reason=why,
        dry_run=dry_run,
    )
    if preview.changes:
        print("\n".join(_lines(preview, dry_run=dry_run)))
        for line in preview.consequences.lines():
            tell(line)
    for warning in preview.warnings:
        tell(warning)
    if not preview.changes:
        hint = "" if config else "; if you changed the file, reload the daemon or add --config FILE"
        tell(f"nothing to re-evaluate: no rule that can be applied again differs{hint}")
    elif dry_run:
        tell("nothing was changed; run the command without --dry-run to apply this")


def _lines(preview: "Preview", *, dry_run: bool) -> Iterator[str]:
    from monitor.reports.render.terminal import grid, paragraph
    from monitor.reports.render.wording import availability, local_time, some

    start, end = (local_time(second, preview.zone) for second in preview.period)
    verb = "Would re-evaluate" if dry_run else "Re-evaluated"
    yield from paragraph(f"{verb} from {start} to {end} ({preview.zone})")
    for change in preview.changes:
        rules = ", ".join(map(str, change.differences))
        yield from paragraph(f"{some(list(change.effects), 10)}: {rules}", "  ", "    ")
    yield ""
    rows = [
        (
            name,
            f"{availability(old)} -> {availability(new)}",
            f"{old.unavailable_seconds:,} -> {new.unavailable_seconds:,}",
            f"{old.outage_count:,} -> {new.outage_count:,}",
        )
        for name, (old, new) in preview.figures.items()
    ]
    yield from grid(("Name", "Availability", "Unavailable (s)", "Outages"), rows, ">>>")
