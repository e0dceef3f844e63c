"""What the live path does while a window of the loss rule is open, which can take many minutes."""

from collections.abc import Sequence

from monitor.core.live.confirmation import Tail, tail_of
from monitor.core.observation import Observation
from monitor.core.streams.attempt_stream import AttemptStream
from monitor.core.streams.hysteresis import BAD, DOWN
from monitor.core.timeline import Run, State
from monitor.core.times import FOREVER


def outage_in_open_window(
    confirmed_until: int, runs: Sequence[Run], tails: Sequence[Tail], observation: Observation
) -> Run | None:
    """Return an outage that stands without the loss rule, so that it can be announced at once."""
    outages = [run for run in runs if run.state is State.UNAVAILABLE and run.end > confirmed_until]
    for key, stream, *_ in tails if outages else ():
        view = stream.without_loss_rule() if isinstance(stream, AttemptStream) else None
        phases = view.phases(confirmed_until, FOREVER, observation) if view else []
        if view and (tail := tail_of(key, view, phases, observation.now)):
            for start, end, phase in phases:
                start, end = max(start, confirmed_until), min(end, tail.confirmed_until)
                for run in outages if phase == BAD | DOWN else ():
                    if max(start, run.start) < min(end, run.end):
                        return run._replace(start=max(start, run.start), end=min(end, run.end))
    return None


def defer_reports(tails: Sequence[Tail], now: int, state: State) -> None:
    """Spare a connection with scattered loss the full path at each of its events."""
    newest = max((tail.end for tail in tails), default=0)
    for _, stream, end, *_ in tails:
        # The tracker does not read the window of a stale stream again.
        if isinstance(stream, AttemptStream) and newest - end <= stream.timing().stale_after:
            stream.defer_reports(now, is_down=state is State.UNAVAILABLE)
