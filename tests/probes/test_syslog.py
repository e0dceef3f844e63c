"""The syslog probe: its sockets, its choice of time, and its pairing with a poll."""

import asyncio
import json
import re
import shlex
import socket
import subprocess
import time
from collections import Counter
from contextlib import asynccontextmanager, closing
from pathlib import Path
from types import SimpleNamespace

import msgspec
import pytest
import yaml

from monitor import Monitor
from monitor.config import config_from
from monitor.config.parsing.problems import ConfigError
from monitor.config.sections.probes.syslog import SyslogSource
from monitor.core.errors import AvailmonError
from monitor.core.times import format_time
from monitor.probes.kinds.syslog import Receiver, Subject
from monitor.probes.kinds.syslog_listener import MAX_CONNECTIONS_PER_SENDER
from monitor.probes.prober import Prober
from monitor.probes.throttled_log import ThrottledLog
from tests.probes.making import T0
from tests.support.daemon import DaemonProcess
from tests.support.processes import free_port, wait_until
from tests.support.snmp import COMMUNITY, Snmpd
from tests.support.tools import require

MANUAL = (Path(__file__).parents[2] / "docs/syslog.md").read_text()
POLL = {"connection": "link", "snmp": {"host": "a", "community_env": "C", "interface": 1}}
OTHER_END = POLL | {"snmp": POLL["snmp"] | {"host": "127.0.0.2"}}
SIGNAL = "ifOperStatus.1@a:161"


def line(state, interface="Gi0/1"):
    return f"%LINEPROTO-5-UPDOWN: Line protocol on Interface {interface}, changed state to {state}"


def entry(connection="link", **keys):
    source = {"listen": "127.0.0.1:5514", "sender": "127.0.0.1", "interface": "Gi0/1"}
    return {"connection": connection, "syslog": source | keys}


def polled(**keys):
    return {"connection": "link", "snmp": {"host": "a", "community_env": "C", **keys}}


class Rig:
    """A receiver without sockets. Times are in seconds from T0."""

    def __init__(self, *entries):
        self.events = []
        self.receiver = Receiver(SimpleNamespace(throttled_log=ThrottledLog()), Counter())
        for probe in config_from({"probes": entries or [POLL, entry()]}).probes:
            if probe.syslog:
                self.receiver.add(Subject(probe, probe.syslog, self.events.append))

    def send(self, at, text, written=None):
        header = "" if written is None else f"1 {format_time(T0 + written)} mad1 - - - - "
        self.receiver.receive(f"<1>{header}{text}".encode(), "127.0.0.1", T0 + at)

    def states(self, polls=()):
        """Return one letter for each of 40 seconds. `polls` are (time, up)."""
        poll = {"connection": "link", "type": "status", "signal": SIGNAL, "valid_for": 13}
        monitor = Monitor(clock=lambda: T0 + 100)
        polled = [poll | {"time": T0 + at, "up": up} for at, up in polls]
        assert monitor.feed([*map(msgspec.to_builtins, self.events), *polled]) == []
        seconds = (monitor.figures("link", T0 + at, T0 + at + 1) for at in range(40))
        return "".join(
            "A" * s.available_seconds + "U" * s.unavailable_seconds or "?" for s in seconds
        )


def polls(*down):
    return [(at + 0.2, at not in down) for at in (0, 10, 20, 30)]


@pytest.mark.parametrize(
    ("messages", "polled", "expected"),
    [
        ({3.5: "down", 17.5: "up"}, polls(10), "A" * 3 + "U" * 14 + "A" * 23),
        ({3.5: "down", 6.5: "up"}, polls(), "A" * 3 + "U" * 3 + "A" * 34),
        # The poll at 10.2 was before the change.
        ({10.8: "down", 17.5: "up"}, polls(), "A" * 10 + "U" * 7 + "A" * 23),
        # A message is lost.
        ({3.5: "down"}, polls(10), "A" * 3 + "U" * 17 + "A" * 20),
        ({17.5: "up"}, polls(10), "A" * 10 + "U" * 7 + "A" * 23),
        ({1.5: "down", 7.5: "down"}, polls(10), "AU" + "?" * 5 + "U" * 13 + "A" * 20),
        ({1.5: "down", 1.6: "down"}, polls(10), "A" + "U" * 19 + "A" * 20),
        # The agent stops answering, too.
        ({3.5: "down"}, polls()[:1], "A" * 3 + "U" * 13 + "?" * 24),
        ({3.5: "up"}, [], "?" * 3 + "A" * 13 + "?" * 24),
    ],
)
def test_a_message_gives_the_second_and_a_poll_limits_a_loss(messages, polled, expected):
    rig = Rig()
    for at, state in messages.items():
        rig.send(at, line(state))
    assert rig.states(polled) == expected


