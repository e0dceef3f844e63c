"""Compare a name's live figures with what its receivers know, and decide what to tell them."""

from typing import NamedTuple

from msgspec.structs import replace

from monitor.config.sections.notify import NotifyTiming
from monitor.core.live.live_figures import LiveFigures
from monitor.core.live.service_tracker import ServiceTracker
from monitor.core.live.tracker import Tracker
from monitor.core.names import Names
from monitor.core.timeline import State
from monitor.core.times import DAY, format_time
from monitor.notify.mutes import MuteIndex
from monitor.notify.news import NOTHING, Kind, News, Notified
from monitor.notify.outages import Outage, downtime, outages_after, recovery_after

# An outage that ended longer ago than this is history, and is not told.
RECENT_SECONDS = 300
# Damping holds back only the outages that are shorter than this.
_DAMPED_SECONDS = 60
# An old `status` may be one part of a backlog. Wait this long for the next part.
_BACKLOG_SECONDS = 10
# If data stops again within an hour, it must stay away for longer before that is told.
_REPEATED_STOP_WITHIN = 3600
_REPEATED_STOP_SECONDS = 900
# A notice about an objective is remembered for this long after the end of its period.
_OBJECTIVE_SECONDS = 2 * DAY
_MAX_AHEAD = 120


class Review(NamedTuple):
    notified: Notified
    news: list[News]


class Corrections:
    """For each name, the time up to which a decision has rewritten its history."""

    def __init__(self) -> None:
        self._until: dict[str, int] = {}
        self._latest = 0

    def add(self, names: tuple[str, ...], until: int) -> None:
        self._latest = max(self._latest, until)
        self._until |= {name: max(until, self._until.get(name, 0)) for name in names}

    def until(self, tracker: Tracker) -> int:
        """Any connection may be a member of a service."""
        is_service = isinstance(tracker, ServiceTracker)
        return self._latest if is_service else self._until.get(tracker.name, 0)


