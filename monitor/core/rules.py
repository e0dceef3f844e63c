"""The thresholds that turn a connection's events into states. Durations are whole seconds."""

from dataclasses import dataclass, field, fields, is_dataclass
from fractions import Fraction
from typing import Any, Literal

DEFAULT_FORGET = 3600
# The shortest assessment period (X.147 7.3.1).
MIN_ENTER = 10
# C3 and C4 of X.147 Table A.1: errored frames per received frame, and extra frames per second.
MAX_RFER, MAX_EFR = Fraction(1, 100), Fraction(1, 300)

# The metadata of fields that the first release lacked. Fields that came together share a number.
_TRAFFIC_CONTRACT = {"addition": 1}
_NAMED_STANDARDS = {"addition": 2}


def identity(rules: Any) -> str:
    """Return the repr without the additions that are not used, so that a new key changes no id."""
    used = {None} | {
        each.metadata.get("addition")
        for each in fields(rules)
        if getattr(rules, each.name) != each.default
    }
    parts = (
        f"{each.name}={identity(value) if is_dataclass(value) else repr(value)}"
        for each in fields(rules)
        if each.metadata.get("addition") in used
        for value in [getattr(rules, each.name)]
    )
    return f"{type(rules).__name__}({', '.join(parts)})"


@dataclass(frozen=True, slots=True)
class SesRules:
    """G.827 4.1.1."""

    enter: int = 10
    exit: int = 10
    threshold: Fraction = Fraction(3, 10)
    silence: Literal["unknown", "good"] = "unknown"


@dataclass(frozen=True, slots=True)
class LoopbackRules:
    """X.147 Annex C. The first three rules also apply to `reply` streams."""

    enter: int | None = None
    exit: int = 1
    interval: int = 1
    # In milliseconds.
    max_delay: float | None = field(default=None, metadata=_NAMED_STANDARDS)
    # The loss rule, which applies only with `max_loss`.
    max_loss: Fraction | None = field(default=None, metadata=_NAMED_STANDARDS)
    window: int = field(default=900, metadata=_NAMED_STANDARDS)

    @property
    def effective_enter(self) -> int:
        # One lost reply is not an outage (C.2).
        return self.enter or max(MIN_ENTER, (3 * self.interval + 1) // 2)


@dataclass(frozen=True, slots=True)
class FramesRules:
    """X.147 Annexes A and D. `calls` streams share `window`, `enter` and `exit`."""

    window: int = 10
    enter: int = 1
    exit: int = 1
    flr: Fraction = Fraction(1, 10)
    flr_eir: Fraction = Fraction(1, 4)
    rfer: Fraction | None = MAX_RFER
    efr: Fraction | None = MAX_EFR
    min_frames: int | None = None
    idle: Literal["unknown", "good"] = "unknown"
    counter_bits: Literal[32, 64] = 64
    max_rate: int = 1_500_000
    max_gap: int = 600
    # The frames a second that the traffic contract allows in each class.
    cir: int | None = field(default=None, metadata=_TRAFFIC_CONTRACT)
    eir: int | None = field(default=None, metadata=_TRAFFIC_CONTRACT)

    @property
    def effective_min_frames(self) -> int:
        return min(10, self.window) if self.min_frames is None else self.min_frames


@dataclass(frozen=True, slots=True)
class CallsRules:
    """X.147 Table A.1, switched circuits."""

    setup: Fraction = Fraction(9, 10)
    disconnect: Fraction = Fraction(1, 100)
    min_attempts: int = 4


@dataclass(frozen=True, slots=True)
class StatusRules:
    """X.147 Annex B."""

    enter: int = 1
    exit: int = 1


@dataclass(frozen=True, slots=True)
class Rules:
    forget: int = DEFAULT_FORGET
    bridge: int = 2
    bidirectional: bool = False
    ses: SesRules = SesRules()
    loopback: LoopbackRules = LoopbackRules()
    frames: FramesRules = FramesRules()
    calls: CallsRules = CallsRules()
    status: StatusRules = StatusRules()
    # The name of the rule set from which these rules start. See `standards`.
    standard: str | None = field(default=None, metadata=_NAMED_STANDARDS)
    # MEF's p: this many high-loss intervals in a row are one CHLI.
    chli_length: int = field(default=5, metadata=_NAMED_STANDARDS)
