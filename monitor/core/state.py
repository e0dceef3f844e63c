"""The single entry point for events from the daemon, `availmon analyze` and the Python API."""

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from monitor.core.engine import Engine, RejectedEvent
from monitor.core.events import AnyEvent
from monitor.core.measures.calls import CallLog
from monitor.core.rules import Rules
from monitor.core.streams.connection import Connection
from monitor.core.text import printable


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

    def apply(self, events: Sequence[AnyEvent]) -> Applied:
        """Apply decoded events. Applying an event a second time changes nothing."""
        rejected: list[RejectedEvent] = []
        if services := self.policy.services:
            rejected = [_names_a_service(each) for each in events if each.connection in services]
            events = _without(events, rejected)
        over_limit = self.engine.apply(events)
        events = _without(events, over_limit)
        self.calls.apply(events, self.policy.counted_calls)
        return Applied(events, rejected + over_limit)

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
                "use fewer values of `signal`, or raise ingest.max_streams",
            )
        return None


def _names_a_service(event: AnyEvent) -> RejectedEvent:
    message = f"'{printable(event.connection)}' is a service; send its members' events"
    return RejectedEvent(event, "invalid", message)


def _without(events: Sequence[AnyEvent], rejected: list[RejectedEvent]) -> Sequence[AnyEvent]:
    if not rejected:
        return events
    dropped = {id(each.event) for each in rejected}
    return [event for event in events if id(event) not in dropped]
