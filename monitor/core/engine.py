"""All connections, and the loop that hands each event to its stream."""

from collections.abc import Callable, Container, Iterable
from typing import NamedTuple

from monitor.core.events import AnyEvent, StreamKey
from monitor.core.rule_history import RuleHistory
from monitor.core.rules import Rules
from monitor.core.streams.connection import Connection
from monitor.core.streams.stream import IGNORED, UNCHANGED, Stream
from monitor.core.text import printable
from monitor.core.times import FOREVER

MAX_CONNECTIONS = 200_000
MAX_STREAMS = 32


class Refusal(NamedTuple):
    event: AnyEvent
    reason: str
    message: str


class Engine:
    """Events must be valid, with `time` in epoch seconds.

    `changed` gathers the connections whose timelines changed other than by growing, and `ignored`
    counts the frames and calls events that came out of order or twice.
    """

    def __init__(
        self,
        rules_for: Callable[[str], Rules],
        max_connections: int = MAX_CONNECTIONS,
        max_streams: int = MAX_STREAMS,
    ) -> None:
        self.connections: dict[str, Connection] = {}
        self.changed: dict[str, Connection] = {}
        self.ignored = 0
        self.max_connections = max_connections
        self.max_streams = max_streams
        # Admitted even past `max_connections`, so that stray names cannot crowd them out.
        self.listed: Container[str] = ()
        self._rules_for = rules_for
        # By id, since hashing rules is slow; the Eras keeps its rules, and so their id, alive.
        self._first_histories: dict[int, RuleHistory] = {}
        self._keys: dict[StreamKey, StreamKey] = {}

    def feed(self, events: Iterable[AnyEvent]) -> list[Refusal]:
        refusals = []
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
                refusal = self._refuse(event, connection)
                if refusal:
                    refusals.append(refusal)
                    continue
                connection, stream = self._admit(event, connection)
            time: float = event.time  # type: ignore[assignment]
            changed_from = stream.apply(event)
            if changed_from != UNCHANGED:
                if changed_from == IGNORED:
                    self.ignored += 1
                    continue
                connection.note_change(changed_from)
                connection.first_event = min(connection.first_event, int(time))
                self.changed[connection.name] = connection
            connection.unsaved = True
            if time > connection.last_event:
                connection.last_event = time
        return refusals

    def change_rules(
        self, rules_for: Callable[[str], Rules], now: int, earliest: int = FOREVER
    ) -> None:
        """Back to `earliest`, new rules begin where a connection's evidence ends, so that they
        judge its backlog too. Where silence is evidence, that is now."""
        self._rules_for = rules_for
        same: dict[tuple[RuleHistory, int], tuple[bool, Rules]] = {}
        followers: dict[tuple[RuleHistory, int, int], RuleHistory] = {}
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
            if key not in followers:
                followers[key] = old.followed_by(rules, key[2])
            connection.adopt(followers[key])
            self.changed[name] = connection

    def last_event(self) -> float:
        return max((connection.last_event for connection in self.connections.values()), default=0)

    def shared_key(self, key: StreamKey) -> StreamKey:
        """One tuple for all streams with a common key, which saves memory and cache misses."""
        return key if key[0] == "status" and key[2] else self._keys.setdefault(key, key)

    def _refuse(self, event: AnyEvent, connection: Connection | None) -> Refusal | None:
        is_full = len(self.connections) >= self.max_connections
        if connection is None and is_full and event.connection not in self.listed:
            return Refusal(
                event,
                "too_many_connections",
                f"'{printable(event.connection)}' would exceed {self.max_connections} connections; "
                "check how the sender names them, or raise ingest.max_connections",
            )
        if connection and len(connection.streams) >= self.max_streams:
            return Refusal(
                event,
                "too_many_streams",
                f"'{printable(event.connection)}' would exceed {self.max_streams} streams; "
                "use fewer values of `signal`, or raise ingest.max_streams",
            )
        return None

    def _admit(self, event: AnyEvent, connection: Connection | None) -> tuple[Connection, Stream]:
        if connection is None:
            rules = self._rules_for(event.connection)
            if id(rules) not in self._first_histories:
                self._first_histories[id(rules)] = RuleHistory([(0, rules)])
            connection = Connection(event.connection, self._first_histories[id(rules)])
            self.connections[connection.name] = connection
        connection.first_event = min(connection.first_event, int(event.time or 0))
        self.changed[connection.name] = connection
        return connection, connection.add_stream(self.shared_key(event.stream_key()))
