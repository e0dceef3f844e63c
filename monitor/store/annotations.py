"""Annotations of outages. They have no table of their own: the record holds them.

The first entry of an annotation gives it its number. A later entry with `changes` in its details
has all the new values. A withdrawal names the first entry.
"""

from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

from monitor.core.accounting.annotations import Annotation, Party
from monitor.core.errors import UsageError
from monitor.store.database import StoreError, editing
from monitor.store.record import Decision, add_decision, read_record

ANNOTATION = "annotation"


class UnknownAnnotationError(UsageError):
    pass


def annotations_by_id(record: Iterable[Decision]) -> dict[str, Annotation]:
    """Return the annotations in force, each under the id of its first entry."""
    found: dict[str, Annotation] = {}
    for entry in record:
        if entry.kind != ANNOTATION:
            continue
        if entry.withdraws:
            found.pop(entry.withdraws, None)
        elif (first := entry.details.get("changes")) is None:
            found[entry.id] = _annotation(entry, entry.number)
        elif first in found:
            found[first] = _annotation(entry, found[first].number)
    return found


def _annotation(entry: Decision, number: int) -> Annotation:
    values = entry.details["annotation"]
    return Annotation(**{**values, "party": Party(values["party"]), "number": number})


def annotation_entry(
    annotation: Annotation, first_id: str | None, now: int, author: str, reason: str
) -> Decision:
    """Return the entry that adds an annotation, or that changes the one with `first_id`."""
    values = asdict(annotation)
    del values["number"]
    action = f"Changed annotation {annotation.number}"
    if first_id is None:
        action = f"Annotated {'a part of ' * annotation.is_part}an outage"
    return Decision(
        ANNOTATION,
        f"{action}: {annotation.description or 'no details'}.",
        *(now, author, reason, annotation.start, annotation.end),
        names=(annotation.name,),
        details={"annotation": values} | ({"changes": first_id} if first_id else {}),
    )


def withdrawal_entry(
    annotation: Annotation, first_id: str, now: int, author: str, reason: str
) -> Decision:
    summary = f"Withdrew annotation {annotation.number}."
    period = annotation.start, annotation.end
    return Decision(
        ANNOTATION, summary, now, author, reason, *period, first_id, names=(annotation.name,)
    )


def add_annotation_entry(directory: Path, entry: Decision, seen: Iterable[Decision]) -> Decision:
    """Store an entry, unless its name has annotation entries that are later than those `seen`."""
    last = max((each.number for each in seen), default=0)
    with editing(directory) as database:
        stored = read_record(database, ANNOTATION)
        if any(each.names == entry.names and each.number > last for each in stored):
            raise StoreError(
                f"someone else has just changed the annotations of {entry.names[0]!r}; "
                "nothing was stored, so look at them and try again"
            )
        return add_decision(database, entry)
