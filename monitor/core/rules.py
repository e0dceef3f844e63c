"""The thresholds that turn a connection's events into states. Durations are whole seconds."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

DEFAULT_FORGET = 3600
# The shortest assessment period (X.147 7.3.1).
MIN_ENTER = 10


@dataclass(frozen=True, slots=True)
class SesRules:
    """G.827 4.1.1."""

    enter: int = 10
    exit: int = 10
    threshold: Fraction = Fraction(3, 10)
    silence: Literal["unknown", "good"] = "unknown"


@dataclass(frozen=True, slots=True)
class LoopbackRules:
    """X.147 Annex C. These rules also apply to `reply` streams."""

    enter: int | None = None
    exit: int = 1
    interval: int = 1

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
    rfer: Fraction = Fraction(1, 100)
    efr: Fraction = Fraction(1, 300)
    min_frames: int | None = None
    idle: Literal["unknown", "good"] = "unknown"
    counter_bits: Literal[32, 64] = 64
    max_rate: int = 1_500_000
    max_gap: int = 600
    # The frames a second that the traffic contract allows in each class.
    cir: int | None = None
    eir: int | None = None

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
