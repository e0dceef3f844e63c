"""Keeping one connection's or service's live figures up to date.

A tracker's ledger holds the whole timeline, with the seconds that hysteresis has yet to decide;
gauges read that. Counters stop at `decided`, and never fall.
"""

from collections.abc import Callable, Iterable, Mapping
from itertools import dropwhile
from typing import NamedTuple, TypeAlias

from monitor.core.combine import combine
from monitor.core.connection import Connection
from monitor.core.exclusions import NO_EXCLUSIONS, Calendar
from monitor.core.frontier import Tail, certain_outages, moves_with_clock, silence_due, tail_of
from monitor.core.hysteresis import GOOD, IDLE
from monitor.core.ledger import Ledger
from monitor.core.rules import DEFAULT_FORGET
from monitor.core.services import Tree, names_within, service_timeline
from monitor.core.sight import Sight
from monitor.core.stream import VERDICT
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

    def _move_through(self, runs: Iterable[Run]) -> list[StateChange]:
        changes = []
        for run in runs:
            if run.state and run.state is not self.state:
                self.state = run.state
                available = run.state is State.AVAILABLE
                changes.append(StateChange(self.name, available, run.start, run.causes))
        return changes


class ConnectionTracker(Tracker):
    __slots__ = ("_heard", "_heard_at", "_in_step", "_wake", "connection", "due")

    def __init__(self, connection: Connection, ledger: Ledger) -> None:
        super().__init__(connection.name, ledger)
        self.connection = connection
        self.due = FOREVER
        self._in_step = False
        self._heard: float = 0
        self._heard_at = 0
        self._wake = FOREVER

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
            end, decided = until, min(decided, until, stream.provisional_from(sight.now))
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
        if not self._heard:
            self._catch_up(sight)
        since = max(self.stale_from(), kept_from)
        connection.changed_from = FOREVER
        # After the clock stepped back, what was already counted stays.
        now = max(sight.now, ledger.end)
        if now > sight.now:
            sight = sight._replace(now=now)
        since = min(since, now)
        tracks, tails = [], []
        self._wake = FOREVER
        for key, stream in connection.streams.items():
            phases = stream.phases(since, FOREVER, sight)
            stream.review(phases, sight)
            tracks.append(phases)
            if tail := tail_of(key, stream, phases, now):
                tails.append(tail)
                if phases[-2][0] >= now:  # stamped ahead of our clock
                    ahead = next(low for low, _, phase in phases if low >= now and phase != IDLE)
                    self._wake = min(self._wake, ahead + 1)
        runs = combine(tuple(connection.streams), tracks, connection.eras.bidirectional, since, now)
        before = self.decided
        ran_ahead = self.state is State.UNAVAILABLE is not ledger.last_known(before)[0]
        self._follow_forget()
        ledger.replace(since, runs)
        if ledger.unsaved_from is not None:
            connection.unsaved = True

        decided = max(before, self._frontier(tails, sight))
        upcoming = None
        for outage in certain_outages(runs, tails):
            if outage.start > decided:
                upcoming = outage
                break
            decided = max(decided, outage.end)
        self._count(decided)

        passed = [run for run in runs if max(before, run.start) < min(decided, run.end)]
        if ran_ahead:
            passed = list(dropwhile(lambda run: run.state is not State.UNAVAILABLE, passed))
            if not passed:  # the outage that was announced early still lies ahead
                outages = (run for run in runs if run.state is State.UNAVAILABLE)
                upcoming = next((run for run in outages if run.end > decided), None)
        changes = self._take_state(passed, runs, upcoming, tails, now)
        self._in_step = (
            0 < len(tails) == len(tracks)
            and all(t.stream.steady_since < t.decided and t.end == ledger.end for t in tails)
            and ledger.start_of(ledger.end - 1) < decided
            and ledger.last_known(ledger.end) == (self.state, ledger.end)
            and connection.eras.eras[-1][0] < ledger.end
            # The silence before a retirement may still be unread.
            and all(ended <= sight.horizon for t in tails for ended, _ in t.stream.retired)
        )
        if not self._in_step:
            self._watch(tails, sight)
        return changes

    def next_due(self, sight: Sight) -> int:
        """When to settle again, if no event reports a change before then."""
        due = self._wake if self._wake > sight.now else FOREVER
        for stream in self.connection.streams.values():
            due = min(due, silence_due(stream, sight))
            # In step for now, but an unavailable stream may stop and leave the word to this one.
            outvoted = self.state is State.UNAVAILABLE and stream.steady_phase == GOOD
            if self._in_step and outvoted and sight.now - self.fresh_until <= self.patience:
                due = min(due, sight.now + _LEAST_PATIENCE)
        return due

    def _catch_up(self, sight: Sight) -> None:
        """A restored ledger may be older than the last rules, or the last blind stretches."""
        eras = self.connection.eras.eras
        if eras[-1][0] >= self.redo_from and len({rules.forget for _, rules in eras}) > 1:
            self.ledger.forget = 0  # not known, so that the outages are counted again
        if any(stream.reads_silence() for stream in self.connection.streams.values()):
            for start, end in reversed(sight.blind):
                if end < min(self.redo_from, self.ledger.end):
                    break
                self.connection.note_change(start)

    def _follow_forget(self) -> None:
        """Gauges count outages as a report does. To the counters, that is no correction."""
        ledger, forget = self.ledger, self.connection.eras.current.forget
        if ledger.forget != forget:
            ledger.forget = forget
            ledger.recount(ledger.calendar, 0)
            self.counted = ledger.sums_at(self.decided)[:3]

    def _frontier(self, tails: list[Tail], sight: Sight) -> int:
        """How far all streams have had their say. Notes where the next derivation must start."""
        connection = self.connection
        if connection.last_event != self._heard:
            self._heard, self._heard_at = connection.last_event, sight.now
        self.redo_from = sight.now
        for stream in connection.streams.values():
            if stream.reads_silence():
                unread = sight.horizon if stream.needs_sight else sight.now
                self.redo_from = min(self.redo_from, unread - connection.eras.reach[stream.type])
        if not tails:
            return self.ledger.end
        timing = connection.eras.timing
        self.patience = max(timing[tail.stream.type].patience for tail in tails)
        newest = max(tail.end for tail in tails)
        quiet = abs(sight.now - self._heard_at) >= _QUIET
        decided = newest
        for tail in tails:
            if newest - tail.end > timing[tail.stream.type].patience:
                tail.stream.report_next_event()
                continue
            self.redo_from = min(self.redo_from, tail.decided)
            if not quiet or tail.decided < tail.end or moves_with_clock(tail.stream, sight):
                decided = min(decided, tail.decided)
        return decided

    def _take_state(
        self, passed: list[Run], runs: list[Run], upcoming: Run | None, tails: list[Tail], now: int
    ) -> list[StateChange]:
        """The state runs ahead of the counters for an outage that is certain."""
        ledger = self.ledger
        state, until = ledger.last_known(min(self.decided, now))
        causes = next((run.causes for run in runs if run.start < until <= run.end), ())
        last = Run(until - 1, until, state, causes=causes)
        if upcoming and state is not State.UNAVAILABLE:
            last = upcoming
        newest = max((tail.end for tail in tails), default=0)
        self.fresh_until = newest if last.end >= self.decided or not tails else until
        changes = self._move_through([*passed, last])
        self.state = last.state
        return [change._replace(since=ledger.start_of(change.since)) for change in changes]

    def _watch(self, tails: list[Tail], sight: Sight) -> None:
        """Steady streams report nothing, so arrange to hear of what could change the state."""
        now = sight.now
        # Past the end of a steady unavailable stream nothing is decided until it changes or stops.
        until, newest = FOREVER, max((tail.end for tail in tails), default=0)
        for tail in tails:
            stale_at = tail.end + self.connection.eras.timing[tail.stream.type].patience + 1
            if (
                tail.down
                and tail.stream.steady_phase
                and self.decided <= tail.end < newest < stale_at
            ):
                until = min(until, tail.end)
                self._wake = min(self._wake, stale_at if stale_at > now else now + _QUIET)
        undecided = self.ledger.runs(self.decided, until)
        if any(run.state and run.state is not self.state for run in undecided):
            if len(tails) > 1 and self._heard_at + _QUIET > now:
                self._wake = min(self._wake, self._heard_at + _QUIET)
            for tail in tails:
                tail.stream.report_next_event()
                clocked = moves_with_clock(tail.stream, sight) or tail.stream.evidence.end > now
                if clocked and tail.decided == tail.end:
                    self._wake = now + 1
                self._wake = min(self._wake, tail.stream.next_closing(now))
        elif self.state is not State.AVAILABLE and len(self.connection.streams) > 1:
            # The stream that stands in the way may stop, and leave the word to a steady one.
            alive = any(not tail.down and tail.end >= now - self.patience for tail in tails)
            self._wake = min(self._wake, now + _LEAST_PATIENCE if alive else FOREVER)


