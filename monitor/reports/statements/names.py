"""The names under each contract, and what has become of a name since a statement was closed."""

from collections import defaultdict
from functools import cached_property

from monitor.core.accounting.contracts import Contract
from monitor.core.accounting.globs import is_glob
from monitor.core.accounting.services import names_within
from monitor.reports.datasets.dataset import Dataset
from monitor.store.names import DELETE, NameHistory


class Names:
    def __init__(self, dataset: Dataset) -> None:
        self._dataset = dataset
        self._history = NameHistory(each for source in dataset.sources for each in source.record)
        # The number of the latest entry that deleted each name.
        self._deletions = {
            each.details["deleted"]: each.number
            for each in self._history.entries
            if each.kind == DELETE
        }

    def under(self, contract: Contract, start: int, end: int) -> list[str]:
        """Return the names that the contract lists, and those that its globs match in a period."""
        return [
            name
            for name in self._by_contract[contract.name]
            if name in contract.patterns or self._existed(name, start, end)
        ]

    def today(self, name: str, number: int) -> str:
        """Return today's name for the one at this entry of the record. A deleted name stays."""
        return self._history.current_name(name, number) or name

    def is_lost(self, name: str, number: int) -> bool:
        """Return whether a name's figures at this entry of the record cannot be calculated again.

        That is so if it, a member or a dependency was deleted, or if it is no longer configured.
        """
        dataset = self._dataset
        if name not in dataset:
            return True
        if not self._deletions:
            return False
        needed = names_within([name], dataset.trees)
        needed += dataset.dependencies.needed_by(needed)
        return any(
            self._deletions.get(each, 0) > number
            or self._history.current_name(each, number) is None
            for each in needed
        )

    @cached_property
    def _by_contract(self) -> dict[str, list[str]]:
        dataset, index = self._dataset, self._dataset.config.contract_index
        # A listed name without events gets a line too, so that a typing error does not stay hidden.
        listed = (p for each in index.by_name.values() for p in each.patterns if not is_glob(p))
        found = defaultdict(list)
        for name in sorted({*dataset.connection_names(), *dataset.service_names(), *listed}):
            for contract in index.covering(name):
                found[contract.name].append(name)
        return found

    def _existed(self, name: str, start: int, end: int) -> bool:
        dataset = self._dataset
        first_event = min((each.first_event for _, each in dataset.measured(name)), default=0)
        if first_event >= end:
            return False
        is_retired = dataset.is_retired_at(name, start) and dataset.is_retired_at(name, end - 1)
        return not is_retired or dataset.figures(name, start, end).observed_seconds > 0
