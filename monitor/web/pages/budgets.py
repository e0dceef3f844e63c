"""The downtime budget of the billing period in progress, counted as a statement counts it."""

from collections.abc import Sequence
from typing import NamedTuple

from monitor.config import Config
from monitor.core.accounting.annotations import Annotation
from monitor.core.accounting.contract_outages import apply_outage_terms
from monitor.core.accounting.contracts import Billing, Contract, TicketTerms
from monitor.core.accounting.objectives import Objective, remaining_budget
from monitor.core.live.live_figures import LiveFigures
from monitor.core.live.tracker import Tracker
from monitor.core.timeline import State
from monitor.core.times import FOREVER, YEAR
from monitor.daemon.snapshot import window_start
from monitor.reports.runs import seconds_in
from monitor.web.pages.timelines import has_deleted_history, runs_with_whole_outages, window_sums


class Budget(NamedTuple):
    """`left` is negative if the budget is exceeded, and None if it is not known."""

    seconds: int
    left: int | None
    start: int
    end: int
    contract: str = ""
    is_sliding_year: bool = False


def needs_annotations(config: Config) -> bool:
    return any(each.ticket != TicketTerms() for each in config.contract_index.by_name.values())


def billing_budget(
    tracker: Tracker, live: LiveFigures, config: Config, annotations: Sequence[Annotation] | None
) -> Budget | None:
    """Under several contracts, return the budget that has the least left.

    `annotations` is None if they could not be read.
    """
    name, now = tracker.name, live.observation.now
    own = config.objective_for(name)
    contracts = [c for c in config.contract_index.covering(name) if c.within_term(now, now + 1)]
    budgets = [
        _under_contract(each, each.objective, tracker, live, annotations)
        for each in contracts
        if each.objective and each.objective.availability is not None
    ]
    if budgets:
        return min(budgets, key=lambda each: FOREVER if each.left is None else each.left)
    if own is None or own.availability is None:
        return None
    if own.availability_window:
        start, end = window_start(YEAR, now, config), now
    elif contracts:
        start, end = contracts[0].periods(now, now + 1)[0]
    else:
        start, end = Billing(config.zone).period_at(now)
    _, down, _, excluded = window_sums(tracker.timeline, start, end, live.kept_from)
    seconds = own.downtime_budget(end - start - excluded) or 0
    left = remaining_budget(seconds, down, has_deleted_history(name, start, end, live))
    return Budget(seconds, left, start, end, is_sliding_year=bool(own.availability_window))


def _under_contract(
    contract: Contract,
    objective: Objective,
    tracker: Tracker,
    live: LiveFigures,
    annotations: Sequence[Annotation] | None,
) -> Budget:
    name, timeline, now = tracker.name, tracker.timeline, live.observation.now
    start, end = contract.periods(now, now + 1)[0]
    _, down, _, excluded = window_sums(timeline, start, end, live.kept_from)
    cap, is_known = (
        contract.maintenance_cap,
        annotations is not None or contract.ticket == TicketTerms(),
    )
    if cap is not None or (down and (contract.min_outage or contract.ticket != TicketTerms())):
        calendar = timeline.calendar
        if cap is not None:
            # A service's timeline has its members' maintenance already applied, without a cap.
            is_known &= timeline.sums_at(start)[3] == timeline.sums_at(end)[3]
            calendar = calendar.with_maintenance_cap(cap, [(start, end)])
        runs = runs_with_whole_outages(timeline, start, end, live, calendar)
        own = [each for each in annotations or () if each.name == name]
        counted, _ = apply_outage_terms(contract, runs, timeline.forget, own)
        down = seconds_in(State.UNAVAILABLE, counted, start, end)
        excluded = seconds_in(State.EXCLUDED, counted, start, end)
    billing, accountable = contract.billing, end - start - excluded
    if billing.length:
        accountable = round(billing.length * billing.share(start, end))
    seconds = objective.downtime_budget(accountable) or 0
    left = remaining_budget(seconds, down, has_deleted_history(name, start, end, live))
    return Budget(seconds, left if is_known else None, start, end, contract.name)
