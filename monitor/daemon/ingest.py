"""The path of all input: queue it, commit it in groups, acknowledge it, and then apply it.

Because of this order, every applied event is on disk, and every acknowledged event survives a
crash.
"""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from monitor.daemon.clock import MonitorClock
from monitor.daemon.rejections import Rejections
from monitor.daemon.sender_limits import MaySend, allowed_part, allowed_part_of_payload
from monitor.daemon.writer import Pace, Writer
from monitor.inputs.mapping.mapper import Mapped, as_messages
from monitor.inputs.mapping.topics import TopicSources
from monitor.inputs.payloads import NATIVE, to_native
from monitor.inputs.payloads.native import MAX_MESSAGE_BYTES, Receipt, Rejection
from monitor.store.codec import Message
from monitor.store.durable_state import DurableState
from monitor.store.journal import Outcome

log = logging.getLogger(__name__)

MAX_BACKLOG_BYTES = 32 * 2**20
GROUP_SECONDS = 0.1
# The shortest time between two commits. It applies when a sender is waiting for its answer.
_MIN_GROUP_SECONDS = 0.005
_MESSAGE_OVERHEAD = 600
# Replaces an empty MQTT payload. That has no events, and only clears a retained message.
EMPTY = b"[]"
TOO_LARGE = Rejection(
    0,
    "too_large",
    f"the message is larger than {MAX_MESSAGE_BYTES // 2**20} MiB; send smaller batches",
)


class PendingMessage(NamedTuple):
    """`message` is None if it was too large. It is still acknowledged, in the order of arrival."""

    message: Message | None
    source: str
    received: float
    on_durable: Callable[[], object] | None = None
    outcome: "asyncio.Future[Outcome] | None" = None
    # Set for an entry that is not a message, but something to do in its place in the queue.
    action: Callable[[], None] | None = None

    @property
    def size(self) -> int:
        return _MESSAGE_OVERHEAD + (len(self.message.payload) if self.message else 0)


