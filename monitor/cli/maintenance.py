"""`availmon maintenance add|list|remove`."""

import json
import time
from collections.abc import Iterator
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli.decision_options import Author, ConfigFile, Reason, Store, author_name, locate
from monitor.cli.help import PlainCommand
from monitor.cli.input_options import tell
from monitor.core.errors import UsageError

if TYPE_CHECKING:
    from monitor.reports.maintenance import Listing

command = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Exclude past or future planned work from the figures.",
)


class ListFormat(StrEnum):
    table = "table"
    json = "json"


@command.command("add", cls=PlainCommand)
def add(
    start: Annotated[
        str,
        typer.Option(
            "--start",
            "--from",
            metavar="TIME",
            help="A time such as 2026-03-01T01:00:00Z, or 'now'. With --days, a time of day "
            "such as 23:00.",
        ),
    ],
    reason: Annotated[
        str, typer.Option("--reason", metavar="TEXT", help="The reason, which reports show.")
    ],
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="NAME", help="Connections or services, or globs such as 'pvc-*'."),
    ] = None,
    end: Annotated[
        str | None,
        typer.Option("--end", "--to", metavar="TIME", help="The end, in the same form as --start."),
    ] = None,
    duration: Annotated[
        str | None,
        typer.Option(
            "--duration", metavar="DURATION", help="The length, such as 2h. Replaces --end."
        ),
    ] = None,
    days: Annotated[
        list[str] | None,
        typer.Option(
            "--days",
            metavar="DAYS",
            help="Repeat on these days of every week, including past weeks: sat,sun or mon-fri or "
            "daily.",
        ),
    ] = None,
    timezone: Annotated[
        str | None,
        typer.Option("--timezone", metavar="ZONE", help="Default: the configuration's timezone."),
    ] = None,
    author: Author = None,
    store: Store = None,
    config: ConfigFile = None,
) -> None:
    """Add a single or weekly maintenance window, and print its ID."""
    from monitor.reports import maintenance
    from monitor.reports.render.schedules import schedule
    from monitor.store.decisions import add_maintenance

    if not names:
        raise UsageError("give the names of the connections or services, or '*' for all of them")
    fields = {
        "connections": names,
        "days": days and [day for each in days for day in each.split(",")],
        "start": start,
        "end": end,
        "duration": duration,
        "timezone": timezone,
        "reason": reason,
    }
    directory, loaded = locate(store, config)
    now = int(time.time())
    entry = maintenance.parse(fields, loaded, now, prefix="--")
    warnings = maintenance.unmatched(entry, loaded, maintenance.measured_names(directory))
    number = add_maintenance(directory, entry, now, author_name(author))
    for warning in warnings:
        tell(warning)
    tell(f"added maintenance {number}: {schedule(entry.when, loaded.zone)}")
    print(number)


@command.command("list", cls=PlainCommand)
def list_(
    everything: Annotated[bool, typer.Option("--all", help="Show removed entries too.")] = False,
    form: Annotated[ListFormat, typer.Option("--format")] = ListFormat.table,
    store: Store = None,
    config: ConfigFile = None,
) -> None:
    """List the entries in the configuration and in the store."""
    from monitor.reports import maintenance

    listing = maintenance.listing(*locate(store, config), with_removed=everything)
    if form is ListFormat.json:
        print(json.dumps(listing.document(), indent=2))
    elif listing.configured or listing.records:
        print("\n".join(_lines(listing)))
    else:
        tell("there are no maintenance entries" + ("" if everything else " in force"))


@command.command("remove", cls=PlainCommand)
def remove(
    number: Annotated[
        int, typer.Argument(metavar="ID", help="The ID that `maintenance list` shows.")
    ],
    reason: Reason = "",
    author: Author = None,
    store: Store = None,
    config: ConfigFile = None,
) -> None:
    """Remove a maintenance entry.

    It then excludes neither past nor future time. `maintenance list --all` still shows it.
    """
    from monitor.reports.maintenance import checked_text
    from monitor.store.decisions import remove_maintenance

    directory, _ = locate(store, config)
    why = checked_text(reason, "--reason")
    remove_maintenance(directory, number, int(time.time()), author_name(author), why)
    tell(f"removed maintenance {number}")


def _lines(listing: "Listing") -> Iterator[str]:
    from monitor.core.accounting.exclusions import Maintenance
    from monitor.reports.render.schedules import schedule
    from monitor.reports.render.terminal import paragraph
    from monitor.reports.render.wording import local_time, reason

    zone, indent = listing.zone, " " * 8

    def describe(label: object, entry: Maintenance) -> Iterator[str]:
        yield from paragraph(schedule(entry.when, zone), f"{label:<7} ", indent)
        yield from paragraph(f"{', '.join(entry.names)}: {reason(entry.reason)}", indent)

    for entry in listing.configured:
        yield from describe("config", entry)
    for record in listing.records:
        yield from describe(record.id, record.maintenance)
        added = f"added {local_time(record.added_at, zone)} by {record.added_by}"
        yield from paragraph(added, indent)
        if record.removed_at is not None:
            removed = f"removed {local_time(record.removed_at, zone)} by {record.removed_by}"
            why = f": {record.removal_reason}" if record.removal_reason else ""
            yield from paragraph(removed + why, indent)
