"""Show what a decision does to past figures, before it is stored.

`compare` takes a dataset without the decision and one with it. `preview_maintenance` and
`preview_evidence` make those two datasets from a store.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from monitor.config import Config
from monitor.core.accounting.effects import Effect
from monitor.core.accounting.exclusions import Maintenance
from monitor.core.accounting.figures import measure
from monitor.core.accounting.globs import GlobSet, is_glob
from monitor.core.accounting.services import names_within
from monitor.core.engine import Engine
from monitor.core.intervals import Interval
from monitor.core.timeline import Run, exclude
from monitor.core.times import DAY, format_time
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.datasets.from_stores import Store, StoreDataset, open_stores
from monitor.reports.render import wording
from monitor.reports.render.wording import counted, some
from monitor.reports.runs import cut
from monitor.reports.verdict_changes import VerdictChange, VerdictComparison
from monitor.store.database import explained, open_for_reading
from monitor.store.decisions import maintenance_in_force
from monitor.store.names import NameHistory
from monitor.store.reader import StoreReader
from monitor.store.record import Decision, in_force, record_revision
from monitor.store.retiring import Retired

# Unless it is asked to be complete, a preview stops after about this many runs of timelines.
MAX_WORK = 3_000_000
_WORK_PER_NAME = 20
_MOST_LINES = 20
_MOST_IN_JSON = 1000


class ClosedStatement(NamedTuple):
    """The closing in the record, and the names whose figures change in its period."""

    closing: Decision
    names: list[str]


@dataclass
class Preview:
    """The connections and services whose timelines change, and what follows from that."""

    connections: dict[str, Effect] = field(default_factory=dict)
    services: dict[str, Effect] = field(default_factory=dict)
    verdicts: list[VerdictChange] = field(default_factory=list)
    closed: list[ClosedStatement] = field(default_factory=list)
    # The names that may change too, but that were left out to save time.
    not_compared: int = 0

    def lines(self) -> list[str]:
        """Return sentences for a terminal. They have users' text, which is not yet escaped."""
        return [*self.figure_lines(), *self.warnings()]

    def figure_lines(self) -> list[str]:
        lines = []
        for noun, effects in (("connection", self.connections), ("service", self.services)):
            if changed := [name for name, effect in effects.items() if any(effect)]:
                who = f"the {noun} {changed[0]}"
                if len(changed) > 1:
                    who = f"{counted(len(changed), noun)} together ({some(changed)})"
                lines.append(f"for {who}, this changes the {Effect.total(effects.values())}")
        if lines or self.not_compared:
            return lines
        if self.connections or self.services:
            return ["the totals of available time, unavailable time and outages do not change"]
        return ["no past figure changes"]

    def warnings(self) -> list[str]:
        lines = [
            f"the verdict of {name} for {period}"
            + f" under the contract {contract}" * bool(contract)
            + f" changes from {wording.verdict(old)} to {wording.verdict(new)}"
            for name, period, old, new, contract in self.verdicts[:_MOST_LINES]
        ]
        if rest := self.verdicts[_MOST_LINES:]:
            periods = ", ".join(sorted({each.period for each in rest}))
            lines.append(f"this also changes {counted(len(rest), 'more verdict')}, for {periods}")
        lines += [
            f"this changes {some(names)} in a closed statement (entry {entry.number} of the "
            "record); the statement stays as it is, and gets an adjustment for any changed figure"
            for entry, names in self.closed
        ]
        if self.not_compared:
            lines.append(
                f"to save time, this did not compare {counted(self.not_compared, 'name')}, so more "
                "figures and verdicts may change; a dry run compares all names"
            )
        return lines

    def document(self) -> dict[str, Any]:
        """Return the JSON form. The totals are complete, but each list has a limited length."""

        def effects(found: dict[str, Effect]) -> dict[str, Any]:
            listed = [{"name": name, **found[name]._asdict()} for name in [*found][:_MOST_IN_JSON]]
            return {"count": len(found), **Effect.total(found.values())._asdict(), "each": listed}

        return {
            "connections": effects(self.connections),
            "services": effects(self.services),
            "verdict_count": len(self.verdicts),
            "verdicts": [each._asdict() for each in self.verdicts[:_MOST_IN_JSON]],
            "closed_statements": [
                {
                    "number": entry.number,
                    "from": None if entry.since is None else format_time(entry.since),
                    "to": None if entry.until is None else format_time(entry.until),
                    "names": names[:_MOST_IN_JSON],
                }
                for entry, names in self.closed
            ],
            "not_compared": self.not_compared,
        }


