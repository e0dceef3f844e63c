"""`availmon rename`."""

import sys
import time
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import decision_options as options
from monitor.core.accounting.effects import Effect
from monitor.core.errors import UsageError, reading_option
from monitor.core.text import printable
from monitor.core.times import parse_time

if TYPE_CHECKING:
    from monitor.reports.renaming import Outcome


def command(
    old: Annotated[str, typer.Argument(metavar="OLD", help="The connection's present name.")],
    new: Annotated[str | None, typer.Argument(metavar="NEW", help="Its new name.")] = None,
    undo: Annotated[
        bool,
        typer.Option("--undo", help="Undo the latest renaming that has this name, or both names."),
    ] = False,
    reuse: Annotated[
        bool, typer.Option("--reuse", help="Free the former name OLD for another link.")
    ] = False,
    since: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="With --reuse: when the other link got the name. Default: now."
        ),
    ] = None,
    reason: options.Reason = "",
    author: options.Author = None,
    dry_run: options.DryRun = False,
    config: options.ConfigFile = None,
    store: options.Store = None,
) -> None:
    """Rename a connection, and keep its history.

    Events that still have the old name count for the new one. If the new name already has events,
    the two histories are joined.
    """
    from monitor.reports import renaming
    from monitor.reports.annotating import Signature
    from monitor.reports.maintenance import checked_text

    if since is not None and (undo or not reuse):
        raise UsageError("--since goes only with --reuse; a renaming applies to the whole history")
    if reuse and new is not None:
        raise UsageError("--reuse takes only the former name; leave out the second name")
    now, who = int(time.time()), options.author_name(author)
    by = Signature(now, who, checked_text(reason, "--reason"), dry_run)
    directory, loaded = options.locate(store, config)
    given = loaded if config else None
    if undo:
        done = renaming.undo(directory, [old] if new is None else [old, new], by, given)
    elif reuse:
        with reading_option("--since"):
            start = None if since is None else int(parse_time(since, loaded.zone, now))
        done = renaming.reuse(directory, old, start, by, given)
    elif new is None:
        raise UsageError("the new name is missing; write `availmon rename OLD NEW`")
    else:
        done = renaming.rename(directory, old, new, by, given)
    say(lines_of(done, dry_run))


def lines_of(outcome: "Outcome", dry_run: bool) -> list[str]:
    verb, _, rest = outcome.entry.summary.removesuffix(".").partition(" ")
    planned = {"Renamed": "rename", "Freed": "free", "Undid": "undo", "Deleted": "delete"}[verb]
    action = f"would {planned} {rest}" if dry_run else f"{verb.lower()} {rest}"
    preview = outcome.preview
    own = [effect for name, effect in preview.connections.items() if name in outcome.entry.names]
    if len(own) > 1 and not any(Effect.total(own)):  # the figures only move between the names
        unchanged = dict.fromkeys(outcome.entry.names, Effect())
        preview = replace(preview, connections=preview.connections | unchanged)
    return [
        f"{action}: {outcome.history}" if outcome.history else action,
        *preview.figure_lines(),
        *outcome.notes,
        *(f"warning: {each}" for each in (*preview.warnings(), *outcome.warnings)),
    ]


def say(lines: Iterable[str]) -> None:
    for line in lines:
        print(printable(line), file=sys.stderr)
