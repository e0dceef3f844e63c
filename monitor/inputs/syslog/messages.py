"""Parse the header of a syslog message: RFC 5424, RFC 3164, and Cisco's forms of the latter."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_CLOCK = r"(?P<hour>\d\d):(?P<minute>\d\d):(?P<second>\d\d)(?P<fraction>\.\d{1,9})?"
_RFC_3339 = re.compile(
    rf"(?P<year>\d{{4}})-(?P<month>\d\d)-(?P<day>\d\d)T{_CLOCK}(?P<zone>Z|[-+]\d\d:?\d\d)?",
    re.ASCII,
)
# Cisco may add a mark, a year in one of two places, and the name of a zone.
_TRADITIONAL = re.compile(
    rf"(?P<mark>(?<![^ :])[*.])?(?:(?P<year>20\d\d) )?(?P<month>{'|'.join(_MONTHS)}) {{1,2}}"
    rf"(?P<day>\d\d?) (?:(?P<late_year>\d{{4}}) )?{_CLOCK}(?: (?P<zone>[A-Z]{{1,7}})(?= ?:))?",
    re.ASCII,
)
_PRIORITY = re.compile(r"(?:<[0-9]{1,3}>)?")
_RFC_5424 = re.compile(
    r"1 (?P<timestamp>\S++) (?P<hostname>\S++) (?P<program>\S++) \S++ (?P<id>\S++) "
    r'(?P<data>-|(?:\[(?:[^]"]|"(?:[^"\\]|\\.)*+")*+\])++)(?: \ufeff?(?P<text>.*))?',
    re.DOTALL,
)
# Cisco: `%FACILITY-SEVERITY-MNEMONIC:`. Junos: `program[pid]: TAG:`.
_TAG = re.compile(r"(?:%([A-Z0-9_-]{1,60})-[0-7]-|(?<=\]: ))([A-Z][A-Z0-9_]{1,60}) ?: *")
_HOSTNAME_AFTER = re.compile(r" ([^\s%[]*[^\s%[:]) ")
_HOSTNAME_BEFORE = re.compile(r"(?:[0-9]++: ){0,2}+([^\s%/:]+):? ")
# The timestamp and the tag are near the start. Later text may quote another message.
_HEADER_CHARACTERS = 400


class Timestamp(NamedTuple):
    year: int | None
    month: int
    day: int
    hour: int
    minute: int
    second: int
    # None if the timestamp has only whole seconds.
    fraction: float | None
    # None if the timestamp has no zone, or only an ambiguous name such as CST.
    zone: tzinfo | None
    # False if the sender says that its clock is not synchronised.
    is_synchronised: bool

    def nearest(self, time: float, default_zone: tzinfo | None) -> float | None:
        """Return the timestamp in epoch seconds, or None if its zone is unknown or it is invalid.

        A missing year, and an hour that a clock change repeats, are chosen nearest to `time`.
        """
        zone = self.zone or default_zone
        if zone is None:
            return None
        return min(self._readings(time, zone), key=lambda each: abs(each - time), default=None)

    def _readings(self, time: float, zone: tzinfo) -> Iterator[float]:
        this_year = datetime.fromtimestamp(time, UTC).year
        for year in (this_year - 1, this_year, this_year + 1) if self.year is None else [self.year]:
            for fold in (0, 1):
                with suppress(ValueError, OverflowError):
                    day = datetime(year, self.month, self.day, tzinfo=zone, fold=fold)
                    local = day.replace(hour=self.hour, minute=self.minute, second=self.second)
                    yield local.timestamp() + (self.fraction or 0)


class Message(NamedTuple):
    timestamp: Timestamp | None
    # Empty if the header has none.
    hostname: str
    # The kind of message, without its severity: `LINEPROTO-UPDOWN` or `SNMP_TRAP_LINK_UP`.
    tag: str
    # The text after the tag.
    text: str
    # All of the message after its priority.
    line: str


def parse_message(line: str) -> Message:
    """Parse any text. As RFC 3164 (4.3) asks, a message without a valid header is still read."""
    line = line[_PRIORITY.match(line).end() :].strip("\0\r\n ")  # type: ignore[union-attr]
    if header := _RFC_5424.fullmatch(line):
        return _structured_message(header)
    tag = _TAG.search(line, 0, _HEADER_CHARACTERS)
    header_end = tag.start() if tag else _HEADER_CHARACTERS
    # A relay puts its own timestamp before the device's. The first one is used.
    found = (pattern.search(line, 0, header_end) for pattern in (_RFC_3339, _TRADITIONAL))
    time = min(filter(None, found), key=re.Match.start, default=None)
    hostname = _HOSTNAME_BEFORE.match(line, 0, time.start() if time else header_end)
    if time and not hostname:
        hostname = _HOSTNAME_AFTER.match(line, time.end())
    return Message(
        _timestamp(time, True),
        hostname[1] if hostname else "",
        _tag_name(tag),
        line[tag.end() :] if tag else line,
        line,
    )


def _structured_message(header: re.Match[str]) -> Message:
    text = header["text"] or ""
    # Junos puts its tag in MSGID. A relay leaves the tag in the text.
    tag_name = header["id"] if re.fullmatch("[A-Z0-9]+_[A-Z0-9_]+", header["id"]) else ""
    if not tag_name:
        prefixed = f"]: {text}"
        if tag := _TAG.search(prefixed, 0, _HEADER_CHARACTERS):
            tag_name, text = _tag_name(tag), prefixed[tag.end() :]
    # RFC 5424, 7.1.
    is_synchronised = not re.search('(?:isSynced|tzKnown)="0"', header["data"])
    return Message(
        _timestamp(_RFC_3339.fullmatch(header["timestamp"]), is_synchronised),
        "" if header["hostname"] == "-" else header["hostname"],
        tag_name,
        text,
        header.string,
    )


def _tag_name(tag: re.Match[str] | None) -> str:
    return "-".join(filter(None, tag.groups())) if tag else ""


def _timestamp(match: re.Match[str] | None, is_synchronised: bool) -> Timestamp | None:
    if not match:
        return None
    parts = match.groupdict()
    year, month = parts["year"] or parts.get("late_year"), parts["month"]
    return Timestamp(
        year=int(year) if year else None,
        month=_MONTHS.index(month) + 1 if month in _MONTHS else int(month),
        day=int(parts["day"]),
        hour=int(parts["hour"]),
        minute=int(parts["minute"]),
        second=int(parts["second"]),
        fraction=float(parts["fraction"]) if parts["fraction"] else None,
        zone=_zone(parts["zone"] or ""),
        # Cisco writes `*` if its clock was never set, and `.` if NTP has lost its server.
        is_synchronised=is_synchronised and not parts.get("mark"),
    )


def _zone(text: str) -> tzinfo | None:
    if text in ("Z", "UTC", "GMT"):
        return UTC
    if text.startswith(("+", "-")):
        offset = timedelta(hours=int(text[1:3]), minutes=int(text[-2:]))
        with suppress(ValueError):
            return timezone(-offset if text[0] == "-" else offset)
    return None
