"""Finds how far a connection's timeline is confirmed, and when time alone could change it."""

from collections.abc import Sequence
from typing import NamedTuple

from monitor.core.events import StreamKey
from monitor.core.observation import Observation
from monitor.core.streams.hysteresis import BAD, DOWN, GOOD, IDLE, is_pending
from monitor.core.streams.stream import Stream
from monitor.core.timeline import Run, Span, State
from monitor.core.times import FOREVER


class Tail(NamedTuple):
    """The end of a stream's verdicts, and the time up to which its states are confirmed."""

    key: StreamKey
    stream: Stream
    end: int
    confirmed_until: int
    down: bool


def tail_of(key: StreamKey, stream: Stream, phases: Sequence[Span], now: int) -> Tail | None:
    if len(phases) < 2 or (stream.is_retired() and stream.retired[-1][0] <= now):
        return None
    start, end, phase = phases[-2]
    confirmed_until = start if is_pending(phase) else end
    provisional = stream.provisional_from(now)
    if provisional < FOREVER:
        # The open window can still extend or end the run before it. If that run is too short to set
        # the state, it is not confirmed.
        timing = stream.timing()
        confirmed_until = min(confirmed_until, provisional)
        for low, high, earlier in phases:
            needed = max(timing.enter, timing.exit)
            if stream.is_sampled:  # the next sample cannot change the newest one's own second
                needed = timing.enter if earlier & BAD else timing.exit
            short = min(high, provisional) - low < needed
            if short and earlier != IDLE and high + timing.bridge >= provisional:
                confirmed_until = min(confirmed_until, low)
    return Tail(key, stream, min(end, now), min(confirmed_until, now), bool(phase & DOWN))


def include_certain_outages(
    confirmed_until: int, runs: Sequence[Run], tails: Sequence[Tail]
) -> tuple[int, Run | None]:
    """One unavailable stream confirms a second, whatever the other streams report later.

    Return `confirmed_until` moved past such outages, and the first one that starts after it.
    """
    for run in runs:
        if run.state is State.UNAVAILABLE:
            end = max((tail.confirmed_until for tail in tails if tail.key in run.causes), default=0)
            if end > run.start:
                if run.start > confirmed_until:
                    return confirmed_until, run._replace(end=min(end, run.end))
                confirmed_until = max(confirmed_until, min(end, run.end))
    return confirmed_until, None


def moves_with_clock(stream: Stream, observation: Observation) -> bool:
    """Return whether the stream's verdicts extend as time passes, without any event."""
    if not stream.reads_silence() or stream.is_retired() or not observation.is_listening:
        return False
    read_until = observation.watermark - stream.silence_lag(observation)
    return stream.tail(observation)[0] >= read_until - stream.rule_history.lookback[stream.type]


def silence_due(stream: Stream, observation: Observation) -> int:
    """Return the next time at which the stream's silence could change its state."""
    if not stream.steady_phase:
        return observation.now + 1 if moves_with_clock(stream, observation) else FOREVER
    timing = stream.rule_history.timing[stream.type]
    if stream.type == "reply" and stream.steady_phase == GOOD:
        needed = timing.enter
    elif stream.type == "ses" and stream.steady_phase == BAD | DOWN and stream.reads_silence():
        needed = timing.exit
    else:
        return FOREVER
    return observation.now + max(1, stream.evidence.end + needed - observation.watermark)
