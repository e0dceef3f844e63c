"""Build a dataset from stores. Each store's configuration applies to its own connections."""

import sqlite3
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from monitor.config import Config
from monitor.core.accounting.dependencies import Dependencies, Listed
from monitor.core.accounting.exclusions import Calendar, Exclusions, Maintenance
from monitor.core.accounting.services import Tree
from monitor.core.errors import UsageError
from monitor.core.intervals import Interval
from monitor.core.times import format_time
from monitor.inputs.payloads.native import MAX_AHEAD
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.datasets.source import Source
from monitor.reports.render.wording import some
from monitor.store.database import get_meta
from monitor.store.names import NameHistory
from monitor.store.reader import StoreReader, snapshot
from monitor.store.record import read_record

_MOST_IMPORTS = 10


@dataclass(frozen=True, eq=False)
class Store:
    source: Source
    config: Config
    maintenance: Sequence[Maintenance]
    # It has the same consistent view as `source`. It is None for exported evidence.
    database: sqlite3.Connection | None = None

    def configures(self, name: str) -> bool:
        config = self.config
        return (
            name in config.configured_connections
            or name in config.services
            or name in config.groups
        )


@dataclass(kw_only=True)
class StoreDataset(Dataset):
    """If stores disagree, the first one in `stores` is used."""

    stores: Sequence[Store]
    # The configuration that the user gave for this report. Its rules are not applied.
    accounting: Config | None = None
    _exclusions: dict[tuple[Store, ...], Exclusions] = field(default_factory=dict)

    @property
    def configs(self) -> Sequence[Config]:
        return [store.config for store in self.stores]

    @cached_property
    def configured(self) -> Collection[str]:
        return {
            name
            for store in self.stores
            for name in store.config.configured_connections
            if store.source.names.owner(name) == name
        }

    @cached_property
    def trees(self) -> Mapping[str, Tree]:
        return {
            name: tree
            for config in reversed(self.configs)
            for name, tree in config.service_trees.items()
        }

    @cached_property
    def dependencies(self) -> Dependencies:
        if len(self.stores) == 1 or self.accounting:
            return self.config.dependencies

        def listed_for(name: str) -> Listed:
            return self.config_for(name).dependencies.listed_for(name)

        names = (name for config in self.configs for name in config.dependencies.names)
        dependencies = Dependencies(listed_for, names, self.graph)
        if cycle := dependencies.cycle():
            raise UsageError(
                f"the stores' dependencies make a cycle through {some(cycle[:-1])}; "
                "use --config to define the dependencies"
            )
        return dependencies

    def config_for(self, name: str) -> Config:
        owners = self._owners(name)
        configuring = (store for store in (*owners, *self.stores) if store.configures(name))
        return next(configuring, owners[0]).config

    def _stored_calendar(self, name: str) -> Calendar:
        owners = self._owners(name)
        if owners not in self._exclusions:
            entries = [
                entry
                for store in owners
                for entry in (
                    *(each.maintenance(store.config.timezone) for each in store.config.maintenance),
                    *store.maintenance,
                )
            ]
            self._exclusions[owners] = Exclusions(
                dict.fromkeys(entries), lambda name: self.config_for(name).service_hours_for(name)
            )
        return self._exclusions[owners].calendar_for(name)

    def span(self) -> Interval:
        """The silence of a `status` or `reply` stream is evidence, until it is retired."""
        start, end = super().span()
        if start < self.now < end - MAX_AHEAD:  # the daemon's clock was ahead
            end = self.now
        tails = (
            stream.retired[-1][0] if stream.is_retired() else stream.tail(source.observation)[0]
            for source in self.sources
            for connection in source.engine.connections.values()
            for stream in connection.streams.values()
            if stream.type in ("status", "reply")
        )
        return start, max(end, min(self.now, max(tails, default=end)))

    def notes_on(self, names: Sequence[str], start: int, end: int) -> list[str]:
        notes = []
        if duplicated := [name for name in names if len(self.measured(name)) > 1]:
            notes.append(
                f"More than one monitor measured {some(duplicated)}. Each second counts once, "
                "and is unavailable if any monitor measured it as unavailable. "
                "Silence counts only where no monitor received an event."
            )
        if conflicting := [name for name in names if self._has_conflicting_definitions(name)]:
            notes.append(
                f"The monitors define the service {some(conflicting)} differently; "
                "the definition of the first monitor is used."
            )
        if len({config.timezone for config in self.configs}) > 1:
            notes.append(
                "The monitors have different time zones; "
                f"days and months use the time zone {self.config.timezone}."
            )
        dropped = [
            source.kept_from
            for name in names
            for source, connection in self.measured(name)
            if max(start + 1, connection.first_event) <= source.kept_from
        ]
        if dropped:
            notes.append(
                f"Records from before {format_time(max(dropped))} are no longer kept, "
                "so that time is unknown."
            )
        notes += self._notes_on_imports(names, start, end)
        return [*notes, *self._notes_on_rules(names, start, end)]

    def _notes_on_imports(self, names: Sequence[str], start: int, end: int) -> list[str]:
        notes = [
            f"On {format_time(each.added_at)}, {each.added_by} imported history of {some(own)} "
            f"from {each.origin}, for {format_time(each.since)} to {format_time(each.until)}."
            + (f" Reason: {each.reason}" if each.reason else "")
            for source in self.sources
            for each in source.imports
            if each.since < end and start < each.until
            if (own := [name for name in names if name in each.effects])
        ]
        if earlier := len(notes[:-_MOST_IMPORTS]):
            notes[:-_MOST_IMPORTS] = [f"Earlier imports that also affect this period: {earlier:,}."]
        return notes

    def _notes_on_rules(self, names: Sequence[str], start: int, end: int) -> Iterator[str]:
        """Name the rules of `accounting` that differ from the rules of the stored history."""
        if self.accounting is None:
            return
        differing = {
            name: found
            for name in names
            if (found := self.rule_differences(name, self.accounting, start, end))
        }
        for is_reapplicable, fix in (
            (True, "Use `availmon reevaluate` to apply them to the past."),
            (False, "`availmon reevaluate` cannot apply them either: the raw counts are not kept."),
        ):
            own = {
                name: kept
                for name, found in differing.items()
                if (kept := [str(e) for e in found if e.is_reapplicable == is_reapplicable])
            }
            if own:
                rules = list(dict.fromkeys(rule for found in own.values() for rule in found))
                yield (
                    "These rules of the given configuration were not applied to "
                    f"{some(list(own))}: {some(rules, 20)}. The figures use the rules that the "
                    f"store has for that time. {fix}"
                )

    def _owners(self, name: str) -> tuple[Store, ...]:
        """Return the stores that measured or else configure the name, or else the first store."""
        stores = self.stores
        return tuple(
            [store for store in stores if name in store.source.engine.connections]
            or [store for store in stores if store.configures(name)]
            or stores[:1]
        )

    def _has_conflicting_definitions(self, name: str) -> bool:
        trees = {config.service_trees.get(name) for config in self.configs}
        return len(trees - {None}) > 1


