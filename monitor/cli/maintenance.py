"""`availmon maintenance add|list|end|remove`."""

import json
import time
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli.decision_options import (
    Author,
    ConfigFile,
    DryRun,
    Reason,
    Store,
    author_name,
    locate,
)
from monitor.cli.help import PlainCommand
from monitor.cli.input_options import tell
from monitor.core.errors import AvailmonError, UsageError

if TYPE_CHECKING:
    from monitor.config import Config
    from monitor.reports.maintenance import Change, Listing
    from monitor.reports.previews import Preview

command = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Exclude past or future planned work from the figures.",
)


EntryId = Annotated[int, typer.Argument(metavar="ID", help="The ID that `maintenance list` shows.")]


class ListFormat(StrEnum):
    table = "table"
    json = "json"


@command.command("add", cls=PlainCommand)
def add(
    reason: Annotated[
        str, typer.Option("--reason", metavar="TEXT", help="The reason, which reports show.")
    ],
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="NAME", help="Connections or services, or globs such as 'pvc-*'."),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(
            "--start",
            metavar="TIME",
            help="A time such as 2026-03-01T01:00:00Z, or 'now'. With --days, a time of day "
            "such as 23:00.",
        ),
    ] = None,
    end: Annotated[
        str | None,
        typer.Option("--end", metavar="TIME", help="The end, in the same form as --start."),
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
            help="Repeat on these days of every week (sat,sun or mon-fri or daily) or of every "
            "month ('second tue', 'last fri', 'day 1', 'last day').",
        ),
    ] = None,
    since: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="TIME",
            help="With --days, the date or time from which the window repeats, or 'now'. "
            "Default: it also repeats in all past time. Otherwise the same as --start.",
        ),
    ] = None,
    until: Annotated[
        str | None,
        typer.Option(
            "--until",
            metavar="TIME",
            help="With --days, the date or time at which the window stops repeating. That date "
            "is not included. Otherwise the same as --end.",
        ),
    ] = None,
    to: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="The same as --until.")
    ] = None,
    timezone: Annotated[
        str | None,
        typer.Option("--timezone", metavar="ZONE", help="Default: the configuration's timezone."),
    ] = None,
    dry_run: DryRun = False,
    author: Author = None,
    store: Store = None,
    config: ConfigFile = None,
) -> None:
    """Add a single or recurring maintenance window, and print its ID."""
    from monitor.reports import maintenance
    from monitor.reports.render.schedules import schedule
    from monitor.store.decisions import add_maintenance

    if not names:
        raise UsageError("give the names of the connections or services, or '*' for all of them")
    fields = {
        "connections": names,
        "days": days and [day for each in days for day in each.split(",")],
        **_times(bool(days), start=start, end=end, since=since, until=until, to=to),
        "duration": duration,
        "timezone": timezone,
        "reason": reason,
    }
    directory, loaded = locate(store, config)
    now, who = int(time.time()), author_name(author)
    entry = maintenance.parse(fields, loaded, now, prefix="--")
    warnings = maintenance.unmatched(entry, loaded, maintenance.measured_names(directory))
    preview = _preview(
        directory, loaded if config else None, now, maintenance.Change([entry]), dry_run
    )
    number = None if dry_run else add_maintenance(directory, entry, now, who)
    for warning in warnings:
        tell(warning)
    done = "would add maintenance" if dry_run else f"added maintenance {number}"
    hint = ""
    if maintenance.recurs_in_all_past(entry):
        how = "add" if dry_run else f"remove maintenance {number}, and add it again with"
        hint = f"this window also repeats in the past; to limit it to the future, {how} --from now"
    _show(f"{done}: {schedule(entry.when, loaded.zone)}", preview, hint)
    if not dry_run:
        print(number)


