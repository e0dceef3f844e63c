"""Send reports and statements when their period has ended.

A child process makes the files, so that cannot delay ingest. Each delivery is noted in the store.
"""

import asyncio
import logging
import sys
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import msgspec
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from monitor.common.children import child_output
from monitor.config import Config
from monitor.core.errors import AvailmonError
from monitor.core.intervals import Interval
from monitor.core.text import printable
from monitor.core.times import format_time
from monitor.daemon import report_delivery as delivery
from monitor.daemon.daemon import Daemon
from monitor.daemon.writer import Pace
from monitor.notify.errors import PartlyDeliveredError
from monitor.reports.scheduled import schedule
from monitor.reports.scheduled.orders import Documents, Order
from monitor.reports.scheduled.schedule import FOLDER, Cursor, Schedule, Subscription

log = logging.getLogger(__name__)

POLL_SECONDS = 10
TIMEOUT_SECONDS = 1800
COMMAND = (sys.executable, "-m", "monitor.reports.scheduled.documents")
_META_KEY = "reports"
_FIRST_RETRY, _LONGEST_RETRY = 60, 3600
# At a stop, a mail that is being sent gets this long, so that it need not be sent again.
_STOP_SECONDS = 15


class _Retry(NamedTuple):
    """`at` is in the daemon's `run_seconds`, so that a jump of the clock does not move it."""

    at: float
    pause: float


