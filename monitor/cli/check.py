"""`availmon check`."""

import json
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.core.errors import AvailmonError, UsageError
from monitor.core.text import printable

if TYPE_CHECKING:
    from monitor.config import Config


def command(
    config: Annotated[
        Path, typer.Argument(metavar="CONFIG", help="The configuration file, in YAML or JSON.")
    ],
    topic: Annotated[
        str | None,
        typer.Option(
            "--topic", metavar="TOPIC", help="Try the sources on a message with this topic."
        ),
    ] = None,
    payload: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The payload of that message.")
    ] = None,
    retained: Annotated[
        bool, typer.Option("--retained", help="Treat that message as a retained copy.")
    ] = False,
) -> None:
    """Validate a configuration file, and list all its problems."""
    from monitor.config import load_config

    if (topic is None) != (payload is None) or (retained and topic is None):
        raise UsageError("a sample needs both --topic and --payload")
    loaded = load_config(config)
    if loaded.target_files:
        loaded = _with_targets(loaded)
    for warning in loaded.warnings():
        print(printable(f"availmon: warning: {warning}"), file=sys.stderr)
    if topic is not None and payload is not None:
        _try_sample(loaded, topic, os.fsencode(payload), retained)
        return
    counts = (
        _counted(len(loaded.configured_connections), "connection"),
        *([_counted(len(globs), "glob")] if (globs := loaded.entries.globs) else []),
        _counted(len(loaded.services), "service"),
        _counted(len(loaded.maintenance), "maintenance window"),
        _counted(len(loaded.probes), "probe"),
        *([_counted(len(loaded.sources), "source")] if loaded.sources else []),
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


def _try_sample(config: "Config", topic: str, payload: bytes, retained: bool) -> None:
    """Print the events that the daemon would get from this message, as JSON Lines."""
    import msgspec

    from monitor.inputs.mapping.topics import TopicSources

    mapped = TopicSources(config.sources).convert(topic, payload, retained)
    if mapped is None:
        topics = ", ".join(source.topic for source in config.sources.values())
        fix = f"their topics are {topics}" if topics else "add one under sources"
        raise AvailmonError(f"no source matches the topic {topic!r}; {fix}")
    for event in mapped.events:
        print(json.dumps(msgspec.to_builtins(event)))
    problems = [f"rejected as {each.reason}: {each.message}" for each in mapped.rejections]
    if names := dict.fromkeys(each.connection for each in mapped.doubts):
        problems.append(
            f"the status of {', '.join(names)} becomes unknown if this may contradict it"
        )
    if problems or not mapped.events:
        raise AvailmonError("\n".join(problems) or "an empty payload gives no event")


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
