"""All connections and services, worst first, with the filters of the overview."""

import asyncio
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from monitor.config import Config
from monitor.core.timeline import State
from monitor.daemon.daemon import Daemon
from monitor.daemon.snapshot import FleetSnapshot, WindowFigures
from monitor.web.context import Caller
from monitor.web.pages.timelines import condition
from monitor.web.pages.unconfirmed import find_unconfirmed

# From worst to best.
CONDITIONS = ("unavailable", "unknown", "excluded", "available")
UNCONFIRMED = "unconfirmed"
# A larger fleet is ranked in the background, and a request uses the previous ranking.
MAX_RANKED_AT_ONCE = 5000
_MAX_RANKING_AGE = 300
_ROWS_PER_STEP = 1000
_MAX_TERMS = 8


class Selection(NamedTuple):
    """Which names a request asks for. Each of `labels` is written `key=value`."""

    caller: Caller
    words: Sequence[str] = ()
    labels: Sequence[str] = ()

    @classmethod
    def of(cls, caller: Caller, search: str, labels: Sequence[str]) -> "Selection":
        words = list(dict.fromkeys(search.casefold().split()))
        return cls(caller, words[:_MAX_TERMS], list(dict.fromkeys(labels))[:_MAX_TERMS])

    def includes(self, name: str, config: Config) -> bool:
        if not self.caller.may_see(name, config):
            return False
        if not (self.words or self.labels):
            return True
        pairs = _pairs(config.labels_for(name))
        text = " ".join((name, *pairs)).casefold()
        return all(each in pairs for each in self.labels) and all(w in text for w in self.words)


def _pairs(labels: Mapping[str, str]) -> tuple[str, ...]:
    return tuple(f"{key}={value}" for key, value in labels.items())


class _LabelSet(NamedTuple):
    """The labels that some rows share, and the name of one of those rows."""

    labels: Mapping[str, str]
    pairs: tuple[str, ...]
    text: str
    example: str


class Fleet:
    """The rows of one snapshot and window. They are ranked once, so that filters are fast."""

    def __init__(self, snapshot: FleetSnapshot, window: WindowFigures, replacements: int) -> None:
        self.snapshot = snapshot
        self.window = window
        self.replacements = replacements
        self.unconfirmed: set[str] = set()
        self.conditions: list[str] = []
        self._order: list[int] = []
        self._folded_names: list[str] = []
        self._label_sets: list[_LabelSet] = []
        self._label_set_of: list[int] = []

    def rank(self) -> Iterator[None]:
        snapshot, window, config = self.snapshot, self.window, self.snapshot.config
        named = {(int(state), x): condition(state, bool(x)) for state in State for x in (0, 1)}
        numbers: dict[tuple[str, ...], int] = {}
        sort_keys: list[float] = []
        for row, name in enumerate(snapshot.names):
            found = named[snapshot.states[row], snapshot.excluded[row]]
            up, down = window.available[row], window.unavailable[row]
            self.conditions.append(found)
            sort_keys.append(2 * CONDITIONS.index(found) + (up / (up + down) if down else 1))
            self._folded_names.append(name if (folded := name.casefold()) == name else folded)
            pairs = _pairs(labels := config.labels_for(name))
            if pairs not in numbers:
                numbers[pairs] = len(numbers)
                self._label_sets.append(_LabelSet(labels, pairs, " ".join(pairs).casefold(), name))
            self._label_set_of.append(numbers[pairs])
            if row % _ROWS_PER_STEP == 0:
                yield
        self._order = sorted(range(len(sort_keys)), key=snapshot.names.__getitem__)
        yield
        self._order.sort(key=sort_keys.__getitem__)

    def visible_to(self, caller: Caller) -> list[int]:
        if not caller.labels:
            return self._order
        config, wanted = self.snapshot.config, caller.labels.items()
        allowed = [
            wanted <= each.labels.items() and caller.may_see(each.example, config)
            for each in self._label_sets
        ]
        return self._with_label_sets(self._order, allowed)

    def find(self, rows: list[int], selection: Selection) -> list[int]:
        """Return the rows that have the labels, and every word in their name or labels."""
        for label in selection.labels:
            rows = self._with_label_sets(rows, [label in each.pairs for each in self._label_sets])
        names, set_of = self._folded_names, self._label_set_of
        for word in selection.words:
            has_word = [word in each.text for each in self._label_sets]
            rows = [row for row in rows if word in names[row] or has_word[set_of[row]]]
        return rows

    def in_state(self, rows: list[int], state: str) -> list[int]:
        if state == UNCONFIRMED:
            names, unconfirmed = self.snapshot.names, self.unconfirmed
            return [row for row in rows if names[row] in unconfirmed] if unconfirmed else []
        return [row for row in rows if self.conditions[row] == state] if state else rows

    def counts(self, rows: list[int]) -> Counter[str]:
        return Counter(map(self.conditions.__getitem__, rows))

    def label_keys(self, rows: list[int]) -> list[str]:
        used = set(map(self._label_set_of.__getitem__, rows))
        return sorted({key for number in used for key in self._label_sets[number].labels})

    def grouped(self, rows: list[int], key: str) -> dict[str | None, list[int]]:
        """Return the rows for each value of a label. The group with the worst row comes first."""
        values = [each.labels.get(key) for each in self._label_sets]
        groups: dict[str | None, list[int]] = {}
        for row in rows:
            groups.setdefault(values[self._label_set_of[row]], []).append(row)
        return groups

    def _with_label_sets(self, rows: list[int], is_wanted: list[bool]) -> list[int]:
        set_of = self._label_set_of
        return [row for row in rows if is_wanted[set_of[row]]]


