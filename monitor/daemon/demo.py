"""A small simulated network for `--demo`. Its events take the same path as real events."""

import asyncio
import logging
import random
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from itertools import pairwise
from pathlib import Path

import msgspec

from monitor.config import Config, config_from
from monitor.core.intervals import Interval, subtract, union
from monitor.core.times import DAY, format_time
from monitor.daemon.daemon import Daemon

log = logging.getLogger(__name__)

HISTORY = 6 * DAY
# The start and end of the first outage, in seconds after the demo starts.
FIRST_OUTAGE = (10, 40)
_FUTURE = 30 * DAY
_FAILS_FIRST = "demo-pvc-17"

# For each connection: its event type, and its mean number of outages per day.
_NETWORK = {
    "demo-access-madrid": ("ses", 0.4),
    "demo-access-lisbon": ("ses", 0.2),
    "demo-core-north": ("ses", 1.5),
    "demo-core-south": ("ses", 0.8),
    "demo-pvc-17": ("loopback", 2.5),
    "demo-pvc-18": ("frames", 0.5),
    "demo-satellite": ("loopback", 9),
}
# For each link with packets: its lowest delay and its mean queueing delay in ms, and its loss.
_PATHS = {
    "demo-pvc-17": (18, 2, 0.001),
    "demo-pvc-18": (24, 1, 0.0002),
    "demo-satellite": (590, 25, 0.008),
}
_FRAMES_PER_SECOND = 100
# The history has an event for every five minutes, with a ping for every 30 s.
_LONGEST_EVENT, _HISTORY_PING_SECONDS = 300, 30


def demo_config(store: Path, now: int) -> Config:
    swap = {"start": format_time(now - 2 * DAY), "end": format_time(now - 2 * DAY + 7200)}
    protected = {"any": ["demo-core-north", "demo-core-south"]}
    return config_from(
        {
            "store": {"path": str(store)},
            "defaults": {
                "labels": {"simulated": "true"},
                "objective": {"availability": "99.9%", "min_coverage": "10%"},
            },
            "connections": {name: {} for name in _NETWORK},
            "services": {
                "demo-madrid-lisbon": {
                    "all": ["demo-access-madrid", protected, "demo-access-lisbon"]
                }
            },
            "maintenance": [{"connections": ["demo-core-north"], "reason": "card swap", **swap}],
        }
    )


class Simulation:
    def __init__(self, start: int) -> None:
        generator = self._generator = random.Random(827)
        self._outages: dict[str, list[Interval]] = {}
        for name, (_, daily) in _NETWORK.items():
            count = round(daily * (HISTORY + _FUTURE) / DAY)
            starts = (generator.randrange(start - HISTORY, start + _FUTURE) for _ in range(count))
            outages = [(at, at + 10 + int(generator.expovariate(1 / 90))) for at in starts]
            if name == _FAILS_FIRST:
                outages.append((start + FIRST_OUTAGE[0], start + FIRST_OUTAGE[1]))
            self._outages[name] = union(outages)

    def message(self, start: int, end: int) -> bytes:
        return msgspec.json.encode(list(self._events(start, end)))

    def _events(self, start: int, end: int) -> Iterator[dict[str, object]]:
        for name, (kind, _) in _NETWORK.items():
            good = subtract([(start, end)], self._outages[name])
            bad = subtract([(start, end)], good)
            for low, high, ok in sorted([(*i, True) for i in good] + [(*i, False) for i in bad]):
                cuts = range(low - low % _LONGEST_EVENT + _LONGEST_EVENT, high, _LONGEST_EVENT)
                for first, last in pairwise([low, *(cuts if ok and name in _PATHS else ()), high]):
                    interval = {"time": first, "seconds": last - first}
                    fields = self._fields(name, kind, ok, last - first)
                    yield {"connection": name, "type": kind, **interval, **fields}

    def _fields(self, name: str, kind: str, ok: bool, seconds: int) -> dict[str, object]:
        if kind == "ses":
            return {"ses": not ok}
        sent = _FRAMES_PER_SECOND * seconds
        if not ok:
            return {"ok": False} if kind == "loopback" else {"sent": sent, "received": 0}
        (lowest, queueing, loss), generator = _PATHS[name], self._generator
        rtts = [
            round(lowest + generator.expovariate(1 / queueing), 1)
            for _ in range(max(1, seconds // _HISTORY_PING_SECONDS))
        ]
        if kind == "frames":
            lost = int(generator.uniform(0, 2 * loss * sent) + generator.random())
            return {"sent": sent, "received": sent - lost, "rtts_ms": rtts}
        return {"ok": True, "rtts_ms": [rtt if generator.random() > loss else None for rtt in rtts]}


@asynccontextmanager
async def simulate(daemon: Daemon) -> AsyncIterator[None]:
    start = int(daemon.clock())
    simulation = Simulation(start)
    live = daemon.durable_state.live
    # Do not log the simulated history. It would hide the startup messages.
    listeners, live.listeners = live.listeners, []
    past = start - start % 10  # whole `frames` windows, so that all history is confirmed
    await daemon.ingest.deliver(simulation.message(past - HISTORY, past), "demo")
    await daemon.snapshot()
    live.listeners = listeners
    log.info(
        "demo: a simulated network, where %s fails in %d s; also try `availmon report --store %s`",
        _FAILS_FIRST,
        FIRST_OUTAGE[0],
        daemon.durable_state.directory,
    )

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
