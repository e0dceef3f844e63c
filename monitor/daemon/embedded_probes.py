"""The probes inside `availmon run`."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing

from monitor.daemon.daemon import Daemon
from monitor.probes.backlog import Backlog, backlog_metrics
from monitor.probes.interface import Sample
from monitor.probes.metrics import ProbeCollector
from monitor.probes.prober import Prober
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
