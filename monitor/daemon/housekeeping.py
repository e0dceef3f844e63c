"""The daemon's background work: checkpoints, retention, and loading operators' decisions."""

import asyncio
import logging
import time

from monitor.config import Config
from monitor.config.parsing.values import format_duration
from monitor.core.times import format_time
from monitor.daemon.clock import MonitorClock
from monitor.daemon.configuration_warnings import configuration_warnings
from monitor.daemon.ingest import Ingest
from monitor.daemon.writer import Writer
from monitor.store.durable_state import DurableState

log = logging.getLogger(__name__)

_POLL = 0.5
# This pause limits the background refresh, which announces changes of state, to a quarter of a
# core. A scrape refreshes the remaining trackers.
_REFRESH_PAUSE = 0.03
_RETENTION_PERIOD = 6 * 3600
# The first checkpoint is early, so that a journal left by a crash is soon deleted.
_FIRST_CHECKPOINT = 5
# A checkpoint takes time in proportion to the number of connections. Recovery takes as long as
# applying the journal took. These values limit checkpoints to a fifth of the time spent applying
# events, and recovery to 5 s for 100,000 connections.
_CHECKPOINT_PERIOD = 120
_APPLYING_PER_CONNECTION = 50e-6
# A stream with quality measurements takes much longer to save, so it makes checkpoints rarer.
_APPLYING_PER_MEASURING_STREAM = 200e-6
_MIN_APPLYING_SECONDS = 0.2
_CHECKPOINT_BYTES = 512 * 2**20


class Housekeeping:
    def __init__(
        self,
        durable_state: DurableState,
        writer: Writer,
        ingest: Ingest,
        clock: MonitorClock,
    ) -> None:
        self._durable_state = durable_state
        self._writer = writer
        self._ingest = ingest
        self._clock = clock
        self._retention_due = 0.0
        self._run_seconds_at_expiry = 0
        self._writing = asyncio.Lock()
        self._accounting = asyncio.Lock()
        self._checkpoint_due = time.monotonic() + _FIRST_CHECKPOINT
        self._applying_at_checkpoint = 0.0
        self._bytes_at_checkpoint = 0

    async def maintain_store(self) -> None:
        self._log_warnings()
        while True:
            if self._needs_checkpoint():
                await self.checkpoint()
            is_due = time.monotonic() >= self._retention_due
            if (is_due or self._durable_state.has_new_confirmation()) and not self._clock.is_wrong:
                await self.expire()
            await asyncio.sleep(_POLL)

    async def expire(self) -> None:
        durable_state = self._durable_state
        async with self._writing:
            run_seconds = int(self._clock.run_seconds) - self._run_seconds_at_expiry
            self._run_seconds_at_expiry += run_seconds
            await self._writer.run(durable_state.expire(run_seconds), low_priority=True)
            period = min(_RETENTION_PERIOD, durable_state.retention.seconds / 4)
            self._retention_due = time.monotonic() + period
        if cause := self.deletion_cause():
            log.warning(
                "history older than the retention is being kept: %s, or confirm the deletion with "
                "`availmon prune --store %s`",
                cause,
                durable_state.directory,
            )

    def deletion_cause(self) -> str | None:
        """Return why a deletion waits for confirmation and what to check, or None if none waits."""
        durable_state = self._durable_state
        retention, configured = durable_state.retention, durable_state.config.store.retention
        if not durable_state.awaits_confirmation:
            return None
        if configured < retention.seconds:
            return (
                f"store.retention is {format_duration(configured)}, but this store has had "
                f"{format_duration(retention.seconds)}; correct the configuration or --config"
            )
        return (
            "the monitor was stopped for more than a day, or its clock has jumped forward; "
            f"check that the time is really {format_time(durable_state.live.observation.now)}"
        )

    async def refresh_due(self) -> None:
        while True:
            await self._writer.run(self._durable_state.live.refresh_due(), _REFRESH_PAUSE)
            await asyncio.sleep(_POLL)

    async def poll_decisions(self) -> None:
        while True:
            await asyncio.sleep(2 * _POLL)
            await self.load_decisions()

    async def load_decisions(self) -> None:
        if self._durable_state.has_new_names():
            async with self._writing, self._accounting, self._ingest.applying:
                await self._writer.run(self._durable_state.load_names())
            await self._writer.compact()
        async with self._accounting:
            await self._writer.run(self._durable_state.load_decisions())

    async def checkpoint(self) -> None:
        async with self._writing:
            self._checkpoint_due = time.monotonic() + _CHECKPOINT_PERIOD
            self._applying_at_checkpoint = self._ingest.applying_seconds
            self._bytes_at_checkpoint = self._ingest.journal_bytes
            await self._writer.run(self._durable_state.checkpoint(), low_priority=True)

    async def reconfigure(self, config: Config) -> None:
        """During the change, messages are still committed and acknowledged, but applied later."""
        async with self._writing, self._accounting, self._ingest.applying:
            await self._writer.run(self._durable_state.reconfigure(config))
        self._retention_due = 0
        self._log_warnings()

    def _log_warnings(self) -> None:
        for warning in configuration_warnings(self._durable_state):
            log.warning("%s", warning)

    def _needs_checkpoint(self) -> bool:
        threshold = _APPLYING_PER_CONNECTION * len(self._durable_state.live.engine.connections)
        threshold += _APPLYING_PER_MEASURING_STREAM * self._durable_state.measuring_streams
        return (
            self._durable_state.needs_checkpoint
            or time.monotonic() >= self._checkpoint_due
            or self._ingest.applying_seconds - self._applying_at_checkpoint
            >= max(threshold, _MIN_APPLYING_SECONDS)
            or self._ingest.journal_bytes - self._bytes_at_checkpoint >= _CHECKPOINT_BYTES
        )
