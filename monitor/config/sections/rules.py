"""The keys that set a connection's rules. Their defaults are those of `Rules`."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from fractions import Fraction
from typing import Annotated, Any

from pydantic import AfterValidator, PlainValidator
from typing_extensions import TypedDict

from monitor.config.parsing.values import (
    Block,
    Count,
    Delay,
    Flag,
    PositiveCount,
    Rate,
    Ratio,
    Shared,
    duration,
    one_of,
    parse_delay,
    quote_value,
)
from monitor.core.events import MAX_SECONDS
from monitor.core.rules import Rules
from monitor.core.standards import STANDARDS, following

_MAX_WINDOW_SECONDS = 300  # X.147 7.3.1
_MAX_LOSS_WINDOW_SECONDS = 3600
_RULE_KEYS = tuple(field.name for field in fields(Rules))

Seconds = Annotated[int, PlainValidator(duration(most=MAX_SECONDS))]
Silence = Annotated[str, PlainValidator(one_of("unknown", "good"))]


def _check_threshold(threshold: Fraction) -> Fraction:
    if not threshold:
        raise ValueError(
            "0 would make every second severely errored; write a higher value, such as 30%"
        )
    return threshold


def _check_max_loss(limit: Fraction) -> Fraction:
    if limit >= 1:
        raise ValueError("no window can lose more than 100%; write a lower value, such as 5%")
    return limit


def _parse_standard(value: object) -> str:
    """Case, dots, spaces and hyphens do not matter."""

    def plain(name: object) -> str:
        return re.sub(r"[-_. ]|^itu-?t", "", str(name).lower())

    for name in STANDARDS:
        if plain(name) == plain(value):
            return name
    raise ValueError(
        f"{quote_value(value)} is not a known standard; write one of {', '.join(STANDARDS)}"
    )


class SesKeys(TypedDict, total=False):
    enter: Seconds
    exit: Seconds
    threshold: Annotated[Ratio, AfterValidator(_check_threshold)]
    silence: Silence


class LoopbackKeys(TypedDict, total=False):
    enter: Seconds | None
    exit: Seconds
    interval: Seconds
    max_delay: Delay | None
    max_loss: Annotated[Ratio, AfterValidator(_check_max_loss)] | None
    window: Annotated[int, PlainValidator(duration(most=_MAX_LOSS_WINDOW_SECONDS))]


class FramesKeys(TypedDict, total=False):
    window: Annotated[int, PlainValidator(duration(most=_MAX_WINDOW_SECONDS))]
    enter: Seconds
    exit: Seconds
    flr: Ratio
    flr_eir: Ratio
    rfer: Ratio | None
    efr: Rate | None
    min_frames: Count | None
    idle: Silence
    counter_bits: Annotated[int, PlainValidator(one_of(32, 64))]
    max_rate: PositiveCount
    max_gap: Seconds
    cir: PositiveCount | None
    eir: PositiveCount | None


class CallsKeys(TypedDict, total=False):
    setup: Ratio
    disconnect: Ratio
    min_attempts: Count


class StatusKeys(TypedDict, total=False):
    enter: Seconds
    exit: Seconds


class RuleKeys(TypedDict, total=False):
    standard: Annotated[str, PlainValidator(_parse_standard)] | None
    chli_length: PositiveCount
    forget: Seconds
    bridge: Annotated[int, PlainValidator(duration(least=0, most=MAX_SECONDS))]
    bidirectional: Flag
    ses: Shared[Block[SesKeys]]
    loopback: Shared[Block[LoopbackKeys]]
    frames: Shared[Block[FramesKeys]]
    calls: Shared[Block[CallsKeys]]
    status: Shared[Block[StatusKeys]]


class RuleBook:
    """Builds the rules of connections. Equal rules are one object."""

    def __init__(self, defaults: RuleKeys) -> None:
        self.default = _overridden(Rules(), _rule_keys(defaults))
        self._distinct = {self.default: self.default}
        # Building and hashing rules is slow, and most connections have the same few settings.
        self._built: dict[tuple[int, str], Rules] = {}

    def rules_of(self, layers: Iterable[RuleKeys]) -> Rules:
        """Return the default rules, overridden by each layer in turn."""
        rules = self.default
        for keys in filter(None, map(_rule_keys, layers)):
            step = id(rules), repr(keys)
            if step not in self._built:
                built = _overridden(rules, keys)
                self._built[step] = self._distinct.setdefault(built, built)
            rules = self._built[step]
        return rules


def _rule_keys(entry: Mapping[str, Any]) -> dict[str, Any]:
    return {key: entry[key] for key in _RULE_KEYS if key in entry}


def _overridden(rules: Rules, keys: Mapping[str, Any]) -> Rules:
    """A layer's `standard` overrides the earlier layers, and its other keys override that."""
    if "standard" in keys and (keys["standard"] or rules.standard):
        rules = following(rules, keys["standard"])
    if delay := keys.get("loopback", {}).get("max_delay"):
        keys = {**keys, "loopback": keys["loopback"] | {"max_delay": float(parse_delay(delay))}}
    changes = {
        key: replace(getattr(rules, key), **value) if isinstance(value, dict) else value
        for key, value in keys.items()
    }
    return replace(rules, **changes)
