"""The one path that all input takes: queue, commit as a group, acknowledge, and only then judge.

So whatever the engine shows is durable, and whatever was acknowledged is shown after a crash.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from monitor.daemon.rejections import Rejections
from monitor.daemon.writer import Pace, Writer
from monitor.inputs.payloads import NATIVE, to_native
from monitor.inputs.payloads.native import MAX_MESSAGE_BYTES, Receipt, Rejection
from monitor.store.codec import Message
from monitor.store.durable_state import DurableState
from monitor.store.journal import Outcome

MAX_BACKLOG_BYTES = 32 * 2**20
GROUP_SECONDS = 0.1
# A sender that waits for each answer gets a commit this soon after the last one.
_HURRIED_SECONDS = 0.005
_MESSAGE_OVERHEAD = 600
TOO_LARGE = Rejection(
    0, "too_large", f"a message may have {MAX_MESSAGE_BYTES // 2**20} MiB; send smaller batches"
)


class PendingMessage(NamedTuple):
    """`message` is None for one that was too large; it is still acknowledged in its turn."""

    message: Message | None
    source: str
    received: float
    on_durable: Callable[[], object] | None = None
    outcome: "asyncio.Future[Outcome] | None" = None

    @property
    def size(self) -> int:
        return _MESSAGE_OVERHEAD + (len(self.message.payload) if self.message else 0)


class Ingest:
    def __init__(
        self, durable_state: DurableState, writer: Writer, clock: Callable[[], float]
    ) -> None:
        self._durable_state = durable_state
        self._writer = writer
        self._clock = clock
        self._waiting: list[PendingMessage] = []
        self._groups: deque[tuple[int, list[PendingMessage]]] = deque()
        self._arrived = asyncio.Event()
        self._hurry = asyncio.Event()
        self._committed = asyncio.Event()
        self._progress = asyncio.Event()
        self._oldest: deque[float] = deque()
        # Held while a group is judged, and by whoever needs that not to happen.
        self.applying = asyncio.Lock()
        self.rejections = Rejections()
        self.accepted = 0
        self.backlog_bytes = 0
        self.backlog_messages = 0
        self.journal_bytes = 0
        self.applying_seconds = 0.0

    @property
    def is_full(self) -> bool:
        return self.backlog_bytes >= MAX_BACKLOG_BYTES

    def applied_until(self, now: float) -> float:
        """Everything received before this time is in the engine."""
        return min(self._oldest[0], now) if self._oldest else now

    def submit(
        self,
        payload: bytes,
        source: str,
        *,
        retained: bool = False,
        on_durable: Callable[[], object] | None = None,
        outcome: "asyncio.Future[Outcome] | None" = None,
    ) -> None:
        """The caller holds back while `is_full`."""
        now = self._clock()
        message = Message(payload, now, retained) if len(payload) <= MAX_MESSAGE_BYTES else None
        pending = PendingMessage(message, source, now, on_durable, outcome)
        if not self._waiting:
            self._oldest.append(now)
            self._arrived.set()
        self._waiting.append(pending)
        self.backlog_bytes += pending.size
        self.backlog_messages += 1

    async def deliver(self, payload: bytes, source: str, content_type: str = NATIVE) -> Outcome:
        """Return once the message is durable and applied."""
        outcome: asyncio.Future[Outcome] = asyncio.get_running_loop().create_future()
        await self.wait_until(lambda: not self.is_full)
        receipt = Receipt(self._clock(), self._durable_state.config.ingest.max_age)
        payload, not_converted = to_native(payload, content_type, receipt)
        if not_converted:
            self.rejections.add(receipt.time, source, not_converted)
        self.submit(payload, source, outcome=outcome)
        self.hurry()
        accepted, rejections = await outcome
        return Outcome(accepted, not_converted + rejections)

    def hurry(self) -> None:
        self._hurry.set()

    def heartbeat(self) -> None:
        """Have the horizon recorded, though nothing has arrived."""
        self._arrived.set()

    async def wait_until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._progress.clear()
            await self._progress.wait()

    async def commit_groups(self) -> None:
        while True:
            await self._arrived.wait()
            began = time.monotonic()
            self._arrived.clear()
            self._hurry.clear()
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
            await asyncio.sleep(began + _HURRIED_SECONDS - time.monotonic())
            with suppress(TimeoutError):
                async with asyncio.timeout(began + GROUP_SECONDS - time.monotonic()):
                    await self._hurry.wait()

    async def apply_groups(self) -> None:
        while True:
            await self._committed.wait()
            self._committed.clear()
            pace = Pace()
            while self._groups:
                sequence, group = self._groups.popleft()
                async with self.applying:
                    for pending in group:
                        began = time.perf_counter()
                        self._apply(pending)
                        self.applying_seconds += time.perf_counter() - began
                        if pace.due():
                            self._progress.set()
                            await pace.pause()
                    self._durable_state.applied_sequence = sequence
                if group:
                    self._oldest.popleft()
                self._progress.set()

    def _apply(self, pending: PendingMessage) -> None:
        accepted, rejections = (
            self._durable_state.apply(pending.message) if pending.message else (0, [TOO_LARGE])
        )
        size = pending.size
        self.accepted += accepted
        self.journal_bytes += size
        self.backlog_bytes -= size
        self.backlog_messages -= 1
        if rejections:
            self.rejections.add(pending.received, pending.source, rejections)
        if pending.outcome and not pending.outcome.done():
            pending.outcome.set_result(Outcome(accepted, rejections))
