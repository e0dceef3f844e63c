"""Find the objectives that are breached, or soon may be. The daemon runs this as a child process.

It uses the code of reports and statements, so a notice has the same figures as they do.
"""

import sys
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import msgspec

from monitor.config import Config
from monitor.core.accounting.contracts import Billing, Contract
from monitor.core.accounting.objectives import Verdict
from monitor.core.errors import AvailmonError
from monitor.core.intervals import Interval
from monitor.core.measures.quality import DELAY_PARTS, QUALITY_PARTS
from monitor.core.times import DAY
from monitor.notify.findings import Finding, has_objectives
from monitor.notify.news import Kind
from monitor.reports.datasets.from_stores import open_stores
from monitor.reports.maintenance import stored_config
from monitor.reports.model import Entry
from monitor.reports.query import Query
from monitor.reports.render import wording
from monitor.reports.sections.building import build_figures
from monitor.reports.statements.model import Line
from monitor.reports.statements.reading import Selection, opened

_LOW_BUDGET = Fraction(1, 4)
# The mean of a period's first hours says little about the whole period.
_QUALITY_AFTER = DAY
# A period that has ended is checked for this long, because some verdicts come only at its end.
_AFTER_END = DAY


def find(directory: Path, now: int) -> list[Finding]:
    config = stored_config(directory)
    return [*_of_contracts(directory, config, now), *_of_objectives(directory, config, now)]


def _of_objectives(directory: Path, config: Config, now: int) -> Iterator[Finding]:
    if not has_objectives(config):
        return
    for period in Billing(config.zone).periods(now - _AFTER_END, now + 1):
        with open_stores([directory], None, now) as dataset:
            report = build_figures(dataset, Query(f"@{period[0]}", f"@{period[1]}"))
        for entry in report.entries:
            contracts = config.contract_index.covering(entry.name)
            objective = config.objective_for(entry.name)
            if not any(
                each.objective == objective and each.within_term(*period) for each in contracts
            ):
                yield from _of_entry(entry, period, now)


def _of_entry(entry: Entry, period: Interval, now: int) -> Iterator[Finding]:
    if (assessment := entry.assessment) is None:
        return
    budget, left, outages = assessment.budget, assessment.budget_left, entry.figures.outages
    breached = [each for each in assessment.checks if each.verdict is Verdict.BREACHED]
    at_risk = [
        each
        for each in assessment.checks
        if each.verdict is Verdict.AT_RISK and each.part in QUALITY_PARTS
    ]
    for kind in _kinds(bool(breached), budget, left, bool(at_risk), period, now):
        checks = {Kind.BREACHED: breached, Kind.AT_RISK: at_risk}.get(kind, [])
        sentences = [
            f"{name}: {measured}, with the target {target}."
            for name, target, measured in map(wording.check, checks)
        ]
        is_quality = any(each.part in QUALITY_PARTS for each in checks)
        if kind is not Kind.AT_RISK:
            sentences += _budget_sentence(budget, left)
        confirmed = entry.confirmed_assessment
        if confirmed and confirmed.verdict is not assessment.verdict:
            sentences.append("This rests on a status that is not confirmed.")
        last_outage = outages[-1].end if outages and not is_quality else None
        text = " ".join(each[0].upper() + each[1:] for each in sentences)
        yield Finding(entry.name, kind, "", *period, budget, left, last_outage, text)


def _of_contracts(directory: Path, config: Config, now: int) -> Iterator[Finding]:
    contracts = {name: c for name, c in config.contract_index.by_name.items() if c.objective}
    if not contracts:
        return
    since = min(each.billing.period_at(now - _AFTER_END)[0] for each in contracts.values())
    selection = Selection(directory, Query(f"@{since}", f"@{now + 1}"))
    with opened(selection, now, with_adjustments=False) as store:
        for name, contract in contracts.items():
            for start, end in contract.periods(now - _AFTER_END, now + 1):
                for draft in store.builder.drafts(start, end, name):
                    for line in draft.statement.lines:
                        yield from _of_line(line, contract, now)


def _of_line(line: Line, contract: Contract, now: int) -> Iterator[Finding]:
    objective, billing, period = contract.objective, contract.billing, line.interval
    assert objective
    accountable = period[1] - period[0] - line.excluded_seconds
    if billing.length:
        accountable = round(billing.length * billing.share(*period))
    budget = objective.downtime_budget(accountable)
    left = None if budget is None else budget - line.unavailable_seconds
    exceeded = [
        f"The {part} is {_quality(part, value)}, with a target of {_quality(part, float(limit))}."
        for part, limit in objective.quality
        if (value := line.quality.get(part)) is not None and value > limit
    ]
    is_breached = line.verdict is Verdict.BREACHED
    is_at_risk = bool(exceeded) and line.verdict is Verdict.AT_RISK
    ends = [int(each.end.timestamp()) for each in line.outages]
    for kind in _kinds(is_breached, budget, left, is_at_risk, period, now):
        sentences = [f"The contract is {contract.name}."]
        sentences += _budget_sentence(budget, left) if kind is not Kind.AT_RISK else []
        is_quality = exceeded and (kind is Kind.AT_RISK or now >= period[1])
        sentences += exceeded if is_quality else []
        last_outage = None if is_quality else max(ends, default=None)
        text = " ".join(sentences)
        yield Finding(line.name, kind, contract.name, *period, budget, left, last_outage, text)


def _kinds(
    is_breached: bool,
    budget: int | None,
    left: int | None,
    is_at_risk: bool,
    period: Interval,
    now: int,
) -> Iterator[Kind]:
    if is_breached:
        yield Kind.BREACHED
    elif now < period[1] and budget and left is not None and left <= budget * _LOW_BUDGET:
        yield Kind.BUDGET_LOW
    if is_at_risk and period[0] + _QUALITY_AFTER <= now < period[1]:
        yield Kind.AT_RISK


def _budget_sentence(budget: int | None, left: int | None) -> list[str]:
    if budget is None or left is None:
        return []
    used, whole = wording.duration(budget - left), wording.duration(budget)
    return [f"The downtime is {used}, and the budget is {whole}."]


def _quality(part: str, value: float) -> str:
    return f"{value:.6g} ms" if part in (*DELAY_PARTS, "jitter") else f"{value * 100:.6g}%"


if __name__ == "__main__":
    try:
        sys.stdout.buffer.write(msgspec.json.encode(find(Path(sys.argv[1]), int(sys.argv[2]))))
    except AvailmonError as error:
        sys.exit(str(error))
