"""When each target sends: a wheel of slots, which turns once in each second of the clock.

Ticks are counted from the epoch, so no error adds up, and a target keeps its place in the second.
"""

import asyncio
import math
from typing import Protocol

from monitor.common.clock import Clock
from monitor.probes.throttled_log import ThrottledLog

SLOTS = 100
# A lone packet leaves early enough in its second to be late, and still be in that second.
_LONE_SLOTS = 90
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
_STALL = 0.25
# Turns that were missed by more than this are not made up for.
_CATCH_UP = 1.0


class Visited(Protocol):
    rate: int

    def visit(self, awake: float) -> None: ...

    def interrupt(self, seconds: float, clock_leapt: bool) -> None: ...


class Schedule:
    def __init__(self, throttled_log: ThrottledLog, clock: Clock) -> None:
        self._throttled_log = throttled_log
        self._clock = clock
        self._wheel: list[dict[Visited, None]] = [{} for _ in range(SLOTS)]
        self._slots: dict[Visited, list[int]] = {}
        self._added = 0
        self._occupied = asyncio.Event()

    def add(self, target: Visited) -> None:
        # However many targets come, these phases lie evenly.
        phase = self._added * _GOLDEN_RATIO % 1
        self._added += 1
        rate = target.rate
        slots = [int((n + phase) * SLOTS / rate) for n in range(rate)] if rate > 1 else []
        self._slots[target] = slots or [int(phase * _LONE_SLOTS)]
        for slot in self._slots[target]:
            self._wheel[slot][target] = None
        self._occupied.set()

    def remove(self, target: Visited) -> None:
        for slot in self._slots.pop(target):
            del self._wheel[slot][target]

    async def run(self) -> None:
        while True:
            await self._occupied.wait()
            await self._turn()
            self._occupied.clear()

    async def _turn(self) -> None:
        clock, wheel = self._clock, self._wheel
        tick = int(clock.time() * SLOTS)
        lead = clock.time() - clock.monotonic()
        awake = clock.time()
        while self._slots:
            tick += 1
            # The first slot is never passed over, so that new targets are seen within a second.
            while tick % SLOTS and not wheel[tick % SLOTS]:
                tick += 1
            due = tick / SLOTS
            # Even when behind, let the replies in. The extra keeps us from waking early.
            await clock.sleep(min(max(due - clock.time() + 1e-4, 0), 1.01))
            now = clock.time()
            leap, lead = now - clock.monotonic() - lead, now - clock.monotonic()
            absent, awake = now - max(due, awake), now
            if abs(leap) > _STALL or absent > _STALL:
                self._interrupt(absent, leap)
            if abs(now - due) > _CATCH_UP:
                tick = int(now * SLOTS)
                continue
            for target in wheel[tick % SLOTS]:
                target.visit(now)

    def _interrupt(self, absent: float, leap: float) -> None:
        leapt = abs(leap) > _STALL
        if leap < -_CATCH_UP:
            self._throttled_log.warn(
                "back", "the clock went back by %.0f s; keep it in step", -leap
            )
        elif absent > _CATCH_UP:
            cause = "a suspend, or the clock was set" if leapt else "the process stalled"
            self._throttled_log.warn(
                "stall", "no probing for %.1f s (%s); it is unknown", absent, cause
            )
        for target in self._slots:
            target.interrupt(max(absent, 0), leapt)
