"""A dataset from one or more stores, each of which accounts for its own connections."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from monitor.config import Config
from monitor.core.accounting.exclusions import Calendar, Exclusions, Maintenance
from monitor.core.accounting.services import Tree
from monitor.core.errors import UsageError
from monitor.core.intervals import Interval
from monitor.core.times import format_time
from monitor.reports.datasets.dataset import Dataset, Source
from monitor.reports.render.wording import some
from monitor.store.decisions import maintenance_in_force
from monitor.store.reader import snapshot


@dataclass(frozen=True, eq=False)
class Store:
    source: Source
    config: Config
    maintenance: Sequence[Maintenance]

    def lists(self, name: str) -> bool:
        config = self.config
        return name in config.connections or name in config.services or name in config.groups


@dataclass(kw_only=True)
class StoreDataset(Dataset):
    """Where stores disagree, the one named first is followed."""

    stores: Sequence[Store]
    _exclusions: dict[tuple[Store, ...], Exclusions] = field(default_factory=dict)

    @property
    def configs(self) -> Sequence[Config]:
        return [store.config for store in self.stores]

    @cached_property
    def listed(self) -> Collection[str]:
        return {name for config in self.configs for name in config.connections}

    @cached_property
    def trees(self) -> Mapping[str, Tree]:
        return {
            name: tree
            for config in reversed(self.configs)
            for name, tree in config.service_trees.items()
        }

    def config_for(self, name: str) -> Config:
        homes = self._homes(name)
        listing = (store for store in (*homes, *self.stores) if store.lists(name))
        return next(listing, homes[0]).config

    def calendar_for(self, name: str) -> Calendar:
        homes = self._homes(name)
        if homes not in self._exclusions:
            entries = [
                entry
                for store in homes
                for entry in (
                    *(each.maintenance(store.config.timezone) for each in store.config.maintenance),
                    *store.maintenance,
                )
            ]
            self._exclusions[homes] = Exclusions(
                dict.fromkeys(entries), lambda name: self.config_for(name).service_hours_for(name)
            )
        return self._exclusions[homes].calendar_for(name)

    def span(self) -> Interval:
        """The silence of a `status` or `reply` stream is evidence, until it is retired."""
        start, end = super().span()
        tails = (
            stream.retired[-1][0] if stream.is_retired() else stream.tail(source.observation)[0]
            for source in self.sources
            for connection in source.engine.connections.values()
            for stream in connection.streams.values()
            if stream.type in ("status", "reply")
        )
        return start, max(end, min(self.now, max(tails, default=end)))

    def notes_on(self, names: Sequence[str], start: int) -> list[str]:
        notes = []
        if doubled := [name for name in names if len(self.measured(name)) > 1]:
            notes.append(
                f"More than one monitor measured {some(doubled)}. Each second counts once, "
                "and as unavailable if any of them found it so."
            )
        if disputed := [name for name in names if self._is_disputed(name)]:
            notes.append(
                f"The monitors define the service {some(disputed)} differently; "
                "the first one's definition is used."
            )
        if len({config.timezone for config in self.configs}) > 1:
            notes.append(
                "The monitors have different time zones; "
                f"days and months are those of {self.config.timezone}."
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
        return notes

    def _homes(self, name: str) -> tuple[Store, ...]:
        """The stores whose daemons accounted for the name."""
        stores = self.stores
        return tuple(
            [store for store in stores if name in store.source.engine.connections]
            or [store for store in stores if store.lists(name)]
            or stores[:1]
        )

    def _is_disputed(self, name: str) -> bool:
        trees = {config.service_trees.get(name) for config in self.configs}
        return len(trees - {None}) > 1


@contextmanager
def open_stores(
    directories: Sequence[Path],
    accounting: Config | None,
    now: int,
    select: Callable[[Dataset], Callable[[str], bool] | None] = lambda dataset: None,
) -> Iterator[Dataset]:
    """Valid only inside the block, which should not wait on a reader of the output.

    `accounting` replaces the exclusions, services and objectives that the daemon last ran with.
    `select` sees the dataset while it is empty, and gives a test for the connections to load.
    """
    with ExitStack() as stack:
        stores, readers = [], []
        for directory in {path.resolve(): path for path in directories}.values():
            reader = stack.enter_context(snapshot(directory, now))
            config = reader.config
            source = Source(
                reader.engine, reader.observation, str(directory), reader.kept_from, reader.calls
            )
            config = config.with_accounting_from(accounting) if accounting else config
            stores.append(Store(source, config, maintenance_in_force(reader.database)))
            readers.append(reader.read)
        sources = [store.source for store in stores]
        dataset = StoreDataset(sources, stores[0].config, now, stores=stores)
        if clashes := sorted(set(dataset.trees).intersection(dataset.listed)):
            raise UsageError(
                f"{some(clashes)}: a service in one store, and a connection in another; "
                "say which it is with --config"
            )
        wanted = select(dataset)
        for read in readers:
            read(wanted)
        yield dataset
