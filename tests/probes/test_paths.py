"""Probes over NAT, two uplinks, classes and small MTUs, with real packets between namespaces.

The network is built twice, for raw sockets and for ping sockets. All failures happen at once.
"""

import sys
import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from tests.probes.making import HIGH_PRIORITY, with_hosts_file
from tests.support.daemon import DaemonProcess, Scrape
from tests.support.namespaces import Namespace
from tests.support.processes import AVAILMON, wait_until
from tests.support.tools import require

CUT_SECONDS = 14
BEHIND_NAT, CUT_BEHIND_NAT, TWO_WAYS = "198.51.100.1", "198.51.100.2", "198.51.100.3"
CUT, CLASSES, CLASSES_V6 = "10.0.0.10", "10.0.0.11", "2001:db8::11"
OLD, NEW, NO_RUNTS = "10.0.0.12", "10.0.0.13", "10.0.0.14"
SIZES, SIZES_V6 = "10.5.0.2", "2001:db8:5::2"
QUEUE, QUEUE_V6, TUNNEL = "10.3.0.2", "2001:db8:3::2", "10.4.0.2"
TCP_SERVER = """
import socket
server = socket.create_server(("::", 80), family=socket.AF_INET6, dualstack_ipv6=True)
print("listening", flush=True)
while True:
    server.accept()[0].close()
"""
FAR_RULES = f"""
table inet faults {{
    set cut {{ type ipv4_addr; flags timeout; }}
    set cut_link {{ type ifname; flags timeout; }}
    set cut_voice {{ type ifname; flags timeout; }}
    chain input {{
        type filter hook input priority 0;
        ip daddr @cut drop
        iifname @cut_link drop
        iifname @cut_voice ip dscp ef drop
        iifname @cut_voice ip6 dscp ef drop
        ip daddr {NO_RUNTS} ip length < 60 drop
    }}
}}"""
CUTS = f"""
add element inet faults cut {{ {CUT} timeout 14s, {CUT_BEHIND_NAT} timeout 14s, {OLD} }}
add element inet faults cut_link {{ "second" timeout 14s }}
add element inet faults cut_voice {{ "wire" timeout 14s }}
"""
# Linux removes the entries of `masquerade` when their interface goes down, but not those of `snat`.
NAT_RULES = """
table ip nat {
    chain postrouting {
        type nat hook postrouting priority 100;
        oifname "main" snat to 10.11.0.1
        oifname "backup" snat to 10.12.0.1
    }
}"""


def each_kind(name, host, kinds=("ping", "stamp", "tcp"), **keys):
    with_port = f"[{host}]:80" if ":" in host else f"{host}:80"
    return [
        {"connection": f"{name} {kind}", kind: with_port if kind == "tcp" else host, **keys}
        for kind in kinds
    ]


def datagrams(name, host, **keys):
    return each_kind(name, host, ("ping", "stamp"), **keys)


NEVER_AVAILABLE = [
    *each_kind("no-interface", CUT, interface="missing"),
    *each_kind("no-source", CUT, source="10.0.0.99"),
    {"connection": "refused", "tcp": f"{CLASSES}:81"},
]
PROBES = [
    *each_kind("nat", BEHIND_NAT),
    *each_kind("nat-slow", BEHIND_NAT, ["ping"], interval=5),
    *each_kind("nat-rate", BEHIND_NAT, ["ping"], rate=10),
    *each_kind("nat-low-rate", BEHIND_NAT, ["stamp"], rate=1),
    *each_kind("nat-patient", BEHIND_NAT, ["ping"], timeout="12s"),
    *each_kind("fixed-port", BEHIND_NAT, ["stamp"], source_port=4000),
    *each_kind("cut-nat", CUT_BEHIND_NAT),
    *each_kind("cut", CUT),
    *each_kind("cut-patient", CUT, ["tcp"], timeout="10s"),
    *each_kind("cut-name", "cut.test"),
    *each_kind("moved", "moved.test"),
    *each_kind("first-interface", TWO_WAYS, interface="first"),
    *each_kind("second-interface", TWO_WAYS, interface="second"),
    *each_kind("first-source", TWO_WAYS, source="10.1.0.1"),
    *each_kind("second-source", TWO_WAYS, source="10.2.0.1"),
    *each_kind("default-class", CLASSES),
    *each_kind("voice-class", CLASSES, dscp="ef"),
    *each_kind("voice-class-v6", CLASSES_V6, dscp=46),
    *each_kind("other-class-v6", CLASSES_V6, dscp="af11"),
    *each_kind("no-runts", NO_RUNTS, ["ping"]),
    *datagrams("fits", SIZES, size=1372, dont_fragment=True),
    *datagrams("fragments", SIZES, size=1472, dont_fragment=False),
    *datagrams("too-large", SIZES, size=1373, dont_fragment=True),
    *datagrams("fits-v6", SIZES_V6, size=1352, dont_fragment=True),
    *datagrams("too-large-v6", SIZES_V6, size=1353, dont_fragment=True),
    *each_kind("queue", QUEUE),
    *each_kind("queue-v6", QUEUE_V6),
    *each_kind("tunnel", TUNNEL, interface="tunnel"),
    *each_kind("tunnel-fixed-port", TUNNEL, ["stamp"], interface="tunnel", source_port=4001),
]


