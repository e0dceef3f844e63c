"""Combines the phases of a connection's streams into the state of the connection."""

from collections.abc import Sequence
from functools import lru_cache

from monitor.core.events import StreamKey
from monitor.core.rules import Rules
from monitor.core.streams.hysteresis import BAD, DOWN, GOOD, IDLE
from monitor.core.timeline import Cause, Run, Span, State, merged, overlay


def combine(
    keys: tuple[StreamKey, ...],
    tracks: Sequence[Sequence[Span]],
    bidirectional: Sequence[Span],
    start: int,
    end: int,
) -> list[Run]:
    return merged(
        Run(low, high, *_evaluate(keys, phases))
        for low, high, phases in overlay([*tracks, bidirectional], start, end)
    )


def available_until(keys: tuple[StreamKey, ...], ends: Sequence[int], rules: Rules) -> int:
    """Return the time up to which the connection stays available.

    The connection must be available, and each stream must be good up to its entry in `ends`.
    """
    for end in sorted(ends, reverse=True):
        phases = [GOOD if own >= end else IDLE for own in ends]
        if _evaluate(keys, (*phases, rules.bidirectional))[0] is State.AVAILABLE:
            break
    return end


@lru_cache(maxsize=4096)
def _evaluate(
    keys: tuple[StreamKey, ...], values: tuple[int, ...]
) -> tuple[State, bool, tuple[Cause, ...]]:
    *phases, bidirectional = values
    active = {Cause(*key): phase for key, phase in zip(keys, phases, strict=True) if phase}
    # The EIR stream is ignored while the CIR stream is active (X.147 Table A.1, note 2).
    streams = {
        key: phase
        for key, phase in active.items()
        if (key.type, key.detail) != ("frames", "eir") or key._replace(detail="cir") not in active
    }
    # One unavailable stream makes its direction unavailable (X.147 A.1.2). One unavailable
    # direction makes the connection unavailable (G.827 4.1.2).
    causes = sorted((key for key, phase in streams.items() if phase & DOWN), key=str)
    if causes:
        return State.UNAVAILABLE, False, tuple(causes)
    has_evidence = []
    for direction in ("forward", "reverse"):
        own = {key: phase for key, phase in streams.items() if key.direction in (direction, None)}
        if own or bidirectional:
            # A cleared alarm does not prove that traffic flows. So `status` streams count here only
            # if the direction has no other active stream.
            measured = [phase for key, phase in own.items() if key.type != "status"]
            has_evidence.append(any(phase != IDLE for phase in measured or own.values()))
    if has_evidence and all(has_evidence):
        return State.AVAILABLE, BAD in streams.values(), ()
    return State.UNKNOWN, False, ()
