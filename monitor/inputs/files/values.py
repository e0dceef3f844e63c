"""Parse numbers and booleans as people and spreadsheets write them.

The parsers raise ValueError with a message for the user.
"""

import math
import re
import shlex
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

_TRUE = (
    "true t yes y 1 1.0 1,0 on wahr ja vrai oui verdadero verdadeiro sí si sim vero waar истина да"
)
_FALSE = "false f no n 0 0.0 0,0 off falsch nein faux non falso não onwaar nee ложь нет"
_UP = (
    "up ok alive online available reachable success successful succeeded pass passed good "
    "connected reply erreichbar verbunden erfolg erfolgreich disponible succès éxito conectado"
)
_DOWN = (
    "down ko nok dead offline unavailable unreachable fail failed failure lost timeout bad "
    "disconnected lowerlayerdown getrennt ausfall fehlgeschlagen indisponible échec fallo caído"
)
# These say that nothing was measured.
_UNKNOWN = frozenset({"unknown", "paused", "maintenance", "no data", "nodata", "unbekannt"})
# The ways in which programs say that the other end did not answer.
FAILURE_PHRASE = re.compile(
    r"time[d ]?[ _-]?out|unreachable|not (reachable|responding|available|connected)|refused"
    r"|no[ _](reply|response|answer|route)|ttl ?expired|time (to live )?exceeded|unavailable"
    r"|100% (packet )?loss|\b(link|is) down\b|zeitüberschreitung|nicht erreichbar"
    r"|ttl .*abgelaufen|délai d.attente|impossible de joindre|injoignable|durée de vie"
    r"|espera agotado|inaccesible|ttl (expir|caduc)"
    r"|richiesta scaduta|non raggiungibile|esgotado o tempo|inacessível"
)
# `up(1)` from SNMP, `200 OK` from HTTP, or a reply from Windows' ping.
_DECORATED = re.compile(r"(\w+) ?\(\d\)|2\d\d (ok)|(reply) from .*ttl=\d+")
BOOLEANS = dict.fromkeys(_TRUE.split(), True) | dict.fromkeys(_FALSE.split(), False)
_UP_OR_DOWN = BOOLEANS | dict.fromkeys(_UP.split(), True) | dict.fromkeys(_DOWN.split(), False)
_BLANK = frozenset({"", "-", "--", "\u2013", "\u2014", "n/a", "na", "nan", "null", "none"})
_NO_REPLY = _BLANK | {"*", "timed out", "inf", *_DOWN.split()}

_PLAIN = re.compile(r"[-+]?([0-9]{1,30}\.?[0-9]{0,30}|\.[0-9]{1,30})(e[-+]?[0-9]{1,2})?")
_GROUPED = re.compile(r"([-+]?[1-9][0-9]{0,2}([ ,.'\u2019])[0-9]{3}(?:\2[0-9]{3})*)([.,][0-9]+)?")
_AMBIGUOUS = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])([0-9]{3})")
_DECIMAL = re.compile(r"-?[0-9]+([.,])[0-9]+")
_ACCOUNTING_NEGATIVE = re.compile(r"\([0-9.,]+\)|[0-9.,]+-")
_HOURS_MINUTES_SECONDS = re.compile(r"([0-9]{1,5}):([0-5][0-9]):([0-5][0-9])")
_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}
# The milliseconds in each unit of a round-trip time. `normalized` writes micro as the Greek letter.
TIME_UNITS = {
    unit: milliseconds
    for milliseconds, units in (
        (1000.0, "s sec secs second seconds"),
        (1.0, "ms msec millis milliseconds"),
        (1e-3, "us \u03bcs usec micros microseconds"),
        (1e-6, "ns nsec nanos nanoseconds"),
    )
    for unit in units.split()
}
_TIME_AND_UNIT = re.compile(r"(.*?) ?([a-z\u03bc]*)", re.S)
_WITH_UNIT = re.compile(
    r"([0-9][0-9.,]*) ?(s(?:ec(?:ond)?s?)?|m(?:in(?:ute)?s?)?|h(?:(?:ou)?rs?)?|d(?:ays?)?|w)"
    r"(?![a-z])[ ,]*"
)


def quoted(value: object) -> str:
    """Return the value in quotes for a message, shortened if it is long."""
    text = str(value)
    return repr(text if len(text) <= 40 else text[:40] + "...")


def as_option(option: str, value: str, separator: str = "=") -> str:
    """Return an option for a message, quoted so that it can be pasted into a shell."""
    text = shlex.quote(value)
    # zsh expands a word that starts with "=".
    return option + separator + (f"'{text}'" if text.startswith("=") else text)


def normalized(value: object) -> str:
    text = str(value)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    return text.strip().lower()


def is_valid_unicode(text: str) -> bool:
    """Return False for a lone surrogate. JSON and arguments can hold one, but UTF-8 cannot."""
    return text.isascii() or text.encode(errors="replace").decode() == text


def is_blank(value: object) -> bool:
    return normalized(value) in _BLANK


