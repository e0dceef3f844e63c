"""The state machine that all stream types use (G.827 4.1.1, X.147 7.3.1).

A stream is available until it has `enter` bad seconds in a row. It is then unavailable until it has
`exit` good seconds in a row. Each change is dated back to the first second of the run that caused
it. All seconds of a run therefore have the same state, and the machine takes one step per run.
"""

from collections.abc import Callable, Iterable

from monitor.core.rule_history import Timing
from monitor.core.timeline import Span

# Verdicts on a second.
GOOD = 1
BAD = 2

# The phase of a stream is its verdict, plus DOWN while it is unavailable. It is 0 while inactive.
DOWN = 4
IDLE = 8  # active, but without evidence
UNSURE = 16  # reading began in the middle of the history, and the state is not known yet


def is_pending(phase: int) -> bool:
    """Return whether the run contradicts the state, but is still too short to change it."""
    return phase in (BAD, GOOD | DOWN)


def hysteresis(
    verdicts: Iterable[Span], timing_at: Callable[[int], Timing], state: int, known_through: int
) -> list[Span]:
    """Turn runs of verdicts into runs of phases.

    Runs that start at or before `known_through` get the given `state` (0, DOWN or UNSURE).
    """
    phases: list[Span] = []
    last_end = 0
    for start, end, verdict in verdicts:
        if phases and start > last_end:
            active_until = last_end + timing_at(last_end - 1).forget
            phases.append((last_end, min(start, active_until), IDLE))
            # After more than `forget` seconds without evidence, the stream restarts as available.
            if start > active_until and start > known_through:
                state = 0
        if start > known_through:
            timing = timing_at(start)
            if verdict == BAD and end - start >= timing.enter:
                state = DOWN
            elif verdict == GOOD and end - start >= timing.exit:
                state = 0
        phases.append((start, end, verdict | state))
        last_end = end
    if phases:
        phases.append((last_end, last_end + timing_at(last_end - 1).forget, IDLE))
    return phases
