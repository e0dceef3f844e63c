"""Poll a real snmpd with a clock that the test sets, and evaluate the events."""

import asyncio
from collections import Counter
from contextlib import ExitStack

import msgspec
import pytest

from monitor import Monitor
from monitor.common.clock import Clock
from monitor.config import config_from
from monitor.probes.interface import ProbeContext
from monitor.probes.kinds.snmp.poller import SnmpKind
from monitor.probes.last_interfaces import LastInterfaces
from monitor.probes.throttled_log import ThrottledLog
from tests.probes.making import T0
from tests.probes.snmp.mibs import UPTIME, ticks
from tests.support.snmp import COMMUNITY, Device


class SetClock(Clock):
    """The probes' own loops never wake up, so only the test starts a poll."""

    now = T0

    def time(self):
        return self.now

    monotonic = time

    async def sleep(self, seconds):
        await asyncio.Event().wait()


class Polling:
    """Runs one probe at a time, of the connection `link`. Times are in seconds since T0."""

    def __init__(self, directory):
        self.events, self.clock, self._stack = [], SetClock(), ExitStack()
        self._directory = directory
        self._load()

    def _load(self):
        self._interfaces = LastInterfaces(self._directory)
        context = ProbeContext(
            self.events.append,
            asyncio.create_task,
            None,
            None,
            ThrottledLog(),
            Counter(),
            self._interfaces,
        )
        self.kind = SnmpKind(context, self.clock)

    def start(self, **keys):
        """Start a probe, in place of the last one. Its events are added to the earlier events."""
        self.stop()
        (probe,) = config_from({"probes": [{"connection": "link", "timeout": 10, **keys}]}).probes
        self._rules = SnmpKind.implied_rules(probe, {})
        self.kind.prepare(probe).start(self._stack)

    def stop(self):
        self._stack.close()

    def exit(self):
        """End the process. The next probe knows only what was written to the directory."""
        self.stop()
        self.kind.close()
        assert self._interfaces.save()
        self._load()

    async def poll(self, second=0):
        """Poll once, and return the new events."""
        self.clock.now, before = T0 + second, len(self.events)
        (poller,) = self.kind.pollers
        await poller.poll()
        return self.events[before:]

    async def run(self, seconds, devices):
        """Poll in each of these seconds. `devices` maps a device to its values at a given time."""
        for second in seconds:
            for device, values_at in devices.items():
                device.values = {UPTIME: ticks(second + 0.25)} | values_at(second + 0.25)
            await self.poll(second + 0.25)

    def figures(self, start, end):
        monitor = Monitor({"defaults": self._rules}, clock=lambda: self.clock.now + 1)
        assert monitor.feed(msgspec.to_builtins(self.events)) == []
        return monitor.figures("link", T0 + start, T0 + end)

    def summary(self, start, end):
        """Return the outages, and the number of unknown seconds."""
        figures = self.figures(start, end)
        outages = [(each.start - T0, each.end - T0) for each in figures.outages]
        return outages, figures.unknown_seconds


@pytest.fixture(autouse=True)
def _community(monkeypatch):
    monkeypatch.setenv("COMMUNITY", COMMUNITY)


@pytest.fixture
async def polling(tmp_path):
    made = Polling(tmp_path)
    yield made
    made.stop()
    made.kind.close()
    await asyncio.sleep(0)


@pytest.fixture(scope="module")
def device(tmp_path_factory):
    with Device(tmp_path_factory.mktemp("device")) as made:
        yield made


@pytest.fixture(scope="module")
def far_device(tmp_path_factory):
    with Device(tmp_path_factory.mktemp("device")) as made:
        yield made