def boolean(value: object) -> bool:
    """Parse true or false. "up" and "ok" are invalid: in a field like `ses` they are ambiguous."""
    answer = BOOLEANS.get(normalized(value).rstrip("."))
    if answer is None:
        raise ValueError(
            f"{quoted(value)} is neither true nor false; write true/false, yes/no or 1/0"
        )
    return answer


def is_up(value: object) -> bool:
    text = normalized(value).rstrip(".!")
    if match := _DECORATED.fullmatch(text[:200]):
        text = match[match.lastindex or 0]
    answer = _UP_OR_DOWN.get(text)
    if answer is None and FAILURE_PHRASE.search(text[:200]):
        return False
    if answer is None:
        raise ValueError(
            f"{quoted(value)} is neither up nor down; write true/false, yes/no, 1/0 or up/down"
        )
    return answer


def state(value: object) -> bool | None:
    """Parse up or down. Return None for a word that says that the state is not known."""
    return None if normalized(value) in _UNKNOWN else is_up(value)


def is_state_word(text: str) -> bool:
    """Return whether the text says up or down in any column. `true` and 1 depend on the column."""
    try:
        return state(text) is not None and text not in BOOLEANS
    except ValueError:
        return False


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that the cells use, or None if they show none or both."""
    marks = {
        match[1]
        for cell in cells
        if (match := _DECIMAL.fullmatch(cell)) and not _AMBIGUOUS.fullmatch(cell)
    }
    return marks.pop() if len(marks) == 1 else None


def number(value: object, mark: str | None, *, whole: bool = False) -> int | float:
    """Parse a number. The file's decimal `mark` is needed only for cases like 1,234 and 1.234."""
    if isinstance(value, str):
        if value.isdigit() and value.isascii() and len(value) < 30:
            return int(value)
        text = _with_decimal_point(normalized(value), mark, whole)
        if _PLAIN.fullmatch(text):
            exact = Decimal(text)
            return int(exact) if exact == int(exact) else float(text)
    elif type(value) is int or (type(value) is float and math.isfinite(value)):
        return value
    raise ValueError(f"{quoted(value)} is not a number")


def _with_decimal_point(text: str, mark: str | None, whole: bool) -> str:
    if match := _AMBIGUOUS.fullmatch(text):
        if mark is None and (not whole or match[2] == "000"):
            raise ValueError(
                f"in {quoted(text)} the separator could mark thousands or decimals; "
                "save the file without thousands separators"
            )
        return text.replace(match[1], "." if match[1] == mark else "")
    if match := _GROUPED.fullmatch(text):
        text = match[1].replace(match[2], "") + (match[3] or "")
    return text.replace(",", ".")


def ungrouped_number(value: object, unit: str) -> float:
    """Parse a percentage or a round-trip time. A single comma or point is the decimal mark."""
    if not isinstance(value, str):
        return number(value, ".")
    text = normalized(value).removesuffix(unit).strip()
    return number(text, "," if "," in text else ".")


def round_trip(value: object, unit_ms: float = 1) -> float | None:
    """Return the round-trip time in milliseconds, or None if the value means "no reply".

    A number without a unit counts `unit_ms` milliseconds.
    """
    text = normalized(value)
    if text.isascii() and len(text) < 30 and text.replace(".", "", 1).isdigit():
        return float(text) if unit_ms == 1 else round(float(text) * unit_ms, 9)
    if text in _NO_REPLY or _ACCOUNTING_NEGATIVE.fullmatch(text) or FAILURE_PHRASE.search(text):
        return None
    text = text.removeprefix("<")
    if len(text) < 100 and (match := _TIME_AND_UNIT.fullmatch(text)) and match[2] in TIME_UNITS:
        text, unit_ms = match[1], TIME_UNITS[match[2]]
    time = ungrouped_number(text, "")
    return None if time < 0 else round(time * unit_ms, 9)


def time_unit(value: object) -> float:
    """Return the milliseconds in a unit."""
    if (unit := TIME_UNITS.get(normalized(value))) is None:
        raise ValueError("write one of s, ms, us, ns")
    return unit


def items(value: object) -> list[object]:
    """Return the items of a JSON array, or of a cell such as `[21.5, null]` or `21.5 -`."""
    if isinstance(value, list):
        return value
    text = "" if value is None else str(value).strip("[] ")
    # Beside another separator, a comma is the decimal mark.
    separator = r",?[\s;|]+" if re.search(r"[\s;|]", text) else ","
    return [*re.split(separator, text)] if text else []


def duration(value: object, mark: str | None, unit: float = 1) -> int | float:
    """Return the seconds in a value such as `90`, `1.5 min`, `1h 2m` or `0:01:30`.

    A plain number counts `unit` seconds.
    """
    if not isinstance(value, str):
        return number(value, mark) * unit
    text = normalized(value)
    if match := _HOURS_MINUTES_SECONDS.fullmatch(text):
        return int(match[1]) * 3600 + int(match[2]) * 60 + int(match[3])
    if 0 < len(text) < 100 and not _WITH_UNIT.sub("", text):
        parts = _WITH_UNIT.findall(text)
        return sum(number(n, mark, whole=name[0] == "s") * _UNITS[name[0]] for n, name in parts)
    return number(text, mark, whole=unit <= 1) * unit