def preview_maintenance(
    directory: Path,
    now: int,
    added: Sequence[Maintenance] = (),
    removed: Sequence[Maintenance] = (),
    *,
    config: Config | None = None,
    is_complete: bool = False,
) -> Preview:
    """Preview the store with the entries `added`, and without the entries `removed`.

    Call it before the store is changed. `config` replaces the daemon's accounting settings. Set
    `is_complete` for a dry run, which then compares all names, however long that takes.
    """
    past = [found for each in (*added, *removed) if (found := each.when.within(0, now))]
    if not past:
        return Preview()
    period = min(found[0][0] for found in past), max(found[-1][1] for found in past)
    added, removed = _with_current_names(directory, added, removed)
    patterns = {pattern for entry in (*added, *removed) for pattern in entry.names}
    globs = GlobSet(filter(is_glob, patterns))

    def matches(name: str) -> bool:
        return name in patterns or bool(globs.matching(name))

    with open_store(directory, config, now, matches) as before:
        after = with_maintenance(before, added, removed)
        names = filter(matches, (*before.connection_names(), *before.service_names()))
        return compare(before, after, list(names), period, is_complete=is_complete)


def preview_evidence(
    directory: Path,
    now: int,
    names: Collection[str],
    period: Interval,
    change: Callable[[Engine], object],
    *,
    is_complete: bool = False,
    has_other_changes: bool = False,
) -> Preview:
    """Preview a `change` to the connections `names`, which affects no time outside `period`."""
    with open_store(directory, None, now, names.__contains__, with_dependents=True) as before:
        after = changed_copy(before, names, change)
        return compare(
            before,
            after,
            names,
            period,
            is_complete=is_complete,
            has_other_changes=has_other_changes,
        )


def preview_retirements(
    directory: Path, now: int, name: str, retired: Retired, *, is_complete: bool = False
) -> Preview:
    def change(engine: Engine) -> None:
        if name in engine.connections:
            engine.connections[name].set_retirements(retired.retirements)

    # A run that is cut short may no longer change the state, so earlier seconds can change too.
    period = retired.since - DAY, now
    with open_store(directory, None, now, name.__eq__, with_dependents=True) as before:
        after = changed_copy(before, {name}, change)
        preview = compare(before, after, {name}, period, is_complete=is_complete)
        # This effect ignores dependencies. But it includes the latest silence, which a running
        # daemon has not yet stored.
        if any(retired.effect) and not before.dependencies.listed_for(name):
            preview.connections[name] = retired.effect
    return preview


@contextmanager
def open_store(
    directory: Path,
    config: Config | None,
    now: int,
    matches: Callable[[str], bool],
    *,
    with_dependents: bool = False,
) -> Iterator[StoreDataset]:
    """Load only what is needed for the figures of the matching names and of their services."""

    def select(dataset: Dataset) -> Callable[[str], bool] | None:
        upstream = names_within(list(dataset.dependencies.names), dataset.trees)
        if with_dependents and any(map(matches, upstream)):
            return None
        in_services = filter(matches, names_within(list(dataset.trees), dataset.trees))
        needed = {*upstream, *names_within(_services_over(dataset, in_services), dataset.trees)}
        return lambda name: name in needed or matches(name)

    with open_stores([directory], config, now, select) as dataset:
        assert isinstance(dataset, StoreDataset)
        yield dataset


def with_maintenance(
    dataset: StoreDataset,
    added: Iterable[Maintenance],
    removed: Iterable[Maintenance],
    *entries: Decision,
) -> StoreDataset:
    """Return a dataset with other exclusions, and with more entries in its record."""
    (store,) = dataset.stores
    windows = [*store.maintenance, *added]
    for window in removed:
        if window in windows:
            windows.remove(window)
    source = replace(store.source, record=[*store.source.record, *entries])
    return _with_store(dataset, replace(store, source=source, maintenance=windows))


def changed_copy(
    dataset: StoreDataset, names: Collection[str], change: Callable[[Engine], object]
) -> StoreDataset:
    """Load these connections a second time, and return a dataset in which they are changed."""
    (store,) = dataset.stores
    assert store.database
    reader = StoreReader(store.database, dataset.now)
    reader.read(names.__contains__)
    change(reader.engine)
    for name, connection in store.source.engine.connections.items():
        reader.engine.connections.setdefault(name, connection)
    return _with_store(dataset, replace(store, source=replace(store.source, engine=reader.engine)))


