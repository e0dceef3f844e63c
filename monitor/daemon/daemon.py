"""The daemon's tasks, from start to a clean stop."""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine
from contextlib import AbstractAsyncContextManager, AsyncExitStack
from typing import Any, TypeAlias

from monitor.config import Config
from monitor.core.times import format_time
from monitor.core.tracking import StateChange
from monitor.daemon.broker import Broker
from monitor.daemon.ingest import Ingest
from monitor.daemon.readings import Reader, Readings
from monitor.daemon.watch import Watch
from monitor.daemon.writer import Writer
from monitor.store.database import explained
from monitor.store.keeper import Keeper
from monitor.transport.endpoint import Endpoint

log = logging.getLogger(__name__)

# Something that runs beside the daemon, from when it can take events until it stops taking them.
Companion: TypeAlias = Callable[["Daemon"], AbstractAsyncContextManager[object]]

_TICK = 0.5
_HEARTBEAT = 5
_DRAIN_SECONDS = 10
# Announcing changes of state may take a quarter of a core; a scrape settles the rest.
_SWEEP_REST = 0.03
_RETENTION_PERIOD = 6 * 3600
# A checkpoint costs by the connection, and recovery by the event: these keep both small.
_CHECKPOINT_PERIOD = 120
_CHECKPOINT_EVENTS_PER_CONNECTION = 20
_CHECKPOINT_LEAST_EVENTS = 50_000
_CHECKPOINT_BYTES = 192 * 2**20