class ScheduledReports(Collector):
    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._stored = daemon.durable_state.load_list(_META_KEY)
        self._schedule = Schedule(self._stored)
        self._wanted: list[Subscription] = []
        self._followed: list[Subscription] | None = None
        self._retries: dict[tuple[tuple[str, ...], str], _Retry] = {}
        self._delivered: Counter[str] = Counter()
        self._failed: Counter[str] = Counter()
        self._long_downtime: int | None = None
        self._is_woken = asyncio.Event()
        self.sending = asyncio.Lock()

    def prepare(self, config: Config) -> Callable[[], None]:
        """Check a configuration, and return the function that puts it into effect."""
        wanted = schedule.subscriptions(config)
        for number, entry in enumerate(config.reports):
            delivery.check_mail(entry, f"reports[{number}].mail")

        def use() -> None:
            for warning in schedule.warnings(config):
                log.warning("%s", printable(warning))
            # Target files cause frequent reloads, which must not interrupt a delivery.
            if wanted != self._wanted:
                self._wanted = wanted
            self._retries = {key: each._replace(at=0) for key, each in self._retries.items()}
            self._is_woken.set()

        return use

    def collect(self) -> Iterator[Metric]:
        if not (titles := [entry.title for entry in self._daemon.config.reports]):
            return
        failing = Counter(key[0] for key, _ in self._retries)
        prefix = "availmon_scheduled_report"
        for family, name, text, counts in (
            (CounterMetricFamily, "deliveries", "Reports written or mailed.", self._delivered),
            (CounterMetricFamily, "failures", "Attempts to deliver that failed.", self._failed),
            (
                GaugeMetricFamily,
                "destinations_failing",
                "Destinations that wait for a retry.",
                failing,
            ),
        ):
            metric = family(f"{prefix}_{name}", text, labels=["report"])
            for title in titles:
                metric.add_metric([title], counts[title])
            yield metric

    async def send_forever(self) -> None:
        while True:
            self._is_woken.clear()
            await self.send_due()
            with suppress(TimeoutError):
                async with asyncio.timeout(POLL_SECONDS if self._stored or self._wanted else None):
                    await self._is_woken.wait()

    async def follow_configuration(self) -> None:
        """Note since when each report is wanted. That needs a clock that can be believed."""
        if self._followed is not self._wanted and not self._daemon.monitor_clock.is_wrong:
            self._followed = self._wanted
            self._retries.clear()
            self._schedule.follow(self._wanted, int(self._daemon.clock()))
            await self._save()

    async def send_due(self) -> None:
        await self.follow_configuration()
        pace = Pace()
        for subscription in self._followed or ():
            while self._followed is self._wanted and (due := self._due(subscription)):
                await self._deliver(subscription, *due)
            if pace.due():
                await pace.pause()
        await self._save()

    def _due(self, subscription: Subscription) -> tuple[Interval, dict[str, Cursor]] | None:
        """Return the oldest period that can be sent now, and the destinations that lack it."""
        daemon = self._daemon
        observation = daemon.durable_state.live.observation
        if daemon.monitor_clock.is_wrong or not observation.is_listening:
            return None
        retention = daemon.config.store.retention
        due: dict[Interval, dict[str, Cursor]] = {}
        for destination, cursor in self._schedule.cursors(subscription).items():
            period = self._schedule.next_period(subscription, cursor, observation.now, retention)
            retry = self._retries.get((subscription.key, destination))
            if not period or (retry and retry.at > daemon.monitor_clock.run_seconds):
                continue
            if schedule.is_due(period[1], subscription.entry.wait, observation):
                due.setdefault(period, {})[destination] = cursor
            elif until := schedule.long_downtime_until(period[1], observation):
                self._warn_of_long_downtime(until)
        return (min(due), due[min(due)]) if due else None

    def _warn_of_long_downtime(self, until: int) -> None:
        if until != self._long_downtime:
            self._long_downtime = until
            log.warning(
                "scheduled reports wait for a day, because the monitor was stopped for over a "
                "week, or its clock has jumped forward; check that the time is really %s",
                format_time(int(self._daemon.clock())),
            )

    async def _deliver(
        self, subscription: Subscription, period: Interval, cursors: dict[str, Cursor]
    ) -> None:
        title = subscription.entry.title
        what = printable(
            f"the report {title}{f' for {subscription.subject}' * bool(subscription.subject)} "
            f"up to {format_time(period[1])}"
        )
        try:
            documents = await self._make(subscription, period)
        except (AvailmonError, OSError, msgspec.DecodeError) as error:
            pause = max(self._note_failure(subscription, each) for each in cursors)
            log.error("could not make %s: %s; next try in %d s", what, printable(str(error)), pause)
            return
        if not documents.files:
            log.warning("%s is left out, because it has no connection or service", what)
        for destination, cursor in cursors.items():
            if self._followed is not self._wanted:
                return  # the reload may have removed this address
            where = "its folder" if destination == FOLDER else destination
            try:
                async with self.sending:
                    if documents.files:
                        await self._send(subscription, destination, cursor, documents)
                        self._delivered[title] += 1
                        log.info("delivered %s to %s", what, where)
                    cursor.until, cursor.is_sending = period[1], False
                    self._retries.pop((subscription.key, destination), None)
                    await self._save()
            except (AvailmonError, OSError) as error:
                pause = self._note_failure(subscription, destination)
                cause = printable(str(error))
                log.error(
                    "could not deliver %s to %s: %s; next try in %d s", what, where, cause, pause
                )

    async def _send(
        self, subscription: Subscription, destination: str, cursor: Cursor, documents: Documents
    ) -> None:
        entry = subscription.entry
        if destination == FOLDER:
            assert entry.folder
            folder = entry.folder / subscription.file_name
            await asyncio.to_thread(delivery.write_files, folder, documents.files)
            return
        may_have_arrived, cursor.is_sending = cursor.is_sending, True
        await self._save()
        try:
            await delivery.send_mail(entry, destination, documents, is_repeat=may_have_arrived)
        except AvailmonError as error:
            if isinstance(error, PartlyDeliveredError) and destination.lower() not in error.refused:
                self._failed[entry.title] += 1
                log.error("the report %s is not sent again, but %s", printable(entry.title), error)
                return
            cursor.is_sending = may_have_arrived
            await self._save()
            raise

    async def _make(self, subscription: Subscription, period: Interval) -> Documents:
        entry, subject = subscription.entry, subscription.subject
        order = Order(
            *period,
            now=int(self._daemon.clock()),
            contract=subject if entry.contracts else None,
            labels={entry.label: subject} if entry.label else {},
            file_name=subscription.file_name,
            formats=entry.formats,
            all_rows=entry.all_rows,
        )
        output = await _child_output(self._daemon.durable_state.directory, order)
        return msgspec.json.decode(output, type=Documents)

    def _note_failure(self, subscription: Subscription, destination: str) -> float:
        """Return the seconds until the next attempt."""
        self._failed[subscription.entry.title] += 1
        last = self._retries.get(key := (subscription.key, destination))
        pause = min(2 * last.pause, _LONGEST_RETRY) if last else _FIRST_RETRY
        self._retries[key] = _Retry(self._daemon.monitor_clock.run_seconds + pause, pause)
        return pause

    async def _save(self) -> None:
        if (stored := self._schedule.to_stored()) != self._stored:
            self._stored = stored
            await self._daemon.writer.commit(
                self._daemon.durable_state.save_list(_META_KEY, stored)
            )


async def _child_output(store: Path, order: Order) -> bytes:
    return await child_output(
        *COMMAND,
        str(store.absolute()),
        msgspec.json.encode(order).decode(),
        seconds=TIMEOUT_SECONDS,
    )


@asynccontextmanager
async def send_reports(daemon: Daemon) -> AsyncIterator[None]:
    reports = ScheduledReports(daemon)
    reports.prepare(daemon.config)()
    await reports.follow_configuration()
    daemon.collectors.append(reports)
    daemon.reload_hooks.append(reports.prepare)
    task = daemon.spawn(reports.send_forever())
    yield
    with suppress(TimeoutError):
        await asyncio.wait_for(reports.sending.acquire(), _STOP_SECONDS)
    task.cancel()
    await asyncio.wait([task])
