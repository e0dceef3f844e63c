"""`availmon annotate`."""

import json
import time
from collections.abc import Iterator, Sequence
from datetime import tzinfo
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import decision_options as options
from monitor.cli.input_options import tell
from monitor.core.accounting.annotations import Annotation, Party
from monitor.core.errors import UsageError

if TYPE_CHECKING:
    from monitor.reports.annotating import Outcome


class OutputFormat(StrEnum):
    table = "table"
    json = "json"


def command(
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="NAME", help="The connection or service. With --list, it may be a glob."
        ),
    ] = None,
    at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="A time within the outage. Default: the last outage."),
    ] = None,
    ticket: Annotated[str | None, typer.Option(metavar="TEXT", help="The ticket number.")] = None,
    opened_at: Annotated[
        str | None, typer.Option(metavar="TIME", help="When the ticket was opened.")
    ] = None,
    cause: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="The cause. Reports add up the downtime of each cause."),
    ] = None,
    note: Annotated[str | None, typer.Option(metavar="TEXT", help="Any other remark.")] = None,
    responsible: Annotated[
        Party | None,
        typer.Option(help="Who caused it. Unless that is the provider, the time is excluded."),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="TIME", help="Annotate only the part from this time."),
    ] = None,
    end: Annotated[
        str | None,
        typer.Option("--to", metavar="TIME", help="Annotate only the part up to this time."),
    ] = None,
    change: Annotated[
        int | None,
        typer.Option(metavar="NUMBER", help="Change this annotation. Empty text removes a value."),
    ] = None,
    withdraw: Annotated[
        int | None, typer.Option(metavar="NUMBER", help="Withdraw this annotation.")
    ] = None,
    is_listing: Annotated[bool, typer.Option("--list", help="List the annotations.")] = False,
    form: Annotated[
        OutputFormat, typer.Option("--format", help="The output format.")
    ] = OutputFormat.table,
    reason: options.Reason = "",
    author: options.Author = None,
    dry_run: options.DryRun = False,
    config: options.ConfigFile = None,
    store: options.Store = None,
) -> None:
    """Attach a ticket, a cause or a note to an outage.

    The command prints the annotation's number. If the outage has an annotation already, the given
    values are added to it.
    """
    from monitor.reports import annotating
    from monitor.reports.maintenance import checked_text
    from monitor.store.current_annotations import read_annotations

    fields = {"at": at, "from": start, "to": end, "opened_at": opened_at}
    fields |= {"ticket": ticket, "cause": cause, "note": note, "responsible": responsible}
    actions = [is_listing or name is not None, change is not None, withdraw is not None]
    if actions.count(True) != 1:
        raise UsageError("give one of NAME, --change NUMBER, --withdraw NUMBER and --list")
    given = [key.replace("_", "-") for key, value in fields.items() if value is not None]
    if given and (is_listing or withdraw is not None):
        action = "--list" if is_listing else "--withdraw"
        raise UsageError(f"--{given[0]} cannot be combined with {action}; leave it out")
    directory, loaded = options.locate(store, config)
    if is_listing:
        _list(read_annotations(directory, name), form, loaded.zone)
        return

    now, accounting = int(time.time()), loaded if config else None
    why = checked_text(reason, "--reason")
    by = annotating.Signature(now, options.author_name(author), why, dry_run)
    request = annotating.parse_request(fields, loaded, now, prefix="--")
    if withdraw is not None:
        outcome = annotating.withdraw(directory, withdraw, by, accounting)
    elif change is not None:
        outcome = annotating.change(directory, change, request, by, accounting)
    else:
        outcome = annotating.annotate(directory, name or "", request, by, accounting)
    for line in _outcome_lines(outcome, loaded.zone, dry_run=dry_run):
        tell(line)
    if form is OutputFormat.json:
        print(json.dumps(outcome.document(), indent=2))
    elif outcome.new and not dry_run:
        print(outcome.new.number)


def _outcome_lines(outcome: "Outcome", zone: tzinfo, *, dry_run: bool) -> Iterator[str]:
    old, new, subject = outcome.old, outcome.new, _subject(outcome.annotation, zone)
    if old == new:
        yield f"annotation {outcome.annotation.number} has these values already: {subject}"
    elif old is None:
        yield f"{'would annotate' if dry_run else 'annotated'} {subject}"
    elif new is None:
        yield f"{'would withdraw' if dry_run else 'withdrew'} annotation {old.number}: {subject}"
    else:
        yield f"{'would change' if dry_run else 'changed'} annotation {old.number}: {subject}"
    yield from outcome.preview.lines()
    yield from outcome.warnings


def _subject(annotation: Annotation, zone: tzinfo) -> str:
    from monitor.reports.render.wording import local_time

    start, end = (local_time(second, zone) for second in (annotation.start, annotation.end))
    subject = f"{'a part of ' * annotation.is_part}the outage of {annotation.name}"
    return f"{subject} from {start} to {end} {zone}"


def _list(annotations: Sequence[Annotation], form: OutputFormat, zone: tzinfo) -> None:
    from monitor.reports.render.annotations import annotation_fields, annotation_text
    from monitor.reports.render.terminal import paragraph

    if form is OutputFormat.json:
        print(json.dumps({"annotations": [*map(annotation_fields, annotations)]}, indent=2))
        return
    if not annotations:
        tell("there are no such annotations")
    indent = " " * 8
    for each in annotations:
        subject = _subject(each, zone) + ", which was still going on" * each.is_ongoing
        print(*paragraph(subject, f"{each.number:<7} ", indent), sep="\n")
        print(*paragraph(annotation_text(each, zone), indent), sep="\n")
