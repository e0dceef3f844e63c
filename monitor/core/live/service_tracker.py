"""The live figures of a service."""

from collections.abc import Callable, Mapping

from monitor.core.accounting.exclusions import NO_EXCLUSIONS, Calendar
from monitor.core.accounting.services import Tree, names_within, service_timeline
from monitor.core.live.timeline_index import Ledger
from monitor.core.live.tracker import StateChange, Tracker
from monitor.core.rule_history import LEAST_PATIENCE
from monitor.core.rules import DEFAULT_FORGET
from monitor.core.timeline import Run, State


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
        now = max([now, self.ledger.end, self.decided, *(member.ledger.end for member in own)])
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
        self.patience = max((member.patience for member in own), default=LEAST_PATIENCE)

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
