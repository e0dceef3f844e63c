"""The options of the commands that record a decision in a store."""

import getpass
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from monitor.config import Config

Store = Annotated[
    Path | None,
    typer.Option(
        "--store",
        metavar="DIR",
        help="The store directory. Default: the configuration's store.path.",
    ),
]
ConfigFile = Annotated[
    Path | None,
    typer.Option(
        "--config", metavar="FILE", help="Default: the configuration that the daemon last ran with."
    ),
]
Author = Annotated[
    str | None,
    typer.Option(
        "--author",
        metavar="NAME",
        help="The name to record as the author. Default: your user name.",
    ),
]
Reason = Annotated[str, typer.Option("--reason", metavar="TEXT", help="The reason to record.")]
DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Show what would change, and change nothing.")
]


def locate(store: Path | None, config: Path | None) -> "tuple[Path, Config]":
    """Return the store's directory, and the file's configuration or else the store's."""
    from monitor.config import load_config
    from monitor.reports.maintenance import stored_config

    loaded = load_config(config)
    directory = store or loaded.store.path
    return directory, loaded if config else stored_config(directory)


def author_name(author: str | None) -> str:
    from monitor.reports.maintenance import checked_text

    try:
        name = author or os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        name = f"uid {os.getuid()}"
    return checked_text(name, "--author")
