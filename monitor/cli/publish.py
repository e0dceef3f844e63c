"""`availmon publish`: send events from files or a pipe to a broker or a monitor."""

import math
import os
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from monitor.core.errors import AvailmonError, UsageError
from monitor.core.text import printable

if TYPE_CHECKING:
    from monitor.transport.publisher import PublishCounts, Publisher
    from monitor.transport.sender import Sender

DEFAULT_URL = "http://127.0.0.1:9827"
DEFAULT_TOPIC = "availmon/events/publish"


def command(
    files: Annotated[
        list[str] | None,
        Argument(
            metavar="FILE",
            help="Events as JSON Lines, a JSON array or one JSON object. "
            "Use - for standard input, which is also the default.",
        ),
    ] = None,
    mqtt: Annotated[
        str | None,
        Option(metavar="URL", help="Send to this broker: mqtt://HOST[:PORT] or mqtts://..."),
    ] = None,
    topic: Annotated[
        str | None, Option(metavar="TEXT", help=f"Topic for --mqtt.  [default: {DEFAULT_TOPIC}]")
    ] = None,
    http: Annotated[
        str | None, Option(metavar="URL", help=f"Send to this monitor.  [default: {DEFAULT_URL}]")
    ] = None,
    batch: Annotated[
        int, Option(metavar="N", min=1, help="Maximum number of events in one message.")
    ] = 5000,
    speed: Annotated[
        float | None, Option(metavar="N", help="Replay by event time, at N times real speed.")
    ] = None,
    shift_to_now: Annotated[
        bool,
        Option(
            "--shift-to-now",
            help="Shift all timestamps by one offset, up to the present. Reads all input first.",
        ),
    ] = False,
    retry_for: Annotated[
        float, Option(metavar="SECONDS", help="How long to retry a message; inf means no limit.")
    ] = 30,
    username: Annotated[
        str | None,
        Option(metavar="NAME", help="User name for the broker or for HTTP basic authentication."),
    ] = None,
    password_file: Annotated[
        Path | None,
        Option(metavar="FILE", help="File with the password. Default: $AVAILMON_PASSWORD."),
    ] = None,
    token_file: Annotated[
        Path | None,
        Option(metavar="FILE", help="File with the HTTP token. Default: $AVAILMON_TOKEN."),
    ] = None,
    ca_file: Annotated[
        Path | None,
        Option(metavar="FILE", help="CA certificates to trust instead of the system's."),
    ] = None,
    cert_file: Annotated[Path | None, Option(metavar="FILE", help="Client certificate.")] = None,
    key_file: Annotated[
        Path | None, Option(metavar="FILE", help="Private key of the client certificate.")
    ] = None,
) -> None:
    """Send events to a monitor, over HTTP or MQTT."""
    import asyncio

    from monitor.common.endpoint import Endpoint, read_secret
    from monitor.transport.inputs import STDIN
    from monitor.transport.publisher import Publisher
    from monitor.transport.sender import Retry

    if mqtt is not None and http is not None:
        raise UsageError("give --mqtt or --http, not both")
    if topic is not None and mqtt is None:
        raise UsageError("--topic needs --mqtt")
    if speed is not None and not 1e-6 <= speed < math.inf:
        raise UsageError("--speed must be a number above 0; 1 is real time")
    if not retry_for >= 0:
        raise UsageError("--retry-for must be 0 or more seconds")
    if not files and os.isatty(0):
        raise UsageError("name a file of events, or - to read standard input")

    # Ignore an environment variable that does not apply to this destination.
    wants_password = password_file or username is not None
    wants_token = token_file or (mqtt is None and username is None)
    endpoint = Endpoint(
        next(url for url in (mqtt, http, DEFAULT_URL) if url is not None),
        username=username,
        password=read_secret(password_file, "AVAILMON_PASSWORD") if wants_password else None,
        token=read_secret(token_file, "AVAILMON_TOKEN") if wants_token else None,
        ca_file=ca_file,
        cert_file=cert_file,
        key_file=key_file,
    )
    if endpoint.is_mqtt != (mqtt is not None):
        raise UsageError(f"give {endpoint.url} with {'--mqtt' if endpoint.is_mqtt else '--http'}")

    retry = Retry(retry_for, notify=lambda cause: _print_message(f"retrying: {cause}"))
    sender: Sender
    if endpoint.is_mqtt:
        from monitor.transport.mqtt import MqttSender

        sender = MqttSender(endpoint, DEFAULT_TOPIC if topic is None else topic, retry)
    else:
        from monitor.transport.http import HttpSender

        sender = HttpSender(endpoint, retry)

    publisher = Publisher(
        sender, _print_message, batch=batch, speed=speed, shift_to_now=shift_to_now
    )
    try:
        asyncio.run(_publish(sender, publisher, files or [STDIN]))
    finally:
        _print_message(_summary(publisher.counts, endpoint.url))
    if publisher.counts.rejected or publisher.counts.undelivered:
        raise typer.Exit(1)


async def _publish(sender: "Sender", publisher: "Publisher", sources: list[str]) -> None:
    import asyncio

    async with sender:
        work = asyncio.create_task(publisher.publish(sources))
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, work.cancel)
        try:
            await work
        except asyncio.CancelledError:
            raise AvailmonError("stopped before the end of the input") from None


def _summary(counts: "PublishCounts", url: str) -> str:
    summary = f"{counts.delivered} delivered to {url}, {counts.rejected} rejected"
    if counts.first_undelivered is not None:
        return f"{summary}, undelivered from {counts.first_undelivered} on"
    return f"{summary}, {counts.undelivered} undelivered" if counts.undelivered else summary


def _print_message(line: str) -> None:
    print(printable(line), file=sys.stderr)