def store_of(reader: StoreReader, label: str, accounting: Config | None = None) -> Store:
    """The result has no connections until the reader has read them."""
    database, config = reader.database, reader.config
    history = NameHistory([*reader.name_history.entries, *reader.new_name_entries])
    source = Source(
        reader.engine,
        reader.observation,
        label,
        reader.kept_from,
        reader.calls,
        condensed_until=get_meta(database, "condensed", int, 0),
        retirements=history.retirements(database),
        reevaluations=history.reevaluations(database),
        imports=history.imports(database),
        record=history.current_record(read_record(database)),
        names=history.names,
    )
    config = config.with_accounting_from(accounting) if accounting else config
    return Store(source, config, history.maintenance(database), database)


@contextmanager
def open_stores(
    directories: Sequence[Path],
    accounting: Config | None,
    now: int,
    select: Callable[[Dataset], Callable[[str], bool] | None] = lambda dataset: None,
) -> Iterator[Dataset]:
    """Open the stores as one dataset, which is valid only inside the `with` block.

    Do not wait for a reader of the output inside the block: a daemon's WAL cannot shrink meanwhile.

    `accounting` replaces the daemon's exclusions, services, dependencies and objectives.
    `select` is called with the empty dataset, and returns a filter for the connections to load.
    """
    with ExitStack() as stack:
        stores, readers = [], []
        for directory in {path.resolve(): path for path in directories}.values():
            reader = stack.enter_context(snapshot(directory, now))
            stores.append(store_of(reader, str(directory), accounting))
            readers.append(reader.read)
        sources = [store.source for store in stores]
        dataset = StoreDataset(sources, stores[0].config, now, stores=stores, accounting=accounting)
        if clashes := sorted(set(dataset.trees).intersection(dataset.configured)):
            raise UsageError(
                f"{some(clashes)}: a service in one store, and a connection in another; "
                "use --config to define which it is"
            )
        wanted = select(dataset)
        for read in readers:
            read(wanted)
        yield dataset
