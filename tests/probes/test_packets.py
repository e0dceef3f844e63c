"""The packet formats, compared with scapy's and tested with random bytes."""

import asyncio
import errno
import socket
import struct
import time
from contextlib import closing
from ipaddress import ip_network
from unittest.mock import Mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.config.sections.probes import Probe
from monitor.core.errors import AvailmonError
from monitor.probes import datagrams, stamp_packets
from monitor.probes.channels import ANSWERED, UNKNOWN, WAITING, Attempt
from monitor.probes.clock_error import clock_error
from monitor.probes.kinds import icmp, stamp
from monitor.probes.reflector import IDLE_SECONDS, Reflector
from monitor.probes.socket_options import SocketOptions
from tests.probes.making import HOST, T0, need_pings

NTP_T0 = T0 + 2_208_988_800


@pytest.fixture(scope="module")
def layers():
    from scapy.contrib import stamp as theirs

    return (
        theirs.STAMPSessionSenderTestUnauthenticated,
        theirs.STAMPSessionReflectorTestUnauthenticated,
    )


@pytest.fixture(autouse=True)
def unsynchronised_clock(monkeypatch):
    monkeypatch.setattr(stamp_packets, "clock_error", lambda: None)


def stamp_channel(mode):
    channel = stamp.StampChannel(socket.AF_INET, Probe(stamp=HOST, reflector=mode), pytest.fail)
    channel.hold()
    return channel


def reflector(stateful=True, max_sessions=10):
    return Reflector([ip_network("127.0.0.0/24")], stateful, max_sessions)


def answer(reflector, packet, port=5000, host=HOST, now=T0):
    return reflector.answer(packet, (host, port), None, 64, now)


def count_for(reflector, sequence, **keys):
    return int.from_bytes(answer(reflector, stamp_packets.request(sequence, T0), **keys)[:4])


def test_scapy_reads_our_request(layers):
    packet = stamp_packets.request(7, T0 + 0.25)
    read = layers[0](packet)
    assert (len(packet), read.seq, read.ssid, read.mbz) == (44, 7, 0, 0)
    assert read.ts == int((NTP_T0 + 0.25) * 2**32) or read.ts == NTP_T0 + 0.25
    assert (read.err_estimate.S, read.err_estimate.Z) == (0, 0)
    assert read.err_estimate.multiplier > 0


def test_scapy_reads_our_reply_to_its_request(layers):
    request = bytes(layers[0](seq=41, ts=NTP_T0, ssid=9))
    ours = stamp_packets.reply(request, 3, 61, T0 + 0.25, T0 + 0.5)
    theirs = layers[1](
        seq=3,
        ts=NTP_T0 + 0.5,
        err_estimate=layers[1](ours).err_estimate,
        ssid=9,
        ts_rx=NTP_T0 + 0.25,
        seq_sender=41,
        ts_sender=NTP_T0,
        ttl_sender=61,
    )
    assert ours == bytes(theirs)


@pytest.mark.parametrize(
    ("length", "mode", "stateful", "count"),
    [
        (44, "auto", True, 1),
        (38, "auto", True, 1),
        (41, "auto", False, None),
        (44, "stateful", False, 1),
        (44, "stateless", True, None),
    ],
)
async def test_our_sender_reads_scapys_replies(layers, length, mode, stateful, count):
    with (
        socket.socket(type=socket.SOCK_DGRAM) as far,
        closing(stamp_channel(mode)) as channel,
    ):
        far.bind((HOST, 0))
        for number in range(2):
            answered = asyncio.Event()
            attempt = Attempt(time.time(), HOST, answered.set)
            attempt.deadline += 600
            channel.send(attempt, far.getsockname())
            channel.waiting[attempt.token] = attempt
            request, source = far.recvfrom(100)
            sequence = layers[0](request).seq
            made = bytes(layers[1](seq=number if stateful else sequence, seq_sender=sequence))
            reply = made[:28] + request[4:12] + made[36:]
            channel.receive(reply[:37], HOST, attempt.time)
            assert attempt.state == WAITING
            far.sendto(reply[:length], source)
            await answered.wait()
    assert (attempt.state, attempt.count) == (ANSWERED, count)


@pytest.mark.parametrize(("error", "held"), [(0x0001, 2**30), (0x4001, 250_000_000)])
async def test_the_time_in_the_reflector_is_not_part_of_the_round_trip(error, held):
    with closing(stamp_channel("auto")) as channel:
        attempt = Attempt(T0, HOST, lambda: None)
        attempt.deadline, attempt.token = T0 + 2, bytes(12)
        channel.waiting[attempt.token] = attempt
        channel.receive(bytes(4) + held.to_bytes(8) + error.to_bytes(2) + bytes(30), HOST, T0 + 1)
    assert attempt.rtt == 0.75


