"""The rules with which a source fills the fields of an event. They are data, and never run."""

import math
from collections.abc import Mapping
from typing import NamedTuple, get_args

import msgspec

from monitor.config.parsing.values import parse_duration, parse_flag, parse_non_empty, quote_value
from monitor.core.events import AnyEvent

# The result of a rule that says neither true nor false.
UNKNOWN = "unknown"
# The fields that a rule can fill, by event type. The others come from the record and the source.
EVENT_FIELDS = {
    kind.type: {
        field.encode_name: field
        for field in msgspec.structs.fields(kind)
        if field.name != "time" and not field.name.startswith("sample_")
    }
    for kind in get_args(AnyEvent)
}
_DURATIONS = ("seconds", "valid_for")
_CONVERSIONS = ("values", "above", "below", "times")
_KEYS = ("field", "labels", *_CONVERSIONS, "missing", "per")
_MOST_WORDS = 10


class FromField(NamedTuple):
    """A field of the record. In Prometheus that is a metric, and `labels` pick one of its series.

    `missing` is the result for a record without the field. With `per`, the field is a running sum,
    and its increase is divided by the increase of that running count.
    """

    field: str
    values: Mapping[str, str] | None = None
    labels: tuple[tuple[str, str], ...] = ()
    above: float | None = None
    below: float | None = None
    times: float | None = None
    missing: str | None = None
    per: str | None = None

    def result(self, text: str) -> str:
        """Convert the field's text. Raises ValueError."""
        if self.values is not None:
            if (result := self.values.get(text.casefold())) is None:
                words = ", ".join(list(self.values)[:_MOST_WORDS])
                raise ValueError(
                    f"{quote_value(text)} is not among the words {words}; add it to values"
                )
            return result
        if self.above is not None:
            return str(_number(text) > self.above).lower()
        if self.below is not None:
            return str(_number(text) < self.below).lower()
        return text if self.times is None else f"{_number(text) * self.times:.15g}"


def event_value(event_type: str, key: str, text: str) -> object:
    """Convert text to the type that this field of the event has. Raises ValueError."""
    wanted = EVENT_FIELDS[event_type][key].type
    if wanted is bool:
        return {"1": True, "0": False}[text] if text in ("0", "1") else parse_flag(text)
    try:
        value = msgspec.convert(
            parse_duration(text) if key in _DURATIONS else text, wanted, strict=False
        )
    except (msgspec.ValidationError, UnicodeError) as error:
        raise ValueError(f"{quote_value(text)} is not a valid value ({error})") from None
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"{quote_value(text)} is not a finite number")
    return value


def scalar(value: object) -> str:
    return str(value).lower() if isinstance(value, bool | float) else parse_non_empty(value)


def parse_rule(value: object) -> str | FromField:
    if not isinstance(value, Mapping):
        return scalar(value)
    if "field" not in value or not set(value) <= set(_KEYS):
        raise ValueError(
            f"must be text, or a mapping with the key field, and any of {', '.join(_KEYS[1:])}; "
            'put text that starts with a label in quotes, as in "{device}"'
        )
    if sum(key in value for key in _CONVERSIONS) > 1:
        raise ValueError(f"can have only one of {', '.join(_CONVERSIONS)}")
    labels = value.get("labels", {})
    if not isinstance(labels, Mapping):
        raise ValueError("labels must give the value of each label; write it like {phase: rtt}")
    above, below, times = (
        _number(scalar(value[key])) if key in value else None for key in _CONVERSIONS[1:]
    )
    return FromField(
        parse_non_empty(value["field"]),
        _words(value["values"]) if "values" in value else None,
        tuple((scalar(key), scalar(text)) for key, text in labels.items()),
        above,
        below,
        times,
        scalar(value["missing"]) if "missing" in value else None,
        parse_non_empty(value["per"]) if "per" in value else None,
    )


def _words(words: object) -> dict[str, str]:
    if not isinstance(words, Mapping) or not words:
        raise ValueError("values must translate words; write it like {online: true, lost: false}")
    values = {scalar(word).strip().casefold(): scalar(result) for word, result in words.items()}
    if len(values) < len(words):
        raise ValueError("values has a word twice, because case does not matter; remove one")
    return values


def _number(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{quote_value(text)} is not a finite number")
    return number
