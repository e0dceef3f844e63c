"""Commit transactions in order on a separate thread, and run long jobs in short steps."""

import asyncio
import logging
import sqlite3
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from monitor.store.database import Transaction, explained
from monitor.store.durable_state import DurableState

log = logging.getLogger(__name__)

_RETRY_PAUSE = 0.5
_SLICE = 0.01
_LOW_PRIORITY_PAUSE = 0.2


class Pace:
    """Lets the event loop run every few milliseconds of a long computation."""

    def __init__(self) -> None:
        self._until = time.monotonic() + _SLICE

    def due(self) -> bool:
        return time.monotonic() > self._until

    async def pause(self, pause_seconds: float = 0) -> None:
        await asyncio.sleep(pause_seconds)
        self._until = time.monotonic() + _SLICE


class Writer:
    """Retries a failed commit until it succeeds. Meanwhile, `error_message` gives the cause."""

    def __init__(self, durable_state: DurableState) -> None:
        self._durable_state = durable_state
        self._thread = ThreadPoolExecutor(1, "store")
        self._lock = asyncio.Lock()
        self._high_priority_tasks = 0
        self.error_message: str | None = None
        self.failures = 0
        self.commits = 0
        self.commit_seconds = 0.0

    async def commit(self, transaction: Transaction) -> None:
        async with self._lock:
            while not await self._try_commit(transaction):
                await asyncio.sleep(_RETRY_PAUSE)

    @contextmanager
    def high_priority(self) -> Iterator[None]:
        """Slow down low-priority jobs during this block.

        They are not stopped, because such blocks may follow each other without a gap.
        """
        self._high_priority_tasks += 1
        try:
            yield
        finally:
            self._high_priority_tasks -= 1

    async def run(
        self,
        job: Iterator[Transaction | None],
        pause_seconds: float = 0,
        low_priority: bool = False,
    ) -> None:
        pace = Pace()
        for transaction in job:
            if transaction:
                await self.commit(transaction)
            elif pace.due():
                await pace.pause(
                    _LOW_PRIORITY_PAUSE
                    if low_priority and self._high_priority_tasks
                    else pause_seconds
                )

    async def compact(self) -> None:
        try:
            await asyncio.get_running_loop().run_in_executor(
                self._thread, self._durable_state.compact
            )
        except sqlite3.OperationalError as error:
            log.warning("could not shrink the database file: %s", error)

    def close(self) -> None:
        self._thread.shutdown()

    async def _try_commit(self, transaction: Transaction) -> bool:
        loop = asyncio.get_running_loop()
        started = time.monotonic()
        with explained(self._durable_state.directory):
            try:
                await loop.run_in_executor(self._thread, self._durable_state.commit, transaction)
            except sqlite3.OperationalError as error:
                self.failures += 1
                if self.error_message != str(error):
                    log.error(
                        "cannot write to the store %s: %s; "
                        "no message is acknowledged until a write succeeds",
                        self._durable_state.directory,
                        error,
                    )
                self.error_message = str(error)
                return False
        if self.error_message:
            log.info("the store can be written again")
        self.error_message = None
        self.commits += 1
        self.commit_seconds += time.monotonic() - started
        return True
