"""`availmon check`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.core.errors import UsageError
from monitor.core.text import printable

if TYPE_CHECKING:
    from monitor.config import Config


def command(
    config: Annotated[
        Path, typer.Argument(metavar="CONFIG", help="The configuration file, in YAML or JSON.")
    ],
) -> None:
    """Validate a configuration file, and list all its problems."""
    from monitor.config import load_config

    loaded = load_config(config)
    if loaded.target_files:
        loaded = _with_targets(loaded)
    for warning in loaded.warnings():
        print(printable(f"availmon: warning: {warning}"), file=sys.stderr)
    counts = (
        _counted(len(loaded.configured_connections), "connection"),
        *([_counted(len(globs), "glob")] if (globs := loaded.entries.globs) else []),
        _counted(len(loaded.services), "service"),
        _counted(len(loaded.maintenance), "maintenance window"),
        _counted(len(loaded.probes), "probe"),
        "MQTT on" if loaded.mqtt.url else "MQTT off",
    )
    print(printable(f"{config} is valid: {', '.join(counts)}"))


def _with_targets(config: "Config") -> "Config":
    from monitor.probes.target_files import TargetFiles

    warnings: list[str] = []
    target_files = TargetFiles(lambda: config, warnings.append)
    config = target_files.load()
    if errors := target_files.errors():
        raise UsageError("\n".join(errors))
    for line in "\n".join(warnings).splitlines():
        print("availmon:", printable(line), file=sys.stderr)
    return config


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
