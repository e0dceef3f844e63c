"""Poll a connection's status, or a counter at each of its ends, and convert them to events."""

import asyncio
import logging
import math
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple

from monitor.common.clock import Clock
from monitor.config.sections.connections import ConnectionKeys
from monitor.config.sections.probes import Probe
from monitor.config.sections.probes.snmp import SnmpObject
from monitor.core.events import MAX_NAME_LENGTH, Frames, Status
from monitor.core.rules import FramesRules
from monitor.probes.interface import Emit, PreparedProbe, ProbeContext, ProbeKind, Sample
from monitor.probes.kinds.snmp import Agent, Engines, Login, NoAnswerError, Value, login_for
from monitor.probes.throttled_log import ThrottledLog

log = logging.getLogger(__name__)

_UPTIME = "1.3.6.1.2.1.1.3.0"
# RFC 2863: ifOperStatus, ifHCOutUcastPkts, ifHCInUcastPkts, ifCounterDiscontinuityTime.
_INTERFACE = {
    "status": "1.3.6.1.2.1.2.2.1.8",
    "sent": "1.3.6.1.2.1.31.1.1.1.11",
    "received": "1.3.6.1.2.1.31.1.1.1.7",
    "discontinuity": "1.3.6.1.2.1.31.1.1.1.19",
}
# RFC 2115: frCircuitState, frCircuitSentFrames, frCircuitReceivedFrames, frCircuitCreationTime.
_CIRCUIT = {
    "status": "1.3.6.1.2.1.10.32.2.1.3",
    "sent": "1.3.6.1.2.1.10.32.2.1.6",
    "received": "1.3.6.1.2.1.10.32.2.1.8",
    "discontinuity": "1.3.6.1.2.1.10.32.2.1.10",
}
# up, down, testing, notPresent, lowerLayerDown. Unknown (4) and dormant (5) give no event.
_INTERFACE_IS_UP = {1: True, 2: False, 3: False, 6: False, 7: False}
# invalid (deleted), active, inactive.
_CIRCUIT_IS_UP = {1: False, 2: True, 3: False}

# If the two ends are read at different times, the frames in between look lost. The difference may
# change by at most this fraction of the interval, which is half of the default loss limit.
_MAX_SKEW = 0.05

_UP_HELP = "1 if the last poll of each SNMP probe of the connection gave a usable answer, else 0."


def objects_of(probe: Probe) -> tuple[SnmpObject, ...]:
    if probe.counters:
        return probe.counters.sent, probe.counters.received
    return (probe.snmp,) if probe.snmp else ()


def _oid(snmp_object: SnmpObject, column: str) -> str:
    if snmp_object.dlci is None:
        return f"{_INTERFACE[column]}.{snmp_object.interface}"
    return f"{_CIRCUIT[column]}.{snmp_object.interface}.{snmp_object.dlci}"


class Reading(NamedTuple):
    """A counter, with the agent's uptime (in 1/100 s) and the time of the last discontinuity."""

    time: float
    counter: Value
    uptime: int | None
    discontinuity: int | None


def increase(before: Reading, after: Reading) -> int | None:
    """Return the counter's increase, or None if it may have been reset between the readings."""
    elapsed = after.time - before.time
    if before.discontinuity != after.discontinuity or before.counter.bits != after.counter.bits:
        return None
    if before.uptime is not None and after.uptime is not None:
        # After a restart the uptime can be higher than before, so compare it with the elapsed time.
        uptime_increase = (after.uptime - before.uptime) / 100
        if uptime_increase < max(0.9 * elapsed - 2, 0):
            return None
    rise = after.counter.number - before.counter.number
    if rise < 0 and after.counter.bits == 32 and rise + 2**32 <= FramesRules().max_rate * elapsed:
        return rise + 2**32
    return rise if rise >= 0 else None


class Totals:
    """Running totals with 64 bits, also if the agents' counters have 32 bits."""

    def __init__(self, interval: int) -> None:
        self._interval = interval
        self._last: Sequence[Reading] = ()
        self.sent = self.received = 0

    def add(self, sent: Reading, received: Reading) -> bool:
        """Update the totals. Return False if they cannot be compared with the previous totals."""
        last, self._last = self._last, (sent, received)
        if last:
            rises = increase(last[0], sent), increase(last[1], received)
            elapsed = sent.time - last[0].time
            is_synchronous = abs(received.time - last[1].time - elapsed) <= _MAX_SKEW * elapsed
            # After a missed poll, the average could hide an outage. In a short interval, such as
            # the first, one agent may have refreshed its counter while the other has not.
            on_time = 0.5 * self._interval < elapsed < 1.5 * self._interval
            if is_synchronous and on_time and rises[0] is not None and rises[1] is not None:
                self.sent = (self.sent + rises[0]) % 2**64
                self.received = (self.received + rises[1]) % 2**64
                return True
        self.sent, self.received = sent.counter.number % 2**64, received.counter.number % 2**64
        return False


