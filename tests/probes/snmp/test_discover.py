"""`availmon discover`, and the configuration that it prints."""

import pytest
import yaml

from monitor.cli.main import main
from monitor.config import load_config
from tests.probes.snmp import mibs
from tests.support.daemon import DaemonProcess
from tests.support.snmp import COMMUNITY

ODD_NAME = "a: {b} #c, 'd' é*"


def router(now):
    finished = now // 5 * 5
    return {
        mibs.UPTIME: mibs.ticks(now),
        **mibs.port(1, "ge-0/0/1", alias="to Lisbon"),
        **mibs.port(2, "ge-0/0/2", status=2),
        **mibs.port(3, ODD_NAME, alias="one\nprobes: []"),
        **mibs.port(4, "1"),  # as a configured value, this would be the ifIndex 1
        **mibs.port(6, "twin"),
        **mibs.port(7, "twin"),
        "1.3.6.1.2.1.10.32.2.1.3.1.16": ("integer", 2),
        **mibs.bfd("bfd", 1, "192.0.2.1", [], now),
        **mibs.bfd("cisco_bfd", 1, "192.0.2.1", [], now),
        **mibs.bfd("cisco_bfd", 2, "2001:db8::2", [], now),
        **mibs.bfd("cisco_bfd", 3, "192.0.2.3", [], now),
        **mibs.bfd("cisco_bfd", 4, "192.0.2.3", [], now),
        **mibs.cfm([], now),
        **mibs.ip_sla(10, 5, finished, 1, tag="voice"),
        **mibs.ip_sla(11, 3600, finished, 1),
        **mibs.disman_ping(4, finished, True),
        **mibs.rpm(4, finished, True),
        **mibs.tdm("ds1", [], now),
    }


@pytest.fixture
def discover(device, tmp_path, capfd, monkeypatch):
    monkeypatch.setenv("SNMP_COMMUNITY", COMMUNITY)

    def run(*options):
        with pytest.raises(SystemExit) as stopped:
            main(["discover", "127.0.0.1", "--port", str(device.port), *options])
        out, err = capfd.readouterr()
        (tmp_path / "found.yaml").write_text(out, encoding="utf-8")
        return stopped.value.code, out + err

    return run


@pytest.fixture
def found(discover, device, tmp_path):
    device.values = router(100)
    code, text = discover()
    assert code == 0, text
    return load_config(tmp_path / "found.yaml").probes, text


def test_each_row_is_printed_once(found):
    probes, text = found
    rows = {
        each.name.removeprefix("127.0.0.1:"): (each.snmp.table, each.snmp.selected, each.seconds)
        for each in probes
    }
    assert rows == {
        "ge-0/0/1": ("interface", "ge-0/0/1", 10),
        ODD_NAME: ("interface", ODD_NAME, 10),
        "1": ("interface", "Port 1", 10),
        "t1-0": ("interface", "t1-0", 10),
        "6": ("interface", 6, 10),
        "7": ("interface", 7, 10),
        "dlci:ge-0/0/1:16": ("interface", "ge-0/0/1", 10),
        "bfd:192.0.2.1": ("bfd", "192.0.2.1", 10),
        "bfd:2001:db8::2": ("cisco_bfd", "2001:db8::2", 10),
        "cfm:metro/evc-7/10/20": ("cfm", "metro/evc-7/10/20", 10),
        "sla:10": ("cisco_ip_sla", "10", 5),
        "test:noc/t1": ("juniper_rpm", "noc/t1", 5),
        "ds1:t1-0": ("ds1", "t1-0", 10),
    }
    for comment in ("# to Lisbon", "# voice", "it is not up", "several rows", "every 300 s"):
        assert comment in text
    assert COMMUNITY not in text


async def test_each_printed_probe_gives_evidence(found, device, polling):
    for probe in found[0]:
        polling.events.clear()
        polling.start(snmp=probe.snmp, interval=probe.interval)
        await polling.run([100, 102, 104, 106, 108, 110], {device: router})
        assert polling.figures(106, 110).available_seconds == 4, probe.name


def test_the_daemon_runs_the_output(discover, device, tmp_path):
    device.values = router(100)
    secret = tmp_path / "community"
    secret.write_text(COMMUNITY)
    _, text = discover("--all", "--table", "interface", "--community-file", str(secret))
    with DaemonProcess(tmp_path / "daemon", yaml.safe_load(text)) as daemon:
        daemon.wait_for(lambda scrape: scrape("available", "127.0.0.1:ge-0/0/1") == 1)
        daemon.wait_for(lambda scrape: scrape("available", "127.0.0.1:ge-0/0/2") == 0)


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        (["--table", "ds3"], 1, "has no rows in the tables"),
        (["--table", "ospf"], 2, "write interface or bfd"),
        (["--username", "u", "--timeout", "100ms"], 1, "check the address, the port and the cred"),
        (["--username", "u", "--privacy", "des"], 2, "add privacy_key_file"),
        (["--community-env", "NOT_SET"], 2, "NOT_SET is not set"),
        (["--timeout", "1h"], 2, "not a valid timeout"),
    ],
)
def test_errors_name_their_fix(discover, options, code, message):
    found_code, text = discover(*options)
    assert found_code == code and message in text
