"""Numbers and truth values as people and spreadsheets spell them. Each raises ValueError."""

import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

_TRUE = (
    "true t yes y 1 1.0 1,0 on wahr ja vrai oui verdadero verdadeiro sí si sim vero waar истина да"
)
_FALSE = "false f no n 0 0.0 0,0 off falsch nein faux non falso não onwaar nee ложь нет"
_UP = "up ok alive online available reachable success pass passed good"
_DOWN = "down ko nok dead offline unavailable unreachable fail failed failure lost timeout bad"
_BOOLEANS = dict.fromkeys(_TRUE.split(), True) | dict.fromkeys(_FALSE.split(), False)
_UP_OR_DOWN = _BOOLEANS | dict.fromkeys(_UP.split(), True) | dict.fromkeys(_DOWN.split(), False)
_BLANK = frozenset({"", "-", "--", "\u2013", "\u2014", "n/a", "na", "nan", "null", "none"})
_NO_REPLY = _BLANK | {"*", "timed out", "inf", *_DOWN.split()}

_PLAIN = re.compile(r"[-+]?([0-9]{1,30}\.?[0-9]{0,30}|\.[0-9]{1,30})(e[-+]?[0-9]{1,2})?")
_GROUPED = re.compile(r"([-+]?[1-9][0-9]{0,2}([ ,.'\u2019])[0-9]{3}(?:\2[0-9]{3})*)([.,][0-9]+)?")
_AMBIGUOUS = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])([0-9]{3})")
_DECIMAL = re.compile(r"-?[0-9]+([.,])[0-9]+")
_ACCOUNTING_NEGATIVE = re.compile(r"\([0-9.,]+\)|[0-9.,]+-")
_HOURS_MINUTES_SECONDS = re.compile(r"([0-9]{1,5}):([0-5][0-9]):([0-5][0-9])")
_UNITS = {"m": 60, "min": 60, "h": 3600, "d": 86400}
_WITH_UNIT = re.compile(rf"([0-9.,]+) ?({'|'.join(_UNITS)})")


def quoted(value: object) -> str:
    text = str(value)
    return repr(text if len(text) <= 40 else text[:40] + "...")


def normalized(value: object) -> str:
    text = str(value)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    return text.strip().lower()


def is_valid_unicode(text: str) -> bool:
    """Half a surrogate pair can be spelled in JSON and on a command line, but not stored."""
    return text.isascii() or text.encode(errors="replace").decode() == text


def is_blank(value: object) -> bool:
    return normalized(value) in _BLANK


def boolean(value: object) -> bool:
    """For fields such as `ses`, where "up" or "ok" could be meant either way."""
    answer = _BOOLEANS.get(normalized(value).rstrip("."))
    if answer is None:
        raise ValueError(
            f"{quoted(value)} is neither true nor false; write true/false, yes/no or 1/0"
        )
    return answer


def is_up(value: object) -> bool:
    answer = _UP_OR_DOWN.get(normalized(value).rstrip("."))
    if answer is None:
        raise ValueError(
            f"{quoted(value)} is neither up nor down; write true/false, yes/no, 1/0 or up/down"
        )
    return answer


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that a file's own numbers give away, if they agree."""
    marks = {
        match[1]
        for cell in cells
        if (match := _DECIMAL.fullmatch(cell)) and not _AMBIGUOUS.fullmatch(cell)
    }
    return marks.pop() if len(marks) == 1 else None


def number(value: object, mark: str | None, *, whole: bool = False) -> int | float:
    """`mark` is the file's decimal mark. It decides only what could be either: 1,234 or 1.234."""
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
                f"in {quoted(text)} the mark may stand for thousands or for decimals; "
                "save the file without thousands separators"
            )
        return text.replace(match[1], "." if match[1] == mark else "")
    if match := _GROUPED.fullmatch(text):
        text = match[1].replace(match[2], "") + (match[3] or "")
    return text.replace(",", ".")


def ungrouped_number(value: object, unit: str) -> float:
    """A percentage or a round trip, in which a lone comma or point is always the decimal mark."""
    if not isinstance(value, str):
        return number(value, ".")
    text = normalized(value).removesuffix(unit).strip()
    return number(text, "," if "," in text else ".")


def round_trip(value: object) -> float | None:
    """None for the ways in which loggers write that no reply came."""
    if normalized(value) in _NO_REPLY or _ACCOUNTING_NEGATIVE.fullmatch(normalized(value)):
        return None
    milliseconds = ungrouped_number(normalized(value).removeprefix("<"), "ms")
    return None if milliseconds < 0 else milliseconds


def duration(value: object, mark: str | None) -> int | float:
    if not isinstance(value, str):
        return number(value, mark)
    text = normalized(value)
    if match := _HOURS_MINUTES_SECONDS.fullmatch(text):
        return int(match[1]) * 3600 + int(match[2]) * 60 + int(match[3])
    if match := _WITH_UNIT.fullmatch(text):
        return number(match[1], mark) * _UNITS[match[2]]
    return number(text.removesuffix("s").strip(), mark, whole=True)