def compare(
    before: Dataset,
    after: Dataset,
    names: Collection[str],
    period: Interval,
    *,
    is_complete: bool = False,
    has_other_changes: bool = False,
) -> Preview:
    """Compare the names, their services and their dependents. Only `period` may differ.

    Set `has_other_changes` if more than the timelines of `names` may differ: tickets, or delays.
    """
    has_same_evidence = before.sources[0].engine is after.sources[0].engine
    connections = {name for name in names if name not in before.trees}
    if not has_same_evidence:
        connections.update(_dependents(after, connections))
    affected = [*_services_over(before, {*names, *connections}), *sorted(connections)]
    # The time before the first event still counts for the coverage of that month.
    first = min(before.evidence_span()[0], after.evidence_span()[0]) - 31 * DAY
    # The margins show whether an outage at an edge of the period goes away, or only gets shorter.
    start, end = max(0, period[0] - DAY, first), min(period[1] + DAY, before.now)
    preview = Preview()
    if start >= end:
        return preview

    def timelines(name: str, start: int, end: int) -> tuple[list[Run], list[Run]]:
        if name in before.trees or not has_same_evidence:
            return before.timeline(name, start, end), after.timeline(name, start, end)
        raw = before.raw_timeline(name, start, end)
        old, new = (each.calendar_for(name).intervals(start, end) for each in (before, after))
        return exclude(raw, old), exclude(raw, new)

    verdicts = VerdictComparison(before, after, (max(start, period[0]), period[1]), timelines)
    record = in_force(entry for source in before.sources for entry in source.record)
    closings = [each for each in record if each.kind == "close" and each.overlaps(start, end)]
    closed = [ClosedStatement(each, []) for each in closings]
    work = 0
    for position, name in enumerate(affected):
        if work + verdicts.work > MAX_WORK and not is_complete:
            preview.not_compared = len(affected) - position
            break
        old, new = timelines(name, start, end)
        work += _WORK_PER_NAME + len(old) + len(new)
        figures = measure(old, before.forget(name, end)), measure(new, after.forget(name, end))
        differs_anyway = has_other_changes and name in names
        if old == new and figures[0] == figures[1] and not differs_anyway:
            continue
        effects = preview.services if name in before.trees else preview.connections
        effects[name] = Effect.between(*figures)
        verdicts.add(name)
        for entry, changed in closed:
            own = entry.since or 0, entry.until or end
            if entry.affects(name) and (
                (differs_anyway and entry.overlaps(*period)) or cut(old, *own) != cut(new, *own)
            ):
                changed.append(name)
    preview.verdicts = verdicts.changes()
    preview.closed = [each for each in closed if each.names]
    return preview


def _with_current_names(
    directory: Path, added: Sequence[Maintenance], removed: Sequence[Maintenance]
) -> tuple[list[Maintenance], list[Maintenance]]:
    """An entry keeps the names that it was made with, but follows a renamed connection."""
    with explained(directory), closing(open_for_reading(directory)) as database:
        database.execute("BEGIN")
        history, number = NameHistory.of(database), record_revision(database) + 1
        # Both lists start with the entries of the maintenance table, in the same order.
        current = dict(
            zip(maintenance_in_force(database), history.maintenance(database), strict=False)
        )
    return (
        [replace(each, names=history.current_patterns(each.names, number)) for each in added],
        [current.get(each, each) for each in removed],
    )


def _with_store(dataset: StoreDataset, store: Store) -> StoreDataset:
    return replace(dataset, sources=[store.source], stores=[store], _exclusions={})


def _services_over(dataset: Dataset, names: Iterable[str]) -> list[str]:
    """Return the services among these names, and those that contain one of the names."""
    graph = dataset.graph
    waiting = [graph.services.get(name, name) for name in names]
    found = set(waiting)
    while waiting:
        parents = [each for each in graph.parents.get(waiting.pop(), ()) if each not in found]
        found.update(parents)
        waiting += parents
    return sorted(each.name for each in found if not isinstance(each, str) and each.name)


def _dependents(dataset: Dataset, names: set[str]) -> list[str]:
    dependencies = dataset.dependencies
    if names.isdisjoint(names_within(list(dependencies.names), dataset.trees)):
        return []
    # Many connections share one list of dependencies.
    sharing: dict[object, list[str]] = {}
    for name in dataset.connection_names():
        sharing.setdefault(dependencies.upstream_of(name), []).append(name)
    return [
        name
        for own in sharing.values()
        if not names.isdisjoint(dependencies.needed_by(own[:1]))
        for name in own
    ]
