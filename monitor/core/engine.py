"""Holds all connections, and applies each event to its stream."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

from monitor.core.events import UAS, AnyEvent, StreamKey
from monitor.core.observation import NOT_LIVE, Arrival
from monitor.core.rule_history import RuleHistory
from monitor.core.rules import Rules
from monitor.core.streams.connection import Connection
from monitor.core.streams.stream import IGNORED, UNCHANGED, Stream
from monitor.core.times import FOREVER


class RejectedEvent(NamedTuple):
    event: AnyEvent
    reason: str
    message: str


# Checks the first event of a new stream, and may reject it. The connection is None if it is also
# new.
StreamCheck: TypeAlias = Callable[[AnyEvent, Connection | None], RejectedEvent | None]


class Engine:
    """Applies the events that `MonitorState.apply` passes on.

    Events must be valid, with `time` in epoch seconds. `changed` collects the connections whose
    timeline changed in any way other than a longer last run. `ignored` counts the `frames` and
    `calls` events that arrived out of order or twice.
    """

    def __init__(
        self,
        rules_for: Callable[[str], Rules],
        check_new_stream: StreamCheck = lambda event, connection: None,
    ) -> None:
        self.connections: dict[str, Connection] = {}
        self.changed: dict[str, Connection] = {}
        self.ignored = 0
        self._check_new_stream = check_new_stream
        self._rules_for = rules_for
        # The key is `id(rules)`, because hashing rules is slow. The id stays valid, because each
        # RuleHistory keeps a reference to its rules.
        self._first_histories: dict[int, RuleHistory] = {}
        self._keys: dict[StreamKey, StreamKey] = {}

    def apply(self, events: Iterable[AnyEvent], arrival: Arrival = NOT_LIVE) -> list[RejectedEvent]:
        rejected = []
        find = self.connections.get
        for event in events:
            connection = find(event.connection)
            key = event.stream_key()
            if connection is None:
                stream = None
            elif key == connection.first_key:
                stream = connection.first_stream
            else:
                stream = connection.streams.get(key)
            if stream is None or connection is None:
                if rejection := self._check_new_stream(event, connection):
                    rejected.append(rejection)
                    continue
                connection, stream = self.stream_for(event.connection, key, int(event.time or 0))
            time: float = event.time  # type: ignore[assignment]
            changed_from = stream.apply(event, arrival)
            if event.failure_reason and changed_from != IGNORED:
                stream.note_failure_reason(event)
            if changed_from != UNCHANGED:
                if changed_from == IGNORED:
                    self.ignored += 1
                    continue
                connection.note_change(changed_from)
                connection.first_event = min(connection.first_event, int(time))
                self.changed[connection.name] = connection
            elif time < connection.first_event and stream.has_windows:
                # Counts change nothing while their window is open. They can be the first event if
                # one with a future timestamp has created the stream.
                connection.first_event = int(time)
            connection.unsaved = True
            if time > connection.last_event:
                connection.last_event = time
        return rejected

    def admit(self, event: AnyEvent) -> RejectedEvent | None:
        """Make sure that the event's stream exists, without applying the event."""
        connection = self.connections.get(event.connection)
        if connection and event.stream_key() in connection.streams:
            return None
        if not (rejection := self._check_new_stream(event, connection)):
            self.stream_for(event.connection, event.stream_key(), int(event.time or 0))
        return rejection

    def note_misdated(self, event: AnyEvent, second: int) -> None:
        """Tell the event's stream, if it exists, that the event arrived but was rejected."""
        connection = self.connections.get(event.connection)
        if connection and (stream := connection.streams.get(event.stream_key())):
            changed_from = stream.note_misdated(event, second)
            if changed_from != UNCHANGED:
                connection.note_change(changed_from)
                self.changed[connection.name] = connection

    def change_rules(
        self, rules_for: Callable[[str], Rules], now: int, earliest: int = FOREVER
    ) -> None:
        """Start a new rule version for each connection whose rules have changed.

        The version starts where the connection's evidence ends, so that it also applies to a
        backlog. It never starts before `earliest` or after `now`. If silence is evidence for one of
        the connection's streams, it starts at `now`.
        """
        self._rules_for = rules_for
        # Connections share their rules and histories, so each combination is handled only once.
        same: dict[tuple[RuleHistory, int], tuple[bool, Rules]] = {}
        new_histories: dict[tuple[RuleHistory, int, int], RuleHistory] = {}
        for name, connection in self.connections.items():
            old, rules = connection.rule_history, rules_for(name)
            if (old, id(rules)) not in same:
                same[old, id(rules)] = (old.current == rules, rules)
            if same[old, id(rules)][0]:
                continue
            since = now
            if not any(stream.reads_silence() for stream in connection.streams.values()):
                since = min(now, max(earliest, connection.span()[1]))
            key = (old, id(rules), max(since, old.versions[-1][0]))
            if key not in new_histories:
                new_histories[key] = old.followed_by(rules, key[2])
            connection.adopt(new_histories[key])
            self.changed[name] = connection

    def remove(self, name: str) -> None:
        self.connections.pop(name, None)
        self.changed.pop(name, None)

    def first_event(self) -> int:
        return min((each.first_event for each in self.connections.values()), default=FOREVER)

    def last_event(self) -> float:
        return max((connection.last_event for connection in self.connections.values()), default=0)

    def shared_key(self, key: StreamKey) -> StreamKey:
        """Return one shared tuple for all equal stream keys, to save memory and cache misses."""
        return self._keys.setdefault(key, key) if key[2] in ("", "cir", "eir", UAS) else key

    def stream_for(self, name: str, key: StreamKey, second: int) -> tuple[Connection, Stream]:
        """Return a stream that gets evidence from this second on. Create it if necessary."""
        if (connection := self.connections.get(name)) is None:
            rules = self._rules_for(name)
            if id(rules) not in self._first_histories:
                self._first_histories[id(rules)] = RuleHistory([(0, rules)])
            connection = Connection(name, self._first_histories[id(rules)])
            self.connections[connection.name] = connection
        connection.first_event = min(connection.first_event, second)
        self.changed[connection.name] = connection
        stream = connection.streams.get(key) or connection.add_stream(self.shared_key(key))
        return connection, stream
