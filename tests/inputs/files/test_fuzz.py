"""Whatever a file holds, reading it ends in figures or in one of our own errors."""

import os
from contextlib import suppress

from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.cli.input_options import PingsAs
from monitor.core.errors import AvailmonError
from monitor.inputs.files.importers import IMPORTERS
from tests.inputs.files.test_other_programs import ENGLISH, FILES, windows_ping
from tests.inputs.files.test_period_tables import workbook

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", 150))
PING = """PING a (192.0.2.1) 56(84) bytes of data.
[1767225600.5] 64 bytes from 192.0.2.1: icmp_seq=1 ttl=63 time=20.1 ms
[1767225602.5] no answer yet for icmp_seq=2
[1767225603.5] From 192.0.2.9 icmp_seq=3 Destination Host Unreachable
[1767225604.5] 64 bytes from 192.0.2.1: icmp_seq=5 ttl=63 time=20.1 ms (DUP!)
[1767225604.5] b : [0], 64 bytes, 1.20 ms (1.2 avg, 0% loss)
[1767225606.5] b : [1], timed out (1.2 avg, 50% loss)
Request timeout for icmp_seq 6
b : xmt/rcv/%loss = 2/1/50%
7 packets transmitted, 2 received, 71% packet loss, time 6000ms
"""
TABLES = [
    "connection,type,time,seconds,ok,ses,sent,received,up,call_seconds\n"
    "a,loopback,1767225600,5,true,,,,,\nb,frames,2026-01-01 00:00:00,10,,,100,90,,\n"
    "c,status,13/01/2026 10:00,,,,,,up,\nd,ses,1 Jan 2026 1:00 PM,1,,1,,,,\n"
    "e,calls,46023.5,1,,,,,,2.5\n",
    'start;end;minutes;service\n2026-10-25 02:50;2026-10-25 02:10;;"a"\n01.02.2026;;1,5;b\n',
    "epoch\trtt\n1767225600\t1.5\n1767225660\t-1\n1767225720\t2\n",
    "start,end,sent,loss_percent\n1767225600,1767225625,250,2.4\n1767225700,1767225725,250,40\n",
    '{"connection":"a","type":"ses","time":"2026-01-01 00:00","blocks":10,"errored_blocks":3}\n',
    '[{"name":"a","dailyMinutesDown":{"2026-01-01":30,"2026-01-02":5}}]',
]
TABLES += [text[:1500] for _, text in FILES.values()]
TABLES += [
    windows_ping(*ENGLISH, "Request timed out.")[:1600],
    "Jan  1 00:00:00 r1 %LINK-3-UPDOWN: Interface e1, changed state to down\n"
    "2026-01-01T00:01:00Z r1 mib2d[1]: SNMP_TRAP_LINK_UP: ifAdminStatus up(1), ifName e1\n",
    "[1767225600] HOST ALERT: a;DOWN;HARD;1;x\n[1767225700] Successfully shutdown\n"
    "[1767225800] Nagios 4 starting...\n[1767225900] HOST ALERT: a;UP;HARD;1;x\n",
    "Date;Start time;End time;Site\n2026-01-01;23:50;00:20;a\n2026-01-03;1:00;;b\n",
    "login,logout,user\n1767225600,1767225700,a\n1767225800,,a\n1767225900,1767226000,a\n",
    "Event,Date-Time,Duration\nUp,260101000000,1h 2m\nDown,260101010200,5 min\n",
    "1767225600,a,0,9.5\n1767225600,b,1,\n1767225660,a,0,0\n1767225660,b,down,9999\n",
    "time,a.example,b.example\n1767225600,1,1\n1767225660,1,0\n1767225720,,0\n",
    "time,x,status,rtt\n" + "".join(f"17672256{n}0,{n % 2},{n % 3},{n % 5}\n" for n in range(9)),
]
PIECES = st.sampled_from(
    [
        *'0123456789,;\t"\n\r .-+:/[]{}eE\0\ufeffé٣²',
        *("65535", "9" * 12, "9" * 400, "1e99", "1e999", "NaN", "null", "0001", "9999", "GMT+99"),
        *("\\ud800", "Z", "[]", "{}"),
    ]
) | st.text(max_size=3)


@st.composite
def damaged(draw, samples):
    lines = draw(st.sampled_from(samples)).splitlines(keepends=True)
    lines += draw(st.lists(st.sampled_from(lines), max_size=4))
    text = "".join(draw(st.permutations(lines)) if draw(st.integers(0, 3)) == 3 else lines)
    random = draw(st.randoms(use_true_random=True))
    for piece in draw(st.lists(PIECES, max_size=6)):
        at = random.randrange(len(text) + 1)
        text = text[:at] + piece + text[at + random.choice([0, 0, 1, 1, 4, 20]) :]
    return text


def check(analyze, content, **flags):
    with suppress(AvailmonError):
        result = analyze(content, timezone="Europe/Madrid", **flags)
        start, end = result.span
        for figures in result.everything()[1].values():
            known = figures.available_seconds + figures.unavailable_seconds
            assert known + figures.unknown_seconds == end - start


@settings(max_examples=EXAMPLES)
@given(damaged([PING]), st.sampled_from(PingsAs), st.sampled_from([None, "1767225600"]))
def test_damaged_ping_logs(analyze, text, pings_as, start):
    check(analyze, text, pings_as=pings_as, start=start)


@settings(max_examples=2 * EXAMPLES)
@given(damaged(TABLES), st.sampled_from([None, "2026-01-01"]), st.sampled_from([[], ["*=down"]]))
def test_damaged_tables_and_logs(analyze, text, start, statuses):
    check(analyze, text, start=start, statuses=statuses)


@settings(max_examples=EXAMPLES)
@given(damaged(TABLES), st.sampled_from(list(IMPORTERS)))
def test_any_file_with_any_importer(analyze, text, importer):
    check(analyze, text, input_format=importer)


@settings(max_examples=EXAMPLES // 5)
@given(st.integers(0, 5000), st.binary(max_size=8))
def test_damaged_workbooks(analyze, at, piece):
    book = workbook(Log=[["start", "end"], [46023.5, 46023.6]])
    check(analyze, book[:at] + piece + book[at + 4 :])


@settings(max_examples=EXAMPLES)
@given(st.sampled_from([b"", b"\x1f\x8b", b"\xff\xfe", b"time,up\n", b"{"]), st.binary())
def test_any_bytes(analyze, beginning, rest):
    check(analyze, beginning + rest)
