"""`availmon retire`."""

import sys
import time
from typing import Annotated, Literal

import typer

from monitor.cli import decision_options as options
from monitor.core.errors import UsageError, reading_option
from monitor.core.text import printable
from monitor.core.times import format_time, parse_time


def command(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The connection.")],
    kind: Annotated[
        str | None,
        typer.Option("--type", metavar="TYPE", help="Retire only the streams of this event type."),
    ] = None,
    since: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="When it ended: a time such as 2026-03-01T08:00:00Z, or 'last-event'. "
            "Default: now.",
        ),
    ] = None,
    undo: Annotated[
        bool, typer.Option("--undo", help="Undo the connection's latest retirement.")
    ] = False,
    reason: options.Reason = "",
    author: options.Author = None,
    dry_run: options.DryRun = False,
    config: options.ConfigFile = None,
    store: options.Store = None,
) -> None:
    """Retire a connection, or its streams of one type.

    The history is kept. A new event makes the connection active again.
    """
    from monitor.reports.maintenance import checked_text
    from monitor.reports.previews import preview_retirements
    from monitor.store import retiring

    if undo and (kind or since):
        raise UsageError("--undo undoes the whole latest retirement; leave out --type and --since")
    who, why = options.author_name(author), checked_text(reason, "--reason")
    directory, loaded = options.locate(store, config)
    now = int(time.time())
    lines: list[str] = []

    def preview(retired: retiring.Retired) -> None:
        found = preview_retirements(directory, now, name, retired, is_complete=dry_run)
        lines.extend(found.lines())

    if undo:
        done = retiring.undo(
            directory, name, now, author=who, reason=why, dry_run=dry_run, preview=preview
        )
        action = f"{'would undo' if dry_run else 'undid'} the retirement of {name}"
    else:
        end: int | Literal["last-event"] | None = "last-event"
        if since != end:
            with reading_option("--since"):
                end = None if since is None else int(parse_time(since, loaded.zone, now))
        done = retiring.retire(
            directory,
            name,
            kind,
            end,
            now,
            author=who,
            reason=why,
            dry_run=dry_run,
            preview=preview,
        )
        what = f"the {kind} streams of {name}" if kind else name
        action = f"{'would retire' if dry_run else 'retired'} {what}"
    _say(f"{action} as of {format_time(done.since)}")
    for line in lines:
        _say(line)
    if done.hides_until:
        fix = "would no longer count" if dry_run else "no longer count; --undo counts them again"
        _say(f"it has events up to {format_time(done.hides_until)}, which {fix}")
    if done.silent_outage:
        _say(
            f"the silence since its last reply leaves {done.silent_outage:,} s of outage; if the "
            "sender was stopped or moved on purpose, retire it with --since last-event"
        )
    if done.still_configured and not kind:
        _say("it is still configured; remove it from `connections` to remove its metrics")


def _say(line: str) -> None:
    print(printable(line), file=sys.stderr)
