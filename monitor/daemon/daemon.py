"""Start the daemon's tasks, reload its configuration, and stop it cleanly."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack
from functools import partial
from typing import Any, TypeAlias

from monitor.common.supervisor import TaskSupervisor
from monitor.config import Config
from monitor.core.errors import AvailmonError, UsageError
from monitor.core.text import printable
from monitor.daemon.announcer import Announcer
from monitor.daemon.broker import Broker
from monitor.daemon.clock import MonitorClock
from monitor.daemon.housekeeping import Housekeeping
from monitor.daemon.ingest import Ingest
from monitor.daemon.mqtt_link import MqttLink
from monitor.daemon.ongoing_annotations import follow_annotations
from monitor.daemon.snapshot import FleetSnapshot, SnapshotTaker
from monitor.daemon.watermark import WatermarkClock
from monitor.daemon.window_quality import WindowQuality
from monitor.daemon.writer import Writer
from monitor.store.database import explained
from monitor.store.durable_state import DurableState
from monitor.store.record import Decision

log = logging.getLogger(__name__)

# A part that starts once the daemon accepts events, and stops before the daemon does.
Component: TypeAlias = Callable[["Daemon"], AbstractAsyncContextManager[object]]
# Checks a new configuration, and returns a function that puts it into effect. It raises
# AvailmonError to refuse the configuration.
ReloadHook: TypeAlias = Callable[[Config], Callable[[], object]]

_TICK = 0.5
_DRAIN_SECONDS = 30


class Daemon:
    def __init__(self, config: Config, clock: Callable[[], float] = time.time) -> None:
        self.clock = clock
        self.durable_state = DurableState(config.store.path, config, int(clock()))
        self.writer = Writer(self.durable_state)
        self.monitor_clock = MonitorClock(self.durable_state, clock)
        self.ingest = Ingest(self.durable_state, self.writer, self.monitor_clock)
        self.monitor_clock.after_backlog = self.ingest.call_in_order
        self.watermark_clock = WatermarkClock(self.durable_state, self.monitor_clock, self.ingest)
        self.expect_retry = self.watermark_clock.note_refusal
        self.housekeeping = Housekeeping(
            self.durable_state, self.writer, self.ingest, self.monitor_clock
        )
        self.broker: Broker | None = None
        self.supervisor = TaskSupervisor()
        self.stopping, self.spawn = self.supervisor.stopping, self.supervisor.spawn
        self.reload_hooks: list[ReloadHook] = [self._prepare_broker]
        self.reload_succeeded = True
        # Components add their own metrics here, as prometheus_client collectors.
        self.collectors: list[Any] = []
        self._announcer = Announcer(self.durable_state.live, self.durable_state.renamed_names)
        self.durable_state.live.listeners.append(self._announcer.announce)
        self.durable_state.on_retirement = self._announcer.announce_retirement
        self.durable_state.on_new_names = self._follow_names
        self._snapshots = SnapshotTaker(self.durable_state, self.writer)
        self.window_quality = WindowQuality(self.durable_state, self.writer, self.spawn)
        self.reloading = asyncio.Lock()
        self._broker_task: asyncio.Task[None] | None = None
        self._has_started = False

    @property
    def config(self) -> Config:
        return self.durable_state.config

    def ingest_error(self) -> str | None:
        """Return why the daemon cannot accept events now, or None if it can."""
        if self.stopping.is_set():
            return "the monitor is stopping"
        return (
            self.writer.error_message and f"cannot write to the store: {self.writer.error_message}"
        )

    def tick(self) -> None:
        """Advance the present time and the watermark, or record monitor downtime."""
        is_running = self._has_started and not self.stopping.is_set()
        if is_running and self.ingest_error():
            self.expect_retry()
        self.watermark_clock.tick(self.broker, is_running)

    async def snapshot(self) -> FleetSnapshot:
        self.tick()
        return await self._snapshots.snapshot()

    async def recent_snapshot(self) -> FleetSnapshot:
        self.tick()
        return await self._snapshots.recent()

    async def load_decisions(self) -> None:
        await self.housekeeping.load_decisions()

    async def reload(self, load: Callable[[], Config]) -> None:
        """All of the new configuration takes effect, or none of it."""
        async with self.reloading:
            try:
                config = await asyncio.to_thread(load)
                await asyncio.to_thread(config.prepare)
                if config.store.path != self.config.store.path:
                    raise UsageError("store.path cannot change in a reload; restart instead")
                effects = [prepare(config) for prepare in self.reload_hooks]
            except AvailmonError as error:
                self.reload_succeeded = False
                for line in str(error).splitlines():
                    log.error("reload failed, so the configuration stays as it was: %s", line)
                return
            await self.housekeeping.reconfigure(config)
            for effect in effects:
                effect()
            self.reload_succeeded = True
            log.info("reloaded the configuration")
            self._log_warnings()

    def _follow_names(self, entry: Decision) -> None:
        self._announcer.announce_names(entry)
        for window in self.window_quality.windows.values():
            window.due = 0
            for name in entry.names:
                window.rows.pop(name, None)

    def _log_warnings(self) -> None:
        for warning in self.config.warnings():
            log.warning("%s", warning)

    async def run(self, *components: Component) -> None:
        """Run the daemon and its components until `stopping` is set."""
        try:
            with explained(self.durable_state.directory):
                async with self.supervisor:
                    await self._run(components)
        finally:
            await self._snapshots.close()
            self.writer.close()
            self.durable_state.close()

    async def _run(self, components: tuple[Component, ...]) -> None:
        self._log_warnings()
        if names := self.durable_state.with_new_rules:
            log.warning(
                "the rules for '%s'%s differ from those of the last run, and apply to new events; "
                "if you did not change them, check --config",
                printable(names[0]),
                f" and {len(names) - 1} more" * (len(names) > 1),
            )
        self._prepare_broker(self.config)()
        self.tick()
        ingest, housekeeping = self.ingest, self.housekeeping
        for work in (ingest.commit_groups, ingest.apply_groups, self._tick_forever):
            self.spawn(work())
        for work in (
            housekeeping.maintain_store,
            housekeeping.refresh_due,
            housekeeping.poll_decisions,
        ):
            self.spawn(work())
        self.spawn(follow_annotations(self.durable_state))
        async with AsyncExitStack() as stack:
            for component in components:
                await stack.enter_async_context(component(self))
            self._has_started = True
            self.tick()
            await self.supervisor.until_stopped()
            if self.broker:
                self.broker.stop_reading()
            self.tick()
        draining = self.spawn(self._drain())
        deadline = time.monotonic() + _DRAIN_SECONDS
        while not (draining.done() or self.supervisor.failure):
            if self.writer.error_message and time.monotonic() > deadline:
                log.warning(
                    "stopped while the store could not be written; acknowledged messages are in "
                    "the journal, and senders still have the other messages"
                )
                break
            await asyncio.wait([draining], timeout=_TICK)

    async def _drain(self) -> None:
        await self.ingest.wait_until(lambda: not self.ingest.backlog_messages)
        if self.broker and self.broker.link:
            await self.broker.link.close()
        await self.housekeeping.checkpoint()
        await self.writer.compact()
        log.info("stopped")

    def _prepare_broker(self, config: Config) -> Callable[[], None]:
        mqtt = config.mqtt
        endpoint = mqtt.endpoint()
        if endpoint is None:
            return partial(self._switch_broker, None)
        # Every broker must accept an id of this length and these characters (MQTT 3.1.1, 3.1.3.1).
        client_id = mqtt.client_id or f"availmon{self.durable_state.store_id}"
        broker = Broker(endpoint, config.subscriptions, client_id, self.ingest, self.clock)
        running = self.broker
        # Only a new subscription gets the retained messages, which a changed source needs.
        is_same = (mqtt, config.sources) == (self.config.mqtt, self.config.sources)
        if running and running.endpoint == endpoint and is_same:
            return partial(running.use_certificates_of, broker)
        return partial(self._switch_broker, broker)

    def _switch_broker(self, broker: Broker | None) -> None:
        if self._broker_task:
            self._broker_task.cancel()
        self.broker = broker
        if broker:
            stored_topics = self.durable_state.load_list("topics")
            old_topics = sorted(set(stored_topics) - set(broker.topics))
            broker.recall_session(self.durable_state.load_list("session"), stored_topics)
            self._broker_task = self.spawn(broker.run(old_topics, self._while_subscribed))

    async def _while_subscribed(self, link: MqttLink) -> None:
        mqtt = self.config.mqtt
        assert self.broker
        for key, values in (
            ("topics", list(self.broker.topics)),
            ("session", self.broker.session_name),
        ):
            if self.durable_state.load_list(key) != values:
                self.spawn(self.writer.commit(self.durable_state.save_list(key, values)))
        if mqtt.state_topic:
            await self._announcer.publish(link, mqtt)

    async def _tick_forever(self) -> None:
        while True:
            await asyncio.sleep(_TICK)
            self.tick()
            self.ingest.rejections.end_period_if_due(self.clock())