class Poller:
    def __init__(
        self,
        probe: Probe,
        agents: list[Agent],
        emit: Emit,
        throttled_log: ThrottledLog,
        unknown: Counter[str],
    ) -> None:
        self.name = probe.name
        self.is_answering: bool | None = None
        self._probe = probe
        self._agents = agents
        self._emit = emit
        self._throttled_log = throttled_log
        self._unknown = unknown
        self._interval = probe.seconds
        self._totals = Totals(self._interval)

    async def run(self, clock: Clock) -> None:
        interval = self._interval
        # Poll in the first half of a second, so that the answer arrives in the same second.
        spread = zlib.crc32(self.name.encode())
        phase = spread % interval + 0.05 + spread % 401 / 1000
        # Give the host name time to resolve, and spread the first polls of all probes.
        await clock.sleep(0.2 + phase % 1)
        while True:
            await self.poll(clock)
            await clock.sleep(interval - (clock.time() - phase) % interval + 0.001)

    async def poll(self, clock: Clock) -> None:
        try:
            await (self._poll_status(clock) if self._probe.snmp else self._poll_counters(clock))
        except NoAnswerError as error:
            self.is_answering = False
            self._unknown["snmp"] += 1
            self._throttled_log.warn(
                self._probe, "the SNMP poll for %s gave no evidence: %s", self.name, error
            )
        else:
            self.is_answering = True
            if self._throttled_log.clear(self._probe):
                log.info("SNMP answers again for %s", self.name)

    async def _poll_status(self, clock: Clock) -> None:
        agent, probe = self._agents[0], self._probe
        snmp_object, asked = agent.snmp_object, clock.time()
        oid = _oid(snmp_object, "status")
        try:
            (value,) = await agent.get([oid])
        except NoAnswerError:
            asked = clock.time()
            (value,) = await agent.get([oid])
        if value is None:
            raise NoAnswerError(f"{snmp_object.host} has no {oid}; check interface and dlci")
        up = (_INTERFACE_IS_UP if snmp_object.dlci is None else _CIRCUIT_IS_UP).get(value.number)
        if up is None:
            raise NoAnswerError(
                f"{snmp_object.host} gives {oid} as {value.number}, which is neither up nor down"
            )
        name = "ifOperStatus" if snmp_object.dlci is None else "frCircuitState"
        index = (
            f"{snmp_object.interface}"
            if snmp_object.dlci is None
            else f"{snmp_object.interface}.{snmp_object.dlci}"
        )
        self._emit(
            Status(
                connection=self.name,
                time=math.floor(asked * 1000) / 1000,
                direction=probe.direction,
                signal=f"{name}.{index}@{snmp_object.host}:{snmp_object.port}"[:MAX_NAME_LENGTH],
                up=up,
                # The status stays valid until the second try of the next poll.
                valid_for=self._interval + math.ceil(probe.timeout) + 1,
            )
        )

    async def _poll_counters(self, clock: Clock) -> None:
        sent, received = await asyncio.gather(
            _read_counter(self._agents[0], "sent", clock),
            _read_counter(self._agents[1], "received", clock),
        )
        totals = self._totals
        is_continuous = totals.add(sent, received)
        self._emit(
            Frames(
                connection=self.name,
                time=math.floor(sent.time * 1000) / 1000,
                direction=self._probe.direction,
                sent_total=totals.sent,
                received_total=totals.received,
                reset=not is_continuous,
            )
        )


async def _read_counter(agent: Agent, column: str, clock: Clock) -> Reading:
    snmp_object = agent.snmp_object
    oid = snmp_object.oid or _oid(snmp_object, column)
    discontinuity_oids = [_oid(snmp_object, "discontinuity")] if snmp_object.interface else []
    counter, *others = await agent.get([oid, _UPTIME, *discontinuity_oids])
    if counter is None:
        raise NoAnswerError(
            f"{snmp_object.host} has no counter {oid}; check interface, dlci and oid"
        )
    uptime, discontinuity, *_ = [*(value.number if value else None for value in others), None]
    return Reading(clock.time(), counter, uptime, discontinuity)


class SnmpKind(ProbeKind):
    """The `snmp` and `counters` probes, which share their SNMP engines and one metric."""

    def __init__(self, context: ProbeContext) -> None:
        self._context = context
        self._engines = Engines()
        self._pollers: dict[Poller, tuple[Login, ...]] = {}
        self._cleanup: asyncio.Handle | None = None

    @staticmethod
    def implied_rules(probe: Probe, defaults: ConnectionKeys) -> ConnectionKeys:
        # With a window shorter than the interval, the evidence would be stale between two polls.
        window = defaults.get("frames", {}).get("window", FramesRules().window)
        if probe.counters and probe.seconds > window:
            return {"frames": {"window": probe.seconds}}
        return {}

    def prepare(self, probe: Probe) -> PreparedProbe:
        logins = tuple(map(login_for, objects_of(probe)))
        return PreparedProbe(partial(self._start, probe, logins), secrets=logins)

    def metrics(self) -> Iterator[Sample]:
        answers: dict[str, bool] = {}
        for poller in self._pollers:
            if poller.is_answering is not None:
                answers[poller.name] = answers.get(poller.name, True) and poller.is_answering
        for name, is_answering in answers.items():
            yield Sample("snmp_up", _UP_HELP, is_answering, {"connection": name})

    def close(self) -> None:
        self._close_unused_engines()

    def _start(self, probe: Probe, logins: tuple[Login, ...], stack: ExitStack) -> None:
        context, agents = self._context, []
        for snmp_object, login in zip(objects_of(probe), logins, strict=True):
            agents.append(agent := Agent(snmp_object, login, self._engines, probe.timeout))
            context.follow_address(
                snmp_object.host, snmp_object.port, None, agent.set_address, stack
            )
        poller = Poller(probe, agents, context.emit, context.throttled_log, context.unknown)
        self._pollers[poller] = logins
        stack.callback(self._remove_poller, poller)
        context.run_task(poller.run(Clock()), stack)

    def _remove_poller(self, poller: Poller) -> None:
        del self._pollers[poller]
        # Close engines only after the reload, because a probe that it starts may use the same one.
        if self._cleanup is None:
            self._cleanup = asyncio.get_running_loop().call_soon(self._close_unused_engines)

    def _close_unused_engines(self) -> None:
        self._cleanup = None
        self._engines.keep_only(login for logins in self._pollers.values() for login in logins)
