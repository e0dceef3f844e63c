"""The credit of each contract's running period, for /metrics.

A child process calculates it from the store, so it cannot delay ingest or a scrape. The same child
keeps the adjustments to closed statements that retention is about to reach.
"""

import asyncio
import json
import logging
import sys
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, suppress

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from monitor.common.children import child_output
from monitor.config import Config
from monitor.core.errors import AvailmonError
from monitor.daemon.daemon import Daemon
from monitor.store.statements import has_closings

log = logging.getLogger(__name__)

REFRESH_SECONDS = 60
TIMEOUT_SECONDS = 1800
COMMAND = (sys.executable, "-m", "monitor.reports.statements.running")
# After a long calculation, wait this many times as long, so that it takes little of a CPU.
_PAUSE_FACTOR = 20


class RunningCredits(Collector):
    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        # The name, currency, credit and charge of each contract, and when they were calculated.
        self._totals: list[tuple[str, str, float, float]] = []
        self._calculated_at = 0
        self._is_due = asyncio.Event()

    def collect(self) -> Iterator[Metric]:
        contracts = self._daemon.config.contracts
        if not (totals := [each for each in self._totals if each[0] in contracts]):
            return
        credit, charge = (
            GaugeMetricFamily(f"availmon_contract_{name}", text, labels=["contract", "currency"])
            for name, text in (
                ("credit", "The credit of the running period so far, without adjustments."),
                ("charge", "The charge of the running period, for all names of the contract."),
            )
        )
        for name, currency, credited, charged in totals:
            credit.add_metric([name, currency], credited)
            charge.add_metric([name, currency], charged)
        yield from (credit, charge)
        yield GaugeMetricFamily(
            "availmon_contracts_calculated_timestamp_seconds",
            "The time up to which the credits of the running periods were calculated.",
            self._calculated_at,
        )

    def refresh_soon(self) -> None:
        self._is_due.set()

    async def refresh_forever(self) -> None:
        # A closed statement can get adjustments after its contract has been removed.
        is_needed, directory = False, self._daemon.durable_state.directory
        with suppress(AvailmonError):
            is_needed = await asyncio.to_thread(has_closings, directory)
        while True:
            self._is_due.clear()
            started, pause = time.monotonic(), None
            if is_needed := is_needed or bool(self._daemon.config.contracts):
                await self._refresh()
                pause = max(REFRESH_SECONDS, _PAUSE_FACTOR * (time.monotonic() - started))
            with suppress(TimeoutError):
                async with asyncio.timeout(pause):
                    await self._is_due.wait()

    async def _refresh(self) -> None:
        now = int(self._daemon.clock())
        try:
            self._totals, self._calculated_at = json.loads(await self._child_output(now)), now
        except (AvailmonError, OSError, ValueError) as error:
            # An old credit must not be shown as the present one.
            self._totals = []
            log.warning("could not calculate the credits of the running periods: %s", error)

    async def _child_output(self, now: int) -> bytes:
        directory = self._daemon.durable_state.directory.absolute()
        return await child_output(*COMMAND, str(directory), str(now), seconds=TIMEOUT_SECONDS)


@asynccontextmanager
async def export_credits(daemon: Daemon) -> AsyncIterator[None]:
    credits = RunningCredits(daemon)

    def prepare_reload(config: Config) -> Callable[[], None]:
        old = daemon.config
        is_changed = (config.contracts, config.store) != (old.contracts, old.store)
        return credits.refresh_soon if is_changed else lambda: None

    daemon.collectors.append(credits)
    daemon.reload_hooks.append(prepare_reload)
    refreshing = daemon.spawn(credits.refresh_forever())
    yield
    refreshing.cancel()
    await asyncio.wait([refreshing])
