"""All of a process's probes: started, changed in a reload, and their events gathered in batches."""

import asyncio
import logging
import resource
import socket
import zlib
from collections.abc import Callable, Coroutine, Iterable
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, TypeAlias

import msgspec

from monitor.common.clock import Clock
from monitor.config.sections.probes import Probe
from monitor.core.events import Event
from monitor.probes.datagrams import Channel
from monitor.probes.event_builders import (
    EchoEventBuilder,
    EventBuilder,
    LossEventBuilder,
    StampEventBuilder,
)
from monitor.probes.kinds.icmp import IcmpChannel
from monitor.probes.kinds.snmp import Agent, Engines, Login, login_for
from monitor.probes.kinds.snmp_polls import Poller, objects_of
from monitor.probes.kinds.stamp import StampChannel
from monitor.probes.resolver import (
    FAMILIES,
    Address,
    Resolver,
    family_of,
    follow_interface,
    literal,
)
from monitor.probes.schedule import Schedule
from monitor.probes.target import Target
from monitor.probes.throttled_log import ThrottledLog

log = logging.getLogger(__name__)

# Starts a task whose failure stops the process.
Spawn: TypeAlias = Callable[[Coroutine[Any, Any, None]], "asyncio.Task[None]"]
# With its secrets, so that a reload notices a new one.
_Key: TypeAlias = tuple[Probe, tuple[Login, ...]]

_STAMP_RATE = 10
_BATCH_EVENTS = 2000


class Prober:
    """`deliver` gets JSON Lines about once a second, and must not block."""

    def __init__(
        self,
        deliver: Callable[[bytes], None],
        spawn: Spawn,
        throttled_log: ThrottledLog,
        resolver: Resolver | None = None,
    ) -> None:
        self.throttled_log = throttled_log
        self.targets: dict[Target, None] = {}
        self.pollers: dict[Poller, None] = {}
        self._deliver = deliver
        self._spawn = spawn
        self._resolver = resolver or Resolver()
        self._schedule = Schedule(throttled_log, Clock())
        self._events: list[Event] = []
        self._encoder = msgspec.json.Encoder()
        self._running: dict[_Key, ExitStack] = {}
        self._icmp: dict[int, IcmpChannel] = {}
        self._engines = Engines()
        self._tasks: list[asyncio.Task[None]] = []

    def prepare(self, probes: Iterable[Probe]) -> Callable[[], None]:
        """Check what can fail (AvailmonError), and return what makes these the running probes."""
        keys = [(probe, tuple(map(login_for, objects_of(probe)))) for probe in probes]
        for probe, _ in keys:
            if probe.ping:
                is_ipv6 = ":" in probe.ping or probe.family == "ipv6"
                self._icmp_channel(socket.AF_INET6 if is_ipv6 else socket.AF_INET)
        return partial(self._switch_to, keys)

    def close(self) -> None:
        """Stop, and deliver what has been measured."""
        self._stop(list(self._running))
        self._engines.keep_only(())
        for task in self._tasks:
            task.cancel()
        for channel in self._icmp.values():
            channel.close()
        self._flush()

    def _switch_to(self, keys: list[_Key]) -> None:
        stopped = self._running.keys() - set(keys)
        started = [key for key in keys if key not in self._running]
        self._stop(stopped)
        self._engines.keep_only(login for _, logins in keys for login in logins)
        if any(probe.stamp for probe, _ in started):
            _allow_more_files()
        for probe, logins in started:
            stack = self._running[probe, logins] = ExitStack()
            if probe.host:
                self._start_target(probe, stack)
            else:
                self._start_poller(probe, logins, stack)
        if started and not self._tasks:
            self._tasks = [self._spawn(self._schedule.run()), self._spawn(self._flush_often())]
        if started or stopped:
            log.info("probes: %d started, %d stopped", len(started), len(stopped))

    def _stop(self, keys: Iterable[_Key]) -> None:
        for key in keys:
            self._running.pop(key).close()

    def _start_target(self, probe: Probe, stack: ExitStack) -> None:
        name, emit = probe.name, self._events.append
        rate, interval = probe.rate or 0, probe.seconds
        offset = zlib.crc32(name.encode()) % interval
        event_builder: EventBuilder
        if probe.stamp:
            rate = rate or _STAMP_RATE
            event_builder = StampEventBuilder(name, emit, rate)
        else:
            event_builder = (
                LossEventBuilder(name, emit)
                if rate
                else EchoEventBuilder(name, emit, interval, offset)
            )
        target = Target(
            name,
            event_builder,
            self._stamp_channels(probe, stack) if probe.stamp else self._icmp_channel_for,
            self.throttled_log,
            timeout=probe.timeout,
            rate=rate,
            interval=interval,
            offset=offset,
        )
        self._locate(probe.host, probe.port if probe.stamp else 0, probe.family, target.move, stack)
        self.targets[target] = None
        self._schedule.add(target)
        stack.callback(self._end_target, target)

    def _end_target(self, target: Target) -> None:
        self._schedule.remove(target)
        target.close()
        del self.targets[target]

    def _start_poller(self, probe: Probe, logins: tuple[Login, ...], stack: ExitStack) -> None:
        agents = []
        for read, login in zip(objects_of(probe), logins, strict=True):
            agents.append(agent := Agent(read, login, self._engines, probe.timeout))
            self._locate(read.host, read.port, None, agent.move, stack)
        poller = Poller(probe, agents, self._events.append, self.throttled_log)
        self.pollers[poller] = None
        stack.callback(self.pollers.pop, poller)
        stack.callback(self._spawn(poller.run(Clock())).cancel)

    def _locate(
        self,
        host: str,
        port: int,
        family: str | None,
        move: Callable[[Address], None],
        stack: ExitStack,
    ) -> None:
        if "%" in host:
            stack.callback(
                self._spawn(follow_interface(host, port, move, self.throttled_log)).cancel
            )
        elif address := literal(host, port):
            move(address)
        else:
            following = self._resolver.follow(
                host, port, FAMILIES[family], move, self.throttled_log
            )
            stack.callback(self._spawn(following).cancel)

    def _icmp_channel(self, family: socket.AddressFamily) -> Channel:
        if family not in self._icmp:
            self._icmp[family] = IcmpChannel(family, self._overflowed)
        return self._icmp[family]

    def _icmp_channel_for(self, address: Address) -> Channel:
        return self._icmp_channel(family_of(address))

    def _stamp_channels(self, probe: Probe, stack: ExitStack) -> Callable[[Address], Channel]:
        current = stack.enter_context(ExitStack())

        def channel_for(address: Address) -> Channel:
            current.close()
            port = probe.source_port or 0
            channel = StampChannel(family_of(address), port, probe.reflector, self._overflowed)
            current.callback(channel.close)
            return channel

        return channel_for

    def _overflowed(self, channel: Channel) -> None:
        self.throttled_log.warn(
            "overflow",
            "replies came faster than they were read, so some attempts are unknown; "
            "if this lasts, raise net.core.rmem_max",
        )
        for target in self.targets:
            if target.channel is channel:
                target.void("overflow")

    async def _flush_often(self) -> None:
        clock = Clock()
        while True:
            await clock.sleep(1 - (clock.time() + 0.05) % 1 + 0.001)
            self._flush()

    def _flush(self) -> None:
        events = self._events
        for start in range(0, len(events), _BATCH_EVENTS):
            self._deliver(self._encoder.encode_lines(events[start : start + _BATCH_EVENTS]))
        events.clear()


def _allow_more_files() -> None:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
