"""Tests with Net-SNMP's agent on loopback. Its `override` lines simulate a router's tables."""

import asyncio
import os
import socket
import subprocess
from collections import Counter
from contextlib import asynccontextmanager

import pytest

from monitor.common.clock import Clock
from monitor.config import config_from
from monitor.config.sections.probes import Probe
from monitor.core.errors import UsageError
from monitor.probes.kinds import snmp
from monitor.probes.kinds.snmp import Agent, Engines, Value, login_for
from monitor.probes.kinds.snmp_polls import Poller, Reading, Totals, increase, objects_of
from monitor.probes.throttled_log import ThrottledLog
from tests.support.daemon import DaemonProcess
from tests.support.processes import wait_until
from tests.support.tools import require

COMMUNITY, AUTH_KEY, PRIVACY_KEY = "c0mmunity-s3cret", "auth-s3cret-key", "priv-s3cret-key"
USERS = {
    ("sha", "aes"): "SHA {} AES {}",
    ("md5", "des"): "MD5 {} DES {}",
    ("sha256", "aes256"): "SHA-256 {} AES-256 {}",
    ("sha512", None): "SHA-512 {}",
}
CIRCUITS = ".1.3.6.1.2.1.10.32.2.1"


class Snmpd:
    def __init__(self, directory):
        self._program, self._directory, self._process = require("snmpd"), directory, None
        self._boots = 1
        with socket.socket(type=socket.SOCK_DGRAM) as sock:
            sock.bind(("127.0.0.1", 0))
            self.port = sock.getsockname()[1]
            sock.sendto(b"", sock.getsockname())  # so that the interface has counted something

    def start(self):
        lines = [
            f"rocommunity {COMMUNITY} 127.0.0.1",
            "engineID test",
            f"engineBoots {self._boots}",
        ]
        self._boots += 1
        for (auth, _), keys in USERS.items():
            lines += [f"createUser {auth} {keys.format(AUTH_KEY, PRIVACY_KEY)}", f"rouser {auth}"]
        lines += [f"override {CIRCUITS}.3.9.{15 + n} integer {n}" for n in (1, 2, 3)]
        lines += [f"override .1.3.6.1.2.1.2.2.1.8.{9000 + n} integer {n}" for n in range(1, 8)]
        lines += [f"override {CIRCUITS}.{n}.9.17 counter {n}00" for n in (6, 8)]
        config, log = self._directory / "agent.conf", self._directory / "agent.log"
        config.write_text("\n".join(lines) + "\n")
        own = {"MIBS": "", "SNMP_PERSISTENT_DIR": str(self._directory / "state")}
        command = [self._program, "-f", "-Lo", "-C", "-c", config, "-I", "-smux"]
        with log.open("w") as file:
            self._process = subprocess.Popen(
                [*command, f"udp:127.0.0.1:{self.port}"], stdout=file, env=os.environ | own
            )
        wait_until(lambda: "NET-SNMP version" in log.read_text(), what="snmpd")

    def stop(self):
        self._process.kill()
        self._process.wait()

    def read(self, **keys):
        login = {} if "username" in keys else {"community_env": "COMMUNITY"}
        return {"host": "127.0.0.1", "port": self.port, **login, **keys}


@pytest.fixture
def agent(tmp_path, monkeypatch):
    for name in ("COMMUNITY", "AUTH_KEY", "PRIVACY_KEY"):
        monkeypatch.setenv(name, globals()[name])
    snmpd = Snmpd(tmp_path)
    try:
        snmpd.start()
        yield snmpd
    finally:
        snmpd.stop()


@asynccontextmanager
async def polling():
    """Yield a function that creates a probe. Calling its result polls once and returns events."""
    engines, throttled_log = Engines(), ThrottledLog()

    def make(**keys):
        probe, events, agents = Probe(connection="link", **{"timeout": 10, **keys}), [], []
        for read in objects_of(probe):
            agents.append(Agent(read, login_for(read), engines, probe.timeout))
            agents[-1].set_address((read.host, read.port))
        poller = Poller(probe, agents, events.append, throttled_log, Counter())

        async def poll(clock=None):
            events.clear()
            await poller.poll(clock or Clock())
            return list(events)

        return poll

    try:
        yield make
    finally:
        engines.keep_only(())
        await asyncio.sleep(0)


def user(auth, privacy):
    keys = {"username": auth, "auth": auth, "auth_key_env": "AUTH_KEY"}
    return keys | ({"privacy": privacy, "privacy_key_env": "PRIVACY_KEY"} if privacy else {})


async def test_what_each_state_means(agent, caplog):
    async with polling() as make:

        async def state(**keys):
            return [event.up for event in await make(snmp=agent.read(**keys))()]

        assert await state(interface=1) == [True]  # the real loopback interface
        circuits = [await state(interface=9, dlci=dlci) for dlci in (16, 17, 18, 19)]
        assert circuits == [[False], [True], [False], []]
        interfaces = [await state(interface=9000 + number) for number in range(1, 8)]
        assert interfaces == [[True], [False], [False], [], [], [False], [False]]
    assert "has no 1.3.6.1.2.1.10.32.2.1.3.9.19; check interface and dlci" in caplog.text


@pytest.mark.parametrize(("auth", "privacy"), USERS)
async def test_version_3(agent, auth, privacy):
    async with polling() as make:
        (event,) = await make(snmp=agent.read(interface=1, **user(auth, privacy)))()
    assert event.up and event.signal == f"ifOperStatus.1@127.0.0.1:{agent.port}"