def test_the_two_messages_of_one_failure_are_not_a_repetition():
    rig = Rig(entry(valid_for="1d"))
    rig.send(0, "%LINK-3-UPDOWN: Interface Gi0/1, changed state to down")
    rig.send(5, line("down"))
    rig.send(8, "%LINK-3-UPDOWN: Interface Gi0/1, changed state to up")
    rig.send(10, line("up"))
    assert rig.states() == "U" * 10 + "A" * 30


def test_a_second_cause_of_one_outage_is_not_a_repetition():
    rig = Rig(entry(valid_for="1d"))
    rig.send(0, "%ETHPORT-5-IF_DOWN_LINK_FAILURE: Interface Gi0/1 is down (Link failure)")
    rig.send(20, "%ETHPORT-5-IF_DOWN_ADMIN_DOWN: Interface Gi0/1 is down (Administratively down)")
    assert rig.states() == "U" * 40


@pytest.mark.parametrize(
    ("earlier", "written", "expected"),
    [
        ({}, 99, 100),
        ({}, 4000, 100),
        ({}, 40, None),
        ({0: 0}, 40, 40.999),
        # The clock is behind by 60 s.
        ({0: -60}, 40, 100),
        ({0: 0, 80: 20}, 40, 100),
        # A backlog does not look like a clock that is behind.
        ({0: 0, 99.9: 39}, 40, 40.999),
        # The clock is wrong, and the message is also late.
        ({0: -60, 20: -40}, 10, None),
        ({0: 3600}, 40, None),
        # The clock was right, and has been set back.
        ({90: 90}, 40, None),
        ({-5000: -5000}, 100 - 3600, None),
    ],
)
def test_the_time_of_a_message_that_arrives_at_100(earlier, written, expected):
    rig = Rig()
    for at, its_timestamp in earlier.items():
        rig.send(at, "%SYS-5-CONFIG_I: Configured", its_timestamp)
    rig.send(100, line("down"), written)
    found = [event.time - T0 for event in rig.events]
    assert found == ([] if expected is None else [pytest.approx(expected, abs=0.002)])


@pytest.mark.parametrize("header", ["7: *Mar  1 00:00:07 UTC: ", "Mar  1 00:00:07 mad1 "])
def test_an_unsynchronised_or_zoneless_timestamp_is_not_used(header):
    rig = Rig()
    rig.send(0, "text", written=0)
    rig.send(100, header + line("down"))
    assert [event.time for event in rig.events] == [T0 + 100]


def test_a_change_at_a_doubtful_time_ends_the_last_status():
    rig = Rig(entry(valid_for="1d"))
    rig.send(0, line("up"))
    rig.send(30, line("down"), written=10)
    assert rig.states() == "A" + "?" * 39


def test_each_message_reaches_only_its_subjects():
    subjects = {
        "other-port": {"interface": "Gi0/10"},
        "this-host": {"hostname": "MAD1"},
        "other-host": {"hostname": "mad2"},
        "other-sender": {"sender": "127.0.0.2"},
        "peer": {"interface": None, "bfd": "2001:DB8:0::2"},
        "association": {"interface": None, "cfm": "gold"},
        "mep": {"interface": None, "cfm": "gold", "mep": 2},
        "other-mep": {"interface": None, "cfm": "gold", "mep": 3},
        "own": {"interface": None, "down": "tunnel * lost", "up": "tunnel"},
    }
    rig = Rig(*(entry(name, valid_for=60, **keys) for name, keys in subjects.items()))
    for text in (
        line("up"),
        "%BFD-5-SESSION_STATE_UP: BFD session 9 to neighbor 2001:db8::2 on interface Gi0/1 is up",
        "%E_CFM-3-REMOTE_MEP_DOWN: Remote MEP mpid 2 vlan 5 MA name gold in domain d",
        "tunnel 5 was lost",
    ):
        rig.send(0, text, written=0)
    assert sorted((event.connection, event.signal, event.up) for event in rig.events) == [
        ("association", "CFM", False),
        ("mep", "CFM", False),
        ("own", "syslog", False),
        ("peer", "BFD", True),
        ("this-host", "ifOperStatus", True),
    ]


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([entry()], "nothing polls ifOperStatus for 'link'"),
        ([POLL | {"direction": "forward"}, entry()], "nothing polls"),
        ([POLL, entry(interface=None, bfd=7)], "nothing polls BFD"),
        ([polled(table="bfd", row="::2"), entry(interface=None, bfd="::3")], "nothing polls BFD"),
        ([POLL, entry(), entry(interface="Gi0/2")], "two syslog probes write ifOperStatus.1@a"),
        ([POLL, OTHER_END, entry()], f"set syslog.signal to {SIGNAL} or "),
        ([entry(sender=[])], "has no sender"),
        ([entry(sender="0.0.0.0")], "list each sender"),
        ([entry(sender="router")], "not an IP address"),
        ([entry(listen="127.0.0.1:0")], "has port 0"),
        ([entry(interface=None)], "does not say what to follow"),
        ([entry(cfm="gold")], "has both interface and cfm"),
        ([entry(down="*")], "would match every message"),
        ([entry(down="Gi.* down")], "looks like a regular expression"),
        ([entry(), entry("b", listen=":5514")], "has both 127.0.0.1 and 0.0.0.0"),
    ],
)
def test_wrong_settings(entries, message):
    with pytest.raises(ConfigError, match=message):
        config_from({"probes": entries})


