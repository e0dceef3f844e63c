"""`availmon check`."""

import json
import os
import sys
import time
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.core.errors import AvailmonError, UsageError, reading_option
from monitor.core.text import printable

if TYPE_CHECKING:
    from monitor.config import Config
    from monitor.inputs.mapping.mapper import Mapped


class SampleFormat(StrEnum):
    prometheus = "prometheus"
    influx = "influx"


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
    form: Annotated[
        SampleFormat | None,
        typer.Option("--format", help="Try the payload as sent over HTTP, without a topic."),
    ] = None,
    retained: Annotated[
        bool, typer.Option("--retained", help="Treat that message as a retained copy.")
    ] = False,
) -> None:
    """Validate a configuration file, and list all its problems."""
    from monitor.config import load_config

    if (topic is not None) + (form is not None) != (payload is not None) or (
        retained and not topic
    ):
        raise UsageError("a sample needs both --topic and --payload, or --format and --payload")
    loaded = load_config(config)
    if loaded.target_files:
        loaded = _with_targets(loaded)
    for warning in _warnings(loaded):
        print(printable(f"availmon: warning: {warning}"), file=sys.stderr)
    if payload is not None:
        if form is None:
            _show(_from_mqtt(loaded, topic or "", os.fsencode(payload), retained))
        else:
            _show(_from_http(loaded, form, payload))
        return
    counts = (
        _counted(len(loaded.configured_connections), "connection"),
        *([_counted(len(globs), "glob")] if (globs := loaded.entries.globs) else []),
        _counted(len(loaded.services), "service"),
        _counted(len(loaded.maintenance), "maintenance window"),
        _counted(len(loaded.probes), "probe"),
        *([_counted(len(loaded.contracts), "contract")] if loaded.contracts else []),
        *([_counted(len(loaded.sources), "source")] if loaded.sources else []),
        *([_counted(len(loaded.notify), "receiver")] if loaded.notify else []),
        "MQTT on" if loaded.mqtt.url else "MQTT off",
    )
    print(printable(f"{config} is valid: {', '.join(counts)}"))


def _warnings(config: "Config") -> Iterator[str]:
    """Raises UsageError for a receiver or a mail URL that cannot work."""
    from monitor.config.calendar_warnings import holiday_warnings, maintenance_warnings

    yield from config.warnings()
    yield from maintenance_warnings(config)
    yield from holiday_warnings(config, int(time.time()))
    if config.notify:
        from monitor.notify.receivers import check_receivers

        yield from check_receivers(config.notify)
    if config.reports:
        yield from _report_warnings(config)


def _report_warnings(config: "Config") -> Iterator[str]:
    from monitor.daemon.report_delivery import check_mail
    from monitor.reports.scheduled import schedule

    yield from schedule.warnings(config)
    for number, entry in enumerate(config.reports):
        place = f"reports[{number}].mail"
        try:
            _ = entry.mail and entry.mail.read()
        except UsageError as error:  # the user may have less access than the daemon
            yield f"{place}: {error}"
        else:
            check_mail(entry, place)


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


def _from_mqtt(config: "Config", topic: str, payload: bytes, retained: bool) -> "Mapped":
    from monitor.inputs.mapping.topics import TopicSources

    mapped = TopicSources(config.sources).convert(topic, payload, retained)
    if mapped is None:
        topics = ", ".join(source.topic for source in config.sources.values() if source.topic)
        fix = f"their topics are {topics}" if topics else "add one under sources"
        raise AvailmonError(f"no source matches the topic {topic!r}; {fix}")
    return mapped


def _from_http(config: "Config", form: SampleFormat, payload: str) -> "Mapped":
    from monitor.inputs.mapping.line_protocol import decode_lines
    from monitor.inputs.mapping.mapper import Mapped, Selection
    from monitor.inputs.mapping.metrics import MetricSources, series_in_text

    mapped = Mapped()
    with reading_option("--payload"):
        if form is SampleFormat.influx:
            mapped.add_all(decode_lines(os.fsencode(payload)), Selection(config.sources, form))
        else:
            MetricSources(config.sources).convert(series_in_text(payload, time.time()), mapped)
    return mapped


def _show(mapped: "Mapped") -> None:
    """Print the events that the daemon would get, as JSON Lines."""
    import msgspec

    for event in mapped.events:
        print(json.dumps(msgspec.to_builtins(event)))
    problems = [f"rejected as {each.reason}: {each.message}" for each in mapped.rejections]
    if names := dict.fromkeys(each.connection for each in mapped.doubts):
        problems.append(
            f"the status of {', '.join(names)} becomes unknown if this may contradict it"
        )
    if problems or not mapped.events:
        cause = "no source takes it" if mapped.unwanted else "it is empty or incomplete"
        raise AvailmonError("\n".join(problems) or f"the payload gives no event: {cause}")


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