async def test_version_3_continues_after_the_agent_has_rebooted(agent):
    async with polling() as make:
        poll = make(snmp=agent.read(interface=1, **user("sha", "aes")), timeout=1)
        assert await poll() or await poll()
        agent.stop()
        agent.start()
        assert await poll() or await poll() or await poll()


async def test_wrong_secrets_give_no_event_and_are_not_logged(agent, monkeypatch, caplog):
    monkeypatch.setenv("COMMUNITY", "wrong-s3cret")
    monkeypatch.setenv("AUTH_KEY", "wrong-s3cret")
    async with polling() as make:
        for keys in ({}, user("sha", "aes")):
            assert await make(snmp=agent.read(interface=1, **keys), timeout=0.2)() == []
    assert caplog.text.count("check the address, the port and the credentials") == 2
    assert "s3cret" not in caplog.text


class Stepping(Clock):
    now = 1_800_000_000

    def time(self):
        return self.now


async def test_counters_and_a_restart_of_the_agent(agent):
    clock = Stepping()
    async with polling() as make:

        async def sample(poll):
            clock.now += 1
            (event,) = await poll(clock)
            return event

        ends = {"sent": agent.read(interface=1), "received": agent.read(interface=1)}
        first = await sample(make(counters=ends, interval=1, direction="reverse"))
        assert first.reset and first.direction == "reverse" and first.sent_total > 0
        circuit = agent.read(interface=9, dlci=17)
        poll = make(counters={"sent": circuit, "received": circuit}, interval=1)
        uptime = make(counters=dict.fromkeys(ends, agent.read(oid="1.3.6.1.2.1.1.3.0")))
        assert (await sample(poll)).reset
        event = await sample(poll)
        assert (event.sent_total, event.received_total, event.reset) == (600, 800, False)
        # Wait until the uptime is longer than a restart takes.
        while (await uptime())[0].sent_total < 200:
            await asyncio.sleep(0.2)
        ran = (await uptime())[0].sent_total
        assert not (await sample(poll)).reset
        agent.stop()
        agent.start()
        after = await sample(poll)
        assert after.reset or (await uptime())[0].sent_total >= ran


def reading(time, number, bits=64, uptime=None, discontinuity=0):
    return Reading(
        time, Value(number, bits), time * 100 if uptime is None else uptime, discontinuity
    )


@pytest.mark.parametrize(
    ("before", "after", "rise"),
    [
        (reading(0, 5), reading(60, 12), 7),
        (reading(0, 5_000_000), reading(60, 12), None),
        (reading(0, 2**32 - 6, 32), reading(60, 4, 32), 10),
        (reading(0, 5_000_000, 32), reading(60, 12, 32), None),
        (reading(0, 5), reading(60, 12, discontinuity=300), None),
        (reading(0, 5, uptime=9000), reading(60, 12, uptime=100), None),
        (reading(0, 5, uptime=500), reading(60, 12, uptime=900), None),
    ],
)
def test_wraps_and_resets(before, after, rise):
    assert increase(before, after) == rise


def test_totals_continue_after_a_wrap_but_not_after_a_missed_poll_or_a_late_answer():
    totals = Totals(60)
    assert not totals.add(reading(0, 2**32 - 6, 32), reading(0, 0))
    assert totals.add(reading(60, 4, 32), reading(60, 10))
    assert (totals.sent, totals.received) == (2**32 + 4, 10)
    assert not totals.add(reading(180, 14, 32), reading(180, 20))
    assert not totals.add(reading(240, 24, 32), reading(250, 32))


def test_an_interval_too_short_for_both_agents_to_refresh_shows_no_loss():
    totals = Totals(60)
    totals.add(reading(0, 1000), reading(0, 1000))
    assert not totals.add(reading(2, 1500), reading(2, 1000))
    assert totals.add(reading(62, 7500), reading(62, 7000))


def test_a_link_local_agent_is_refused():
    read = {"host": "fe80::1%lo", "interface": 1, "username": "u"}
    with pytest.raises(UsageError, match="link-local"):
        config_from({"probes": [{"connection": "c", "snmp": read}]})


def test_a_silent_agent_is_unknown_time(agent, tmp_path):
    probes = [{"connection": "port", "interval": 1, "timeout": 1, "snmp": agent.read(interface=1)}]
    with DaemonProcess(tmp_path / "daemon", {"probes": probes}) as daemon:
        daemon.wait_for(lambda scrape: scrape("available", "port") == 1)
        agent.stop()
        silent = daemon.wait_for(lambda scrape: scrape("probe_unknown_total", reason="snmp") >= 3)
        assert silent("probe_snmp_up", "port") == 0
        agent.start()
        wait_until(lambda: "SNMP answers again" in daemon.log())
        assert COMMUNITY not in daemon.log()
        assert daemon.stop() == 0
        (row,) = daemon.report()["connections"]
    assert row["unavailable_seconds"] == 0 and row["unknown_seconds"] >= 3
    assert row["available_seconds"] >= 3


def test_without_the_extra_the_fix_is_named(monkeypatch):
    def missing(name):
        raise ImportError(name)

    monkeypatch.setattr(snmp, "import_module", missing)
    read = {"host": "127.0.0.1", "interface": 1, "username": "u"}
    with pytest.raises(UsageError, match=r"pip install '\.\[snmp\]'"):
        login_for(config_from({"probes": [{"connection": "c", "snmp": read}]}).probes[0].snmp)
