"""Real packets between two namespaces, cut by nftables. All scenarios run at the same time."""

import json
import signal
import sys
import time
from contextlib import closing
from types import SimpleNamespace

import pytest

from monitor.core.times import epoch_seconds
from monitor.probes.spool import Spool
from monitor.probes.throttled_log import ThrottledLog
from tests.probes.making import HIGH_PRIORITY
from tests.support.daemon import DaemonProcess, Scrape
from tests.support.namespaces import Namespace
from tests.support.processes import AVAILMON, wait_until
from tests.support.tools import require

NEAR, BROKER, BROKER_CUT = "203.0.113.1", "203.0.113.2", "203.0.113.3"
CLEAN, CUT_14, CUT_5, LOSSY_FORWARD, LOSSY_REVERSE, NO_ROUTE = (
    f"203.0.113.{n}" for n in range(10, 16)
)
CUT_14_V6 = "2001:db8::11"
STATELESS = 8620

# The kernel ends each cut, so its length does not depend on how busy the machine is.
RULES = f"""
table inet faults {{
    set cut {{ type ipv4_addr; flags timeout; }}
    set cut6 {{ type ipv6_addr; flags timeout; }}
    chain input {{
        type filter hook input priority 0;
        ip daddr @cut drop
        ip6 daddr @cut6 icmpv6 type echo-request drop
        ip6 daddr @cut6 meta l4proto udp drop
        ip daddr {LOSSY_FORWARD} udp dport 862 numgen inc mod 10 < 3 drop
        ip daddr {LOSSY_FORWARD} udp dport {STATELESS} numgen inc mod 10 < 3 drop
        ip daddr {LOSSY_FORWARD} meta l4proto icmp numgen inc mod 10 < 3 drop
    }}
}}"""
NEAR_RULES = f"""
table inet faults {{
    chain input {{
        type filter hook input priority 0;
        ip saddr {LOSSY_REVERSE} numgen inc mod 10 < 3 drop
    }}
}}"""
CUTS = f"""
add element inet faults cut {{ {CUT_14} timeout 14s, {CUT_5} timeout 5s, {BROKER_CUT} }}
add element inet faults cut6 {{ {CUT_14_V6} timeout 14s }}
"""
LOCAL = {
    "ping-14": {"ping": CUT_14},
    "ping-14-v6": {"ping": CUT_14_V6},
    "ping-5": {"ping": CUT_5},
    "ping-5-slow": {"ping": CUT_5, "interval": 10},
    "ping-no-route": {"ping": NO_ROUTE},
    "ping-lossy": {"ping": LOSSY_FORWARD, "rate": 10},
    "stamp-clean": {"stamp": CLEAN},
    "stamp-14": {"stamp": CUT_14},
    "stamp-14-v6": {"stamp": CUT_14_V6},
    "stamp-14-stateless": {"stamp": CUT_14, "port": STATELESS},
    "stamp-5": {"stamp": CUT_5},
    "stamp-stateless": {"stamp": LOSSY_FORWARD, "port": STATELESS},
}
REMOTE = {
    "remote-14": {"ping": CUT_14},
    "remote-forward": {"stamp": LOSSY_FORWARD},
    "remote-reverse": {"stamp": LOSSY_REVERSE},
}


def probe_entries(probes):
    return [{"connection": name, **keys} for name, keys in probes.items()]


@pytest.fixture
def network():
    with Namespace() as near, Namespace() as far:
        hosts = [BROKER, BROKER_CUT, CLEAN, CUT_14, CUT_5, LOSSY_FORWARD, LOSSY_REVERSE, NO_ROUTE]
        near.connect(
            far,
            [f"{NEAR}/24", "2001:db8::1/64"],
            [*(f"{host}/24" for host in hosts), f"{CUT_14_V6}/64"],
        )
        # The near end then uses raw sockets, and the far end uses ping sockets.
        far.allow_ping_sockets()
        far.nft(RULES)
        near.nft(NEAR_RULES)
        yield near, far


def wait_for_log(log, text):
    wait_until(lambda: text in log.read_text(), 90, f"{text!r} in {log}")


def start_far_end(far, directory):
    broker = directory / "mosquitto.conf"
    broker.write_text("user root\nallow_anonymous true\nlistener 1883\n")
    far.start(require("mosquitto"), "-c", broker, log=directory / "broker.log")
    reflect = [*HIGH_PRIORITY, *AVAILMON, "reflect", "--allow", NEAR, "--allow", "2001:db8::/64"]
    far.start(*reflect, "--listen", "0.0.0.0", "--listen", "::", log=directory / "stateful.log")
    stateless = ["--stateless", "--listen", f"0.0.0.0:{STATELESS}"]
    far.start(*reflect, *stateless, log=directory / "stateless.log")
    wait_for_log(directory / "broker.log", " running")
    wait_for_log(directory / "stateful.log", "reflecting on [::]:862")
    wait_for_log(directory / "stateless.log", "reflecting on")


