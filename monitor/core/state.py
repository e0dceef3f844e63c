"""The single entry point for events from the daemon, `availmon analyze` and the Python API."""

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count
from operator import attrgetter
from typing import NamedTuple

from monitor.core.engine import Engine, RejectedEvent
from monitor.core.events import AnyEvent, Calls, Frames, Status
from monitor.core.measures.binner import Binner
from monitor.core.measures.calls import CallLog
from monitor.core.observation import NOT_LIVE, Arrival
from monitor.core.rules import Rules
from monitor.core.series import separate_series
from monitor.core.streams.connection import Connection
from monitor.core.text import printable
from monitor.core.times import FOREVER

_TIME = attrgetter("time")
# Seconds by which the timestamp of an event with counts may be ahead without the event waiting.
_EARLY_TOLERANCE = 1
_MAX_EARLY_EVENTS = 100_000
_EVENTS_PER_BINNING = 50_000


@dataclass(frozen=True, kw_only=True)
class Policy:
    """The part of the configuration that decides which events are accepted, and their rules."""

    rules_for: Callable[[str], Rules]
    configured_connections: Container[str]
    services: Container[str]
    max_connections: int
    max_streams: int
    # How many seconds late an event may arrive. New rules apply at most this far back.
    max_age: int
    # The connections whose call counts a group needs, each with its `bridge` in seconds.
    counted_calls: Mapping[str, int]


class Applied(NamedTuple):
    accepted: Sequence[AnyEvent]
    rejected: list[RejectedEvent]


class MonitorState:
    """Holds the connections, the call log and the policy that accepts or rejects events."""

    def __init__(self, policy: Policy, calls: CallLog | None = None) -> None:
        self.policy = policy
        self.engine = Engine(policy.rules_for, self._check_limits)
        self.calls = calls or CallLog()
        self.binner = Binner()
        self._events_since_binning = 0
        # A `frames` or `calls` stream ignores events that are older than its newest one. So an
        # event with a future timestamp waits in this heap, and does not shut out the true ones.
        self._early: list[tuple[float, int, AnyEvent]] = []
        self._order = count()
        # Whether a `status` without a time has arrived in this monitor downtime. It may have waited
        # at the broker, so nothing shows when that change happened.
        self.has_undated_backlog = False
        # Is told when a connection gets a series that differs from its others in a label.
        self.on_separate_series: Callable[[str], None] = lambda message: None

    def apply(self, events: Sequence[AnyEvent], arrival: Arrival = NOT_LIVE) -> Applied:
        """Apply decoded events. Applying an event a second time changes nothing."""
        rejected: list[RejectedEvent] = []
        if services := self.policy.services:
            rejected = [_names_a_service(each) for each in events if each.connection in services]
            events = _without(events, rejected)
        due = events
        if received := arrival.received:
            if self._early:
                self.apply_early_events(received)
            if arrival.listening_since == FOREVER and not self.has_undated_backlog:
                statuses = (each for each in events if type(each) is Status)
                self.has_undated_backlog = any(each.time == received for each in statuses)
            if events and max(map(_TIME, events)) > received + _EARLY_TOLERANCE:
                due = self._hold_early_events(events, received, rejected)
        over_limit = self.engine.apply(due, arrival)
        if self.policy.counted_calls:
            self.calls.apply(_without(due, over_limit), self.policy.counted_calls)
        if not received:
            self._bin_measurements(len(due))
        rejected += over_limit
        return Applied(_without(events, rejected), rejected)

    def _bin_measurements(self, new_events: int) -> None:
        """Keep the memory small. For live events, the store's checkpoints do this."""
        self._events_since_binning += new_events
        if self._events_since_binning >= max(
            _EVENTS_PER_BINNING, 10 * len(self.engine.connections)
        ):
            self._events_since_binning = 0
            for connection in self.engine.connections.values():
                self.binner.bin_confirmed(connection)

    def apply_early_events(self, now: float) -> None:
        """Apply the waiting events whose time has come."""
        early, due = self._early, []
        while early and (early[0][0] <= now + _EARLY_TOLERANCE or len(early) > _MAX_EARLY_EVENTS):
            due.append(heappop(early)[2])
        self.apply(due)

    def early_events(self) -> list[AnyEvent]:
        return [event for _, _, event in self._early]

    def drop_early_events(self) -> None:
        self._early.clear()

    def _hold_early_events(
        self, events: Sequence[AnyEvent], now: float, rejected: list[RejectedEvent]
    ) -> list[AnyEvent]:
        """Return the events that need not wait. Those over a limit are added to `rejected`."""
        due = []
        for event in events:
            time = _TIME(event)
            if time <= now + _EARLY_TOLERANCE or not isinstance(event, Frames | Calls):
                due.append(event)
            elif rejection := self.engine.admit(event):
                rejected.append(rejection)
            else:
                heappush(self._early, (time, next(self._order), event))
        return due

    def configure(self, policy: Policy, since: int) -> None:
        """Use a new policy. Changed rules apply from `since` on; earlier states are kept."""
        self.policy = policy
        self.engine.change_rules(policy.rules_for, since, since - policy.max_age)

    def _check_limits(self, event: AnyEvent, connection: Connection | None) -> RejectedEvent | None:
        """Check the first event of a new stream. `connection` is None if it is also new."""
        policy, name = self.policy, event.connection
        is_full = len(self.engine.connections) >= policy.max_connections
        # Configured connections are always accepted, even if wrong names have filled the limit.
        if connection is None and is_full and name not in policy.configured_connections:
            return RejectedEvent(
                event,
                "too_many_connections",
                f"'{printable(name)}' would exceed {policy.max_connections} connections; "
                "check how the sender names them, or raise ingest.max_connections",
            )
        if connection and len(connection.streams) >= policy.max_streams:
            return RejectedEvent(
                event,
                "too_many_streams",
                f"'{printable(name)}' would exceed {policy.max_streams} streams; "
                "use fewer values of `signal`, list changing labels under the source's "
                "ignore_labels, or raise ingest.max_streams",
            )
        if connection and event.stream_key()[2]:
            before = separate_series(connection.streams)
            if (message := separate_series([*connection.streams, event.stream_key()])) != before:
                self.on_separate_series(f"'{printable(name)}': {printable(message)}")
        return None


def _names_a_service(event: AnyEvent) -> RejectedEvent:
    message = f"'{printable(event.connection)}' is a service; send events for its members"
    return RejectedEvent(event, "invalid", message)


def _without(events: Sequence[AnyEvent], rejected: list[RejectedEvent]) -> Sequence[AnyEvent]:
    if not rejected:
        return events
    dropped = {id(each.event) for each in rejected}
    return [event for event in events if id(event) not in dropped]
