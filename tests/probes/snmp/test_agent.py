"""Credentials, restarts and errors, with the tables of Net-SNMP's own agent."""

import pytest

from monitor.config import config_from
from monitor.core.errors import UsageError
from monitor.probes.kinds.snmp import engines
from tests.support.daemon import DaemonProcess
from tests.support.processes import wait_until
from tests.support.snmp import COMMUNITY, Snmpd

AUTH_KEY, PRIVACY_KEY = "auth-s3cret-key", "priv-s3cret-key"
USERS = {
    ("sha", "aes"): "SHA {} AES {}",
    ("md5", "des"): "MD5 {} DES {}",
    ("sha256", "aes256"): "SHA-256 {} AES-256 {}",
    ("sha512", None): "SHA-512 {}",
}


@pytest.fixture
def agent(tmp_path, monkeypatch):
    monkeypatch.setenv("AUTH_KEY", AUTH_KEY)
    monkeypatch.setenv("PRIVACY_KEY", PRIVACY_KEY)
    lines = []
    for (auth, _), keys in USERS.items():
        lines += [f"createUser {auth} {keys.format(AUTH_KEY, PRIVACY_KEY)}", f"rouser {auth}"]
    with Snmpd(tmp_path, lines) as snmpd:
        yield snmpd


def user(auth, privacy):
    keys = {"username": auth, "auth": auth, "auth_key_env": "AUTH_KEY"}
    return keys | ({"privacy": privacy, "privacy_key_env": "PRIVACY_KEY"} if privacy else {})


@pytest.mark.parametrize(("auth", "privacy"), USERS)
async def test_version_3(agent, polling, auth, privacy):
    polling.start(snmp=agent.read(interface=1, **user(auth, privacy)))
    (event,) = await polling.poll()
    assert event.up and event.signal == f"ifOperStatus.1@127.0.0.1:{agent.port}"


async def test_version_3_continues_after_the_agent_has_rebooted(agent, polling):
    polling.start(snmp=agent.read(interface="lo", **user("sha", "aes")), timeout=1)
    assert await polling.poll(0) or await polling.poll(10)
    agent.stop()
    agent.start()
    assert await polling.poll(20) or await polling.poll(30) or await polling.poll(40)


async def test_wrong_secrets_give_no_event_and_are_not_logged(agent, polling, monkeypatch, caplog):
    monkeypatch.setenv("COMMUNITY", "wrong-s3cret")
    monkeypatch.setenv("AUTH_KEY", "wrong-s3cret")
    for keys in ({}, user("sha", "aes")):
        polling.start(snmp=agent.read(interface=1, **keys), timeout=0.2)
        assert await polling.poll() == []
    assert caplog.text.count("check the address, the port and the credentials") == 2
    assert "s3cret" not in caplog.text


async def test_an_error_in_the_library_is_not_blamed_on_the_credentials(
    agent, polling, monkeypatch, caplog
):
    monkeypatch.delattr(engines.library(), "get_cmd")
    polling.start(snmp=agent.read(interface=1))
    assert await polling.poll() == []
    assert "inside availmon or pysnmp, with AttributeError" in caplog.text
    assert "credentials" not in caplog.text


async def test_requests_use_the_source_address(agent, polling):
    for source, answers in (("127.0.0.2", 0), ("127.0.0.1", 1)):  # the agent allows only the second
        polling.start(snmp=agent.read(interface=1), source=source, dscp="cs6", timeout=0.3)
        assert len(await polling.poll()) == answers


async def test_the_counters_of_a_real_interface(agent, polling):
    ends = {"sent": agent.read(interface="lo"), "received": agent.read(interface=1)}
    polling.start(counters=ends, direction="reverse")
    (first,) = await polling.poll()
    assert first.reset and first.direction == "reverse" and first.sent_total > 0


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

    monkeypatch.setattr(engines, "import_module", missing)
    read = {"host": "127.0.0.1", "interface": 1, "username": "u"}
    with pytest.raises(UsageError, match=r"pip install '\.\[snmp\]'"):
        engines.login_for(
            config_from({"probes": [{"connection": "c", "snmp": read}]}).probes[0].snmp
        )
