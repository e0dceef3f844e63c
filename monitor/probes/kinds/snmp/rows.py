"""Find a row by its name, and follow it when the agent gives it another index (RFC 2863 3.1.5)."""

import asyncio
import logging
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from monitor.common.mibs.model import Index, Naming, oid_of
from monitor.common.mibs.tables import IF_DESCR, IF_NAME
from monitor.config.sections.probes.snmp import SnmpObject
from monitor.probes.kinds.snmp.agent import Agent, Answer, NoEvidenceError, Value
from monitor.probes.last_interfaces import Interface, LastInterfaces

log = logging.getLogger(__name__)

_FRESH_SECONDS = 1
_RETRY_SECONDS = 300
# A row that is down or missing is searched for again and again. This limits the load on the device.
_SEARCHED_ROWS_PER_SECOND = 20
# The names that an interface with a configured ifIndex is recognised by, in order of preference.
_LEARNED_NAMINGS = {"ifName": IF_NAME, "ifDescr": IF_DESCR}


class NoRowError(NoEvidenceError):
    """The agent answers, but no row has the name."""


def _label_oids(naming: Naming, index: Index) -> list[str]:
    return [oid_of(label.column, index[: label.index_length]) for label in naming.labels]


def _name_of(naming: Naming, index: Index, values: Mapping[str, Value]) -> str:
    texts = [
        label.to_text(value) if isinstance(value := values.get(oid), bytes) else ""
        for label, oid in zip(naming.labels, _label_oids(naming, index), strict=True)
    ]
    return "/".join([*texts, *naming.from_index(index)])


def root_of(column: str) -> str:
    return column.partition(".{}")[0]


class Directory:
    """The names of one device's rows. The probes of a device share it, and so share its walks."""

    def __init__(self) -> None:
        self._lock = asyncio.Lock()
        self._found: dict[Naming, tuple[float, dict[Index, str] | str]] = {}

    async def names(self, agent: Agent, naming: Naming, max_age: float) -> dict[Index, str]:
        """Return each row's name, as read in the last `max_age` seconds. Raises NoEvidenceError."""
        oldest = agent.clock.monotonic() - max_age
        async with self._lock:
            read_at, found = self._found.get(naming, (-math.inf, ""))
            if read_at < oldest:
                try:
                    found = await _read_names(agent, naming)
                except NoEvidenceError as error:
                    found = str(error)
                self._found[naming] = agent.clock.monotonic(), found
        if isinstance(found, str):
            raise NoEvidenceError(found)
        return found


async def _read_names(agent: Agent, naming: Naming) -> dict[Index, str]:
    rows = await agent.walk(root_of(naming.listed_by))
    values: dict[str, Value] = {}
    for label in naming.labels if rows else ():
        is_read = label.column == naming.listed_by
        walked = rows if is_read else await agent.walk(root_of(label.column))
        values |= {oid_of(label.column, index): value for index, value in walked.items()}
    return {index: _name_of(naming, index, values) for index in rows if index}


class RowAnswer(NamedTuple):
    answer: Answer
    row: Index

    def oid(self, column: str | None) -> str:
        return oid_of(column, self.row) if column else ""


