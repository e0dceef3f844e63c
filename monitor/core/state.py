"""The single entry point for events from the daemon, `availmon analyze` and the Python API."""

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from heapq import heapify, heappop, heappush
from itertools import count
from operator import attrgetter
from typing import NamedTuple

from msgspec.structs import replace

from monitor.core.engine import Engine, RejectedEvent
from monitor.core.events import AnyEvent, Calls, Frames, Status
from monitor.core.measures.binner import Binner
from monitor.core.measures.calls import CallLog
from monitor.core.names import Names, is_original, original_name, sent_name
from monitor.core.observation import NOT_LIVE, Arrival
from monitor.core.rules import Rules
from monitor.core.series import separate_series
from monitor.core.streams.connection import Connection
from monitor.core.text import printable
from monitor.core.times import FOREVER, format_time

_TIME = attrgetter("time")
_NAME = attrgetter("connection")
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
        self.engine = Engine(self.rules_for, self._check_limits)
        # `core.names` explains the originals.
        self.originals = Engine(self.rules_for)
        self.names = Names()
        self._listed_names: set[str] = set()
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
        listed = self._listed_names
        has_listed_name = bool(listed) and not listed.isdisjoint(map(_NAME, events))
        if has_listed_name and self.names.deleted:
            rejected += filter(None, map(self._check_deletions, events))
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
        over_limit = (self._apply_to_owners if has_listed_name else self._apply)(due, arrival)
        if not received:
            self._bin_measurements(len(due))
        rejected += over_limit
        return Applied(_without(events, rejected), rejected)

    def _apply(self, events: Sequence[AnyEvent], arrival: Arrival) -> list[RejectedEvent]:
        over_limit = self.engine.apply(events, arrival)
        if self.policy.counted_calls:
            self.calls.apply(_without(events, over_limit), self.policy.counted_calls)
        return over_limit

    def _apply_to_owners(self, events: Sequence[AnyEvent], arrival: Arrival) -> list[RejectedEvent]:
        listed, counted = self._listed_names, self.policy.counted_calls
        owned = [self._for_owner(each) if each.connection in listed else each for each in events]
        over_limit = self._apply(owned, arrival)
        if over_limit:
            as_sent = dict(zip(map(id, owned), events, strict=True))
            over_limit = [each._replace(event=as_sent[id(each.event)]) for each in over_limit]
        for event in _without(events, over_limit):
            if event.connection in listed and self.names.has_original(event.connection):
                original = replace(event, connection=original_name(event.connection))
                self.originals.apply([original], arrival)
                if counted and (owner := self._for_owner(event).connection) in counted:
                    self.calls.apply([original], {original.connection: counted[owner]})
        return over_limit

    def _for_owner(self, event: AnyEvent) -> AnyEvent:
        owner = self.names.owner(event.connection, _TIME(event))
        return event if owner == event.connection else replace(event, connection=owner)

    def _check_deletions(self, event: AnyEvent) -> RejectedEvent | None:
        if (until := self.names.deleted_until(event.connection, _TIME(event))) is None:
            return None
        message = (
            f"the history of '{printable(event.connection)}' before {format_time(until)} was "
            "deleted with `availmon delete`; only a later event starts a new history"
        )
        return RejectedEvent(event, "too_old", message)

    def note_misdated(self, event: AnyEvent, second: int) -> None:
        """Tell the event's stream that the event arrived in this second, but was rejected."""
        sent = event.connection
        self.engine.note_misdated(replace(event, connection=self.names.owner(sent, second)), second)
        if self.names.has_original(sent):
            self.originals.note_misdated(replace(event, connection=original_name(sent)), second)

    def rules_for(self, name: str) -> Rules:
        """A connection without rules of its own keeps those of a configured former name.

        Otherwise, a renaming would cause false outages until the configuration is edited too.
        """
        policy = self.policy
        if not self._listed_names or sent_name(name) not in self._listed_names:
            return policy.rules_for(name)
        owner = self.names.owner(sent_name(name))
        rules = policy.rules_for(owner)
        if rules == policy.rules_for(""):
            for former in self.names.former_names(owner):
                if former in policy.configured_connections:
                    return policy.rules_for(former)
        return rules

    def use_names(self, names: Names) -> None:
        """The connections must already fit these names. `change_names` makes them fit."""
        self.names, self._listed_names = names, names.listed()
        self._early = [each for each in self._early if not self._check_deletions(each[2])]
        heapify(self._early)

    def all_connections(self) -> list[Connection]:
        """Return the connections and the originals."""
        return [*self.engine.connections.values(), *self.originals.connections.values()]

    def engine_of(self, name: str) -> Engine:
        return self.originals if is_original(name) else self.engine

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
            elif rejection := self.engine.admit(self._for_owner(event)):
                rejected.append(rejection._replace(event=event))
            else:
                heappush(self._early, (time, next(self._order), event))
        return due

    def configure(self, policy: Policy, since: int) -> None:
        """Use a new policy. Changed rules apply from `since` on; earlier states are kept."""
        self.policy = policy
        for engine in (self.engine, self.originals):
            engine.change_rules(self.rules_for, since, since - policy.max_age)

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