class Reviewer:
    """A review changes nothing that is stored, so it can be repeated until its result is saved."""

    def __init__(self, live: LiveFigures) -> None:
        self._live = live
        self.timing = NotifyTiming()
        self.mutes, self.names = MuteIndex(), Names()
        self.imports, self.corrections = Corrections(), Corrections()
        # The end of the history that the store had when notifications were turned on.
        self.history_until = 0
        # For a name without data: when it was last muted, excluded or behind a failed dependency.
        self._quiet_at: dict[str, int] = {}
        # For an outage with only old events: the last event's time, and when it was first seen.
        self._old_events: dict[str, tuple[float, int]] = {}

    def may_have_news(self, tracker: Tracker) -> bool:
        """A quick test for a name without a `Notified`. It runs for every name in every sweep."""
        live, starts = self._live, tracker.timeline.starts
        now = live.observation.now
        if tracker.state is State.UNAVAILABLE or (
            len(starts) > 1 and starts[-1] > now - RECENT_SECONDS
        ):
            return True
        measured = live.trackers.get(tracker.name)
        if measured is None or now - measured.fresh_until <= measured.stale_after:
            return False
        last_sign = max(measured.fresh_until, measured.connection.last_event)
        oldest = now - measured.stale_after - RECENT_SECONDS
        if max(last_sign, live.observation.listening_since()) < oldest:
            return False
        live.refresh(measured.connection)
        return not measured.current_state(now)

    def review(self, name: str, notified: Notified, *, with_other_stops: bool = False) -> Review:
        """The caller must have refreshed a service.

        `with_other_stops` tells of missing data sooner, because a message about that is going out.
        """
        live, now = self._live, self._live.observation.now
        tracker = live.services.get(name) or live.refresh_named(name)
        news: list[News] = []
        if notified.until > now + _MAX_AHEAD:  # the clock has been set back
            start = min(notified.outage_start, now)
            notified = replace(notified, until=now, outage_start=start, recent_outages=())
        if tracker and notified.outage_start:
            corrected = max(self.imports.until(tracker), self.corrections.until(tracker))
            if recovered_at := recovery_after(tracker, notified.until, corrected):
                notified = _recover(tracker, notified, recovered_at, news)
        connection = live.engine.connections.get(name)
        if tracker is None or (connection and connection.is_retired()):
            if notified.awaits_ending:
                news.append(News(name, Kind.RETIRED, now))
            self._quiet_at.pop(name, None)
            self._old_events.pop(name, None)
            notified = Notified(notified.until, objectives=notified.objectives)
        else:
            is_quiet = self.is_quiet(tracker)
            if not notified.outage_start:
                notified = self._new_outages(tracker, notified, is_quiet, news)
            notified = self._end_damping(tracker, notified, news)
            if connection:
                notified = self._data(name, notified, is_quiet, with_other_stops, news)
        return Review(self._without_expired(notified), news)

    def is_quiet(self, tracker: Tracker) -> bool:
        """Return whether the name is muted, excluded, or behind an unavailable dependency."""
        now = self._live.observation.now
        return bool(
            self._muted_until(tracker.name) > now
            or tracker.timeline.calendar.seconds(now, now + 1)
            or (tracker.cause and not tracker.current_state(now))
        )

    def last_event(self, tracker: Tracker) -> float:
        if isinstance(tracker, ServiceTracker):
            return tracker.members.last_event
        return self._live.engine.connections[tracker.name].last_event

    def _muted_until(self, name: str) -> int:
        if not self.mutes:
            return 0
        return max(map(self.mutes.muted_until, (name, *self.names.former_names(name))))

    def _new_outages(
        self, tracker: Tracker, notified: Notified, is_quiet: bool, news: list[News]
    ) -> Notified:
        name, now = tracker.name, self._live.observation.now
        for outage in outages_after(tracker, max(notified.until, now - RECENT_SECONDS)):
            is_over = bool(outage.recovered_at)
            if (outage.start if is_over else outage.end - 1) < notified.until:
                continue
            if not (is_quiet or outage.ends_excluded) and self._is_live(tracker, outage):
                notified, is_damped = self._damp(name, notified, outage, news)
                if not is_damped:
                    since = max(outage.start, notified.until)
                    news.append(News(name, Kind.UNAVAILABLE, since))
                    notified = replace(notified, outage_start=since, until=outage.end)
                    if is_over:
                        notified = _recover(tracker, notified, outage.recovered_at, news)
            if is_over:
                notified = replace(notified, until=outage.recovered_at)
        if tracker.state is not State.UNAVAILABLE:
            self._old_events.pop(name, None)
        return notified

    def _is_live(self, tracker: Tracker, outage: Outage) -> bool:
        """Return False for an outage that is imported, long past, or ended during a mute."""
        name, now = tracker.name, self._live.observation.now
        imported = self.imports.until(tracker)
        if outage.recovered_at:
            past = (self.history_until, imported, self.corrections.until(tracker))
            return outage.end > max(now - RECENT_SECONDS, self._muted_until(name), *past)
        last_event = self.last_event(tracker)
        if last_event <= imported or now - outage.end > max(RECENT_SECONDS, tracker.stale_after):
            return False
        if last_event > now - RECENT_SECONDS:
            return True
        if self._old_events.get(name, (0, 0))[0] != last_event:
            self._old_events[name] = (last_event, now)
        return abs(now - self._old_events[name][1]) >= _BACKLOG_SECONDS

    def _damp(
        self, name: str, notified: Notified, outage: Outage, news: list[News]
    ) -> tuple[Notified, bool]:
        """Count an outage, and return whether to hold it back."""
        limit, window = self.timing.flap_outages, self.timing.flap_window
        if not limit:
            return notified, False
        earlier = [each for each in notified.recent_outages if 0 < outage.start - each < window]
        notified = replace(notified, recent_outages=(*earlier[-limit:], outage.start))
        seconds = (outage.recovered_at or self._live.observation.now) - outage.start
        if seconds >= _DAMPED_SECONDS or not (notified.flapping_since or len(earlier) >= limit):
            return notified, False
        if not notified.flapping_since:
            news.append(News(name, Kind.FLAPPING, outage.start))
            notified = replace(notified, flapping_since=outage.start)
        damped = notified.damped_outages + bool(outage.recovered_at)
        return replace(notified, damped_outages=damped), True

    def _end_damping(self, tracker: Tracker, notified: Notified, news: list[News]) -> Notified:
        if not notified.flapping_since:
            return notified
        now = self._live.observation.now
        since = notified.outage_start or max((notified.until, *notified.recent_outages))
        state = tracker.state if now - since >= self.timing.flap_window else State.UNKNOWN
        if not state:
            return notified
        details = {"last_state": state.name.lower(), "damped_outages": notified.damped_outages}
        news.append(News(tracker.name, Kind.STABLE, since, details))
        return replace(notified, flapping_since=0, damped_outages=0)

    def _data(
        self, name: str, notified: Notified, is_quiet: bool, is_joined: bool, news: list[News]
    ) -> Notified:
        observation, measured = self._live.observation, self._live.trackers[name]
        now, stale_after = observation.now, measured.stale_after
        if measured.current_state(now):
            self._quiet_at.pop(name, None)
            if notified.is_stop_told:
                after = measured.timeline.runs(notified.stopped_at, now)
                since = next((run.start for run in after if run.state), now)
                details = {"stopped_at": format_time(notified.stopped_at)}
                news.append(News(name, Kind.DATA_RESUMED, since, details))
                return replace(notified, stopped_at=0, is_stop_told=False, resumed_at=now)
            return replace(notified, stopped_at=0) if notified.stopped_at else notified
        # Silence says nothing about a sender until the monitor has listened for long enough.
        if notified.is_stop_told or now - observation.listening_since() <= stale_after:
            return notified
        since = measured.timeline.last_known(now)[1]
        if not notified.stopped_at:
            past = max(self.imports.until(measured), observation.first_started - stale_after)
            listened = observation.listened_after(since) if since > past else None
            if listened is None or listened > stale_after + RECENT_SECONDS:
                return notified
        if since != notified.stopped_at:
            notified = replace(notified, stopped_at=since)
        if is_quiet:
            self._quiet_at[name] = now
        wait = stale_after if is_joined else 2 * stale_after
        if notified.resumed_at:
            wait = max(wait, _REPEATED_STOP_SECONDS)
        silent_from = max(since, observation.listening_since(), self._quiet_at.get(name, 0))
        if not since or now - silent_from <= wait:
            return notified
        news.append(News(name, Kind.NO_DATA, since))
        return replace(notified, is_stop_told=True)

    def _without_expired(self, notified: Notified) -> Notified:
        now = self._live.observation.now
        if notified.resumed_at and abs(now - notified.resumed_at) > _REPEATED_STOP_WITHIN:
            notified = replace(notified, resumed_at=0)
        if notified.objectives:
            kept = (each for each in notified.objectives if each[2] + _OBJECTIVE_SECONDS > now)
            notified = replace(notified, objectives=tuple(kept))
        if notified.awaits_ending or notified is NOTHING:
            return notified
        if now - notified.until > max(RECENT_SECONDS, self.timing.flap_window):
            return replace(notified, until=0, recent_outages=())
        return notified


def _recover(tracker: Tracker, notified: Notified, second: int, news: list[News]) -> Notified:
    """A correction may have removed the outage. Its length is then 0."""
    start = notified.outage_start
    second = max(second, start)
    seconds, excluded = downtime(tracker, start, second)
    details: dict[str, object] = {
        "outage_start": format_time(start),
        "outage_seconds": seconds,
        "excluded_seconds": excluded,
    }
    if notified.former_name:
        details["former_name"] = notified.former_name
    news.append(News(tracker.name, Kind.AVAILABLE, second, details))
    return replace(notified, until=second, outage_start=0, former_name="")
