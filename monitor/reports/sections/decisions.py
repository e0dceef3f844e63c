"""The decisions for the period, and the effects of retirements and re-evaluations.

People read them in the notes and in the section `record`.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import tzinfo
from typing import Any

from monitor.core.accounting.effects import Effect, Hidden
from monitor.core.accounting.services import names_within
from monitor.core.times import format_time
from monitor.reports.content import TEXT, TIME, DataTable
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.datasets.decisions import Decisions, ShownReevaluation, ShownRetirement
from monitor.reports.datasets.record import ShownEntry, find_entries
from monitor.reports.model import Entry, Report
from monitor.reports.render.wording import counted, local_time, some
from monitor.reports.sections import Section
from monitor.store.decisions import RetirementRecord
from monitor.store.record import Decision
from monitor.store.reevaluations import Reevaluation

# The columns that the summary table has for this section.
COLUMNS = {"hidden_seconds": "int64", "hidden_unavailable_seconds": "int64", "decisions": TEXT}
# A note or a cell names at most this many decisions. The record names the others.
_MOST = 5


class DecisionList(Section):
    def collect(self, report: Report, dataset: Dataset) -> list[ShownEntry]:
        if not any(source.record for source in dataset.sources):
            return []
        covered = set(names_within([entry.name for entry in report.entries], dataset.trees))
        for each in report.groups:
            covered.update([each.name], each.group.weights)
        return find_entries(dataset, covered, report.decisions, report.start, report.end)

    def report_fields(self, report: Report) -> Mapping[str, Any]:
        decisions = report.decisions
        return {
            "retirements": [
                {
                    "name": record.name,
                    "type": record.type,
                    "since": format_time(record.since),
                    "added_at": None if record.added_at is None else format_time(record.added_at),
                    "added_by": record.added_by,
                    "reason": record.reason,
                    **_hidden_fields(hidden),
                }
                for record, hidden in decisions.retirements
            ],
            "reevaluations": [
                {
                    "from": format_time(record.since) if record.since else None,
                    "to": format_time(record.until),
                    "added_at": format_time(record.added_at),
                    "added_by": record.added_by,
                    "reason": record.reason,
                    "rules": [each._asdict() for each in differences],
                    "changes": [{"name": name, **each._asdict()} for name, each in effects.items()],
                }
                for record, differences, effects in decisions.reevaluations
            ],
        }

    def entry_fields(self, report: Report, entry: Entry) -> Mapping[str, Any]:
        return _hidden_fields(report.decisions.hidden.get(entry.name, Hidden()))

    def data_table(self, report: Report, name: str) -> DataTable:
        columns = {"name": TEXT, "decision": TEXT, "start": TIME, "end": TIME, "added_at": TIME}
        columns |= {"added_by": TEXT, "reason": TEXT}
        columns |= {"hidden_seconds": "Int64", "hidden_unavailable_seconds": "Int64"}
        return DataTable(columns | {"description": TEXT, "number": "Int64"}, _rows(report))


def shown_entries(report: Report) -> list[ShownEntry]:
    return list(report.collected[DecisionList])


def measured_sentences(report: Report) -> dict[str, list[str]]:
    """Describe the retirements and re-evaluations with their effects, by the id of their entry."""
    decisions, zone = report.decisions, report.zone
    ids = {_entry_key(each.entry): each.entry.id for each in shown_entries(report)}
    found: dict[str, list[str]] = defaultdict(list)
    for retirement in decisions.retirements:
        found[ids.get(_key(retirement.record), "")].append(_retirement(retirement, zone))
    for each in decisions.reevaluations:
        found[ids.get(_key(each.record), "")].append(_reevaluation(each, zone))
    # These have no entry that the report shows.
    found[""] += _services(decisions)
    return found


def _key(record: RetirementRecord | Reevaluation) -> tuple[object, ...]:
    kind = "retirement" if isinstance(record, RetirementRecord) else "reevaluation"
    return kind, record.id, record.added_at, None


def _entry_key(entry: Decision) -> tuple[object, ...]:
    """The time tells apart the rows that have the same number in different stores."""
    number = entry.details[entry.kind] if entry.kind in ("retirement", "reevaluation") else entry.id
    return entry.kind, number, entry.added_at, entry.withdraws


def _rows(report: Report) -> Iterator[Sequence[object]]:
    decisions, zone = report.decisions, report.zone
    entries = shown_entries(report)
    numbers = {_entry_key(each.entry): each.entry.number for each in entries}
    for each in decisions.retirements:
        record, text = each.record, _retirement(each, zone)
        who, number = (record.added_at, record.added_by, record.reason), numbers.get(_key(record))
        yield record.name, "retirement", record.since, None, *who, *each.hidden, text, number
    for entered, differences, effects in decisions.reevaluations:
        who, number = (
            (entered.added_at, entered.added_by, entered.reason),
            numbers.get(_key(entered)),
        )
        period = (entered.since or None, entered.until)
        for own, effect in effects.items():
            text = _reevaluation(ShownReevaluation(entered, differences, {own: effect}), zone)
            yield own, "reevaluation", *period, *who, None, None, text, number
    listed = {_key(each.record) for each in decisions.retirements}
    listed.update(_key(each.record) for each in decisions.reevaluations)
    for entry, names, summary, _ in entries:
        if _entry_key(entry) not in listed:
            cells = (entry.kind, entry.since, entry.until, entry.added_at, entry.added_by)
            for name in names:
                yield name, *cells, entry.reason, None, None, summary, entry.number


def decision_notes(decisions: Decisions, zone: tzinfo) -> list[str]:
    """Return a note for each decision that changed a figure, with the largest changes first."""
    hiding = [each for each in decisions.retirements if each.hidden.seconds]
    hiding.sort(key=lambda each: each.hidden[::-1], reverse=True)
    return [
        *_limited([_retirement(each, zone) for each in hiding], "retirement"),
        *_limited(list(_services(decisions)), "service"),
        *_limited([_reevaluation(each, zone) for each in decisions.reevaluations], "re-evaluation"),
    ]


def summary_cells(report: Report, entries: Sequence[Entry]) -> dict[str, tuple[object, ...]]:
    """Return the values of `COLUMNS` for each name. A service shows its members' decisions."""
    decisions, zone = report.decisions, report.zone
    sentences: dict[str, list[str]] = defaultdict(list)
    for each in decisions.retirements:
        sentences[each.record.name].append(_retirement(each, zone))
    for record, differences, effects in decisions.reevaluations:
        for name, effect in effects.items():
            own = ShownReevaluation(record, differences, {name: effect})
            sentences[name].append(_reevaluation(own, zone))
    cells: dict[str, tuple[object, ...]] = {}
    for name in (entry.name for entry in entries):
        found = [text for each in decisions.members.get(name, [name]) for text in sentences[each]]
        text = " ".join(_limited(found, "decision")) or None
        cells[name] = (*decisions.hidden.get(name, Hidden()), text)
    return cells


