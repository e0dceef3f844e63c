"""`availmon backup`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from monitor.core.text import printable


def command(
    destination: Annotated[
        Path, typer.Argument(metavar="DIR", help="A new directory for the copy.")
    ],
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The configuration file that sets store.path."),
    ] = None,
    store: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The store to copy. Overrides store.path.")
    ] = None,
) -> None:
    """Copy a store, even while the daemon is running. To restore, use the copy as the store."""
    from monitor.config import load_config
    from monitor.store.backup import back_up

    source = load_config(config).with_overrides(store).store.path
    size = back_up(source, destination)
    print(printable(f"copied {source} to {destination} ({size:,} bytes)"), file=sys.stderr)