class ServiceTracker(Tracker):
    """Its ledger is made from its members' ledgers, with the exclusions already in it.

    Whoever changes a member's ledger must lower `redo_from`.
    """

    __slots__ = ("connections",)

    def __init__(self, name: str, trees: Mapping[str, Tree]) -> None:
        super().__init__(name, Ledger(DEFAULT_FORGET))
        self.redefine(trees)

    def redefine(self, trees: Mapping[str, Tree]) -> None:
        self.connections = [name for name in names_within(self.name, trees) if name not in trees]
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
        now = max([now, self.ledger.end, *(member.ledger.end for member in own)])
        since = min(max(self.redo_from, kept_from), now)

        def runs(start: int, end: int, *, raw: bool = False, certain: bool = False) -> list[Run]:
            def timeline_of(name: str) -> list[Run]:
                if name not in members:
                    return []
                member = members[name]
                return member.ledger.runs(start, min(end, member.decided) if certain else end)

            calendars = (lambda name: NO_EXCLUSIONS) if raw else calendar_for
            return service_timeline(self.name, trees, timeline_of, calendars, start, end)

        self.ledger.trim(kept_from)
        self.ledger.replace(since, runs(since, now))
        self.redo_from = now
        self.patience = max((member.patience for member in own), default=_LEAST_PATIENCE)

        before = self.decided
        newest = max((member.decided for member in own), default=0)
        current = [member.decided for member in own if newest - member.decided <= member.patience]
        decided = max(before, min(current, default=0))
        # A member that lags is not waited for where it can make no difference.
        for run in runs(decided, newest, certain=True) if decided < newest else ():
            if run.state not in (State.AVAILABLE, State.UNAVAILABLE):
                break
            decided = run.end
        self._count(decided)

        start = min(before or decided, decided - self.patience)
        known = [run for run in runs(start, decided, raw=True) if run.state]
        if not known:
            self.fresh_until = 0
            return []
        self.fresh_until = known[-1].end
        return self._move_through([*(run for run in known if run.end > before > 0), known[-1]])
