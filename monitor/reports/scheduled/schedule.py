"""The recipients of scheduled reports, and the period that each one gets next."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any

from msgspec import Struct, json

from monitor.config import Config
from monitor.config.sections.scheduled_reports import ScheduledReport, matching
from monitor.core.accounting.contracts import Billing, Contract
from monitor.core.intervals import Interval
from monitor.core.observation import Observation
from monitor.core.times import DAY, FOREVER
from monitor.reports.periods import Unit, parts
from monitor.reports.scheduled.orders import file_names

# The destinations that are no e-mail address. MAIL stands for the recipients in the URL.
FOLDER, MAIL = "folder", "mail"
# A longer monitor downtime may be a clock that is far ahead, so its reports wait for a day.
LONG_DOWNTIME, LONG_WAIT = 7 * DAY, DAY
# A start with the wrong configuration must not lose the reports that are still owed.
_ABSENT_KEPT_FOR = 7 * DAY
# The child process reads the watermark from the store, which gets it within this many seconds.
_STORED_WITHIN = 10
_MONTHS = {"month": 1, "quarter": 3, "year": 12}


@dataclass(frozen=True)
class Subscription:
    """One entry of `reports` for one contract or label value. `subject` is empty for neither."""

    entry: ScheduledReport
    subject: str
    file_name: str
    destinations: Sequence[str]
    zone: tzinfo
    contract: Contract | None

    @property
    def key(self) -> tuple[str, str, str]:
        entry = self.entry
        kind = "contract" if entry.contracts else f"{entry.interval} {entry.label or ''}"
        return entry.title, kind, self.subject

    def period_after(self, second: int) -> Interval | None:
        """Return the first period that ends after this second, or None if the contract is over."""
        zone, every = self.zone, self.entry.interval
        if contract := self.contract:
            if (second := max(second, contract.term[0])) >= contract.term[1]:
                return None
            return contract.within_term(*contract.billing.period_at(second))
        if every in _MONTHS:
            return Billing(zone, _MONTHS[every]).period_at(second)
        around = parts(second - 8 * DAY, second + 8 * DAY, Unit(every), zone)
        return next((each.start, each.end) for each in around if each.end > second)


def subscriptions(config: Config) -> list[Subscription]:
    found: list[Subscription] = []
    for entry in config.reports:
        for subject, file_name in file_names(_subjects(entry, config)).items():
            if destinations := [*[FOLDER] * bool(entry.folder), *_recipients(entry, subject)]:
                own = file_name if subject else "network"
                contract = config.contract_index.by_name[subject] if entry.contracts else None
                found.append(Subscription(entry, subject, own, destinations, config.zone, contract))
    return found


def warnings(config: Config) -> Iterator[str]:
    for number, entry in enumerate(config.reports):
        place, subjects = f"reports[{number}]", _subjects(entry, config)
        if not subjects:
            what = (
                f"name has the label {entry.label!r}" if entry.label else "contract is configured"
            )
            yield f"{place} sends nothing, because no {what}"
        if isinstance(entry.to, Mapping):
            if unknown := sorted(set(entry.to).difference(subjects)):
                yield f"{place}.to has addresses for {unknown[0]!r}, which has no report; check it"
            if missing := sorted(set(subjects).difference(entry.to)):
                more = f" and {len(missing) - 1:,} more" * (len(missing) > 1)
                yield f"{place}.to has no address for {missing[0]!r}{more}, so no mail goes there"


def _subjects(entry: ScheduledReport, config: Config) -> list[str]:
    if entry.contracts:
        return matching(entry.contracts, config.contracts)
    if not entry.label:
        return [""]
    layers: Iterable[Any] = (
        config.defaults,
        *config.connections.values(),
        *config.services.values(),
    )
    return sorted({value for each in layers if (value := each.get("labels", {}).get(entry.label))})


def _recipients(entry: ScheduledReport, subject: str) -> Sequence[str]:
    if isinstance(entry.to, Mapping):
        return entry.to.get(subject, ())
    return entry.to or [MAIL] * bool(entry.mail)


class Cursor(Struct):
    """A destination has got all periods that end up to `until`. The store keeps these fields."""

    until: int
    # A mail was being sent. If this is still set at a start, the mail may or may not have arrived.
    is_sending: bool = False
    # `until` as it was before the clock was set back.
    before_rewind: int = 0


class Progress(Struct):
    key: tuple[str, str, str]
    cursors: dict[str, Cursor]
    # When its entry, contract or label value left the configuration.
    absent_since: int | None = None


class Schedule:
    """What each destination has got so far."""

    def __init__(self, stored: Sequence[str]) -> None:
        rows = (json.decode(each, type=Progress) for each in stored)
        self._progress = {each.key: each for each in rows}

    def to_stored(self) -> list[str]:
        return [json.encode(each).decode() for each in self._progress.values()]

    def cursors(self, subscription: Subscription) -> Mapping[str, Cursor]:
        return self._progress[subscription.key].cursors

    def follow(self, wanted: Sequence[Subscription], now: int) -> None:
        """Adapt to a configuration. What is new gets only the periods that end after `now`."""
        for key, progress in list(self._progress.items()):
            if progress.absent_since and now - progress.absent_since > _ABSENT_KEPT_FOR:
                del self._progress[key]
        for each in wanted:
            progress = self._progress.setdefault(each.key, Progress(each.key, {}))
            old = progress.cursors
            # So a corrected address gets the reports that the wrong one could not.
            since = min((cursor.until for cursor in old.values()), default=now)
            progress.cursors = {key: old.get(key, Cursor(since)) for key in each.destinations}
            progress.absent_since = None
        for key in self._progress.keys() - {each.key for each in wanted}:
            progress = self._progress[key]
            progress.absent_since = progress.absent_since or now

    def next_period(
        self, subscription: Subscription, cursor: Cursor, now: int, retention: int
    ) -> Interval | None:
        """Return the next period for a destination. The clock must be right as far as is known."""
        if cursor.until > now + DAY:
            # The clock was ahead, and the periods up to that time have yet to take place.
            cursor.before_rewind, cursor.until = max(cursor.before_rewind, cursor.until), now
        period = subscription.period_after(max(cursor.until, now - retention))
        if period and period[1] < cursor.before_rewind <= now:
            # The clock has jumped back to that time, so it was right then.
            cursor.until = cursor.before_rewind
            return self.next_period(subscription, cursor, now, retention)
        return period


def is_due(end: int, wait: int, observation: Observation) -> bool:
    """Only time in which the monitor listened counts, since backlogs arrive only in that time."""
    if not observation.is_listening or observation.watermark < end + _STORED_WITHIN:
        return False
    if since := long_downtime_until(end, observation):
        return observation.listened_after(since) >= max(wait, LONG_WAIT)
    return observation.listened_after(end) >= wait


def long_downtime_until(second: int, observation: Observation) -> int | None:
    """Return the end of a long monitor downtime, if the second lies in one."""
    for start, end in observation.monitor_downtime:
        if start < second <= end < FOREVER and end - start > LONG_DOWNTIME:
            return end
    return None
