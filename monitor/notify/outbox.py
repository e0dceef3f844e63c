"""The messages that wait for their receivers. Each receiver has its own queue and its own task."""

import asyncio
import logging
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from monitor.core.times import DAY
from monitor.notify.errors import DeliveryError
from monitor.notify.receivers import Receiver
from monitor.store.database import Transaction
from monitor.store.notifications import Delivery, remove_deliveries

log = logging.getLogger(__name__)

MAX_WAITING = 1000
MAX_AGE = DAY
POLL_SECONDS = 0.1
_MAX_RETRY_SECONDS = 120
# How long a stop waits for an answer. A message without one is sent again after the restart.
_STOP_SECONDS = 5


@dataclass
class Queue:
    receiver: Receiver
    waiting: deque[Delivery] = field(default_factory=deque)
    has_work: asyncio.Event = field(default_factory=asyncio.Event)
    task: "asyncio.Task[None] | None" = None
    is_closed: bool = False
    # The failed attempts in a row: for the receiver, and for the first message.
    failures_in_a_row: int = 0
    attempts: int = 0
    failing_since: float | None = None
    last_error: str = ""
    sent: int = 0
    failed: int = 0
    dropped: int = 0


class Outbox(Collector):
    def __init__(
        self,
        commit: Callable[[Transaction], Awaitable[None]],
        spawn: Callable[[Coroutine[Any, Any, None]], "asyncio.Task[None]"],
        clock: Callable[[], float],
        stored: Sequence[Delivery],
    ) -> None:
        self._commit, self._spawn, self._clock = commit, spawn, clock
        self.queues: dict[str, Queue] = {}
        self._unassigned = list(stored)
        self._numbers = count(max((each.number for each in stored), default=0) + 1)

    def configure(self, receivers: Iterable[Receiver]) -> None:
        """Keep the queue of each receiver that stays, and try it again at once."""
        old, self.queues = self.queues, {}
        for receiver in receivers:
            queue = self.queues[receiver.key] = old.pop(receiver.key, Queue(receiver))
            queue.receiver, queue.failures_in_a_row = receiver, 0
            queue.task = queue.task or self._spawn(self._deliver_forever(queue))
        for queue in old.values():
            self._unassigned += queue.waiting
            queue.waiting.clear()
            queue.is_closed = True
            queue.has_work.set()
        if self.queues:
            deliveries, self._unassigned = self._unassigned, []
            self.add(deliveries)

    def prepare(self, receiver: Receiver, message: bytes) -> Delivery:
        """Commit the result, and then pass it to `add`."""
        return Delivery.of(next(self._numbers), receiver.key, int(self._clock()), message)

    def add(self, deliveries: Iterable[Delivery]) -> None:
        dropped = []
        for delivery in deliveries:
            if queue := self.queues.get(delivery.receiver):
                queue.waiting.append(delivery)
                queue.has_work.set()
            else:
                dropped.append(delivery)
        if dropped:
            log.warning(
                "dropped %d notifications whose receiver is no longer configured; "
                "a receiver with a name keeps its messages when its URL changes",
                len(dropped),
            )
        for queue in self.queues.values():
            if (excess := len(queue.waiting) - MAX_WAITING) > 0:
                dropped += [queue.waiting.popleft() for _ in range(excess)]
                self._note_dropped(queue, excess, f"over {MAX_WAITING} are waiting")
        if dropped:
            self._spawn(self._remove(dropped))

    def failing_seconds(self) -> float:
        """Return for how long no receiver at all has taken its waiting messages."""
        now = self._clock()
        return min((now - (each.failing_since or now) for each in self.queues.values()), default=0)

    async def close(self) -> None:
        tasks = [queue.task for queue in self.queues.values() if queue.task]
        for queue in self.queues.values():
            queue.is_closed = True
            queue.has_work.set()
        if tasks:
            await asyncio.wait(tasks, timeout=_STOP_SECONDS)
        for task in tasks:
            task.cancel()

    def collect(self) -> Iterator[Metric]:
        now, queues = self._clock(), self.queues.values()
        families: list[tuple[Any, str, str, Callable[[Queue], float]]] = [
            (CounterMetricFamily, "sent", "Messages that the receiver accepted.", lambda q: q.sent),
            (CounterMetricFamily, "failed", "Attempts to send that failed.", lambda q: q.failed),
            (CounterMetricFamily, "dropped", "Messages that were given up.", lambda q: q.dropped),
            (GaugeMetricFamily, "waiting", "Messages not yet accepted.", lambda q: len(q.waiting)),
            (
                GaugeMetricFamily,
                "delay_seconds",
                "Age of the oldest message that is waiting, or 0.",
                lambda q: max(0, now - q.waiting[0].added_at) if q.waiting else 0,
            ),
        ]
        for family_type, name, text, value in families if queues else ():
            family = family_type(f"availmon_notifications_{name}", text, labels=["receiver"])
            for queue in queues:
                family.add_metric([queue.receiver.name], value(queue))
            yield family

    async def _deliver_forever(self, queue: Queue) -> None:
        while not queue.is_closed:
            queue.has_work.clear()
            if not queue.waiting:
                # A message that was given up must not stop the heartbeat or slow later retries.
                queue.failures_in_a_row, queue.failing_since = 0, None
                await queue.has_work.wait()
                continue
            delivery = queue.waiting[0]
            if await self._attempt(queue, delivery):
                queue.attempts = 0
                if queue.waiting and queue.waiting[0] is delivery:
                    queue.waiting.popleft()
                await self._remove([delivery])
                continue
            failed_at = self._clock()
            # A new message ends the pause, because the receiver may be working again by now.
            while queue.failures_in_a_row and not queue.has_work.is_set():
                pause = min(2 ** min(queue.failures_in_a_row - 1, 10), _MAX_RETRY_SECONDS)
                if abs(self._clock() - failed_at) >= pause:
                    break
                await asyncio.sleep(POLL_SECONDS)

    async def _attempt(self, queue: Queue, delivery: Delivery) -> bool:
        """Return whether the message is done with, because it was accepted or given up."""
        name = queue.receiver.name
        try:
            await queue.receiver.send(delivery.message())
        except Exception as failure:  # a fault in a library must not stop the monitor
            is_known = isinstance(failure, DeliveryError)
            cause = str(failure) if is_known else f"internal error ({type(failure).__name__})"
            limit = failure.max_attempts if isinstance(failure, DeliveryError) else None
            queue.failed += 1
            queue.attempts += 1
            queue.failures_in_a_row += 1
            queue.failing_since = queue.failing_since or self._clock()
            if cause != queue.last_error:
                log.warning("could not notify %s: %s", name, cause)
            queue.last_error = cause
            if limit and queue.attempts >= limit:
                self._note_dropped(queue, 1, cause)
            elif self._clock() - delivery.added_at > MAX_AGE:
                self._note_dropped(queue, 1, "it has waited for over a day")
            else:
                return False
            return True
        if queue.last_error:
            log.info("%s accepts notifications again", name)
        queue.sent += 1
        queue.failures_in_a_row, queue.failing_since, queue.last_error = 0, None, ""
        return True

    def _note_dropped(self, queue: Queue, number: int, cause: str) -> None:
        queue.dropped += number
        queue.attempts = 0
        log.error("gave up %d of the notifications for %s: %s", number, queue.receiver.name, cause)

    async def _remove(self, deliveries: list[Delivery]) -> None:
        await self._commit(remove_deliveries(deliveries))
