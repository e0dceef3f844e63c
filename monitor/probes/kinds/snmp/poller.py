"""Run the `snmp` and `counters` probes."""

import asyncio
import logging
import zlib
from collections.abc import Hashable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from weakref import WeakValueDictionary

from monitor.common.clock import Clock
from monitor.common.mibs.model import ResultTable, SecondsTable, StatusTable, Table
from monitor.config.sections.connections import ConnectionKeys
from monitor.config.sections.probes import Probe
from monitor.config.sections.probes.snmp import SnmpObject
from monitor.core.rules import FramesRules
from monitor.probes.interface import PreparedProbe, ProbeContext, ProbeKind, Sample
from monitor.probes.kinds.snmp.agent import Agent, NoEvidenceError
from monitor.probes.kinds.snmp.counters import CounterReader
from monitor.probes.kinds.snmp.engines import Engines, Login, login_for
from monitor.probes.kinds.snmp.reader import Reader
from monitor.probes.kinds.snmp.results import ResultReader
from monitor.probes.kinds.snmp.rows import Directory, Row
from monitor.probes.kinds.snmp.seconds import SecondsReader
from monitor.probes.kinds.snmp.statuses import StatusReader
from monitor.probes.socket_options import SocketOptions

log = logging.getLogger(__name__)

_READERS: dict[type[Table], type[Reader]] = {
    StatusTable: StatusReader,
    ResultTable: ResultReader,
    SecondsTable: SecondsReader,
}
# A probe that works at every other poll must not fill the log.
_POLLS_TO_RECOVER = 3
_UP_HELP = "1 if the last poll of each SNMP probe of the connection gave a usable answer, else 0."


def _objects_of(probe: Probe) -> tuple[SnmpObject, ...]:
    if probe.counters:
        return probe.counters.sent, probe.counters.received
    return (probe.snmp,) if probe.snmp else ()


def _reader_for(probe: Probe) -> type[Reader]:
    return _READERS[type(probe.snmp.mib_table)] if probe.snmp else CounterReader


class Poller:
    def __init__(self, probe: Probe, rows: Sequence[Row], context: ProbeContext) -> None:
        self.name, self.rows = probe.name, rows
        self.is_answering: bool | None = None
        self._probe, self._context = probe, context
        self._reader = _reader_for(probe)(probe, rows, context.emit)
        self._good_polls = 0

    async def run(self, clock: Clock) -> None:
        interval = self._reader.poll_seconds(self._probe)
        # Poll in the first half of a second, so that the answer arrives in the same second.
        spread = zlib.crc32(self.name.encode())
        phase = spread % interval + 0.05 + spread % 401 / 1000
        # Give the host name time to resolve, and spread the first polls of all probes.
        await clock.sleep(0.2 + phase % 1)
        while True:
            await self.poll()
            await clock.sleep(interval - (clock.time() - phase) % interval + 0.001)

    async def poll(self) -> None:
        throttled_log = self._context.throttled_log
        try:
            await self._reader.poll()
        except NoEvidenceError as error:
            self.is_answering, self._good_polls = False, 0
            self._context.unknown["snmp"] += 1
            throttled_log.warn(
                self._probe, "the SNMP poll for %s gave no evidence: %s", self.name, error
            )
            return
        self.is_answering = True
        self._good_polls += 1
        if self._good_polls == _POLLS_TO_RECOVER and throttled_log.clear(self._probe):
            log.info("SNMP answers again for %s", self.name)
        for row in self.rows:
            await row.learn_namesakes()


class SnmpKind(ProbeKind):
    """The `snmp` and `counters` probes, which share their SNMP engines and one metric."""

    def __init__(self, context: ProbeContext, clock: Clock | None = None) -> None:
        self._context, self._clock = context, clock or Clock()
        self._engines = Engines()
        self._directories: WeakValueDictionary[Hashable, Directory] = WeakValueDictionary()
        self.pollers: set[Poller] = set()
        self._cleanup: asyncio.Handle | None = None

    @staticmethod
    def implied_rules(probe: Probe, defaults: ConnectionKeys) -> ConnectionKeys:
        # With a window shorter than the interval, the evidence would be stale between two polls.
        window = defaults.get("frames", {}).get("window", FramesRules().window)
        if probe.counters and probe.seconds > window:
            return {"frames": {"window": probe.seconds}}
        if _reader_for(probe) is ResultReader:
            return {"loopback": {"interval": probe.seconds}}
        return {}

    def prepare(self, probe: Probe) -> PreparedProbe:
        logins = tuple(map(login_for, _objects_of(probe)))
        return PreparedProbe(partial(self._start, probe, logins), secrets=logins)

    def metrics(self) -> Iterator[Sample]:
        answers: dict[str, bool] = {}
        for poller in self.pollers:
            if poller.is_answering is not None:
                answers[poller.name] = answers.get(poller.name, True) and poller.is_answering
        for name, is_answering in sorted(answers.items()):
            yield Sample("snmp_up", _UP_HELP, is_answering, {"connection": name})

    def close(self) -> None:
        self._close_unused_engines()

    def _start(self, probe: Probe, logins: tuple[Login, ...], stack: ExitStack) -> None:
        context, rows = self._context, []
        options = SocketOptions(probe.source, probe.interface, probe.dscp)
        for keys, login in zip(_objects_of(probe), logins, strict=True):
            engine = self._engines.get(login, options)
            agent = Agent(keys, login, engine, probe.timeout, self._clock)
            context.follow_address(keys.host, keys.port, None, agent.set_address, stack, options)
            device = (keys.host, keys.port, keys.context, login, options)
            directory = self._directories.setdefault(device, Directory())
            row = Row(agent, keys, directory, probe.seconds)
            if isinstance(keys.selected, int):
                # With the connection in the key, a corrected ifIndex does not get another's name.
                parts = (probe.name, keys.host, keys.port, keys.context, keys.selected)
                row.keep_name_in(context.last_interfaces, " ".join(str(p) for p in parts if p))
            rows.append(row)
        poller = Poller(probe, rows, context)
        self.pollers.add(poller)
        stack.callback(self._remove_poller, poller)
        context.run_task(poller.run(self._clock), stack)

    def _remove_poller(self, poller: Poller) -> None:
        self.pollers.remove(poller)
        # Close engines only after the reload, because a probe that it starts may use the same one.
        if self._cleanup is None:
            self._cleanup = asyncio.get_running_loop().call_soon(self._close_unused_engines)

    def _close_unused_engines(self) -> None:
        self._cleanup = None
        self._engines.keep_only(row.agent.engine for each in self.pollers for row in each.rows)
