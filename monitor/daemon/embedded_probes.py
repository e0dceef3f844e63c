"""The probes inside `availmon run`."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from functools import partial

from monitor.config import Config
from monitor.daemon.daemon import Daemon
from monitor.probes.backlog import Backlog, backlog_metrics
from monitor.probes.interface import Sample
from monitor.probes.metrics import ProbeCollector, SampleCollector
from monitor.probes.prober import Prober
from monitor.probes.target_files import TargetFiles
from monitor.probes.throttled_log import ThrottledLog

BUFFER_BYTES = 32 * 2**20
_MESSAGE_BYTES = 2**20
_SOURCE = "probes"


@asynccontextmanager
async def probe(daemon: Daemon) -> AsyncIterator[None]:
    throttled_log = ThrottledLog()
    backlog = Backlog(BUFFER_BYTES, "cannot write to the store", throttled_log)

    async def deliver() -> None:
        while True:
            await backlog.filled.wait()
            backlog.filled.clear()
            while backlog.batches:
                message = backlog.take(_MESSAGE_BYTES)
                # With a clock that is behind, the results would be mixed with those of the past.
                daemon.monitor_clock.read()
                if not daemon.monitor_clock.is_wrong:
                    await daemon.ingest.deliver(message, _SOURCE)

    def delivery_metrics() -> list[Sample]:
        return backlog_metrics(backlog.size, backlog.dropped)

    with closing(
        Prober(backlog.add, daemon.spawn, throttled_log, daemon.config.store.path)
    ) as prober:
        prober.prepare(daemon.config.probes)()
        daemon.collectors.append(ProbeCollector(prober, delivery_metrics))
        daemon.reload_hooks.append(hook := lambda config: prober.prepare(config.probes))
        delivering = daemon.spawn(deliver())
        yield
        daemon.reload_hooks.remove(hook)
        delivering.cancel()
        await asyncio.wait([delivering])
    # The daemon commits all submitted messages before it stops.
    while backlog.batches and not daemon.monitor_clock.is_wrong:
        daemon.ingest.submit(backlog.take(_MESSAGE_BYTES), _SOURCE)


@asynccontextmanager
async def follow_targets(target_files: TargetFiles, daemon: Daemon) -> AsyncIterator[None]:
    async def apply() -> bool:
        file_was_valid = True

        def load() -> Config:
            nonlocal file_was_valid
            file_was_valid = daemon.reload_succeeded
            return target_files.expand()

        await daemon.reload(load)
        # The configuration file was not read, so the result of its last reload still applies.
        succeeded, daemon.reload_succeeded = daemon.reload_succeeded, file_was_valid
        return succeeded

    target_files.confirm(daemon.config)
    daemon.reload_hooks.append(lambda config: partial(target_files.confirm, config))
    daemon.collectors.append(SampleCollector(target_files.metrics))
    following = daemon.spawn(target_files.follow(apply))
    yield
    # A reload that has begun must not be cancelled halfway.
    async with daemon.reloading:
        following.cancel()