class Row:
    """The row that an SNMP object of the configuration selects."""

    def __init__(
        self, agent: Agent, snmp_object: SnmpObject, directory: Directory, interval: int
    ) -> None:
        self.agent = agent
        self._directory = directory
        self._max_age = interval / 2
        self._namings = snmp_object.mib_table.namings
        self._suffix = () if snmp_object.dlci is None else (snmp_object.dlci,)
        wanted = snmp_object.selected
        self._index: Index | None = (wanted,) if isinstance(wanted, int) else None
        self._last_index: Index | None = self._index
        # With a configured index, the first answer gives the name.
        self._name = wanted if isinstance(wanted, str) else None
        self._naming: Naming | None = None
        # The rows that had the name when this one was chosen.
        self._namesakes: set[Index] | None = None
        self._next_try = -math.inf
        self._configured_index = wanted if isinstance(wanted, int) else None
        self._named_by = ""
        self._save: Callable[[Interface], None] | None = None

    def keep_name_in(self, saved: LastInterfaces, key: str) -> None:
        """Keep the name of a configured ifIndex, to notice a renumbering also after a restart."""
        self._save = partial(saved.put, key)
        if last := saved.get(key):
            self._index = self._last_index = (last.if_index,)
            self._learn_name(last.named_by, last.name)

    async def read(
        self, columns: Iterable[str | None], tries: int = 2, others: Iterable[str] = ()
    ) -> RowAnswer:
        """Read the columns, and check the row's name in the same request.

        `others` are further OIDs for that request. Raises NoEvidenceError.
        """
        wanted = [column for column in columns if column]

        async def get(index: Index, namings: Iterable[Naming]) -> RowAnswer:
            row = (*index, *self._suffix)
            labels = [oid for naming in namings for oid in _label_oids(naming, index)]
            oids = [*(oid_of(column, row) for column in wanted), *labels, *others]
            return RowAnswer(await self.agent.get(oids, tries), row)

        if self._name is None and self._index:
            found = await get(self._index, _LEARNED_NAMINGS.values())
            for named_by, naming in _LEARNED_NAMINGS.items():
                if name := _name_of(naming, self._index, found.answer.values):
                    self._learn_name(named_by, name)
                    self._note_index(self._index)
                    break
            return found
        for max_age in (self._max_age, _FRESH_SECONDS):
            if self._index is None:
                await self._find(max_age)
            assert self._index and self._naming
            found = await get(self._index, [self._naming])
            if _name_of(self._naming, self._index, found.answer.values) == self._name:
                self._note_index(self._index)
                return found
            self._index = None
        raise NoEvidenceError(f"{self.agent.host} is changing the index of {self._name!r}")

    async def read_current(
        self, columns: Sequence[str | None], is_working: Callable[[RowAnswer], bool], tries: int = 2
    ) -> RowAnswer:
        """Like `read`, but if the row does not work, move to a new row with the same name.

        Net-SNMP keeps a deleted interface for five minutes, and shows it as down.
        """
        found = await self.read(columns, tries)
        if self._naming is None or self._namesakes is None or is_working(found):
            return found
        try:
            new = await self._matches(self._naming, self._max_age) - self._namesakes
        except NoEvidenceError:
            return found
        if len(new) != 1:
            return found
        self._namesakes |= new
        self._index = new.pop()
        return await self.read(columns, tries)

    async def learn_namesakes(self) -> None:
        """Note which rows have the same name now, because those are not replacements.

        It is called after a poll, so that a slow walk does not delay the poll's events.
        """
        now = self.agent.clock.monotonic()
        if self._index and self._naming and self._namesakes is None and now >= self._next_try:
            self._next_try = now + _RETRY_SECONDS
            with suppress(NoEvidenceError):
                self._namesakes = {self._index} | await self._matches(self._naming, self._max_age)

    async def _matches(self, naming: Naming, max_age: float) -> set[Index]:
        names = await self._directory.names(self.agent, naming, max_age)
        self._max_age = max(self._max_age, len(names) / _SEARCHED_ROWS_PER_SECOND)
        return {index for index, name in names.items() if name == self._name}

    async def _find(self, max_age: float) -> None:
        host = self.agent.host
        for naming in self._namings:
            matches = await self._matches(naming, max_age)
            if len(matches) > 1:
                raise NoEvidenceError(
                    f"{host} has {len(matches)} rows named {self._name!r}; "
                    "give them different names, or select an interface by its ifIndex"
                )
            if matches:
                self._index, self._namesakes, self._naming = min(matches), matches, naming
                return
        if self._configured_index is not None:
            raise NoRowError(
                f"ifIndex {self._configured_index} of {host} was {self._name!r}, and no interface "
                "has that name now; if it was renamed, set `interface` to its new name"
            )
        raise NoRowError(
            f"{host} has no interface or row named {self._name!r}; "
            "`availmon discover` lists its names"
        )

    def _learn_name(self, named_by: str, name: str) -> None:
        naming = _LEARNED_NAMINGS[named_by]
        self._name, self._named_by, self._naming, self._namings = name, named_by, naming, (naming,)

    def _note_index(self, index: Index) -> None:
        if self._save and self._name:
            self._save(Interface(index[0], self._named_by, self._name))
        previous, self._last_index = self._last_index, index
        if previous and previous != index:
            old, new = oid_of("{}", previous), oid_of("{}", index)
            log.warning("%r on %s moved from index %s to %s", self._name, self.agent.host, old, new)
