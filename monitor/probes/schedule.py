"""Decide when each target sends. Each second is divided into slots, and a target has fixed slots.

A tick is one slot's time. Ticks are counted from the epoch, so timing errors do not accumulate.
"""

import asyncio
import math
from typing import Protocol

from monitor.common.clock import Clock
from monitor.probes.throttled_log import ThrottledLog

SLOTS = 100
# A target with one packet per second uses an early slot, so that a delay keeps it in that second.
_SINGLE_PACKET_SLOTS = 90
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
_STALL_SECONDS = 0.25
# Slots that are later than this are skipped.
_MAX_CATCH_UP_SECONDS = 1.0


class ScheduledTarget(Protocol):
    rate: int

    def on_slot(self, woke_at: float) -> None: ...

    def on_interruption(self, seconds: float, clock_jumped: bool) -> None: ...


class Schedule:
    def __init__(self, throttled_log: ThrottledLog, clock: Clock) -> None:
        self._throttled_log = throttled_log
        self._clock = clock
        self._targets_by_slot: list[dict[ScheduledTarget, None]] = [{} for _ in range(SLOTS)]
        self._slots: dict[ScheduledTarget, list[int]] = {}
        self._added = 0
        self._has_targets = asyncio.Event()

    def add(self, target: ScheduledTarget) -> None:
        # Multiples of the golden ratio are spread evenly, for any number of targets.
        phase = self._added * _GOLDEN_RATIO % 1
        self._added += 1
        rate = target.rate
        slots = [int((n + phase) * SLOTS / rate) for n in range(rate)] if rate > 1 else []
        self._slots[target] = slots or [int(phase * _SINGLE_PACKET_SLOTS)]
        for slot in self._slots[target]:
            self._targets_by_slot[slot][target] = None
        self._has_targets.set()

    def remove(self, target: ScheduledTarget) -> None:
        for slot in self._slots.pop(target):
            del self._targets_by_slot[slot][target]

    async def run(self) -> None:
        while True:
            await self._has_targets.wait()
            await self._run_slots()
            self._has_targets.clear()

    async def _run_slots(self) -> None:
        clock, targets_by_slot = self._clock, self._targets_by_slot
        tick = int(clock.time() * SLOTS)
        clock_offset = clock.time() - clock.monotonic()
        woke_at = clock.time()
        while self._slots:
            tick += 1
            # Skip empty slots, except slot 0, so that a new target starts within a second.
            while tick % SLOTS and not targets_by_slot[tick % SLOTS]:
                tick += 1
            due = tick / SLOTS
            # Sleep even when late, so that replies are read. The extra 0.1 ms avoids waking early.
            await clock.sleep(min(max(due - clock.time() + 1e-4, 0), 1.01))
            now = clock.time()
            jump, clock_offset = now - clock.monotonic() - clock_offset, now - clock.monotonic()
            paused, woke_at = now - max(due, woke_at), now
            if abs(jump) > _STALL_SECONDS or paused > _STALL_SECONDS:
                self._report_interruption(paused, jump)
            if abs(now - due) > _MAX_CATCH_UP_SECONDS:
                tick = int(now * SLOTS)
                continue
            for target in targets_by_slot[tick % SLOTS]:
                target.on_slot(now)

    def _report_interruption(self, paused: float, jump: float) -> None:
        jumped = abs(jump) > _STALL_SECONDS
        if jump < -_MAX_CATCH_UP_SECONDS:
            self._throttled_log.warn(
                "back", "the clock went back by %.0f s; synchronise it with NTP", -jump
            )
        elif paused > _MAX_CATCH_UP_SECONDS:
            cause = (
                "the host was suspended, or the clock jumped" if jumped else "the process stalled"
            )
            self._throttled_log.warn(
                "stall",
                "no test packets were sent for %.1f s (%s); that time counts as unknown",
                paused,
                cause,
            )
        for target in self._slots:
            target.on_interruption(max(paused, 0), jumped)
