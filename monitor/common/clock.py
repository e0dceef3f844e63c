"""The system clock, as an object that tests can replace."""

import asyncio
import time


class Clock:
    def time(self) -> float:
        return time.time()

    def monotonic(self) -> float:
        return time.monotonic()

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)


def boot_time(now: float) -> float:
    """Return when the machine booted, if the time is `now`. It changes only if the clock is set."""
    return now - uptime()


def uptime() -> float:
    return time.monotonic()