class Rankings:
    """The latest ranking for each requested window."""

    def __init__(self) -> None:
        self._lock = asyncio.Lock()
        self._by_window: dict[str, Fleet] = {}
        self.background_task: asyncio.Task[None] | None = None

    async def latest(self, daemon: Daemon, window: str) -> Fleet | None:
        """Return None if the fleet is large and has no recent ranking. Call `renew` afterwards."""
        if not _is_large(daemon):
            await self._rank(daemon, window)
            return self._by_window.get(window)
        fleet, live = self._by_window.get(window), daemon.durable_state.live
        if fleet is None or fleet.snapshot.config is not daemon.config:
            return None
        is_recent = 0 <= live.observation.now - fleet.snapshot.now <= _MAX_RANKING_AGE
        return fleet if is_recent and fleet.replacements == live.replacements else None

    def renew(self, daemon: Daemon, window: str) -> None:
        if _is_large(daemon) and (self.background_task is None or self.background_task.done()):
            self.background_task = daemon.spawn(self._rank(daemon, window))

    async def _rank(self, daemon: Daemon, label: str) -> None:
        async with self._lock:
            snapshot, live = await daemon.recent_snapshot(), daemon.durable_state.live
            known = self._by_window.get(label)
            window = next((each for each in snapshot.windows if each.label == label), None)
            if window is None or (known and known.snapshot is snapshot):
                return
            fleet = Fleet(snapshot, window, live.replacements)
            await daemon.writer.run(find_unconfirmed(snapshot.names, live, fleet.unconfirmed))
            await daemon.writer.run(fleet.rank())
            # Each ranking keeps its snapshot in memory.
            self._by_window = {
                key: each
                for key, each in self._by_window.items()
                if snapshot.now - each.snapshot.now <= _MAX_RANKING_AGE
            } | {label: fleet}


def _is_large(daemon: Daemon) -> bool:
    live = daemon.durable_state.live
    connections = max(len(live.engine.connections), len(daemon.config.configured_connections))
    return connections + len(live.services) > MAX_RANKED_AT_ONCE
