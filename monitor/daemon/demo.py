"""Simulate the network of `--demo`. Its events take the same path as real events."""

import asyncio
import logging
import math
import random
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import msgspec

from monitor.config import Config
from monitor.core.intervals import Interval, subtract, union
from monitor.core.measures.binner import FIVE_MINUTES
from monitor.core.times import DAY, format_time
from monitor.daemon.daemon import Daemon
from monitor.daemon.demo_network import (
    FAILS_FIRST,
    GATEWAY,
    HOUR,
    LINKS,
    SHOPS,
    Link,
    Story,
    demo_config,
)

__all__ = ["Simulation", "demo_config", "simulate"]

log = logging.getLogger(__name__)

_FUTURE = 30 * DAY
_FRAMES_PER_SECOND = 100
_PINGS_PER_EVENT = 20
# To start quickly, history of this age has one event and one bin for each hour.
_DETAILED_FOR = 2 * DAY


class Simulation:
    def __init__(self, start: int) -> None:
        self.story = story = Story(start)
        self._detailed_from = start - start % HOUR - _DETAILED_FOR
        generator = self._generator = random.Random(827)
        self._outages: dict[str, list[Interval]] = {}
        first, last = story.history_start, start + _FUTURE
        for name, link in LINKS.items():
            count = round(link.short_outages_per_day * (last - first) / DAY)
            starts = [generator.randrange(first, last) for _ in range(count)]
            outages = [(at, at + 10 + int(generator.expovariate(1 / 45))) for at in starts]
            # No outage by chance hides the ones that the visitor is meant to see first.
            outages = subtract(union(outages), [(start - HOUR, start + 60)])
            outages += [
                (each.start, each.start + each.seconds)
                for each in story.incidents
                if each.name == name
            ]
            self._outages[name] = union(outages + self._outages.get(GATEWAY, []) * (name in SHOPS))

    def width_at(self, second: int) -> int:
        return FIVE_MINUTES if second >= self._detailed_from else HOUR

    def history(self, end: int) -> Iterator[bytes]:
        """Yield the messages up to `end`. Each has at most a week."""
        for first, last in pairwise([*range(self.story.history_start, end, 7 * DAY), end]):
            yield self.message(first, last)

    def message(self, start: int, end: int) -> bytes:
        events = [event for name in LINKS for event in self._events(name, start, end)]
        return msgspec.json.encode(events)

    def _events(self, name: str, start: int, end: int) -> Iterator[dict[str, object]]:
        link = LINKS[name]
        measured = subtract([(start, end)], self.story.gaps.get(name, []))
        good = subtract(measured, self._outages[name])
        bad = subtract(measured, good)
        for first, high, ok in sorted([(*i, True) for i in good] + [(*i, False) for i in bad]):
            while first < high:
                length = self.width_at(first)
                last = min(high, first - first % length + length) if link.lowest_ms else high
                event = {"connection": name, "type": link.event_type}
                pings = max(1, _PINGS_PER_EVENT * (last - first) // length)
                fields = self._fields(name, link, (first, last), pings if ok else 0)
                yield {**event, "time": first, "seconds": last - first, **fields}
                first = last

    def _fields(self, name: str, link: Link, during: Interval, pings: int) -> dict[str, object]:
        """Return the result of a measurement. `pings` is 0 during an outage."""
        if link.event_type == "ses":
            return {"ses": not pings}
        start, end = during
        sent = _FRAMES_PER_SECOND * (end - start)
        if not pings:
            if link.event_type == "loopback":
                return {"ok": False, "failure_reason": "timeout"}
            return {"sent": sent, "received": 0}
        generator, load = self._generator, _load((start + end) // 2)
        routes = self.story.longer_routes.get(name, [])
        lowest = link.lowest_ms + sum(ms for low, high, ms in routes if low <= start < high)
        rate, loss = 1 / (link.queueing_ms * load), link.loss * load**2
        rtts = [round(lowest + generator.expovariate(rate), 1) for _ in range(pings)]
        if link.event_type == "frames":
            lost = int(generator.uniform(0, 2 * loss * sent) + generator.random())
            return {"sent": sent, "received": sent - lost, "rtts_ms": rtts}
        replies = [rtt if generator.random() > loss else None for rtt in rtts]
        return {"ok": any(replies), "rtts_ms": replies}


def _load(second: int) -> float:
    """Return the traffic as a share of its peak, which is at 14:00 UTC on working days."""
    daily = (1 + math.cos(2 * math.pi * (second % DAY - 14 * HOUR) / DAY)) / 2
    is_weekend = second // DAY % 7 in (2, 3)  # 1970-01-01 was a Thursday
    return 0.15 + (0.35 if is_weekend else 0.85) * daily**2


def _annotate(store: Path, config: Config, story: Story, now: int) -> None:
    from monitor.reports.annotating import Signature, annotate, parse_request

    for each in story.incidents:
        if each.annotation:
            fields = {"at": format_time(each.start + each.seconds // 2), **each.annotation}
            annotate(store, each.name, parse_request(fields, config, now), Signature(now, "noc"))


@asynccontextmanager
async def simulate(daemon: Daemon) -> AsyncIterator[None]:
    start = int(daemon.clock())
    simulation = Simulation(start)
    live, store = daemon.durable_state.live, daemon.durable_state.directory
    # Do not log the simulated history. It would hide the startup messages.
    listeners, live.listeners = live.listeners, []
    past = start - start % 10  # whole `frames` windows, so that all history is confirmed
    await daemon.load_decisions()
    state = daemon.durable_state.state
    binner, state.binner = state.binner, replace(state.binner, width_at=simulation.width_at)
    for message in simulation.history(past):
        await daemon.ingest.deliver(message, "demo")
    # Without a checkpoint, each reader of the store would apply all the events again.
    await daemon.housekeeping.checkpoint()
    state.binner = binner
    await asyncio.to_thread(_annotate, store, daemon.config, simulation.story, start)
    await daemon.load_decisions()
    await daemon.snapshot()
    live.listeners = listeners
    log.info("demo: a simulated network, where %s is down and %s fails soon", GATEWAY, FAILS_FIRST)
    for command in ("report", "statement"):
        log.info("demo: try `availmon %s --month last --store %s`", command, store)

    async def send_each_second(sent_until: int) -> None:
        while True:
            await asyncio.sleep(1 - daemon.clock() % 1)
            now = int(daemon.clock())
            if now > sent_until:
                await daemon.ingest.deliver(simulation.message(sent_until, now), "demo")
                sent_until = now

    task = daemon.spawn(send_each_second(past))
    yield
    task.cancel()
