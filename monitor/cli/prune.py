"""`availmon prune`."""

import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli import decision_options as options
from monitor.core.errors import UsageError
from monitor.core.times import format_time


def command(
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The configuration file that sets store.path."),
    ] = None,
    store: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The store. Overrides store.path.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what would be deleted, and change nothing.")
    ] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask before deleting.")] = False,
    reason: options.Reason = "",
    author: options.Author = None,
) -> None:
    """Confirm the deletion of history older than the retention.

    The daemon needs this after store.retention was shortened, or after the clock moved forward by
    more than a day while it was not running. It uses the retention that the daemon last ran with.
    """
    from monitor.config import load_config
    from monitor.config.parsing.values import format_duration
    from monitor.reports.maintenance import checked_text
    from monitor.reports.statements.keeping import keep_adjustments
    from monitor.store.reader import snapshot
    from monitor.store.retention import Confirmation, confirm_deletion

    who, why = options.author_name(author), checked_text(reason, "--reason")
    directory = load_config(config).with_overrides(store).store.path
    now = int(time.time())
    with snapshot(directory, now) as reader:
        reader.read()
        seconds, retention = reader.config.store.retention, reader.retention()
        first_events = [each.first_event for each in reader.engine.connections.values()]
        is_pending = retention.awaits_confirmation(seconds, now, reader.engine.first_event())
    if not is_pending:
        _say(f"no deletion is waiting; the store keeps {format_duration(seconds)} of history")
        return
    cutoff = now - seconds
    _say(f"The daemon last ran with a retention of {format_duration(seconds)}.")
    _say(f"The clock says that it is {format_time(now)}.")
    if older := [first for first in first_events if max(first, retention.cutoff) < cutoff]:
        since = max(min(older), retention.cutoff)
        _say(
            f"The history from {format_time(since)} to {format_time(cutoff)} will be deleted. "
            f"Connections with such history: {len(older):,}."
        )
    else:
        _say("No history is that old yet. It will be deleted when it is.")
    if dry_run:
        return
    if not yes and not sys.stdin.isatty():
        raise UsageError("deleted history cannot be brought back; add --yes to confirm")
    if yes or typer.confirm("Delete it? This cannot be undone", err=True):
        keep_adjustments(directory, now)
        confirm_deletion(directory, Confirmation(seconds, now), who, why)
        _say("Confirmed. The daemon deletes that history now, or at its next start.")


def _say(text: str) -> None:
    print(text, file=sys.stderr)
