"""The background tasks of a long-running process, and its orderly stop."""

import asyncio
import signal
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any, Self

from monitor.common.systemd import notify


class TaskSupervisor:
    """If one task fails, `stopping` is set. Leaving the `async with` block cancels all tasks and
    raises that failure."""

    def __init__(self) -> None:
        self.stopping = asyncio.Event()
        self.failure: BaseException | None = None
        self._tasks: set[asyncio.Task[None]] = set()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        if self.failure:
            raise self.failure

    def spawn(self, work: Coroutine[Any, Any, None]) -> "asyncio.Task[None]":
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._task_ended)
        return task

    def stop_on_signals(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, self.stopping.set)

    async def until_stopped(self) -> None:
        """Tell systemd that the process is ready, and feed its watchdog until the stop."""
        notify("READY=1")
        while not self.stopping.is_set():
            notify("WATCHDOG=1")
            with suppress(TimeoutError):
                await asyncio.wait_for(self.stopping.wait(), 1)
        notify("STOPPING=1")

    def _task_ended(self, task: "asyncio.Task[None]") -> None:
        self._tasks.discard(task)
        if not task.cancelled() and task.exception():
            self.failure = self.failure or task.exception()
            self.stopping.set()
