"""The live figures of a service."""

from collections.abc import Callable, Mapping

from monitor.core.accounting.exclusions import NO_EXCLUSIONS, Calendar
from monitor.core.accounting.services import Tree, names_within, service_timeline
from monitor.core.live.timeline_index import TimelineIndex
from monitor.core.live.tracker import StateChange, Tracker
from monitor.core.live.withdrawals import Correction
from monitor.core.rule_history import MIN_STALE_AFTER
from monitor.core.rules import DEFAULT_FORGET
from monitor.core.timeline import Run, State
from monitor.core.times import FOREVER


class ServiceTracker(Tracker):
    """Computes a service's timeline, with exclusions marked, from its members' timelines.

    Code that changes a member's timeline must lower `dirty_from`.
    """

    __slots__ = ("connections",)

    def __init__(self, name: str, trees: Mapping[str, Tree]) -> None:
        super().__init__(name, TimelineIndex(DEFAULT_FORGET))
        self.redefine(trees)
        # The timeline of a service is not stored, so it is not known what changed during a restart.
        self.note_correction(Correction.within(0, FOREVER, by_exclusion=True))

    def redefine(self, trees: Mapping[str, Tree]) -> None:
        self.connections = [name for name in names_within(self.name, trees) if name not in trees]
        self.dirty_from = 0

    def recompute(
        self,
        trees: Mapping[str, Tree],
        members: Mapping[str, Tracker],
        calendar_for: Callable[[str], Calendar],
        now: int,
        kept_from: int,
    ) -> list[StateChange]:
        own = [members[name] for name in self.connections if name in members]
        now = max(
            [now, self.timeline.end, self.confirmed_until, *(member.timeline.end for member in own)]
        )
        since = min(max(self.dirty_from, kept_from), now)

        def runs(start: int, end: int, *, raw: bool = False, certain: bool = False) -> list[Run]:
            def timeline_of(name: str) -> list[Run]:
                if name not in members:
                    return []
                member = members[name]
                return member.timeline.runs(
                    start, min(end, member.confirmed_until) if certain else end
                )

            calendars = (lambda name: NO_EXCLUSIONS) if raw else calendar_for
            return service_timeline(self.name, trees, timeline_of, calendars, start, end)

        self.timeline.trim(kept_from)
        self._replace_timeline(since, runs(since, now))
        self.dirty_from = now
        self.stale_after = max((member.stale_after for member in own), default=MIN_STALE_AFTER)

        before = self.confirmed_until
        # Wait for every member that is not stale.
        newest = max((member.confirmed_until for member in own), default=0)
        current = [
            member.confirmed_until
            for member in own
            if newest - member.confirmed_until <= member.stale_after
        ]
        confirmed_until = max(before, min(current, default=0))
        # Do not wait for a member that is behind, if its state cannot change the service's state.
        for run in runs(confirmed_until, newest, certain=True) if confirmed_until < newest else ():
            if run.state not in (State.AVAILABLE, State.UNAVAILABLE):
                break
            confirmed_until = run.end
        self._advance_counters(confirmed_until)

        # The service's `state` ignores exclusions, so it comes from the runs without them.
        start = min(before or confirmed_until, confirmed_until - self.stale_after)
        known = [run for run in runs(start, confirmed_until, raw=True) if run.state]
        if not known:
            self.fresh_until = 0
            return []
        self.fresh_until = known[-1].end
        return self._follow_states([*(run for run in known if run.end > before > 0), known[-1]])
