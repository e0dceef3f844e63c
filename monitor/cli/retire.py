"""`availmon retire`."""

import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from monitor.core.errors import UsageError
from monitor.core.text import printable
from monitor.core.times import epoch_seconds, format_time


def command(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The connection.")],
    kind: Annotated[
        str | None,
        typer.Option("--type", metavar="TYPE", help="End only its streams of this event type."),
    ] = None,
    since: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="When it ended: RFC 3339 or epoch seconds. Default: now."
        ),
    ] = None,
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="Names the store.")] = None,
    store: Annotated[Path | None, typer.Option(metavar="DIR", help="Overrides store.path.")] = None,
) -> None:
    """End a connection, or its streams of one type. The history stays; a new event revives it."""
    from monitor.config import load_config
    from monitor.store.retiring import retire

    directory = load_config(config).with_overrides(store).store.path
    try:
        second = None if since is None else int(epoch_seconds(since))
    except ValueError as error:
        raise UsageError(f"--since: {error}") from None
    retired = retire(directory, name, kind, second, int(time.time()))
    what = f"the {kind} streams of {name}" if kind else name
    print(printable(f"retired {what} as of {format_time(retired.since)}"), file=sys.stderr)
    if retired.still_listed and not kind:
        print(
            "it is listed under `connections`; remove it there to end its series", file=sys.stderr
        )
