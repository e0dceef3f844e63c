"""The table of probe kinds, and what the prober does with any kind in it."""

import asyncio
import json
import subprocess
import sys
from contextlib import closing
from functools import partial
from pathlib import Path

import pytest
from prometheus_client import CollectorRegistry

from monitor.config import Config
from monitor.config.sections.probes import KIND_KEYS, Probe
from monitor.config.sections.probes.common import KindKeys
from monitor.core.errors import UsageError
from monitor.core.events import Loopback
from monitor.probes.interface import PreparedProbe, ProbeKind, Sample
from monitor.probes.kinds import KINDS, load_kind
from monitor.probes.kinds.snmp.engines import Engines
from monitor.probes.metrics import ProbeCollector
from monitor.probes.prober import Prober
from monitor.probes.settings import with_probes
from monitor.probes.throttled_log import ThrottledLog
from tests.probes.making import T0


class FileProbe(Probe):
    file: str | None = None


class FileKind(ProbeKind):
    """Reads a number from a file as its secret, emits one event, and exports the number."""

    def __init__(self, context):
        self._context, self._numbers = context, {}

    @staticmethod
    def implied_rules(probe, defaults):
        return {"loopback": {"interval": probe.seconds}}

    def prepare(self, probe):
        try:
            number = int(Path(probe.file).read_text())
        except ValueError:
            raise UsageError("not a number") from None
        return PreparedProbe(partial(self._start, probe.name, number), secrets=number)

    def _start(self, name, number, stack):
        self._numbers[name] = number
        stack.callback(self._numbers.pop, name)
        self._context.emit(Loopback(connection=name, time=T0 + number, ok=True))

    def metrics(self):
        for name, number in self._numbers.items():
            yield Sample("file_number", "The number in the file.", number, {"connection": name})

    def close(self):
        self._context.emit(Loopback(connection="closed", time=T0, ok=False))


@pytest.fixture
def file_probe(monkeypatch, tmp_path):
    monkeypatch.setitem(KINDS, "file", f"{__name__}:FileKind")
    monkeypatch.setitem(KIND_KEYS, "file", KindKeys(set(), lambda _: ["file"], default_interval=7))
    return FileProbe(connection="link", file=str(tmp_path / "number"))


def prober_for(batches):
    return closing(Prober(batches.append, asyncio.create_task, ThrottledLog()))


def test_each_configurable_kind_has_a_field_and_a_class():
    assert KINDS.keys() == KIND_KEYS.keys() <= Probe.model_fields.keys()
    for name, kind_keys in KIND_KEYS.items():
        assert kind_keys.keys <= Probe.model_fields.keys()
        assert ProbeKind in load_kind(name).__mro__


def test_an_added_kind_sets_the_rules_of_its_connection(file_probe):
    config = with_probes(Config().model_copy(update={"probes": (file_probe,)}))
    assert config.rules_for("link").loopback.interval == 7


async def test_an_added_kind_gives_events_and_metrics_and_follows_reloads(file_probe, tmp_path):
    batches, file, registry = [], tmp_path / "number", CollectorRegistry()
    exported = partial(
        registry.get_sample_value, "availmon_probe_file_number", {"connection": "link"}
    )
    with prober_for(batches) as prober:
        registry.register(ProbeCollector(prober, list))
        for number in (1, 1, 2):
            file.write_text(str(number))
            prober.prepare([file_probe])()
            assert exported() == number
        file.write_text("three")
        with pytest.raises(UsageError, match="not a number"):
            prober.prepare([file_probe])
        assert exported() == 2
        prober.prepare([])()
        assert list(registry.collect()) == []
    events = [json.loads(line) for line in b"".join(batches).splitlines()]
    found = [(event["connection"], event["time"] - T0) for event in events]
    assert found == [("link", 1), ("link", 2), ("closed", 0)]


async def test_a_reload_keeps_an_snmp_engine_only_while_a_probe_uses_it(monkeypatch):
    engines, get = [], Engines.get

    def recording_get(self, *keys):
        engines.append(get(self, *keys))
        return engines[-1]

    async def idle(self, clock):
        await asyncio.Event().wait()

    monkeypatch.setattr(Engines, "get", recording_get)
    monkeypatch.setattr("monitor.probes.kinds.snmp.poller.Poller.run", idle)
    read = {"host": "127.0.0.1", "username": "u", "interface": 1}
    status = Probe(connection="link", snmp=read)
    counters = Probe(connection="link", counters={"sent": read, "received": read})
    with prober_for([]) as prober:
        for probes in ([status], [counters], [], [status]):
            prober.prepare(probes)()
            await asyncio.sleep(0)
    assert [engine is engines[0] for engine in engines] == [True, True, True, False]


def test_a_ping_probe_imports_no_other_kind_and_not_the_daemon():
    code = (
        "import sys, monitor.probes.standalone, monitor.probes.settings, monitor.probes.kinds\n"
        "monitor.probes.kinds.load_kind('ping')\n"
        "print(*sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    modules = set(done.stdout.split())
    kinds = {name for name in modules if name.startswith("monitor.probes.kinds.")}
    assert kinds == {"monitor.probes.kinds.icmp"}
    assert not modules & {"monitor.daemon", "prometheus_client", "pysnmp"}
