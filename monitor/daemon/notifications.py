"""Start and stop the tasks for notifications. Without a `notify` section, none of them runs."""

import asyncio
import logging
import sys
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import ExitStack, asynccontextmanager, closing
from functools import partial
from sqlite3 import Connection

import msgspec
from prometheus_client.core import CounterMetricFamily, Metric
from prometheus_client.registry import Collector

from monitor.common.children import child_output
from monitor.config import Config
from monitor.core.errors import AvailmonError
from monitor.daemon.daemon import Daemon
from monitor.daemon.notifier import Notifier
from monitor.notify.errors import DeliveryError
from monitor.notify.findings import Finding, has_objectives
from monitor.notify.outbox import Outbox
from monitor.notify.receivers import Receiver, read_receivers
from monitor.store.database import open_for_reading
from monitor.store.notifications import read_deliveries
from monitor.store.record import record_revision

log = logging.getLogger(__name__)

POLL_SECONDS = 0.25
# Objectives are checked this soon after new downtime or a decision, and otherwise this rarely.
_OBJECTIVES_SOON, _OBJECTIVES_RARELY = 15, 600
# After a long calculation, wait this many times as long, so that it takes little of a CPU.
_PAUSE_FACTOR = 20
_CHILD = (sys.executable, "-m", "monitor.daemon.objective_findings")
_CHILD_SECONDS = 1800
_HEARTBEAT_RETRY = 5
# A monitor that can reach none of its receivers for this long does not work.
_MAX_FAILING_SECONDS = 600


class Notifications(Collector):
    def __init__(self, daemon: Daemon, resources: ExitStack) -> None:
        self._daemon, self._resources = daemon, resources
        self.notifier: Notifier | None = None
        self.outbox: Outbox | None = None
        self._database: Connection | None = None
        self._tasks: list[asyncio.Task[None]] = []
        self._heartbeats: list[asyncio.Task[None]] = []
        self._heartbeat_failures: dict[str, int] = {}

    def prepare(self, config: Config) -> Callable[[], None]:
        return partial(self._configure, read_receivers(config.notify))

    def collect(self) -> Iterator[Metric]:
        if self.outbox:
            yield from self.outbox.collect()
        if self._heartbeat_failures:
            text = "Calls of the heartbeat URL that failed."
            family = CounterMetricFamily("availmon_heartbeats_failed", text, labels=["receiver"])
            for name, failures in self._heartbeat_failures.items():
                family.add_metric([name], failures)
            yield family

    async def close(self) -> None:
        tasks = [*self._tasks, *self._heartbeats]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        if self.outbox:
            await self.outbox.close()

    def _configure(self, receivers: list[Receiver]) -> None:
        daemon = self._daemon
        for task in self._heartbeats:
            task.cancel()
        heartbeats = [each for each in receivers if each.kind == "heartbeat"]
        failures = self._heartbeat_failures
        self._heartbeat_failures = {each.name: failures.get(each.name, 0) for each in heartbeats}
        self._heartbeats = [daemon.spawn(self._beat_forever(each)) for each in heartbeats]
        receivers = [each for each in receivers if each.kind != "heartbeat"]
        if receivers and not self.outbox:
            database = open_for_reading(daemon.durable_state.directory)
            self._resources.enter_context(closing(database))
            stored = read_deliveries(database)
            self.outbox = Outbox(daemon.writer.commit, daemon.spawn, daemon.clock, stored)
            notifier = self.notifier = Notifier(daemon, database, self.outbox)
            daemon.durable_state.live.listeners.append(notifier.note_change)
            self._tasks = [
                daemon.spawn(self._notify_forever(notifier, self.outbox)),
                daemon.spawn(self._check_objectives_forever(notifier, self.outbox, database)),
            ]
        if self.outbox:
            self.outbox.configure(receivers)

    async def _notify_forever(self, notifier: Notifier, outbox: Outbox) -> None:
        while True:
            if outbox.queues:
                await notifier.step()
            await asyncio.sleep(POLL_SECONDS)

    async def _check_objectives_forever(
        self, notifier: Notifier, outbox: Outbox, database: Connection
    ) -> None:
        daemon = self._daemon
        checked: object = None
        looked_at = checked_at = pause = 0.0
        while True:
            await asyncio.sleep(POLL_SECONDS)
            config, now = daemon.config, daemon.clock()
            if abs(now - looked_at) < pause:
                continue
            looked_at, pause = now, _OBJECTIVES_SOON
            is_wanted = any(q.receiver.has_topic("objectives") for q in outbox.queues.values())
            if not (is_wanted and (config.contracts or has_objectives(config))):
                continue
            # The notifier refreshes every name that is unavailable, so these counters are current.
            downtime = sum(each.counters[1] for each in daemon.durable_state.live.all_figures())
            present = (downtime, record_revision(database))
            if present != checked or abs(now - checked_at) >= _OBJECTIVES_RARELY:
                began = time.monotonic()
                try:
                    findings = await self._findings(int(now))
                    if record_revision(database) == present[1]:
                        notifier.note_findings(findings)
                except (AvailmonError, OSError, ValueError) as error:
                    log.warning("could not check the objectives for notifications: %s", error)
                checked, checked_at = present, now
                pause = max(_OBJECTIVES_SOON, _PAUSE_FACTOR * (time.monotonic() - began))

    async def _findings(self, now: int) -> list[Finding]:
        directory = self._daemon.durable_state.directory.absolute()
        output = await child_output(*_CHILD, str(directory), str(now), seconds=_CHILD_SECONDS)
        return msgspec.json.decode(output, type=list[Finding])

    async def _beat_forever(self, heartbeat: Receiver) -> None:
        clock, interval = self._daemon.clock, min(each.interval for each in heartbeat.entries)
        called_at, pause, last_error = 0.0, 0, ""
        while True:
            await asyncio.sleep(POLL_SECONDS)
            if abs(clock() - called_at) < pause or not self._is_working():
                continue
            called_at = clock()
            try:
                await heartbeat.send(b"")
                pause, last_error = interval, ""
            except DeliveryError as error:
                self._heartbeat_failures[heartbeat.name] += 1
                if str(error) != last_error:
                    log.warning("could not call the heartbeat %s: %s", heartbeat.name, error)
                pause, last_error = min(interval, _HEARTBEAT_RETRY), str(error)

    def _is_working(self) -> bool:
        daemon = self._daemon
        return (
            daemon.durable_state.live.observation.is_listening
            and not daemon.ingest_error()
            and not (self.outbox and self.outbox.failing_seconds() > _MAX_FAILING_SECONDS)
        )


@asynccontextmanager
async def send_notifications(daemon: Daemon) -> AsyncIterator[Notifications]:
    with ExitStack() as resources:
        notifications = Notifications(daemon, resources)
        notifications.prepare(daemon.config)()
        daemon.collectors.append(notifications)
        daemon.reload_hooks.append(notifications.prepare)
        try:
            yield notifications
        finally:
            await notifications.close()
