"""Add, change and withdraw annotations of outages. The command and the HTTP routes share this."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from monitor.config import Config
from monitor.config.parsing.problems import nearest
from monitor.core.accounting.annotations import Annotation, Party, exclusions_of
from monitor.core.accounting.figures import Outage, measure
from monitor.core.errors import UsageError, reading_option
from monitor.core.timeline import State
from monitor.core.times import format_time
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.datasets.from_stores import StoreDataset
from monitor.reports.maintenance import checked_text, measured_names
from monitor.reports.periods import parse_moment
from monitor.reports.previews import Preview, compare, open_store, with_maintenance
from monitor.reports.render.annotations import annotation_fields
from monitor.reports.runs import seconds_in
from monitor.store import annotations as stored
from monitor.store.config_changes import AUTHOR as DAEMON
from monitor.store.current_annotations import read_annotations
from monitor.store.names import read_name_history
from monitor.store.record import Decision

_TEXTS = ("ticket", "cause", "note")
_TIMES = ("at", "from", "to", "opened_at")
KEYS = (*_TEXTS, *_TIMES, "responsible")


class Request(NamedTuple):
    """What an operator asks for. `values` has the fields of `Annotation` that were given."""

    values: Mapping[str, Any]
    at: int | None = None
    start: int | None = None
    end: int | None = None


class Signature(NamedTuple):
    """Who decides, when and why. A dry run stores nothing."""

    now: int
    author: str
    reason: str = ""
    dry_run: bool = False


class Outcome(NamedTuple):
    """`old` is None for a new annotation, and `new` is None for a withdrawn one."""

    old: Annotation | None
    new: Annotation | None
    preview: Preview
    warnings: Sequence[str] = ()

    @property
    def annotation(self) -> Annotation:
        found = self.new or self.old
        assert found
        return found

    def document(self) -> dict[str, Any]:
        return annotation_fields(self.annotation) | {
            "changes": self.preview.document(),
            "warnings": [*self.preview.warnings(), *self.warnings],
        }


def parse_request(
    fields: Mapping[str, object], config: Config, now: int, prefix: str = ""
) -> Request:
    """Read the `KEYS`. None is a key that is not given, and an empty text removes a value.

    Error messages put `prefix` before each key.
    """
    if unknown := [key for key in fields if key not in KEYS]:
        raise UsageError(
            f"{unknown[0][:40]!r} is not a key of an annotation; use {', '.join(KEYS)}"
        )
    values: dict[str, Any] = {}
    for key, value in fields.items():
        option = prefix + key.replace("_", "-") if prefix else key
        if value is None:
            continue
        if key in _TEXTS:
            values[key] = checked_text(value, option)
        elif key == "responsible":
            if value not in list(Party):
                raise UsageError(f"{option}: write one of {', '.join(Party)}")
            values["party"] = Party(str(value))
        elif (key, value) == ("opened_at", ""):
            values[key] = None
        else:
            with reading_option(option):
                values[key] = parse_moment(str(value), config.zone, now)
            if values[key] > now:
                raise UsageError(
                    f"{option}: {format_time(values[key])} is in the future; correct the time, "
                    f"or add its offset if it is not in the time zone {config.timezone}"
                )
    at, start, end = (values.pop(key, None) for key in ("at", "from", "to"))
    if start is not None and end is not None and start >= end:
        raise UsageError(f"the part is empty; {prefix}from must be earlier than {prefix}to")
    return Request(values, at, start, end)


def annotate(
    directory: Path, name: str, request: Request, by: Signature, config: Config | None = None
) -> Outcome:
    """Annotate an outage, or a part of one. If that has an annotation already, change it."""
    with open_store(directory, config, by.now, name.__eq__) as dataset:
        if name not in dataset:
            read_name_history(directory).refuse_former_name(name)
            near = nearest(name, [*measured_names(directory), *dataset.trees])
            fix = f"did you mean {near!r}?" if near else "`availmon report` lists the names"
            raise UsageError(f"the store has no connection or service {name[:200]!r}; {fix}")
        outages = _Outages(dataset, name)
        new = outages.fitted(Annotation(name, 0, 0), outages.chosen(request), request)
        same = [each for each in _in_force(dataset).values() if _is_same_subject(each, new)]
        if len(same) > 1:
            raise UsageError(
                f"this outage has the annotations {', '.join(str(each.number) for each in same)}; "
                "choose the one to change by its number"
            )
        old = same[0] if same else None
        if old:
            new = replace(old, start=new.start, end=new.end, is_ongoing=new.is_ongoing)
        outcome, entry = _planned(dataset, old, replace(new, **request.values), by)
        outcome = _with_other_exclusions(dataset, outcome, request)
    return _stored(directory, dataset, outcome, entry, by)


def change(
    directory: Path, number: int, request: Request, by: Signature, config: Config | None = None
) -> Outcome:
    """Change the given values, and fit the annotation to the outage as it is known now."""
    if request.at is not None:
        raise UsageError("an annotation stays with its outage; withdraw it, and annotate the other")
    name = _numbered(read_annotations(directory), number).name
    with open_store(directory, config, by.now, name.__eq__) as dataset:
        old = _numbered([*_in_force(dataset).values()], number)
        outages, new, warnings = _Outages(dataset, name), old, []
        if old.is_part:
            start = old.start if request.start is None else request.start
            end = old.end if request.end is None and not old.is_ongoing else request.end
            request = request._replace(start=start, end=end)
        if found := outages.within(old.start, old.end):
            new = outages.fitted(old, Outage(found[0].start, found[-1].end, 0), request)
        else:
            new = replace(old, is_ongoing=False)
            warnings.append("the store has no outage at that time any more, so the times stay")
        outcome, entry = _planned(dataset, old, replace(new, **request.values), by)
        outcome = _with_other_exclusions(dataset, outcome, request)
    outcome = outcome._replace(warnings=[*warnings, *outcome.warnings])
    return _stored(directory, dataset, outcome, entry, by)


def withdraw(directory: Path, number: int, by: Signature, config: Config | None = None) -> Outcome:
    name = _numbered(read_annotations(directory), number).name
    with open_store(directory, config, by.now, name.__eq__) as dataset:
        old = _numbered([*_in_force(dataset).values()], number)
        outcome, entry = _planned(dataset, old, None, by)
    return _stored(directory, dataset, outcome, entry, by)


def extend_if_ended(directory: Path, annotation: Annotation, now: int) -> Outcome | None:
    """Extend an annotation that `is_ongoing` to the end of its outage, once that is known."""
    by = Signature(now, DAEMON, "the outage has ended")
    with open_store(directory, None, now, annotation.name.__eq__) as dataset:
        old = next((each for each in _in_force(dataset).values() if each == annotation), None)
        outages = _Outages(dataset, annotation.name)
        found = outages.within(annotation.start, annotation.end)
        if old is None or (found and outages.is_ongoing(found[-1])):
            return None
        new = replace(old, end=found[-1].end if found else old.end, is_ongoing=False)
        outcome, entry = _planned(dataset, old, new, by)
    return _stored(directory, dataset, outcome, entry, by)


class _Outages:
    """The outages of one name as they were measured, so excluded ones are among them."""

    def __init__(self, dataset: Dataset, name: str) -> None:
        self._name, self._now = name, dataset.now
        self._forget = dataset.forget(name, dataset.now)
        start = dataset.evidence_span()[0]
        self._runs = dataset.raw_timeline(name, start, dataset.now) if start < dataset.now else []
        self._all = measure(self._runs, self._forget).outages

    def within(self, start: int, end: int) -> list[Outage]:
        return [each for each in self._all if each.start < end and start < each.end]

    def is_ongoing(self, outage: Outage) -> bool:
        is_recent = self._now - outage.end <= self._forget
        return is_recent and not seconds_in(State.AVAILABLE, self._runs, outage.end, self._now)

    def chosen(self, request: Request) -> Outage:
        """Return the outage at the given time, or else that of the given part, or else the last."""
        if not self._all:
            raise UsageError(f"{self._name!r} has no outage in the store")
        if request.start is not None and request.end is not None and request.at is None:
            start, end = request.start, request.end
        else:
            last_second = None if request.end is None else request.end - 1
            times = (request.at, request.start, last_second, self._all[-1].start)
            start = next(time for time in times if time is not None)
            end = start + 1
        last = self._all[-1]
        # The latest seconds of an outage that is going on are not yet in the store.
        found = self.within(start, end) or [last] * (start >= last.end and self.is_ongoing(last))
        if len(found) > 1:
            raise UsageError(
                f"{self._name!r} has {len(found):,} outages from {_times(start, end)}; "
                "annotate one at a time"
            )
        if not found:
            near = min(self._all, key=lambda each: max(each.start - start, start - each.end))
            raise UsageError(
                f"{self._name!r} has no outage at {format_time(start)}; "
                f"the nearest one is from {_times(near.start, near.end)}"
            )
        return found[0]

    def fitted(self, annotation: Annotation, outage: Outage, request: Request) -> Annotation:
        """Give the annotation the times of the outage, or those of the requested part of it."""
        is_ongoing = self.is_ongoing(outage)
        last = max(outage.end, request.end or 0, (request.start or 0) + 1)
        start = max(outage.start, request.start or 0)
        end = min(last if is_ongoing else outage.end, last if request.end is None else request.end)
        if start >= end:
            raise UsageError(
                f"the part is outside the outage, which is from {_times(outage.start, outage.end)}"
            )
        return replace(
            annotation,
            start=start,
            end=end,
            is_part=(request.start, request.end) != (None, None),
            is_ongoing=is_ongoing and request.end is None,
        )


def _is_same_subject(old: Annotation, new: Annotation) -> bool:
    if (old.name, old.is_part) != (new.name, new.is_part):
        return False
    return old.start == new.start if new.is_part else old.overlaps(new.start, new.end)


def _in_force(dataset: Dataset) -> dict[str, Annotation]:
    return stored.annotations_by_id(dataset.sources[0].record)


def _numbered(annotations: Sequence[Annotation], number: int) -> Annotation:
    for each in annotations:
        if each.number == number:
            return each
    raise stored.UnknownAnnotationError(
        f"there is no annotation {number}, or it was withdrawn; see `availmon annotate --list`"
    )


def _planned(
    dataset: StoreDataset, old: Annotation | None, new: Annotation | None, by: Signature
) -> tuple[Outcome, Decision | None]:
    """Return what the change does, and its entry for the record, unless nothing changes."""
    if old == new:
        return Outcome(old, new, Preview()), None
    first_id = next((key for key, each in _in_force(dataset).items() if each == old), None)
    if new is None:
        assert old and first_id
        entry = stored.withdrawal_entry(old, first_id, by.now, by.author, by.reason)
    elif new.description or new.opened_at is not None:
        entry = stored.annotation_entry(new, first_id, by.now, by.author, by.reason)
    else:
        raise UsageError(
            "the annotation would be empty; give a ticket, a cause or a note, "
            "or make the customer or a third party responsible" + ", or withdraw it" * bool(old)
        )
    both = [each for each in (old, new) if each]
    added, removed = (exclusions_of([each] if each else []) for each in (new, old))
    after = with_maintenance(dataset, added, removed, entry)
    period = min(each.start for each in both), max(each.end for each in both)
    name = both[0].name
    # Some contracts count an outage only if it has a ticket, or only from the ticket's time.
    uses_ticket = _ticket(old) != _ticket(new) and any(
        each.ticket.is_required or each.ticket.starts_outage
        for each in dataset.config.contract_index.covering(name)
        if each.within_term(*period)
    )
    preview = compare(
        dataset, after, [name], period, is_complete=True, has_other_changes=uses_ticket
    )
    warnings = []
    if new and new.opened_at is not None and new.opened_at >= new.end and not new.is_ongoing:
        warnings.append(f"the ticket was opened after the outage ended at {format_time(new.end)}")
    if new and new.is_ongoing and new.exclusion:
        warnings.append(
            f"the outage is still going on, and is excluded up to {format_time(new.end)}; "
            "the daemon excludes the rest when the outage ends"
        )
    return Outcome(old, new, preview, warnings), entry


def _with_other_exclusions(dataset: Dataset, outcome: Outcome, request: Request) -> Outcome:
    """Making the provider responsible does not cancel what another annotation excludes."""
    own = outcome.annotation
    warnings = [
        f"annotation {each.number} still excludes the time from {_times(each.start, each.end)}; "
        "change or withdraw it if that time should count"
        for each in _in_force(dataset).values()
        if request.values.get("party") is Party.PROVIDER and each.exclusion
        if each.name == own.name and each != outcome.old and each.overlaps(own.start, own.end)
    ]
    return outcome._replace(warnings=[*outcome.warnings, *warnings])


def _ticket(annotation: Annotation | None) -> object:
    if annotation is None or not (annotation.ticket or annotation.opened_at):
        return None
    return annotation.opened_at, annotation.start, annotation.end


def _stored(
    directory: Path, dataset: Dataset, outcome: Outcome, entry: Decision | None, by: Signature
) -> Outcome:
    if entry is None or by.dry_run:
        return outcome
    entry = stored.add_annotation_entry(directory, entry, dataset.sources[0].record)
    if outcome.new and not outcome.old:
        return outcome._replace(new=replace(outcome.new, number=entry.number))
    return outcome


def _times(start: int, end: int) -> str:
    return f"{format_time(start)} to {format_time(end)}"
