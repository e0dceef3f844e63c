"""`availmon delete`."""

import sys
import time
from typing import Annotated

import typer

from monitor.cli import decision_options as options
from monitor.cli.rename import lines_of, say
from monitor.core.errors import AvailmonError, UsageError


def command(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The connection.")],
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask for confirmation.")] = False,
    reason: options.Reason = "",
    author: options.Author = None,
    dry_run: options.DryRun = False,
    config: options.ConfigFile = None,
    store: options.Store = None,
) -> None:
    """Delete a connection and all of its history. This cannot be undone.

    To keep the history, use `availmon retire` instead.
    """
    from monitor.reports import renaming
    from monitor.reports.annotating import Signature
    from monitor.reports.maintenance import checked_text
    from monitor.store.deleting import finish_deletions

    who, why = options.author_name(author), checked_text(reason, "--reason")
    directory, loaded = options.locate(store, config)

    def run(dry_run: bool) -> list[str]:
        by = Signature(int(time.time()), who, why, dry_run)
        return lines_of(renaming.delete(directory, name, by, loaded if config else None), dry_run)

    if dry_run or not yes:
        say(run(dry_run=True))
        if dry_run:
            return
        _confirm(name)
    lines = run(dry_run=False)
    say(lines if yes else lines[:1])
    if not finish_deletions(directory, int(time.time())):
        say(["the running daemon now removes it from the store"])


def _confirm(name: str) -> None:
    if not sys.stdin.isatty():
        raise UsageError("nothing was deleted; a deletion cannot be undone, so confirm with --yes")
    print("This cannot be undone. To delete, type the name again: ", end="", file=sys.stderr)
    sys.stderr.flush()
    if sys.stdin.readline().removesuffix("\n") != name:
        raise AvailmonError("that is not the name, so nothing was deleted")
