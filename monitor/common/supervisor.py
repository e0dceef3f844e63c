"""What `availmon probe` and `availmon reflect` share: signals, tasks, and telling systemd."""

import asyncio
import signal
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any, Self

from monitor.common.systemd import notify


class Service:
    def __init__(self) -> None:
        self._stopping = asyncio.Event()
        self._tasks: set[asyncio.Task[None]] = set()
        self._failure: BaseException | None = None

    async def __aenter__(self) -> Self:
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, self._stopping.set)
        return self

    async def __aexit__(self, *_: object) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        if self._failure:
            raise self._failure

    def spawn(self, work: Coroutine[Any, Any, None]) -> "asyncio.Task[None]":
        """If it fails, the service stops."""
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._task_ended)
        return task

    async def until_stopped(self) -> None:
        notify("READY=1")
        while not self._stopping.is_set():
            notify("WATCHDOG=1")
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stopping.wait(), 1)
        notify("STOPPING=1")

    def _task_ended(self, task: "asyncio.Task[None]") -> None:
        self._tasks.discard(task)
        if not task.cancelled() and task.exception():
            self._failure = self._failure or task.exception()
            self._stopping.set()
