"""`availmon notify`."""

import asyncio
import json
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli.decision_options import Author, ConfigFile, Reason, Store, author_name, locate
from monitor.cli.help import PlainCommand
from monitor.cli.maintenance import ListFormat
from monitor.core.errors import AvailmonError, UsageError
from monitor.core.text import printable
from monitor.core.times import format_time

if TYPE_CHECKING:
    from monitor.notify.receivers import Receiver

command = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Send a test message, or mute notifications.",
)

Name = Annotated[
    str, typer.Argument(metavar="NAME", help="A connection or service, or a glob such as 'pvc-*'.")
]


@command.command("test", cls=PlainCommand)
def send_test(
    config: Annotated[Path, typer.Option("--config", metavar="FILE", help="The configuration.")],
    name: Annotated[
        str | None,
        typer.Argument(metavar="[RECEIVER]", help="Only this receiver, or this heartbeat."),
    ] = None,
) -> None:
    """Send a test message to each receiver. The daemon does not have to run."""
    from monitor.config import load_config
    from monitor.notify.receivers import read_receivers

    receivers = read_receivers(load_config(config).notify)
    # A call of a heartbeat would say that the daemon works, so it is made only on request.
    chosen = [r for r in receivers if (r.name == name if name else r.kind != "heartbeat")]
    if not chosen:
        names = ", ".join(each.name for each in receivers)
        fix = f"name one of {names}" if names else "add one under notify"
        raise UsageError(f"{config} has no receiver{f' {name!r}' if name else ''}; {fix}")
    if failures := asyncio.run(_send_to(chosen)):
        raise AvailmonError(f"the test message did not reach {failures} of {len(chosen)} receivers")


async def _send_to(receivers: "list[Receiver]") -> int:
    from monitor.notify.messages import compose_test

    async def fails(receiver: "Receiver") -> bool:
        try:
            await receiver.send(compose_test(receiver.kind, int(time.time())))
        except AvailmonError as error:
            _say(f"{receiver.name} ({receiver.kind}): failed: {error}")
            return True
        _say(f"{receiver.name} ({receiver.kind}): sent")
        return False

    return sum(await asyncio.gather(*map(fails, receivers)))


@command.command("mute", cls=PlainCommand)
def mute(
    name: Name,
    duration: Annotated[
        str | None, typer.Option("--duration", "--for", metavar="DURATION", help="Such as 2h.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="A time such as 2026-03-01T08:00:00Z.")
    ] = None,
    reason: Reason = "",
    author: Author = None,
    store: Store = None,
    config: ConfigFile = None,
) -> None:
    """Stop the notifications about a name for a while. Its figures do not change."""
    from monitor.notify.mutes import mute_end, mute_name, unmatched_warnings
    from monitor.reports.maintenance import checked_text, measured_names
    from monitor.store.mutes import Mute, add_mute

    directory, loaded = locate(store, config)
    now = int(time.time())
    end = mute_end(duration, until, loaded.zone, now, "--")
    who, why = author_name(author), checked_text(reason, "--reason")
    add_mute(directory, Mute(mute_name(name, "NAME"), end, now, who, why))
    _say(f"muted {name} until {format_time(end)}")
    known = [*loaded.configured_connections, *loaded.services, *measured_names(directory)]
    for warning in unmatched_warnings(name, known):
        _say(f"availmon: warning: {warning}")


@command.command("unmute", cls=PlainCommand)
def unmute(name: Name, store: Store = None, config: ConfigFile = None) -> None:
    """End a mute. An outage that is still going on is then notified."""
    from monitor.store.mutes import end_mute

    end_mute(locate(store, config)[0], name, int(time.time()))
    _say(f"ended the mute of {name}")


@command.command("mutes", cls=PlainCommand)
def mutes(
    form: Annotated[ListFormat, typer.Option("--format")] = ListFormat.table,
    store: Store = None,
    config: ConfigFile = None,
) -> None:
    """List the mutes that are in force."""
    from monitor.store.mutes import list_mutes

    found = list_mutes(locate(store, config)[0], int(time.time()))
    if form is ListFormat.json:
        print(json.dumps({"mutes": [each.document() for each in found]}, indent=2))
        return
    for each in found:
        reason = f": {each.reason}" if each.reason else ""
        print(
            printable(f"{each.name}  until {format_time(each.until)}  by {each.added_by}{reason}")
        )
    if not found:
        _say("nothing is muted")


def _say(line: str) -> None:
    print(printable(line), file=sys.stderr)