def test_each_end_of_a_link_is_paired_with_its_own_poll():
    entries = [POLL, OTHER_END | {"interval": 60}, entry(hostname="A"), entry(sender="127.0.0.2")]
    sources = [probe.syslog for probe in config_from({"probes": entries}).probes[2:]]
    assert [(source.signal, source.valid_for) for source in sources] == [
        (SIGNAL, 13),
        ("ifOperStatus.1@127.0.0.2:161", 63),
    ]


@pytest.mark.parametrize(
    ("table", "rows", "keys"),
    [
        ("interface", ["Gi0/10", "gi0/1"], {"interface": "Gi0/1"}),
        ("bfd", ["::2", "::3"], {"bfd": "0::3"}),
        ("cfm", ["d/silver/1/2", "d/gold/1/12", "d/gold/1/2"], {"cfm": "gold", "mep": 2}),
    ],
)
def test_of_several_polls_the_one_with_the_same_name_is_paired(table, rows, keys):
    key = "interface" if table == "interface" else "row"
    entries = [polled(table=table, **{key: row}) for row in rows]
    probes = config_from({"probes": [*entries, entry(**{"interface": None} | keys)]}).probes
    assert probes[-1].syslog.signal.endswith(f".{rows[-1]}@a:161")


def test_the_examples_of_the_manual_load():
    for example in re.findall(r"```yaml\n(.*?)```", MANUAL, re.DOTALL):
        assert config_from(yaml.safe_load(example)).probes[-1].syslog.valid_for
    assert [key for key in SyslogSource.model_fields if f"`{key}`" not in MANUAL] == []


@pytest.fixture
def agent(tmp_path, monkeypatch):
    monkeypatch.setenv("COMMUNITY", COMMUNITY)
    with Snmpd(tmp_path) as snmpd:
        yield snmpd


def test_a_real_poll_ends_an_outage_whose_last_message_is_lost(tmp_path, agent):
    port = free_port()
    poll = {"connection": "link", "snmp": agent.read(interface=1), "interval": 2}
    with DaemonProcess(tmp_path, {"probes": [poll, entry(listen=f"127.0.0.1:{port}")]}) as daemon:
        daemon.wait_for(lambda scrape: scrape("available", "link") == 1)
        options = f"--udp --server 127.0.0.1 --port {port}".split()

        # A poll later in the same second would override the message, so try again then.
        def send():
            subprocess.run([require("logger"), *options, line("down")], check=True)
            time.sleep(1.1)
            return "link is unavailable" in daemon.log()

        wait_until(send, what="an outage")
        wait_until(lambda: daemon.log().count("link is available") > 1, what="the poll to end it")
        assert daemon.stop() == 0
        first = daemon.report()["connections"][0]["outages"][0]
    assert not first["ongoing"]
    assert first["causes"][0]["detail"] == f"ifOperStatus.1@127.0.0.1:{agent.port}"


class Listening:
    def __init__(self, prober, batches):
        self.prober, self._batches, self.port = prober, batches, free_port()

    async def start(self, *entries):
        here = {"listen": f"127.0.0.1:{self.port}", "valid_for": 60}
        probes = [each | {"syslog": each["syslog"] | here} for each in entries]
        self.prober.prepare(config_from({"probes": probes}).probes)()
        await asyncio.sleep(0.05)

    async def until(self, **expected):
        def counts():
            found = {each.labels.get("result"): each.value for each in self.prober.metrics()}
            return {result: found[result] for result in expected}

        await asyncio.to_thread(wait_until, lambda: counts() == expected, what=str(expected))

    def statuses(self):
        self.prober.close()
        return [json.loads(each)["up"] for each in b"".join(self._batches).splitlines()]

    async def connect(self, source="127.0.0.1"):
        return await asyncio.open_connection("127.0.0.1", self.port, local_addr=(source, 0))


