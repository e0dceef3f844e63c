"""A daemon polls Net-SNMP on two hosts, while their real interfaces fail. It takes two minutes."""

import sys
import time

import pytest

from monitor.core.times import epoch_seconds
from tests.faults.trial import SOAK
from tests.support.daemon import DaemonProcess
from tests.support.namespaces import Namespace
from tests.support.processes import AVAILMON, wait_until
from tests.support.tools import require

pytestmark = pytest.mark.skipif(not SOAK, reason="runs in `make soak`")

NEAR, FAR = "203.0.113.1", "203.0.113.2"
TRAFFIC = f"""
import socket, time
sock = socket.socket(type=socket.SOCK_DGRAM)
sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("{NEAR}"))
while True:
    for address in ("{FAR}", "224.0.0.1"):
        sock.sendto(b"x", (address, 9))
    time.sleep(0.01)
"""
# Net-SNMP refreshes its tables every 3 s.
TOLERANCE = 4


def pair(name):
    created = f"link add name {name} type veth peer name {name}-far"
    return created, f"link set {name} up", f"link set {name}-far up"


def test_cuts_shutdowns_new_indexes_and_stale_counters(tmp_path, monkeypatch):
    monkeypatch.setenv("COMMUNITY", "test")
    (tmp_path / "agent.conf").write_text("rocommunity test\n")

    def read(interface, host=FAR):
        return {"host": host, "community_env": "COMMUNITY", "interface": interface}

    ports = ("cut", "shut", "tunnel", "quiet")
    probes = [{"connection": name, "snmp": read(name)} for name in ports]
    ends = {"sent": read("wire", NEAR), "received": read("wire")}
    probes.append({"connection": "frames", "interval": 10, "counters": ends})
    with Namespace() as near, Namespace() as far:
        near.connect(far, [f"{NEAR}/24"], [f"{FAR}/24"])
        far.ip(*(line for name in ports for line in pair(name)))
        for name, host in (("near", near), ("far", far)):
            own = ("env", "MIBS=", f"SNMP_PERSISTENT_DIR={tmp_path / name}")
            options = ("-f", "-Lo", "-C", "-c", tmp_path / "agent.conf", "-I", "-smux", "udp:161")
            log = tmp_path / f"{name}.log"
            host.start(*own, require("snmpd"), *options, log=log)
            wait_until(lambda log=log: "NET-SNMP version" in log.read_text(), what="snmpd")
            time.sleep(1)
        near.start(sys.executable, "-c", TRAFFIC, log=tmp_path / "traffic.log")
        daemon = DaemonProcess(tmp_path, {"probes": probes}, prefix=[*near.prefix, *AVAILMON])
        daemon.start(ready=False)
        time.sleep(25)
        began = time.time()
        far.ip("link set cut-far down", "link set shut down", "link del tunnel", *pair("tunnel"))
        time.sleep(24)
        far.ip("link set cut-far up", "link set shut up")
        time.sleep(60)
        assert daemon.stop() == 0
    rows = {row["name"]: row for row in daemon.report()["connections"]}
    for name, signals in (("cut", 1), ("shut", 2)):
        (outage,) = rows[name]["outages"]
        assert abs(epoch_seconds(outage["start"]) - began) <= TOLERANCE
        assert abs(outage["unavailable_seconds"] - 24) <= TOLERANCE
        assert len(outage["causes"]) == signals
    assert rows["tunnel"]["unavailable_seconds"] <= TOLERANCE
    assert "'tunnel' on 203.0.113.2 moved from index" in daemon.log()
    for name in ("quiet", "frames"):
        assert rows[name]["outages"] == []
    for name in ("quiet", "frames", "tunnel"):
        assert rows[name]["available_seconds"] >= 60
