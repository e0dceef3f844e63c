"""Recognise the messages that report a change of a link, a BFD session or a CFM endpoint."""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple

from monitor.inputs.syslog.messages import Message

# The signals of the SNMP polls that read the same states, so that both write to one stream.
LINK, BFD, CFM = "ifOperStatus", "BFD", "CFM"


class LinePattern(NamedTuple):
    signal: str
    # A regular expression for the end of the tag. It may follow a facility and a hyphen.
    tag: str
    # A regular expression for the start of the text. Its named groups identify the subject:
    # `interface`, `peer`, `discriminator`, `association` and `mep`. It must match in linear time.
    text: str
    up: bool


class Change(NamedTuple):
    pattern: LinePattern
    subject: Mapping[str, str]


_INTERFACE = r"(?P<interface>[^\s,]++)"
_CHANGED = rf"Interface {_INTERFACE}, changed state to"
_IOS_BFD = r"BFD-SYSLOG: BFD session ld:(?P<discriminator>\d++) handle:\d++,? ?is going"
_NEIGHBOUR = (
    r"BFD session (?:(?P<discriminator>\d++) )?to neighbor (?P<peer>\S++) "
    rf"on interface {_INTERFACE}"
)
_IOS_MEP = r"mpid (?P<mep>\d++) .{0,300}?MA name (?P<association>\S++)"
_JUNOS_LINK = rf"ifIndex \d++, ifAdminStatus \S++ ifOperStatus \S++ ifName {_INTERFACE}"
_JUNOS_BFD = (
    r"local discriminator: (?P<discriminator>\d++), new state: \w++"
    rf"(?:, interface: {_INTERFACE})?(?:, peer addr: (?P<peer>[^\s,]++))?"
)

PATTERNS = (
    # Cisco IOS, IOS XE and IOS XR. ifOperStatus follows the line protocol. So the message that the
    # physical link is up is not used: the line protocol may stay down.
    LinePattern(LINK, "LINEPROTO(-SP)?-UPDOWN", rf"Line protocol on {_CHANGED} up\b", True),
    LinePattern(LINK, "LINEPROTO(-SP)?-UPDOWN", rf"Line protocol on {_CHANGED} down\b", False),
    LinePattern(LINK, "LINK(-SP)?-UPDOWN", rf"{_CHANGED} down\b", False),
    LinePattern(LINK, "LINK(-SP)?-CHANGED", rf"{_CHANGED} administratively down\b", False),
    LinePattern(BFD, "BFDFSM-BFD_SESS_UP", _IOS_BFD, True),
    LinePattern(BFD, "BFDFSM-BFD_SESS_DOWN", _IOS_BFD, False),
    LinePattern(CFM, "E_CFM-REMOTE_MEP_UP", rf"Continuity .{{0,80}}?MEP with {_IOS_MEP}", True),
    LinePattern(CFM, "E_CFM-REMOTE_MEP_DOWN", rf"Remote MEP {_IOS_MEP}", False),
    # Cisco IOS XR and NX-OS.
    LinePattern(BFD, "BFD-SESSION_STATE_UP", _NEIGHBOUR, True),
    LinePattern(BFD, "BFD-SESSION_STATE_DOWN", _NEIGHBOUR, False),
    # Cisco NX-OS.
    LinePattern(LINK, "ETHPORT-IF_UP", rf"Interface {_INTERFACE} ", True),
    LinePattern(LINK, r"ETHPORT-IF_DOWN_\w+", rf"Interface {_INTERFACE} ", False),
    # Junos. No message is known for the end of a CFM defect.
    LinePattern(LINK, "SNMP_TRAP_LINK_UP", _JUNOS_LINK, True),
    LinePattern(LINK, "SNMP_TRAP_LINK_DOWN", _JUNOS_LINK, False),
    LinePattern(BFD, "BFDD_TRAP_[SM]HOP_STATE_UP", _JUNOS_BFD, True),
    LinePattern(BFD, "BFDD_TRAP_[SM]HOP_STATE_DOWN", _JUNOS_BFD, False),
    LinePattern(
        CFM, "CFMD_CCM_DEFECT_RMEP", r"CFM defect: .{0,300}? MA: (?P<association>\S++)", False
    ),
)


def recognise(message: Message) -> Change | None:
    """Return the change that a message reports, if a built-in pattern matches it."""
    for pattern, text in _patterns_for(message.tag):
        if match := text.match(message.text):
            subject = {key: value for key, value in match.groupdict().items() if value}
            return Change(pattern, subject)
    return None


@lru_cache(maxsize=1024)
def _patterns_for(tag: str) -> tuple[tuple[LinePattern, re.Pattern[str]], ...]:
    return tuple(
        (pattern, re.compile(pattern.text, re.IGNORECASE))
        for pattern in PATTERNS
        if re.fullmatch(rf"(?:.*-)?{pattern.tag}", tag)
    )


def compile_user_pattern(pattern: str) -> Callable[[str], object]:
    """Return a function that tests whether a line contains the pattern. `*` is any text.

    The text between the stars must match whole words and whole numbers, so that `Gi0/1` does not
    match `Gi0/12` or `Gi0/1.100`. Each part is searched only once. Unlike a regular expression, no
    pattern can therefore take long.
    """
    parts = (part.split() for part in pattern.split("*"))
    return re.compile("".join(map(_first_occurrence, filter(None, parts))), re.DOTALL).match


def _first_occurrence(words: list[str]) -> str:
    before = r"(?<!\w)" if words[0][0].isalnum() else ""
    if words[0][0].isdigit():
        before += r"(?<!\d[./:])"
    after = r"(?!\w|[./:]\d)" if words[-1][-1].isalnum() else ""
    text = r"\s++".join(map(re.escape, words))
    return f"(?>.*?{before}{text}{after})"
