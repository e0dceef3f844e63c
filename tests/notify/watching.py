"""A daemon that notifies a real webhook receiver, while the test moves its clock."""

from contextlib import asynccontextmanager

import pytest

from monitor.cli.main import main
from monitor.core.times import format_time
from monitor.daemon.notifications import send_notifications
from tests.support.events import T0, status, stretch
from tests.support.in_process import running

NOW = T0 + 10 * 86400


class Watched:
    def __init__(self, monitor, notifications, hook):
        self.monitor, self.notifications, self.hook = monitor, notifications, hook
        self.daemon, self.post = monitor.daemon, monitor.post
        self.store = monitor.daemon.durable_state.directory

    @property
    def now(self):
        return int(self.monitor.clock.now)

    async def set(self, up, *names, ago=0):
        await self.post([status(name, self.now - ago, up) for name in names or "a"])

    async def report(self, seconds, *names, bad=()):
        """Let time pass, and then send `ses` events for it."""
        await self.monitor.advance(seconds)
        await self.post([stretch(each, self.now - seconds, seconds, each in bad) for each in names])
        await self.wait(0)

    async def wait(self, seconds=6, step=2, delivered=True):
        """Let time pass, with the daemon's periodic work after each step."""
        for part in [step] * (seconds // step) + [seconds % step]:
            await self.monitor.advance(part)
            await self.daemon.writer.run(self.daemon.durable_state.live.refresh_due())
            await self.notifications.notifier.step()
        if delivered:
            queues = self.notifications.outbox.queues.values()
            await self.monitor.until(lambda: not any(each.waiting for each in queues))

    async def request(self, method, path, **options):
        url = f"{self.monitor.url}/api/v1/{path}"
        async with self.monitor.session.request(method, url, **options) as answer:
            return answer.status, await answer.json()

    async def maintain(self, name, seconds):
        start, end = format_time(self.now), format_time(self.now + seconds)
        entry = {"connections": [name], "start": start, "end": end, "reason": "work"}
        assert (await self.request("POST", "maintenance", json=entry))[0] == 201


def command(monkeypatch, watched, *arguments):
    with monkeypatch.context() as patch, pytest.raises(SystemExit) as ended:
        patch.setattr("time.time", lambda: watched.now)
        main([*map(str, arguments), "--store", str(watched.store)])
    assert not ended.value.code


def told(hook):
    """Return the name and the state or notice of all that has arrived since the last call."""
    new, hook.seen = hook.bodies[getattr(hook, "seen", 0) :], len(hook.bodies)
    return [
        (each["connection"], each.get("state") or each["notice"])
        for body in new
        for each in (*body["changes"], *body["notices"])
    ]


@asynccontextmanager
async def watching(store, hook, config=None, now=NOW, crash=False):
    started = []

    @asynccontextmanager
    async def component(daemon):
        async with send_notifications(daemon) as notifications:
            started.append(notifications)
            yield

    config = {"notify": [{"webhook": hook.url}], **(config or {})}
    async with running(store, now, config, crash, [component]) as monitor:
        yield Watched(monitor, started[0], hook)
