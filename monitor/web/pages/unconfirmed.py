"""Finds the present states that depend on a `status` from before monitor downtime."""

from collections.abc import Iterator, Sequence

from monitor.core.accounting.services import Member, evaluation_order
from monitor.core.live.live_figures import LiveFigures
from monitor.core.streams.status_stream import StatusStream
from monitor.core.timeline import State
from monitor.core.times import FOREVER

# In this order, `all` has the first state that a member has, and `any` has the last.
_RANKS = (State.UNAVAILABLE, State.UNKNOWN, State.AVAILABLE)
_NAMES_PER_STEP = 1000


def find_unconfirmed(names: Sequence[str], live: LiveFigures, found: set[str]) -> Iterator[None]:
    """Add those of the names, and of their members, whose state is unconfirmed. It runs in steps.

    The trackers must have been refreshed.
    """
    if not live.observation.missed_changes:
        return
    services, now = live.live_services.graph.services, live.observation.now
    roots: list[Member] = []
    for first in range(0, len(names), _NAMES_PER_STEP):
        step = names[first : first + _NAMES_PER_STEP]
        roots += [services.get(n, n) for n in step if n in services or _has_status(n, live)]
        yield
    confirmed_ranks: dict[Member, int] = {}
    affected: set[Member] = set()
    for item in evaluation_order(roots):
        if isinstance(item, str):
            state, is_confirmed = _state_of(item, live)
            confirmed_ranks[item] = _RANKS.index(state if is_confirmed else State.UNKNOWN)
            if not is_confirmed:
                found.add(item)
                affected.add(item)
        else:
            choose = min if item.mode == "all" else max
            rank = confirmed_ranks[item] = choose(confirmed_ranks[each] for each in item.members)
            if _RANKS[rank] is State.UNKNOWN and not affected.isdisjoint(item.members):
                affected.add(item)
                if (tracker := live.services.get(item.name)) and tracker.current_state(now):
                    found.add(item.name)
        yield


def _has_status(name: str, live: LiveFigures) -> bool:
    connection = live.engine.connections.get(name)
    return connection is not None and StatusStream in map(type, connection.streams.values())


def _state_of(name: str, live: LiveFigures) -> tuple[State, bool]:
    """Return the present state of a connection, and whether it is confirmed."""
    tracker, observation = live.figures_of(name), live.observation
    if tracker is None:
        return State.UNKNOWN, True
    connection, now = tracker.connection, observation.now
    state, streams = tracker.current_state(now), connection.streams.values()
    since = min((each.unconfirmed_from(observation) for each in streams), default=FOREVER)
    if not state or since >= now:
        return state, True
    if len(streams) == 1:
        return state, False
    # The other streams may be a little behind, so any recent second of theirs confirms the state.
    start = max(since, now - tracker.stale_after)
    runs = connection.timeline(start, now, observation._replace(holds_unconfirmed=False))
    return state, any(run.state is state for run in runs)
