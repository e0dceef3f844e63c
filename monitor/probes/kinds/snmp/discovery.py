"""List the rows of a device's tables, as the text of a configuration file."""

import math
from collections import Counter
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import yaml

from monitor.common.clock import Clock
from monitor.common.mibs.model import (
    Index,
    Naming,
    ResultTable,
    StatusTable,
    Table,
    as_text,
    oid_of,
)
from monitor.common.mibs.tables import CIRCUIT, TABLES
from monitor.config.sections.probes import Probe
from monitor.config.sections.probes.common import MAX_INTERVAL
from monitor.config.sections.probes.snmp import AgentKeys, parse_interface
from monitor.core.errors import AvailmonError
from monitor.core.events import MAX_NAME_LENGTH
from monitor.probes.addresses import system_look_up
from monitor.probes.kinds.snmp.agent import Agent, NoEvidenceError, Number, Value
from monitor.probes.kinds.snmp.engines import Engines, login_for
from monitor.probes.kinds.snmp.results import period_of
from monitor.probes.kinds.snmp.rows import Directory, RowAnswer, root_of
from monitor.probes.socket_options import SocketOptions, has_route


class Found(NamedTuple):
    """A row. If it has a `problem`, its probe is printed as a comment."""

    name: str
    keys: Mapping[str, object]
    description: str
    interval: int | None = None
    problem: str | None = None


async def discover(
    keys: AgentKeys, tables: Sequence[str], timeout: float, include_down: bool
) -> str:
    """Return a configuration with a probe for each row of the tables. Raises AvailmonError."""
    login, engines, options = login_for(keys), Engines(), SocketOptions()
    try:
        addresses = system_look_up(keys.host, keys.port, 0)
    except OSError as error:
        raise AvailmonError(f"cannot resolve {keys.host}: {error.strerror}") from None
    try:
        agent = Agent(keys, login, engines.get(login, options), timeout, Clock())
        agent.set_address(max(addresses, key=lambda address: has_route(address, options)))
        await agent.get([])
        found = await _Device(agent, include_down).rows(tables)
    finally:
        engines.keep_only(())
    if not found:
        raise AvailmonError(
            f"{keys.host} answers, but has no rows in the tables that were read; "
            "check that its SNMP view includes them"
        )
    return "".join(f"{line}\n" for line in _lines(keys, found))


class _Device:
    def __init__(self, agent: Agent, include_down: bool) -> None:
        self._agent, self._include_down, self._directory = agent, include_down, Directory()

    async def rows(self, table_names: Sequence[str]) -> list[Found]:
        found: list[Found] = []
        for table_name in table_names:
            tables = [TABLES[table_name], *([CIRCUIT] if table_name == "interface" else [])]
            # A device may show one session in a standard MIB, and also in its vendor's MIB.
            earlier = {row.name for row in found}
            try:
                rows = [row for table in tables async for row in self._rows(table_name, table)]
            except NoEvidenceError as error:
                raise AvailmonError(
                    f"cannot read the table {table_name}: {error}; "
                    "to leave it out, select the others with --table"
                ) from None
            found += (row for row in rows if row.name not in earlier)
        return found

    async def _rows(self, table_name: str, table: Table) -> AsyncIterator[Found]:
        agent = self._agent
        values = await agent.walk(root_of(table.main_column))
        if not values:
            return
        names = [await self._names(naming) for naming in table.namings]
        counts = [Counter(each.values()) for each in names]
        descriptions = await agent.walk(root_of(table.description)) if table.description else {}
        for index in _indexes(table, values, names[0]):
            keys: dict[str, object] = {} if table_name == "interface" else {"table": table_name}
            problem, interval = None, None
            if table.row_key:
                keys["row"] = label = names[0][index]
                if counts[0][label] > 1:
                    problem = "several rows have this name"
            else:
                own = [each.get(index[:1], "") for each in names]
                keys["interface"] = _unique_name(own, counts) or index[0]
                label = own[0] if own[0] and counts[0][own[0]] == 1 else str(keys["interface"])
                if table is CIRCUIT:
                    keys["dlci"], label = index[1], f"{label}:{index[1]}"
            if isinstance(table, StatusTable) and not self._is_wanted(table, values.get(index)):
                problem = problem or "it is not up"
            if isinstance(table, ResultTable):
                interval = await self._period(table, index)
                if not 0 < interval <= MAX_INTERVAL:
                    problem = f"it is not repeated at least every {MAX_INTERVAL} s"
            text = descriptions.get(index)
            name = ":".join(filter(None, (agent.host, table.subject, label)))
            yield Found(
                name, keys, as_text(text) if isinstance(text, bytes) else "", interval, problem
            )

    async def _names(self, naming: Naming) -> dict[Index, str]:
        return await self._directory.names(self._agent, naming, max_age=3600)

    def _is_wanted(self, table: StatusTable, status: Value) -> bool:
        is_up = isinstance(status, Number) and table.is_up.get(status.number, False)
        return is_up or self._include_down

    async def _period(self, table: ResultTable, index: Index) -> int:
        oids = [oid_of(column, index) for column in (table.frequency, *table.duration)]
        return period_of(table, RowAnswer(await self._agent.get(oids), index))


def _indexes(table: Table, values: Iterable[Index], names: Iterable[Index]) -> list[Index]:
    """Return the rows that have a value in the table's main column."""
    if table.row_key:
        # A test has several values, each with further numbers after the test's index.
        prefixes = {index[:length] for index in values for length in range(1, len(index) + 1)}
        return [index for index in names if index in prefixes]
    return [index for index in values if len(index) == (2 if table is CIRCUIT else 1)]


def _unique_name(names: Sequence[str], counts: Sequence[Counter[str]]) -> str | None:
    """Return the first of an interface's names by which a probe would find only that interface."""
    for number, name in enumerate(names):
        if counts[number][name] == 1 and not any(each[name] for each in counts[:number]):
            with suppress(ValueError):
                if parse_interface(name) == name:
                    return name
    return None


def _lines(keys: AgentKeys, rows: Iterable[Found]) -> Iterator[str]:
    agent = keys.model_dump(mode="json", exclude_unset=True)
    used: Counter[str] = Counter()
    yield "probes:"
    for row in rows:
        # Leave room for the number that keeps two equal names apart.
        name = row.name[: MAX_NAME_LENGTH - 8]
        used[name] += 1
        probe: dict[str, Any] = {"connection": name + f" ({used[name]})" * (used[name] > 1)}
        probe |= {"interval": row.interval} if row.interval else {}
        probe["snmp"] = {**agent, **row.keys}
        problem = row.problem
        try:
            Probe(**probe)
        except ValueError:
            problem = problem or "its name or index is not valid"
        if row.description:
            yield f"  # {row.description}"
        if problem:
            yield f"  # Left out, because {problem}:"
        for number, (key, value) in enumerate(probe.items()):
            yield f"  {'# ' * bool(problem)}{' ' if number else '-'} {key}: {_one_line(value)}"


def _one_line(value: object) -> str:
    text = yaml.safe_dump(
        [value], default_flow_style=True, sort_keys=False, allow_unicode=True, width=math.inf
    )
    return text.strip()[1:-1]