@pytest.mark.parametrize("seconds", [0, 0.000_05, 0.3, 16])
def test_scapy_reads_the_error_estimate_of_a_synchronised_clock(layers, monkeypatch, seconds):
    monkeypatch.setattr(stamp_packets, "clock_error", lambda: seconds)
    read = layers[0](stamp_packets.request(0, T0)).err_estimate
    assert read.S == 1
    assert seconds <= read.multiplier * 2.0 ** (read.scale - 32) <= max(2 * seconds, 2e-6)


def test_the_kernels_clock_error_is_missing_or_plausible():
    assert 0 <= (clock_error() or 0) <= 16


def test_scapy_reads_our_padding(layers):
    packet = stamp_packets.request(0, T0) + stamp_packets.padding(100)
    (extension,) = layers[0](packet).tlv_objects
    assert (len(packet), extension.type, extension.len) == (100, 1, 52)
    assert [len(stamp_packets.padding(size)) for size in range(44, 50)] == list(range(6))


def ptp_time(seconds):
    return int(seconds) << 32 | int(seconds % 1 * 1e9)


@pytest.mark.parametrize(
    ("own", "theirs", "timestamp", "ahead", "delays"),
    [
        (0x8001, 0x8001, stamp_packets.ntp_time, 0, (0.25, 0.625)),
        (0x8001, 0xC001, ptp_time, 37, (0.25, 0.625)),
        (0x8001, 0xC001, ptp_time, 0, (0.25, 0.625)),
        (0x0001, 0x8001, stamp_packets.ntp_time, 0, None),
        (0x8001, 0x0001, stamp_packets.ntp_time, 0, None),
        (0x8001, 0x8000, stamp_packets.ntp_time, 0, None),
        (0x8001, 0x8001, stamp_packets.ntp_time, -0.5, None),
        (0x8001, 0x8001, stamp_packets.ntp_time, 37, None),
    ],
)
@pytest.mark.parametrize("sent", [T0, 2**32 - 2_208_988_800 - 0.125], ids=["now", "NTP era ends"])
def test_one_way_delays_need_two_synchronised_clocks(own, theirs, timestamp, ahead, delays, sent):
    arrived, departed = (timestamp(sent + ahead + each).to_bytes(8) for each in (0.25, 0.375))
    packet = bytes(4) + departed + theirs.to_bytes(2) + bytes(2) + arrived + bytes(12)
    reply = stamp_packets.read_reply(packet + own.to_bytes(2), sent, 1)
    assert (reply.delays, reply.seconds_in_reflector) == (delays, 0.125)


def test_the_reflector_counts_each_session_or_copies():
    counting = reflector()
    assert [count_for(counting, number) for number in (0, 1, 5, 6)] == [0, 1, 2, 3]
    assert count_for(counting, 9, port=5001) == 0
    assert [count_for(counting, number) for number in (0, 4)] == [0, 1]
    copying = reflector(stateful=False)
    assert (count_for(copying, 5), len(copying.sessions)) == (5, 0)


def test_new_senders_do_not_exceed_the_session_limit_or_replace_an_active_session():
    counting = reflector(max_sessions=3)
    count_for(counting, 0)
    assert [count_for(counting, 50, port=port) for port in range(100)] == [0, 0] + [50] * 98
    assert count_for(counting, 7) == 1
    assert count_for(counting, 50, port=999, now=T0 + IDLE_SECONDS) == 0
    assert len(counting.sessions) == 3


def test_senders_that_are_not_allowed_get_no_reply_and_no_session(caplog):
    guarded = reflector()
    for number in range(50):
        assert answer(guarded, stamp_packets.request(0, T0), host=f"127.0.1.{number}") is None
    assert (len(guarded.sessions), len(caplog.records)) == (0, 1)


@pytest.mark.parametrize("error", [None, 0.002])
def test_a_packet_does_not_loop_between_two_reflectors(monkeypatch, error):
    monkeypatch.setattr(stamp_packets, "clock_error", lambda: error)
    one, other = reflector(), reflector()
    assert answer(one, answer(other, answer(one, stamp_packets.request(0, T0)))) is None


@settings(max_examples=500)
@given(st.binary(max_size=60) | st.binary(min_size=38, max_size=1500))
def test_a_reply_is_as_long_as_its_request_or_has_the_base_size(packet):
    reply = answer(reflector(), packet)
    if len(packet) < 14:
        assert reply is None
    elif len(packet) < 41:
        assert (len(reply), reply[24:38]) == (44, packet[:14])
    else:
        assert (len(reply), reply[24:38], reply[44:]) == (len(packet), packet[:14], packet[44:])


async def test_any_stamp_reply_gives_a_clean_outcome():
    token = stamp_packets.request(2, T0)[:12]
    with closing(stamp_channel("auto")) as channel:

        @settings(max_examples=500)
        @given(st.binary(min_size=24, max_size=24), st.booleans(), st.binary(max_size=30))
        def check(head, genuine, tail):
            attempt = channel.waiting[token] = Attempt(T0, HOST, lambda: None)
            attempt.deadline, attempt.token = T0 + 2, token
            channel.receive(head + token * genuine + tail, HOST, T0 + 1)
            assert (attempt.state == ANSWERED) == (genuine and len(tail) >= 2)
            assert 0 <= attempt.rtt <= 1
            assert all(0 <= delay <= 1 for delay in attempt.delays or ())

        check()


