"""Keeping one connection's or service's live figures up to date.

A tracker's ledger holds the whole timeline, with the seconds that hysteresis has yet to decide;
gauges read that. Counters stop at `decided`, and never fall.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

from monitor.core.combine import combine
from monitor.core.connection import Connection
from monitor.core.exclusions import Calendar
from monitor.core.hysteresis import DOWN, is_pending
from monitor.core.ledger import Ledger
from monitor.core.rules import DEFAULT_FORGET
from monitor.core.services import Tree, names_within, service_timeline
from monitor.core.sight import Sight
from monitor.core.stream import VERDICT, Stream
from monitor.core.timeline import Cause, Run, State
from monitor.core.times import FOREVER

# Available seconds, unavailable seconds, outages.
Counters: TypeAlias = tuple[int, int, int]

# When a whole connection has been silent this long, its lagging streams are not waited for.
_QUIET = 10
_LEAST_PATIENCE = 60


class StateChange(NamedTuple):
    name: str
    available: bool
    since: int
    causes: tuple[Cause, ...] = ()


class Tracker:
    __slots__ = (
        "counted",
        "counters",
        "decided",
        "fresh_until",
        "ledger",
        "name",
        "patience",
        "redo_from",
        "state",
    )

    def __init__(self, name: str, ledger: Ledger) -> None:
        self.name = name
        self.ledger = ledger
        self.decided = 0
        self.counters: Counters = (0, 0, 0)
        # The ledger's sums at `decided`, as they were when the counters last took them.
        self.counted: Counters = (0, 0, 0)
        self.redo_from = FOREVER
        self.state = State.UNKNOWN
        self.fresh_until = 0
        self.patience = _LEAST_PATIENCE

    def current_state(self, now: int) -> State:
        """The latest decided state, whatever the exclusions; unknown once it is stale."""
        return self.state if now - self.fresh_until <= self.patience else State.UNKNOWN

    def _count(self, decided: int) -> None:
        """Add what a correction raised, keep what it lowered, and add the newly decided seconds."""
        corrected = self.ledger.sums_at(self.decided)
        sums = self.ledger.sums_at(decided) if decided > self.decided else corrected
        counters, counted = self.counters, self.counted
        self.counters = (
            counters[0] + sums[0] - min(corrected[0], counted[0]),
            counters[1] + sums[1] - min(corrected[1], counted[1]),
            counters[2] + sums[2] - min(corrected[2], counted[2]),
        )
        self.counted = sums[:3]
        self.decided = max(decided, self.decided)

    def _changes(self, runs: list[Run], since: int, state: State, until: int) -> list[StateChange]:
        """Move on to `state`, through the runs decided from `since` to `until`."""
        changes = []
        for run in runs:
            known = run.state in (State.AVAILABLE, State.UNAVAILABLE)
            if known and run.end > min(since, until - 1) and run.start < until:
                if run.state is not self.state:
                    available = run.state is State.AVAILABLE
                    changes.append(StateChange(self.name, available, run.start, run.causes))
                self.state = run.state
        self.state = state
        return changes


class _Tail(NamedTuple):
    stream: Stream
    end: int
    decided: int
    down: bool


class ConnectionTracker(Tracker):
    __slots__ = ("_heard", "_heard_at", "_in_step", "connection", "due")

    def __init__(self, connection: Connection, ledger: Ledger) -> None:
        super().__init__(connection.name, ledger)
        self.connection = connection
        self.due = FOREVER
        self._in_step = False
        self._heard: float = 0
        self._heard_at = 0

    def stale_from(self) -> int:
        """The first second for which the ledger may be out of date."""
        connection = self.connection
        if connection.changed_from == FOREVER:
            return self.redo_from
        reach = max((connection.eras.reach[key[0]] for key in connection.streams), default=0)
        return max(0, min(self.redo_from, connection.changed_from - reach))

    def recount(self, calendar: Calendar, since: int) -> None:
        self.ledger.recount(calendar, since)
        self._count(self.decided)
        self.connection.unsaved = True

    def extend(self, sight: Sight) -> bool:
        """The cheap way to settle: steady streams that end together only lengthen the last run."""
        if not self._in_step:
            return False
        connection, ledger = self.connection, self.ledger
        end = decided = FOREVER
        for stream in connection.streams.values():
            connection.note_change(stream.flush())
            until, verdict = stream.tail(sight)
            until = min(until, sight.now)
            if verdict != stream.steady_phase & VERDICT or end not in (FOREVER, until):
                return False
            end, decided = until, min(decided, until, stream.provisional_from())
        if connection.changed_from != FOREVER or end < ledger.end:
            return False
        ledger.end = self.fresh_until = end
        self.redo_from = decided
        if decided > self.decided:
            self._count(decided)
        return True

    def derive(self, sight: Sight, kept_from: int) -> list[StateChange]:
        connection, ledger = self.connection, self.ledger
        connection.flush()
        since = max(self.stale_from(), kept_from)
        connection.changed_from = FOREVER
        # After the clock stepped back, what was already counted stays.
        now = max(sight.now, ledger.end)
        if now > sight.now:
            sight = sight._replace(now=now)
        since = min(since, now)
        tracks, tails = [], []
        for stream in connection.streams.values():
            phases = stream.phases(since, FOREVER, sight)
            stream.review(phases, sight)
            tracks.append(phases)
            if len(phases) > 1 and not (stream.is_retired() and stream.retired[-1][0] <= now):
                start, end, phase = phases[-2]
                decided = min(start if is_pending(phase) else end, stream.provisional_from(), now)
                tails.append(_Tail(stream, min(end, now), decided, bool(phase & DOWN)))
        runs = combine(tuple(connection.streams), tracks, connection.eras.bidirectional, since, now)
        ledger.forget = connection.eras.current.forget
        ledger.replace(since, runs)
        if ledger.unsaved_from is not None:
            connection.unsaved = True

        before = self.decided
        self._count(self._frontier(tails, sight))
        state, until = ledger.last_known(min(self.decided, now))
        newest = max((tail.end for tail in tails), default=0)
        self.fresh_until = newest if until == self.decided else until
        self._in_step = 0 < len(tails) == len(tracks) and all(
            tail.stream.steady_since < tail.end == ledger.end for tail in tails
        )
        self._in_step &= connection.eras.eras[-1][0] < ledger.end
        return self._changes(runs, before, state, until)

    def next_due(self, sight: Sight) -> int:
        """When the clock alone could next change the state."""
        due = FOREVER
        for stream in self.connection.streams.values():
            end = stream.evidence.end
            if stream.steady_phase:
                if stream.type == "reply" and not stream.steady_phase & DOWN:
                    wait = end + stream.eras.timing["reply"].enter - sight.horizon
                    due = min(due, sight.now + max(1, wait))
                if stream.steady_since >= self.decided:
                    due = min(due, sight.now + (1 if end >= sight.now else _QUIET))
            elif stream.reads_silence() and not stream.is_retired():
                moving = stream.tail(sight)[0] >= sight.horizon - stream.eras.reach[stream.type]
                due = min(due, sight.now + 1) if moving else due
        return due

    def _frontier(self, tails: list[_Tail], sight: Sight) -> int:
        """How far the timeline is decided. Also notes where the next derivation must start."""
        connection = self.connection
        if connection.last_event != self._heard:
            self._heard, self._heard_at = connection.last_event, sight.now
        if not tails:
            self.redo_from = FOREVER
            return self.ledger.end
        timing = connection.eras.timing
        self.patience = max(timing[tail.stream.type].patience for tail in tails)
        newest = max(tail.end for tail in tails)
        current = []
        self.redo_from = FOREVER
        for tail in tails:
            own = timing[tail.stream.type]
            is_current = newest - tail.end <= own.patience
            if is_current:
                current.append(tail)
            if is_current or (
                tail.stream.reads_silence() and tail.end >= sight.horizon - own.bridge
            ):
                self.redo_from = min(self.redo_from, tail.decided)
            else:
                tail.stream.report_next_event()
        # One unavailable stream decides; to be available, a second must wait for all of them.
        down_until = max((tail.decided for tail in current if tail.down), default=0)
        quiet = abs(sight.now - self._heard_at) >= _QUIET
        waited_for = [tail.decided for tail in current if not quiet or tail.decided < tail.end]
        decided = min(waited_for, default=newest)
        if down_until > decided and self.ledger.last_known(down_until)[0] is State.UNAVAILABLE:
            return down_until
        return decided


class ServiceTracker(Tracker):
    """Its ledger is made from its members' ledgers, with the exclusions already in it."""

    __slots__ = ("connections",)

    def __init__(self, name: str, trees: Mapping[str, Tree]) -> None:
        super().__init__(name, Ledger(DEFAULT_FORGET))
        self.connections = [member for member in names_within(name, trees) if member not in trees]
        self.redo_from = 0

    def derive(
        self,
        trees: Mapping[str, Tree],
        members: Mapping[str, Tracker],
        calendar_for: Callable[[str], Calendar],
        now: int,
        kept_from: int,
    ) -> list[StateChange]:
        own = [members[name] for name in self.connections if name in members]
        now = max(now, self.ledger.end)
        since = min(max(self.redo_from, kept_from), now)

        def runs(calendars: Callable[[str], Calendar], start: int, end: int) -> list[Run]:
            def timeline_of(name: str) -> list[Run]:
                return members[name].ledger.runs(start, end) if name in members else []

            return service_timeline(self.name, trees, timeline_of, calendars, start, end)

        self.ledger.replace(since, runs(calendar_for, since, now))
        before = self.decided
        newest = max((member.decided for member in own), default=0)
        current = [member for member in own if newest - member.decided <= member.patience]
        self._count(min((member.decided for member in current), default=0))
        self.redo_from = min((member.redo_from for member in current), default=now)
        self.redo_from = min(self.redo_from, now)
        self.patience = max((member.patience for member in own), default=_LEAST_PATIENCE)

        start = self.decided - self.patience
        unexcluded = runs(
            lambda name: self.ledger.calendar, min(before or start, start), self.decided
        )
        known = [run for run in unexcluded if run.state]
        if not known:
            return []
        self.fresh_until = known[-1].end
        return self._changes(known, before or self.decided, known[-1].state, known[-1].end)
