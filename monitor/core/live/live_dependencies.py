"""Keeps the dependencies up to date. Each is evaluated once, however many connections need it."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from monitor.core.accounting.dependencies import NO_DEPENDENCIES, Dependencies
from monitor.core.accounting.dependency_time import Down, combined, down_in, root_cause, within
from monitor.core.accounting.services import Member, Node, evaluation_order
from monitor.core.live.connection_tracker import ConnectionTracker
from monitor.core.live.dependent_tracker import DependentTracker, Upstream
from monitor.core.timeline import State
from monitor.core.times import FOREVER

# After a start, the first events of all connections arrive in any order. For this many seconds, a
# dependency is waited for even if it has no recent evidence.
_STARTING_SECONDS = 10


@dataclass(slots=True, eq=False)
class _Entry:
    """An upstream, or a service or connection in one. It is out of date from `dirty_from` on."""

    upstream: Upstream = field(default_factory=Upstream)
    dirty_from: int = 0
    parents: list["_Entry"] = field(default_factory=list)
    dependents: dict[str, DependentTracker] = field(default_factory=dict)
    # For a connection: when it was first read, the end of its evidence, and when that last moved.
    first_read_at: int = 0
    end: int = 0
    moved_at: int = 0


@dataclass(slots=True)
class _Waiting:
    """The dependents that wait for one upstream."""

    for_recovery: dict[str, None] = field(default_factory=dict)
    # The start of the upstream's latest outage when it was last checked.
    down_since: int = 0
    # Each with the upstream's `slowest` that it last saw.
    for_confirmation: dict[str, object] = field(default_factory=dict)


class LiveDependencies:
    """`measure` refreshes the measured states of a connection, if it has events."""

    def __init__(self, measure: Callable[[str], ConnectionTracker | None]) -> None:
        self.definition = self._previous = NO_DEPENDENCIES
        # False for a monitor that has had no dependencies since it started.
        self.is_in_use = False
        self.trackers: dict[str, DependentTracker] = {}
        # The dependents to refresh at the next `due`.
        self.outdated: dict[str, None] = {}
        self._measure = measure
        self._upstreams: dict[str, Node | None] = {}
        self._entries: dict[Member, _Entry] = {}
        # The entries that were evaluated since `expire` was last called.
        self._evaluated: set[Member] = set()
        self._waiting: dict[Node, _Waiting] = {}
        self._next_second: dict[str, None] = {}
        self._evaluated_at = self._checked_at = 0

    def define(self, dependencies: Dependencies) -> None:
        """Use these dependencies, and evaluate all history again."""
        if dependencies is not self.definition:
            self.definition, self._previous = dependencies, self.definition
        self.is_in_use |= bool(dependencies)
        self._upstreams, self._entries, self._evaluated, self._waiting = {}, {}, set(), {}
        for name, tracker in self.trackers.items():
            tracker.dirty_from, self.outdated[name] = 0, None

    def expire(self) -> None:
        """Read the dependencies again when they are next needed, even within the same second."""
        self._evaluated.clear()

    def dependent_for(self, measured: ConnectionTracker) -> DependentTracker | None:
        """Call this before each update of `measured`, which may have to pass its counters on."""
        name = measured.name
        if name not in self._upstreams:
            node = self._upstreams[name] = self.definition.upstream_of(name)
            if name not in self.trackers and (node or self._previous.listed_for(name)):
                # The store does not say which seconds were dependency time.
                measured.note_unknown_past()
            if node:
                if name not in self.trackers:
                    self.trackers[name] = DependentTracker(measured)
                self._entry(node).dependents[name] = self.trackers[name]
            elif tracker := self.trackers.pop(name, None):
                tracker.hand_back()
        return self.trackers.get(name)

    def measured_changed(self, name: str, since: int) -> None:
        for each in (self._entries.get(name), self.trackers.get(name)):
            if each and since < each.dirty_from:
                each.dirty_from = since

    def remove(self, name: str) -> None:
        self.trackers.pop(name, None)
        if node := self._upstreams.pop(name, None):
            del self._entries[node].dependents[name]

    def replaced(self, name: str) -> None:
        """A connection has got another history, or has none any more."""
        if name in self._entries:
            self.define(self.definition)

    def upstream_for(self, name: str, now: int, kept_from: int) -> Upstream:
        """Return the present state of a connection's dependencies. It needs no events itself."""
        node = self._upstreams.get(name) or self.definition.upstream_of(name)
        return self._refreshed(node, now, kept_from) if node else Upstream()

    def watch(self, tracker: DependentTracker, now: int) -> None:
        """Arrange for the next refresh of a dependent whose outage may have to be announced."""
        name, node = tracker.name, self._upstreams.get(tracker.name)
        if node is None:
            return
        upstream = self._entries[node].upstream
        if upstream.cause or tracker.waits_for_upstream:
            waiting = self._waiting.setdefault(node, _Waiting())
            both_down = upstream.cause and tracker.stays_down
            if both_down and upstream.down and tracker.confirmed_until >= upstream.down[-1][0]:
                waiting.for_recovery[name] = None
            else:
                waiting.for_confirmation[name] = upstream.slowest
        elif tracker.measured.current_state(now):
            self._next_second[name] = None
        else:
            for stream in tracker.connection.streams.values():
                stream.report_next_event()

    def due(self, now: int, kept_from: int) -> Iterator[str | None]:
        """Yield the dependents to refresh, and None after each other step.

        During a long outage of a dependency, the connections behind it are not due.
        """
        if now != self._checked_at:
            self._checked_at = now
            self.outdated |= self._next_second
            self._next_second = {}
            for node, waiting in list(self._waiting.items()):
                if self._waiting.get(node) is waiting:
                    self._wake(node, waiting, self._refreshed(node, now, kept_from))
                    yield None
        for name in list(self.outdated):
            if name in self.outdated:
                del self.outdated[name]
                yield name

    def _wake(self, node: Node, waiting: _Waiting, upstream: Upstream) -> None:
        down_since = upstream.down[-1][0] if upstream.down else 0
        # A new start means that there was a gap, in which the outages behind it count.
        if not upstream.cause or down_since != waiting.down_since:
            self.outdated |= waiting.for_recovery
            waiting.for_recovery.clear()
        waiting.down_since = down_since
        for name, seen in list(waiting.for_confirmation.items()):
            if not upstream.slowest or seen != upstream.slowest:
                self.outdated[name] = None
                del waiting.for_confirmation[name]
        if not (waiting.for_recovery or waiting.for_confirmation or upstream.cause):
            del self._waiting[node]

    def _entry(self, item: Member) -> _Entry:
        for each in () if item in self._entries else evaluation_order([item], self._entries):
            entry = self._entries[each] = _Entry()
            for member in each.members if isinstance(each, Node) else ():
                self._entries[member].parents.append(entry)
        return self._entries[item]

    def _refreshed(self, node: Node, now: int, kept_from: int) -> Upstream:
        if now != self._evaluated_at:
            self._evaluated_at = now
            self.expire()
        upstream = self._entry(node).upstream
        for item in () if node in self._evaluated else evaluation_order([node], self._evaluated):
            self._evaluated.add(item)
            if isinstance(item, str):
                self._read_connection(item, now, kept_from)
            else:
                self._combine(item, kept_from)
        return upstream

    def _read_connection(self, name: str, now: int, kept_from: int) -> None:
        entry, tracker = self._entries[name], self._measure(name)
        upstream, entry.first_read_at = entry.upstream, entry.first_read_at or now
        is_starting = 0 <= now - entry.first_read_at < _STARTING_SECONDS
        if tracker is None:
            upstream.cause, upstream.slowest = None, ((0, FOREVER),) if is_starting else ()
            return
        timeline = tracker.timeline
        if entry.dirty_from < FOREVER:
            since = max(entry.dirty_from, kept_from)
            _replace_down(entry, since, down_in(timeline.runs(since, FOREVER), name), kept_from)
        if (end := max(timeline.end, tracker.confirmed_until)) != entry.end:
            entry.end, entry.moved_at = end, now
        # The clock alone cannot tell that evidence is stale, because a backlog is always old.
        has_stopped = abs(now - entry.moved_at) > tracker.stale_after
        wait = (tracker.confirmed_until, FOREVER if is_starting else end + tracker.stale_after)
        upstream.slowest = () if has_stopped or tracker.connection.is_retired() else (wait,)
        upstream.cause = name if tracker.current_state(now) is State.UNAVAILABLE else None

    def _combine(self, node: Node, kept_from: int) -> None:
        entry = self._entries[node]
        members = [self._entries[member].upstream for member in node.members]
        if entry.dirty_from < FOREVER:
            since = max(entry.dirty_from, kept_from)
            down = combined(node, [within(each.down, since, FOREVER) for each in members])
            _replace_down(entry, since, down, kept_from)
        slowest: list[tuple[int, int]] = []
        for wait in sorted(wait for each in members for wait in each.slowest):
            # A connection does not matter if a slower one becomes stale no sooner.
            if not slowest or wait[1] > slowest[-1][1]:
                slowest.append(wait)
        causes = {position: each.cause for position, each in enumerate(members) if each.cause}
        entry.upstream.slowest, entry.upstream.cause = slowest, root_cause(node, causes)


def _replace_down(entry: _Entry, since: int, new: list[Down], kept_from: int) -> None:
    """Replace the time from `since` on. If that changes it, mark what is behind the entry."""
    down, entry.dirty_from = entry.upstream.down, FOREVER
    if within(down, since, FOREVER) == new:
        return
    del down[bisect_left(down, (since,)) :]
    if down and down[-1][1] >= since:
        start, _, cause = down.pop()
        continues = bool(new) and (new[0][0], new[0][2]) == (since, cause)
        down.append((start, new.pop(0)[1] if continues else since, cause))
    down += new
    del down[: max(0, bisect_left(down, (kept_from,)) - 1)]
    for parent in entry.parents:
        parent.dirty_from = min(parent.dirty_from, since)
    for dependent in entry.dependents.values():
        dependent.dirty_from = min(dependent.dirty_from, since)
