"""Find the entries of the record that bear on a report.

A report may go to one customer. So an entry is shown only with the names that the report covers.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

from monitor.core.accounting.globs import GlobSet, is_glob
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.datasets.decisions import Decisions
from monitor.reports.history import Record, change_bears_on
from monitor.reports.render.wording import some
from monitor.store.annotations import ANNOTATION
from monitor.store.config_changes import CONFIGURATION, Change, changes_in
from monitor.store.names import RENAME
from monitor.store.record import Decision

# The summaries of these kinds name no connection or service.
_WITHOUT_NAMES = ("import", "maintenance", "prune", "reevaluation", "retirement")
_OTHER_SUMMARIES = {
    "close": "Closed a statement.",
    "reopen": "Reopened a statement.",
    "rename": "Renamed a connection.",
    "delete": "Deleted a connection.",
}
_SETTINGS_WITH_NAMES = ("all", "any", "depends_on", "connections")
_GROUP_MEMBERS = ("shares", "circuits", "calls")
_MOST_CHANGES = 20


class ShownEntry(NamedTuple):
    """An entry, with the names and the summary that this report may show."""

    entry: Decision
    names: Sequence[str]
    summary: str
    fields: dict[str, Any]


def find_entries(
    dataset: Dataset, covered: Collection[str], decisions: Decisions, start: int, end: int
) -> list[ShownEntry]:
    found: dict[str, ShownEntry] = {}
    for source in dataset.sources:
        record, matcher = Record(source.record), _Matcher(covered)
        retired = {id(each.record) for each in decisions.retirements}
        in_effect = {each.id for each in source.retirements if id(each) in retired}
        for entry in record.entries:
            if entry.kind == "retirement":
                # Only the figures show whether a retirement still has an effect.
                last = record.withdrawal_of(entry) or entry
                is_undone = bool(last.withdraws) and (last.added_at or 0) >= start
                if entry.details["retirement"] in in_effect and not last.withdraws:
                    names = list(entry.names)
                else:
                    names = matcher.among(entry) if is_undone and entry.overlaps(start, end) else []
            else:
                names = matcher.among(entry) if record.bears_on(entry, start, end) else []
            summary = entry.summary
            if names and entry.kind == CONFIGURATION:
                names, summary = _configuration(entry, names, matcher, start, end)
            elif entry.kind == ANNOTATION:
                # The outage shows the values in force. Earlier ones may have been a mistake.
                summary = summary.partition(":")[0].removesuffix(".") + "."
            elif entry.kind not in _WITHOUT_NAMES and set(names) != set(entry.names):
                summary = _summary_without_names(entry)
            if names:
                fields = record.fields(entry) | {"names": names, "summary": summary}
                found.setdefault(entry.id, ShownEntry(entry, names, summary, fields))
    shown = list(found.values())
    if len(dataset.sources) > 1:
        shown.sort(key=lambda each: each.entry.added_at or 0)
    return shown


def _summary_without_names(entry: Decision) -> str:
    if entry.kind == RENAME and "reused" in entry.details:
        return f"{'Undid the reuse of' if entry.withdraws else 'Freed'} a former name."
    if entry.kind == RENAME and entry.withdraws:
        return "Undid a renaming."
    return _OTHER_SUMMARIES.get(entry.kind, f"Entered a decision: {entry.kind}.")


class _Matcher:
    """Finds the covered names among names and globs. Many entries have the same glob."""

    def __init__(self, covered: Collection[str]) -> None:
        self._covered = covered
        self._matches: dict[str, list[str]] = {"*": sorted(covered)}

    def among(self, entry: Decision) -> list[str]:
        return self.matching(entry.names, entry.globs)

    def matching(self, names: Sequence[str], globs: Sequence[str]) -> list[str]:
        if "*" in globs:
            return self._matches["*"]
        if new := [glob for glob in globs if glob not in self._matches]:
            glob_set = GlobSet(new)
            self._matches.update({glob: [] for glob in new})
            for name in self._covered:
                for glob in glob_set.matching(name):
                    self._matches[glob].append(name)
        exact = {name for name in names if name in self._covered}
        return sorted(exact.union(*(self._matches[glob] for glob in globs)))


def _configuration(
    entry: Decision, names: list[str], matcher: _Matcher, start: int, end: int
) -> tuple[list[str], str]:
    """Return the names and the summary of only those changes that bear on the report."""
    affected: set[str] = set()

    def texts() -> Iterator[str]:
        for change, listed in changes_in(entry):
            own = matcher.matching(listed, [*filter(is_glob, listed)])
            if own and change_bears_on(entry, change, start, end):
                affected.update(own)
                text = _without_other_names(change)
                yield text if len(own) == len(names) else f"{text} for {some(own, 3)}"

    changes = list(texts())
    if len(changes) > _MOST_CHANGES or not entry.details["is_complete"]:
        changes[_MOST_CHANGES:] = ["`availmon history` has more changes, which may also apply"]
    shown = sorted(affected) if entry.details["is_complete"] else names
    return shown, f"Loaded another configuration: {'; '.join(changes)}."


def _without_other_names(change: Change) -> str:
    setting, is_group = change.setting.partition(".")[0], change.place.startswith("groups.")
    if setting in (_GROUP_MEMBERS if is_group else _SETTINGS_WITH_NAMES):
        return f"{change.place}.{setting} changed"
    return str(change)