class Daemon:
    def __init__(self, config: Config, clock: Callable[[], float] = time.time) -> None:
        self.clock = clock
        self.keeper = Keeper(config.store.path, config, int(clock()))
        self.keeper.live.on_change = self._state_changed
        self.writer = Writer(self.keeper)
        self.ingest = Ingest(self.keeper, self.writer, clock)
        self.watch = Watch(self.keeper, clock)
        self.broker: Broker | None = None
        self.stopping = asyncio.Event()
        self._reader = Reader(self.keeper, self.writer)
        self._upkeep_turn = asyncio.Lock()
        self._accounting_turn = asyncio.Lock()
        self._tasks: set[asyncio.Task[None]] = set()
        self._failure: BaseException | None = None
        self._turned_away = 0.0

    @property
    def config(self) -> Config:
        return self.keeper.config

    def obstacle(self) -> str | None:
        """Why events cannot be taken now."""
        if self.stopping.is_set():
            return "the monitor is stopping"
        return self.writer.fault and f"the store takes no writes: {self.writer.fault}"

    def note_turned_away(self) -> None:
        """A sender was told to wait, so what it has to say is backlog, not silence."""
        self._turned_away = time.monotonic()

    async def readings(self) -> Readings:
        self._look()
        return await self._reader.readings()

    async def take_decisions(self) -> None:
        async with self._accounting_turn:
            await self.writer.run(self.keeper.take_decisions())

    def spawn(self, work: Coroutine[Any, Any, None]) -> "asyncio.Task[None]":
        """Run until the daemon stops. If it fails, the daemon stops."""
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._task_ended)
        return task

    async def run(self, *companions: Companion) -> None:
        """Until `stopping` is set."""
        try:
            with explained(self.keeper.directory):
                await self._run(companions)
        finally:
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, self._reader.close(), return_exceptions=True)
            self.writer.close()
            self.keeper.close()

    async def _run(self, companions: tuple[Companion, ...]) -> None:
        self._start_broker()
        self._look()
        for work in (self.ingest.commit_groups, self.ingest.judge_groups, self._tick, self._sweep):
            self.spawn(work())
        self.spawn(self._upkeep())
        async with AsyncExitStack() as stack:
            for companion in companions:
                await stack.enter_async_context(companion(self))
            await self.stopping.wait()
            if self.broker:
                self.broker.stop_reading()
        if self._failure:
            raise self._failure
        await self._drain()

    async def _drain(self) -> None:
        try:
            async with asyncio.timeout(_DRAIN_SECONDS) as limit:
                await self.ingest.wait_until(lambda: not self.ingest.backlog_messages)
                limit.reschedule(None)
                if self.broker and self.broker.link:
                    await self.broker.link.close()
                giving_up = self.spawn(self._expire_on_fault(limit))
                async with self._upkeep_turn:
                    await self.writer.run(self.keeper.checkpoint())
                    await self.writer.compact()
                giving_up.cancel()
        except TimeoutError:
            log.warning(
                "stopped without a last checkpoint; what was acknowledged is in the journal, "
                "and the rest is still with its senders"
            )
        else:
            log.info("stopped")

    async def _expire_on_fault(self, limit: asyncio.Timeout) -> None:
        while not self.writer.fault:
            await asyncio.sleep(_TICK)
        limit.reschedule(asyncio.get_running_loop().time())

    def _task_ended(self, task: "asyncio.Task[None]") -> None:
        self._tasks.discard(task)
        if not task.cancelled() and task.exception():
            self._failure = self._failure or task.exception()
            self.stopping.set()

    def _start_broker(self) -> None:
        mqtt, keeper = self.config.mqtt, self.keeper
        if mqtt.url is None:
            return
        # Short and plain enough for any broker (MQTT 3.1.1, 3.1.3.1).
        client_id = mqtt.client_id or f"availmon{keeper.store_id}"
        self.broker = Broker(Endpoint(mqtt.url), mqtt.topics, client_id, self.ingest, self.clock)
        dropped = sorted(set(keeper.recall("topics")) - set(mqtt.topics))

        def subscribed() -> None:
            self.spawn(self.writer.commit(keeper.remember("topics", mqtt.topics)))

        self.spawn(self.broker.run(dropped, subscribed))

    def _heard_until(self, now: float) -> float | None:
        if self.broker and not self.broker.link:
            return None
        if self.obstacle() or time.monotonic() - self._turned_away < _HEARTBEAT:
            return 0
        return min(self.ingest.judged_until(now), self.broker.heard_until if self.broker else now)

    def _look(self) -> None:
        transaction = self.watch.look(self._heard_until)
        if transaction:
            self.spawn(self.writer.commit(transaction))

    async def _tick(self) -> None:
        seen, last_commit = 0, time.monotonic()
        while True:
            await asyncio.sleep(_TICK)
            self._look()
            self.ingest.rejections.roll(self.clock())
            if self.ingest.journal_bytes != seen:
                seen, last_commit = self.ingest.journal_bytes, time.monotonic()
            elif time.monotonic() - last_commit >= _HEARTBEAT:
                last_commit = time.monotonic()
                self.ingest.heartbeat()

    async def _sweep(self) -> None:
        while True:
            await self.writer.run(self.keeper.live.sweep(), _SWEEP_REST)
            await asyncio.sleep(_TICK)

    async def _upkeep(self) -> None:
        ingest, keeper = self.ingest, self.keeper
        self.spawn(self._poll_decisions())
        # The first checkpoint is soon, to be rid of a journal that a crash left.
        checkpoint_due, retention_due = time.monotonic() + _HEARTBEAT, 0.0
        events = size = 0
        while True:
            enough = _CHECKPOINT_EVENTS_PER_CONNECTION * len(keeper.live.engine.connections)
            async with self._upkeep_turn:
                if (
                    time.monotonic() >= checkpoint_due
                    or ingest.accepted - events >= max(enough, _CHECKPOINT_LEAST_EVENTS)
                    or ingest.journal_bytes - size >= _CHECKPOINT_BYTES
                ):
                    checkpoint_due = time.monotonic() + _CHECKPOINT_PERIOD
                    events, size = ingest.accepted, ingest.journal_bytes
                    await self.writer.run(keeper.checkpoint())
                if time.monotonic() >= retention_due and self.watch.trusts_clock():
                    period = min(_RETENTION_PERIOD, self.config.store.retention / 4)
                    retention_due = time.monotonic() + period
                    await self.writer.run(keeper.expire())
            await asyncio.sleep(_TICK)

    async def _poll_decisions(self) -> None:
        while True:
            await asyncio.sleep(1)
            await self.take_decisions()

    def _state_changed(self, change: StateChange) -> None:
        state = "available" if change.available else "unavailable"
        causes = [" ".join(filter(None, cause)) for cause in change.causes]
        since = format_time(change.since)
        log.info(
            "%s is %s since %s%s",
            change.name,
            state,
            since,
            f" ({', '.join(causes)})" if causes else "",
            extra={"connection": change.name, "state": state, "since": since, "causes": causes},
        )
