"""Annotations of outages. They have no table of their own: the record holds them.

The first entry of an annotation gives it its number. A later entry with `changes` in its details
has all the new values. A withdrawal names the first entry.
"""

from collections.abc import Iterable

from monitor.core.accounting.annotations import Annotation, Party
from monitor.store.record import Decision

ANNOTATION = "annotation"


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