class Ingest:
    def __init__(self, durable_state: DurableState, writer: Writer, clock: MonitorClock) -> None:
        self._durable_state = durable_state
        self._writer = writer
        self._clock = clock
        self._topic_sources = TopicSources({})
        self._waiting: list[PendingMessage] = []
        self._groups: deque[tuple[int, list[PendingMessage]]] = deque()
        self._arrived = asyncio.Event()
        self._commit_soon = asyncio.Event()
        self._committed = asyncio.Event()
        self._progress = asyncio.Event()
        self._oldest: deque[float] = deque()
        # Held while a group is applied. Other tasks hold it to delay the applying of events.
        self.applying = asyncio.Lock()
        self.rejections = Rejections()
        self.accepted = 0
        self.unwanted = 0
        # The latest warnings that a connection's series differ in a label.
        self.separate_series: deque[str] = deque(maxlen=3)
        durable_state.state.on_separate_series = self._warn_of_series
        self.backlog_bytes = 0
        self.backlog_messages = 0
        self.journal_bytes = 0
        self.applying_seconds = 0.0

    def _warn_of_series(self, message: str) -> None:
        log.warning("%s", message)
        self.separate_series.append(message)

    @property
    def is_full(self) -> bool:
        return self.backlog_bytes >= MAX_BACKLOG_BYTES

    def applied_until(self, now: float) -> float:
        """Return the time before which every received message has been applied."""
        return min(self._oldest[0], now) if self._oldest else now

    def submit(
        self,
        payload: bytes,
        source: str,
        *,
        retained: bool = False,
        only_doubts: bool = False,
        on_durable: Callable[[], object] | None = None,
        outcome: "asyncio.Future[Outcome] | None" = None,
    ) -> None:
        """Queue a message. The caller should wait while `is_full` is true."""
        clock = self._clock
        now = clock.read()
        message = None
        if len(payload) <= MAX_MESSAGE_BYTES:
            listening_since = self._durable_state.live.observation.listening_since()
            # After a small step back, events without a `time` must still be in order of arrival.
            is_wrong = now < clock.latest and clock.is_wrong
            received = now if is_wrong else clock.latest
            message = Message(payload, received, retained, listening_since, is_wrong, only_doubts)
        self._enqueue(PendingMessage(message, source, now, on_durable, outcome))

    def mqtt_receiver(self) -> Callable[..., None]:
        """Return the function that queues an MQTT message. It is called like `submit`."""
        sources = self._durable_state.config.sources
        if sources is not self._topic_sources.sources:
            self._topic_sources = TopicSources(sources)
        return self._submit_mapped if sources else self.submit

    def _submit_mapped(
        self, payload: bytes, topic: str, *, retained: bool, on_durable: Callable[[], object] | None
    ) -> None:
        mapped = self._topic_sources.convert(topic, b"" if payload is EMPTY else payload, retained)
        if mapped is None:
            self.submit(payload, topic, retained=retained, on_durable=on_durable)
            return
        *earlier, last = self._messages_of(mapped, topic) or [EMPTY]
        for message in earlier:
            self.submit(message, topic)
        self.submit(last, topic, on_durable=on_durable)

    def _messages_of(self, mapped: Mapped, source: str) -> list[bytes]:
        """Count what a conversion has left out, queue its doubts, and return its events."""
        self.unwanted += mapped.unwanted
        if mapped.rejections:
            self.rejections.add(self._clock.read(), source, mapped.rejections)
        for message in as_messages(mapped.doubts):
            self.submit(message, source, only_doubts=True)
        return as_messages(mapped.events)

    async def deliver_mapped(
        self, mapped: Mapped, source: str, may_send: MaySend | None = None
    ) -> Outcome:
        """Return once the events of a conversion are durable and applied."""
        mapped = allowed_part(mapped, may_send) if may_send else mapped
        outcomes: list[asyncio.Future[Outcome]] = []
        for message in self._messages_of(mapped, source) or [EMPTY] * bool(mapped.doubts):
            outcomes.append(asyncio.get_running_loop().create_future())
            self.submit(message, source, outcome=outcomes[-1])
            self.commit_soon()
        results = await asyncio.gather(*outcomes)
        rejections = [each for result in results for each in result.rejections]
        return Outcome(sum(result.accepted for result in results), mapped.rejections + rejections)

    def call_in_order(self, action: Callable[[], None]) -> None:
        """Call `action` after the messages received so far are applied, and before later ones."""
        self._enqueue(PendingMessage(None, "", self._clock.latest, action=action))

    def _enqueue(self, pending: PendingMessage) -> None:
        if not self._waiting:
            self._oldest.append(pending.received)
            self._arrived.set()
        self._waiting.append(pending)
        self.backlog_bytes += pending.size
        self.backlog_messages += 1

    async def deliver(
        self,
        payload: bytes,
        source: str,
        content_type: str = NATIVE,
        may_send: MaySend | None = None,
    ) -> Outcome:
        """Return once the message is durable and applied.

        The events that `may_send` refuses never reach the journal, so no recovery applies them.
        """
        outcome: asyncio.Future[Outcome] = asyncio.get_running_loop().create_future()
        await self.wait_until(lambda: not self.is_full)
        receipt = Receipt(
            self._clock.read(),
            self._durable_state.config.ingest.max_age,
            clock_is_wrong=self._clock.is_wrong,
        )
        payload, not_converted = to_native(payload, content_type, receipt)
        if not_converted:
            self.rejections.add(receipt.time, source, not_converted)
        if may_send and (part := allowed_part_of_payload(payload, receipt, may_send)):
            accepted, rejections = await self.deliver_mapped(part, source)
            return Outcome(accepted, not_converted + rejections)
        self.submit(payload, source, outcome=outcome)
        self.commit_soon()
        accepted, rejections = await outcome
        return Outcome(accepted, not_converted + rejections)

    def commit_soon(self) -> None:
        self._commit_soon.set()

    def heartbeat(self) -> None:
        """Request a commit, so that the watermark is stored even if no message has arrived."""
        self._arrived.set()

    async def wait_until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._progress.clear()
            await self._progress.wait()

    async def commit_groups(self) -> None:
        while True:
            await self._arrived.wait()
            started = time.monotonic()
            self._arrived.clear()
            self._commit_soon.clear()
            group, self._waiting = self._waiting, []
            messages = [pending.message for pending in group if pending.message]
            sequence, transaction = self._durable_state.journal(messages)
            await self._writer.commit(transaction)
            for pending in group:
                if pending.on_durable:
                    pending.on_durable()
            self._groups.append((sequence, group))
            self._committed.set()
            del group, messages, transaction
            await asyncio.sleep(started + _MIN_GROUP_SECONDS - time.monotonic())
            with suppress(TimeoutError):
                async with asyncio.timeout(started + GROUP_SECONDS - time.monotonic()):
                    await self._commit_soon.wait()

    async def apply_groups(self) -> None:
        while True:
            await self._committed.wait()
            self._committed.clear()
            pace = Pace()
            while self._groups:
                sequence, group = self._groups.popleft()
                async with self.applying:
                    for pending in group:
                        started = time.perf_counter()
                        self._apply(pending)
                        self.applying_seconds += time.perf_counter() - started
                        if pace.due():
                            self._progress.set()
                            await pace.pause()
                    self._durable_state.applied_sequence = sequence
                if group:
                    self._oldest.popleft()
                self._progress.set()

    def _apply(self, pending: PendingMessage) -> None:
        if pending.message:
            accepted, rejections = self._durable_state.apply(pending.message)
        elif pending.action:
            pending.action()
            accepted, rejections = 0, []
        else:
            accepted, rejections = 0, [TOO_LARGE]
        size = pending.size
        self.accepted += accepted
        self.journal_bytes += size
        self.backlog_bytes -= size
        self.backlog_messages -= 1
        if rejections:
            self.rejections.add(pending.received, pending.source, rejections)
        if pending.outcome and not pending.outcome.done():
            pending.outcome.set_result(Outcome(accepted, rejections))
