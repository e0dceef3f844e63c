"""Syslog headers, framing and patterns."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.inputs.syslog.framing import MAX_MESSAGE_BYTES, Framer
from monitor.inputs.syslog.messages import parse_message
from monitor.inputs.syslog.patterns import PATTERNS, compile_user_pattern, recognise

MADRID = ZoneInfo("Europe/Madrid")
DOWN = "%LINK-3-UPDOWN: Interface Gi0/1, changed state to down"


def epoch(text):
    return datetime.fromisoformat(text).timestamp()


# Each header, with its host name, its seconds after 09:00 UTC, and whether its clock is trusted.
HEADERS = [
    ("<187>Mar  1 10:00:05 mad1 ", "mad1", 5, True),
    ("Mar  1 10:00:05 192.0.2.1 77: *Jan  1 00:00:00: ", "192.0.2.1", 5, True),
    ("<187>77: Mar  1 10:00:05.250: ", "", 5.25, True),
    ("<187>77: *Mar  1 10:00:05.250: ", "", 5.25, False),
    ("<187>77: mad1: 000123: .Mar  1 2026 09:00:05 UTC: ", "mad1", 5, False),
    ("<187>77: mad1: Mar 01 10:00:05 CET: ", "mad1", 5, True),
    ("<187>77: mad1 RP/0/RP0/CPU0:Mar  1 09:00:05.5 UTC: ifmgr[20]: ", "mad1", 5.5, True),
    ("<187>77: RP/0/RP0/CPU0:2026 Mar  1 10:00:05.5 : ifmgr[20]: ", "", 5.5, True),
    ("<187>mad1: 2026 Mar  1 09:00:05 GMT: ", "mad1", 5, True),
    ("<187>: 2026 Mar  1 09:00:05 UTC: ", "", 5, True),
    ("2026-03-01T04:00:05.5-05:00 mad1 ", "mad1", 5.5, True),
    ("<187>1 2026-03-01T09:00:05Z mad1 ios - - - \ufeff", "mad1", 5, True),
    ('<187>1 2026-03-01T14:30:05+05:30 mad1 - - - [a b="\\"] c"][d] ', "mad1", 5, True),
    ('<187>1 2026-03-01T09:00:05Z - - - - [timeQuality isSynced="0"] ', "", 5, False),
    ("<187>1 - mad1 - - - - ", "mad1", None, None),
    ("<187>77: 3w2d: ", "3w2d", None, None),
    ("<187>", "", None, None),
]


@pytest.mark.parametrize(("header", "hostname", "seconds", "is_synchronised"), HEADERS)
def test_headers(header, hostname, seconds, is_synchronised):
    message, start = parse_message(header + DOWN + "\n"), epoch("2026-03-01T09:00:00Z")
    assert (message.hostname, recognise(message).subject) == (hostname, {"interface": "Gi0/1"})
    if seconds is None:
        assert message.timestamp is None
    else:
        assert message.timestamp.nearest(start, MADRID) == start + seconds
        assert message.timestamp.is_synchronised == is_synchronised


@pytest.mark.parametrize(
    ("written", "received", "expected"),
    [
        ("Dec 31 23:59:59", "2027-01-01T00:00:01+01:00", "2026-12-31T23:59:59+01:00"),
        ("Jan  1 00:00:01", "2026-12-31T23:59:59+01:00", "2027-01-01T00:00:01+01:00"),
        ("Oct 25 02:30:00", "2026-10-25T02:31:00+02:00", "2026-10-25T02:30:00+02:00"),
        ("Oct 25 02:30:00", "2026-10-25T02:31:00+01:00", "2026-10-25T02:30:00+01:00"),
        ("Feb 30 00:00:00", "2026-03-01T00:00:00Z", None),
    ],
)
def test_a_missing_year_and_a_repeated_hour(written, received, expected):
    timestamp = parse_message(f"{written} mad1 text").timestamp
    assert timestamp.nearest(epoch(received), MADRID) == (expected and epoch(expected))
    assert timestamp.nearest(epoch(received), None) is None


JUNOS = "<28>Mar  1 10:00:05 mad1 daemon[17]: "
LINK = "ifIndex 7, ifAdminStatus up(1), ifOperStatus down(2), ifName ge-0/0/1"
SESSION = "local discriminator: 9, new state: x, interface: ae0.0, peer addr: 192.0.2.2"
PROTOCOL = "Line protocol on Interface Gi0/1, changed state to"
NEIGHBOUR = "to neighbor 192.0.2.2 on interface Eth1/1"
LINES = {
    f"%LINEPROTO-5-UPDOWN: {PROTOCOL} up": "ifOperStatus up Gi0/1",
    f"%PKT_INFRA-LINEPROTO-5-UPDOWN : {PROTOCOL} Down ": "ifOperStatus down Gi0/1",
    DOWN: "ifOperStatus down Gi0/1",
    "%LINK-5-CHANGED: Interface Gi0/1, changed state to administratively down": (
        "ifOperStatus down Gi0/1"
    ),
    "%ETHPORT-5-IF_UP: Interface Ethernet1/1 is up in Layer3": "ifOperStatus up Ethernet1/1",
    "%ETHPORT-5-IF_DOWN_LINK_FAILURE: Interface Ethernet1/1 is down (Link failure)": (
        "ifOperStatus down Ethernet1/1"
    ),
    "%BFDFSM-6-BFD_SESS_UP: BFD-SYSLOG: BFD session ld:9 handle:1 is going UP": "BFD up 9",
    "%BFDFSM-6-BFD_SESS_DOWN: BFD-SYSLOG: BFD session ld:9 handle:1,is going Down": "BFD down 9",
    f"%L2-BFD-6-SESSION_STATE_UP : BFD session {NEIGHBOUR} is up": "BFD up 192.0.2.2 Eth1/1",
    f"%BFD-5-SESSION_STATE_DOWN: BFD session 9 {NEIGHBOUR} has gone down.": (
        "BFD down 9 192.0.2.2 Eth1/1"
    ),
    "%E_CFM-3-REMOTE_MEP_DOWN: Remote MEP mpid 2 evc e vlan 5 MA name gold in domain d changed": (
        "CFM down 2 gold"
    ),
    "%E_CFM-6-REMOTE_MEP_UP: Continuity Check message is received from a remote MEP with mpid 2 "
    "evc e vlan 5 MA name gold domain d interface status Up": "CFM up 2 gold",
    f"{JUNOS}SNMP_TRAP_LINK_DOWN: {LINK}": "ifOperStatus down ge-0/0/1",
    f'<28>1 - mad1 mib2d 17 SNMP_TRAP_LINK_UP [junos a="b"] {LINK}': "ifOperStatus up ge-0/0/1",
    f"<28>1 - mad1 mib2d 17 - - SNMP_TRAP_LINK_UP: {LINK}": "ifOperStatus up ge-0/0/1",
    f"{JUNOS}%DAEMON-5-BFDD_TRAP_SHOP_STATE_UP: {SESSION}": "BFD up 9 ae0.0 192.0.2.2",
    f"{JUNOS}BFDD_TRAP_MHOP_STATE_DOWN: local discriminator: 9, new state: down, peer addr: ::2": (
        "BFD down 9 ::2"
    ),
    f"{JUNOS}CFMD_CCM_DEFECT_RMEP: CFM defect: Remote CCM timeout detected by MEP on Level: 5 "
    "MD: d MA: gold Interface: ge-0/0/1": "CFM down gold",
}


def test_each_built_in_pattern():
    changes = {line: recognise(parse_message(line)) for line in LINES}
    assert {
        line: " ".join([pattern.signal, "up" if pattern.up else "down", *subject.values()])
        for line, (pattern, subject) in changes.items()
    } == LINES
    assert {change.pattern for change in changes.values()} == set(PATTERNS)


@pytest.mark.parametrize(
    "line",
    [
        "%LINK-3-UPDOWN: Interface Gi0/1, changed state to up",
        "%LINK-3-UPDOWN: Interface Gi0/1, changed state to do",
        f"%PARSER-5-CFGLOG_LOGGEDCMD: User:a logged command:description {DOWN}",
        f"{JUNOS}UI_CMDLINE_READ_LINE: User 'a', command 'x[1]: SNMP_TRAP_LINK_DOWN: {LINK}'",
    ],
)
def test_other_lines_and_quoted_lines_are_no_change(line):
    assert recognise(parse_message(line)) is None


@pytest.mark.parametrize(
    ("pattern", "line", "matches"),
    [
        ("port Gi0/1 * down", "a: port  Gi0/1: is down.", True),
        ("Gi0/1*down", "Gi0/12 down", False),
        ("Gi0/1*down", "Gi0/1.100 down", False),
        ("Gi0/1*down", "Gi0/12 and Gi0/1 down", True),
        ("Gi0/1*down", "Gi0/1 shutdown", False),
        ("0/1", "1/0/1", False),
        ("sshd[1] (a+)", "sshd[1] (a+)", True),
        # With backtracking, this would not end.
        pytest.param("a*" * 90 + "b", "a " * 4000, False, id="many stars"),
    ],
)
def test_user_patterns(pattern, line, matches):
    assert bool(compile_user_pattern(pattern)(line)) == matches


_PIECES = [*LINES, *(header for header, *_ in HEADERS), "9999-99-99T99:99:99+99:99 ", "0000"]
_FRAGMENTS = st.builds(
    lambda text, start, end: text[start:end],
    st.sampled_from(_PIECES),
    st.just(0) | st.integers(0, 40),
    st.none() | st.integers(0, 90),
)


@settings(max_examples=300)
@given(st.lists(_FRAGMENTS | st.text(max_size=3), max_size=5).map("".join))
def test_any_text_is_parsed_without_an_exception(line):
    message = parse_message(line)
    recognise(message)
    time = message.timestamp and message.timestamp.nearest(1.8e9, MADRID)
    assert time is None or isinstance(time, float)
    assert message.line in line


_SIZES = st.sampled_from([0, 1, 50, MAX_MESSAGE_BYTES - 3, MAX_MESSAGE_BYTES - 2, 30_000])


@settings(max_examples=30)
@given(
    st.lists(st.tuples(_SIZES, st.sampled_from([None, b"\n", b"\0"])), max_size=6),
    st.sampled_from([13, 101, 2048, 10**6]),
)
def test_both_framings_in_pieces_of_any_size(frames, piece):
    stream, expected = b"", []
    for size, end in frames:
        message = b"<1>" + (b"x" if end else b"\n") * size
        stream += message + end if end else b"%d %b" % (len(message), message)
        expected.append(message if len(message) <= MAX_MESSAGE_BYTES else None)
    stream += b"<1>incomplete"
    framer, starts = Framer(), range(0, len(stream), piece)
    assert [each for at in starts for each in framer.feed(stream[at : at + piece])] == expected


def test_a_length_that_arrives_byte_by_byte():
    framer, stream = Framer(), b"12 <1>a\nbcdefgh<2>b\r\n"
    found = [each for byte in stream for each in framer.feed(bytes([byte]))]
    assert found == [b"<1>a\nbcdefgh", b"<2>b"]


@given(st.lists(st.binary(max_size=9) | st.sampled_from([b"9 <", b"99999 <", b"x" * 5000])))
def test_any_stream_uses_bounded_memory(pieces):
    framer = Framer()
    for piece in pieces:
        framer.feed(piece)
        assert len(framer._pending) <= MAX_MESSAGE_BYTES + 10
