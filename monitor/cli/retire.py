"""`availmon retire`."""

import sys
import time
from datetime import UTC
from pathlib import Path
from typing import Annotated

import typer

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
            metavar="TIME", help="When it ended: RFC 3339 or epoch seconds. Default: now."
        ),
    ] = None,
    undo: Annotated[
        bool, typer.Option("--undo", help="Undo the connection's latest retirement.")
    ] = False,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The configuration file, for store.path.")
    ] = None,
    store: Annotated[Path | None, typer.Option(metavar="DIR", help="Overrides store.path.")] = None,
) -> None:
    """Retire a connection, or its streams of one type.

    The history is kept. A new event makes the connection active again.
    """
    from monitor.config import load_config
    from monitor.store.decisions import undo_retirement
    from monitor.store.retiring import retire

    directory = load_config(config).with_overrides(store).store.path
    if undo:
        if kind or since:
            raise UsageError(
                "--undo undoes the whole latest retirement; leave out --type and --since"
            )
        undone = undo_retirement(directory, name, int(time.time()))
        if undone is None:
            raise UsageError(f"'{name}' has no retirement to undo")
        _say(f"undid the retirement of {name} as of {format_time(undone)}")
        return
    with reading_option("--since"):
        second = None if since is None else int(parse_time(since, UTC, int(time.time())))
    retired = retire(directory, name, kind, second, int(time.time()))
    what = f"the {kind} streams of {name}" if kind else name
    _say(f"retired {what} as of {format_time(retired.since)}")
    if retired.hides_until:
        _say(
            f"it has events up to {format_time(retired.hides_until)}, which no longer count; "
            "use --undo to count them again"
        )
    if retired.still_configured and not kind:
        _say("it is still configured; remove it from `connections` to remove its metrics")


def _say(line: str) -> None:
    print(printable(line), file=sys.stderr)