# Random bytes are almost never near the present, which the one-way delays need.
TIMESTAMPS = st.integers(0, 2**64 - 1) | st.builds(
    lambda epoch, fraction: ((T0 + epoch) << 32) + fraction,
    st.sampled_from([0, 37, 2_208_988_800]),
    st.integers(-(2**30), 2**32),
)
ERROR_ESTIMATES = st.integers(0, 2**16 - 1) | st.sampled_from([0x8001, 0xC001])


@settings(max_examples=500)
@given(TIMESTAMPS, st.integers(-(2**20), 2**32), ERROR_ESTIMATES, ERROR_ESTIMATES)
def test_any_timestamps_give_delays_that_fit_in_the_round_trip(arrived, stay, error, sender_error):
    fields = 0, (arrived + stay) % 2**64, error, arrived, 0, 0, sender_error
    reply = stamp_packets.read_reply(struct.pack("!IQH2xQIQH", *fields), T0, 1.0)
    if reply.delays:
        assert min(*reply.delays, reply.seconds_in_reflector) >= 0
        assert sum(reply.delays) + reply.seconds_in_reflector == pytest.approx(1)


@settings(max_examples=500)
@given(st.binary(max_size=90), st.sampled_from([b"", b"\x45", b"\x4f", b"\0\0", b"\x81\0"]))
def test_any_icmp_packet_gives_a_clean_outcome(tail, head):
    for kind in (0, 129):
        data = icmp.echoed(head + tail, kind)
        assert (head + tail).endswith(data)
        assert not data or (head + tail)[-len(data) - 8 :].startswith(bytes([kind, 0]))


def test_icmp_against_scapy():
    from scapy.layers.inet import ICMP, IP, IPOption_NOP

    @given(st.integers(0, 2**16 - 1), st.integers(0, 2**16 - 1), st.integers(0, 2**128 - 1))
    def check(identifier, sequence, token):
        theirs = ICMP(id=identifier, seq=sequence) / token.to_bytes(16)
        assert icmp.echo_request(8, identifier, sequence, token) == bytes(theirs)

    check()
    header = IP(src=HOST, dst=HOST, options=[IPOption_NOP()] * 4)
    assert icmp.echoed(bytes(header / ICMP(type=0) / b"token"), 0) == b"token"
    assert icmp.echoed(bytes(header / ICMP(type=8) / b"token"), 0) == b""


async def test_replies_that_overflow_our_own_buffer_are_noticed():
    need_pings()
    overflows = []
    with closing(icmp.IcmpChannel(socket.AF_INET, SocketOptions(), overflows.append)) as channel:
        channel.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 50_000)
        for burst, expected in ((20, []), (2000, [channel])):
            for _ in range(burst):
                channel.send(Attempt(0, HOST, lambda: None), (HOST, 0), 1, b"")
            channel.drain()
            assert overflows == expected


async def test_silent_targets_share_new_sockets_and_old_ones_close(monkeypatch):
    # A UDP socket has the same type as a ping socket, and needs no permission.
    monkeypatch.setattr(
        icmp, "open_socket", lambda family: socket.socket(family, socket.SOCK_DGRAM)
    )
    shared, used = icmp.SharedChannels(pytest.fail), []
    flows = [icmp.IcmpFlow(shared, SocketOptions(), 56) for _ in range(20)]
    with socket.socket(type=socket.SOCK_DGRAM) as far:
        far.bind((HOST, 0))
        for _ in range(3):
            for flow in flows:
                flow.renew(far.getsockname())
            (channel,) = {flow.send(Attempt(T0, HOST, list), far.getsockname()) for flow in flows}
            if not used:
                channel.expect(waiting := Attempt(T0, HOST, list), T0)
            used.append(channel)
    assert [channel.is_open for channel in used] == [True, False, True]
    used[0].finish(waiting, UNKNOWN)
    for flow in flows:
        flow.close()
    assert not any(channel.is_open for channel in used)


async def test_a_full_neighbour_table_is_not_mistaken_for_a_full_queue(monkeypatch, tmp_path):
    # All namespaces share the neighbour table, so a test must not fill it.
    statistics = tmp_path / "arp_cache"
    monkeypatch.setattr(datagrams, "_NEIGHBOUR_STATISTICS", [statistics])
    statistics.write_text("entries table_fulls\n00000400 0000000a\n00000400 00000000\n")
    with closing(stamp_channel("auto")) as channel, monkeypatch.context() as patch:
        failing = Mock(wraps=channel.socket, sendto=Mock(side_effect=OSError(errno.ENOBUFS, "")))
        patch.setattr(channel, "socket", failing)
        with pytest.raises(AvailmonError, match="gc_thresh3"):
            channel.send(Attempt(T0, HOST, list), (HOST, 9))
        with pytest.raises(OSError, match=f"Errno {errno.ENOBUFS}"):
            channel.send(Attempt(T0, HOST, list), (HOST, 9))
