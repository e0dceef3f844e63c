"""Parse a date and time written in any of the common formats."""

import re
import unicodedata
from datetime import datetime, timedelta, timezone
from typing import ClassVar, NamedTuple

from dateutil import parser

from monitor.inputs.files.values import normalized, quoted

_YEAR_LAST = re.compile(r"(?<![\d:./-])(\d\d?)([./-]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?![\d:])\.?")
_YEAR_FIRST = re.compile(r"(?<!\d)(\d{4}) ?[./年년-] ?(\d\d?) ?[./月월-] ?(\d\d?)(?!\d)[.日일]?")
_TIME_OF_DAY = re.compile(
    r"(?P<before>am|pm)? ?(?P<hour>\d\d?)[:.h](?P<minute>\d\d)"
    r"(?:[:.](?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)? ?(?P<after>am|pm)?"
)
_OFFSET = re.compile(
    r"(?:(?<=:\d\d)|(?<=[.,]\d)|(?<=\d{3})|(?<=[ap]m)) ?(?:utc|gmt)? ?"
    r"([+-])(\d\d?)(?::?(\d\d))?(?: \(.*\)| [a-z]{3,5})?$"
)
_ZONE_NAME = re.compile(r"(?<=[\d ])\(?(z|utc|gmt|[a-z]{1,4}t|msk|me[s]?z)\)?(?=(?: \d{4})?$)")
_NOT_ZONES = frozenset({"oct", "okt", "ott", "out", "set", "sept", "mrt", "sat", "aout"})
_LEAP_SECOND = re.compile(r"(?<=\d\d:\d\d:)60")
_AM_PM_SPELLINGS = {"a.m.": "am", "p.m.": "pm", "a. m.": "am", "p. m.": "pm"} | {
    "上午": "am",
    "午前": "am",
    "오전": "am",
    "下午": "pm",
    "午後": "pm",
    "오후": "pm",
}
_AM_PM = re.compile("|".join(map(re.escape, _AM_PM_SPELLINGS)))
# These differ in year, month and day. Parsing with both shows whether the text lacks one of them.
_DEFAULTS = (datetime.fromisoformat("2000-01-01"), datetime.fromisoformat("2004-03-02"))


class _WesternMonths(parser.parserinfo):
    """English, German, French, Spanish, Italian, Portuguese and Dutch, without accents."""

    JUMP: ClassVar = [*parser.parserinfo.JUMP, "de", "um", "uhr"]  # type: ignore[misc]
    MONTHS: ClassVar = [  # type: ignore[misc]
        tuple(names.split())  # type: ignore[misc]
        for names in (
            "jan january januar janv janvier ene enero gen gennaio janeiro januari",
            "feb february februar fevr fevrier febrero febbraio fev fevereiro februari",
            "mar march marz mrz mars marzo marco mrt maart",
            "apr april avr avril abr abril aprile",
            "may mai mayo mag maggio maio mei",
            "jun june juni juin junio giu giugno junho",
            "jul july juli juil juillet julio lug luglio julho",
            "aug august aout ago agosto augustus",
            "sep sept september septembre septiembre set settembre setembro",
            "oct october okt oktober octobre octubre ott ottobre out outubro",
            "nov november novembre noviembre novembro",
            "dec december dez dezember decembre dic diciembre dicembre dezembro",
        )
    ]


_MONTHS = _WesternMonths()
_MONTH_NAME_PARSER = parser.parser(_MONTHS)


NO_DATE, NO_YEAR = "date", "year"
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?"
_WITHOUT_DATE = re.compile(_CLOCK)
_WITHOUT_YEAR = re.compile(
    rf"(?:[^\W\d]+[.,]? )?(?:[^\W\d]{{3,}}\.? +\d\d?|\d\d?\.? [^\W\d]{{3,}}\.?),? +{_CLOCK}"
    r"(?: [a-z]{3,4})?"
)
_FIRST_WORD = re.compile(r"[a-z-]+[.,]* ")


def missing_part(text: str) -> str | None:
    """Return NO_DATE for a time such as 23:00:00, and NO_YEAR for Jan 31 23:00:00."""
    text = normalized(text[:100])
    if _WITHOUT_DATE.fullmatch(text):
        return NO_DATE
    return NO_YEAR if _WITHOUT_YEAR.fullmatch(text) else None