def spooled(directory):
    with closing(Spool(directory, 10**9, ThrottledLog())) as spool:
        return [json.loads(line) for line in spool.peek(10**9).payload.splitlines()]


def run_scenarios(near, far, directory):
    start_far_end(far, directory)
    central = DaemonProcess(
        directory / "central",
        {"mqtt": {"url": f"mqtt://{BROKER}"}, "probes": probe_entries(LOCAL)},
        *("--ping", CLEAN),
        prefix=[*near.prefix, *HIGH_PRIORITY, *AVAILMON],
    )
    remote_config = directory / "remote.json"
    sending = {"url": f"mqtt://{BROKER_CUT}", "spool": str(directory / "spool")}
    remote_config.write_text(json.dumps({"probe": sending, "probes": probe_entries(REMOTE)}))
    remote_command = [*HIGH_PRIORITY, *AVAILMON, "probe", "--config", remote_config]
    seen = SimpleNamespace()

    def scrape():
        return Scrape(near.fetch(f"{central.url}/metrics"))

    def wait_for_central_log(*lines):
        wait_until(lambda: all(line in central.log() for line in lines), 90, f"{lines}")

    try:
        central.start(ready=False)
        remote = near.start(*remote_command, log=directory / "remote.log")
        stalled_probe = far.start(
            *(*AVAILMON, "probe", "--ping", NEAR, "--mqtt", f"mqtt://{BROKER}"),
            *("--spool", directory / "stalled_probe"),
            log=directory / "stalled_probe.log",
        )
        watched = ("remote-14", NEAR, "ping-14-v6", "stamp-14", "stamp-14-v6")
        wait_for_central_log(*(f"{name} is available" for name in watched))

        seen.cut_at = time.time()
        far.nft(CUTS)
        seen.cut_by, before = time.time(), time.monotonic()
        near.ip(f"route add unreachable {NO_ROUTE}")
        began = time.monotonic()
        stalled_probe.send_signal(signal.SIGSTOP)
        time.sleep(12)
        stalled_probe.send_signal(signal.SIGCONT)
        shortest = time.monotonic() - began
        near.ip(f"route del unreachable {NO_ROUTE}")
        seen.unrouted = shortest, time.monotonic() - before
        wait_for_central_log("stamp-14 is unavailable")
        time.sleep(max(began + 19 - time.monotonic(), 0))

        remote.kill()
        remote.wait()
        seen.log_while_cut_off = central.log()
        seen.spooled = spooled(directory / "spool")
        far.nft(f"delete element inet faults cut {{ {BROKER_CUT} }}")
        near.start(*remote_command, log=directory / "remote-again.log")
        seen.restarted = time.time()
        wait_until(
            lambda: (scrape()("last_event_timestamp_seconds", "remote-14") or 0) > seen.restarted,
            90,
            "the backlog",
        )
        seen.scrape, seen.log = scrape(), central.log()
        assert central.stop() == 0
    finally:
        central.kill()
    seen.rows = {row["name"]: row for row in central.report()["connections"]}
    seen.stalled_probe_log = (directory / "stalled_probe.log").read_text()
    return seen


def outages(seen, name):
    return [outage["unavailable_seconds"] for outage in seen.rows[name]["outages"]]


def check_cuts(seen):
    for name in (each for each in seen.rows if "-14" in each):
        assert outages(seen, name) in ([13], [14], [15]), name
        start = epoch_seconds(seen.rows[name]["outages"][0]["start"])
        assert seen.cut_at - 1 <= start < seen.cut_by + 2, name
    for name in ("ping-5", "ping-5-slow", "stamp-5", "stamp-clean", CLEAN):
        assert outages(seen, name) == [], name
    for name in ("ping-5", "stamp-5"):
        assert 4 <= seen.rows[name]["degraded_seconds"] <= 6, name
    assert seen.rows[CLEAN]["degraded_seconds"] == 0
    assert seen.rows[CLEAN]["available_seconds"] >= 18
    assert 0 < seen.scrape("probe_rtt_seconds", CLEAN) < 1


def check_no_route_counts_as_an_outage(seen):
    (length,) = outages(seen, "ping-no-route")
    shortest, longest = seen.unrouted
    assert shortest - 2 <= length <= longest + 2
    assert "counts as a failure of the link" in seen.log