def _times(is_recurring: bool, **options: str | None) -> dict[str, str]:
    """Return the keys of an entry. With --days, a date in --from or --to limits the repetition."""
    from monitor.config.sections.schedule import is_time_of_day

    fields: dict[str, str] = {}
    flags: dict[str, str] = {}
    for name, text in options.items():
        if text is None:
            continue
        is_limit = (
            is_recurring and name not in ("start", "end") and not is_time_of_day(text.strip())
        )
        keys = ("from", "start") if name in ("start", "since") else ("until", "end")
        key, flag = keys[0 if is_limit else 1], "--from" if name == "since" else f"--{name}"
        if key in fields:
            raise UsageError(f"{flags[key]} and {flag} mean the same here; give only one of them")
        fields[key], flags[key] = text, flag
    if "start" not in fields:
        example = "23:00 for the time of day" if is_recurring else "now, or a date and time"
        raise UsageError(f"give --start, as in --start {example}")
    return fields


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


@command.command("end", cls=PlainCommand)
def end_(
    number: EntryId,
    at: Annotated[
        str, typer.Option("--at", metavar="TIME", help="The new end. A date means its 00:00.")
    ] = "now",
    reason: Reason = "",
    dry_run: DryRun = False,
    author: Author = None,
    store: Store = None,
    config: ConfigFile = None,
) -> None:
    """End a maintenance entry now, or at another time. The time before that stays excluded."""
    from monitor.reports import maintenance
    from monitor.reports.render.schedules import schedule
    from monitor.store.maintenance_endings import end_maintenance, ended

    directory, loaded = locate(store, config)
    now, who = int(time.time()), author_name(author)
    why = maintenance.checked_text(reason, "--reason")
    record = maintenance.stored_record(directory, number)
    second = maintenance.parse_end(at, record.maintenance, loaded, now, "--at")
    shorter = ended(record, second).maintenance
    change = maintenance.Change.of_ending(record.maintenance, shorter, second, now)
    preview = _preview(directory, loaded if config else None, now, change, dry_run)
    if not dry_run:
        end_maintenance(directory, number, second, now, who, why)
    done = "would end" if dry_run else "ended"
    _show(f"{done} maintenance {number}: {schedule(shorter.when, loaded.zone)}", preview)


@command.command("remove", cls=PlainCommand)
def remove(
    number: EntryId,
    reason: Reason = "",
    dry_run: DryRun = False,
    author: Author = None,
    store: Store = None,
    config: ConfigFile = None,
) -> None:
    """Remove a maintenance entry.

    It then excludes neither past nor future time. `maintenance list --all` still shows it.
    """
    from monitor.core.accounting.windows import Recurring
    from monitor.reports import maintenance
    from monitor.store.decisions import remove_maintenance

    directory, loaded = locate(store, config)
    now, who = int(time.time()), author_name(author)
    why = maintenance.checked_text(reason, "--reason")
    entry = maintenance.stored_record(directory, number).maintenance
    change = maintenance.Change(removed=[entry])
    preview = _preview(directory, loaded if config else None, now, change, dry_run)
    if not dry_run:
        remove_maintenance(directory, number, now, who, why)
    hint = ""
    if isinstance(entry.when, Recurring) and entry.when.until > now:
        how = f"use `availmon maintenance end {number}`"
        hint = "to stop the window and keep the past as it was, " + (
            how if dry_run else "add it again with --until now"
        )
    _show(f"{'would remove' if dry_run else 'removed'} maintenance {number}", preview, hint)


def _preview(
    directory: Path, config: "Config | None", now: int, change: "Change", dry_run: bool
) -> "Preview | None":
    """Only a dry run fails if there is no preview."""
    from monitor.reports.maintenance import no_preview
    from monitor.reports.previews import preview_maintenance

    try:
        return preview_maintenance(
            directory, now, change.added, change.removed, config=config, is_complete=dry_run
        )
    except AvailmonError as failure:
        if dry_run:
            raise
        tell(no_preview(str(failure)))
        return None


def _show(done: str, preview: "Preview | None", hint: str = "") -> None:
    """The hint is left out if no past figure changes."""
    for line in (done, *(preview.lines() if preview else ())):
        tell(line)
    if hint and (not preview or preview.connections or preview.services or preview.not_compared):
        tell(hint)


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
