"""The list on the status page: all connections, worst first, with search and paging."""

import asyncio
from collections import Counter
from typing import NamedTuple

from monitor.core.accounting.figures import percent
from monitor.core.accounting.objectives import remaining_budget
from monitor.core.timeline import State
from monitor.daemon.snapshot import FleetSnapshot, WindowFigures

PAGE_SIZE = 50
# From worst to best.
CONDITIONS = ("unavailable", "unknown", "excluded", "available")
UNCONFIRMED = "unconfirmed"
_ROWS_PER_STEP = 10_000


def condition(state: int, is_excluded: bool) -> str:
    return "excluded" if is_excluded else State(state).name.lower()


class Row(NamedTuple):
    name: str
    is_service: bool
    condition: str
    availability: str
    coverage: str
    outages: int
    downtime: int
    budget: int | None
    budget_left: int | None
    is_unconfirmed: bool
    cause: str | None
    # True if the objective has a budget only for 365 days, and this window is another.
    is_yearly: bool


class Fleet:
    """The connections of one snapshot and window. They are ranked once, so searches are fast."""

    def __init__(
        self, snapshot: FleetSnapshot, window: WindowFigures, unconfirmed: set[str]
    ) -> None:
        self.unconfirmed = unconfirmed
        self.snapshot = snapshot
        self.window = window
        self.counts: Counter[str] = Counter()
        self._conditions: list[str] = []
        self._order: list[int] = []
        self._texts: list[str] = []

    async def rank(self) -> None:
        snapshot, window = self.snapshot, self.window
        named = {(state, x): condition(state, x) for state in State for x in (False, True)}
        sort_keys: list[float] = []
        for first in range(0, len(snapshot.names), _ROWS_PER_STEP):
            for row in range(first, min(first + _ROWS_PER_STEP, len(snapshot.names))):
                found = named[State(snapshot.states[row]), bool(snapshot.excluded[row])]
                up, down = window.available[row], window.unavailable[row]
                self._conditions.append(found)
                self._texts.append(self._searchable(snapshot.names[row]))
                sort_keys.append(2 * CONDITIONS.index(found) + (up / (up + down) if down else 1))
            await asyncio.sleep(0)
        self.counts.update(self._conditions)
        self._order = sorted(range(len(sort_keys)), key=snapshot.names.__getitem__)
        await asyncio.sleep(0)
        self._order.sort(key=sort_keys.__getitem__)

    def find(self, search: str, state_filter: str) -> list[int]:
        """Return the rows that have every word of `search` in their name or labels."""
        rows = self._order
        if state_filter == UNCONFIRMED:
            rows = [row for row in rows if self.snapshot.names[row] in self.unconfirmed]
        elif state_filter:
            rows = [row for row in rows if self._conditions[row] == state_filter]
        for word in set(search.casefold().split()[:8]):
            rows = [row for row in rows if word in self._texts[row]]
        return rows

    def row(self, index: int) -> Row:
        snapshot, window = self.snapshot, self.window
        name, up, down = snapshot.names[index], window.available[index], window.unavailable[index]
        accountable = window.seconds - window.excluded[index]
        objective = snapshot.config.objective_for(name)
        budget = objective.downtime_budget(accountable) if objective else None
        is_yearly = budget is not None and not (
            objective and objective.has_budget_for(window.length)
        )
        return Row(
            name,
            index >= snapshot.first_service,
            self._conditions[index],
            percent(up, up + down),
            percent(up + down, accountable, 2),
            window.outages[index],
            down,
            budget,
            remaining_budget(budget, down, index in window.deleted),
            name in self.unconfirmed,
            snapshot.causes.get(name),
            is_yearly,
        )

    def _searchable(self, name: str) -> str:
        config = self.snapshot.config
        text = name
        if config.layers_for(name) or "labels" in config.defaults:
            text += "".join(f" {key}={value}" for key, value in config.labels_for(name).items())
        folded = text.casefold()
        return text if folded == text else folded
