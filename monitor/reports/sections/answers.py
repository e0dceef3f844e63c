"""The first lines of a report, in plain sentences: was it met, what was lost, and why."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from monitor.core.accounting.figures import Figures, percent
from monitor.core.accounting.objectives import Verdict
from monitor.core.timeline import State
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.model import Entry, GroupEntry, PopulationEntry, Report, total_of
from monitor.reports.render import quality_wording, wording
from monitor.reports.render.wording import counted, duration, listed, some
from monitor.reports.runs import seconds_in
from monitor.reports.sections import Section, pricing
from monitor.reports.sections.causes import Causes

# With more names or causes in a sentence, the answers would not fit on one screen.
_MOST = 3
_VERDICTS = {
    Verdict.BREACHED: "breached",
    Verdict.AT_RISK: "at risk",
    Verdict.UNDETERMINED: "undetermined",
    Verdict.MET: "met",
}


class Answer(NamedTuple):
    question: str
    sentences: Sequence[str]
    verdict: Verdict | None = None


class Contracted(Section):
    """A contract has objectives of its own, and a report must not seem to deny them."""

    def collect(self, report: Report, dataset: Dataset) -> bool:
        index = dataset.config.contract_index
        return bool(index.by_name) and any(index.covering(each.name) for each in report.entries)


def answers(report: Report) -> list[Answer]:
    verdicts = [each.verdict for each in report.with_verdicts if each.verdict]
    worst = max(verdicts, key=lambda each: each.severity, default=None)
    found = [Answer("Were the objectives met?", list(_met(report, worst)), worst)]
    # A service's downtime is also that of its connections, so the two are never added.
    if entries := report.connections or report.services:
        found += [
            Answer("What was lost?", list(_lost(report, entries))),
            Answer("Why?", list(_why(report, entries))),
            Answer("What is not known?", list(_unknown(report, entries))),
        ]
    return [each for each in found if each.sentences and report.with_verdicts]


def _met(report: Report, worst: Verdict | None) -> Iterator[str]:
    if worst is None:
        if report.collected[Contracted]:
            yield "This report has no objectives. The verdicts of a contract are in its statement."
        else:
            yield "No objective is configured, so there is no verdict."
        return
    judged = [each for each in report.with_verdicts if each.verdict]
    counts = Counter(each.verdict for each in judged)
    opening = {
        Verdict.BREACHED: "No.",
        Verdict.AT_RISK: "That is at risk.",
        Verdict.UNDETERMINED: "That is not known"
        + " for all names" * bool(counts[Verdict.MET])
        + ".",
        Verdict.MET: "So far, yes." if report.is_running else "Yes.",
    }[worst]
    tally = verdict_counts(counts.elements())
    without = len(report.with_verdicts) - len(judged)
    tally += [f"{without:,} without an objective"] * bool(without)
    yield opening + f" Verdicts: {', '.join(tally)}." * (len(report.with_verdicts) > 1)
    missed = [each for each in judged if each.verdict is not Verdict.MET]
    missed.sort(key=rank, reverse=True)
    for each in missed[:_MOST] if len(judged) > 1 else judged:
        yield _verdict_sentence(each)
    if names := [each.name for each in report.entries if _could_be_breached(report, each)]:
        yield (
            f"An outage in the unknown time could have used up the budget of {some(names, _MOST)}."
        )
    if names := [
        each.name
        for each in report.entries
        if each.confirmed_assessment and each.confirmed_assessment.verdict is not each.verdict
    ]:
        yield f"The verdict for {some(names, _MOST)} depends on unconfirmed time."
    if report.collected[Contracted]:
        yield "This leaves out the objectives of contracts. Their verdicts are in the statements."


def verdict_counts(verdicts: Iterable[Verdict | None]) -> list[str]:
    """Return texts such as `2 breached`, the worst first."""
    counts = Counter(verdicts)
    return [f"{counts[each]:,} {word}" for each, word in _VERDICTS.items() if counts[each]]


def rank(subject: Entry | GroupEntry | PopulationEntry) -> tuple[int, float, int]:
    """A sort key that is highest for the worst result."""
    return subject.badness if isinstance(subject, Entry) else (subject.verdict.severity, 0, 0)


def _verdict_sentence(subject: Entry | GroupEntry | PopulationEntry) -> str:
    assert subject.verdict
    opening = f"{subject.name} ({_VERDICTS[subject.verdict]})"
    if isinstance(subject, GroupEntry) or not (assessment := subject.assessment):
        return f"{opening}: see the group's inaccessibility."
    period, needed = assessment.period, assessment.objective.min_coverage
    if subject.verdict is Verdict.UNDETERMINED and not period.is_covered(needed):
        only = "only " * bool(period.figures.observed_seconds)
        return f"{opening}: {only}{wording.observed(period, 'the period')}."
    reasons = []
    for check in assessment.checks:
        if check.verdict is subject.verdict:
            name, target, measured = wording.check(check)
            name = name if name.isupper() else name[0].lower() + name[1:]
            target = target.replace(">=", "at least").replace("<=", "at most")
            measured = "not measured" if measured == wording.NONE else measured
            reasons.append(f"{name} {measured}, target {target}")
    return f"{opening}: {'; '.join(reasons)}." if reasons else f"{opening}."


def _could_be_breached(report: Report, entry: Entry) -> bool:
    left = entry.assessment.budget_left if entry.assessment else None
    return entry.verdict is Verdict.MET and left is not None and _past_unknown(report, entry) > left


def _lost(report: Report, entries: Sequence[Entry]) -> Iterator[str]:
    total = _total(report)
    if not total.observed_seconds:
        yield "That is not known, because no time was observed."
    elif not total.outage_count:
        yield "There was no outage" + " in the observed time" * _has_unknown(report) + "."
    else:
        lost = f"{duration(total.unavailable_seconds)} in {counted(total.outage_count, 'outage')}"
        if len(entries) == 1:
            yield f"{entries[0].name} was unavailable for {lost}."
        else:
            affected = sum(bool(each.figures.outages) for each in entries)
            share = "All" if affected == len(entries) else f"{affected:,} of"
            yield f"{share} {counted(len(entries), entries[0].kind)} had downtime: {lost}."
            yield f"Most affected: {_largest(entries, lambda e: e.figures.unavailable_seconds)}."
    if report.connections and report.services:
        down = _largest(report.services, lambda each: each.figures.unavailable_seconds)
        yield f"Downtime of services: {down or 'none observed'}."
    if costs := [pricing.money(n, unit) for unit, n in pricing.totals(entries).items() if n]:
        yield f"The outages cost {listed(costs)}."
    if seconds := sum(each.excluded_seconds for e in entries for each in e.excluded_outages):
        yield f"Downtime of {duration(seconds)} is excluded, and does not count."
    if total.quality and total.quality.loss_ratio:
        yield f"Packet loss in the available time was {quality_wording.loss(total.quality)}."


def _why(report: Report, entries: Sequence[Entry]) -> Iterator[str]:
    if not (total := _total(report).unavailable_seconds):
        return
    causes: Counter[str] = Counter()
    for entry in entries:
        for share in report.collected[Causes].get(entry.name, ()):
            if share.cause and share.unavailable_seconds:
                causes[share.cause] += share.unavailable_seconds
    if causes:
        parts = [f"{cause} ({percent(n, total, 0)})" for cause, n in causes.most_common(_MOST)]
        if others := len(causes) - len(parts):
            parts.append(counted(others, "other cause"))
        yield f"Causes of the downtime: {listed(parts)}."
    if (rest := total - causes.total()) > 0:
        yield f"No cause is recorded{f' for {duration(rest)}' if causes else ''}."
    entry, outage = max(
        ((entry, outage) for entry in entries for outage in entry.figures.outages),
        key=lambda pair: pair[1].unavailable_seconds,
    )
    which = "The outage" if _total(report).outage_count == 1 else "The longest outage"
    where = f" on {entry.name}" * (len(report.entries) > 1)
    since = "before the period" if entry.began_earlier(outage) else ""
    since = since or f"at {wording.local_time(outage.start, report.zone)}"
    yield (
        f"{which} ({duration(outage.unavailable_seconds)}) began{where} {since}"
        f"{', and had not ended' * entry.is_ongoing(outage)}."
    )


def _unknown(report: Report, entries: Sequence[Entry]) -> Iterator[str]:
    total = _total(report)
    if unknown := sum(_past_unknown(report, each) for each in entries):
        observed = percent(total.observed_seconds, total.observed_seconds + unknown, 2)
        yield (
            f"{observed} of the time{' so far' * report.is_running} was observed. The rest "
            f"({duration(unknown)}{' in total' * (len(entries) > 1)}) counts as neither available "
            "nor unavailable."
        )
        if len(entries) > 1:
            yield f"Most affected: {_largest(entries, lambda e: _past_unknown(report, e))}."
        reasons = [
            f"{text} for {duration(seconds)}"
            for text, seconds in (
                ("a dependency was unavailable", total.dependency_seconds),
                ("the monitor was not listening", total.monitor_downtime_seconds),
            )
            if seconds
        ]
        if reasons:
            yield f"Of the unknown time, {listed(reasons)}."
    elif not _has_unknown(report) and not total.unconfirmed_seconds:
        yield "Nothing. All the time that counts was observed."
    if report.connections and (
        services := _largest(report.services, lambda each: _past_unknown(report, each))
    ):
        yield f"Unknown time of services: {services}."
    if seconds := total.unconfirmed_seconds:
        yield f"{duration(seconds)} of the observed time is unconfirmed."


def _total(report: Report) -> Figures:
    return report.network if report.connections else total_of([e.figures for e in report.services])


def _has_unknown(report: Report) -> bool:
    return any(_past_unknown(report, each) for each in report.entries)


def _past_unknown(report: Report, entry: Entry) -> int:
    """The rest of a running period is unknown too, but it is no gap in the measurements."""
    future = max(report.start, report.now), report.end
    ahead = seconds_in(State.UNKNOWN, entry.runs, *future) if report.is_running else 0
    return entry.figures.unknown_seconds - ahead


def _largest(entries: Iterable[Entry], seconds: Callable[[Entry], int]) -> str:
    """List the names that have the most seconds, with those seconds."""
    ranked = Counter({each.name: seconds(each) for each in entries}).most_common(_MOST)
    return ", ".join(f"{name} ({duration(count)})" for name, count in ranked if count)
