"""Review the names that may have news, and turn what happens together into one message."""

import sqlite3
import time
from collections.abc import Iterable, Iterator, Sequence

import msgspec
from msgspec.structs import replace

from monitor.core.accounting.causes import as_causes
from monitor.core.live.tracker import StateChange
from monitor.core.timeline import Cause
from monitor.daemon.daemon import Daemon
from monitor.notify.findings import Finding
from monitor.notify.messages import Item, compose
from monitor.notify.mutes import MuteIndex
from monitor.notify.news import ENDINGS, NOTHING, TOPIC_OF, Kind, News, Notified
from monitor.notify.outbox import Outbox
from monitor.notify.receivers import Receiver
from monitor.notify.review import RECENT_SECONDS, Review, Reviewer
from monitor.store import notifications
from monitor.store.database import Transaction
from monitor.store.mutes import mutes_revision, read_mutes
from monitor.store.names import RENAME
from monitor.store.notifications import Delivery, Progress
from monitor.store.record import Decision, read_record, record_revision

# More news extends `group_wait`, but only up to this many seconds after the first.
_MAX_WAIT = 10
# A sweep looks at every name. It finds what no change of state announces, such as the end of a
# mute. It takes about this share of a core, unless that would make the pause too long.
_SWEEP_SHARE = 0.02
_MAX_SWEEP_PAUSE = 15
_STEP = 50
_MAX_CAUSES = 5
# These decisions rewrite the history of their names.
_REWRITING = ("import", "reevaluation", RENAME)

_Steps = Iterator[None]


class _OutdatedError(Exception):
    """A decision has rewritten some history, so the reviews that are not saved may be wrong."""