def check_loss_is_attributed_to_its_direction(seen):
    for name, lossy in (("remote-forward", "forward"), ("remote-reverse", "reverse")):
        events = [each for each in seen.spooled if each["connection"] == name]
        assert [each["time"] for each in events] == sorted(each["time"] for each in events)
        for way in ("forward", "reverse"):
            counts = [each for each in events if each.get("direction") == way]
            sent, received = (sum(each[key] for each in counts) for key in ("sent", "received"))
            assert sent > 80
            expected = pytest.approx(0.3, abs=0.03) if way == lossy else 0
            assert 1 - received / sent == expected, (name, way)
    for name in ("remote-forward", "remote-reverse", "stamp-stateless", "ping-lossy"):
        assert sum(outages(seen, name)) >= 10, name
    assert seen.scrape("probe_loss_ratio", "ping-lossy") == pytest.approx(0.3, abs=0.03)

    def lost(name):
        ways = ("forward", "reverse", "round_trip")
        return [seen.scrape("probe_stamp_lost_total", name, direction=way) for way in ways]

    assert lost("stamp-14") == [pytest.approx(140, abs=12), 0, 0]
    assert lost("stamp-14-stateless") == [0, 0, pytest.approx(140, abs=12)]


def check_the_backlog_came_afterwards(seen):
    assert "remote-14 is unavailable" not in seen.log_while_cut_off
    assert seen.scrape("outages_total", "remote-14") == 1


def check_a_stall_is_unknown(seen):
    row = seen.rows[NEAR]
    assert (row["unavailable_seconds"], row["degraded_seconds"]) == (0, 0)
    assert row["unknown_seconds"] >= 10 and row["available_seconds"] >= 5
    assert "the process stalled" in seen.stalled_probe_log


def test_cuts_loss_a_stall_and_a_probe_that_is_cut_off_and_killed(network, tmp_path):
    seen = run_scenarios(*network, tmp_path)
    assert seen.rows.keys() == {*LOCAL, *REMOTE, CLEAN, NEAR}
    check_cuts(seen)
    check_no_route_counts_as_an_outage(seen)
    check_loss_is_attributed_to_its_direction(seen)
    check_the_backlog_came_afterwards(seen)
    check_a_stall_is_unknown(seen)


def test_a_link_local_target_is_found_again_on_an_interface_that_is_created_again(tmp_path):
    log, ruleset = tmp_path / "log", (require("nft"), "list", "ruleset")
    with Namespace() as near, Namespace() as far:
        pings = ("--ping", "fe80::2%wire", "--ping", "fe80::2%no..such")
        near.connect(far, ["fe80::1/64"], ["fe80::2/64"])
        near.start(*AVAILMON, "run", *pings, "--store", tmp_path / "store", log=log)
        wait_for_log(log, "fe80::2%wire is available")
        near.ip("link del wire")
        wait_for_log(log, "cannot send to fe80::2")
        far.nft("table ip6 seen { chain input { type filter hook input priority 0; }; }")
        far.nft("add rule ip6 seen input icmpv6 type echo-request counter")
        near.connect(far, ["fe80::1/64"], ["fe80::2/64"])
        wait_until(lambda: "packets 0" not in far.run(*ruleset), what="a ping")
    assert "the interface in fe80::2%no..such does not exist" in log.read_text()
    assert "Traceback" not in log.read_text()


def test_without_privilege_the_fix_is_named_and_works(tmp_path):
    with Namespace() as host:
        command = [require("setpriv"), "--bounding-set", "-net_raw", *AVAILMON, "run"]
        command += ["--ping", "127.0.0.1", "--ping", "::1", "--listen", "127.0.0.1:0"]
        command += ["--store", tmp_path / "store"]
        log = tmp_path / "log"
        assert host.start(*command, log=log).wait(90) == 1
        assert "sysctl -w net.ipv4.ping_group_range='0 0'" in log.read_text()
        assert "--sysctl net.ipv4.ping_group_range='0 0'" in log.read_text()
        assert "--cap-add" not in log.read_text()
        assert "Traceback" not in log.read_text()
        host.allow_ping_sockets()
        host.start(*command, log=log)
        wait_for_log(log, "127.0.0.1 is available")
        wait_for_log(log, "::1 is available")


FILL_THE_BUFFER = """
import asyncio, errno, socket
from monitor.probes.channels import Attempt
from monitor.probes.kinds.icmp import IcmpChannel
from monitor.probes.socket_options import SocketOptions

async def fill(family, address):
    channel = IcmpChannel(family, SocketOptions(), print)
    channel.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 5000)
    try:
        for _ in range(100):
            channel.send(Attempt(0, address[0], print), address, 1, b"")
    except OSError as error:
        print(errno.errorcode[error.errno])

asyncio.run(fill(socket.AF_INET, ("192.0.2.9", 0)))
asyncio.run(fill(socket.AF_INET6, ("2001:db8::9", 0, 0, 0)))
"""


def test_a_full_buffer_of_our_own_socket_gives_the_same_error_on_every_socket():
    with Namespace() as near, Namespace() as far:
        # The requests stay in the buffer, because no neighbour has their address.
        near.connect(far, ["192.0.2.1/24", "2001:db8::1/64"], [])
        raw = near.run(sys.executable, "-c", FILL_THE_BUFFER)
        near.allow_ping_sockets()
        assert (raw + near.run(sys.executable, "-c", FILL_THE_BUFFER)).split() == ["EAGAIN"] * 4