class Site:
    """A probing host (`near`), with several links to `far`. One of them is through a NAT router."""

    def __init__(self, stack, directory, ping_sockets):
        near, router, far = (stack.enter_context(Namespace()) for _ in range(3))
        self.near, self.router, self.far, self.directory = near, router, far, directory
        if ping_sockets:
            near.allow_ping_sockets()
        self._build_links()
        self.hosts = directory / "hosts"
        self.hosts.write_text(f"{OLD} moved.test\n{CUT} cut.test\n")
        prefix = [*near.prefix, *with_hosts_file(self.hosts), *HIGH_PRIORITY, *AVAILMON]
        self.daemon = DaemonProcess(directory, {"probes": PROBES + NEVER_AVAILABLE}, prefix=prefix)
        stack.callback(self.daemon.kill)
        reflect = ("reflect", "--allow", "10.0.0.0/8", "--allow", "2001:db8::/32")
        listen = ("--listen", "0.0.0.0", "--listen", "::")
        far.start(*HIGH_PRIORITY, *AVAILMON, *reflect, *listen, log=directory / "reflector.log")
        far.start(sys.executable, "-c", TCP_SERVER, log=directory / "server.log")

    def _build_links(self):
        near, router, far = self.near, self.router, self.far
        hosts = [f"{each}/24" for each in (CUT, CLASSES, OLD, NEW, NO_RUNTS)]
        near.connect(far, ["10.0.0.1/24", "2001:db8::1/64"], [*hosts, f"{CLASSES_V6}/64"])
        for number, name in enumerate(("first", "second", "queue", "tunnel", "sizes"), 1):
            self.link(number, name)
        near.connect(router, ["10.10.0.1/24"], ["10.10.0.2/24"], "lan")
        router.connect(far, ["10.11.0.1/24"], ["10.11.0.2/24"], "main")
        router.connect(far, ["10.12.0.1/24"], ["10.12.0.2/24"], "backup")
        far.ip(*(f"address add {each} dev lo" for each in (BEHIND_NAT, CUT_BEHIND_NAT, TWO_WAYS)))
        # The far end always fragments. If the MTU changed at both ends, one after the other, the
        # link would drop large packets in between.
        far.ip(*(f"route add {each} dev sizes mtu 1400" for each in ("10.5.0.1", "2001:db8:5::1")))
        far.nft(FAR_RULES)
        router.run("sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward")
        router.ip("route add default via 10.11.0.2")
        router.nft(NAT_RULES)
        near.ip(
            "route add 198.51.100.0/24 via 10.10.0.2",
            f"route add {TWO_WAYS} via 10.1.0.2 metric 1",
            f"route add {TWO_WAYS} via 10.2.0.2 metric 2",
            f"route add {TWO_WAYS} via 10.2.0.2 table 2",
            "rule add from 10.2.0.1 table 2",
        )
        # A failed address resolution would make the outage of this link longer than its failure.
        address = far.run(require("ip"), "-brief", "link", "show", "queue").split()[2]
        near.ip(
            *(f"neighbour replace {each} lladdr {address} dev queue" for each in (QUEUE, QUEUE_V6))
        )
        address = near.run(require("ip"), "-brief", "link", "show", "queue").split()[2]
        far.ip(
            *(
                f"neighbour replace {each} lladdr {address} dev queue"
                for each in ("10.3.0.1", "2001:db8:3::1")
            )
        )

    def link(self, number, name):
        here, there = ([f"10.{number}.0.{n}/24", f"2001:db8:{number}::{n}/64"] for n in (1, 2))
        self.near.connect(self.far, here, there, name)

    def start(self):
        for log, text in (("reflector.log", "[::]:862"), ("server.log", "listening")):
            wait_until(lambda log=log, text=text: text in (self.directory / log).read_text(), 90)
        self.daemon.start(ready=False)

    def is_all_available(self):
        log = self.daemon.log()
        return all(f"{probe['connection']} is available" in log for probe in PROBES)

    def fail(self):
        self.far.nft(CUTS)
        self.hosts.write_text(f"{NEW} moved.test\n{CUT} cut.test\n")
        self.router.ip("route replace default via 10.12.0.2", "link set main down")
        self.failing_at = time.monotonic()
        self.near.run(
            require("tc"), "qdisc", "replace", "dev", "queue", "root", "pfifo", "limit", 0
        )
        self.near.ip("link del tunnel", "link set sizes mtu 1400")
        self.failed_at = time.monotonic()

    def repair(self):
        time.sleep(max(self.failed_at + CUT_SECONDS - time.monotonic(), 0))
        shortest = time.monotonic() - self.failed_at
        self.near.run(require("tc"), "qdisc", "del", "dev", "queue", "root")
        self.near.ip("link set sizes mtu 1500")
        self.link(4, "tunnel")
        # These failures begin and end at some moment while the commands run. An interface that
        # was created again needs up to a second more to work.
        self.failed_seconds = shortest - 1, time.monotonic() - self.failing_at + 1

    def results(self):
        scrape = Scrape(self.near.fetch(f"{self.daemon.url}/metrics"))
        assert self.daemon.stop() == 0
        rows = {row["name"]: row for row in self.daemon.report()["connections"]}
        return SimpleNamespace(
            rows=rows, scrape=scrape, log=self.daemon.log(), failed_seconds=self.failed_seconds
        )


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    with ExitStack() as stack:
        sites = {
            kind: Site(stack, tmp_path_factory.mktemp(kind), kind == "ping_socket")
            for kind in ("raw_socket", "ping_socket")
        }
        for site in sites.values():
            site.start()
        for site in sites.values():
            wait_until(site.is_all_available, 90, f"all connections in {site.directory}")
        for step in (Site.fail, Site.repair):
            for site in sites.values():
                step(site)
        time.sleep(6)
        return {kind: site.results() for kind, site in sites.items()}


