"""The annotations in force, under the names that their connections have today."""

from contextlib import closing
from fnmatch import fnmatchcase
from pathlib import Path

from monitor.core.accounting.annotations import Annotation
from monitor.store.annotations import ANNOTATION, annotations_by_id
from monitor.store.database import explained, open_for_reading
from monitor.store.names import DELETE, RENAME, NameHistory
from monitor.store.record import read_record


def read_annotations(directory: Path, name: str | None = None) -> list[Annotation]:
    """`name` selects some of them, and may be a glob."""
    with explained(directory), closing(open_for_reading(directory)) as database:
        record = read_record(database, ANNOTATION, RENAME, DELETE)
    found = annotations_by_id(NameHistory(record).current_record(record)).values()
    return [each for each in found if not name or each.name == name or fnmatchcase(each.name, name)]
