"""`availmon check`."""

from pathlib import Path
from typing import Annotated

import typer

from monitor.core.text import printable


def command(
    config: Annotated[
        Path, typer.Argument(metavar="CONFIG", help="The configuration file, in YAML or JSON.")
    ],
) -> None:
    """Validate a configuration file, and list all its problems."""
    from monitor.config import load_config

    loaded = load_config(config)
    counts = (
        _counted(len(loaded.configured_connections), "connection"),
        *([_counted(len(globs), "glob")] if (globs := loaded.entries.globs) else []),
        _counted(len(loaded.services), "service"),
        _counted(len(loaded.maintenance), "maintenance window"),
        _counted(len(loaded.probes), "probe"),
        "MQTT on" if loaded.mqtt.url else "MQTT off",
    )
    print(printable(f"{config} is valid: {', '.join(counts)}"))


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
