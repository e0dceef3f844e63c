"""Compares rules, and says which of them can be applied again to stored evidence."""

from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass, replace
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

from monitor.core.rules import Rules

# These rules apply when evidence is read. All others turn an event's counts into evidence when the
# event arrives, and the counts are not kept. The loss rule keeps them only for a limited time.
REAPPLICABLE = (
    "forget",
    "bridge",
    "bidirectional",
    "chli_length",
    "ses.silence",
    *(
        f"{section}.{key}"
        for section in ("ses", "loopback", "frames", "status")
        for key in ("enter", "exit")
    ),
)

# For each event type, the prefixes of the keys that affect it.
_PREFIXES = {
    "ses": ("ses.",),
    "loopback": ("loopback.",),
    "reply": ("loopback.enter", "loopback.exit", "loopback.interval"),
    "frames": ("frames.",),
    "calls": ("calls.", "frames.window", "frames.enter", "frames.exit"),
    "status": ("status.",),
}


class Difference(NamedTuple):
    """A rule with two values. The key and the values are written as in the configuration."""

    key: str
    old: str
    new: str

    @property
    def is_reapplicable(self) -> bool:
        return self.key in REAPPLICABLE

    def __str__(self) -> str:
        return f"{self.key} {self.new} instead of {self.old}"


def reapplicable_values(rules: Rules) -> dict[str, Any]:
    return values_of(rules, REAPPLICABLE)


def values_of(rules: Rules, keys: Iterable[str]) -> dict[str, Any]:
    values = _values(rules)
    return {key: values[key] for key in keys}


def with_values(rules: Rules, values: Mapping[str, Any]) -> Rules:
    for key, value in values.items():
        section, _, name = key.rpartition(".")
        if section:
            name, value = section, replace(getattr(rules, section), **{name: value})
        rules = replace(rules, **{name: value})
    return rules


@lru_cache(maxsize=1024)
def differences(old: Rules, new: Rules, event_types: frozenset[str]) -> tuple[Difference, ...]:
    """Return the rules that differ and that affect these event types."""
    prefixes = tuple(prefix for kind in event_types for prefix in _PREFIXES[kind])
    before, after = _values(old), _values(new)
    # The default `enter` depends on the interval, which stays as it was for past events.
    before["loopback.enter"] = old.loopback.effective_enter
    after["loopback.enter"] = replace(old.loopback, enter=new.loopback.enter).effective_enter
    before["frames.min_frames"] = old.frames.effective_min_frames
    after["frames.min_frames"] = new.frames.effective_min_frames
    return tuple(
        Difference(key, _text(key, before[key]), _text(key, after[key]))
        for key in before
        if before[key] != after[key] and ("." not in key or key.startswith(prefixes))
    )


def all_differences(
    versions: Iterable[Rules], new: Rules, event_types: Iterable[str]
) -> tuple[Difference, ...]:
    """Compare each of a connection's rule versions with `new`."""
    kinds = frozenset(event_types)
    return tuple(dict.fromkeys(each for old in versions for each in differences(old, new, kinds)))


def _values(section: Any, prefix: str = "") -> dict[str, Any]:
    values: dict[str, Any] = {}
    for field in fields(section):
        key, value = prefix + field.name, getattr(section, field.name)
        values |= _values(value, f"{key}.") if is_dataclass(value) else {key: value}
    return values


def _text(key: str, value: object) -> str:
    if key == "loopback.max_delay" and value is not None:
        return f"{value:.12g}ms"
    if isinstance(value, Fraction) and Fraction(f"{float(value):g}") == value:
        return f"{float(value):g}"
    return value if isinstance(value, str) else str(value).lower()