class Notifier:
    def __init__(self, daemon: Daemon, database: sqlite3.Connection, outbox: Outbox) -> None:
        self._daemon, self._database, self._outbox = daemon, database, outbox
        live = self._live = daemon.durable_state.live
        self._reviewer = Reviewer(live)
        self._notified = {
            name: msgspec.json.decode(state, type=Notified)
            for name, state in notifications.read_notified(database)
        }
        now, self._saved_progress = int(daemon.clock()), notifications.read_progress(database)
        self._progress = self._saved_progress or Progress(
            now, min(now, int(live.engine.last_event())), record_revision(database)
        )
        self._reviewer.history_until = self._progress.history_until
        self._record_number = self._mutes_revision = -1
        self._changed: dict[str, None] = {}
        # The names whose `Notified` is out of date, and whether each has news.
        self._pending: dict[str, bool] = {}
        self._findings: dict[str, list[Finding]] = {}
        self._first_news_at: float | None = None
        self._last_news_at = self._swept_at = self._sweep_pause = 0.0

    def note_change(self, change: StateChange) -> None:
        self._changed[change.name] = None

    def note_findings(self, findings: Iterable[Finding]) -> None:
        self._findings = {}
        for finding in findings:
            is_told = finding.is_told(self._notified.get(finding.name, NOTHING))
            if not is_told and finding.end > self._progress.enabled_at:
                self._findings.setdefault(finding.name, []).append(finding)
                self._changed[finding.name] = None

    async def step(self) -> None:
        """Look for news, and queue it once no more has come for `group_wait`."""
        daemon, timing = self._daemon, self._daemon.config.notify_timing
        if daemon.durable_state.has_new_names():
            return
        await self._follow_decisions()
        self._reviewer.timing, self._reviewer.names = timing, daemon.durable_state.state.names
        try:
            changed, self._changed = self._changed, {}
            await daemon.writer.run(self._check(list(changed)))
            if abs(daemon.clock() - self._swept_at) >= self._sweep_pause:
                began = time.thread_time()
                await daemon.writer.run(self._sweep())
                pause = (time.thread_time() - began) / _SWEEP_SHARE
                self._swept_at = daemon.clock()
                self._sweep_pause = min(max(1, pause), _MAX_SWEEP_PAUSE)
            now, first = daemon.clock(), self._first_news_at
            if self._pending and (
                first is None
                or abs(now - self._last_news_at) >= timing.group_wait
                or now - first >= max(_MAX_WAIT, timing.group_wait)
            ):
                await self._send_pending()
        except _OutdatedError:
            self._sweep_pause = 0

    async def _follow_decisions(self) -> None:
        database, reviewer = self._database, self._reviewer
        if (revision := mutes_revision(database)) != self._mutes_revision:
            self._mutes_revision = revision
            since = int(self._daemon.clock()) - RECENT_SECONDS
            reviewer.mutes, self._sweep_pause = MuteIndex(read_mutes(database, since)), 0
        renamed: dict[str, Notified] = {}
        if (number := record_revision(database)) != self._record_number:
            for entry in read_record(database, *_REWRITING):
                if entry.number <= self._record_number:
                    continue
                number, added_at = max(number, entry.number), entry.added_at or 0
                if entry.kind == "import":
                    reviewer.imports.add(entry.names, min(added_at, entry.until or added_at))
                else:
                    reviewer.corrections.add(entry.names, added_at)
                if entry.kind == RENAME and entry.number > self._progress.record_number:
                    self._rename(entry, renamed)
                    self._progress = replace(self._progress, record_number=entry.number)
            self._record_number = number
            self._findings = {}  # they are calculated again after every decision
        if self._progress != self._saved_progress:
            await self._save(renamed, [notifications.save_progress(self._progress)])
            self._saved_progress = self._progress

    def _rename(self, entry: Decision, renamed: dict[str, Notified]) -> None:
        old, new = entry.details.get("old"), entry.details.get("new")
        if not (old and new) or (entry.withdraws and entry.details.get("new_had_events")):
            return
        if entry.withdraws:
            old, new = new, old
        source, target = (renamed.get(n) or self._notified.get(n, NOTHING) for n in (old, new))
        # If both have an open outage, the old name ends with the notice that it is retired.
        if source != NOTHING and not target.outage_start:
            former = (source.former_name or old) if source.outage_start else ""
            renamed[old] = NOTHING
            renamed[new] = replace(
                source,
                until=source.until if source.outage_start else max(source.until, target.until),
                former_name="" if former == new else former,
                objectives=(*source.objectives, *target.objectives),
            )

    def _sweep(self) -> _Steps:
        reviewer, names = self._reviewer, list(self._notified)
        for index, tracker in enumerate(self._live.all_figures()):
            if index % (10 * _STEP) == 0:
                yield
            if tracker.name not in self._notified and reviewer.may_have_news(tracker):
                names.append(tracker.name)
        yield from self._check([*names, *self._findings])

    def _check(self, names: Sequence[str]) -> _Steps:
        for name, review in self._reviews([each for each in names if not self._pending.get(each)]):
            if review is None:
                yield
            elif review.news:
                self._pending[name], self._last_news_at = True, self._daemon.clock()
                self._first_news_at = self._first_news_at or self._last_news_at
            elif review.notified != self._notified.get(name, NOTHING):
                self._pending[name] = False

    def _reviews(
        self, names: Sequence[str], with_other_stops: bool = False
    ) -> Iterator[tuple[str, Review | None]]:
        """Yield each name with its review, and None where the caller may pause."""
        live = self._live
        if services := [name for name in names if name in live.services]:
            for _ in live.live_services.refresh(services):
                yield "", None
        for index, name in enumerate(names):
            if index % _STEP == 0:
                yield "", None
                is_known = record_revision(self._database) == self._record_number
                if not is_known or self._daemon.durable_state.has_new_names():
                    raise _OutdatedError
            notified = self._notified.get(name, NOTHING)
            review = self._reviewer.review(name, notified, with_other_stops=with_other_stops)
            yield name, self._with_findings(name, review) if name in self._findings else review

    def _with_findings(self, name: str, review: Review) -> Review:
        live, reviewer, (notified, news) = self._live, self._reviewer, review
        tracker = live.services.get(name) or live.figures_of(name)
        if tracker and not reviewer.is_quiet(tracker):
            for finding in self._findings[name]:
                evidence_until = finding.last_outage or reviewer.last_event(tracker)
                if evidence_until > reviewer.imports.until(tracker) and not finding.is_told(
                    notified
                ):
                    notified = finding.added_to(notified)
                    news.append(finding.news(live.observation.now))
        return Review(notified, news)

    async def _send_pending(self) -> None:
        states: dict[str, Notified] = {}
        deliveries: list[Delivery] = []
        await self._daemon.writer.run(self._compose(states, deliveries))
        self._pending, self._first_news_at = {}, None
        await self._save(states, notifications.add_deliveries(deliveries))
        self._outbox.add(deliveries)

    def _compose(self, states: dict[str, Notified], deliveries: list[Delivery]) -> _Steps:
        reviews: dict[str, Review] = {}
        yield from self._collect(list(self._pending), reviews)
        if any(news.kind is Kind.NO_DATA for each in reviews.values() for news in each.news):
            waiting = [n for n, e in self._notified.items() if e.stopped_at and not e.is_stop_told]
            yield from self._collect(waiting, reviews, with_other_stops=True)
        receivers = [queue.receiver for queue in self._outbox.queues.values()]
        items: dict[str, list[Item]] = {each.key: [] for each in receivers}
        for name, (notified, news) in reviews.items():
            told = {*self._notified.get(name, NOTHING).receivers}
            for each in news:
                causes: list[Cause] = []
                if each.kind is Kind.UNAVAILABLE:
                    yield from self._find_causes(each, causes)
                self._route(each, causes, receivers, told, items)
            states[name] = replace(notified, receivers=tuple(sorted(told)) * notified.awaits_ending)
            yield
        now, zone = int(self._daemon.clock()), self._daemon.config.zone
        for receiver in receivers:
            own = items[receiver.key]
            for message in compose(receiver.kind, own, now, zone) if own else ():
                deliveries.append(self._outbox.prepare(receiver, message))
                yield

    def _collect(
        self, names: Sequence[str], into: dict[str, Review], with_other_stops: bool = False
    ) -> _Steps:
        for name, review in self._reviews(names, with_other_stops):
            if review is None:
                yield
            else:
                into[name] = review

    def _find_causes(self, outage: News, causes: list[Cause]) -> _Steps:
        """Add the streams or members that were unavailable in the outage's first second."""
        live, first_second = self._live, (outage.since, outage.since + 1)
        if outage.name in live.services:
            members: list[str] = []
            yield from live.live_services.find_causes(outage.name, *first_second, members)
            causes += as_causes(members)
        elif connection := live.engine.connections.get(outage.name):
            if len(connection.streams) == 1:  # the usual case, which needs no evidence
                causes += (Cause(*key) for key in connection.streams)
            else:
                causes += connection.timeline(*first_second, live.observation)[0].causes
                connection.unsaved = True  # so the next checkpoint frees the loaded evidence

    def _route(
        self,
        news: News,
        causes: Sequence[Cause],
        receivers: list[Receiver],
        told: set[str],
        items: dict[str, list[Item]],
    ) -> None:
        """Add the news to the items of its receivers. `told` has those that wait for an ending."""
        labels, topic = self._daemon.config.labels_for(news.name), TOPIC_OF[news.kind]
        words = [" ".join(filter(None, cause)) for cause in causes[:_MAX_CAUSES]]
        item = Item(news, news.name in self._live.services, labels, words)
        for receiver in receivers:
            awaits_it = news.kind in ENDINGS and receiver.key in told and receiver.has_topic(topic)
            if awaits_it or receiver.wants(topic, labels):
                told.add(receiver.key)
                # The members of a service may belong to another customer.
                hides_causes = item.is_service and not receiver.sees_all_names
                items[receiver.key].append(item._replace(causes=()) if hides_causes else item)

    async def _save(self, states: dict[str, Notified], other: Transaction) -> None:
        rows = {
            name: None if state == NOTHING else msgspec.json.encode(state)
            for name, state in states.items()
        }
        await self._daemon.writer.commit([*notifications.save_notified(rows), *other])
        self._notified |= states
        for name in states:
            if rows[name] is None:
                del self._notified[name]
