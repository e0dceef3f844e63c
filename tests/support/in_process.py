"""The daemon and its server inside the test's own event loop, on a clock that the test moves."""

import asyncio
from contextlib import asynccontextmanager

import aiohttp

from monitor.config import config_from
from monitor.daemon.daemon import Daemon
from monitor.reports.datasets.from_stores import open_stores
from monitor.web.server import serve
from tests.support.daemon import Scrape


class Clock:
    def __init__(self, now):
        self.now = now

    def __call__(self):
        return self.now


class Running:
    def __init__(self, daemon, clock, url, session):
        self.daemon, self.clock, self.url, self.session = daemon, clock, url, session

    async def post(self, events, expect=200):
        async with self.session.post(f"{self.url}/api/v1/events", json=events) as response:
            assert response.status == expect, await response.text()
            return await response.json()

    async def get(self, path):
        async with self.session.get(self.url + path) as response:
            return response.status, await response.text()

    async def scrape(self):
        status, text = await self.get("/metrics")
        assert status == 200, text
        return Scrape(text)

    async def reload(self, config):
        store = self.daemon.durable_state.directory
        await self.daemon.reload(lambda: config_from(config).with_overrides(store, "127.0.0.1:0"))

    async def advance(self, seconds):
        """Advance the clock in small steps, so that the daemon does not detect a clock jump."""
        for step in [0] + [2] * (seconds // 2) + [seconds % 2]:
            self.clock.now += step
            self.daemon.tick()
        await asyncio.sleep(0)

    async def until(self, condition, timeout=30):
        async with asyncio.timeout(timeout):
            while not condition():
                await asyncio.sleep(0.01)


@asynccontextmanager
async def running(store, now, config=None, crash=False, components=()):
    """With `crash`, the daemon stops without finishing its backlog or writing a checkpoint."""
    config = config or {}
    settings = config_from(config).with_overrides(store, "127.0.0.1:0")
    clock = Clock(now)
    daemon = Daemon(settings, clock)
    listening = asyncio.get_running_loop().create_future()

    @asynccontextmanager
    async def server(daemon):
        async with serve(daemon) as url:
            listening.set_result(url)
            yield

    task = asyncio.create_task(daemon.run(*components, server))
    await asyncio.wait([task, listening], return_when=asyncio.FIRST_COMPLETED)
    try:
        if not task.done():
            async with aiohttp.ClientSession() as session:
                yield Running(daemon, clock, listening.result(), session)
    finally:
        task.cancel() if crash else daemon.stopping.set()
        await asyncio.wait([task])
        if not task.cancelled():
            task.result()


def stored_seconds(store, name, start, end, now=None):
    """Return the available, unavailable and unknown seconds."""
    figures = stored_figures(store, name, start, end, now)
    return figures.available_seconds, figures.unavailable_seconds, figures.unknown_seconds


def stored_figures(store, name, start, end, now=None):
    with open_stores([store], None, end if now is None else now) as dataset:
        return dataset.figures(name, start, end)