@pytest.fixture(params=["raw_socket", "ping_socket"])
def seen(results, request):
    return results[request.param]


def rows(seen, *names):
    found = [row for name, row in seen.rows.items() if name.split()[0] in names]
    assert {row["name"].split()[0] for row in found} == set(names)
    return found


def assert_one_outage(seen, *names, seconds=(CUT_SECONDS, CUT_SECONDS)):
    shortest, longest = seconds
    for row in rows(seen, *names):
        lengths = [outage["unavailable_seconds"] for outage in row["outages"]]
        assert len(lengths) == 1 and shortest - 1 <= lengths[0] <= longest + 1, row["name"]


def assert_no_outage(seen, *names, degraded=0):
    for row in rows(seen, *names):
        assert row["outages"] == [], row["name"]
        assert row["degraded_seconds"] <= degraded, row["name"]
        assert row["available_seconds"] >= CUT_SECONDS, row["name"]


def test_a_nat_failover_is_no_outage(seen):
    assert_no_outage(seen, "nat", "nat-patient", degraded=4)
    assert_no_outage(seen, "nat-slow", "nat-rate", "nat-low-rate", degraded=10)
    assert seen.rows["nat ping"]["degraded_seconds"] > 0


def test_a_configured_source_port_stays(seen):
    assert seen.rows["fixed-port stamp"]["unavailable_seconds"] > CUT_SECONDS + 1


def test_a_cut_keeps_its_length_and_its_direction(seen):
    assert_one_outage(seen, "cut", "cut-patient", "cut-name", "cut-nat")
    lost = seen.scrape("probe_stamp_lost_total", "cut stamp", direction="forward")
    assert lost == pytest.approx(10 * CUT_SECONDS, abs=12)


def test_a_name_that_moves_is_no_outage(seen):
    assert_no_outage(seen, "moved", degraded=6)


def test_two_uplinks_to_one_target_are_measured_separately(seen):
    assert_no_outage(seen, "first-interface", "first-source")
    assert_one_outage(seen, "second-interface", "second-source")


def test_two_classes_to_one_target_are_measured_separately(seen):
    assert_no_outage(seen, "default-class", "other-class-v6")
    assert_one_outage(seen, "voice-class", "voice-class-v6")


def test_only_packets_that_may_not_be_fragmented_fail_on_a_smaller_mtu(seen):
    assert_no_outage(seen, "fits", "fits-v6", "fragments", "no-runts")
    assert_one_outage(seen, "too-large", "too-large-v6", seconds=seen.failed_seconds)
    assert "larger than the interface's MTU" in seen.log


def test_a_full_transmit_queue_is_an_outage_on_every_socket(seen):
    assert_one_outage(seen, "queue", "queue-v6", seconds=seen.failed_seconds)
    assert "wmem_max" not in seen.log


def test_an_interface_is_found_again_after_it_was_deleted(seen):
    assert_one_outage(seen, "tunnel", "tunnel-fixed-port", seconds=seen.failed_seconds)


def test_an_interface_or_source_that_never_existed_is_unknown(seen):
    for row in rows(seen, "no-interface", "no-source"):
        assert (row["available_seconds"], row["unavailable_seconds"]) == (0, 0), row["name"]
    assert "this host has no interface missing" in seen.log
    assert "this host does not have the source address 10.0.0.99" in seen.log
    assert "Traceback" not in seen.log


def test_tcp_measures_the_round_trip_and_a_refused_connection_is_lost(seen):
    assert 0 < seen.scrape("probe_rtt_seconds", "default-class tcp") < 0.5
    assert seen.rows["refused"]["available_seconds"] == 0
    assert seen.rows["refused"]["unavailable_seconds"] > CUT_SECONDS
    assert "refuses the TCP connection" in seen.log
