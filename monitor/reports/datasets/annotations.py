"""The annotations that a dataset's stores have in their records."""

from collections.abc import Mapping, Sequence
from weakref import finalize

from monitor.core.accounting.annotations import Annotation
from monitor.reports.datasets.dataset import Dataset
from monitor.store.annotations import annotations_by_id

# By the id() of each dataset that still exists. A statement asks once for each of its names.
_known: dict[int, dict[str, list[Annotation]]] = {}


def annotations_of(dataset: Dataset, name: str) -> list[Annotation]:
    """Return the annotations in force for a connection or service, ordered by their start."""
    return list(annotations_by_name(dataset).get(name, ()))


def annotations_by_name(dataset: Dataset) -> Mapping[str, Sequence[Annotation]]:
    if id(dataset) not in _known:
        found: dict[str, Annotation] = {}
        for source in reversed(dataset.sources):
            found |= annotations_by_id(source.record)
        by_name: dict[str, list[Annotation]] = {}
        for each in sorted(found.values(), key=lambda each: (each.start, each.number)):
            by_name.setdefault(each.name, []).append(each)
        _known[id(dataset)] = by_name
        finalize(dataset, _known.pop, id(dataset))
    return _known[id(dataset)]