def _limited(sentences: list[str], noun: str) -> list[str]:
    more = len(sentences) - _MOST
    if more <= 0:
        return sentences
    return [*sentences[:_MOST], f"The full report has {counted(more, f'more {noun}')}."]


def _hidden_fields(hidden: Hidden) -> dict[str, int]:
    return {
        "hidden_seconds": hidden.seconds,
        "hidden_unavailable_seconds": hidden.unavailable_seconds,
    }


def _retirement(shown: ShownRetirement, zone: tzinfo) -> str:
    record, hidden = shown
    what = f"The {record.type} streams of " * bool(record.type) + record.name
    verb = "were" if record.type else "was"
    text = f"{what} {verb} retired as of {local_time(record.since, zone)}"
    if record.added_at is None:
        text += "; the store has no record of who did that, or when."
        # Without the time of entry, we cannot know how much silence the retirement removed.
        amount = f"at least {_amount(hidden)}" if hidden.seconds else "no event"
    else:
        text += _entered(record.added_by, record.added_at, record.reason, zone)
        amount = _amount(hidden) if hidden.seconds else "no evidence"
    return f"{text} In this period, that hides {amount}."


def _services(decisions: Decisions) -> Iterator[str]:
    retired = {each.record.name for each in decisions.retirements}
    for service, members in decisions.members.items():
        hidden = decisions.hidden.get(service, Hidden())
        if hidden.seconds:
            names = some([name for name in members if name in retired])
            yield f"For the service {service}, the retirement of {names} hides {_amount(hidden)}."


def _reevaluation(shown: ShownReevaluation, zone: tzinfo) -> str:
    record, differences, effects = shown
    since = f"from {local_time(record.since, zone)} " if record.since else "up "
    total = Effect.total(effects.values())
    return (
        f"The history of {some(list(effects))} {since}to {local_time(record.until, zone)} was "
        f"re-evaluated with {', '.join(map(str, differences))}"
        f"{_entered(record.added_by, record.added_at, record.reason, zone)} "
        + (f"In total, that changed the {total}." if any(total) else "The totals did not change.")
    )


def _entered(author: str | None, second: int, reason: str | None, zone: tzinfo) -> str:
    why = f" (reason: {reason})" if reason else ""
    return f", by {author or 'an unknown author'} on {local_time(second, zone)}{why}."


def _amount(hidden: Hidden) -> str:
    return f"{hidden.seconds:,} s of evidence ({hidden.unavailable_seconds:,} s unavailable)"