@asynccontextmanager
async def listening(*entries):
    batches = []
    with closing(Prober(batches.append, asyncio.create_task, ThrottledLog())) as prober:
        listener = Listening(prober, batches)
        await listener.start(*entries or [entry()])
        yield listener
    await asyncio.sleep(0.01)


@pytest.mark.parametrize("header", ["--rfc3164", "--rfc5424"])
@pytest.mark.parametrize("transport", ["--udp", "--tcp", "--tcp --octet-count"])
async def test_messages_from_logger(header, transport):
    lines = [line("down"), "other", line("down") + " " * 9000 + "x", line("up")]
    async with listening(entry(hostname=socket.gethostname().split(".")[0])) as listener:
        options = f"{header} {transport} --size 10000 --server 127.0.0.1 --port {listener.port}"
        subprocess.run(
            [require("logger"), *options.split()], input="\n".join(lines), text=True, check=True
        )
        await listener.until(matched=2, ignored=1, too_long=1)
        assert listener.statuses() == [False, True]


async def test_other_senders_are_refused(caplog):
    async with listening() as listener:
        with socket.socket(type=socket.SOCK_DGRAM) as sock:
            sock.bind(("127.0.0.2", 0))
            sock.sendto(line("down").encode(), ("127.0.0.1", listener.port))
        reader, writer = await listener.connect("127.0.0.2")
        with closing(writer):
            assert await reader.read() == b""
        await listener.until(unknown_sender=2)
        assert listener.statuses() == []
    assert caplog.text.count("discarded syslog from 127.0.0.2") == 1


async def test_the_oldest_connection_makes_room_and_a_reload_keeps_the_others():
    async with listening() as listener:
        streams = [await listener.connect() for _ in range(MAX_CONNECTIONS_PER_SENDER + 1)]
        assert await streams[0][0].read() == b""
        await listener.start(entry(interface="Gi0/2"))
        streams[1][1].write(f"{line('down', 'Gi0/2')}\r\n{line('up', 'Gi0/2')}".encode())
        for _, writer in streams:
            writer.close()
        await listener.until(matched=1)
        assert listener.statuses() == [False]


async def test_a_port_in_use_is_refused_and_an_unused_one_is_released():
    async with listening() as listener:
        await listener.start()
        with (
            socket.create_server(("127.0.0.1", listener.port)),
            pytest.raises(AvailmonError, match=r"cannot listen for syslog .* already in use"),
        ):
            await listener.start(entry())


async def test_the_manuals_recipe_for_traps(tmp_path):
    recipe = MANUAL.partition("## SNMP traps")[2].replace("192.0.2.10", "127.0.0.1")
    conf, command, probes = re.findall(r"```\w+\n(.*?)```", recipe, re.DOTALL)
    (tmp_path / "snmptrapd.conf").write_text(conf)
    (tmp_path / "cert_indexes").mkdir()
    own = {"MIBS": "", "SNMP_PERSISTENT_DIR": str(tmp_path), "SNMPCONFPATH": str(tmp_path)}
    async with listening(yaml.safe_load(probes)["probes"][1]) as listener:
        address = f"127.0.0.1:{free_port()}"
        command = command.replace("udp:162", f"udp:{address}").replace("5514", str(listener.port))
        receive, forward = (shlex.split(part) for part in command.split("|"))
        receive[0], forward[0] = require(receive[0]), require(forward[0])
        with (
            subprocess.Popen(receive, cwd=tmp_path, env=own, stdout=subprocess.PIPE) as snmptrapd,
            subprocess.Popen(forward, stdin=snmptrapd.stdout),
        ):
            try:
                await listener.until(ignored=1)  # the line with its version
                for trap, index in ((3, 3), (3, 30), (4, 3)):
                    values = f".1.3.6.1.6.3.1.1.5.{trap} .1.3.6.1.2.1.2.2.1.1.{index} i {index}"
                    arguments = f"-v2c -c s3cret {address} 0 {values}".split()
                    subprocess.run([require("snmptrap"), *arguments], env=own, check=True)
                await listener.until(matched=2)
            finally:
                snmptrapd.terminate()
        assert listener.statuses() == [False, True]
