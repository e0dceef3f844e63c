"""Opens a store for statements."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import msgspec

from monitor.config import Config
from monitor.core.accounting.services import names_within
from monitor.core.intervals import Interval
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.datasets.from_stores import StoreDataset, open_stores
from monitor.reports.query import Query
from monitor.reports.statements.building import StatementBuilder
from monitor.reports.statements.ledger import Closing
from monitor.reports.statements.model import Closed, KeptAdjustments, Statement
from monitor.reports.statements.names import Names
from monitor.store.statements import closed_statement, closings_in_force, kept_adjustments


@dataclass(frozen=True)
class Selection:
    """The statements whose periods start in the period of `query`.

    `config` replaces the store's contracts, exclusions, services and dependencies.
    """

    store: Path
    query: Query
    contract: str | None = None
    config: Config | None = None


class Opened(NamedTuple):
    dataset: Dataset
    database: sqlite3.Connection
    closings: list[Closing]
    builder: StatementBuilder
    period: Interval


def statement_query(month: str | None, quarter: str | None, year: str | None) -> Query:
    """Without a period, it selects the last month."""
    is_given = any(each is not None for each in (month, quarter, year))
    return Query(month=month if is_given else "last", quarter=quarter, year=year)


@contextmanager
def opened(selection: Selection, now: int, *, with_adjustments: bool = True) -> Iterator[Opened]:
    """Load only the connections and the closed statements that the selection can depend on."""
    closings: list[Closing] = []

    def prepare(dataset: Dataset) -> Callable[[str], bool]:
        database = _database(dataset)
        since = selection.query.ends(dataset.config.zone, now)[0] or 0
        entries = closings_in_force(database)
        kept = kept_adjustments(database) if with_adjustments else {}
        if with_adjustments:
            starts = (each.since or 0 for each in entries if each.details["digest"] in kept)
            since = min(since, dataset.sources[0].kept_from, *starts)
        for each in entries:
            if (each.until or 0) > since:
                closed = msgspec.json.decode(closed_statement(database, each), type=Closed)
                data = kept.get(each.details["digest"])
                own = msgspec.json.decode(data, type=KeptAdjustments) if data else None
                closings.append(Closing(each, closed, own))
        return _needed(dataset, closings)

    with open_stores([selection.store], selection.config, now, prepare) as dataset:
        builder, period = StatementBuilder(dataset, closings), selection.query.period(dataset)
        yield Opened(dataset, _database(dataset), closings, builder, period)


def read_statements(selection: Selection, now: int) -> list[Statement]:
    with opened(selection, now) as store:
        return store.builder.statements(*store.period, selection.contract)


def running_statements(directory: Path, now: int) -> list[Statement]:
    """Return the statements of the periods that contain `now`. Only their lines are complete."""
    selection = Selection(directory, Query(f"@{now}", f"@{now + 1}"))
    with opened(selection, now, with_adjustments=False) as store:
        return list(store.builder.running())


def _database(dataset: Dataset) -> sqlite3.Connection:
    assert isinstance(dataset, StoreDataset) and dataset.stores[0].database
    return dataset.stores[0].database


def _needed(dataset: Dataset, closings: list[Closing]) -> Callable[[str], bool]:
    index, names = dataset.config.contract_index, Names(dataset)
    roots = {name for name in dataset.trees if index.covering(name)}
    for closing in closings:
        statement, number = closing.statement, closing.decision.number
        roots.update(names.today(each.name, number) for each in statement.lines)
        roots.update(names.today(each.name, number) for each in statement.adjustments)
    needed = set(names_within([*roots, *dataset.dependencies.names], dataset.trees))
    return lambda name: name in needed or bool(index.covering(name))
