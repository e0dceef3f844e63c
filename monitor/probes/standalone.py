"""Start, reload and stop the process `availmon probe`."""

import asyncio
import logging
import os
import signal
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, closing, suppress

from monitor.common import logs
from monitor.common.hosts import host_refusal, is_loopback
from monitor.common.supervisor import TaskSupervisor
from monitor.config import Config
from monitor.config.sections.http import split_address
from monitor.core.errors import AvailmonError, UsageError
from monitor.probes.backlog import backlog_metrics
from monitor.probes.interface import Sample
from monitor.probes.kinds import load_kind
from monitor.probes.outbox import Outbox, endpoint_of
from monitor.probes.prober import Prober
from monitor.probes.spool import Spool
from monitor.probes.target_files import TargetFiles
from monitor.probes.throttled_log import ThrottledLog

log = logging.getLogger(__name__)

_LAST_DELIVERY_SECONDS = 3


async def run_probes(load: Callable[[], Config]) -> None:
    target_files = TargetFiles(load)
    config, throttled_log = target_files.load(), ThrottledLog()
    if not (config.probes or config.target_files):
        raise UsageError("nothing to measure; give --ping HOST, or list probes in --config")
    endpoint_of(config.probe)  # Check the destination before the spool is created.
    async with AsyncExitStack() as stack:
        spool = Spool(config.probe.spool, config.probe.spool_size, throttled_log)
        stack.callback(spool.close)
        supervisor = await stack.enter_async_context(TaskSupervisor())
        supervisor.stop_on_signals()
        outbox = Outbox(spool, throttled_log)
        with closing(
            Prober(outbox.add, supervisor.spawn, throttled_log, spool.directory)
        ) as prober:
            running = _ProbeProcess(config, supervisor, outbox, prober, target_files)
            if config.probe.listen:
                await stack.enter_async_context(running.serve_metrics(config.probe.listen))
            running.prepare(config)()
            supervisor.spawn(outbox.keep_synced())
            following = supervisor.spawn(target_files.follow(running.switch_targets))
            loop = asyncio.get_running_loop()
            loop.add_signal_handler(signal.SIGHUP, running.reload, target_files.load)
            await supervisor.until_stopped()
            loop.add_signal_handler(signal.SIGHUP, lambda: None)
            following.cancel()
        if outbox.is_connected:
            with suppress(TimeoutError):
                await asyncio.wait_for(outbox.emptied.wait(), _LAST_DELIVERY_SECONDS)
        log.info("stopped; %d bytes wait in the spool", spool.waiting_bytes)


class _ProbeProcess:
    def __init__(
        self,
        config: Config,
        supervisor: TaskSupervisor,
        outbox: Outbox,
        prober: Prober,
        target_files: TargetFiles,
    ) -> None:
        self._target_files = target_files
        self._restart_only_keys = config.probe.spool, config.probe.listen
        self._allowed_hosts = config.http.allowed_hosts
        self._supervisor = supervisor
        self._outbox = outbox
        self._prober = prober
        self._publishing: asyncio.Task[None] | None = None
        self._reload_succeeded = True
        logs.set_up(config.log.format, config.log.level)

    def prepare(self, config: Config) -> Callable[[], None]:
        if (config.probe.spool, config.probe.listen) != self._restart_only_keys:
            raise UsageError("probe.spool and probe.listen cannot be reloaded; restart the probe")
        sender = self._outbox.sender_for(config.probe)
        switch_probes = self._prober.prepare(config.probes)

        def take_effect() -> None:
            logs.set_up(config.log.format, config.log.level)
            self._outbox.spool.limit = config.probe.spool_size
            self._allowed_hosts = config.http.allowed_hosts
            switch_probes()
            self._target_files.confirm(config)
            if self._publishing:
                self._publishing.cancel()
            self._publishing = self._supervisor.spawn(self._outbox.publish(sender))
            for probe in config.probes:
                # The monitor has its own configuration, so it cannot know this probe's interval.
                rules = load_kind(probe.kind).implied_rules(probe, {})
                if interval := rules.get("loopback", {}).get("interval"):
                    log.info(
                        "%s is probed every %d s; set the same loopback.interval for it in the "
                        "monitor's configuration, or one lost reply may count as an outage",
                        probe.name,
                        interval,
                    )

        return take_effect

    def reload(self, load: Callable[[], Config]) -> None:
        try:
            take_effect = self.prepare(load())
        except AvailmonError as error:
            self._reload_succeeded = False
            for line in str(error).splitlines():
                log.error("reload failed, so the configuration stays as it was: %s", line)
        else:
            take_effect()
            self._reload_succeeded = True
            log.info("reloaded the configuration")

    async def switch_targets(self) -> bool:
        publishing = self._publishing
        try:
            config = await asyncio.to_thread(self._target_files.expand)
            # A reload in the meantime has replaced this task, and has used the latest targets.
            if self._publishing is publishing:
                self._prober.prepare(config.probes)()
        except AvailmonError as error:
            log.error(
                "the changed targets cannot be used, so the probes stay as they were: %s", error
            )
            return False
        return True

    def _delivery_metrics(self) -> list[Sample]:
        outbox, spool, memory = self._outbox, self._outbox.spool, self._outbox.memory
        return [
            *backlog_metrics(spool.waiting_bytes + memory.size, spool.dropped + memory.dropped),
            Sample(
                "events_delivered_total",
                "Number of events that the broker or the monitor accepted.",
                outbox.delivered,
            ),
            Sample(
                "events_rejected_total",
                "Number of events that the monitor rejected.",
                outbox.rejected,
            ),
            Sample("connected", "1 if the last delivery succeeded, else 0.", outbox.is_connected),
            Sample(
                "spool_limit_bytes",
                "Maximum size of the spool (probe.spool_size), in bytes.",
                spool.limit,
            ),
            Sample(
                "spool_damaged_total",
                "Number of times that a spool record or file could not be read.",
                spool.damaged,
            ),
            Sample(
                "config_last_reload_successful",
                "1 if the last configuration reload succeeded, 0 if it failed.",
                self._reload_succeeded,
            ),
        ]

    @asynccontextmanager
    async def serve_metrics(self, listen: str) -> AsyncIterator[None]:
        from aiohttp import web
        from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

        from monitor.probes.metrics import ProbeCollector, SampleCollector

        registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        registry.register(ProbeCollector(self._prober, self._delivery_metrics))
        registry.register(SampleCollector(self._target_files.metrics))

        async def metrics(request: web.Request) -> web.Response:
            loopback_only = all(is_loopback(address[0]) for address in runner.addresses)
            if loopback_only and (reason := host_refusal(request.headers, self._allowed_hosts)):
                return web.json_response({"error": reason}, status=403)
            kind = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
            return web.Response(body=generate_latest(registry), headers=kind)

        app = web.Application()
        app.router.add_get("/metrics", metrics)
        # Do not log a traceback for a client's bad request.
        quiet = logging.Logger(__name__, logging.CRITICAL)
        runner = web.AppRunner(app, access_log=None, logger=quiet, shutdown_timeout=1)
        await runner.setup()
        try:
            try:
                await web.TCPSite(runner, *split_address(listen)).start()
            except OSError as error:
                cause = (
                    os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
                )
                raise AvailmonError(
                    f"cannot listen on {listen}: {cause}; choose another --listen or probe.listen"
                ) from None
            host, port = runner.addresses[0][:2]
            log.info("listening on http://%s:%d", f"[{host}]" if ":" in host else host, port)
            yield
        finally:
            await runner.cleanup()
