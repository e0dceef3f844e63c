"""How far a live connection's timeline is decided, and when the clock alone could change it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from monitor.core.events import StreamKey
from monitor.core.observation import Sight
from monitor.core.streams.hysteresis import BAD, DOWN, GOOD, IDLE, is_pending
from monitor.core.streams.stream import Stream
from monitor.core.timeline import Run, Span, State
from monitor.core.times import FOREVER


class Tail(NamedTuple):
    """Where a stream's verdicts end, and up to where no event in order can change its states."""

    key: StreamKey
    stream: Stream
    end: int
    decided: int
    down: bool


def tail_of(key: StreamKey, stream: Stream, phases: Sequence[Span], now: int) -> Tail | None:
    if len(phases) < 2 or (stream.is_retired() and stream.retired[-1][0] <= now):
        return None
    start, end, phase = phases[-2]
    decided = start if is_pending(phase) else end
    provisional = stream.provisional_from(now)
    if provisional < FOREVER:
        # The open window may yet lengthen, or cut short, the run that leads up to it.
        timing = stream.eras.timing[stream.type]
        decided = min(decided, provisional)
        for low, high, earlier in phases:
            short = min(high, provisional) - low < max(timing.enter, timing.exit)
            if short and earlier != IDLE and high + timing.bridge >= provisional:
                decided = min(decided, low)
    return Tail(key, stream, min(end, now), min(decided, now), bool(phase & DOWN))


def certain_outages(runs: Sequence[Run], tails: Sequence[Tail]) -> Iterator[Run]:
    """One unavailable stream decides a second, whatever the others have yet to say."""
    for run in runs:
        if run.state is State.UNAVAILABLE:
            end = max((tail.decided for tail in tails if tail.key in run.causes), default=0)
            if end > run.start:
                yield run._replace(end=min(end, run.end))


def moves_with_clock(stream: Stream, sight: Sight) -> bool:
    """Whether its verdicts grow without events."""
    if not stream.reads_silence() or stream.is_retired():
        return False
    if stream.needs_sight and sight.unbroken_since() == FOREVER:
        return False
    return stream.tail(sight)[0] >= sight.horizon - stream.eras.reach[stream.type]


def silence_due(stream: Stream, sight: Sight) -> int:
    """When a stream's own silence could next change its state."""
    if not stream.steady_phase:
        return sight.now + 1 if moves_with_clock(stream, sight) else FOREVER
    timing = stream.eras.timing[stream.type]
    if stream.type == "reply" and stream.steady_phase == GOOD:
        needed = timing.enter
    elif stream.type == "ses" and stream.steady_phase == BAD | DOWN and stream.reads_silence():
        needed = timing.exit
    else:
        return FOREVER
    return sight.now + max(1, stream.evidence.end + needed - sight.horizon)
