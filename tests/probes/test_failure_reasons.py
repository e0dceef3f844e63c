"""The probes and the ping importer say why a packet was lost."""

import json
import sys

import pytest

from monitor.inputs.files.importers.ping_lines import parse_line
from monitor.inputs.files.importers.ping_run import PingRun
from tests.support.namespaces import Namespace

# All targets share one socket. The far end answers for .2, and rejects or drops the others.
RULES = """
table inet faults {
    chain input {
        type filter hook input priority 0;
        ip daddr 203.0.113.3 reject with icmp type host-unreachable
        ip daddr 203.0.113.4 drop
        ip6 daddr 2001:db8::3 icmpv6 type echo-request reject with icmpv6 type admin-prohibited
    }
}"""
SENDER = """
import asyncio, collections, json, time
from monitor.probes.kinds.icmp import IcmpFlow, SharedChannels
from monitor.probes.kinds.tcp import TcpFlow
from monitor.probes.event_builders import EchoEventBuilder
from monitor.probes.socket_options import SocketOptions
from monitor.probes.target import Target
from monitor.probes.throttled_log import ThrottledLog

async def main():
    events, log, options = [], ThrottledLog(), SocketOptions()
    channels, targets = SharedChannels(lambda channel: None), []
    hosts = ["203.0.113.3", "203.0.113.2", "203.0.113.4", "2001:db8::3", "2001:db8::2", "192.0.2.1"]
    for name in [*hosts, "tcp"]:
        flow = TcpFlow(name, options, log) if name == "tcp" else IcmpFlow(channels, options, 56)
        builder, unknown = EchoEventBuilder(name, events.append), collections.Counter()
        target = Target(name, builder, flow, log, unknown, timeout=2, silent_after=99, rate=5)
        address = (name, 0, 0, 0) if ":" in name else (name, 0)
        target.set_address(("203.0.113.2", 9) if name == "tcp" else address)
        targets.append(target)
    for _ in range(5):
        for target in targets:
            target.on_slot(time.time())
        await asyncio.sleep(0.05)
    await asyncio.sleep(2.1)
    for target in targets:
        target.close()
    results = collections.defaultdict(list)
    for event in events:
        results[event.connection].append(event.ok or event.failure_reason)
    print(json.dumps(results))

asyncio.run(main())
"""


@pytest.mark.parametrize("socket_type", ["ping", "raw"])
def test_an_icmp_error_names_the_reason_and_costs_other_targets_no_packet(socket_type):
    with Namespace() as near, Namespace() as far:
        there = [f"203.0.113.{n}/24" for n in (2, 3, 4)] + ["2001:db8::2/64", "2001:db8::3/64"]
        near.connect(far, ["203.0.113.1/24", "2001:db8::1/64"], there)
        far.nft(RULES)
        if socket_type == "ping":
            near.allow_ping_sockets()
        results = json.loads(near.run(sys.executable, "-c", SENDER))
    expected = {
        "203.0.113.2": True,
        "2001:db8::2": True,
        "203.0.113.3": "host unreachable",
        "203.0.113.4": "timeout",
        "2001:db8::3": "prohibited",
        "192.0.2.1": "cannot send: Network is unreachable",
        "tcp": "connection refused",
    }
    assert results == {name: [result] * 5 for name, result in expected.items()}


def test_a_ping_log_gives_the_text_of_its_errors():
    run = PingRun("192.0.2.1", 1, 1, wraps=True)
    lines = {
        1: "64 bytes from 192.0.2.1: icmp_seq=1 ttl=64 time=1.5 ms",
        3: "From 192.0.2.9 icmp_seq=3 Destination Host Unreachable",
        5: "64 bytes from 192.0.2.1: icmp_seq=5 ttl=64 time=1.5 ms",
    }
    for second, line in lines.items():
        run.add(parse_line(line), second)
    reasons = [reason for *_, reason in run.pings(1)]
    assert reasons == ["", "timeout", "Destination Host Unreachable", "timeout", ""]
