"""The reflector and the STAMP sender, on real loopback sockets."""

import asyncio
import json
import os
import socket
import sys
from contextlib import closing, contextmanager
from ipaddress import ip_network

import pytest

from monitor.config.sections.probes import Probe
from monitor.probes import reflector, stamp_packets
from monitor.probes.prober import Prober
from monitor.probes.throttled_log import ThrottledLog
from tests.probes.making import T0

IPV4 = (("127.0.0.1", 0), socket.IPPROTO_IP, socket.IP_TOS, 13)
IPV6 = (("::1", 0, 0, 0), socket.IPPROTO_IPV6, socket.IPV6_TCLASS, socket.IPV6_RECVTCLASS)


def new_reflector():
    return reflector.Reflector([ip_network("127.0.0.1"), ip_network("::1")], True, 10)


@contextmanager
def exchanging(address=IPV4[0]):
    """Give a sender's socket, and a function that returns the reply to a packet."""
    serving = new_reflector()
    with reflector._bind(address) as far, socket.socket(far.family, socket.SOCK_DGRAM) as near:
        near.settimeout(30)

        def exchange(packet):
            near.sendto(packet, far.getsockname())
            reflector._serve(far, serving)
            return near.recvmsg(2000, 100)[:2]

        yield near, exchange


@pytest.mark.parametrize("length", [14, 27, 40])
def test_an_unpadded_twamp_request_gets_a_whole_reply(length):
    request = stamp_packets.request(5, T0)[:length]
    with exchanging() as (_, exchange):
        reply, _ = exchange(request)
    assert (len(reply), reply[24:38]) == (44, request[:14])


@pytest.mark.parametrize(("port", "answered"), [(53, False), (862, True), (1024, True)])
def test_a_short_packet_from_another_service_gets_no_reply(port, answered):
    reply = new_reflector().answer(bytes(20), ("127.0.0.1", port), None, 64, T0)
    assert bool(reply) == answered


@pytest.mark.parametrize(("address", "level", "mark", "receive"), [IPV4, IPV6], ids=["v4", "v6"])
def test_each_reply_has_the_dscp_of_its_request_without_the_congestion_bits(
    address, level, mark, receive
):
    with exchanging(address) as (near, exchange):
        near.setsockopt(level, receive, 1)
        for dscp in (46, 10, 0):
            near.setsockopt(level, mark, dscp << 2 | 1)
            _, ((_, _, data),) = exchange(stamp_packets.request(0, T0))
            assert int.from_bytes(data, sys.byteorder) == dscp << 2


def test_each_ssid_has_its_own_count_but_random_padding_is_one_session():
    counts = {7: [], 8: [], "padding": []}
    with exchanging() as (_, exchange):
        for sequence in range(4):
            head = stamp_packets.request(10 * sequence, T0)[:14]
            for ssid, seen in counts.items():
                tail = os.urandom(30) if ssid == "padding" else ssid.to_bytes(2) + bytes(28)
                reply, _ = exchange(head + tail)
                assert reply[14:16] == tail[:2]
                seen.append(int.from_bytes(reply[:4]))
    assert list(counts.values()) == [[0, 1, 2, 3]] * 3


@pytest.mark.parametrize("clock_error", [0.001, None], ids=["synchronised", "not synchronised"])
async def test_delay_in_each_direction_reaches_events_and_metrics(monkeypatch, clock_error):
    monkeypatch.setattr(stamp_packets, "clock_error", lambda: clock_error)
    batches, loop, serving = asyncio.Queue(), asyncio.get_running_loop(), new_reflector()
    prober = Prober(batches.put_nowait, asyncio.create_task, ThrottledLog())
    with reflector._bind(IPV4[0]) as far, closing(prober):
        loop.add_reader(far, reflector._serve, far, serving)
        prober.prepare([Probe(stamp="127.0.0.1", port=far.getsockname()[1])])()
        answered = []
        while not answered:
            batch = await asyncio.wait_for(batches.get(), 60)
            answered = [each for each in map(json.loads, batch.splitlines()) if each.get("ok")]
        samples = [each for each in prober.metrics() if each.name == "stamp_delay_seconds"]
        loop.remove_reader(far)
    event = answered[0]
    if clock_error:
        assert event["forward_ms"] + event["reverse_ms"] == pytest.approx(event["rtt_ms"], abs=0.01)
        assert [each.labels["direction"] for each in samples] == ["forward", "reverse"]
    else:
        assert (event.keys() & {"forward_ms", "reverse_ms"}, samples) == (set(), [])
