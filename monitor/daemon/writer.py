"""Commits, in order, on a thread of their own; and long jobs, in steps between other work."""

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
_GIVE_WAY = 0.2


class Pace:
    """Lets the event loop run every few milliseconds of a long computation."""

    def __init__(self) -> None:
        self._until = time.monotonic() + _SLICE

    def due(self) -> bool:
        return time.monotonic() > self._until

    async def pause(self, rest: float = 0) -> None:
        await asyncio.sleep(rest)
        self._until = time.monotonic() + _SLICE


class Writer:
    """A commit that fails is tried until it succeeds; `fault` says why it waits."""

    def __init__(self, durable_state: DurableState) -> None:
        self._durable_state = durable_state
        self._thread = ThreadPoolExecutor(1, "store")
        self._turn = asyncio.Lock()
        self._preceding = 0
        self.fault: str | None = None
        self.failures = 0
        self.commits = 0
        self.commit_seconds = 0.0

    async def commit(self, transaction: Transaction) -> None:
        async with self._turn:
            while not await self._try(transaction):
                await asyncio.sleep(_RETRY_PAUSE)

    @contextmanager
    def precedence(self) -> Iterator[None]:
        """Meanwhile, jobs that give way only creep on. They never stop: this may last for ever."""
        self._preceding += 1
        try:
            yield
        finally:
            self._preceding -= 1

    async def run(
        self, job: Iterator[Transaction | None], rest: float = 0, gives_way: bool = False
    ) -> None:
        pace = Pace()
        for transaction in job:
            if transaction:
                await self.commit(transaction)
            elif pace.due():
                await pace.pause(_GIVE_WAY if gives_way and self._preceding else rest)

    async def compact(self) -> None:
        try:
            await asyncio.get_running_loop().run_in_executor(
                self._thread, self._durable_state.compact
            )
        except sqlite3.OperationalError as error:
            log.warning("the store's free pages were not given back: %s", error)

    def close(self) -> None:
        self._thread.shutdown()

    async def _try(self, transaction: Transaction) -> bool:
        loop = asyncio.get_running_loop()
        began = time.monotonic()
        with explained(self._durable_state.directory):
            try:
                await loop.run_in_executor(self._thread, self._durable_state.commit, transaction)
            except sqlite3.OperationalError as error:
                self.failures += 1
                if self.fault != str(error):
                    log.error(
                        "cannot write to the store %s: %s; acknowledging nothing until that ends",
                        self._durable_state.directory,
                        error,
                    )
                self.fault = str(error)
                return False
        if self.fault:
            log.info("the store takes writes again")
        self.fault = None
        self.commits += 1
        self.commit_seconds += time.monotonic() - began
        return True
