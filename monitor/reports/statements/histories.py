"""Reads the timeline of a name as a contract counts it, with whole outages at the edges."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

from monitor.core.accounting.annotations import Annotation
from monitor.core.accounting.contract_outages import (
    ContractOutage,
    apply_outage_terms,
    ends_any_outage,
)
from monitor.core.accounting.contracts import Contract
from monitor.core.accounting.exclusions import Calendar
from monitor.core.intervals import Interval, subtract
from monitor.core.timeline import Run
from monitor.core.times import DAY, FOREVER
from monitor.reports.datasets.annotations import annotations_of
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.datasets.downtime import DowntimeEffects
from monitor.reports.runs import cut
from monitor.reports.statements.model import Claim

# How far beyond the period to read. The first is enough, unless the edge is in a long outage or a
# long exclusion.
_MARGINS = (DAY, 8 * DAY, 64 * DAY, 1024 * DAY)


class View(NamedTuple):
    """The dataset for one window, with the exclusions that the contract allows."""

    dataset: Dataset
    window: Interval
    downtime: DowntimeEffects


class History(NamedTuple):
    """`measured` has the exclusions. In `counted`, the contract's outage terms are applied too."""

    view: View
    forget: int
    annotations: list[Annotation]
    measured: list[Run]
    counted: list[Run]
    outages: list[ContractOutage]
    # The last outage, if it is not yet known to be over.
    unfinished: ContractOutage | None


class HistoryReader:
    """`since` and `until` enclose all the time on which the histories read so far depend."""

    def __init__(self, dataset: Dataset, contract: Contract) -> None:
        self._dataset, self._contract = dataset, contract
        self._views: dict[Interval, View] = {}
        self.since, self.until = FOREVER, 0

    def read(self, claim: Claim, lookback: int = 0) -> History:
        name, now = claim.name, self._dataset.now
        start, end, (first, last) = max(0, claim.start - lookback), claim.end, claim.contracted
        forget = self._dataset.forget(name, end)
        for margin in _MARGINS:
            view = self._view(max(0, start - margin), end + margin)
            low, high = max(first, view.window[0]), min(last, view.window[1])
            runs = cut(view.dataset.timeline(name, *view.window), low, high)
            if (low == first or ends_any_outage(cut(runs, low, start), forget)) and (
                high >= min(last, now) or ends_any_outage(cut(runs, end, high), forget)
            ):
                break
        if self._contract.maintenance_cap is not None:
            low = max(first, self._contract.billing.period_at(low)[0])
        self.since, self.until = min(self.since, low), max(self.until, min(high, now))
        annotations = annotations_of(self._dataset, name)
        counted, outages = apply_outage_terms(self._contract, runs, forget, annotations)
        is_unfinished = (
            outages
            and now < last
            and not ends_any_outage(cut(runs, outages[-1].measured.end, now), forget)
        )
        unfinished = outages[-1] if is_unfinished else None
        return History(view, forget, annotations, runs, counted, outages, unfinished)

    def _view(self, start: int, end: int) -> View:
        if (start, end) not in self._views:
            dataset, cap = self._dataset, self._contract.maintenance_cap
            if cap is not None:
                periods = self._cap_periods(start, end)

                @cache
                def capped(calendar: Calendar) -> Calendar:
                    return calendar.with_maintenance_cap(cap, periods)

                dataset = replace(dataset, adjust_calendar=lambda _, calendar: capped(calendar))
            downtime = DowntimeEffects(dataset, start, end)
            self._views[start, end] = View(dataset, (start, end), downtime)
        return self._views[start, end]

    def _cap_periods(self, start: int, end: int) -> list[Interval]:
        """Maintenance before the contract starts uses none of the cap of its first period."""
        contract = self._contract
        outside = subtract(contract.billing.periods(start, end), [contract.term])
        return sorted([*contract.periods(start, end), *outside])
