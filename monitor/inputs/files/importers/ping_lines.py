"""Parse single lines of output from ping (iputils, BSD, macOS, BusyBox) and fping.

iputils translates its words, but not `PING`, `icmp_seq` or `ttl`. So the patterns rely on those,
and on the positions of the numbers.
"""

import re
from typing import NamedTuple, TypeAlias

from monitor.inputs.files.attempts import NO_TIME
from monitor.inputs.files.column_names import is_timelike


class Header(NamedTuple):
    host: str
    first_sequence: int


class PingLine(NamedTuple):
    """A line about one ping. Only fping prints the `host` that the ping was sent to.

    `rtt_ms` is None unless this is a good reply, and NO_TIME if the reply shows no time.
    `at_next_send` marks the line that `ping -O` prints as it sends the next ping.
    """

    timestamp: str
    sequence: int
    rtt_ms: float | None = None
    host: str | None = None
    replier: str | None = None
    at_next_send: bool = False
    failure_reason: str = ""


class RoundTrips(NamedTuple):
    """The minimum, mean and maximum of a run. Its standard deviation is not jitter."""

    min_ms: float
    mean_ms: float
    max_ms: float


class Totals(NamedTuple):
    sent: int
    received: int
    seconds: float | None = None
    host: str | None = None
    timestamp: str = ""
    round_trips: RoundTrips | None = None


class OtherOutput(NamedTuple):
    """A known line of output that has no information about a ping's result."""


Line: TypeAlias = Header | PingLine | Totals | RoundTrips | OtherOutput

_SEQUENCE = r"(?:icmp_[sr]eq|seq)[= ](?P<sequence>[0-9]{1,9})(?![0-9])"
_NUMBER = r"[0-9]{1,9}(?:[.,][0-9]{1,9})?"
_RTT = rf"(?P<rtt>{_NUMBER})"
_WORD = r"[^\W\d]+"
_REPLY = re.compile(
    rf"(?<![0-9])[0-9]{{1,5}} (?:bytes from|{_WORD} {_WORD}) "
    rf"(?P<replier>[\d.]++(?=:\s)|\S+?)(?: ?\(\S+\))?\s?[:,] {_SEQUENCE}"
    rf"(?: ident=\d+)? (?:ttl|hlim)=\d+(?: (?:time|{_WORD})[=<]{_RTT}\s?(?:ms|{_WORD}))?"
    r"(?P<rest>.*)"
)
_NO_REPLY = re.compile(
    rf"(?:Request timeout for|(?P<pending>no answer yet for|(?:\b{_WORD} ){{4}}(?=icmp_seq=\d+$)))"
    rf" ?{_SEQUENCE}"
)
_ICMP_ERROR = re.compile(
    rf"(?:(?<![0-9])[0-9]{{1,5}} bytes from|\b{_WORD}) \S+(?: \(\S+\):?)? "
    rf"{_SEQUENCE} (?!ttl|hlim)(?P<error>\w.*)"
)
_FPING = re.compile(
    r"(?<!\S)(?P<host>\S+) +: \[(?P<sequence>[0-9]{1,9})\], "
    rf"(?:timed out|\d+ bytes, {_RTT} ms)"
)
_HEADER = re.compile(
    r"\bPING (?P<host>[^\s(]+) ?\(.*(?:bytes|\d\(\d+\) )|\bPING6\(.*--> (?P<host6>\S+)"
)
_TOTALS = re.compile(
    r"(?<![0-9])(?P<sent>[0-9]{1,9}) [^\W\d]+ [^\W\d]+, (?P<received>[0-9]{1,9}) "
    r"(?:packets received|received|[^\W\d]+(?=,.*%))(?:.*, [^\W\d]+ (?P<ms>[0-9]{1,12})\s?ms)?"
)
_FPING_TOTALS = re.compile(
    r"(?<!\S)(?P<host>\S+) +: xmt/rcv/%(?:loss|return) = "
    r"(?P<sent>[0-9]{1,9})/(?P<received>[0-9]{1,9})/"
)
_ROUND_TRIPS = re.compile(rf"m[ií]n/\S+ = ({_NUMBER})/({_NUMBER})/({_NUMBER})")
_OTHER_OUTPUT = re.compile(
    r"^\W*$|^```|^[#$] |--- .* ---$|(?:rtt|round-trip) m[ií]n/|PATTERN: |\bf?ping6?: |"
    r"Warning: |WARNING: |bytes from \S+(?: \S+)?: [A-Z]|^Vr HL TOS|^ ?4 +5 +[0-9a-f]{2} |"
    r"ICMP .* from |: duplicate for \[|\d/\d+ packets, |^pipe \d|wrong data byte|^#\d+\t|"
    r"^\[\d\d:\d\d:\d\d\]$"
)
_BAD_CHECKSUM = re.compile("CHECKSUM|SUMME|SOMME|SUMA|SOMA")
_NOT_A_DATE = re.compile(r"\d\.\d+\.\d+\.\d|=|::|ping")
_MAX_LINE_LENGTH = 500
DECORATION = "[]=*#-:| \t\r\n"


def parse_line(line: str) -> Line | None:
    """Return the line's content, or None if it is not output of ping or fping."""
    line = line[:_MAX_LINE_LENGTH].rstrip()
    if match := _REPLY.search(line):
        # A truncated reply line still shows that the ping was answered.
        rtt: float | None = _number(match["rtt"]) if match["rtt"] else NO_TIME
        if match["rest"] and _BAD_CHECKSUM.search(match["rest"]):
            rtt = None
        return PingLine(
            _timestamp(line, match), int(match["sequence"]), rtt, replier=match["replier"]
        )
    if match := _NO_REPLY.search(line):
        at_next_send = bool(match["pending"])
        return PingLine(_timestamp(line, match), int(match["sequence"]), at_next_send=at_next_send)
    if match := _FPING.search(line):
        rtt = _number(match["rtt"]) if match["rtt"] else None
        return PingLine(_timestamp(line, match), int(match["sequence"]), rtt, match["host"])
    if match := _ICMP_ERROR.search(line):
        return PingLine(
            _timestamp(line, match), int(match["sequence"]), failure_reason=match["error"]
        )
    if match := _HEADER.search(line):
        # iputils counts from 1. The others count from 0, and put a colon after the address.
        return Header(
            match["host"] or match["host6"], 0 if match["host6"] or "): " in match[0] else 1
        )
    if match := _TOTALS.search(line):
        seconds = int(match["ms"]) / 1000 if match["ms"] else None
        return Totals(
            int(match["sent"]), int(match["received"]), seconds, None, _timestamp(line, match)
        )
    if match := _FPING_TOTALS.search(line):
        sent, received = int(match["sent"]), int(match["received"])
        return Totals(sent, received, host=match["host"], round_trips=_round_trips(line))
    return (_round_trips(line) or OtherOutput()) if _OTHER_OUTPUT.search(line) else None


def date_line(line: str) -> str:
    """Return the timestamp if the line has nothing else, as the output of `date` does."""
    text = line.strip(DECORATION) if len(line) < 70 else ""
    return text if is_timelike(text.lower()) and not _NOT_A_DATE.search(text) else ""


def _timestamp(line: str, match: re.Match[str]) -> str:
    return line[: match.start()].strip("[]:|- \t")


def _round_trips(line: str) -> RoundTrips | None:
    match = _ROUND_TRIPS.search(line)
    return RoundTrips(*map(_number, match.groups())) if match else None


def _number(text: str) -> float:
    return float(text.replace(",", "."))