class YearLast(NamedTuple):
    """A date such as 01/02/2026, before it is known which number is the day."""

    first: int
    separator: str
    second: int
    year: str


def year_last(text: str) -> YearLast | None:
    match = _YEAR_LAST.search(normalized(text))
    return match and YearLast(int(match[1]), match[2], int(match[3]), match[4])


def parse_date(written: str, day_first: bool) -> tuple[datetime, str | None]:
    """Return the time and the abbreviation of its zone, or raise ValueError.

    If the text has a UTC offset, the time includes it and the abbreviation is None.
    """
    text = _AM_PM.sub(lambda match: _AM_PM_SPELLINGS[match[0]], normalized(written[:100]))
    text = " ".join(_LEAP_SECOND.sub("59", text).split())
    try:
        text, offset, name = _split_zone(text)
        moment = _parse_numeric(text, day_first) or _parse_with_month_name(text)
    except (ValueError, ArithmeticError):
        raise ValueError(
            f"{quoted(written)} is not a date and time; write it as 2026-01-31 23:00:00"
        ) from None
    return moment.replace(tzinfo=offset), name


def _split_zone(text: str) -> tuple[str, timezone | None, str | None]:
    # dateutil would read GMT+1 as UTC-1, and would look up zone names in this machine's zone.
    if ":" in text and (match := _OFFSET.search(text)):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return text[: match.start()], timezone(-offset if match[1] == "-" else offset), None
    if (match := _ZONE_NAME.search(text)) and match[1] not in _NOT_ZONES:
        text = (text[: match.start()] + text[match.end() :]).strip()
        if match[1] in ("z", "utc", "gmt"):
            return text, timezone(timedelta(0)), None
        return text, None, match[1].upper()
    return text, None, None


def _parse_numeric(text: str, day_first: bool) -> datetime | None:
    if match := _YEAR_FIRST.search(text):
        year, month, day = map(int, match.groups())
    elif match := _YEAR_LAST.search(text):
        day, month, year = int(match[1]), int(match[3]), int(match[4])
        if not day_first:
            day, month = month, day
        if year < 100:
            year += 2000 if year < 70 else 1900
    else:
        return None
    date = datetime(year, month, day)  # noqa: DTZ001 (the caller knows the zone)
    rest = (
        text[: match.start()].lstrip("abcdefghijklmnopqrstuvwxyz.,") + text[match.end() :]
    ).strip(" ,t_-")
    if not rest:
        return date
    time = _TIME_OF_DAY.fullmatch(rest.removesuffix("uhr").strip())
    if time is None:
        raise ValueError(rest)
    hour = int(time["hour"])
    if am_pm := time["before"] or time["after"]:
        hour = hour % 12 + (12 if am_pm == "pm" else 0) if hour <= 12 else hour
    minute, second = int(time["minute"]), int(time["second"] or 0)
    if (hour, minute, second) == (24, 0, 0):
        return date + timedelta(days=1)
    microsecond = int((time["fraction"] or "").ljust(6, "0")[:6])
    return date.replace(hour=hour, minute=minute, second=second, microsecond=microsecond)


def _parse_with_month_name(text: str) -> datetime:
    text = "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))
    # Apache's logs join the date to the time with a colon.
    text = re.sub(r"(?<=/\d{4}):", " ", text)
    # A word before the name of the month is the weekday. In Spanish, `mar` can be either.
    if (first_word := _FIRST_WORD.match(text)) and any(
        map(_MONTHS.month, re.findall("[a-z]+", text[first_word.end() :]))
    ):
        text = text[first_word.end() :]
    if not re.search("[a-z]{3}", text):
        raise ValueError(text)
    first, second = (
        _MONTH_NAME_PARSER.parse(text, default, tzinfos=_reject_zone) for default in _DEFAULTS
    )
    if first != second:
        raise ValueError(text)
    return first


def _reject_zone(name: str | None, offset: int | None) -> None:
    if name is not None or offset is not None:
        raise ValueError(name)
