"""An annotation as JSON and as text. Reports, `availmon annotate` and its routes share these."""

from datetime import tzinfo
from typing import Any

from monitor.core.accounting.annotations import Annotation
from monitor.core.times import format_time
from monitor.reports.render.wording import local_time


def annotation_fields(annotation: Annotation) -> dict[str, Any]:
    opened_at = annotation.opened_at
    return {
        # An annotation that a dry run would add has no number.
        "number": annotation.number or None,
        "name": annotation.name,
        "start": format_time(annotation.start),
        "end": format_time(annotation.end),
        "part": annotation.is_part,
        "ongoing": annotation.is_ongoing,
        "ticket": annotation.ticket or None,
        "opened_at": None if opened_at is None else format_time(opened_at),
        "cause": annotation.cause or None,
        "responsible": annotation.party.value,
        "note": annotation.note or None,
    }


def annotation_text(annotation: Annotation, zone: tzinfo) -> str:
    opened_at = annotation.opened_at
    opened = "" if opened_at is None else f"ticket opened at {local_time(opened_at, zone)}"
    return "; ".join(filter(None, (annotation.description, opened)))
